"""What the runs of a search add up to, and how much may be claimed for them."""

from collections import Counter
from collections.abc import Sequence

from .bounds import FAILING_TRIES, PARTS_LOST, POLLS, STREAM_STEPS, Bounds
from .holds import Hold, describe, longest
from .injections import INJECTIONS
from .report import OutcomeCount
from .trial import Trial


def counted(number: int, noun: str) -> str:
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}{'es' if noun.endswith('ch') else 's'}"


class Coverage:
    def __init__(self, hosts: Sequence[str], bounds: Bounds) -> None:
        self._hosts, self._bounds = hosts, bounds
        self.runs = self.random_runs = 0
        self.lengths = dict.fromkeys(hosts, 1)  # The most steps that each host has made in a run.
        self.nondeterminism: str | None = None
        self.ended_by: str | None = None  # If not by itself or by its number of runs.
        self.longest_hold: Hold | None = None  # Also of the runs that shrink a failure.
        self.cut_by_max_hold = 0  # So many planned orders.
        self.shards_may_differ = False  # In their first runs, by which they divide the orders.
        self._statuses: Counter[tuple[tuple[str, int], ...]] = Counter()
        self._diverged = self._ran_out_of_patience = 0
        self._streams_cut = False
        self._waiting: set[str] = set()
        self._unordered: set[str] = set()
        self._remarks: list[str] = []
        self._stops: Counter[str] = Counter()
        self._exceptions: dict[str, str] = {}  # The first of each host.

    def add(self, trial: Trial) -> None:
        self.runs += 1
        self._statuses[tuple(trial.statuses.items())] += 1
        if trial.diverged:
            self._diverged += 1
        if trial.ran_out_of_patience:
            self._ran_out_of_patience += 1
        self._streams_cut |= any(step.outcome.commands > 1 for step in trial.steps)
        self._waiting |= {step.move.host for step in trial.steps if step.waits}
        self._unordered |= trial.unordered
        for host, steps in Counter(step.move.host for step in trial.steps if not step.waits).items():
            self.lengths[host] = max(self.lengths[host], steps)
        self._stops.update(trial.stops.values())
        self._exceptions = trial.exceptions | self._exceptions

    def add_hold(self, hold: Hold | None) -> None:
        self.longest_hold = longest([self.longest_hold, hold])

    def remark(self, note: str) -> None:
        self._remarks.append(note)

    @property
    def is_reliable(self) -> bool:
        """Whether the runs that were made say what other orders would do."""
        return not (self.nondeterminism or self._unordered)

    @property
    def can_be_complete(self) -> bool:
        return self.is_reliable and not (self._diverged or self.cut_by_max_hold or self.shards_may_differ)

    def outcomes(self) -> list[OutcomeCount]:
        return [{"statuses": dict(statuses), "runs": runs} for statuses, runs in self._statuses.most_common()]

    def notes(self) -> list[str]:
        notes = self._remarks + [f"{name} raised {exception}" for name, exception in self._exceptions.items()]
        notes += [f"{why} in {counted(runs, 'run')}" for why, runs in self._stops.items()]
        if self.nondeterminism:
            notes.append(
                f"a program does not repeat itself: {self.nondeterminism}. It may depend on chance, the time "
                "or a file, or leave a daemon running, so orders may have been missed"
            )
        if self._unordered:
            unordered = "; ".join(sorted(self._unordered))
            notes.append(f"orders may have been missed, since this was not ordered: {unordered}")
        if self._ran_out_of_patience:
            notes.append(
                f"in {counted(self._ran_out_of_patience, 'run')} a host was silent for "
                f"{self._bounds.patience:g} s (--patience), so the others went on"
            )
        if self._diverged:
            notes.append(
                f"{counted(self._diverged, 'planned order')} could not be run, since a host did not send "
                "its command. It may have been waiting for another"
            )
        if self.shards_may_differ:
            notes.append(
                "the clock decided who went next in the first run, by which the shards divide the orders. "
                "Another shard's may differ, so together they may miss some"
            )
        hold, max_hold = self.longest_hold, self._bounds.max_hold
        if hold and max_hold and hold["seconds"] > max_hold:
            notes.append(
                f"this machine was too busy to keep --max-hold: there was a hold of {describe(hold)}"
            )
        return notes

    def summary(self, *, complete: bool, finished: bool, all_switches: int | None, seed: int) -> str:
        """The last line of a search that passed. It has `finished` if it ran out of orders to try."""
        runs, shard = counted(self.runs, "run"), self._bounds.shard
        of_shard = f" of shard {shard}" if shard else ""
        if complete:
            sentences = [
                f"{runs} covered every order{of_shard} that can differ within the bounds, "
                "whatever its switches."
            ]
        else:
            sentences = [
                f"{runs} covered some of the orders{of_shard}: {self.runs - self.random_runs:,} planned, "
                f"and {self.random_runs:,} at random with seed {seed}."
            ]
            if finished:
                sentences.append("No other order was left to try.")
            if self.cut_by_max_hold:
                sentences.append(
                    f"--max-hold cut {counted(self.cut_by_max_hold, 'planned order')} short, "
                    "so what lies beyond was not tried."
                )
            if self.ended_by:
                sentences.append(f"{self.ended_by} ended the search.")
            if all_switches:
                sentences.append(f"Every order with up to {counted(all_switches, 'switch')} was run.")
            else:
                sentences.append("No number of switches was covered in full.")
        if shard and shard.of > 1:
            sentences.append("The other shards' orders are left to them.")
        sentences.append(f"Bounds: {'; '.join(self._bounds_met())}.")
        return " ".join([*sentences, self.about_holds(), *self.warnings(), "This is not a proof."])

    def about_holds(self, failed: Trial | None = None) -> str:
        """So that a user can tell a bug from a hold that the programs were never meant to survive."""
        max_hold, of_all = self._bounds.max_hold, self.longest_hold
        bound = "With no --max-hold" if max_hold is None else f"With --max-hold {max_hold:g}s"
        hold = failed.longest_hold if failed else of_all
        if not (hold and of_all):
            return f"{bound}, nothing was held."
        if hold == of_all:
            return f"{bound}, the longest hold was {describe(hold)}."
        return (
            f"{bound}, the longest hold in this run was {describe(hold)}, "
            f"and in any run {of_all['seconds']:.3f} s."
        )

    def warnings(self) -> list[str]:
        """A pass says little about a program that has never worked."""
        succeeded = {host for statuses in self._statuses for host, status in statuses if status == 0}
        if not succeeded:
            return ["No host ever succeeded: each exited with a failure in every run."]
        if never := [host for host in self._hosts if host not in succeeded]:
            return [f"{' and '.join(never)} never exited with 0."]
        return []

    def _bounds_met(self) -> list[str]:
        met = []
        if self._streams_cut:
            met.append(f"a stream was interrupted only before its first {STREAM_STEPS} blocks")
        if self._waiting:
            names = " and ".join(sorted(self._waiting))
            met.append(
                f"where {names} kept polling, others got in only until {POLLS} polls had been the same"
            )
        if not met:
            met.append("no stream and no loop of polls was cut short")
        titles = " or ".join(INJECTIONS[name].title for name in self._bounds.injections)
        met.append(f"{titles} was injected once in a run" if titles else "nothing was injected")
        if "error" in self._bounds.injections:
            met.append(f"an error hit up to {FAILING_TRIES} tries of its command")
        if "power" in self._bounds.injections:
            met.append(f"a power cut lost all that was buffered, or one of up to {PARTS_LOST} parts of it")
        return met

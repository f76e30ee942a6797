"""Dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005; Abdulla and others, POPL 2014).

Two events of different hosts are in a race if their footprints conflict and nothing else puts them in order.
Each race of each run gives a plan that reverses it: every event that does not follow the first, and then the
move of the second. An injection is an event like any other, and also takes the place of the step that its
host would have made. A plan is dropped once a run has had all of its events, so no order is run twice. When
no plan is left, every order that can differ has been run.

Plans that resemble no earlier run go first. Otherwise they wait in order of their switches, as in CHESS
(Musuvathi and Qadeer, PLDI 2007).
"""

import heapq
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from .novelty import Idiom, roles
from .shards import Part
from .steps import Move, Plan, Step, switches
from .unfolding import Configuration, Event, Unfolding, advanced, runs_with, within, without


class _Alternative(NamedTuple):
    """A part of a run, and another way to go on from there."""

    run: Sequence[Event]
    kept: Configuration
    then: Move
    like: Step  # A step that the moving host made from the same state.
    idiom: Idiom | None = None  # What it is meant to bring about.

    def moves(self) -> list[Move]:
        return [*(event.step.move.untimed() for event in within(self.run, self.kept)), self.then.untimed()]


class _Rank(NamedTuple):
    """The lowest is run first."""

    needs_long_hold: bool  # Longer than `max_hold`, by the look of it.
    polling: bool  # It differs from another order only in how often a host has polled.
    is_familiar: bool  # An earlier run has had its idiom.
    skips_ahead: bool  # Only among those that are not familiar.
    switches: int  # An injection counts as one.
    serial: int


def _races(second: Event) -> Iterator[Event]:
    causes = [second.previous, *(each for each in second.past if each is not second)]
    for first in causes[1:]:
        if not any(other.follows(first) for other in causes if other is not first):
            yield first


def _conflicts_it_could_precede(second: Event) -> Iterator[Event]:
    """The events of other hosts that conflict with it, and that nothing before it in its own host follows."""
    for first in second.past:
        while first.host != second.host and not second.previous.follows(first):
            if first.step.outcome.footprint.conflicts(second.step.outcome.footprint):
                yield first
            first = first.previous


class Dpor:
    def __init__(self, unfolding: Unfolding) -> None:
        self._unfolding = unfolding
        self.part: Part | None = None  # Of a shard. Plans outside it are left to the other shards.
        self._seen: set[tuple[Configuration, str, str, bool]] = set()
        self._familiar: set[Idiom | None] = set()
        self._planned: set[Idiom] = set()
        self._waiting: list[tuple[_Rank, _Alternative]] = []
        self._serials = count()

    def learn(self, run: Sequence[Event]) -> None:
        """From the run that was added to the unfolding last."""
        if self.part:
            end = self._unfolding.after(run)
            self.part.count_run(end, self._unfolding.latest_run)
            for fork in self.part.forks_passed(end):
                self._keep_waiting(self.part, fork, run, without(end, fork))
        self._add_alternatives(run)

    def _keep_waiting(self, part: Part, fork: Event, run: Sequence[Event], kept: Configuration) -> None:
        """Plan for another host to go on before the fork. If none can, the run is blocked there."""
        for last in kept:
            if last.host != fork.host and (step := last.next_step) and not step.waits:
                move = step.move._replace(inject="")
                self._add(_Alternative(run, kept, move, step, (step.sent.kind, fork.step.sent.kind)))
                return
        part.count_run(kept, self._unfolding.latest_run)
        blocked = within(run, kept)
        self._add_alternatives(blocked)
        if not any(event.step.move.inject for event in blocked):
            for name in fork.step.injections:
                move = fork.step.move._replace(inject=name)
                self._add(_Alternative(run, kept, move, fork.step, (name, fork.step.sent.kind)))

    def _add_alternatives(self, run: Sequence[Event]) -> None:
        end, role = self._unfolding.after(run), roles(run)
        injected = any(event.step.move.inject for event in run)
        for event in run:
            self._reverse_races(run, end, event, role)
            step = event.step
            in_its_place: tuple[str, ...]
            if step.move.inject:
                in_its_place = ("", *step.outcome.variants)
            else:
                in_its_place = () if injected else tuple(step.injections)
            for name in in_its_place:
                move = step.move._replace(inject=name)
                self._add(_Alternative(run, without(end, event), move, step, (name, role[event])))

    def _reverse_races(
        self, run: Sequence[Event], end: Configuration, second: Event, role: Mapping[Event, Hashable]
    ) -> None:
        """Reversing one race at a time reaches every order. A new idiom is worth a plan that skips ahead."""
        step, races = second.step, list(_races(second))
        # The variants of an injection depend on where it is made, so only the plain one is moved.
        moved = step.move._replace(inject=step.move.inject.partition(":")[0])
        self._familiar.update((role[first], role[second]) for first in races)
        for first in (*races, *_conflicts_it_could_precede(second)):
            idiom = role[second], role[first]
            if first in races or idiom not in self._planned:
                self._planned.add(idiom)
                reversal = _Alternative(run, without(end, first), moved, step, idiom)
                self._add(reversal, polling=first.step.is_poll, skips_ahead=first not in races)

    def begin_with(self, step: Step) -> None:
        """Also try this step's host first of all."""
        self._add(_Alternative((), self._unfolding.start, Move(step.move.host), step))

    def is_done(self) -> bool:
        while self._waiting and not self._is_needed(self._waiting[0][-1]):
            heapq.heappop(self._waiting)
        return not self._waiting

    def next_plan(self, fits: Callable[[Plan], bool]) -> Plan:
        """`is_done` must be false. A plan's rank is brought up to date only when its turn has come."""
        while not self.is_done():
            rank, alternative = heapq.heappop(self._waiting)
            if not rank.is_familiar and alternative.idiom in self._familiar:
                rank = rank._replace(is_familiar=True, skips_ahead=False)
            elif not rank.needs_long_hold and not fits(Plan(alternative.moves())):
                rank = rank._replace(needs_long_hold=True)
            else:
                self._familiar.add(alternative.idiom)
                return Plan(alternative.moves())
            heapq.heappush(self._waiting, (rank, alternative))
        raise LookupError("no plan is left")

    def _add(self, alternative: _Alternative, *, polling: bool = False, skips_ahead: bool = False) -> None:
        key = alternative.kept, alternative.then.host, alternative.then.inject, skips_ahead
        if key not in self._seen and self._is_needed(alternative):
            self._seen.add(key)
            moves = alternative.moves()
            injections = [move for move in moves if move.inject]
            rank = _Rank(
                needs_long_hold=False,
                polling=polling or bool(alternative.like.loop),
                is_familiar=False,
                skips_ahead=skips_ahead,
                switches=switches(moves) + len(injections),
                serial=next(self._serials),
            )
            heapq.heappush(self._waiting, (rank, alternative))

    def _is_needed(self, alternative: _Alternative) -> bool:
        if alternative.like.waits:
            return False
        event = self._unfolding.next_event(alternative.kept, alternative.then)
        reached = advanced(alternative.kept, event) if event else alternative.kept
        if self.part and not self.part.has(reached):
            return False
        runs = runs_with(reached) if event else 0
        if self.part:
            runs &= self.part.runs_for(reached)
        return not runs

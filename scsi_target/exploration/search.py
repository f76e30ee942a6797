"""The search as a whole: its runs, when to stop, and what can then be said."""

import time
from dataclasses import replace

from ..errors import ExploreError
from ..reporting.progress import showing
from .bounds import Bounds
from .coverage import Coverage, counted
from .first_run import require_a_test, silent_hosts
from .loops import without_probes
from .planner import Order, Planner
from .report import Exploration, failure_of, timeline_as_text
from .schedulers import NonPreemptive, Scheduler
from .shrinking import has_been_run, shrink
from .steps import Move, Plan, moves_of, switches
from .switch_bound import switches_covered
from .timeline import timeline
from .timetable import time_in_order
from .trial import Trial, Workload, run_trial
from .unfolding import Unfolding

_REPLAY_PATIENCE = 5  # Times the usual, since a replay may run on a slower machine.
_QUICKLY_STUCK = 1.0  # Seconds, while shrinking. The last run takes the whole time again.


class Search:
    def __init__(self, workload: Workload, bounds: Bounds, seed: int) -> None:
        self._workload, self._bounds, self._seed = workload, bounds, seed
        self._hosts = list(workload.hosts)
        self._replaying = replace(bounds, planned_patience=bounds.patience * _REPLAY_PATIENCE)
        self._unfolding = Unfolding(self._hosts)
        self.coverage = Coverage(self._hosts, bounds)
        self._planner = Planner(self._unfolding, self.coverage, bounds, seed)
        self._began = time.monotonic()
        self._failed: Trial | None = None  # The simplest so far.
        self._finished = False  # No order is left to try.

    def replay(self, plan: Plan) -> Exploration:
        trial = self._trial(self._timed(plan), NonPreemptive(), self._replaying)
        if trial is None:
            raise ExploreError("the replay had not ended when the time was up (--time-limit)")
        self._check_first(trial)
        problem = "the programs did not send all the commands that the token has"
        if trial.cut_by_max_hold:
            problem = "the token's order needs a longer hold than --max-hold allows"
        if (trial.diverged or trial.cut_by_max_hold) and not trial.kind:
            raise ExploreError(
                f"that order was not run: {problem}. This was run", timeline_as_text(trial, self._hosts)
            )
        if trial.diverged or trial.cut_by_max_hold:
            self.coverage.remark(problem)
        self.coverage.add(replace(trial, diverged=False))
        covered = "Only the token's order was run."
        if trial.kind:
            return self._result(covered, trial)
        entries, times = timeline(trial.steps)
        found = self._result(" ".join([covered, self.coverage.about_holds(), *self.coverage.warnings()]))
        return replace(found, timeline=entries, times=times)

    def explore(self) -> Exploration:
        coverage = self.coverage
        with showing("Exploring", self._bounds.runs) as advance:
            order: Order | None = Order(Plan(), NonPreemptive())
            while order:
                self._run(order)
                advance(coverage.runs)
                order = self._next_order()
        if not coverage.runs:
            raise ExploreError("not one run had ended when the time was up (--time-limit)")
        if self._failed and self._failed.kind != "hang":  # Each try at a hang would take the whole timeout.
            self._shrink(self._failed)
        return self.report()

    def report(self) -> Exploration:
        """Of the runs so far."""
        coverage = self.coverage
        if failed := self._failed:
            takes = counted(switches(moves_of(failed.steps)), "switch")
            return self._result(
                f"It was found in run {coverage.runs:,}, and takes {takes} between hosts.", failed
            )
        complete = self._finished and coverage.can_be_complete
        all_switches = None
        if complete:
            all_switches = sum(coverage.lengths.values()) - 1  # No order has more.
        elif coverage.is_reliable:
            all_switches = switches_covered(self._unfolding)
        summary = coverage.summary(
            complete=complete, finished=self._finished, all_switches=all_switches, seed=self._seed
        )
        return replace(self._result(summary), complete=complete, all_switches=all_switches)

    @property
    def _time_left(self) -> float:
        return self._began + self._bounds.time_limit - time.monotonic()

    def _next_order(self) -> Order | None:
        coverage, bounds = self.coverage, self._bounds
        if self._failed or coverage.ended_by:
            return None
        self._finished = self._planner.is_done()
        if self._finished or coverage.runs >= bounds.runs:
            return None
        spent = max(coverage.runs / bounds.runs, (time.monotonic() - self._began) / bounds.time_limit)
        return self._planner.next_order(spent)

    def _run(self, order: Order) -> None:
        coverage = self.coverage
        trial = self._trial(order.plan, order.scheduler, self._bounds)
        if trial is None:
            return
        if not coverage.runs:
            self._check_first(trial)
            if trial.kind == "hang":
                raise ExploreError(
                    f"{trial.reason.removeprefix('hang: ')}, in the first run",
                    timeline_as_text(trial, self._hosts),
                )
        coverage.add(trial)
        if order.is_random:
            coverage.random_runs += 1
        self._learn(trial, order)
        is_only_order = coverage.runs == 1 and not trial.kind and self._planner.is_done()
        if is_only_order and self._bounds.runs > 1:
            # No other run would show that a program does not repeat itself.
            plan = self._timed(Plan(moves_of(without_probes(trial.steps))))
            if again := self._trial(plan, NonPreemptive(), self._bounds):
                self._learn(again, Order(plan, NonPreemptive()))

    def _timed(self, plan: Plan) -> Plan:
        return time_in_order(plan, self._bounds.due_after)

    def _trial(self, plan: Plan, scheduler: Scheduler, bounds: Bounds) -> Trial | None:
        """None if the time is up."""
        if self._time_left > 0:
            trial = run_trial(self._workload, plan, scheduler, bounds, self._time_left)
            self.coverage.add_hold(trial.longest_hold)
            if not trial.cut_short:
                return trial
        self.coverage.ended_by = "The time limit"
        return None

    def _learn(self, trial: Trial, order: Order) -> None:
        if trial.kind:
            self._failed = trial
            return
        if trial.cut_by_max_hold or trial.split_stream is not None or not order.is_whole:
            self.coverage.cut_by_max_hold += 1
        self._planner.learn(trial, order.plan)

    def _check_first(self, trial: Trial) -> None:
        require_a_test(trial, self._workload)
        for name in silent_hosts(trial):
            self.coverage.remark(f"in the first run {name} sent no command under its own name")

    def _shrink(self, found: Trial) -> None:
        """Replace it with the simplest failure of its kind that can be repeated."""
        quick = replace(self._bounds, stuck_after=min(self._bounds.stuck_after, _QUICKLY_STUCK))
        passed = self._unfolding  # It has no run that failed.

        def again(moves: list[Move], bounds: Bounds) -> Trial | None:
            trial = self._trial(self._timed(Plan(moves)), NonPreemptive(), bounds)
            if trial and not trial.kind and trial.split_stream is None:
                passed.add_run(without_probes(trial.steps), trial.statuses)
            return trial if trial and trial.kind == found.kind else None

        def fails(moves: list[Move]) -> list[Move] | None:
            if self.coverage.is_reliable and not passed.nondeterminism and has_been_run(passed, moves):
                return None
            trial = again(moves, quick)
            return moves_of(trial.steps) if trial else None

        moves, shorter = moves_of(found.steps), moves_of(without_probes(found.steps))
        if shorter != moves:
            moves = fails(shorter) or moves
        simplest = shrink(moves, fails)
        confirmed = again(simplest, self._replaying) or again(moves_of(found.steps), self._replaying)
        if confirmed:
            self._failed = confirmed
        elif self.coverage.ended_by:
            self.coverage.remark("the time was up before this failure was shrunk and replayed")
        else:
            self.coverage.remark("the same order did not fail again, so a program does not repeat itself")

    def _result(self, covered: str, trial: Trial | None = None) -> Exploration:
        coverage = self.coverage
        return Exploration(
            runs=coverage.runs,
            complete=False,
            failure=failure_of(trial, self._bounds.due_after) if trial else None,
            covered=f"{covered} {coverage.about_holds(trial)}" if trial else covered,
            hosts=self._hosts,
            notes=coverage.notes(),
            outcomes=coverage.outcomes(),
            max_hold=self._bounds.max_hold,
            longest_hold=coverage.longest_hold,
            shard=str(self._bounds.shard) if self._bounds.shard else None,
        )

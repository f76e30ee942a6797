"""Which order is run next."""

from random import Random
from typing import NamedTuple

from .bounds import Bounds, Shard
from .coverage import Coverage
from .dpor import Dpor
from .loops import without_probes
from .sampling import draw_new_order, random_scheduler
from .schedulers import NonPreemptive, Scheduler
from .shards import Part
from .steps import Plan
from .timetable import Timed, time_new_order
from .trial import Trial
from .unfolding import Unfolding

_FEW_RUNS = 50
_DRAWS = 10  # Of a random order that is new, for each shard that it might belong to.


class Order(NamedTuple):
    plan: Plan
    scheduler: Scheduler  # It goes on where the plan ends.
    is_random: bool = False
    is_whole: bool = True  # If not, `max_hold` has shortened its plan.


class Planner:
    def __init__(self, unfolding: Unfolding, coverage: Coverage, bounds: Bounds, seed: int) -> None:
        self._unfolding, self._coverage, self._bounds = unfolding, coverage, bounds
        self._random = Random(seed)
        self._shard = bounds.shard or Shard(1, 1)
        if self._shard.of > 1:
            self._random.seed(f"{seed} {self._shard}")
        self._dpor = Dpor(unfolding)

    def learn(self, trial: Trial, plan: Plan) -> None:
        """From a run that passed."""
        if trial.split_stream is None:
            run = self._unfolding.add_run(without_probes(trial.steps), trial.statuses)
        else:  # Other runs have the whole stream as one step, so the rest of this one would mislead.
            run = self._unfolding.add_run(without_probes(trial.steps[: trial.split_stream]), ())
        if self._shard.of > 1 and not self._dpor.part:
            self._dpor.part = Part(self._shard, run)
            self._coverage.shards_may_differ = self._was_ordered_by_the_clock(trial)
        self._dpor.learn(run)
        self._coverage.nondeterminism = self._unfolding.nondeterminism
        if trial.diverged:  # It may wait for a lock of which the target knows nothing.
            held_up = [step for step in trial.steps if step.move.host == plan.moves[-1].host]
            if held_up:
                self._dpor.begin_with(held_up[0])

    def _was_ordered_by_the_clock(self, trial: Trial) -> bool:
        bounds = self._bounds
        was_due = any(step.move.hold or step.move.no_wait for step in trial.steps)
        return (
            trial.ran_out_of_patience or was_due or any(step.time > bounds.fair_hold for step in trial.steps)
        )

    def is_done(self) -> bool:
        """No order is left to try."""
        return self._dpor.is_done() and not self._coverage.nondeterminism

    def next_order(self, spent: float) -> Order:
        """`spent` is the share of the runs or of the time that has gone. `is_done` must be false.

        The first quarter goes to planned orders, or half if the runs are few. The rest is random. No order is
        run twice, so that does not keep a small search from finishing.
        """
        coverage = self._coverage
        share = 0.5 if coverage.runs < _FEW_RUNS else 0.25
        if not self._dpor.is_done() and spent < share:
            return self._reverse_a_race()
        if coverage.nondeterminism:  # The unfolding does not know which orders are new.
            return Order(Plan(), random_scheduler(self._random, coverage.lengths), is_random=True)
        draws = _DRAWS * self._shard.of
        if drawn := draw_new_order(self._unfolding, self._random, coverage.lengths, self._is_wanted, draws):
            return self._order(*drawn)._replace(is_random=True)
        return self._reverse_a_race()

    def _reverse_a_race(self) -> Order:
        return self._order(self._dpor.next_plan(self._fits), NonPreemptive())

    def _order(self, plan: Plan, scheduler: Scheduler) -> Order:
        """A plan that does not seem to fit `max_hold` is still run, as far as the bound lets it."""
        timed = self._timed(plan) or Timed(plan)
        return Order(timed.plan, scheduler, is_whole=timed.is_whole)

    def _is_wanted(self, plan: Plan) -> bool:
        part = self._dpor.part
        return (part is None or part.has(self._unfolding.known_after(plan.moves))) and self._fits(plan)

    def _fits(self, plan: Plan) -> bool:
        return self._timed(plan) is not None

    def _timed(self, plan: Plan) -> Timed | None:
        if self._bounds.max_hold is None:
            return Timed(plan)
        return time_new_order(plan, self._unfolding, self._bounds.due_after)

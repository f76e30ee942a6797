"""Random orders that no run has had, for a search that cannot try them all."""

from collections.abc import Callable, Mapping
from random import Random

from .schedulers import Pct, RandomWalk, Scheduler
from .steps import Move, Plan
from .unfolding import Unfolding, advanced, runs_with

# For each kind of scheduler, its share of the runs. A number is a random walk's chance to switch.
_MIX: Mapping[float | None, int] = {None: 1, 0.6: 6, 1.0: 2}


def random_scheduler(random: Random, lengths: Mapping[str, int]) -> Scheduler:
    (chance,) = random.choices(list(_MIX), list(_MIX.values()))
    return Pct(random, lengths) if chance is None else RandomWalk(random, lengths, chance)


def draw_new_order(
    unfolding: Unfolding,
    random: Random,
    lengths: Mapping[str, int],
    is_wanted: Callable[[Plan], bool],
    draws: int,
) -> tuple[Plan, Scheduler] | None:
    """A plan that no run has begun with, and the scheduler that is to go on from there."""
    for _ in range(draws):
        scheduler = random_scheduler(random, lengths)
        if (moves := _play_until_new(unfolding, scheduler)) and is_wanted(Plan(moves)):
            return Plan(moves), scheduler
    return None


def _play_until_new(unfolding: Unfolding, scheduler: Scheduler) -> list[Move] | None:
    """Play the scheduler on the unfolding. None if it does nothing but what a run has done."""
    configuration, moves = unfolding.start, list[Move]()
    injected = False
    while True:
        steps = {name: last.next_step for name, last in zip(unfolding.hosts, configuration, strict=True)}
        enabled = [name for name, step in steps.items() if step and not step.waits]
        if not enabled:
            return None
        move = Move(scheduler.pick(enabled, moves[-1].host if moves else None))
        event = unfolding.next_event(configuration, move)
        if inject := scheduler.inject(event.step.injections if event and not injected else ()):
            move, injected = move._replace(inject=inject), True
            event = unfolding.next_event(configuration, move)
        like = steps[move.host]
        moves.append(move._replace(silence=like.move.silence if like else 0.0))
        if event is None:
            return moves
        configuration = advanced(configuration, event)
        if not runs_with(configuration):
            return moves

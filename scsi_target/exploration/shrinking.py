"""Making a failure simpler: no injection that it does not need, and the fewest switches between hosts."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, groupby

from .schedulers import NonPreemptive
from .steps import Move, switches
from .unfolding import Unfolding, advanced, runs_with

_MAX_TRIES = 200


def _cost(moves: Sequence[Move]) -> tuple[bool, int]:
    return any(move.inject for move in moves), switches(moves)


def _simpler(moves: Sequence[Move]) -> Iterator[list[Move]]:
    """Without the injection; with two turns of one host joined; and without one turn."""
    yield [move for move in moves if not move.inject]
    yield [move._replace(inject="") for move in moves]
    turns = [list(turn) for _, turn in groupby(moves, key=lambda move: move.host)]
    for early, turn in enumerate(turns):
        late = next((n for n in range(early + 1, len(turns)) if turns[n][0].host == turn[0].host), None)
        if late is not None:
            between = turns[early + 1 : late]
            for middle in ([turn, turns[late], *between], [*between, turn, turns[late]]):
                yield list(chain(*turns[:early], *middle, *turns[late + 1 :]))
    for dropped in range(len(turns) - 1):
        yield list(chain(*turns[:dropped], *turns[dropped + 1 :]))


def shrink(moves: list[Move], fails: Callable[[list[Move]], list[Move] | None]) -> list[Move]:
    """`fails` runs a plan, and gives the moves that were made if it failed in the same way."""
    tried: set[tuple[tuple[str, str], ...]] = set()
    while True:
        for plan in _simpler(moves):
            key = tuple((move.host, move.inject) for move in plan)
            if _cost(plan) < _cost(moves) and key not in tried and len(tried) < _MAX_TRIES:
                tried.add(key)
                if (made := fails(plan)) is not None and _cost(made) < _cost(moves):
                    moves = made
                    break
        else:
            return moves


def has_been_run(unfolding: Unfolding, plan: Sequence[Move]) -> bool:
    """Whether one of its runs had all that this plan would lead to, if no needless switch follows it."""
    configuration, planned, last = unfolding.start, deque(plan), None
    while left := [unfolding.hosts[event.host] for event in configuration if not event.is_last]:
        move = planned.popleft() if planned else Move(NonPreemptive().pick(left, last))
        if move.host not in left:
            continue
        event = unfolding.next_event(configuration, move)
        if event is None or event.step.waits:  # In an endless loop, the host may be made to give way.
            return False
        configuration, last = advanced(configuration, event), move.host
    return bool(runs_with(configuration))

"""How many switches a search has covered in full (context bounding: Qadeer and Rehof, TACAS 2005).

Partial-order reduction does not meet orders strictly by their switches, so this is checked and not assumed:
every order is played on the unfolding, fewest switches first, until one leaves all the runs that were made.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from .steps import Move
from .unfolding import Configuration, Event, Unfolding, advanced, runs_with

_MOST_STATES = 50_000  # It then claims only what it has checked so far.


class _State(NamedTuple):
    """The beginning of an order. The first two fields say which is looked at next."""

    fewest_switches: int  # Of any whole order that begins so.
    age: int  # The newest comes first.
    switches: int
    configuration: Configuration
    host: int  # The one that made the last step.
    injected: bool
    was_run: bool


def switches_covered(unfolding: Unfolding) -> int | None:
    """Every order with up to so many switches was run. None if not even those with no switch were."""
    serials = count()
    waiting: list[_State] = []
    seen: set[tuple[Configuration, int]] = set()

    def add(switches: int, configuration: Configuration, host: int, *, injected: bool, was_run: bool) -> None:
        """Each of the other hosts that has more to send needs another switch."""
        unfinished = [each for each in configuration if each.host != host and each.next and not each.is_last]
        fewest = switches + len(unfinished)
        heapq.heappush(
            waiting, _State(fewest, -next(serials), switches, configuration, host, injected, was_run)
        )

    for host in range(len(unfolding.hosts)):
        add(0, unfolding.start, host, injected=False, was_run=True)
    while True:
        state = heapq.heappop(waiting)
        if not state.was_run or len(seen) > _MOST_STATES:
            return state.fewest_switches - 1 if state.fewest_switches else None
        if (state.configuration, state.host) not in seen:
            seen.add((state.configuration, state.host))
            for host, move, event in _moves(unfolding, state.configuration, state.injected):
                after = advanced(state.configuration, event) if event else state.configuration
                add(
                    state.switches if host == state.host else state.switches + 1,
                    after,
                    host,
                    injected=state.injected or bool(move.inject),
                    was_run=event is not None and bool(runs_with(after)),
                )
        if not waiting:
            return state.fewest_switches


def _moves(
    unfolding: Unfolding, configuration: Configuration, injected: bool
) -> Iterator[tuple[int, Move, Event | None]]:
    """Those that can be made within the bounds, each with its event if that is known."""
    for last, name in zip(configuration, unfolding.hosts, strict=True):
        step = last.next_step
        if step is None or step.waits:
            continue
        event = unfolding.next_event(configuration, Move(name))
        yield last.host, Move(name), event
        injections = list(event.step.injections) if event and not injected else []
        while injections:
            move = Move(name, injections.pop())
            event = unfolding.next_event(configuration, move)
            injections += event.step.outcome.variants if event else ()
            yield last.host, move, event

"""Dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005; Abdulla and others, POPL 2014).

Two events of different hosts are in a race if their footprints conflict and nothing else puts them in order.
Each race of each run gives a plan that reverses it: every event that does not follow the first, and then the
move of the second. An injection is an event like any other, and also takes the place of the step that its
host would have made. A plan is dropped once a run has had all of its events, so no order is run twice. When
no plan is left, every order that can differ has been run.

Plans wait in order of their switches, as in CHESS (Musuvathi and Qadeer, PLDI 2007).
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from .steps import Move, Plan, Step, switches
from .unfolding import Configuration, Event, Unfolding, advanced, runs_with


class _Alternative(NamedTuple):
    """A part of a run, and another way to go on from there."""

    run: Sequence[Event]
    kept: Configuration
    then: Move
    like: Step  # A step that the moving host made from the same state.

    def moves(self) -> list[Move]:
        kept = [event for event in self.run if event.number <= self.kept[event.host].number]
        return [*(event.step.move.untimed() for event in kept), self.then.untimed()]


class _Rank(NamedTuple):
    """The lowest is run first."""

    needs_long_hold: bool  # Longer than `max_hold`, by the look of it.
    polling: bool  # It differs from another order only in how often a host has polled.
    switches: int  # An injection counts as one.
    serial: int


def _races(second: Event) -> Iterator[Event]:
    causes = [second.previous, *(each for each in second.past if each is not second)]
    for first in causes[1:]:
        if not any(other.follows(first) for other in causes if other is not first):
            yield first


class Dpor:
    def __init__(self, unfolding: Unfolding) -> None:
        self._unfolding = unfolding
        self._seen: set[tuple[Configuration, str, str]] = set()
        self._waiting: list[tuple[_Rank, _Alternative]] = []
        self._serials = count()

    def learn(self, run: Sequence[Event]) -> None:
        end = self._unfolding.start
        for event in run:
            end = advanced(end, event)
        injected = any(event.step.move.inject for event in run)
        for event in run:
            step = event.step
            # The variants of an injection depend on where it is made, so only the plain one is moved.
            moved = step.move._replace(inject=step.move.inject.partition(":")[0])
            for first in _races(event):
                self._add(_Alternative(run, _without(end, first), moved, step), polling=bool(first.step.loop))
            in_its_place: tuple[str, ...]
            if step.move.inject:
                in_its_place = ("", *step.outcome.variants)
            else:
                in_its_place = () if injected else tuple(step.injections)
            for name in in_its_place:
                self._add(_Alternative(run, _without(end, event), step.move._replace(inject=name), step))

    def begin_with(self, step: Step) -> None:
        """Also try this step's host first of all."""
        self._add(_Alternative((), self._unfolding.start, Move(step.move.host), step))

    def is_done(self) -> bool:
        while self._waiting and not self._is_needed(self._waiting[0][-1]):
            heapq.heappop(self._waiting)
        return not self._waiting

    def next_plan(self, fits: Callable[[Plan], bool]) -> Plan:
        """`is_done` must be false. Plans that do not fit `max_hold` come last."""
        while not self.is_done():
            rank, alternative = heapq.heappop(self._waiting)
            plan = Plan(alternative.moves())
            if rank.needs_long_hold or fits(plan):
                return plan
            heapq.heappush(self._waiting, (rank._replace(needs_long_hold=True), alternative))
        raise LookupError("no plan is left")

    def _add(self, alternative: _Alternative, *, polling: bool = False) -> None:
        key = alternative.kept, alternative.then.host, alternative.then.inject
        if key not in self._seen and self._is_needed(alternative):
            self._seen.add(key)
            moves = alternative.moves()
            cost = switches(moves) + any(move.inject for move in moves)
            polling = polling or bool(alternative.like.loop)
            heapq.heappush(self._waiting, (_Rank(False, polling, cost, next(self._serials)), alternative))

    def _is_needed(self, alternative: _Alternative) -> bool:
        if alternative.like.waits:
            return False
        event = self._unfolding.next_event(alternative.kept, alternative.then)
        return event is None or not runs_with((*alternative.kept, event))


def _without(end: Configuration, removed: Event) -> Configuration:
    """All of a run but one event, and what follows from that."""
    kept = []
    for event in end:
        while event.follows(removed):
            event = event.previous
        kept.append(event)
    return tuple(kept)

"""Dividing one search among jobs that cannot talk to each other.

Every job makes the same first run. The *fork* of any other order is the first event of that run which the
order lacks. The forks are dealt out to the jobs, so each order belongs to exactly one. For its fork, a job
keeps all that came before, and lets the other hosts go on while the fork's host waits: a sleep set of one
event (Godefroid, 1996). A run in which nothing then conflicts with that event is *blocked*. It ends up in
another fork, but shows this one its races all the same.
"""

from collections.abc import Iterator, Sequence

from ..gate.footprint import Footprint
from .bounds import Shard
from .unfolding import Configuration, Event


class Part:
    """The orders that belong to one shard. A fork is named by its place in the first run."""

    def __init__(self, shard: Shard, first_run: Sequence[Event]) -> None:
        self._first_run = first_run
        self._places = {(event.host, event.number): place for place, event in enumerate(first_run)}
        # Most orders fork where hosts conflict, so those places are dealt out evenly before the others.
        contested = set(_contested_places(first_run))
        forks = sorted(range(len(first_run) + 1), key=lambda place: place not in contested)
        # For each fork of this shard, a bit for each run that has been learned from for it.
        self._runs = dict.fromkeys(forks[shard.number - 1 :: shard.of], 0)

    def has(self, configuration: Configuration) -> bool:
        return self._fork(configuration) in self._runs

    def runs_for(self, configuration: Configuration) -> int:
        """A bit for each run that counts for its fork. The part must have it."""
        return self._runs[self._fork(configuration)]

    def count_run(self, configuration: Configuration, run: int) -> None:
        """`run` is the bit of a run that went no further than this without passing its fork."""
        if (fork := self._fork(configuration)) in self._runs:
            self._runs[fork] |= run

    def forks_passed(self, end: Configuration) -> list[Event]:
        """Those of this shard that a run has had, along with all that came before them."""
        reached = self._fork(end)
        return [self._first_run[fork] for fork in self._runs if fork < reached]

    def _fork(self, configuration: Configuration) -> int:
        fork = len(self._first_run)
        for event in configuration:
            while not event.is_in_first_run:
                event = event.previous
            fork = min(fork, self._places.get((event.host, event.number + 1), fork))
        return fork


def _contested_places(run: Sequence[Event]) -> Iterator[int]:
    """Of the events that conflict with a later one of another host."""
    later: set[tuple[int, Footprint]] = set()
    for place in reversed(range(len(run))):
        host, footprint = run[place].host, run[place].step.outcome.footprint
        if any(other != host and footprint.conflicts(theirs) for other, theirs in later):
            yield place
        later.add((host, footprint))

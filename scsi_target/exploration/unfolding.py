"""All that the runs so far have shown, as one partial order of events (an unfolding: Rodríguez and others,
CONCUR 2015).

An event is a step together with its past: the steps that happened before it, and that it could not have
changed places with. Runs that differ only in the order of independent steps consist of the same events.
A host is taken to act the same after the same past, so the events also say what an order would do that
was never run.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce

from ..gate.footprint import Footprint
from .steps import Move, Step

# A state of the lab and the hosts: each host's latest event. It includes the past of each of them.
Configuration = tuple["Event", ...]


class Event:
    __slots__ = ("host", "is_last", "next", "number", "past", "previous", "runs", "silence", "step")

    step: Step  # As it was first seen. The event with which a host starts has none.
    previous: "Event"  # Of the same host.
    past: Configuration  # A vector clock. It has the event itself at its host's place.

    def __init__(self, host: int, number: int) -> None:
        self.host = host
        self.number = number  # Among its host's events.
        self.runs = 0  # A bit for each run that had it.
        self.is_last = False  # Its host ended after it.
        self.silence = 0.0  # How long its host took to send again, when that was last seen.
        # The events that its host has had next: by injection and footprint, and then by their causes.
        self.next: dict[tuple[str, Footprint], dict[Configuration, Event]] = {}

    def follows(self, other: "Event") -> bool:
        return self.past[other.host].number >= other.number

    @property
    def is_in_first_run(self) -> bool:
        return bool(self.runs & 1)

    @property
    def next_step(self) -> Step | None:
        """A step that its host has made next. They all begin with the same thing being sent."""
        return next((event.step for events in self.next.values() for event in events.values()), None)


def advanced(configuration: Configuration, event: Event) -> Configuration:
    return (*configuration[: event.host], event, *configuration[event.host + 1 :])


def without(end: Configuration, removed: Event) -> Configuration:
    """All of a run but one event, and what follows from that."""
    kept = []
    for event in end:
        while event.follows(removed):
            event = event.previous
        kept.append(event)
    return tuple(kept)


def within(run: Iterable[Event], kept: Configuration) -> list[Event]:
    """The events of a run that a part of it has."""
    return [event for event in run if event.number <= kept[event.host].number]


def runs_with(events: Iterable[Event]) -> int:
    """A bit for each run that had all of them."""
    runs = -1
    for event in events:
        runs &= event.runs
    return runs


def _causes(configuration: Configuration, host: int, footprint: Footprint) -> Configuration:
    """The past that a host's next step would have."""
    past = configuration[host].past
    for event in configuration:
        while event.number > past[event.host].number:
            if event.step.outcome.footprint.conflicts(footprint):
                past = tuple(
                    max(pair, key=lambda each: each.number) for pair in zip(past, event.past, strict=True)
                )
                break
            event = event.previous
    return past


class Unfolding:
    def __init__(self, hosts: Sequence[str]) -> None:
        self.hosts = list(hosts)
        self.start: Configuration = tuple(Event(host, 0) for host in range(len(hosts)))
        for event in self.start:
            event.past = self.start
        self.nondeterminism: str | None = None  # How a host first failed to repeat itself.
        self._runs = 0

    def add_run(self, steps: Sequence[Step], ended: Collection[str]) -> list[Event]:
        configuration, events = self.start, []
        for step in steps:
            events.append(self._event(configuration, step))
            configuration = advanced(configuration, events[-1])
        for event in (*self.start, *events):
            event.runs |= 1 << self._runs
        self._runs += 1
        for name, last in zip(self.hosts, configuration, strict=True):
            if name in ended:
                self._expect(last, None)
                last.is_last = True
        return events

    @property
    def latest_run(self) -> int:
        """Its bit."""
        return 1 << (self._runs - 1)

    def after(self, run: Iterable[Event]) -> Configuration:
        return reduce(advanced, run, self.start)

    def known_after(self, moves: Iterable[Move]) -> Configuration:
        """As far as runs have had the events of these moves."""
        configuration = self.start
        for move in moves:
            if (event := self.next_event(configuration, move)) is None:
                break
            configuration = advanced(configuration, event)
        return configuration

    def next_event(self, configuration: Configuration, move: Move) -> Event | None:
        """The event that this move would be, if a run has had it."""
        host = self.hosts.index(move.host)
        for (inject, footprint), events in configuration[host].next.items():
            if inject == move.inject and (event := events.get(_causes(configuration, host, footprint))):
                return event
        return None

    def likely_past(self, configuration: Configuration, host: int) -> Configuration:
        """Of a host's next step, if that does what it did in another order."""
        like = configuration[host].next_step
        return _causes(configuration, host, like.outcome.footprint) if like else configuration

    def _event(self, configuration: Configuration, step: Step) -> Event:
        host, footprint = self.hosts.index(step.move.host), step.outcome.footprint
        previous, causes = configuration[host], _causes(configuration, host, footprint)
        self._expect(previous, step)
        previous.silence = step.move.silence
        events = previous.next.setdefault((step.move.inject, footprint), {})
        if causes not in events:
            event = events[causes] = Event(host, previous.number + 1)
            event.step, event.previous, event.past = step, previous, advanced(causes, event)
        return events[causes]

    def _expect(self, previous: Event, step: Step | None) -> None:
        """After the same past, a host must send the same again. None stands for its end."""
        earlier = previous.next_step
        if self.nondeterminism or not (earlier or previous.is_last):
            return
        if any(each and each.waits for each in (earlier, step)):  # It may be waiting for the clock.
            return
        if (first := _describe(earlier)) != (second := _describe(step)):
            host = self.hosts[previous.host]
            self.nondeterminism = (
                f"after the same commands and answers, {host} once {first} and once {second}"
            )


def _describe(step: Step | None) -> str:
    if step is None:
        return "ended"
    sent = step.sent
    what = f"{sent.name} ({sent.cdb.hex(' ')})" if sent.cdb else sent.name
    return f"sent {what} to LUN {sent.lun}"

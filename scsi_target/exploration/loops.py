"""What one host's own history says: whether it is polling, going round in circles or stuck.

A poll is a command that changed nothing and got the same answer as before. A host that keeps polling
may be counting its tries, or waiting for another host. To tell which, it is left to go on for a while. Only
if it does not stop by itself is its loop taken to be endless, and only then does it give way.
"""

import time
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

from ..gate.effects import Place
from ..gate.footprint import Footprint
from .bounds import LONGEST_LOOP, POLLS
from .steps import Loop, Outcome, Sent, Step

_REPEATS_TO_BE_STUCK = 10


class _Exchange(NamedTuple):
    command: Hashable
    position: Place | None  # The same command means something else at another place on a tape.
    answer: Hashable


class _Polling:
    """A host's polls, since it last changed something or was told something new."""

    def __init__(self, known_endless: set[int], patience: float) -> None:
        self._known_endless, self._patience = known_endless, patience
        self.counts: Counter[_Exchange] = Counter()
        self.footprints: dict[Hashable, Footprint] = {}  # By command.
        self.loop: Loop | None = None
        self.steps_awake = 0
        self._polls: list[_Exchange] = []
        self._rounds: list[_Exchange] = []  # The last ones before it was called a loop.
        self._before_loop = 0
        self._seconds_in_loop = 0.0

    def add(self, poll: _Exchange, footprint: Footprint, history: int, silence: float) -> None:
        self._polls.append(poll)
        self.counts[poll] += 1
        self.footprints[poll.command] = footprint
        if self.loop is None:
            if self.counts[poll] == POLLS:
                second = self._polls.index(poll, self._polls.index(poll) + 1)
                self._rounds, self._before_loop = self._polls[second + 1 :], len(self._polls)
                self.loop = Loop(history, self._known_endless)
            return
        self._seconds_in_loop += silence
        self.steps_awake = max(0, self.steps_awake - 1)
        enough = self.counts[poll] >= LONGEST_LOOP or self._seconds_in_loop > self._patience
        if enough and not self.loop.endless and self._polls[-len(self._rounds) :] == self._rounds:
            self._known_endless.add(self.loop.history)
            self.loop.probes = len(self._polls) - self._before_loop

    def wake(self) -> None:
        """For one round."""
        self.steps_awake = len(self._rounds) // (POLLS - 2)


class Repetition:
    def __init__(self, known_endless: set[int], patience: float) -> None:
        self._new_polling = partial(_Polling, known_endless, patience)
        self._polling = self._new_polling()
        self._history = 0
        self._seen: set[_Exchange] = set()
        # Since it was last told something new.
        self.progressed = self._answered = time.monotonic()
        self.repeats = 0  # Of the latest exchange.
        self.refusal: Sent | None = None
        self._repeats: Counter[_Exchange] = Counter()

    def loop_of(self, sent: Sent) -> Loop | None:
        """The loop that the host is in, unless this is its way out."""
        return self._polling.loop if sent.identity in self._polling.footprints else None

    def is_blocked(self, sent: Sent) -> bool:
        """It is in an endless loop, and nothing that it polls has changed since it last looked."""
        loop = self.loop_of(sent)
        return loop is not None and loop.endless and not self._polling.steps_awake

    def notice(self, footprint: Footprint) -> None:
        """Another host has made a step with this footprint."""
        polling = self._polling
        if polling.loop and footprint.alters and any(map(footprint.conflicts, polling.footprints.values())):
            polling.wake()

    def stuck_until(self) -> float:
        """When it was last answered, if it only repeats itself. Otherwise 0."""
        return self._answered if max(self._repeats.values(), default=0) >= _REPEATS_TO_BE_STUCK else 0.0

    def note(self, sent: Sent, outcome: Outcome, silence: float) -> None:
        exchange = _Exchange(sent.identity, outcome.position, outcome.answer)
        is_new = exchange not in self._seen
        self._seen.add(exchange)
        self._history = hash((self._history, exchange))
        self._answered = time.monotonic()
        if is_new:
            self._repeats.clear()
            self.progressed, self.refusal = self._answered, None
        elif outcome.refused:
            self.refusal = sent
        self._repeats[exchange] += 1
        self.repeats = self._repeats[exchange]

        leaves_loop = self._polling.loop is not None and exchange not in self._polling.counts
        if leaves_loop and (loop := self.loop_of(sent)):
            loop.answered = True
        if is_new or leaves_loop or outcome.footprint.alters:
            self._polling = self._new_polling()
        if not outcome.footprint.alters:
            self._polling.add(exchange, outcome.footprint, self._history, silence)

    def note_injection(self, name: str) -> None:
        self._history = hash((self._history, name))
        self.progressed, self.repeats = time.monotonic(), 1
        self._polling = self._new_polling()


def without_probes(steps: Sequence[Step]) -> list[Step]:
    """The run as it would have been had its endless loops been known. The probes are whole rounds."""
    seen: Counter[Loop] = Counter()
    kept = []
    for step in steps:
        if step.loop:
            seen[step.loop] += 1
            if step.loop.answered and seen[step.loop] <= step.loop.probes:
                continue
        kept.append(step)
    return kept


def without_endless_tail(steps: Sequence[Step]) -> list[Step]:
    """How long a deadlock or a hang went round depends on the clock, so that is cut off."""
    kept = list(steps)
    while kept and kept[-1].repeats > POLLS:
        kept.pop()
    return kept

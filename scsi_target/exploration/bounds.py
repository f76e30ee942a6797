"""Every bound of a search."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import ExploreError

# The last of so many blocks in a row takes all the rest of a stream with it, as one step.
STREAM_STEPS = 3
# A host that sends so many commands in a row gives way to the others, even inside a stream.
LONGEST_TURN = 10_000
# So many equal polls are a loop.
POLLS = 5
# A loop that its host has not left by itself after so many is taken to be endless.
LONGEST_LOOP = 32
# A host that repeats itself so often gives way, even if it changes something each time.
LONGEST_CIRCLE = 2 * LONGEST_LOOP
# An injected error hits so many tries of its command. It then clears, so that a patient program gets through.
FAILING_TRIES = 30
# A power cut is tried with the loss of all that is buffered, and of up to so many different parts of it.
PARTS_LOST = 8
# A host that is silent for so many seconds after a step is asleep.
SLEEP = 0.5
# A token tells of every silence of more seconds than this.
SILENCE_WORTH_NOTING = 5.0
# A command is let through after this share of `max_hold`. The rest is for the time that a step takes.
_DUE_SHARE = 0.9
SHORTEST_MAX_HOLD = 0.01


class Shard(NamedTuple):
    number: int  # From 1.
    of: int

    @classmethod
    def parse(cls, text: object) -> "Shard":
        match = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text) if isinstance(text, str) else None
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise ExploreError(f"{text!r} is not a shard; write K/N with K from 1 to N, such as 2/4")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """Those that a user sets. Times are in seconds."""

    runs: int
    time_limit: float = math.inf  # For the whole search.
    timeout: float  # For one run.
    patience: float  # How long a silent host is waited for before another goes.
    planned_patience: float  # The same for a host that a plan names, on top of its known silence.
    stuck_after: float  # So long with nothing new, and with a refusal, is a deadlock.
    injections: tuple[str, ...] = ()
    max_hold: float | None = None  # No command is held for longer.
    shard: Shard | None = None

    @property
    def due_after(self) -> float:
        """A command that has been held for so long goes next, whatever the plan says."""
        return math.inf if self.max_hold is None else self.max_hold * _DUE_SHARE

    @property
    def fair_hold(self) -> float:
        """A host that has been held for so long goes next, so that no run hangs for want of a turn."""
        return self.timeout / 4

"""How long what the hosts have sent is held: the longest hold, and the deadlines of `--max-hold`."""

import asyncio
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import TypedDict

from .arrivals import Arrival
from .bounds import Bounds


class Hold(TypedDict):
    """A command, login or logout, and how long it waited for its turn."""

    seconds: float
    host: str
    target: str
    lun: int
    command: str
    first_block: int | None  # On a disk.


def longest(holds: Iterable[Hold | None]) -> Hold | None:
    return max(filter(None, holds), key=lambda hold: hold["seconds"], default=None)


def describe(hold: Hold) -> str:
    block = "" if hold["first_block"] is None else f" at {hold['first_block']}"
    return f"{hold['seconds']:.3f} s, of {hold['command']}{block} from {hold['host']} to LUN {hold['lun']}"


class Holds:
    """Of one run. It works on the lab's event loop."""

    def __init__(self, held: Mapping[str, Iterable[Arrival]], bounds: Bounds) -> None:
        self._held, self._bounds = held, bounds
        self.longest: Hold | None = None
        self.released_out_of_turn = False
        self._timer: asyncio.TimerHandle | None = None

    def measure(self) -> None:
        """Call it before anything stops being held."""
        now = time.monotonic()
        for host, arrival in self._oldest():
            if self.longest is None or now - arrival.time > self.longest["seconds"]:
                self.longest = {
                    "seconds": round(now - arrival.time, 3),
                    "host": host,
                    "target": arrival.sent.target,
                    "lun": arrival.sent.lun,
                    "command": arrival.sent.name,
                    "first_block": arrival.first_block,
                }

    def due(self) -> list[str]:
        """The hosts that must go now, the longest held first."""
        if self._bounds.max_hold is None:
            return []
        since = time.monotonic() - self._bounds.due_after
        waiting = sorted((arrival.time, host) for host, arrival in self._oldest())
        return [host for arrived, host in waiting if arrived <= since]

    def seconds_until_due(self) -> float:
        """No host is due sooner, not even one that has yet to send."""
        if self._bounds.max_hold is None:
            return math.inf
        now = time.monotonic()
        oldest = min((arrival.time for _, arrival in self._oldest()), default=now)
        return oldest + self._bounds.due_after - now

    def begin_step(self) -> None:
        """A step can be slow, as under a `delay` fault. What becomes due meanwhile goes out of turn."""
        self.measure()
        self._set_timer()

    def end_step(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _set_timer(self) -> None:
        if self._bounds.max_hold is not None:
            grace = (self._bounds.max_hold - self._bounds.due_after) / 2
            delay = max(0.0, self.seconds_until_due()) + grace
            self._timer = asyncio.get_running_loop().call_later(delay, self._release_what_is_due)

    def _release_what_is_due(self) -> None:
        self.measure()
        since = time.monotonic() - self._bounds.due_after
        for arrival in [each for queue in self._held.values() for each in queue]:
            if arrival.is_waiting and arrival.time <= since:
                self.released_out_of_turn = True
                arrival.release()
        self._set_timer()

    def _oldest(self) -> Iterator[tuple[str, Arrival]]:
        for host, queue in self._held.items():
            for arrival in queue:
                if arrival.is_waiting:
                    yield host, arrival
                    break

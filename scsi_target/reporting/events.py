"""A bounded history of what happened. Each event is also one line in the log."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from datetime import UTC, datetime
from itertools import islice
from typing import TypedDict, Unpack

from ..text.spelling import printable

HISTORY = 10_000
HAZARD_HISTORY = 1000
KINDS = (
    "conflict",
    "hazard",
    "reservation",
    "reset",
    "loss",
    "port",
    "path",
    "lun",
    "login",
    "logout",
    "media",
    "fault",
    "pause",
    "warning",
    "command",
)


class HostRecord(TypedDict):
    initiator: str
    isid: str
    port: int
    scsi_id: int | None


class PrecursorRecord(TypedDict):
    time: str
    initiator: str | None
    lun: int
    what: str


class LossRecord(TypedDict):
    blocks: int
    filemarks: int
    bytes: int


class ExtentRecord(TypedDict):
    initiator: str
    first: int
    count: int


class Details(TypedDict, total=False):
    """What an event says beside its message. Which keys it has depends on its kind."""

    # Who.
    initiator: str
    isid: str
    port: int
    scsi_id: int | None
    # What it sent, and what came of it.
    command: str
    opcode: int
    cdb: str
    fields: dict[str, int]
    outcome: str
    fault: int
    pause: int
    state: str  # Of a port, with `alua`.
    # Why it met a conflict.
    rule: str
    reason: str
    holders: list[HostRecord]
    holder_count: int
    held: str | None
    since: str | None
    only_isid_differs: bool
    holder_on_another_path: bool
    # A hazard has a rule and a reason too.
    harm: str
    hosts: list[str]
    earlier: list[PrecursorRecord]
    lost: LossRecord | None
    # A loss has `lost` and `hosts` too.
    extents: list[ExtentRecord]


class PlacedDetails(Details, total=False):
    target: str
    lun: int


class Event(PlacedDetails):
    id: int
    time: str
    kind: str
    message: str


log = logging.getLogger("scsi_target")


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class EventLog:
    def __init__(self) -> None:
        self.last_id = 0
        self._events: deque[Event] = deque(maxlen=HISTORY)
        self.hazards: deque[Event] = deque(maxlen=HAZARD_HISTORY)  # No other kind pushes these out.
        self._news = asyncio.Event()

    def emit(self, kind: str, message: str, **details: Unpack[PlacedDetails]) -> None:
        message = printable(message)
        self.last_id += 1
        self._events.append(
            {"id": self.last_id, "time": timestamp(time.time()), "kind": kind, "message": message, **details}
        )
        if kind == "hazard":
            self.hazards.append(self._events[-1])
        log.log(logging.WARNING if kind in ("warning", "hazard") else logging.INFO, "%s", message)
        self._news.set()

    def after(self, event_id: int) -> list[Event]:
        recent = list(islice(reversed(self._events), max(0, self.last_id - event_id)))[::-1]
        if len(recent) < HISTORY:
            return recent
        return [*(each for each in self.hazards if event_id < each["id"] < recent[0]["id"]), *recent]

    async def wait(self, event_id: int, seconds: float) -> None:
        """Return once there is an event after `event_id`, or the time is up."""
        if self.last_id <= event_id and seconds:
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), seconds)

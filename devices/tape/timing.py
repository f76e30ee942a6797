"""The time that a tape drive takes to load, wind and stream."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from scsi_target.gate.command import Request
from scsi_target.gate.mechanism import AT_ONCE, LOAD_UNLOAD, Activity, Mechanism, is_immediate
from scsi_target.scsi.layout import Fields
from scsi_target.scsi.sense import Sense

from .capacity import Capacity
from .model import TapePersonality
from .settings import Settings

_REWIND, _WRITE, _WRITE_FILEMARKS, _ERASE = 0x01, 0x0A, 0x10, 0x19
_READING = frozenset({0x08, 0x13})  # READ and VERIFY.
_SEEKING = frozenset({0x0C, 0x11, 0x2B, 0x91, 0x92})  # SEEK BLOCK, and both sizes of SPACE and LOCATE.
_FORMATTING = frozenset({0x04, 0x0B})  # FORMAT MEDIUM and SET CAPACITY.
_MOVING = _READING | _SEEKING | _FORMATTING | {_REWIND, _WRITE, _WRITE_FILEMARKS, _ERASE, LOAD_UNLOAD}
# The sense keys of a command that did run: NO SENSE, MEDIUM ERROR, BLANK CHECK and VOLUME OVERFLOW.
_RAN = (0x0, 0x3, 0x8, 0xD)
_SHORTEST_WIND = 2.0  # Seconds to stop and turn. A guess, for every model.


class _Drive(Protocol):
    not_ready: Sense | None
    model: TapePersonality
    capacity: Capacity
    settings: Settings

    @property
    def offset(self) -> int: ...


class _Leg(NamedTuple):
    activity: Activity
    origin: int
    destination: int


class TapeMechanism(Mechanism):
    """Places on the tape are offsets in its image. A small cartridge winds as long as a whole tape."""

    def __init__(self, drive: _Drive, clock: Callable[[], float], factor: float) -> None:
        super().__init__(drive, clock, factor)
        self._drive, self._mechanics = drive, drive.model.mechanics
        self._buffer_time = drive.model.buffer_size / self._mechanics.bytes_per_second * factor
        self._head = 0  # Where it is once the schedule is done.
        self._legs: list[_Leg] = []  # The winding and erasing that can be stopped.
        self._reads_ahead = False

    def thread(self, announce: Callable[[], None], arrival: float | None = None) -> None:
        self.load(self._mechanics.load, announce, arrival)

    def unthread(self) -> None:
        self._wind(0, self._mechanics.mean_rewind)
        self.unload(self._mechanics.unload)

    def change_partition(self, scale: float) -> None:
        """Each partition runs the whole length of the tape, so the head keeps its share of the way."""
        self._head = round(self._head * scale)
        self._legs = [
            _Leg(leg.activity, round(leg.origin * scale), round(leg.destination * scale))
            for leg in self._legs
        ]

    def reset(self, *, power: bool) -> None:
        """The tape stops, and winds to where the reset leaves it. After a power cycle it is loaded anew."""
        self.catch_up()
        if self._drive.not_ready:
            return
        self._stop()
        self._wind(self._drive.offset, self._mechanics.mean_rewind)
        if power:
            self.reload(self._mechanics.load)

    def abort(self, request: Request[Fields]) -> None:
        """Only a long ERASE is cut short (IBM's LTO SCSI Reference, table 20)."""
        if request.raw[0] == _ERASE and not self._drive.not_ready:
            self._stop()
            self._wind(self._drive.offset, self._mechanics.mean_rewind)

    def reply_time(self, request: Request[Fields]) -> float:
        opcode = request.raw[0]
        ran = not request.status or (bool(request.sense) and request.sense[2] & 0x0F in _RAN)
        if opcode not in _MOVING or not (ran or request.aborted):
            return AT_ONCE
        flushed = next((each.end for each in self.schedule if each.background), AT_ONCE)
        if not self._drive.not_ready:
            self._schedule_work(request)
        if opcode == _WRITE or (opcode == _WRITE_FILEMARKS and is_immediate(request)):
            return self.free_at - (self._buffer_time if self._drive.settings.buffered_mode else 0)
        return flushed if is_immediate(request) else self.free_at

    def _schedule_work(self, request: Request[Fields]) -> None:
        opcode, mechanics, here = request.raw[0], self._mechanics, self._drive.offset
        if opcode in _READING:
            ahead = self._buffer_time if self._reads_ahead else 0
            self.add("reading", self._streaming_time(here), at=self.clock() - ahead)
        elif opcode in (_WRITE, _WRITE_FILEMARKS):
            self.add("writing", self._streaming_time(here), background=True)
        elif opcode in _FORMATTING:
            self.add("formatting", mechanics.load)
        else:
            self._pass_over_the_rest(request)
            self._wind(here, mechanics.mean_locate if opcode in _SEEKING else mechanics.mean_rewind)
        self._head, self._reads_ahead = here, opcode in _READING

    def _pass_over_the_rest(self, request: Request[Fields]) -> None:
        """A long ERASE and a retension go to the end of the tape, and then come back."""
        end = self._drive.capacity.nominal
        if request.raw[0] == _ERASE and request.cdb["long"]:
            self._travel("erasing", end, self._streaming_time(end))
        elif request.raw[0] == LOAD_UNLOAD and request.cdb["retension"]:
            self._wind(end, self._mechanics.mean_locate)

    def _streaming_time(self, destination: int) -> float:
        return max(0, destination - self._head) / self._mechanics.bytes_per_second

    def _wind(self, destination: int, mean: float) -> None:
        """A model's mean time is that for half of the tape."""
        if destination != self._head:
            share = min(1, abs(destination - self._head) / self._drive.capacity.nominal)
            self._travel("winding", destination, max(_SHORTEST_WIND, 2 * mean * share))

    def _travel(self, what: str, destination: int, seconds: float) -> None:
        self._legs = [*self._legs_left(), _Leg(self.add(what, seconds), self._head, destination)]
        self._head, self._reads_ahead = destination, False

    def _legs_left(self) -> list[_Leg]:
        return [leg for leg in self._legs if not self.has_come(leg.activity.end)]

    def _stop(self) -> None:
        """What is in the buffer is still written."""
        if legs := self._legs_left():
            activity, origin, destination = legs[0]
            now = max(self.clock(), activity.start)
            done = (now - activity.start) / (activity.end - activity.start) if now > activity.start else 0
            self._head, self._legs = origin + round((destination - origin) * done), []
            self.cut_short(activity, now)

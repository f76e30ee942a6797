"""The hazards of a shared tape: a host writes, and the tape is no longer as it left it."""

from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import count
from time import time
from typing import Protocol

from scsi_target.gate.command import Request
from scsi_target.gate.effects import ASKS, Effect, Place
from scsi_target.gate.hazard import Hazard, Precursor, report_hazard
from scsi_target.gate.instrument import Instrument
from scsi_target.gate.unit import LogicalUnit
from scsi_target.gate.volatile import amount
from scsi_target.media.tape.partitions import MAX_PARTITIONS
from scsi_target.reporting.events import LossRecord
from scsi_target.reservations.terms import Initiator
from scsi_target.scsi.layout import Fields
from scsi_target.scsi.sense import Sense

_RAN = (0x0, 0x8)  # The sense keys of a command that did run: NO SENSE and BLANK CHECK.
_END_OF_MEDIUM = 0x40
_HOSTS_REMEMBERED = 1024
_MOTIONS_TOLD = 7
_BEGINNING = Place(0, 0)


class _Drive(Protocol):
    partition: int
    position: int
    not_ready: Sense | None

    @property
    def barcode(self) -> str | None: ...


def _spelled(place: Place, *, in_full: bool = False) -> str:
    if place.partition or in_full:
        return f"block {place.block} of partition {place.partition}"
    return f"block {place.block}"


@dataclass
class _Motion:
    """A command that moved the tape, or several of the same in a row."""

    number: int
    who: Initiator | None
    what: str
    start: Place
    end: Place
    times: int = 1
    began: float = field(default_factory=time)

    def precursor(self, lun: int) -> Precursor:
        times = f" {self.times:,} times" if self.times > 1 else ""
        start, end = self.start, self.end
        if start.partition != end.partition:
            way = f"from {_spelled(start, in_full=True)} to {_spelled(end, in_full=True)}"
        elif start != end:
            way = f"from block {start.block} to {_spelled(end).removeprefix('block ')}"
        else:
            way = f"at {_spelled(end)}"
        return Precursor(self.who, f"{self.what}{times}, {way}", lun, self.began)


@dataclass
class _Belief:
    """How a host last left the tape."""

    motion: _Motion
    barcode: str | None
    editions: Counter[int]
    displaced: bool = False  # It has since read on from where someone else left the tape.
    in_file: bool = False  # It has written blocks, and no filemark yet.
    told: bool = False  # That file has had its hazard.


class TapeWatch(Instrument):
    def __init__(self, unit: LogicalUnit, drive: _Drive) -> None:
        self._unit, self._drive = unit, drive
        self._beliefs: dict[str, _Belief] = {}
        self._numbers = count(1)
        self._last = _Motion(0, None, "", _BEGINNING, _BEGINNING)
        self._history: deque[_Motion] = deque(maxlen=_MOTIONS_TOLD)
        self._editions = Counter[int]()  # The motions that wrote, by partition.
        self._destroyed: LossRecord | None = None
        self._formatted = False
        # Whose stream is running, and of which command. Its next block needs no thought.
        self._streaming: object = None
        self._streamed: object = None
        self._streamed_to = 0  # Its last motion is told of this only when that matters.

    def note_cut(self, lost: LossRecord) -> None:
        """The command under way has destroyed this."""
        # A mark alone is no data: programs end a tape with a second filemark, which the next file replaces.
        self._destroyed = lost if lost["blocks"] else None

    def note_formatting(self, lost: LossRecord) -> None:
        """The command under way has emptied every partition."""
        self.note_cut(lost)
        self._formatted = True

    def note_rewind(self, who: Initiator | None, what: str) -> None:
        """A reset or a changer has taken the tape to its beginning."""
        if who:
            self._beliefs.pop(who.name, None)
        self._catch_up()
        self._add(who, what, _BEGINNING)

    def _add(self, who: Initiator | None, what: str, end: Place) -> _Motion:
        self._last, self._streaming = _Motion(next(self._numbers), who, what, self._last.end, end), None
        self._history.append(self._last)
        return self._last

    def after(self, request: Request[Fields]) -> None:
        if request.nexus is self._streaming and request.command is self._streamed and not request.status:
            self._last.times += 1
            self._streamed_to = self._drive.position
        elif request.command.effect is not ASKS:  # Hosts poll with those, so they are passed over quickly.
            effect = request.command.effect_of(self._drive, request)
            if effect.moves:
                self._consider(request, effect)

    def _catch_up(self) -> None:
        if self._streaming:
            self._last.end = self._last.end._replace(block=self._streamed_to)

    def _consider(self, request: Request[Fields], effect: Effect) -> None:
        drive, who = self._drive, request.nexus.initiator
        positions = not (effect.transfers or effect.writes_data)
        self._catch_up()
        start, here = (
            self._last.end,
            _BEGINNING if drive.not_ready else Place(drive.partition, drive.position),
        )
        destroyed, self._destroyed = self._destroyed, None
        formatted, self._formatted = self._formatted, False
        touched = range(MAX_PARTITIONS) if formatted else [start.partition]
        ran = not request.status or (bool(request.sense) and request.sense[2] & 0x0F in _RAN)
        if here == start and not destroyed and not formatted and not (ran and positions):
            return
        old = self._beliefs.pop(who.name, None)
        same_tape = old is not None and old.barcode == drive.barcode
        rewritten = old is not None and any(old.editions[each] != self._editions[each] for each in touched)
        displaced = bool(old and same_tape and (old.displaced or old.motion.end != start or rewritten))
        told = bool(old and old.told)
        if effect.writes_data:
            if old and (displaced or not same_tape):
                told |= self._judge(request, old, destroyed)
            self._editions.update(touched)
        belief = _Belief(self._add(who, request.command.name, here), drive.barcode, self._editions.copy())
        if effect.transfers and effect.writes_data:  # At the end of a tape, a host expects another cartridge.
            belief.in_file = not (request.sense and request.sense[2] & _END_OF_MEDIUM)
            belief.told = told
        elif effect.transfers:
            belief.displaced = displaced
        if effect.transfers and not request.status:
            self._streaming, self._streamed = request.nexus, request.command
            self._streamed_to = here.block
        self._beliefs[who.name] = belief
        if len(self._beliefs) > _HOSTS_REMEMBERED:
            del self._beliefs[next(iter(self._beliefs))]

    def _judge(self, request: Request[Fields], old: _Belief, destroyed: LossRecord | None) -> bool:
        """A host writes to a tape that is not as it left it. Gives whether that is a hazard."""
        who, command, barcode = request.nexus.initiator, request.command.name, self._drive.barcode
        harm = f"{command} from {who.name} at {_spelled(self._last.end)} of {barcode} "
        if old.barcode != barcode:
            if not old.in_file:
                return False
            rule, harm = Hazard.WRONG_CARTRIDGE, f"{harm}went on with a file that it began on {old.barcode}"
            harm += f", and destroyed {amount(destroyed)}" if destroyed else ""
        elif destroyed:
            rule, harm = Hazard.OVERWRITE, f"{harm}destroyed {amount(destroyed)}"
        elif old.in_file and not old.told:
            left = _spelled(old.motion.end, in_full=self._last.end.partition > 0)
            rule, harm = Hazard.SPLIT_FILE, f"{harm}went on with a file that it had left at {left}"
        else:
            return False
        since = [each for each in self._history if each.number > old.motion.number]
        if old.displaced:  # What displaced it came before its own last command.
            since = [each for each in self._history if each is not old.motion]
        motions = sorted([old.motion, *since], key=lambda each: each.number)
        earlier = [each.precursor(self._unit.lun) for each in motions]
        report_hazard(self._unit, rule, who, command, harm, earlier, destroyed)
        return True

"""What one command or action did read and change. Two whose footprints do not conflict commute.

A footprint starts from the declared effect. It is then corrected by the outcome, and by comparing the
parts of the state that are cheap to compare with what they were before.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce
from operator import or_
from typing import NamedTuple

from ..scsi.layout import Fields
from ..scsi.sense import Sense
from ..scsi.status import Status
from .command import Request
from .effects import ASKS, WHOLE_LAB, WHOLE_UNIT, Aspect, Comparable, Effect, Place
from .gate import Gate

# What the gate's checks read. A command that identifies the device meets no reservation.
_CHECKED = Aspect.RESERVATIONS | Aspect.ATTENTIONS | Aspect.CONDITION
# Where a unit shows one of these, it shows all of it. So if that is the same afterwards, it was only read.
_SHOWN_IN_FULL = Aspect.RESERVATIONS | Aspect.POSITION
# A refusal may be counted, and may be owed to who is logged in.
_EVEN_IF_REFUSED = Aspect.LOGS | Aspect.SESSIONS
_READS_ALL, _CHANGES_ALL = Effect(reads=WHOLE_UNIT), Effect(changes=WHOLE_UNIT)
# NOT READY, ILLEGAL REQUEST, UNIT ATTENTION, DATA PROTECT and MISCOMPARE (SPC-4, 4.5.6).
_KEYS_THAT_LEAVE_ALL_AS_IT_WAS = frozenset({0x2, 0x5, 0x6, 0x7, 0xE})


class Resource(NamedTuple):
    target: str
    lun: int
    aspect: Aspect


OPERATOR = Resource("", -1, Aspect.OPERATOR)


@dataclass(frozen=True)
class Footprint:
    reads: frozenset[Resource] = frozenset({OPERATOR})  # What is changed counts as read too.
    changes: frozenset[Resource] = frozenset()
    blocks: tuple[range, ...] | None = None  # All of DATA that it touched. None means the whole medium.
    # Hosts could tell that it has run, from more than a counter. If not, it can be a poll.
    alters: bool = False

    def conflicts(self, other: "Footprint") -> bool:
        if self.changes.isdisjoint(other.reads) and other.changes.isdisjoint(self.reads):
            return False
        if self.blocks is None or other.blocks is None:
            return True
        shared = (self.changes & other.reads) | (other.changes & self.reads)
        if any(each.aspect is not Aspect.DATA for each in shared):
            return True
        return any(_overlap(mine, theirs) for mine in self.blocks for theirs in other.blocks)

    def __or__(self, other: "Footprint") -> "Footprint":
        blocks = None
        if self.blocks is not None and other.blocks is not None:
            blocks = _joined(self.blocks, other.blocks)
        alters = self.alters or other.alters
        return Footprint(self.reads | other.reads, self.changes | other.changes, blocks, alters)


# Of a step during which something happened that has no footprint of its own.
CONFLICTS_WITH_ALL = Footprint(changes=frozenset({OPERATOR}), blocks=())


def _overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def _joined(first: tuple[range, ...], then: tuple[range, ...]) -> tuple[range, ...]:
    if first and then and first[-1].stop == then[0].start:
        return (*first[:-1], range(first[-1].start, then[0].stop), *then[1:])
    return first + then


def _resources(target: str, lun: int, aspects: Aspect) -> frozenset[Resource]:
    return frozenset(
        Resource("", -1, each) if each in WHOLE_LAB else Resource(target, lun, each) for each in aspects
    )


@cache
def _corrected(
    reads: Aspect, changes: Aspect, *, identifies: bool, has_sense: bool, done: bool, buffered: bool
) -> Effect:
    """A command's declared effect, with the gate's checks and with what its outcome shows."""
    reads |= changes | _CHECKED
    if identifies:
        reads &= ~Aspect.RESERVATIONS
    if has_sense:
        reads |= Aspect.SENSE
    if not done:
        changes &= _EVEN_IF_REFUSED
    elif buffered and Aspect.DATA in changes:
        changes |= Aspect.BUFFER
    return Effect(reads=reads, changes=changes)


@lru_cache(maxsize=1024)  # Every run of a search has much the same steps.
def _on_one_unit(
    target: str,
    lun: int,
    reads: Aspect,
    changes: Aspect,
    same: tuple[Aspect, ...],
    differing: tuple[Aspect, ...],
) -> Footprint:
    """From an effect, and from the aspects that the unit shows: those that differ now, and the rest."""
    changed = changes
    for aspect in same:
        changed &= ~(aspect & _SHOWN_IN_FULL)
    for aspect in differing:
        changed |= aspect
    return Footprint(
        reads=_resources(target, lun, reads | changes | changed | Aspect.OPERATOR),
        changes=_resources(target, lun, changed),
        alters=bool(changed & ~Aspect.LOGS),
    )


class Observation:
    """It is made just before something is done to some units, and afterwards gives the footprint."""

    def __init__(self, gates: Iterable[Gate]) -> None:
        self._before = {gate: gate.comparable_aspects() for gate in gates}
        self._after: dict[Gate, Comparable] = {}

    def places(self, gate: Gate) -> tuple[Place, Place] | None:
        """Where its tape was before and after, if it is a tape drive. Take the footprint first."""
        for (_, old), (_, new) in zip(self._before[gate], self._after[gate], strict=True):
            if isinstance(old, Place) and isinstance(new, Place):
                return old, new
        return None

    def of_action(self, effects: Mapping[Gate, Effect]) -> Footprint:
        return self._footprint(effects, None)

    def of_command(self, gate: Gate, request: Request[Fields], effect: Effect) -> Footprint:
        """The gates of the drives that the effect names must be among those that are observed."""
        command = request.command
        declared = ASKS if request.stopped_at_gate else effect
        done = not _was_refused(request)
        on_drives = _CHANGES_ALL if done else _READS_ALL
        effects = {each: on_drives for each in self._before if each.unit.lun in declared.drives}
        effects[gate] = _corrected(
            declared.reads,
            declared.changes,
            identifies=command.identifies,
            has_sense=bool(request.sense),
            done=done,
            buffered=gate.device.volatile_buffer is not None,
        )
        footprint = self._footprint(effects, declared.blocks)
        if command.effect is None and not request.stopped_at_gate:
            everything = _resources(gate.unit.target_name, gate.unit.lun, WHOLE_UNIT)
            footprint |= Footprint(everything, everything)
        return footprint

    def _footprint(self, effects: Mapping[Gate, Effect], blocks: Sequence[range] | None) -> Footprint:
        parts = [self._on_unit(gate, effect) for gate, effect in effects.items()]
        whole = reduce(or_, parts) if parts else Footprint()
        return whole if blocks is None else replace(whole, blocks=tuple(blocks))

    def _on_unit(self, gate: Gate, effect: Effect) -> Footprint:
        same, differing = [], []
        self._after[gate] = gate.comparable_aspects()
        for (aspect, old), (_, new) in zip(self._before[gate], self._after[gate], strict=True):
            if old == new:
                same.append(aspect)
            else:
                differing.append(aspect)
        unit = gate.unit
        return _on_one_unit(
            unit.target_name, unit.lun, effect.reads, effect.changes, tuple(same), tuple(differing)
        )


def _was_refused(request: Request[Fields]) -> bool:
    if request.status == Status.CHECK_CONDITION:
        return Sense.decode(request.sense).key in _KEYS_THAT_LEAVE_ALL_AS_IT_WAS
    return request.status in (Status.RESERVATION_CONFLICT, Status.BUSY, Status.TASK_SET_FULL)

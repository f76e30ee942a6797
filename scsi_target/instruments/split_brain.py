"""The hazard of two hosts that have fenced each other, each on some of their LUNs."""

from functools import partial

from ..gate.effects import Aspect, Comparable
from ..gate.gate import Gate
from ..gate.hazard import Hazard, Precursor, report_hazard
from ..gate.instrument import Instrument
from ..gate.unit import LogicalUnit, ReservationChange
from ..reservations.terms import Initiator


class _Fence(Instrument):
    """One unit's part in the watch."""

    def __init__(self, unit: LogicalUnit) -> None:
        self.unit = unit
        self.fenced: dict[str, Precursor] = {}  # The hosts that were preempted and have not registered again.

    @property
    def shut_out(self) -> dict[str, Precursor]:
        """With no reservation, a host that has lost its key can still write."""
        return self.fenced if self.unit.engine.persistent.type else {}

    def comparable_aspects(self) -> Comparable:
        return [(Aspect.FENCING, dict(self.shut_out))]


class SplitBrainWatch:
    def __init__(self) -> None:
        self._fences: list[_Fence] = []

    def add_unit(self, gate: Gate) -> None:
        fence = _Fence(gate.unit)
        self._fences.append(fence)
        gate.attach(fence)
        gate.unit.reservation_watchers.append(partial(self._changed, fence))

    def remove_unit(self, gate: Gate) -> None:
        self._fences = [each for each in self._fences if each.unit is not gate.unit]

    def _changed(self, fence: _Fence, change: ReservationChange) -> None:
        unit, fenced, by = fence.unit, fence.fenced, change.by
        if not (fenced or change.preempted):
            return
        registered = {each.initiator.name for each in unit.engine.persistent.registrations.values()}
        for name in list(fenced):
            if name in registered or not registered:
                del fenced[name]
        if by is None:
            return
        preempted = {each.name for each in change.preempted}
        for victim in sorted(preempted - registered - {by.name}):
            fenced[victim] = Precursor(by, f"{change.command} of {victim} on {unit}", unit.lun)
        for victim, preemption in fence.shut_out.items():
            if preemption.who == by and (change.command == "RESERVE" or victim in preempted):
                self._look_for_the_reverse(fence, by, victim, change.command)

    def _look_for_the_reverse(self, fence: _Fence, by: Initiator, victim: str, command: str) -> None:
        for other in self._fences:
            reverse = other.shut_out.get(by.name)
            if other is not fence and reverse and reverse.who and reverse.who.name == victim:
                harm = f"{victim} is shut out of {fence.unit} and {by.name} out of {other.unit}"
                harm += ", each by the other"
                earlier = sorted([reverse, fence.fenced[victim]], key=lambda each: each.time)
                report_hazard(fence.unit, Hazard.SPLIT_BRAIN, by, command, harm, earlier)
                return

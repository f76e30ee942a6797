"""The hazard of a host that writes in the belief that it still holds a reservation."""

from typing import NamedTuple

from ..gate.command import Request
from ..gate.gate import Gate
from ..gate.hazard import Hazard, Precursor, report_hazard
from ..gate.instrument import Instrument
from ..gate.unit import ReservationChange
from ..reservations.terms import HELD_BY_ALL, Access, Initiator
from ..scsi.layout import Fields

_HOSTS_REMEMBERED = 1024


class _Claim(NamedTuple):
    """A host's reservation, as that host knows it."""

    got: Precursor
    outlasts_logout: bool


class LostReservationWatch(Instrument):
    """It is attached to the gate only while some host has lost a reservation."""

    def __init__(self, gate: Gate) -> None:
        self._gate, self._unit = gate, gate.unit
        self._held: dict[str, _Claim] = {}
        self._lost: dict[str, tuple[_Claim, Precursor]] = {}  # Each with what ended it.
        gate.unit.reservation_watchers.append(self._changed)
        self._changed(ReservationChange("the target started"))

    def _claims(self, change: ReservationChange) -> dict[str, _Claim]:
        """Under an All Registrants type every registrant is a holder, but only one that reserved knows it."""
        engine, lun = self._unit.engine, self._unit.lun
        if engine.unit and engine.unit.third_party is None:
            got = Precursor(engine.unit.maker, f"got {engine.unit}", lun)
            return {engine.unit.maker.name: _Claim(got, engine.policy.keep_on_disconnect)}
        kind, claims = engine.persistent.type, {}
        for who in (each.initiator for each in engine.persistent.holders):
            reserved_now = change.reserved and change.by is not None and change.by.name == who.name
            if kind and (kind not in HELD_BY_ALL or reserved_now or who.name in self._held):
                got = Precursor(who, f"got a persistent reservation, {kind.title}", lun)
                claims[who.name] = _Claim(got, outlasts_logout=True)
        return claims

    def _changed(self, change: ReservationChange) -> None:
        before = self._held
        self._held = {name: before.get(name, claim) for name, claim in self._claims(change).items()}
        for name in before.keys() - self._held.keys():
            ending = Precursor(change.by, f"the reservation ended: {change.cause}", self._unit.lun)
            self._lost[name] = before[name], ending
        if change.by and change.by.name in self._lost and self._knows(change.by, change, before):
            del self._lost[change.by.name]
        while len(self._lost) > _HOSTS_REMEMBERED:
            del self._lost[next(iter(self._lost))]
        if self._lost:
            self._gate.attach(self)
        else:
            self._gate.detach(self)

    def _knows(self, who: Initiator, change: ReservationChange, held_before: dict[str, _Claim]) -> bool:
        """Whether a host's own change shows that it no longer counts on the reservation that it lost."""
        if change.logout:
            claim, _ = self._lost[who.name]
            return not claim.outlasts_logout
        # It has released or reserved, or has been let in again under another's reservation.
        return who.name in held_before or who.name in self._held or self._admitted(who)

    def _admitted(self, who: Initiator) -> bool:
        engine = self._unit.engine
        return bool(engine.unit or engine.persistent.type) and engine.check(who, Access.WRITE) is None

    def after(self, request: Request[Fields]) -> None:
        who, command = request.nexus.initiator, request.command
        if who.name not in self._lost or request.status:
            return
        if command.effect_of(self._gate.device, request).writes_data:
            claim, ending = self._lost.pop(who.name)
            if not self._admitted(who):
                harm = f"{who.name} wrote with {command.name}, though it no longer holds its reservation"
                earlier = [claim.got, ending]
                report_hazard(self._unit, Hazard.RESERVATION_LOST, who, command.name, harm, earlier)
            if not self._lost:
                self._gate.detach(self)

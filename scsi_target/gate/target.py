"""A target: its logical units and the hosts logged in to it."""

import sys
import time
from collections.abc import Mapping
from itertools import chain

from ..network.names import HEALTH_CHECK
from ..reporting.events import EventLog
from ..reservations.terms import Initiator
from ..scsi.sense import Sense
from .action import Action, LoginAnswer
from .gate import Gate
from .instrument import Instrument
from .nexus import ItNexus, Transport, host_record


class ScsiIds:
    """iSCSI has no SCSI IDs, but third-party reservations need them. A name keeps its ID."""

    def __init__(self, configured: Mapping[str, int]) -> None:
        self._ids = dict(configured)
        taken = set(configured.values())
        self._free = (each for each in chain(range(7, -1, -1), range(8, 0x10000)) if each not in taken)

    def assign(self, name: str) -> int | None:
        if name not in self._ids and name != HEALTH_CHECK and (free := next(self._free, None)) is not None:
            self._ids[name] = free
        return self._ids.get(name)


class Target:
    def __init__(
        self,
        name: str,
        gates: dict[int, Gate],
        luns: list[int],
        absent: Gate,
        scsi_ids: ScsiIds,
        events: EventLog,
    ) -> None:
        """`absent` answers for every LUN that is not in `gates`. All the units share the list `luns`."""
        self.name = name
        self.gates = gates
        self.luns = luns
        self.absent = absent
        self.nexuses: dict[tuple[str, str, int], ItNexus] = {}
        self.instruments: list[Instrument] = []  # They see each action before it is carried out.
        self._scsi_ids = scsi_ids
        self._events = events

    def submit(self, action: Action) -> None:
        if not any(each.before_action(action) for each in self.instruments):
            action.carry_out()

    def screen_login(self, initiator: str, port: int) -> LoginAnswer | None:
        for instrument in list(self.instruments):
            if answer := instrument.before_login(initiator, port):
                return answer
        return None

    def attach(self, name: str, isid: str, port: int, transport: Transport | None, address: str) -> ItNexus:
        name = sys.intern(name)  # The log keeps thousands of logins, which can then share one copy.
        nexus = ItNexus(
            Initiator(name, isid, port, self._scsi_ids.assign(name)), transport, address, time.time()
        )
        self.nexuses[name, isid, port] = nexus
        self._report("login", nexus, f"logged in from {address} as SCSI ID {nexus.initiator.scsi_id}")
        nexus.luns = {lun: gate.unit.attach(nexus) for lun, gate in self.gates.items()}
        return nexus

    def detach(self, nexus: ItNexus, reason: str, *, logout: bool = False) -> None:
        """With `logout`, the host has asked for it."""
        del self.nexuses[nexus.initiator[:3]]
        self._report("logout", nexus, f"left: {reason}")
        for gate in self.gates.values():
            gate.unit.detach(nexus, logout=logout)
        nexus.luns, nexus.transport = {}, None

    def add_unit(self, gate: Gate, *, announce: bool) -> None:
        self.gates[gate.unit.lun] = gate
        self.gates = dict(sorted(self.gates.items()))
        for nexus in self.nexuses.values():
            nexus.luns[gate.unit.lun] = gate.unit.attach(nexus)
        self._tell_of_luns(announce)

    def remove_unit(self, gate: Gate, *, announce: bool) -> None:
        del self.gates[gate.unit.lun]
        for nexus in self.nexuses.values():
            del nexus.luns[gate.unit.lun]
        gate.unit.nexuses.clear()
        self._tell_of_luns(announce)

    def _tell_of_luns(self, announce: bool) -> None:
        self.luns[:] = self.gates
        for gate in self.gates.values():
            gate.unit.attend(Sense.REPORTED_LUNS_DATA_HAS_CHANGED)
        for nexus in list(self.nexuses.values()):
            if nexus.transport:
                nexus.transport.follow_luns(announce=announce)

    def reset(self, cause: str, *, sender: ItNexus | None = None, power: bool = False) -> None:
        for gate in self.gates.values():
            gate.reset(cause, sender=sender, power=power)

    def drop_all(self, reason: str) -> None:
        for nexus in list(self.nexuses.values()):
            if nexus.transport:
                nexus.transport.drop(reason)

    def _report(self, kind: str, nexus: ItNexus, what: str) -> None:
        who = nexus.initiator
        if who.name != HEALTH_CHECK:
            self._events.emit(kind, f"{who} {what}", target=self.name, **host_record(who))

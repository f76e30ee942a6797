"""A logged-in initiator, and what each logical unit remembers about it."""

from typing import Protocol

from ..reporting.events import HostRecord
from ..reservations.terms import Initiator
from ..scsi.sense import Sense


def host_record(who: Initiator) -> HostRecord:
    return {"initiator": who.name, "isid": who.isid, "port": who.port, "scsi_id": who.scsi_id}


class Transport(Protocol):
    """What the SCSI side can ask of a session."""

    def abort_tasks(self, lun: int, *, notify: bool) -> None:
        """End a LUN's unfinished commands: with TASK ABORTED if `notify`, else in silence."""

    def drop(self, reason: str) -> None:
        """Cut the connection."""

    def follow_luns(self, *, announce: bool) -> None:
        """The nexus has gained or lost a LUN. With `announce`, tell the host at once."""


class ItNexus:
    """An I_T nexus: one initiator's relation to a target. A pretend host is one without a transport."""

    def __init__(self, initiator: Initiator, transport: Transport | None, address: str, since: float) -> None:
        self.initiator = initiator
        self.transport = transport
        self.address = address
        self.since = since
        self.luns: dict[int, ItlNexus] = {}

    def note_luns_known(self) -> None:
        """A host is told once that the LUNs have changed, and not by each of them."""
        for nexus in self.luns.values():
            if Sense.REPORTED_LUNS_DATA_HAS_CHANGED in nexus.attentions:
                nexus.attentions.remove(Sense.REPORTED_LUNS_DATA_HAS_CHANGED)


class ItlNexus:
    """An I_T_L nexus: an I_T nexus's relation to one logical unit."""

    __slots__ = (
        "attentions",
        "has_held",
        "initiator",
        "it",
        "lun",
        "mode_pages",
        "prevents_removal",
        "refusal",
    )

    def __init__(self, it: ItNexus, lun: int) -> None:
        self.it = it
        self.initiator = it.initiator
        self.lun = lun
        self.attentions: list[Sense] = []
        self.mode_pages: dict[int, bytes] = {}  # Those of its own pages that differ from the default.
        self.prevents_removal = False
        self.has_held = False  # It has sent RESERVE, or has prevented removal.
        self.refusal = b"", ""  # The last CDB that was refused, and why.

    def attend(self, sense: Sense) -> None:
        """Queue a unit attention. A reset says all that those before it would have said."""
        if sense.tells_of_reset:
            self.attentions = [sense]
        elif sense not in self.attentions:
            self.attentions.append(sense)

    def take_attention(self) -> Sense:
        sense = self.attentions.pop(0)
        if sense is Sense.REPORTED_LUNS_DATA_HAS_CHANGED:
            self.it.note_luns_known()
        return sense

    def abort_tasks(self, *, notify: bool) -> None:
        if self.it.transport:
            self.it.transport.abort_tasks(self.lun, notify=notify)

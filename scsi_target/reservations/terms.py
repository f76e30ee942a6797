"""The words that the engine speaks: who asks, what for, and why the answer is no."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Initiator(NamedTuple):
    """An I_T nexus, with the SCSI ID by which third-party reservations name its initiator."""

    name: str
    isid: str
    port: int = 1  # The target port, by its relative identifier.
    scsi_id: int | None = None

    def __str__(self) -> str:
        details = [f"ISID {self.isid}"] if self.isid else []
        if self.port != 1:
            details.append(f"port {self.port}")
        return f"{self.name} ({', '.join(details)})" if details else self.name


# What tells holders apart: (name, ISID, port), or (name,) when they match by name alone.
HolderId = tuple[object, ...]


class Access(Enum):
    """How a command stands towards someone else's reservation."""

    ALWAYS = auto()  # Passes every reservation.
    STATUS = auto()  # Passes persistent reservations, but not RESERVE.
    READ = auto()  # Passes the Write Exclusive types only.
    WRITE = auto()  # Passes none.
    RESERVE = auto()
    RELEASE = auto()
    PERSISTENT = auto()  # PERSISTENT RESERVE IN and OUT.


class ReservationType(IntEnum):
    """The types of persistent reservation, by their codes (SPC-4, 6.15.3.4)."""

    WRITE_EXCLUSIVE = 1
    EXCLUSIVE_ACCESS = 3
    WRITE_EXCLUSIVE_REGISTRANTS_ONLY = 5
    EXCLUSIVE_ACCESS_REGISTRANTS_ONLY = 6
    WRITE_EXCLUSIVE_ALL_REGISTRANTS = 7
    EXCLUSIVE_ACCESS_ALL_REGISTRANTS = 8

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").title()


SHARED_READS = frozenset({1, 5, 7})
OPEN_TO_REGISTRANTS = frozenset({5, 6, 7, 8})
HELD_BY_ALL = frozenset({7, 8})


class Rule(Enum):
    """Every reason for a RESERVATION CONFLICT."""

    UNIT_RESERVED = "only the host that has reserved the unit may send {command}"
    THIRD_PARTY = "the reservation was made for a third party, and only that host may send {command}"
    MAKER_ONLY = "only the host that made a third-party reservation may replace it"
    ELEMENT_RESERVED = "{command} needs an element that another host has reserved"
    ELEMENT_OTHER_ID = "the host already holds one of these elements under another Reservation ID"
    ELEMENT_UNDER_UNIT = "no element can be reserved while the whole unit is reserved"
    UNIT_OVER_ELEMENTS = "the whole unit cannot be reserved while another host has reserved an element"
    PERSISTENT_DURING_RESERVE = "no host may send {command} while a plain RESERVE is held"
    RESERVE_DURING_REGISTRATION = "{command} cannot be used while a persistent reservation key is registered"
    HOLDER_ONLY = "only the holder of {type} reservation may send {command}"
    REGISTRANTS_ONLY = "only a host with a registered key may send {command} under {type} reservation"
    NOT_REGISTERED = "the host has no registered key, and must register one first"
    WRONG_KEY = "the key in the command is not the one that this host registered"
    ALREADY_RESERVED = "there is a persistent reservation already, which must be released or preempted first"
    NO_SUCH_KEY = "no host is registered with the key that was to be preempted"
    NOT_MOVABLE = "only the sole holder of a persistent reservation can move it"
    DRIVE_RESERVED = "the changer loads and empties a reserved drive only for a host that may write to it"

    def reason(self, command: str = "the command", kind: ReservationType | None = None) -> str:
        title = f"{'an' if kind.title[0] == 'E' else 'a'} {kind.title}" if kind else "such a"
        return self.value.format(command=command, type=title)

    @property
    def slug(self) -> str:
        return self.name.lower().replace("_", "-")


@dataclass(frozen=True)
class Conflict:
    """Why an initiator was refused."""

    rule: Rule
    refused: Initiator
    holders: tuple[Initiator, ...] = ()
    held: str = ""
    since: float | None = None
    type: ReservationType | None = None

    def reason(self, command: str) -> str:
        return self.rule.reason(command, self.type)

    @property
    def only_isid_differs(self) -> bool:
        """The refused host is a holder under another ISID, as after a new open-iscsi login."""
        isids = {holder.isid for holder in self._namesakes if holder.port == self.refused.port}
        return bool(isids) and self.refused.isid not in isids

    @property
    def holder_on_another_path(self) -> bool:
        """The refused host is a holder, but only through another target port."""
        ports = {holder.port for holder in self._namesakes}
        return bool(ports) and self.refused.port not in ports

    @property
    def _namesakes(self) -> list[Initiator]:
        return [holder for holder in self.holders if holder.name == self.refused.name]


class ReservationConflict(Exception):
    def __init__(self, conflict: Conflict) -> None:
        super().__init__(conflict.rule.reason())
        self.conflict = conflict


@dataclass(frozen=True, kw_only=True)
class Policy:
    """What a model and the configuration choose."""

    match_by_name: bool = False
    keep_on_disconnect: bool = False
    # RESERVE and RELEASE succeed, and do nothing, for whoever a persistent reservation admits
    # (SPC-4, 5.13.3).
    compatible_reserve: bool = False
    max_registrations: int = 1024

    @property
    def identity_width(self) -> int:
        """How many of an Initiator's fields make its HolderId."""
        return 1 if self.match_by_name else 3

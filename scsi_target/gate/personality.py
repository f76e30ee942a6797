"""A personality: the data that makes a device one model rather than another."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

from ..reservations.terms import ReservationType
from ..settings.lun import LunConfig


class DeviceType(IntEnum):
    DIRECT_ACCESS = 0x00
    SEQUENTIAL_ACCESS = 0x01
    CD_ROM = 0x05
    MEDIUM_CHANGER = 0x08
    NONE = 0x7F  # With the qualifier that says that no device can be here.


@dataclass(frozen=True, kw_only=True)
class Identity:
    """What INQUIRY says."""

    device_type: DeviceType
    vendor: str
    product: str
    revision: str
    version: int
    removable: bool = True
    modifier: int = 0  # SCSI-2's device-type modifier.
    features: bytes = bytes(3)  # Bytes 5-7.
    tail: bytes = b""  # From byte 36 on.
    # Each # becomes a digit that follows from the target's name and the LUN.
    serial: str = "##########"
    # The bodies of the VPD pages. Page 00h is made from this, and exists only if others do.
    vpd: Mapping[int, Callable[["Identity"], bytes]] = field(default_factory=dict)
    command_support_data: bool = False  # CmdDt.
    port_groups: bool = False  # It has REPORT TARGET PORT GROUPS.
    hierarchical: bool = False  # HiSup, without which Windows looks for eight LUNs only.


@dataclass(frozen=True)
class ModePage:
    """A mode page's default values and changeable mask, from byte 2 on."""

    code: int
    default: bytes
    changeable: bytes = b""  # Filled out with zeros.
    savable: bool = False
    survives_reset: bool = False
    # For a page whose bits lay elsewhere in version 1 of the file of saved pages.
    from_version_1: Callable[[bytes], bytes] | None = None
    subpage: int = 0  # Such a page has a longer header, so its values are from byte 4 on.
    per_nexus: bool = False  # Each session has values of its own.
    shortest: int | None = None  # MODE SELECT may stop after so many bytes, and the rest count as zeros.

    @property
    def key(self) -> int:
        return page_key(self.code, self.subpage)


def page_key(code: int, subpage: int) -> int:
    """What a page's values are kept under. With no subpage it is the page's code."""
    return subpage << 8 | code


def page_name(key: int) -> str:
    return f"{key & 0xFF:02X}h/{key >> 8:02X}h" if key >> 8 else f"{key:02X}h"


@dataclass(frozen=True, kw_only=True)
class ReservationRules:
    """Which reservation commands a model has, and how it reads their fields."""

    third_party_6: bool = True
    reserve_10: bool = False
    long_id: bool = False
    # The fields of RESERVE and RELEASE that must be zero: extent, reservation_id or list_length.
    refused_6: tuple[str, ...] = ()
    refused_10: tuple[str, ...] = ()
    elements: bool = False
    in_actions: frozenset[int] = frozenset()
    out_actions: frozenset[int] = frozenset()
    types: frozenset[ReservationType] = frozenset()
    # APTPL, ALL_TG_PT, SPEC_I_PT and the exception for mixing the two kinds.
    spc3: bool = False
    # Two of those by themselves: APTPL, and the exception (SPC-4, 5.13.3).
    aptpl: bool = False
    compatible_reserve: bool = False
    # Opcodes whose STATUS class passes a RESERVE too.
    passes: frozenset[int] = frozenset()
    # Opcodes whose STATUS class does not even pass a persistent reservation.
    stops: frozenset[int] = frozenset()
    # Whether every unit attention is reported before a conflict, and not only that of a reset.
    attentions_first: bool = False

    @property
    def can_persist(self) -> bool:
        return self.spc3 or self.aptpl

    @property
    def mixes_kinds(self) -> bool:
        return self.spc3 or self.compatible_reserve

    def widened_to_spc3(self) -> "ReservationRules":
        return replace(SPC3_RULES, elements=self.elements)


SPC3_RULES = ReservationRules(
    reserve_10=True,
    long_id=True,
    refused_6=("extent",),
    refused_10=("extent",),
    in_actions=frozenset(range(4)),
    out_actions=frozenset(range(8)),
    types=frozenset(ReservationType),
    spc3=True,
    # SPC-2 and the command sets of its day let every STATUS command but TEST UNIT READY through.
    passes=frozenset(range(0x01, 0x100)),
)


@dataclass(frozen=True, kw_only=True)
class Personality:
    """The part of a model that is plain data."""

    title: str
    identity: Identity
    options: type[LunConfig] = LunConfig
    reservations: ReservationRules = ReservationRules()
    mode_pages: Sequence[ModePage] = ()
    sense_length: int = 18
    descriptor_sense: bool = False  # REQUEST SENSE takes DESC.
    # Whether resets give 29/01 and 29/03 rather than plain 29/00.
    tells_resets_apart: bool = True
    # The seconds that a host is told to allow, by opcode. With none given, it is told nothing.
    timeouts: Mapping[int, int] = field(default_factory=dict)
    # For the manual: what could not be checked against the vendor's documents, and what is left out.
    unverified_opcodes: frozenset[int] = frozenset()
    guesses: Sequence[str] = ()
    omissions: Sequence[str] = ()


def resolve_identity(identity: Identity, config: LunConfig, target: str, lun: int) -> Identity:
    """A model's identity with the configuration's overrides, and a serial that no other LUN has."""
    digest = hashlib.sha256(f"{target}/{lun}".encode()).digest()
    digits = iter(f"{int.from_bytes(digest):064d}"[::-1])
    serial = "".join(next(digits) if character == "#" else character for character in identity.serial)
    names = ("vendor", "product", "revision", "serial", "version")
    overrides = {name: value for name in names if (value := getattr(config, name)) is not None}
    return replace(replace(identity, serial=serial), **overrides)


def resolve_rules(rules: ReservationRules, config: LunConfig) -> ReservationRules:
    return rules.widened_to_spc3() if config.reservations == "spc3" else rules

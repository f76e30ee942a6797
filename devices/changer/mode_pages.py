"""The changer's mode pages."""

import struct
from collections.abc import Mapping

from scsi_target.gate.mode_parameters import ModeParameters
from scsi_target.gate.personality import ModePage

from .elements import FIRST_ADDRESS, Kind

_ADDRESSES = 0x1D
_CAPABILITIES = 0x1F
_VENDOR = 0x20

# The guide gives the order of these bits (pp. 34 and 48), and the ACL 4/52's guide their bytes.
_AINIT, _NBL = 0x80, 0x10  # Page 00h, byte 2.
_SER, _AC, _DLR = 0x80, 0x02, 0x01  # Page 20h, byte 2.
_ADU = 0x02  # Page 20h, byte 3.


def _unique_page_from_version_1(body: bytes) -> bytes:
    """It had NBL in bit 3."""
    flags = int.from_bytes(body[:1])
    nbl = _NBL if flags & 0x08 else 0
    return bytes([flags & _AINIT | nbl]) + body[1:]


def _vendor_page_from_version_1(body: bytes) -> bytes:
    """It had AC in bit 6, and no ADU: every move unloaded its drive."""
    flags = int.from_bytes(body[:1])
    ac = _AC if flags & 0x40 else 0
    return bytes([flags & _SER | ac, _ADU])


MODE_PAGES = (
    ModePage(
        0x00,
        bytes([_AINIT]).ljust(0x3E, b"\0"),
        bytes([_AINIT | _NBL]),
        savable=True,
        from_version_1=_unique_page_from_version_1,
    ),
    ModePage(_ADDRESSES, bytes(0x12), savable=True),
    ModePage(0x1E, bytes(2)),
    ModePage(_CAPABILITIES, bytes(0x12)),
    ModePage(
        _VENDOR,
        bytes([_SER, _ADU]),
        bytes([_AC | _DLR, _ADU]),
        savable=True,
        from_version_1=_vendor_page_from_version_1,
    ),
)


def describe_layout(mode: ModeParameters, counts: Mapping[Kind, int]) -> None:
    """Fill in the pages that follow from the size of the library."""
    ranges = (struct.pack(">HH", FIRST_ADDRESS[kind] if counts[kind] else 0, counts[kind]) for kind in Kind)
    mode.set_default(_ADDRESSES, b"".join(ranges) + bytes(2))
    # A bit for each kind that can hold a cartridge, then for each kind where it can move one to.
    every = 0x0F if counts[Kind.MAILSLOT] else 0x0B
    moves = [every, 0, every & ~1, every, every if counts[Kind.MAILSLOT] else 0, every]
    mode.set_default(_CAPABILITIES, bytes(moves).ljust(0x12, b"\0"))


def reports_drive_serials(mode: ModeParameters) -> bool:
    return bool(mode.current[_VENDOR][0] & _SER)


def unloads_drives(mode: ModeParameters) -> bool:
    return bool(mode.current[_VENDOR][1] & _ADU)

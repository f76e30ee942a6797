"""The mode pages that only an LTO drive has."""

from dataclasses import replace

from scsi_target.gate.personality import ModePage, page_key
from scsi_target.scsi.layout import Fields, Layout, bits, flag, uint

from .. import pages

PARTITIONS = 0x11
MEDIUM = 0x1D
PROTECTION = page_key(0x0A, 0xF0)
EXTENSION = page_key(pages.CONFIGURATION, 0x01)

APPEND_ONLY = 1  # A write mode.
ACTIVE_PARTITION = 1  # In the body of page 10h.


class Extension(Fields):
    """The body of page 10h/01h."""

    write_mode = bits(1, 7, 4)
    warning_megabytes = uint(2, 2)


class Protection(Fields):
    """The body of page 0Ah/F0h."""

    method = uint(0)
    length = bits(1, 5, 0)
    on_writing = flag(2, 7)
    on_reading = flag(2, 6)


EXTENSION_LAYOUT, PROTECTION_LAYOUT = Layout(4, Extension), Layout(3, Protection)


def only_if_reserved(configuration: bytes) -> bool:
    """OIR, in the body of page 10h."""
    return bool(configuration[13] & 0x20)


def medium_configuration(*, worm: bool) -> bytes:
    """A label may be replaced, and so may filemarks at the end, apart from the first."""
    return bytes([worm, 0, 1, 2]).ljust(30, b"\0")


def _subpage(code: int, subpage: int, default: str, changeable: str, *, per_nexus: bool = False) -> ModePage:
    body = bytes.fromhex(default).ljust(28, b"\0")
    return ModePage(code, body, bytes.fromhex(changeable), subpage=subpage, per_nexus=per_nexus)


# Table 12 says which of them each host has to itself.
MODE_PAGES = (
    pages.ERROR_RECOVERY,
    replace(pages.DISCONNECT, per_nexus=True),
    pages.page(0x0A, "00 00 00 40 00 00 00 00 00 00", "01"),
    _subpage(0x0A, 0xF0, "", "FF 3F C0", per_nexus=True),
    pages.compression(algorithm=0xFF),
    pages.configuration(setmarks=False, write_delay=300, oir_changes=True),
    _subpage(pages.CONFIGURATION, 0x01, "00 02", "00 F0 FF FF"),
    # Linux's `st` sends it with two sizes only.
    ModePage(
        PARTITIONS,
        bytes.fromhex("03 00 1C 03 09 00").ljust(14, b"\0"),
        bytes.fromhex("00 FF FC 00 FF 00 FFFF FFFF FFFF FFFF"),
        shortest=6,
    ),
    replace(pages.page(0x18, "05 00 00 00 00 00"), per_nexus=True),  # The protocol is iSCSI.
    pages.page(0x19, "05 00 00 00 00 00"),
    replace(pages.INFORMATIONAL_EXCEPTIONS, per_nexus=True),
    ModePage(MEDIUM, medium_configuration(worm=False)),
)

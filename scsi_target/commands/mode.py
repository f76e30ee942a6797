"""MODE SENSE and MODE SELECT."""

import struct
from typing import Protocol, runtime_checkable

from ..gate.command import Command, Reply, Request
from ..gate.device import Device, ModeHeader
from ..gate.effects import ASKS, Aspect, Effect
from ..gate.mode_parameters import CHANGEABLE, CURRENT, DEFAULT, SAVED, ModeParameters
from ..gate.nexus import ItlNexus
from ..gate.personality import ModePage, page_key, page_name
from ..reservations.terms import Access
from ..scsi.layout import Fields, Layout, bits, flag, prefixed, uint, unplaced
from ..scsi.sense import CheckCondition, Sense

_SELECTS = Effect(changes=Aspect.CONDITION, flushes=True)

_ALL_PAGES, _ALL_SUBPAGES = 0x3F, 0xFF
_SUBPAGE_FORMAT = 0x40
_LONG_DESCRIPTOR = 16
_LONG_LBA = 0x01  # In byte 4 of the longer header, which then has that descriptor after it.
# Mode data length, medium type, device-specific byte and block descriptor length, by CDB size.
_HEADERS = {6: struct.Struct(">BBBB"), 10: struct.Struct(">HBBxxH")}


@runtime_checkable
class HasLongLbas(Protocol):
    def long_block_descriptor(self) -> bytes:
        """The one of 16 bytes, which has room for any number of blocks (SBC-4, 6.5.2.3)."""


class ModeSense(Fields):
    long_lba = unplaced()  # LLBAA, in the layout of a device that has it.
    no_descriptor = flag(1, 3)
    control = bits(2, 7, 6)
    page = bits(2, 5, 0)
    subpage = uint(3)
    allocation_length = unplaced()


def _mode_sense(device: Device, request: Request[ModeSense]) -> bytes:
    cdb, mode = request.cdb, device.unit.mode
    if cdb.subpage not in (0, _ALL_SUBPAGES) and not any(page.subpage for page in mode.pages.values()):
        raise request.invalid(ModeSense.subpage, "there are no subpages")
    if cdb.control == SAVED and not mode.savable:
        raise CheckCondition(Sense.SAVING_PARAMETERS_NOT_SUPPORTED)
    medium_type, specific, descriptor = device.mode_header()
    pages = _asked_for(mode, request)
    if cdb.long_lba and isinstance(device, HasLongLbas):
        descriptor = device.long_block_descriptor()
    descriptor = b"" if cdb.no_descriptor else descriptor
    body = descriptor + b"".join(
        _encode(page, mode.body(page.key, cdb.control, request.nexus)) for page in pages
    )
    header = _HEADERS[request.command.layout.size]
    length = header.size * 3 // 4 + len(body)  # It leaves itself out: one byte of four, or two of eight.
    data = bytearray(header.pack(length, medium_type, specific, len(descriptor)) + body)
    if cdb.long_lba and len(descriptor) == _LONG_DESCRIPTOR:
        data[4] |= _LONG_LBA
    return bytes(data)


def _asked_for(mode: ModeParameters, request: Request[ModeSense]) -> list[ModePage]:
    cdb = request.cdb
    pages = [page for page in mode.pages.values() if cdb.page in (page.code, _ALL_PAGES)]
    if not pages and cdb.page not in (0, _ALL_PAGES):  # Page 0 asks for the header and descriptor alone.
        codes = sorted({page.code for page in mode.pages.values()})
        raise request.invalid(ModeSense.page, f"it must be 63, for all, or one of {codes}")
    if cdb.subpage not in (0, _ALL_SUBPAGES) and page_key(cdb.page, cdb.subpage) not in mode.pages:
        raise request.invalid(ModeSense.subpage, "that page has no such subpage")
    return [page for page in pages if cdb.subpage in (page.subpage, _ALL_SUBPAGES)]


def _encode(page: ModePage, body: bytes) -> bytes:
    first = page.savable << 7 | page.code
    if page.subpage:
        return bytes([first | _SUBPAGE_FORMAT, page.subpage]) + prefixed(body, 2)
    return bytes([first]) + prefixed(body, 1)


class ModeSelect(Fields):
    page_format = flag(1, 4)
    save = flag(1, 0)
    length = unplaced()


def _mode_select(device: Device, request: Request[ModeSelect]) -> Reply:
    cdb, mode = request.cdb, device.unit.mode
    if cdb.save and not mode.savable:
        raise request.invalid(ModeSelect.save, "this device saves no pages")
    if cdb.length:
        data, header = bytes(request.take(cdb.length)), _HEADERS[request.command.layout.size]
        if len(data) < header.size:
            raise CheckCondition(
                Sense.PARAMETER_LIST_LENGTH_ERROR,
                why=f"the list is shorter than its header of {header.size} bytes",
            )
        _, medium_type, specific, descriptor_length = header.unpack_from(data)
        is_long = header.size == 8 and data[4] & _LONG_LBA and isinstance(device, HasLongLbas)
        wanted = _LONG_DESCRIPTOR if is_long else 8
        if descriptor_length not in (0, wanted):
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST,
                byte=header.size - 1,
                why=f"the block descriptor must have 0 or {wanted} bytes",
            )
        start = header.size + descriptor_length
        before = device.mode_header(), dict(mode.current)
        pages = _parse_pages(mode, request.nexus, data, start)
        device.select_mode(ModeHeader(medium_type, specific, data[header.size : start]), pages)
        mode.select(request.nexus, pages)
        if before != (device.mode_header(), mode.current):
            device.unit.attend(Sense.MODE_PARAMETERS_CHANGED, but=request.nexus)
    return mode.save() if cdb.save else None


def _parse_pages(mode: ModeParameters, nexus: ItlNexus, data: bytes, at: int) -> dict[int, bytes]:
    pages, has_subpages = {}, any(page.subpage for page in mode.pages.values())
    while at != len(data):
        is_subpage = has_subpages and data[at] & _SUBPAGE_FORMAT
        length_at, start = (at + 2, at + 4) if is_subpage else (at + 1, at + 2)
        end = start + int.from_bytes(data[length_at:start])
        if end > len(data):
            raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why="the list ends inside a page")
        # PS may come back set.
        key = page_key(data[at] & 0x3F, data[at + 1]) if is_subpage else data[at] & 0x7F
        if key not in mode.pages or bool(is_subpage) != bool(mode.pages[key].subpage):
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST,
                byte=at,
                bit=5,
                why=f"there is no mode page {page_name(key)}",
            )
        page, size = mode.pages[key], len(mode.current[key])
        if not (page.shortest or size) <= end - start <= size:
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST,
                byte=length_at,
                why=f"page {page_name(key)} must have {size} bytes",
            )
        pages[key] = data[start:end].ljust(size, b"\0")
        _check_fixed_bits(mode, nexus, key, pages[key], start)
        at = end
    return pages


def _check_fixed_bits(mode: ModeParameters, nexus: ItlNexus, key: int, body: bytes, start: int) -> None:
    known = (mode.body(key, control, nexus) for control in (CURRENT, DEFAULT, CHANGEABLE))
    for byte, (new, old, default, mask) in enumerate(zip(body, *known, strict=True), start):
        # A saved page may hold a bit that cannot be changed now. That can go back to its default.
        if fixed := (new ^ old) & (new ^ default) & ~mask:
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST,
                byte=byte,
                bit=fixed.bit_length() - 1,
                why=f"byte {byte} changes a bit of page {page_name(key)} that is fixed",
            )


# MODE SENSE passes no reservation. SPC-4 lets it through Write Exclusive, but its table 65, note b,
# allows the conflict in a unit that claims an earlier standard, as the vendors' models do.
MODE_6 = (
    Command(
        0x1A,
        "MODE SENSE(6)",
        Layout(6, ModeSense, allocation_length=uint(4)),
        _mode_sense,
        Access.WRITE,
        effect=ASKS,
    ),
    Command(
        0x15,
        "MODE SELECT(6)",
        Layout(6, ModeSelect, length=uint(4)),
        _mode_select,
        Access.WRITE,
        effect=_SELECTS,
    ),
)
MODE_10 = (
    Command(
        0x5A,
        "MODE SENSE(10)",
        Layout(10, ModeSense, allocation_length=uint(7, 2)),
        _mode_sense,
        Access.WRITE,
        effect=ASKS,
    ),
    Command(
        0x55,
        "MODE SELECT(10)",
        Layout(10, ModeSelect, length=uint(7, 2)),
        _mode_select,
        Access.WRITE,
        effect=_SELECTS,
    ),
)

"""READ ATTRIBUTE and WRITE ATTRIBUTE: the memory chip in a cartridge."""

import asyncio
import struct
from collections.abc import Mapping

from scsi_target.commands.log import counter
from scsi_target.gate.command import Request, command
from scsi_target.media.tape.metadata import HostAttributes, Metadata, Partition
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, ascii_field, bits, prefixed, uint
from scsi_target.scsi.sense import CheckCondition, Sense

from . import effects
from .drive import TapeDrive

Attributes = Mapping[int, tuple[int, bytes]]

_BINARY, _ASCII, _TEXT = range(3)
_VALUES, _LIST, _VOLUMES, _PARTITIONS = range(4)
_HEADER = struct.Struct(">HBH")
_HOST_VENDOR = range(0x1400, 0x1800)  # These may have any length.
_CHANGE_REFERENCE = 0x0009
_WORM = 0x80


class AttributePlace(Fields):
    element = uint(2, 2)
    volume = uint(5)
    partition = uint(7)


def _check_place(drive: TapeDrive, request: Request[AttributePlace]) -> None:
    request.require_zero(AttributePlace.element, AttributePlace.volume)
    if drive.model.max_partitions == 1:
        request.require_zero(AttributePlace.partition)


def _partition(drive: TapeDrive, request: Request[AttributePlace]) -> Metadata | Partition:
    partitions = drive.loaded.metadata.partitions
    if request.cdb.partition >= len(partitions):
        raise request.invalid(
            AttributePlace.partition, f"the tape has {len(partitions)} partition(s), counted from 0"
        )
    return partitions[request.cdb.partition]


def _size(attributes: Attributes) -> int:
    return sum(_HEADER.size + len(value) for _, value in attributes.values())


def space_left(drive: TapeDrive) -> int:
    """All partitions share the chip."""
    partitions = drive.cartridge.metadata.partitions if drive.cartridge else []
    return drive.model.memory_size - sum(_size(each.attributes) for each in partitions)


def _usage_history(drive: TapeDrive, size: int) -> bytes:
    """MiB written, retries, MiB read and retries: of this load, the one before, and all. Nothing is retried.

    Then come the counts of loads, of changes of partition and of initializations.
    """
    loads = (*drive.recent_loads[:2], drive.all_loads)
    amounts = [number for load in loads for number in (load.written >> 20, 0, load.read >> 20, 0)]
    return b"".join(counter(number, size) for number in (*amounts, drive.loaded.metadata.loads, 0, 0))


def _fixed_attributes(drive: TapeDrive, partition: int) -> Attributes:
    """As on pages 4-166 and 4-175 of the SDLT 600's guide, and 12-5 and 12-10 of the SDX-800V's manual."""
    cartridge, loads, life = drive.loaded, drive.recent_loads, drive.all_loads
    previous = loads[0 if drive.held else 1]
    numbers = {  # Each with its size.
        0x0000: (drive.remaining_in(partition) >> 20, 8),
        0x0001: (cartridge.partition_sizes[partition] >> 20, 8),
        0x0002: (sum(1 << 64 - flag for flag in range(1, 65) if flag in previous.alerts), 8),
        0x0003: (cartridge.metadata.loads, 8),
        0x0004: (space_left(drive), 8),
        0x0006: (cartridge.format.density, 1),
        0x0007: (cartridge.metadata.formats, 2),
        0x0220: (life.written >> 20, 8),
        0x0221: (life.read >> 20, 8),
        0x0222: (loads[0].written >> 20, 8),
        0x0223: (loads[0].read >> 20, 8),
        0x0402: (cartridge.type.metres, 4),
        0x0403: (cartridge.format.width, 4),
        0x0405: (cartridge.format.density, 1),
        0x0407: (drive.model.memory_size, 8),
        0x0408: (_WORM if cartridge.type.worm else 0, 1),  # 0 is a data cartridge.
        0x0409: (0, 2),  # Reserved for that type.
    }
    if drive.model.max_partitions > 1:
        numbers[_CHANGE_REFERENCE] = cartridge.metadata.change_reference, 4
    texts = {
        0x0005: ascii_field(drive.model.organization, 8),
        **{code: ascii_field(load.drive, 40) for code, load in enumerate(loads, 0x020A)},
        0x0400: ascii_field(cartridge.format.organization, 8),
        0x0401: ascii_field(cartridge.barcode, 32),
        0x0404: ascii_field(drive.model.organization, 8),
        0x0406: drive.model.date_of_manufacture,
    }
    return {
        **{code: (_BINARY, counter(*number)) for code, number in numbers.items()},
        **{code: (_ASCII, text) for code, text in texts.items()},
        0x0340: (_BINARY, _usage_history(drive, 6)),
        0x0341: (_BINARY, _usage_history(drive, 4)),
    }


class ReadAttribute(AttributePlace):
    action = bits(1, 4, 0)
    first = uint(8, 2)
    allocation_length = uint(10, 4)


@command(
    0x8C,
    "READ ATTRIBUTE",
    Layout(16, ReadAttribute),
    access=Access.WRITE,
    effect=effects.READS_ALL,
    validate=_check_place,
)
def read_attribute(drive: TapeDrive, request: Request[ReadAttribute]) -> bytes:
    if drive.not_ready and (not drive.held or drive.loaded.type.cleans):
        raise CheckCondition(drive.not_ready)
    cdb, cartridge, stored = request.cdb, drive.loaded, _partition(drive, request).attributes
    fixed = _fixed_attributes(drive, cdb.partition)
    attributes = dict(sorted({**fixed, **stored}.items()))
    if cdb.action in (_VOLUMES, _PARTITIONS):
        return prefixed(bytes([0, len(cartridge.metadata.partitions) if cdb.action == _PARTITIONS else 1]), 2)
    if cdb.action == _LIST:
        return prefixed(b"".join(code.to_bytes(2) for code in attributes), 4)
    if cdb.action != _VALUES:
        raise request.invalid(ReadAttribute.action, "it must be 0, for the values")
    if cdb.first not in attributes:
        raise request.invalid(ReadAttribute.first, "the cartridge has no such attribute")
    if _CHANGE_REFERENCE in fixed and cdb.first <= _CHANGE_REFERENCE:
        cartridge.reference_seen = True
    encoded = (
        _HEADER.pack(code, (code in fixed) << 7 | kind, len(value)) + value
        for code, (kind, value) in attributes.items()
        if code >= cdb.first
    )
    return prefixed(b"".join(encoded), 4)


class WriteAttribute(AttributePlace):
    length = uint(10, 4)


@command(
    0x8D,
    "WRITE ATTRIBUTE",
    Layout(16, WriteAttribute),
    access=Access.WRITE,
    effect=effects.WRITES_ATTRIBUTES,
    needs_medium=True,
    validate=_check_place,
)
async def write_attribute(drive: TapeDrive, request: Request[WriteAttribute]) -> None:
    cartridge, partition = drive.loaded, _partition(drive, request)
    if cartridge.read_only:
        raise CheckCondition(Sense.WRITE_PROTECTED)
    if request.cdb.length > 2 * drive.model.memory_size:
        raise CheckCondition(Sense.AUXILIARY_MEMORY_OUT_OF_SPACE)
    await drive.sync()  # The metadata of one tape must not be stored beside another.
    before, fixed = partition.attributes, _fixed_attributes(drive, request.cdb.partition)
    after = _changed(
        dict(before), bytes(request.take(request.cdb.length)), fixed, drive.model.host_attributes
    )
    if _size(after) - _size(before) > space_left(drive):
        raise CheckCondition(Sense.AUXILIARY_MEMORY_OUT_OF_SPACE)
    partition.attributes = after
    try:
        await asyncio.to_thread(cartridge.save)
    except OSError:
        partition.attributes = before
        raise


def _changed(
    attributes: HostAttributes, data: bytes, fixed: Attributes, lengths: Mapping[int, int | None]
) -> HostAttributes:
    at = 4 if data else 0  # The list's own length field is ignored.
    while at != len(data):
        if at + _HEADER.size > len(data):
            raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why="the list ends inside an attribute")
        code, flags, length = _HEADER.unpack_from(data, at)
        kind, value = flags & 3, data[at + _HEADER.size : at + _HEADER.size + length]
        if len(value) < length:
            raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why="the list ends inside an attribute")
        writable = code in _HOST_VENDOR or (
            code in lengths and (not length or lengths[code] in (None, length))
        )
        if writable and not length:
            attributes.pop(code, None)
        elif writable and kind <= _TEXT:
            attributes[code] = kind, value
        elif fixed.get(code) != (kind, value):  # A read-only one may be sent back unchanged.
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST, byte=at, why=f"attribute {code:04X}h cannot be written"
            )
        at += _HEADER.size + length
    return attributes

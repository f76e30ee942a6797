"""WRITE SAME, UNMAP and GET LBA STATUS. A deallocated block is a hole in the image."""

import asyncio
import struct

from scsi_target.gate.command import Request, command, zero_fields
from scsi_target.gate.effects import Aspect, Effect
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, Fields, Layout, QuickLayout, bits, flag, prefixed, uint, unplaced
from scsi_target.scsi.sense import CheckCondition, Sense

from .blocks import Blocks, in_sizes, writes_blocks
from .drive import Disk
from .pages import MAX_UNMAP_DESCRIPTORS

_STEP = 2**20  # Bytes that WRITE SAME writes before it lets other units have a turn.
_EXTENT = struct.Struct(">QIB3x")  # An address, a count and, in GET LBA STATUS, whether they are deallocated.
_MAX_EXTENTS = 256
_AT_CAPACITY = 0b011  # A completion condition (SBC-4, table 51).


class WriteSame(Blocks):
    protect = bits(1, 7, 5)
    anchor = flag(1, 4)
    unmap = flag(1, 3)
    address_in_data = bits(1, 2, 1)  # PBDATA and LBDATA, which are obsolete.
    no_data = unplaced()


class WriteSame16(WriteSame):
    no_data = flag(1, 0)  # NDOB. In the 10-byte form that bit is obsolete (SBC-4, table 146).


async def _write_same(disk: Disk, request: Request[WriteSame]) -> None:
    cdb, size = request.cdb, disk.block_size
    request.require_zero(WriteSame.protect, WriteSame.anchor, WriteSame.address_in_data)
    if not cdb.length:
        raise request.invalid(WriteSame.length, "it must be at least 1")
    disk.check_writable()
    disk.check_range(cdb.lba, cdb.length)
    if len(request.data) != (0 if cdb.no_data else size):
        wanted = "no data with `no_data`" if cdb.no_data else f"one block of {size} bytes"
        raise request.invalid(WriteSame.length, f"it takes {wanted}, and {len(request.data)} bytes came")
    block, end = bytes(request.take(len(request.data))) or bytes(size), cdb.lba + cdb.length
    if cdb.unmap and not any(block):  # Other data must be written, since a hole reads as zeros.
        await disk.deallocate([range(cdb.lba, end)])
    else:
        for lba in range(cdb.lba, end, _STEP // size):
            if request.aborted:
                return
            disk.write(request, lba, block * min(_STEP // size, end - lba))
            await asyncio.sleep(0)
    if pending := disk.sync_if_due():
        await pending


class Unmap(Fields):
    anchor = flag(1, 0)
    length = uint(7, 2)


def _extents(data: Buffer) -> list[tuple[int, int]]:
    """The address and the count of each whole descriptor in a parameter list."""
    listed = data[8 : 8 + int.from_bytes(data[2:4])]
    whole = listed[: len(listed) // _EXTENT.size * _EXTENT.size]
    return [(lba, count) for lba, count, _ in _EXTENT.iter_unpack(whole)]


def _effect_of_unmap(disk: Disk, request: Request[Unmap]) -> Effect:
    blocks = [range(lba, lba + count) for lba, count in _extents(request.data[: request.cdb.length])]
    return Effect(changes=Aspect.DATA, blocks=blocks, transfers=True)


@command(
    0x42,
    "UNMAP",
    Layout(10, Unmap),
    access=Access.WRITE,
    effect=_effect_of_unmap,
    needs_medium=True,
    validate=zero_fields(Unmap.anchor),
)
async def unmap(disk: Disk, request: Request[Unmap]) -> None:
    disk.check_writable()
    data = request.take(request.cdb.length)
    if 0 < len(data) < 8:
        raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why="the list needs a header of 8 bytes")
    extents = _extents(data)
    if len(extents) > MAX_UNMAP_DESCRIPTORS:
        raise CheckCondition(
            Sense.INVALID_FIELD_IN_PARAMETER_LIST,
            byte=2,
            why=f"it may list {MAX_UNMAP_DESCRIPTORS} ranges at most",
        )
    if beyond := [lba for lba, count in extents if lba + count > disk.blocks]:
        raise disk.out_of_range(min(beyond))
    await disk.deallocate([range(lba, lba + count) for lba, count in extents])
    if pending := disk.sync_if_due():
        await pending


class GetLbaStatus(Fields):
    lba = uint(2, 8)
    allocation_length = uint(10, 4)


@command(
    0x9E,
    "GET LBA STATUS",
    QuickLayout(16, GetLbaStatus),
    access=Access.READ,
    effect=Effect(reads=Aspect.DATA, transfers=True),
    needs_medium=True,
    service_action=0x12,
)
def get_lba_status(disk: Disk, request: Request[GetLbaStatus]) -> bytes:
    lba, extents = request.cdb.lba, list[bytes]()
    disk.check_range(lba, 1)
    wanted = min(_MAX_EXTENTS, max(1, (request.cdb.allocation_length - 8) // _EXTENT.size))
    while lba < disk.blocks and len(extents) < wanted:
        mapped, end = disk.image.extent(lba * disk.block_size)
        whole = end // disk.block_size - lba  # A block that is only partly a hole counts as mapped.
        count = min(max(whole, 1), disk.blocks - lba, 0xFFFF_FFFF)
        extents.append(_EXTENT.pack(lba, count, not mapped and whole > 0))
        lba += count
    completion = _AT_CAPACITY if lba == disk.blocks else 0
    return prefixed((completion << 1).to_bytes(4) + b"".join(extents), 4)


COMMANDS = (
    *in_sizes("WRITE SAME", {10: 0x41}, WriteSame, _write_same, Access.WRITE, writes_blocks),
    *in_sizes("WRITE SAME", {16: 0x93}, WriteSame16, _write_same, Access.WRITE, writes_blocks),
    unmap,
    get_lba_status,
)

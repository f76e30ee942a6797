"""READ, VERIFY, SEEK, READ CD-ROM CAPACITY and READ HEADER: the commands that count in logical blocks."""

import struct
from functools import partial

from scsi_target.gate.command import Command, Handler, Reply, Request, command, zero_fields
from scsi_target.gate.effects import ASKS
from scsi_target.media.disc.contents import Mode
from scsi_target.media.disc.sector import RAW_SIZE, USER_SIZE
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, Field, Fields, Layout, QuickLayout, flag, uint, unplaced
from scsi_target.scsi.sense import CheckCondition, Sense

from .drive import AUDIO_DENSITY, CdromDrive
from .effects import MOVES_HEAD, READS_DISC
from .sectors import BOUNDS, SectorType, read_sectors, typed_sector, wrong_mode
from .toc import address

_MAX_READ_AHEAD = 512  # Sectors.
_CORRECTED = (SectorType.MODE1, SectorType.FORM1)


class Blocks(Fields):
    """READ, VERIFY or SEEK, in any size."""

    compare = unplaced()
    lba = unplaced()
    length = unplaced()


def _block(drive: CdromDrive, first: int, lba: int) -> Buffer:
    """One sector as the block length shows it. `first` is where the command began."""
    disc, length = drive.disc, drive.block_length
    if length <= USER_SIZE and (cooked := disc.cooked(lba, 1)):
        return cooked
    kind, raw = typed_sector(disc, lba)
    if kind is SectorType.AUDIO:
        if (drive.density, length) == (AUDIO_DENSITY, RAW_SIZE):
            return raw
        if lba != first:
            raise CheckCondition(
                Sense.END_OF_USER_AREA_ENCOUNTERED, information=lba * drive.blocks_per_sector
            )
    elif length >= 2336:
        if not (kind in _CORRECTED and drive.corrects_errors):
            return raw[-length:]
    elif kind in _CORRECTED and (length != 2056 or kind is SectorType.FORM1):
        start, end = BOUNDS[kind][3:5]
        if length == 2052:  # With the header.
            return raw[12:16] + raw[start:end]
        if length == 2056:  # With the subheader.
            return raw[16:24] + raw[start:end]
        return raw[start:end]
    raise wrong_mode(drive, lba)


def _read_ahead(drive: CdromDrive, lba: int, count: int) -> None:
    try:
        drive.disc.cooked(lba, count)
    except OSError:
        return  # The READ that wants these sectors will say so.


def _read(drive: CdromDrive, request: Request[Blocks]) -> Reply:
    cdb, length, disc = request.cdb, drive.block_length, drive.disc
    blocks = cdb.length
    if not blocks and request.command.layout.size == 6:
        blocks = 256
    lba, skipped = divmod(cdb.lba, drive.blocks_per_sector)
    count = -(-(skipped + blocks) // drive.blocks_per_sector) if blocks else 0
    start, stop = skipped * length, (skipped + blocks) * length
    if length <= USER_SIZE and 0 < stop <= drive.quick_read and not request.injected:
        try:
            data = disc.cooked(lba, count)  # In one piece where the image allows it.
        except OSError:
            data = None
        if data:
            drive.player.stop_at(lba + count - 1)
            if count <= _MAX_READ_AHEAD:
                request.after_reply = partial(_read_ahead, drive, lba + count, count)
            return data[start:stop]
    return read_sectors(
        drive, request, lba, count, partial(_block, drive, lba), slice(start, stop), max(length, USER_SIZE)
    )


def _verify(drive: CdromDrive, request: Request[Blocks]) -> Reply:
    cdb, per_sector = request.cdb, drive.blocks_per_sector
    lba = cdb.lba // per_sector
    count = (cdb.lba + cdb.length - 1) // per_sector + 1 - lba if cdb.length else 0

    def check(number: int) -> bytes:
        _block(drive, lba, number)  # It raises what a READ would.
        return b""

    return read_sectors(drive, request, lba, count, check, size=0)


def _seek(drive: CdromDrive, request: Request[Blocks]) -> None:
    lba = request.cdb.lba // drive.blocks_per_sector
    drive.check_range(lba, 1)
    drive.player.stop_at(lba)
    if drive.mechanism:
        drive.mechanism.seek(lba)


def _reading(
    opcode: int, name: str, layout: Layout[Blocks], handler: Handler[CdromDrive, Blocks]
) -> Command[CdromDrive, Blocks]:
    check = zero_fields(Blocks.compare) if layout.has(Blocks.compare) else None
    return Command(
        opcode, name, layout, handler, Access.READ, needs_medium=True, validate=check, effect=READS_DISC
    )


_LBA_21 = Field(start=11, width=21)

COMMANDS = (
    _reading(0x08, "READ(6)", QuickLayout(6, Blocks, lba=_LBA_21, length=uint(4)), _read),
    _reading(0x28, "READ(10)", QuickLayout(10, Blocks, lba=uint(2, 4), length=uint(7, 2)), _read),
    _reading(0xA8, "READ(12)", QuickLayout(12, Blocks, lba=uint(2, 4), length=uint(6, 4)), _read),
    _reading(
        0x2F, "VERIFY(10)", Layout(10, Blocks, compare=flag(1, 1), lba=uint(2, 4), length=uint(7, 2)), _verify
    ),
    _reading(
        0xAF, "VERIFY(12)", Layout(12, Blocks, compare=flag(1, 1), lba=uint(2, 4), length=uint(6, 4)), _verify
    ),
    _reading(0x0B, "SEEK(6)", Layout(6, Blocks, lba=_LBA_21), _seek),
    _reading(0x2B, "SEEK(10)", Layout(10, Blocks, lba=uint(2, 4)), _seek),
)


@command(0x01, "REZERO UNIT", Layout(6, Fields), access=Access.READ, effect=MOVES_HEAD, needs_medium=True)
def rezero_unit(drive: CdromDrive, request: Request[Fields]) -> None:
    drive.player.stop_at(0)
    if drive.mechanism:
        drive.mechanism.seek(0)


class ReadCapacity(Fields):
    lba = uint(2, 4)
    partial = flag(8, 0)


@command(
    0x25,
    "READ CD-ROM CAPACITY",
    Layout(10, ReadCapacity),
    access=Access.STATUS,
    effect=ASKS,
    needs_medium=True,
)
def read_capacity(drive: CdromDrive, request: Request[ReadCapacity]) -> bytes:
    end, per_sector = drive.disc.lead_out, drive.blocks_per_sector
    if request.cdb.partial:  # Up to the next delay, which is the end of the track.
        drive.check_range(request.cdb.lba // per_sector, 1)
        end = drive.disc.track_at(request.cdb.lba // per_sector).end
    else:
        request.require_zero(ReadCapacity.lba)
    return struct.pack(">II", min(end * per_sector - 1, 0xFFFF_FFFF), drive.block_length)


class ReadHeader(Fields):
    msf = flag(1, 1)
    lba = uint(2, 4)
    allocation_length = uint(7, 2)


@command(
    0x44,
    "READ HEADER",
    Layout(10, ReadHeader),
    access=Access.READ,
    effect=ASKS,
    needs_medium=True,
)
def read_header(drive: CdromDrive, request: Request[ReadHeader]) -> bytes:
    lba = request.cdb.lba // drive.blocks_per_sector
    drive.check_range(lba, 1)
    mode = drive.disc.track_at(lba).mode
    if mode is Mode.AUDIO:
        raise wrong_mode(drive, lba)
    return bytes([mode.value, 0, 0, 0]) + address(drive, lba, msf=bool(request.cdb.msf))

"""What every read command shares: the parts of a sector, and the loop over a run of them."""

import asyncio
from collections.abc import Callable
from enum import IntEnum

from scsi_target.gate.command import MAX_TRANSFER, Reply, Request
from scsi_target.media.disc.contents import Disc, Mode
from scsi_target.media.disc.sector import LEAD_IN, from_msf
from scsi_target.scsi.layout import Buffer, Field, Fields, uint
from scsi_target.scsi.sense import CheckCondition, Sense

from .drive import CdromDrive

# Making a raw sector's error codes takes about 0.3 ms, so long reads give way to other hosts.
_SECTORS_AT_ONCE = 16
_LARGEST_PICK = 2352 + 296 + 96  # With C2 pointers and subcode.


class SectorType(IntEnum):
    """By READ CD's codes for them."""

    AUDIO = 1
    MODE1 = 2
    MODE2 = 3
    FORM1 = 4
    FORM2 = 5


# Where the sync, header, subheader, user data and error codes start, and where the last ends.
BOUNDS = {
    SectorType.AUDIO: (0, 0, 0, 0, 2352, 2352),
    SectorType.MODE1: (0, 12, 16, 16, 2064, 2352),
    SectorType.MODE2: (0, 12, 16, 16, 2352, 2352),
    SectorType.FORM1: (0, 12, 16, 24, 2072, 2352),
    SectorType.FORM2: (0, 12, 16, 24, 2352, 2352),
}


def typed_sector(disc: Disc, lba: int) -> tuple[SectorType, bytes]:
    raw, mode = disc.raw(lba), disc.track_at(lba).mode
    if mode is Mode.AUDIO:
        return SectorType.AUDIO, raw
    if mode is Mode.MODE1:
        return SectorType.MODE1, raw
    if raw[16:20] != raw[20:24]:  # An XA sector has its subheader twice.
        return SectorType.MODE2, raw
    form = SectorType.FORM2 if raw[18] & 0x20 else SectorType.FORM1
    return form, raw


def wrong_mode(drive: CdromDrive, lba: int) -> CheckCondition:
    return CheckCondition(Sense.ILLEGAL_MODE_FOR_THIS_TRACK, information=lba * drive.blocks_per_sector)


class MsfRange(Fields):
    start = uint(3, 3)
    end = uint(6, 3)


def msf_address(request: Request[Fields], field: Field) -> int:
    minutes, seconds, frames = request.cdb[field].to_bytes(3)
    if seconds >= 60 or frames >= 75:
        raise request.invalid(field, "a minute has 60 seconds, and a second 75 frames")
    return from_msf(minutes, seconds, frames) - LEAD_IN


def msf_range(request: Request[MsfRange]) -> tuple[int, int]:
    """The first sector and the count, from the fields `start` and `end`. The end is left out."""
    start, end = msf_address(request, MsfRange.start), msf_address(request, MsfRange.end)
    if end < start:
        raise request.invalid(MsfRange.end, "it must not be before the start")
    return start, end - start


def read_sectors(
    drive: CdromDrive,
    request: Request[Fields],
    lba: int,
    count: int,
    pick: Callable[[int], Buffer],
    window: slice = slice(None),
    size: int = _LARGEST_PICK,
) -> Reply:
    """Join what `pick` makes of each sector, at most `size` bytes, and send the `window` of that."""
    drive.check_range(lba, count)
    if count * size > MAX_TRANSFER:
        raise CheckCondition(
            Sense.INVALID_FIELD_IN_CDB, why=f"one command moves {MAX_TRANSFER} bytes at most"
        )
    if drive.mechanism and count:
        drive.mechanism.read(lba, count, drive.speed)
    data, bad = bytearray(), request.meets("medium_error", range(lba, lba + count))

    def gather(first: int) -> Buffer:
        for number in range(first, min(first + _SECTORS_AT_ONCE, lba + count)):
            drive.player.stop_at(number)
            try:
                if number == bad:
                    raise OSError
                data.extend(pick(number))
            except CheckCondition as condition:
                condition.data = data[window]
                raise
            except OSError as error:
                if number != bad:
                    drive.unit.warn(f"cannot read sector {number}: {error}")
                block = number * drive.blocks_per_sector
                raise CheckCondition(
                    Sense.UNRECOVERED_READ_ERROR, information=block, data=data[window]
                ) from None
        return data

    async def in_pieces() -> Buffer:
        for first in range(lba, lba + count, _SECTORS_AT_ONCE):
            if not request.aborted:
                gather(first)
                await asyncio.sleep(0)
        return data[window]

    return gather(lba)[window] if count <= _SECTORS_AT_ONCE else in_pieces()

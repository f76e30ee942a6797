"""READ and VERIFY."""

import asyncio
from functools import partial

from scsi_target.gate.command import Request, command
from scsi_target.media.tape.image import BadBlock
from scsi_target.media.tape.index import LENGTH_MASK, contains
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, Layout, flag
from scsi_target.scsi.sense import CheckCondition, Sense

from . import effects
from .drive import TapeDrive
from .transfer import BlockTransfer, fixed_size

_VERIFY_STEP = 2**20


def _next_record(
    drive: TapeDrive, request: Request[BlockTransfer], undone: int, before: bytes | bytearray = b""
) -> Buffer:
    """Pass the next record and return it. Anything else ends the command, with the data read `before`."""
    index = drive.tape.index
    while True:
        number = drive.position
        if number >= len(index.entries):
            raise CheckCondition(Sense.END_OF_DATA_DETECTED, information=undone, data=before)
        drive.position = number + 1
        if index.entries[number] & LENGTH_MASK or contains(index.damaged, number):
            break
        if contains(index.filemarks, number):
            raise CheckCondition(Sense.FILEMARK_DETECTED, information=undone, data=before)
        if drive.reports_setmarks:
            raise CheckCondition(Sense.SETMARK_DETECTED, information=undone, data=before)
    try:
        if request.injected and request.meets("medium_error", range(number, number + 1)) is not None:
            raise BadBlock
        record = drive.tape.read(number)
        sent = drive.as_read(request, number, record)
    except CheckCondition as refusal:
        drive.position, refusal.information, refusal.data = number, undone, before
        raise
    except (BadBlock, OSError) as error:
        if isinstance(error, OSError):
            drive.unit.warn(f"cannot read {drive.tape.path}: {error.strerror}")
        raise drive.medium_error(Sense.UNRECOVERED_READ_ERROR, undone, before) from None
    drive.health.read += len(record)
    drive.health.blocks_read += 1
    return sent


def _read_variable(drive: TapeDrive, request: Request[BlockTransfer], quiet: bool) -> Buffer:
    wanted = request.cdb.length
    record = _next_record(drive, request, wanted)
    if len(record) == wanted:
        return record
    # SILI hides a short record, and a long one too unless a fixed length is set.
    if quiet and (len(record) < wanted or not drive.settings.block_length):
        return record[:wanted]
    raise CheckCondition(Sense.NO_SENSE, information=wanted - len(record), ili=True, data=record[:wanted])


def _read_fixed(drive: TapeDrive, request: Request[BlockTransfer], count: int, later: int = 0) -> Buffer:
    """`later` more blocks belong to the command, and count towards its residue."""
    data, length = bytearray(), drive.settings.block_length
    for undone in range(count + later, later, -1):
        record = _next_record(drive, request, undone, data)
        if len(record) != length:
            # Hosts count only whole blocks as read, so the odd one is passed but not sent.
            raise CheckCondition(Sense.NO_SENSE, information=undone, ili=True, data=data)
        data += record
    return data


def _read_ahead(drive: TapeDrive) -> None:
    if drive.position < len(drive.tape.index.entries):
        try:
            drive.tape.read(drive.position)
        except (BadBlock, OSError):
            return  # The READ that wants this record will say so.


class Read(BlockTransfer):
    sili = flag(1, 1)


def _check_read(drive: TapeDrive, request: Request[Read]) -> None:
    if request.cdb.fixed:
        request.require_zero(Read.sili)
        fixed_size(drive, request)


@command(
    0x08,
    "READ",
    Layout(6, Read),
    access=Access.READ,
    effect=effects.READS_BLOCKS,
    needs_medium=True,
    validate=_check_read,
)
def read(drive: TapeDrive, request: Request[Read]) -> Buffer | None:
    cdb = request.cdb
    if not cdb.length:
        return None
    request.after_reply = partial(_read_ahead, drive)
    return (
        _read_fixed(drive, request, cdb.length)
        if cdb.fixed
        else _read_variable(drive, request, bool(cdb.sili))
    )


class Verify(BlockTransfer):
    immediate = flag(1, 2)
    compare = flag(1, 1)


def _check_verify(drive: TapeDrive, request: Request[Verify]) -> None:
    request.require_zero(Verify.compare)
    if request.cdb.fixed and not drive.settings.block_length:
        raise request.invalid(Verify.fixed, "no block length is set; MODE SELECT sets one")


@command(
    0x13,
    "VERIFY",
    Layout(6, Verify),
    access=Access.READ,
    effect=effects.READS_BLOCKS,
    needs_medium=True,
    validate=_check_verify,
)
async def verify(drive: TapeDrive, request: Request[Verify]) -> None:
    """A READ that sends nothing."""
    remaining = request.cdb.length
    try:
        if remaining and not request.cdb.fixed:
            _read_variable(drive, request, quiet=False)
        while remaining and request.cdb.fixed and not request.aborted:
            count = min(remaining, max(1, _VERIFY_STEP // max(drive.settings.block_length, 1024)))
            remaining -= count
            _read_fixed(drive, request, count, remaining)
            await asyncio.sleep(0)
    except CheckCondition as condition:
        condition.data = b""
        raise

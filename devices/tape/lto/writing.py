"""WRITE as an LTO drive takes it, and ALLOW OVERWRITE."""

import asyncio

from scsi_target.gate.command import Reply, Request, command
from scsi_target.gate.effects import Aspect, Effect, Place
from scsi_target.media.tape.key_runs import KeyLabel, goes_on
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, uint
from scsi_target.scsi.sense import CheckCondition, Sense

from .. import writing
from ..transfer import BlockTransfer
from . import protection
from .drive import LtoDrive

_NOTHING, _PRESENT_POSITION, _FORMATTING = range(3)  # What ALLOW OVERWRITE allows.


def _check_write(drive: LtoDrive, request: Request[BlockTransfer]) -> None:
    if not (request.nexus.mode_pages and protection.checksums_of(request.nexus).on_writing):
        writing.check_write(drive, request)
        return
    writing.check_write(drive, request, appended=protection.SIZE)
    if request.cdb.fixed and drive.settings.block_length <= protection.SIZE:
        raise request.invalid(BlockTransfer.fixed, "the block length leaves no room beside the checksum")


@command(
    0x0A,
    "WRITE",
    Layout(6, BlockTransfer),
    access=Access.WRITE,
    effect=writing.effect_of_write,
    needs_medium=True,
    validate=_check_write,
)
def write(drive: LtoDrive, request: Request[BlockTransfer]) -> Reply:
    cdb, nexus = request.cdb, request.nexus
    if drive.write_refusal:
        writing.check_writable(drive)
    if not cdb.length:
        return None
    length, count = (drive.settings.block_length, cdb.length) if cdb.fixed else (cdb.length, 1)
    data = request.take(length * count)
    label = drive.keys.label_for_writing(nexus) if drive.keys.ever_set else None
    if drive.permit or drive.position < len(drive.tape.index.entries):
        drive.check_overwriting()
    if nexus.mode_pages and (checksum := protection.checksums_of(nexus).on_writing):
        data = protection.sound_blocks(data, length, checksum)
        length -= protection.SIZE
        if len(data) < length * count:
            return _write_up_to_damage(drive, request, bytes(data), length, label)
    if _is_labelled(drive, label):
        return writing.store_blocks(drive, request, data, length)
    return _label_and_store(drive, request, bytes(data), length, label)


def _is_labelled(drive: LtoDrive, label: KeyLabel | None) -> bool:
    return goes_on(drive.loaded.metadata.partition(drive.partition).key_runs, drive.position, label)


async def _label_and_store(
    drive: LtoDrive, request: Request[BlockTransfer], data: bytes, length: int, label: KeyLabel | None
) -> None:
    """The label is stored first, so that no crash leaves an encrypted block without it."""
    if not _is_labelled(drive, label):
        await writing.make_room(drive, request.cdb.length)
        try:
            await asyncio.to_thread(drive.loaded.label_from, drive.tape, drive.partition, label)
        except OSError as error:
            raise drive.write_error(error, request.cdb.length) from error
    if storing := writing.store_blocks(drive, request, data, length):
        await storing


async def _write_up_to_damage(
    drive: LtoDrive, request: Request[BlockTransfer], sound: bytes, length: int, label: KeyLabel | None
) -> None:
    if sound:
        try:
            await _label_and_store(drive, request, sound, length, label)
        except CheckCondition as condition:
            if condition.sense.key:  # A mere warning gives way.
                raise
    undone, why = request.cdb.length - len(sound) // length, "a block does not match its checksum"
    raise CheckCondition(Sense.LOGICAL_BLOCK_GUARD_CHECK_FAILED, information=undone, why=why)


class AllowOverwrite(Fields):
    allow = bits(2, 3, 0)
    partition = uint(3)
    block = uint(4, 8)


@command(
    0x82,
    "ALLOW OVERWRITE",
    Layout(16, AllowOverwrite),
    access=Access.WRITE,
    effect=Effect(reads=Aspect.POSITION, changes=Aspect.CONDITION),
    needs_medium=True,
)
def allow_overwrite(drive: LtoDrive, request: Request[AllowOverwrite]) -> None:
    cdb, here = request.cdb, Place(drive.partition, drive.position)
    drive.permit = None
    if cdb.allow > _FORMATTING:
        raise request.invalid(AllowOverwrite.allow, "it must be 0, 1 or 2")
    if not drive.append_only:
        raise CheckCondition(Sense.ILLEGAL_COMMAND_WHEN_NOT_IN_APPEND_ONLY_MODE)
    if cdb.allow == _FORMATTING:
        drive.permit = "format"
    elif cdb.allow == _PRESENT_POSITION:
        if (cdb.partition, cdb.block) != here:
            why = f"the tape is at block {here.block} of partition {here.partition}"
            raise CheckCondition(Sense.SEQUENTIAL_POSITIONING_ERROR, why=why)
        drive.permit = here

"""WRITE, WRITE FILEMARKS and ERASE."""

import asyncio
import errno
from bisect import bisect_left
from collections.abc import Callable
from functools import partial

from scsi_target.gate.command import Reply, Request, Waiting, command
from scsi_target.gate.effects import ASKS, Effect
from scsi_target.gate.volatile import Extent
from scsi_target.media.tape.format import MOST_FRAMING, stored_size
from scsi_target.media.tape.index import TapIndex
from scsi_target.reporting.events import LossRecord
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, Fields, Layout, flag
from scsi_target.scsi.sense import CheckCondition, Sense

from . import effects
from .drive import TapeDrive
from .health import Alert
from .transfer import MAX_OBJECTS, BlockTransfer, Transfer, fixed_size
from .write_buffer import WriteBuffer

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(drive: TapeDrive) -> None:
    if refusal := drive.write_refusal:
        drive.raise_alert(Alert.WRITE_PROTECT if refusal is Sense.WRITE_PROTECTED else Alert.READ_ONLY_FORMAT)
        raise CheckCondition(refusal)


def loss_from(index: TapIndex, here: int) -> LossRecord:
    """What ending a partition here would destroy."""
    objects, size = len(index.entries) - here, index.bytes_from(here)
    filemarks, setmarks = (len(each) - bisect_left(each, here) for each in (index.filemarks, index.setmarks))
    return {"blocks": objects - filemarks - setmarks, "filemarks": filemarks, "bytes": size}


def _cut(drive: TapeDrive) -> LossRecord:
    lost = loss_from(drive.tape.index, drive.position)
    drive.loaded.cut(drive.tape, drive.partition, drive.position)
    return lost


async def make_room(drive: TapeDrive, undone: int | None) -> None:
    """Writing ends the tape here. At the beginning it may also change the format."""
    if drive.rewound_by_restart and not drive.position:
        drive.unit.warn(
            f"a write at the beginning of {drive.loaded.barcode} replaces its {len(drive.tape)} blocks and "
            "marks. The target's restart rewound the tape, and no host has positioned it since"
        )
    drive.rewound_by_restart = False
    try:
        if drive.tape.needs_cut(drive.position):
            drive.watch.note_cut(await asyncio.to_thread(_cut, drive))
        if drive.loaded.reference_seen:
            drive.tape.verify()
            await asyncio.to_thread(drive.loaded.note_change)
        if new_format := drive.new_format():
            drive.tape.verify()
            drive.loaded.metadata.density = new_format.density
            drive.measure()
            await asyncio.to_thread(drive.loaded.save)
    except OSError as error:
        raise drive.write_error(error, undone) from error


def _store_failed(drive: TapeDrive, error: OSError, undone: int) -> CheckCondition:
    if error.errno not in _DISK_FULL:
        return drive.write_error(error, undone)
    drive.unit.warn(
        f"cannot write {drive.tape.path}: {error.strerror}; the host is told that the tape is full"
    )
    return CheckCondition(Sense.VOLUME_OVERFLOW, information=undone)


async def _slowly(
    drive: TapeDrive, request: Request[Transfer], store: Callable[[], None], *, sync: bool
) -> None:
    """A write that first needs a cut, or afterwards a sync. Even a warning waits for the sync."""
    if request.cdb.length:
        await make_room(drive, request.cdb.length)
    try:
        store()
    finally:
        if sync:
            await drive.sync()


def check_write(drive: TapeDrive, request: Request[BlockTransfer], appended: int = 0) -> None:
    """So many bytes are `appended` to each block, and are no part of it."""
    cdb = request.cdb
    if cdb.fixed:
        fixed_size(drive, request)
    elif cdb.length and not drive.model.min_block <= cdb.length - appended <= drive.model.max_block:
        raise request.invalid(
            BlockTransfer.length, f"a block has from {drive.model.min_block} to {drive.model.max_block} bytes"
        )


def effect_of_write(drive: TapeDrive, request: Request[BlockTransfer]) -> Effect:
    return effects.WRITES_BLOCKS if request.cdb.length else ASKS


@command(
    0x0A,
    "WRITE",
    Layout(6, BlockTransfer),
    access=Access.WRITE,
    effect=effect_of_write,
    needs_medium=True,
    validate=check_write,
)
def write(drive: TapeDrive, request: Request[BlockTransfer]) -> Reply:
    cdb = request.cdb
    if drive.write_refusal:
        check_writable(drive)
    if not cdb.length:
        return None
    length, count = (drive.settings.block_length, cdb.length) if cdb.fixed else (cdb.length, 1)
    return store_blocks(drive, request, request.take(length * count), length)


def store_blocks(
    drive: TapeDrive, request: Request[BlockTransfer], data: Buffer, length: int
) -> Waiting | None:
    """`data` may be fewer blocks than the command has."""
    tape, buffered, count = drive.tape, drive.settings.buffered_mode, len(data) // length
    assert drive.cartridge  # `loaded` would cost every write a call.
    if (
        not buffered
        or tape.needs_cut(drive.position)
        or drive.cartridge.reference_seen
        or (not drive.position and drive.new_format())
    ):
        store = partial(_store_what_fits, drive, request, bytes(data), length)
        return _slowly(drive, request, store, sync=not buffered)
    if request.injected or tape.index.end + 3 * (length + MOST_FRAMING) * count > drive.capacity.clear_until:
        _store_what_fits(drive, request, data, length)
    else:
        _append(drive, request, data, length)
    return None


def _append(drive: TapeDrive, request: Request[BlockTransfer], data: Buffer, length: int) -> None:
    try:
        drive.tape.append(data, length)
    except OSError as error:
        raise _store_failed(drive, error, request.cdb.length) from error
    count, health = len(data) // length, drive.health
    drive.position += count
    health.written += len(data)
    health.blocks_written += count


def _drain(drive: TapeDrive, buffer: WriteBuffer, first: int, undone: int, *, wholly: bool = False) -> None:
    """After a command has put objects in the buffer, from `first` on. Near the end it keeps none."""
    if wholly or undone or (drive.past_early_warning and drive.flushes_at_early_warning):
        buffer.flush(first, undone)
    else:
        buffer.make_room(first)


def _store_what_fits(drive: TapeDrive, request: Request[BlockTransfer], data: Buffer, length: int) -> None:
    """Up to the end of the tape, or to a block that a fault makes bad."""
    index, capacity, count = drive.tape.index, drive.capacity, len(data) // length
    start = index.end
    if len(data) <= capacity.nominal:
        capacity.approach(index.end, stored_size(length) * count)
    else:
        drive.unit.warn(f"a WRITE of {len(data):,} bytes is larger than all of {drive.barcode}")
    fitting = min(count, max(0, capacity.end - index.end) // stored_size(length))
    bad = request.meets("medium_error", range(drive.position, drive.position + fitting))
    buffer, first = drive.volatile_buffer if drive.settings.buffered_mode else None, drive.position
    stored = fitting if bad is None or buffer else bad - first
    undone = request.cdb.length - stored if stored < count else 0
    if stored:
        _append(drive, request, data if stored == count else data[: stored * length], length)
    if buffer:
        extent = Extent(request.nexus.initiator.name, first, stored, length)
        buffer.take(extent, fixed=bool(request.cdb.fixed), bad=bad)
        _drain(drive, buffer, first, undone)
    if undone:
        if stored < fitting:
            raise drive.medium_error(Sense.WRITE_ERROR, undone)
        raise CheckCondition(Sense.VOLUME_OVERFLOW, information=undone)
    if warning := capacity.warning_for(start, index.end):
        raise CheckCondition(warning, information=0)


class WriteFilemarks(Transfer):
    setmarks = flag(1, 1)
    immediate = flag(1, 0)


def _check_marks(drive: TapeDrive, request: Request[WriteFilemarks]) -> None:
    if not drive.model.writes_setmarks:
        request.require_zero(WriteFilemarks.setmarks)
    if drive.model.immediate_marks_need_buffer and not drive.settings.buffered_mode:
        request.require_zero(WriteFilemarks.immediate)
    if request.cdb.length > MAX_OBJECTS:
        raise request.invalid(WriteFilemarks.length, f"it may be {MAX_OBJECTS} at most")


@command(
    0x10,
    "WRITE FILEMARKS",
    Layout(6, WriteFilemarks),
    access=Access.WRITE,
    effect=lambda drive, request: effects.WRITES_MARKS if request.cdb.length else effects.WRITES_NO_MARKS,
    needs_medium=True,
    validate=_check_marks,
)
def write_filemarks(drive: TapeDrive, request: Request[WriteFilemarks]) -> Reply:
    if request.cdb.length:  # With 0 it only flushes, which hosts do to protected tapes too.
        check_writable(drive)
        drive.check_overwriting()
    return _slowly(drive, request, partial(_store_marks, drive, request), sync=not request.cdb.immediate)


def _store_marks(drive: TapeDrive, request: Request[WriteFilemarks]) -> None:
    count, start = request.cdb.length, drive.tape.index.end
    if 0 < 4 * count <= drive.capacity.nominal:
        drive.capacity.approach(drive.tape.index.end, 4 * count)
    stored = min(count, max(0, drive.capacity.end - drive.tape.index.end) // 4)
    if stored:
        try:
            drive.tape.append_marks(stored, setmarks=bool(request.cdb.setmarks))
        except OSError as error:
            raise _store_failed(drive, error, count) from error
        drive.position += stored
    if buffer := drive.volatile_buffer:
        first = drive.position - stored
        buffer.take(Extent(request.nexus.initiator.name, first, stored, 0))
        buffered = request.cdb.immediate and drive.settings.buffered_mode
        _drain(drive, buffer, first, count - stored, wholly=not buffered)
    if stored < count:
        raise CheckCondition(Sense.VOLUME_OVERFLOW, information=count - stored)
    if stored and (warning := drive.capacity.warning_for(start, drive.offset)):
        raise CheckCondition(warning, information=0)


class Erase(Fields):
    immediate = flag(1, 1)
    long = flag(1, 0)


@command(0x19, "ERASE", Layout(6, Erase), access=Access.WRITE, effect=effects.ERASES, needs_medium=True)
async def erase(drive: TapeDrive, request: Request[Erase]) -> None:
    """It leaves the end of data here."""
    check_writable(drive)
    drive.check_overwriting()
    if drive.model.erases_only_whole_tape:
        await drive.sync()
        if not request.cdb.long:
            return
        if drive.position:
            raise CheckCondition(Sense.NOT_ALLOWED_AWAY_FROM_BEGINNING)
    await make_room(drive, None)
    await drive.sync()

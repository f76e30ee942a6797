"""FORMAT MEDIUM and SET CAPACITY (4.4.3 and 4.4.5). Both erase the whole tape."""

import asyncio

from scsi_target.errors import MediaError
from scsi_target.gate.command import Request, command
from scsi_target.gate.effects import Aspect, Effect
from scsi_target.media.tape.metadata import Division
from scsi_target.reporting.events import LossRecord
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, flag, uint
from scsi_target.scsi.sense import CheckCondition, Sense

from ..writing import check_writable, loss_from
from . import pages, partition_page
from .drive import LtoDrive

_ONE_PARTITION, _AS_THE_PAGE_SAYS, _BOTH_IN_TURN = range(3)

_FORMATS = Effect(
    changes=Aspect.DATA | Aspect.POSITION | Aspect.CONDITION | Aspect.MEMORY | Aspect.LOGS, flushes=True
)


class FormatMedium(Fields):
    verify = flag(1, 1)
    immediate = flag(1, 0)
    format = bits(2, 3, 0)
    length = uint(3, 2)


def _check_format(drive: LtoDrive, request: Request[FormatMedium]) -> None:
    request.require_zero(FormatMedium.length)
    if request.cdb.format > _BOTH_IN_TURN:
        raise request.invalid(FormatMedium.format, "it must be 0, 1 or 2")


@command(
    0x04,
    "FORMAT MEDIUM",
    Layout(6, FormatMedium),
    access=Access.WRITE,
    effect=_FORMATS,
    needs_medium=True,
    validate=_check_format,
)
async def format_medium(drive: LtoDrive, request: Request[FormatMedium]) -> None:
    _check_place(drive)
    recording, steps = drive.format_for(drive.settings.format), tuple[int, ...]()
    if request.cdb.format != _ONE_PARTITION:
        page = drive.unit.mode.current[pages.PARTITIONS]
        steps = drive.steps_asked_for(page, recording, Sense.PARAMETER_VALUE_INVALID)
    proportion = drive.loaded.metadata.proportion
    await _format(drive, Division(density=recording.density, proportion=proportion, steps=steps))


class SetCapacity(Fields):
    immediate = flag(1, 0)
    proportion = uint(3, 2)


def _check_proportion(drive: LtoDrive, request: Request[SetCapacity]) -> None:
    if not request.cdb.proportion:
        raise request.invalid(SetCapacity.proportion, "it must be from 1 to 65535, which is the whole tape")


@command(
    0x0B,
    "SET CAPACITY",
    Layout(6, SetCapacity),
    access=Access.WRITE,
    effect=_FORMATS,
    needs_medium=True,
    validate=_check_proportion,
)
async def set_capacity(drive: LtoDrive, request: Request[SetCapacity]) -> None:
    _check_place(drive)
    division = Division(density=drive.loaded.format.density, proportion=request.cdb.proportion)
    await _format(drive, division)
    current = drive.unit.mode.current
    current[pages.PARTITIONS] = partition_page.invalidated(current[pages.PARTITIONS])


def _check_place(drive: LtoDrive) -> None:
    check_writable(drive)
    if drive.partition or drive.position:
        why = "the tape must be at the beginning of partition 0"
        raise CheckCondition(Sense.POSITION_PAST_BEGINNING_OF_MEDIUM, why=why)


async def _format(drive: LtoDrive, division: Division) -> None:
    drive.check_formatting()
    await drive.sync()
    cartridge, lost = drive.loaded, _contents(drive)
    warnings: list[str] = []  # Events are not for other threads to make.
    try:
        cartridge.require_free_names(division)
    except MediaError as error:
        raise _failure(drive, error) from error
    images = list(drive.images)  # Others look at the drive's list meanwhile.
    try:
        await asyncio.to_thread(cartridge.format_tape, images, division, warnings.append)
    except (MediaError, OSError) as error:
        drive.images = images
        await drive.close_images()
        drive.not_ready = Sense.MEDIA_LOAD_OR_EJECT_FAILED  # The next load finishes it, or forgets it.
        raise _failure(drive, error) from error
    finally:
        for warning in warnings:
            drive.unit.warn(warning)
    drive.images = images
    drive.measure()
    drive.move_to(0)
    drive.watch.note_formatting(lost)


def _contents(drive: LtoDrive) -> LossRecord:
    parts = [loss_from(image.index, 0) for image in drive.images]
    return {
        "blocks": sum(each["blocks"] for each in parts),
        "filemarks": sum(each["filemarks"] for each in parts),
        "bytes": sum(each["bytes"] for each in parts),
    }


def _failure(drive: LtoDrive, error: Exception) -> CheckCondition:
    drive.unit.warn(f"cannot format {drive.barcode}: {error}")
    return CheckCondition(Sense.FORMAT_COMMAND_FAILED, why=str(error))

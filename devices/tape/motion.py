"""REWIND, SPACE, LOCATE and READ POSITION, and the older forms of the last two."""

from bisect import bisect_left

from scsi_target.gate.command import Reply, Request, command
from scsi_target.media.tape.spacing import Obstacle, Stop, space_blocks, space_marks, space_sequential
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, flag, sint, uint, unplaced
from scsi_target.scsi.sense import CheckCondition, Sense

from . import effects
from .drive import TapeDrive

BLOCKS, FILEMARKS, SEQUENTIAL_FILEMARKS, END_OF_DATA, SETMARKS, SEQUENTIAL_SETMARKS = range(6)

_OBSTACLES = {
    Obstacle.FILEMARK: Sense.FILEMARK_DETECTED,
    Obstacle.SETMARK: Sense.SETMARK_DETECTED,
    Obstacle.BEGINNING: Sense.BEGINNING_OF_MEDIUM_DETECTED,
    Obstacle.END_OF_DATA: Sense.END_OF_DATA_DETECTED,
}
_EDGES = {"beginning": flag(0, 7), "early_warning": flag(0, 6), "programmable_warning": flag(0, 0)}
_SHORT_FORM = Layout(
    20,
    **_EDGES,
    unknown=flag(0, 2),
    partition=uint(1),
    first=uint(4, 4),
    last=uint(8, 4),
    objects=uint(13, 3),
    size=uint(16, 4),
)
_LONG_FORM = Layout(32, **_EDGES, partition=uint(4, 4), block=uint(8, 8), file=uint(16, 8), set=uint(24, 8))
_EXTENDED_FORM = Layout(
    32,
    **_EDGES,
    partition=uint(1),
    length=uint(2, 2),
    objects=uint(5, 3),
    first=uint(8, 8),
    last=uint(16, 8),
    size=uint(24, 8),
)
_BLOCK_TYPE = 0b001  # It changes nothing.
_LONG = 0b110  # TCLP and Long together.
FORMS, EXTENDED = (0, _BLOCK_TYPE, _LONG), 0b1000


class Rewind(Fields):
    immediate = flag(1, 0)


@command(0x01, "REWIND", Layout(6, Rewind), access=Access.READ, effect=effects.POSITIONS, needs_medium=True)
def rewind(drive: TapeDrive, request: Request[Rewind]) -> Reply:
    drive.move_to(0)
    return drive.flush()


class Space(Fields):
    code = bits(1, 3, 0)
    count = sint(2, 3)


def check_space(drive: TapeDrive, request: Request[Space]) -> None:
    if request.cdb.code not in drive.model.space_codes:
        raise request.invalid(Space.code, f"it must be one of {sorted(drive.model.space_codes)}")


@command(
    0x11,
    "SPACE",
    Layout(6, Space),
    access=Access.READ,
    effect=effects.POSITIONS,
    needs_medium=True,
    validate=check_space,
)
def space(drive: TapeDrive, request: Request[Space]) -> None:
    code, count, index, here = request.cdb.code, request.cdb.count, drive.tape.index, drive.position
    marks = index.filemarks if code < SETMARKS else index.setmarks
    if code == BLOCKS:
        stop = space_blocks(index, here, count, report_setmarks=drive.reports_setmarks)
    elif code == END_OF_DATA:
        stop = Stop(len(drive.tape))
    elif code in (FILEMARKS, SETMARKS):
        stop = space_marks(
            index, marks, here, count, report_setmarks=code == FILEMARKS and drive.reports_setmarks
        )
    else:
        stop = space_sequential(index, marks, here, count)
    drive.move_to(stop.position)
    if stop.obstacle:
        counted = code not in (SEQUENTIAL_FILEMARKS, SEQUENTIAL_SETMARKS)
        raise CheckCondition(_OBSTACLES[stop.obstacle], information=stop.undone if counted else None)


class AnyLocate(Fields):
    change_partition = flag(1, 1)
    immediate = flag(1, 0)
    partition = unplaced()


class Locate(AnyLocate):
    block_type = flag(1, 2)
    block = uint(3, 4)
    partition = uint(8)


def _check_locate(drive: TapeDrive, request: Request[Locate]) -> None:
    if request.cdb.change_partition and drive.model.max_partitions == 1:
        request.require_zero(Locate.partition)


@command(
    0x2B,
    "LOCATE",
    Layout(10, Locate),
    access=Access.READ,
    effect=effects.POSITIONS,
    needs_medium=True,
    validate=_check_locate,
)
def locate(drive: TapeDrive, request: Request[Locate]) -> None:
    go_to(drive, request.cdb.block, partition_for(drive, request))


def partition_for(drive: TapeDrive, request: Request[AnyLocate]) -> int:
    if not request.cdb.change_partition:
        return drive.partition
    if request.cdb.partition >= len(drive.images):
        raise request.invalid(
            AnyLocate.partition, f"the tape has {len(drive.images)} partition(s), counted from 0"
        )
    return request.cdb.partition


def go_to(drive: TapeDrive, block: int, partition: int) -> None:
    drive.move_to(min(block, len(drive.images[partition])), partition)
    if drive.position < block:
        raise CheckCondition(Sense.END_OF_DATA_DETECTED)


class ReadPosition(Fields):
    form = bits(1, 4, 0)


def _check_form(drive: TapeDrive, request: Request[ReadPosition]) -> None:
    if request.cdb.form not in FORMS:
        raise request.invalid(ReadPosition.form, "it must be 0, 1 or 6")


@command(
    0x34,
    "READ POSITION",
    Layout(10, ReadPosition),
    access=Access.READ,
    effect=effects.READS_POSITION,
    needs_medium=True,
    validate=_check_form,
)
def read_position(drive: TapeDrive, request: Request[ReadPosition]) -> bytes:
    return position_data(drive, request.cdb.form)


def position_data(drive: TapeDrive, form: int) -> bytes:
    here, index = drive.position, drive.tape.index
    place = {
        "beginning": here == 0,
        "early_warning": drive.past_early_warning,
        "programmable_warning": drive.capacity.is_past_programmable_warning(drive.offset),
        "partition": drive.partition,
    }
    if form == _LONG:
        files, sets = bisect_left(index.filemarks, here), bisect_left(index.setmarks, here)
        return _LONG_FORM.build(**place, block=here, file=files, set=sets)
    buffer = drive.volatile_buffer
    objects, size = (buffer.objects, buffer.size) if buffer else (0, 0)
    last = here - objects  # The next to go from the buffer to the tape.
    if form == EXTENDED:
        length = _EXTENDED_FORM.size - 4
        return _EXTENDED_FORM.build(**place, length=length, first=here, last=last, objects=objects, size=size)
    short = here & 0xFFFF_FFFF
    return _SHORT_FORM.build(
        **place, unknown=short != here, first=short, last=last & 0xFFFF_FFFF, objects=objects, size=size
    )


class SeekBlock(Fields):
    immediate = flag(1, 0)
    block = uint(2, 3)


@command(
    0x0C, "SEEK BLOCK", Layout(6, SeekBlock), access=Access.READ, effect=effects.POSITIONS, needs_medium=True
)
def seek_block(drive: TapeDrive, request: Request[SeekBlock]) -> None:
    go_to(drive, request.cdb.block, drive.partition)


class RequestBlockAddress(Fields):
    length = uint(4)


@command(
    0x02,
    "REQUEST BLOCK ADDRESS",
    Layout(6, RequestBlockAddress),
    access=Access.READ,
    effect=effects.READS_POSITION,
    needs_medium=True,
)
def request_block_address(drive: TapeDrive, request: Request[RequestBlockAddress]) -> bytes:
    """A length of 0 asks for all three bytes."""
    if drive.position >> 24:
        raise CheckCondition(Sense.COMMAND_SEQUENCE_ERROR)
    return drive.position.to_bytes(3)[: request.cdb.length or None]

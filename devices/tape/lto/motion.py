"""LOCATE(16) and SPACE(16), and READ POSITION with its extended form."""

from scsi_target.gate.command import Request, command
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, Layout, bits, flag, sint, uint

from .. import effects, motion
from ..drive import TapeDrive

_BLOCK, _FILE, _END_OF_DATA = 0, 1, 3  # What LOCATE(16) goes to.


class LongLocate(motion.AnyLocate):
    destination = bits(1, 5, 3)
    explicit_address = flag(2, 0)
    partition = uint(3)
    block = uint(4, 8)


def _check_locate(drive: TapeDrive, request: Request[LongLocate]) -> None:
    request.require_zero(LongLocate.explicit_address)
    if request.cdb.destination not in (_BLOCK, _FILE, _END_OF_DATA):
        raise request.invalid(
            LongLocate.destination, "it must be 0 for a block, 1 for a file or 3 for the end"
        )


@command(
    0x92,
    "LOCATE(16)",
    Layout(16, LongLocate),
    access=Access.READ,
    effect=effects.POSITIONS,
    needs_medium=True,
    validate=_check_locate,
)
def locate(drive: TapeDrive, request: Request[LongLocate]) -> None:
    partition, number = motion.partition_for(drive, request), request.cdb.block
    image = drive.images[partition]
    if request.cdb.destination == _END_OF_DATA:
        number = len(image)
    elif request.cdb.destination == _FILE and number:
        marks = image.index.filemarks
        number = marks[number - 1] + 1 if number <= len(marks) else len(image) + 1
    motion.go_to(drive, number, partition)


class LongSpace(motion.Space):
    count = sint(4, 8)
    length = uint(12, 2)


def _check_space(drive: TapeDrive, request: Request[LongSpace]) -> None:
    request.require_zero(LongSpace.length)
    motion.check_space(drive, request)


@command(
    0x91,
    "SPACE(16)",
    Layout(16, LongSpace),
    access=Access.READ,
    effect=effects.POSITIONS,
    needs_medium=True,
    validate=_check_space,
)
def space(drive: TapeDrive, request: Request[LongSpace]) -> None:
    motion.space.handler(drive, request)


class ReadPosition(motion.ReadPosition):
    length = uint(7, 2)  # Only the extended form heeds it.


def _check_form(drive: TapeDrive, request: Request[ReadPosition]) -> None:
    if request.cdb.form not in (*motion.FORMS, motion.EXTENDED):
        raise request.invalid(ReadPosition.form, "it must be 0, 1, 6 or 8")


@command(
    0x34,
    "READ POSITION",
    Layout(10, ReadPosition),
    access=Access.READ,
    effect=effects.READS_POSITION,
    needs_medium=True,
    validate=_check_form,
)
def read_position(drive: TapeDrive, request: Request[ReadPosition]) -> Buffer:
    data = motion.position_data(drive, request.cdb.form)
    return data[: request.cdb.length] if request.cdb.form == motion.EXTENDED else data

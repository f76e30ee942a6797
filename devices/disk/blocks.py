"""The CDB that most of a disk's commands share, in each of its sizes."""

from collections.abc import Callable, Mapping

from scsi_target.gate.command import Command, Handler, Request
from scsi_target.gate.effects import Aspect, Effect
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import F, Field, Fields, QuickLayout, uint, unplaced

from .drive import Disk

# Where the address and the count lie in each size.
_PLACES = {
    6: {"lba": Field(start=11, width=21), "length": uint(4)},
    10: {"lba": uint(2, 4), "length": uint(7, 2)},
    12: {"lba": uint(2, 4), "length": uint(6, 4)},
    16: {"lba": uint(2, 8), "length": uint(10, 4)},
}


class Blocks(Fields):
    lba = unplaced()
    length = unplaced()


def count_for_zero(request: Request[Blocks]) -> int:
    """How many blocks a length of 0 means: 256 in a CDB of six bytes, and none in any other."""
    return 256 if request.command.layout.size == 6 else 0


def _addressed(request: Request[Blocks]) -> list[range]:
    lba, count = request.cdb.lba, request.cdb.length or count_for_zero(request)
    return [range(lba, lba + count)]


def has_fua(request: Request[Fields]) -> bool:
    return "fua" in request.command.layout.fields and bool(request.cdb["fua"])


def reads_blocks(disk: Disk, request: Request[Blocks]) -> Effect:
    reads = Aspect.DATA | Aspect.BUFFER if has_fua(request) else Aspect.DATA
    return Effect(reads=reads, blocks=_addressed(request), transfers=True)


def verifies_blocks(disk: Disk, request: Request[Blocks]) -> Effect:
    return Effect(reads=Aspect.DATA | Aspect.BUFFER, blocks=_addressed(request), transfers=True)


def writes_blocks(disk: Disk, request: Request[Blocks]) -> Effect:
    return Effect(reads=Aspect.BUFFER, changes=Aspect.DATA, blocks=_addressed(request), transfers=True)


def in_sizes(
    name: str,
    opcodes: Mapping[int, int],
    shape: type[F],
    handler: Handler[Disk, F],
    access: Access,
    effect: Effect | Callable[[Disk, Request[F]], Effect],
) -> list[Command[Disk, F]]:
    """One command for each size that `opcodes` has."""
    return [
        Command(
            opcode,
            f"{name}({size})",
            QuickLayout(size, shape, **_PLACES[size]),
            handler,
            access,
            needs_medium=True,
            effect=effect,
        )
        for size, opcode in opcodes.items()
    ]

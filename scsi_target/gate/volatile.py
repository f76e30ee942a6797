"""What the volatile buffers of tapes and disks share: how they lose writes, and how they say so."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..reporting.events import LossRecord
from ..scsi.layout import Fields
from .command import AnyCommand, CommandTable, Handler, Reply, Request
from .unit import LogicalUnit

_EXTENTS_IN_MESSAGE, _EXTENTS_IN_EVENT = 6, 1000


class Extent(NamedTuple):
    """Blocks or marks in a row that one host wrote."""

    initiator: str
    first: int
    blocks: int
    block_length: int  # 0 for marks.

    @property
    def end(self) -> int:
        return self.first + self.blocks

    @property
    def size(self) -> int:
        return self.blocks * self.block_length


class VolatileBuffer(ABC):
    """The writes that a device has answered, and would forget without power."""

    @property
    @abstractmethod
    def writes(self) -> int:
        """How many commands have something in it."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The bytes in it."""

    @abstractmethod
    def would_lose(self, seed: int | None) -> Hashable:
        """It is equal for two seeds that lose the same part."""

    @abstractmethod
    def lose(self, seed: int | None) -> Sequence[Extent]:
        """Empty it, and give what did not reach the medium: all, or the part that a seed picks."""


def with_handlers_in(
    run: Callable[[Handler[Any, Fields], Any, Request[Fields]], Reply],
    table: CommandTable,
    chosen: Callable[[AnyCommand], bool],
) -> CommandTable:
    """The same commands, with `run` around the chosen handlers. A device without a buffer pays nothing."""
    return CommandTable(
        replace(each, handler=partial(run, each.handler)) if chosen(each) else each for each in table.commands
    )


def report_loss(unit: LogicalUnit, cause: str, lost: Sequence[Extent]) -> LossRecord:
    """Make the event that says what was lost, and whose it was."""
    record: LossRecord = {
        "blocks": sum(each.blocks for each in lost if each.block_length),
        "filemarks": sum(each.blocks for each in lost if not each.block_length),
        "bytes": sum(each.size for each in lost),
    }
    runs = _joined(lost)
    hosts = list(dict.fromkeys(each.initiator for each in lost))
    message = f"{cause} lost {amount(record)}"
    if runs:
        places = [f"{each.first}-{each.end - 1}" if each.blocks > 1 else str(each.first) for each in runs]
        more = (
            f" and {len(runs) - _EXTENTS_IN_MESSAGE} more places" if len(runs) > _EXTENTS_IN_MESSAGE else ""
        )
        message += f" from {', '.join(hosts)}, at {', '.join(places[:_EXTENTS_IN_MESSAGE])}{more}"
    unit.report(
        "loss",
        message,
        lost=record,
        hosts=hosts,
        extents=[
            {"initiator": each.initiator, "first": each.first, "count": each.blocks}
            for each in runs[:_EXTENTS_IN_EVENT]
        ],
    )
    return record


def amount(lost: LossRecord) -> str:
    counts = {"block": lost["blocks"], "filemark": lost["filemarks"]}
    named = [f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items() if n]
    return f"{' and '.join(named)} ({lost['bytes']:,} bytes)" if named else "nothing"


def _joined(extents: Sequence[Extent]) -> list[Extent]:
    """In the order of their places, with one host's neighbours as one."""
    runs: list[Extent] = []
    for each in sorted(extents, key=lambda extent: extent.first):
        if runs and (runs[-1].initiator, runs[-1].end) == (each.initiator, each.first):
            runs[-1] = runs[-1]._replace(blocks=runs[-1].blocks + each.blocks)
        else:
            runs.append(each)
    return runs

"""A tape drive's volatile buffer.

Every block goes to the image at once, as without it. The buffer only remembers which of the last blocks
count as not yet on the tape, and losing them cuts them off. So it holds no data, and reads need not know it.
"""

import random
from collections import deque
from typing import Any, Protocol

from scsi_target.gate.command import AnyCommand, CommandTable, Handler, Reply, Request
from scsi_target.gate.effects import Effect
from scsi_target.gate.unit import LogicalUnit
from scsi_target.gate.volatile import Extent, VolatileBuffer, report_loss, with_handlers_in
from scsi_target.scsi.layout import Fields
from scsi_target.scsi.sense import CheckCondition, DeferredError, Sense

from .model import TapePersonality
from .settings import Settings

_WRITE, _WRITE_FILEMARKS = 0x0A, 0x10
_ONE_HOST_AT_A_TIME = 2  # A buffered mode.
_MOST_OBJECTS = 2**17


class _Drive(Protocol):
    unit: LogicalUnit
    model: TapePersonality
    settings: Settings

    def end_tape_at(self, number: int) -> bool: ...

    def note_medium_error(self, sense: Sense) -> None: ...


def _flushes(command: AnyCommand) -> bool:
    return isinstance(command.effect, Effect) and command.effect.flushes


class WriteBuffer(VolatileBuffer):
    def __init__(self, drive: _Drive) -> None:
        self._drive = drive
        self._extents: deque[Extent] = deque()  # One for each command, the oldest first.
        self._size = self.objects = 0
        self._fixed = False  # Whether the last WRITE counted blocks, as a residue then does.
        self._bad: int | None = None  # The first block in it that cannot be written.
        self._pending: DeferredError | None = None  # No host has been told of it yet.
        self._loser = ""  # The host whose block failed last.

    @property
    def writes(self) -> int:
        return len(self._extents)

    @property
    def size(self) -> int:
        return self._size

    @property
    def has_untold_error(self) -> bool:
        return self._pending is not None

    def guarding(self, table: CommandTable) -> CommandTable:
        """The same commands, made to flush this buffer and to report its errors."""
        return with_handlers_in(self._run, table, lambda each: each.needs_medium or _flushes(each))

    def _run(self, handler: Handler[Any, Fields], drive: _Drive, request: Request[Fields]) -> Reply:
        """An error goes to its own host, or to any that uses the tape (IBM's LTO reference, 4.19.3)."""
        who = request.nexus.initiator.name
        writes, flushes = request.raw[0] in (_WRITE, _WRITE_FILEMARKS), _flushes(request.command)
        if self._pending and (writes or flushes or self._loser == who):
            error, self._pending = self._pending, None
            raise error
        takes_over = writes and self._extents and self._extents[-1].initiator != who
        if flushes or (takes_over and drive.settings.buffered_mode == _ONE_HOST_AT_A_TIME):
            self.flush()
        return handler(drive, request)

    def take(self, extent: Extent, *, fixed: bool = False, bad: int | None = None) -> None:
        """Note what a command has just appended. Then call `make_room` or `flush`."""
        if extent.blocks:
            self._extents.append(extent)
        self._size += extent.size
        self.objects += extent.blocks
        if extent.block_length:
            self._fixed = fixed
        if self._bad is None:
            self._bad = bad

    def make_room(self, own: int) -> None:
        """Let the oldest blocks go until the rest fit. The running command wrote those from `own` on."""
        while self._extents:
            oldest, excess = self._extents[0], self._size - self._drive.model.buffer_size
            count = self.objects - _MOST_OBJECTS
            if excess > 0:
                count = max(
                    count, -(-excess // oldest.block_length) if oldest.block_length else oldest.blocks
                )
            if count <= 0:
                return
            self._write_out(oldest.first + min(count, oldest.blocks), own)

    def flush(self, own: int | None = None, unstored: int = 0) -> None:
        """`unstored` is what the running command could not even put in the buffer, in its own unit."""
        if self._extents:
            self._write_out(self._extents[-1].end, own, unstored)

    def flush_unasked(self) -> bool:
        """For a reset, a robot or a stop. Gives whether it worked; if not, a later command is told."""
        try:
            self.flush()
        except DeferredError as error:
            self._pending = error
            return False
        return True

    def forget_error(self) -> None:
        self._pending = None

    def would_lose(self, seed: int | None) -> int | None:
        """The first object that is lost. A leading run survives, which may be none or all."""
        if not self._extents:
            return None
        surviving = 0 if seed is None else int(random.Random(seed).random() * (self.objects + 1))
        end = self._extents[0].first + surviving
        return end if self._bad is None else min(end, self._bad)

    def lose(self, seed: int | None) -> list[Extent]:
        first = self.would_lose(seed)
        return [] if first is None else self._drop_from(first)

    def _write_out(self, end: int, own: int | None, unstored: int = 0) -> None:
        """The objects before `end` leave the buffer."""
        bad = self._bad
        if bad is None or bad >= end:
            self._release(end)
            return
        self._release(bad)
        self._loser = self._extents[0].initiator
        # The residue counts all that was not written: blocks if they are fixed, or else bytes, and marks.
        residue = unstored + sum(
            each.blocks if self._fixed else each.size or each.blocks for each in self._extents
        )
        report_loss(self._drive.unit, f"a write error at block {bad}", self._drop_from(bad))
        self._drive.note_medium_error(Sense.WRITE_ERROR)
        if own is not None and bad >= own:
            raise CheckCondition(Sense.WRITE_ERROR, information=residue)
        why = f"block {bad}, which an earlier WRITE left in the buffer, could not be written"
        raise DeferredError(Sense.WRITE_ERROR, information=residue, why=why)

    def _release(self, end: int) -> None:
        extents = self._extents
        while extents and extents[0].first < end:
            oldest = extents.popleft()
            count = min(oldest.blocks, end - oldest.first)
            self._size -= count * oldest.block_length
            self.objects -= count
            if count < oldest.blocks:
                extents.appendleft(oldest._replace(first=end, blocks=oldest.blocks - count))

    def _drop_from(self, number: int) -> list[Extent]:
        self._release(number)
        lost, self._extents = list(self._extents), deque()
        self._size, self.objects, self._bad = 0, 0, None
        return lost if lost and self._drive.end_tape_at(number) else []

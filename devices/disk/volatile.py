"""A disk with `volatile_cache`: which commands go through its cache, and who is told of a late error."""

from collections.abc import Sequence
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

from scsi_target.gate.command import Handler, Reply, Request
from scsi_target.gate.unit import LogicalUnit
from scsi_target.gate.volatile import Extent, with_handlers_in
from scsi_target.scsi.layout import Buffer, Fields
from scsi_target.scsi.sense import CheckCondition, DeferredError, Sense

from .blocks import has_fua
from .config import DiskConfig
from .drive import Disk
from .write_cache import CachedWrite, WriteCache


def make_disk(unit: LogicalUnit) -> Disk:
    assert isinstance(unit.config, DiskConfig)
    return VolatileDisk(unit) if unit.config.volatile_cache else Disk(unit)


def _deferred_error(write: CachedWrite) -> DeferredError:
    lba = write.extent.first
    why = f"block {lba}, which an earlier command left in the cache, could not be written"
    return DeferredError(Sense.WRITE_ERROR, information=lba, why=why)


class VolatileDisk(Disk):
    def __init__(self, unit: LogicalUnit) -> None:
        super().__init__(unit)
        self.volatile_buffer = self._cache = WriteCache(self, self.config.blocks_per_physical_block)
        self._unreported: dict[str, CachedWrite] = {}  # By host: its first write that failed in the cache.
        self._serials, self._numbers = WeakKeyDictionary[Request[Fields], int](), count()
        unit.commands = with_handlers_in(self._run, unit.commands, lambda command: command.needs_medium)

    def _run(self, handler: Handler[Any, Fields], disk: Disk, request: Request[Fields]) -> Reply:
        self._raise_deferred_error(request)
        return handler(disk, request)

    def _raise_deferred_error(self, request: Request[Fields]) -> None:
        if write := self._unreported.pop(request.nexus.initiator.name, None):
            raise _deferred_error(write)

    def _defer(self, failed: list[CachedWrite]) -> None:
        for write in failed:
            self._unreported.setdefault(write.extent.initiator, write)

    def first_bad_block(self, request: Request[Fields], blocks: range) -> int | None:
        """What is in the cache is read from there."""
        for part in self._cache.uncached(blocks):
            if (bad := super().first_bad_block(request, part)) is not None:
                return bad
        return None

    def write(self, request: Request[Fields], lba: int, data: Buffer) -> None:
        if has_fua(request) or not self.caches_writes:
            self.write_through(request, lba, data)
            return
        blocks = range(lba, lba + len(data) // self.block_size)
        self._defer(self._cache.make_room(len(data)))
        self._raise_deferred_error(request)
        try:
            before = bytearray(self.image.read(lba * self.block_size, len(data)))
            self.image.write(lba * self.block_size, data)
        except OSError as error:
            raise self.write_error(error, lba) from error
        bad_blocks = []
        while (bad := request.meets("medium_error", range(lba, blocks.stop))) is not None:
            bad_blocks.append(bad)
            lba = bad + 1
        serial = self._serials.setdefault(request, next(self._numbers))  # WRITE SAME comes in pieces.
        extent = Extent(request.nexus.initiator.name, blocks.start, len(blocks), self.block_size)
        self._cache.take(CachedWrite(serial, extent, before), bad_blocks)

    def write_through(self, request: Request[Fields], lba: int, data: Buffer) -> None:
        """Older data for the same blocks must not come back. The rest of the cache stays as it is."""
        try:
            super().write(request, lba, data)
        except CheckCondition as error:
            self._cache.remove(range(lba, error.information or 0))
            raise
        self._cache.remove(range(lba, lba + len(data) // self.block_size))

    async def deallocate(self, extents: Sequence[range]) -> None:
        await super().deallocate(extents)
        for blocks in extents:
            self._cache.remove(blocks)

    def flush(self, request: Request[Fields], blocks: range | None = None) -> None:
        """Whoever asked must learn that it failed, and so must each host whose block that was."""
        if failed := self._cache.flush(range(self.blocks) if blocks is None else blocks):
            self._defer(failed)
            self._raise_deferred_error(request)
            raise _deferred_error(failed[0])

    def put_back(self, lba: int, data: Buffer) -> bool:
        """Undo a write that never left the cache. Gives whether the image allowed it."""
        offset = lba * self.block_size
        try:
            self.image.verify()
            if data == bytes(len(data)):  # Most likely it was a hole.
                self.image.deallocate(offset, len(data))
            else:
                self.image.write(offset, data)
        except OSError as error:
            self.write_error(error)
            return False
        return True

    def reset(self, *, power: bool) -> None:
        """After a power cut there is nothing left to write out."""
        super().reset(power=power)
        self._defer(self._cache.flush(range(self.blocks)))
        if power:
            self._unreported.clear()

    async def close(self) -> None:
        self._cache.flush(range(self.blocks))
        await super().close()

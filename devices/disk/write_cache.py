"""A disk's volatile write cache.

Every block goes to the image at once, as without it. The cache keeps what the blocks held before, and
losing them puts that back. So reads need not know it, and a target that is killed loses nothing.
"""

import random
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from scsi_target.gate.unit import LogicalUnit
from scsi_target.gate.volatile import Extent, VolatileBuffer, report_loss
from scsi_target.scsi.layout import Buffer

MAX_BYTES, MAX_WRITES = 64 * 2**20, 4096


class _Disk(Protocol):
    unit: LogicalUnit

    def put_back(self, lba: int, data: Buffer) -> bool: ...


class CachedWrite(NamedTuple):
    """What is left in the cache of one command, or a part of that."""

    command: int  # A serial number.
    extent: Extent
    before: bytearray  # What its blocks held, which may itself be cached.
    bad: bool = False  # It is one block, which cannot be written.

    def part(self, first: int, end: int) -> "CachedWrite":
        """Those of its blocks that lie in this range, which may be none."""
        extent, size = self.extent, self.extent.block_length
        first = max(first, extent.first)
        end = max(first, min(end, extent.end))
        before = self.before[(first - extent.first) * size : (end - extent.first) * size]
        return self._replace(extent=extent._replace(first=first, blocks=end - first), before=before)


class WriteCache(VolatileBuffer):
    def __init__(self, disk: _Disk, blocks_per_physical_block: int) -> None:
        self._disk, self._blocks_per_physical_block = disk, blocks_per_physical_block
        self._writes: deque[CachedWrite] = deque()  # The oldest first.
        self._size = 0

    @property
    def writes(self) -> int:
        return len({each.command for each in self._writes})

    @property
    def size(self) -> int:
        return self._size

    def uncached(self, blocks: range) -> Iterator[range]:
        """The runs of these blocks that are not in it."""
        first = blocks.start
        for extent in sorted((each.extent for each in self._writes), key=lambda extent: extent.first):
            if run := range(first, min(extent.first, blocks.stop)):
                yield run
            first = max(first, extent.end)
        if run := range(first, blocks.stop):
            yield run

    def take(self, write: CachedWrite, bad_blocks: Iterable[int]) -> None:
        first = write.extent.first
        for bad in bad_blocks:
            self._append(write.part(first, bad))
            self._append(write.part(bad, bad + 1)._replace(bad=True))
            first = bad + 1
        self._append(write.part(first, write.extent.end))

    def _append(self, write: CachedWrite) -> None:
        if write.extent.blocks:
            self._writes.append(write)
            self._size += write.extent.size

    def make_room(self, size: int) -> list[CachedWrite]:
        """Write out the oldest until so many bytes more fit. Gives those that failed."""
        leaving = []
        while self._writes and (self._size + size > MAX_BYTES or len(self._writes) >= MAX_WRITES):
            leaving.append(self._writes.popleft())
            self._size -= leaving[-1].extent.size
        return self._write_out(leaving)

    def flush(self, blocks: range) -> list[CachedWrite]:
        """Write out these blocks. Gives those that failed."""
        return self._write_out(self.remove(blocks))

    def remove(self, blocks: range) -> list[CachedWrite]:
        """Take these blocks out. That is all that is needed once newer data is on the medium."""
        removed, writes, self._writes, self._size = [], self._writes, deque(), 0
        for each in writes:
            extent = each.extent
            if blocks and extent.first < blocks.stop and blocks.start < extent.end:
                self._append(each.part(extent.first, blocks.start))
                self._append(each.part(blocks.stop, extent.end))
                removed.append(each.part(blocks.start, blocks.stop))
            else:
                self._append(each)
        return removed

    def _write_out(self, leaving: list[CachedWrite]) -> list[CachedWrite]:
        """A bad block keeps its old data. That is no error if newer data has replaced it in the cache."""
        failed = []
        for number, write in enumerate(leaving, 1):
            if not write.bad:
                continue
            lba, size = write.extent.first, write.extent.block_length
            later = (*leaving[number:], *self._writes)
            if newer := next((each for each in later if each.extent.first <= lba < each.extent.end), None):
                start = (lba - newer.extent.first) * size
                newer.before[start : start + size] = write.before
            elif self._disk.put_back(lba, write.before):
                failed.append(write)
        if failed:
            report_loss(self._disk.unit, "a write error", [each.extent for each in failed])
        return failed

    def _undone_by_cut(self, seed: int | None) -> Iterator[tuple[CachedWrite, int, bytearray]]:
        """Each write of a block that a cut undoes, the newest first, with what the block held before.

        A block ends up with any one of the contents that it has had since it was last written out.
        """
        chance = random.Random(seed)
        share = 0.0 if seed is None else chance.random()  # Of the writes that survive.
        tears = chance.random() < 0.5  # Whether each physical block of a write has its own fate.
        settled: set[int] = set()
        for write in reversed(self._writes):
            survives = chance.random() < share
            for lba, before in _blocks(write):
                if tears and not lba % self._blocks_per_physical_block:
                    survives = chance.random() < share
                if survives and not write.bad:
                    settled.add(lba)
                elif lba not in settled:
                    yield write, lba, before

    def would_lose(self, seed: int | None) -> frozenset[tuple[int, int]]:
        return frozenset((write.command, lba) for write, lba, _ in self._undone_by_cut(seed))

    def lose(self, seed: int | None) -> list[Extent]:
        old_data: dict[int, bytearray] = {}
        lost: set[Extent] = set()
        for write, lba, before in self._undone_by_cut(seed):
            old_data[lba] = before
            lost.add(write.extent._replace(first=lba, blocks=1))
        self._writes, self._size = deque(), 0
        for lbas in _runs(sorted(old_data)):
            if not self._disk.put_back(lbas[0], b"".join(old_data[lba] for lba in lbas)):
                return []
        return sorted(lost)


def _runs(numbers: list[int]) -> list[list[int]]:
    """Rising numbers, split wherever one is missing."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return runs


def _blocks(write: CachedWrite) -> Iterator[tuple[int, bytearray]]:
    size = write.extent.block_length
    for number in range(write.extent.blocks):
        yield write.extent.first + number, write.before[number * size : (number + 1) * size]

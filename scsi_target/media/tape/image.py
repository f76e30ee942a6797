"""An open SIMH .tap image: numbered objects that can be read anywhere and written at the end."""

import contextlib
import errno
import os
import struct
from collections.abc import Callable
from pathlib import Path

from ...reporting.progress import Advance, ignore, showing
from ...scsi.layout import Buffer
from ...storage import shortening
from ...storage.blocks import reserve
from ...storage.files import sync_path
from ...storage.old_files import OldFiles
from ..served_file import ImageChanged, ServedFile
from .format import FILEMARK, SETMARK, TapReader, stored_size
from .index import LENGTH_BITS, LENGTH_MASK, TapIndex
from .kinds import BEGINNING_SIZE, same_beginning
from .note import Run, WritingNote
from .opening import open_tape
from .scan import scan

_SPOT_CHECKS = 16
_LEAST_FOR_ROOM, _MOST_ROOM_AHEAD = 2**20, 16 * 2**20
_word_at = struct.Struct("<I").unpack_from


__all__ = ["BadBlock", "ImageChanged", "TapImage"]


class BadBlock(Exception):
    """The record is damaged, or was marked bad by whoever made the image."""


class TapImage:
    """Opening, `cut`, `sync` and `close` can take long, so a server runs them in a thread."""

    def __init__(
        self,
        path: Path,
        *,
        writable: bool,
        cache: Path | None = None,
        progress: Advance = ignore,
        written: bytes = b"",
        replaceable: bool = False,
    ) -> None:
        """`cache` is the file for its index, and `written` the beginning that we know we gave it.

        If it is `replaceable`, a cut may put a new file in its place.
        """
        self.path = path
        self.torn_bytes = 0
        self.unsynced = False
        self._cache = cache
        self._cut_is_unsynced = False
        self._replaceable = replaceable
        self._old_files = OldFiles()  # Those that cuts have replaced.
        self._note = WritingNote(cache.with_suffix(".writing") if cache else None)
        self._run_length: int | None = None
        self._room, self._has_spare = 0, False  # Up to where the file has blocks, and whether beyond its end.
        self._buffer = memoryview(b"")
        self._buffered: int | None = None  # The number of the record that is in the buffer.
        # A stream repeats one length, so what follows from the last one is kept.
        self._views = 0, self._buffer, self._buffer  # A length, a record of that length, and its data.
        self._framing = 0, b"", b"", 0  # A length, the bytes before and after the data, and the size of all.
        run = self._note.read()
        self._descriptor, status, self.protection = open_tape(
            path,
            writable=writable,
            written=(written, run.beginning if run else b""),
            cache=cache.parent if cache else None,
            progress=progress,
        )
        self._file = ServedFile(path, self._descriptor, status)
        try:
            self._size = status.st_size
            self.beginning = self._read_beginning()
            cached = TapIndex.load(cache, status, self.beginning) if cache else None
            self._cache_is_current = cached is not None
            self.index = self._scan(run, progress) if cached is None else cached
            if cached is None and writable and not self.protection:
                self._file.sync(os.fsync)  # A process that was killed may have left it unsynced.
                if replaceable:
                    self._file.sync(self._sync_name)
        except BaseException:
            os.close(self._descriptor)
            raise

    def _read_beginning(self) -> bytes:
        return os.pread(self._descriptor, BEGINNING_SIZE, 0)

    def _scan(self, run: Run | None, progress: Advance) -> TapIndex:
        if run and not same_beginning(run.beginning, self.beginning):
            run = None
        with showing(f"Scanning {self.path.name}", os.fstat(self._descriptor).st_size, progress) as advance:
            found = scan(self._descriptor, advance, run)
        self.torn_bytes = found.torn_bytes
        return found.index

    def __len__(self) -> int:
        return len(self.index.entries)

    def read(self, number: int) -> memoryview:
        """A record's data, good until the next read. Marks are for the caller to rule out."""
        length, record, data = self._views
        if number == self._buffered:
            return data
        self._buffered = None
        entry = self.index.entries[number]
        if entry & LENGTH_MASK != length:
            length, record, data = self._views = self._views_for(entry & LENGTH_MASK)
        if not length:
            raise BadBlock
        got = os.preadv(self._descriptor, (record,), entry >> LENGTH_BITS)
        # The trailer follows the pad byte, or in the E11 variant the data.
        framed = (got == len(record) and _word_at(record, -4)[0] == length) or (
            got >= length + 8 and _word_at(record, length + 4)[0] == length
        )
        if not framed or _word_at(record)[0] != length:
            raise BadBlock
        self._buffered = number
        return data

    def _views_for(self, length: int) -> tuple[int, memoryview, memoryview]:
        size = stored_size(length)
        if size > len(self._buffer):
            self._buffer = memoryview(bytearray(size))
        return length, self._buffer[:size], self._buffer[4 : 4 + length]

    def needs_cut(self, number: int) -> bool:
        """Whether a `cut` must come before a write here. Bytes after the end of data stay until then."""
        return number < len(self.index.entries) or self._size > self.index.end or self._cut_is_unsynced

    def cut(self, number: int, *, sync: bool = True) -> None:
        """Drop this object and all after it, as writing to a real tape does.

        A power failure could undo a cut that is not synced, and leave new bytes among the old blocks.
        So without `sync`, which is quicker, the tape still needs a cut before its next write.
        """
        end = self.index.offset(number)
        # Only what is synced is copied, so that a failure to write it back is never overlooked.
        may_copy = sync and self._replaceable and not (end and self.unsynced)
        self._begin_change()
        if may_copy and shortening.copying_pays(self._size, end) and self._cut_by_copying(number):
            return
        os.ftruncate(self._descriptor, end)
        self._cut_is_unsynced |= end < self._size
        self._note_cut(number)
        if sync and self._cut_is_unsynced:
            self._sync_cut(os.fsync)

    def _cut_by_copying(self, number: int) -> bool:
        """Gives whether that could be done. The host then need not wait while the old blocks are freed."""
        end = self.index.offset(number)
        old = shortening.replace_with_beginning(self.path, self._descriptor, end, self.verify)
        if old is None:
            self.verify()
            return False
        try:
            self._file.note_synced()
            self._note_cut(number)
            self._sync_cut(self._sync_name)
        finally:
            self._old_files.add(old)
        return True

    def _sync_name(self, descriptor: int) -> None:
        sync_path(self.path.parent)

    def _note_cut(self, number: int) -> None:
        self.index.cut(number)
        self._size, self.beginning = self.index.end, self.beginning[: self.index.end]
        self._buffered = self._run_length = None
        self._room, self._has_spare = 0, False

    def _sync_cut(self, call: Callable[[int], None]) -> None:
        try:
            self._file.sync(call)
        finally:
            self.verify()  # After a failure this gives the file up.
        self._cut_is_unsynced = False

    def append(self, data: Buffer, length: int) -> None:
        """Add `data` as records of `length` bytes: all of them or, with an OSError, none."""
        index = self.index
        if length != self._framing[0]:
            word = length.to_bytes(4, "little")
            self._framing = length, word, bytes(length & 1) + word, stored_size(length)
        _, word, trailer, step = self._framing
        start = index.end
        if len(data) == length:
            self._write((word, data, trailer), step, length)
            index.entries.append(start << LENGTH_BITS | length)
        else:
            body = (trailer + word).join(data[at : at + length] for at in range(0, len(data), length))
            self._write((word, body, trailer), len(data) // length * step, length)
            index.entries.extend(
                range(start << LENGTH_BITS | length, index.end << LENGTH_BITS, step << LENGTH_BITS)
            )

    def append_marks(self, count: int, *, setmarks: bool = False) -> None:
        index = self.index
        start, first = index.end, len(index.entries)
        self._write(((SETMARK if setmarks else FILEMARK).to_bytes(4, "little") * count,), 4 * count, 0)
        index.entries.extend(range(start << LENGTH_BITS, index.end << LENGTH_BITS, 4 << LENGTH_BITS))
        (index.setmarks if setmarks else index.filemarks).extend(range(first, first + count))

    def _write(self, pieces: tuple[Buffer, ...], size: int, length: int) -> None:
        """`length` is that of each record, or 0 for marks."""
        start = self.index.end
        end = start + size
        # Asking for the size costs next to nothing, so even a stream never runs into another file.
        if not self.unsynced or os.lseek(self._descriptor, 0, os.SEEK_END) != self._size or self._file.change:
            self._begin_change()
        if length != self._run_length or start < BEGINNING_SIZE:
            for piece in pieces:
                self.beginning += piece[: BEGINNING_SIZE - len(self.beginning)]
            self._run_length = length
            self._note.write(Run(start, length, self.beginning))
        if end > self._room:
            self._reserve_room(end)
        try:
            done = os.pwritev(self._descriptor, pieces, start)
            while done < size:  # The next attempt says why the last fell short.
                more = os.pwrite(self._descriptor, b"".join(pieces)[done:], start + done)
                if not more:
                    raise OSError(errno.EIO, os.strerror(errno.EIO))
                done += more
        except OSError as error:
            with contextlib.suppress(OSError):
                self._size, self.beginning = os.fstat(self._descriptor).st_size, self._read_beginning()
                self.cut(len(self), sync=False)
            if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not self._old_files.free_now():
                raise
            self.cut(len(self))
            self._write(pieces, size, length)
        self.index.end = self._size = end

    def _reserve_room(self, end: int) -> None:
        """Appending is cheaper into blocks that the file already has. A small tape gets none."""
        ahead = min(end, _MOST_ROOM_AHEAD) if end >= _LEAST_FOR_ROOM else 0
        self._room, self._has_spare = end + (ahead or _LEAST_FOR_ROOM), self._has_spare or bool(ahead)
        with contextlib.suppress(OSError):  # If the disk is full, a write will say so.
            reserve(self._descriptor, end, ahead)

    def _begin_change(self) -> None:
        if self.protection:
            raise OSError(errno.EROFS, self.protection)
        self.verify()
        self.unsynced = True
        if self._cache and self._cache_is_current:
            self._cache.unlink(missing_ok=True)
        self._cache_is_current = False

    def verify(self) -> None:
        """Raise ImageChanged unless the path still leads to this file, as we last left it."""
        self._file.verify(self._size, by_time=not self.unsynced, content_fits=self._content_fits)

    @property
    def change(self) -> ImageChanged | None:
        return self._file.change

    def _content_fits(self) -> bool:
        return self._read_beginning() == self.beginning and (not self.unsynced or self._index_fits())

    def _index_fits(self) -> bool:
        file, entries = TapReader(self._descriptor), self.index.entries
        spots = entries[:: -(len(entries) // _SPOT_CHECKS + 1)]
        return all(
            file.word(each >> LENGTH_BITS) == each & LENGTH_MASK for each in spots if each & LENGTH_MASK
        )

    def sync(self) -> None:
        """What was written is synced even if the file has been moved, since it is still the user's data."""
        if self.unsynced:
            if self._has_spare and os.fstat(self._descriptor).st_size == self._size:
                os.ftruncate(self._descriptor, self._size)  # That gives back what was reserved.
                self._room, self._has_spare = 0, False
            self._file.sync(os.fsync)
        self.verify()
        if self.unsynced:
            self._file.note_synced()
            self.unsynced = self._cut_is_unsynced = False

    def close(self) -> None:
        torn = True
        try:
            with contextlib.suppress(ImageChanged):
                self.sync()
            torn = self.change is None and self.needs_cut(len(self))
            if self._cache and len(self) and not (self._cache_is_current or self.change):
                with contextlib.suppress(OSError):  # It is only a cache.
                    self.index.save(self._cache, self._file.status, self.beginning)
        finally:
            self._note.close(keep=torn)
            os.close(self._descriptor)
            self._old_files.free_now()

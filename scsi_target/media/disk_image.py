"""A raw disk image. It never shrinks, and its unused parts take no room."""

import errno
import fcntl
import os
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from time import monotonic

from ..errors import MediaError
from ..scsi.layout import Buffer
from ..storage.blocks import punch_hole
from ..storage.data_folder import DataFolder
from .served_file import ImageChanged, ServedFile, what_happened

OWN_DISK = "disk.img"  # In the folder of its unit.

_ZEROS = bytes(2**20)
_WITNESS_SIZE = 512
_copy_witness = struct.Struct(f"{_WITNESS_SIZE}s").unpack_from  # Quicker than a slice and a copy.
_SECONDS_BETWEEN_CHECKS = 0.002  # Of the whole file, while writes stream in. Each write checks its size.


def stranded_disks(folder: DataFolder, unit_folders: Collection[Path]) -> Iterator[str]:
    """A warning for each disk of the data folder whose LUN is gone, as after a target was renamed."""
    for path in sorted(folder.path.glob(f"units/*/*/{OWN_DISK}")):
        if path.parent not in unit_folders:
            yield f"no LUN has the disk {path}; if its LUN was renamed, move it or name it as `image`"


class DiskImage:
    """`sync`, `close` and large changes can take long, so a server runs them in a thread."""

    def __init__(self, path: Path, *, writable: bool) -> None:
        self.path = path
        self.unsynced = False
        try:
            self._descriptor = os.open(path, os.O_RDWR if writable else os.O_RDONLY)
        except OSError as error:
            raise MediaError(f"cannot open {path}: {error.strerror}") from error
        try:
            fcntl.flock(self._descriptor, (fcntl.LOCK_EX if writable else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._descriptor)
            raise MediaError(f"{path} is in use by another disk, of this process or another") from None
        self._file = ServedFile(path, self._descriptor, os.fstat(self._descriptor))
        self.size = self._file.status.st_size
        self._writable = writable
        self._never_synced = writable  # A process that was killed may have left it unsynced.
        self._witness = 0, b""  # Where the last write began, and with what.
        self._next_check = 0.0

    @property
    def change(self) -> ImageChanged | None:
        return self._file.change

    @property
    def needs_sync(self) -> bool:
        return self.unsynced or self._never_synced

    def read(self, offset: int, count: int) -> bytes:
        data = os.pread(self._descriptor, count, offset)
        if len(data) < count:
            self.verify()
            raise OSError(errno.EIO, "it has become shorter")
        return data

    def write(self, offset: int, data: Buffer) -> None:
        descriptor, count = self._descriptor, len(data)
        # A write beyond the end of a file that was cut short would fill what is lost with zeros.
        if os.lseek(descriptor, 0, os.SEEK_END) != self.size or monotonic() > self._next_check:
            self._begin_change()
        try:
            done = os.pwrite(descriptor, data, offset)
            while done < count:  # The next attempt says why the last fell short.
                done += os.pwrite(descriptor, memoryview(data)[done:], offset + done)
        except OSError:
            self._witness = 0, b""
            raise
        if count:
            self._witness = offset, _copy_witness(data)[0] if count >= _WITNESS_SIZE else bytes(data)

    def _begin_change(self) -> None:
        self.verify()
        self.unsynced, self._next_check = True, monotonic() + _SECONDS_BETWEEN_CHECKS

    def grow(self, size: int) -> None:
        """The new part is a hole."""
        self._begin_change()
        os.ftruncate(self._descriptor, size)
        self.size = size

    def deallocate(self, offset: int, count: int) -> None:
        """Afterwards these bytes read as zeros, even on a file system that has no holes."""
        self._begin_change()
        start, witness = self._witness
        if offset < start + len(witness) and start < offset + count:
            self._witness = 0, b""
        try:
            punch_hole(self._descriptor, offset, count)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.ENOSYS):
                raise
            self._write_zeros(offset, offset + count)

    def _write_zeros(self, offset: int, end: int) -> None:
        """A file system that cannot make holes may still have some, and they stay."""
        while offset < end:
            mapped, stop = self.extent(offset)
            stop = min(stop, end)
            if mapped:
                for at in range(offset, stop, len(_ZEROS)):
                    self.write(at, _ZEROS[: stop - at])
            offset = stop

    def extent(self, offset: int) -> tuple[bool, int]:
        """Whether the bytes at an offset take room, and where that stops being so."""
        try:
            data = os.lseek(self._descriptor, offset, os.SEEK_DATA)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            return False, self.size
        return (False, data) if data > offset else (True, os.lseek(self._descriptor, offset, os.SEEK_HOLE))

    def verify(self) -> None:
        """Raise ImageChanged unless the path still leads to this file, as we last left it."""
        self._next_check = 0.0
        by_time = self._writable and not self.unsynced
        self._file.verify(self.size, by_time=by_time, content_fits=self._has_witness)

    def is_as_we_left_it(self) -> bool:
        """Whether no other program has changed the file, though a sync may have failed."""
        what = what_happened(self.path, self._file.status, self.size, by_time=not self.unsynced)
        return what is None and self._has_witness()

    def _has_witness(self) -> bool:
        offset, witness = self._witness
        return os.pread(self._descriptor, len(witness), offset) == witness

    def sync(self) -> None:
        """It also fails if the path no longer leads to this file, since then nobody will find the data."""
        try:
            if self.needs_sync:
                self._file.sync(os.fdatasync)
        finally:
            self.verify()
        if self.unsynced:
            self._file.note_synced()
        self.unsynced = self._never_synced = False

    def close(self) -> None:
        os.close(self._descriptor)

"""Making and replacing files so that a crash leaves them whole."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PosixPath
from typing import BinaryIO

_COPY_STEP = 2**20


class ThrowawayPath(PosixPath):
    """Nothing at or under it is synced, since it will be deleted before anyone could look after a crash.

    A path that is made from one of these is one too.
    """


def must_last(path: Path) -> bool:
    return not isinstance(path, ThrowawayPath)


def sync_path(path: Path) -> None:
    if not must_last(path):
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Create a folder and its parents so that they outlast a power cut."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_path(folder.parent)


def is_link(path: Path) -> bool:
    """Whether writing to this file would change a file of another name too."""
    return path.is_symlink() or path.stat().st_nlink > 1


def create_anew(path: Path, *, readable: bool = False) -> BinaryIO:
    """An empty file in place of whatever had the name. A link there is removed, never followed."""
    path.unlink(missing_ok=True)
    return path.open("xb+") if readable else path.open("xb")


def draft_of(path: Path) -> Path:
    """Where a file's successor is written. No file of a user's has such a name."""
    return path.with_name(f".{path.name}.scsi-target")


@contextmanager
def replacing(path: Path, *, sync: bool = True) -> Iterator[BinaryIO]:
    """Write a file so that a crash leaves the old content or the new, never a mix."""
    make_folder(path.parent)
    draft = draft_of(path)
    try:
        with create_anew(draft) as file:
            yield file
            file.flush()
            if sync and must_last(path):
                os.fsync(file.fileno())
        if not must_last(path):
            path.unlink(missing_ok=True)  # Otherwise ext4 would start to write the draft to the disk.
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if sync:
        sync_path(path.parent)


def copy_sparse(source: Path, copy: Path) -> None:
    """Holes stay holes, so a large disk image that is mostly unused costs little."""
    with source.open("rb") as old, create_anew(copy) as new:
        for start, end in _data_ranges(old.fileno()):
            new.seek(start)
            for at in range(start, end, _COPY_STEP):
                new.write(os.pread(old.fileno(), min(_COPY_STEP, end - at), at))
        new.truncate(os.fstat(old.fileno()).st_size)
    shutil.copymode(source, copy)


def _data_ranges(descriptor: int) -> Iterator[tuple[int, int]]:
    end = 0
    try:
        while True:
            start = os.lseek(descriptor, end, os.SEEK_DATA)
            end = os.lseek(descriptor, start, os.SEEK_HOLE)
            yield start, end
    except OSError as error:
        if error.errno != errno.ENXIO:  # That means that no data follows.
            raise

"""Shortening a large file without waiting for the file system to free what is dropped.

A copy of the part that stays takes the file's name. The old file then has none, so it is freed when
it is closed, and another thread can do that.
"""

import contextlib
import fcntl
import os
import stat
from collections.abc import Callable
from pathlib import Path

from .files import create_anew, draft_of, must_last
from .old_files import room_beside

MOST_COPIED, LEAST_DROPPED = 2**20, 16 * 2**20


def copying_pays(size: int, kept: int) -> bool:
    return kept <= MOST_COPIED and size - kept >= LEAST_DROPPED


def replace_with_beginning(path: Path, descriptor: int, kept: int, verify: Callable[[], None]) -> int | None:
    """Make the path and the descriptor lead to a synced and locked copy of the first `kept` bytes.

    This gives a descriptor of the old file, or None if nothing was changed. The caller syncs the folder.
    `verify` raises an OSError if the path no longer leads to the old file.
    """
    draft, old = draft_of(path), None
    try:
        with create_anew(draft, readable=True) as copy:
            if not (_has_room_for_both(descriptor) and _make_alike(path, descriptor, copy.fileno())):
                return None
            fcntl.flock(copy, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if copy.write(os.pread(descriptor, kept, 0)) < kept:
                return None
            copy.flush()
            if must_last(path):
                os.fsync(copy.fileno())
            verify()
            old = os.dup(descriptor)
            draft.replace(path)
            os.dup2(copy.fileno(), descriptor, inheritable=False)
            return old
    except OSError:
        if old is not None:
            os.close(old)
        return None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _has_room_for_both(descriptor: int) -> bool:
    """Where room is short, other files must get it back at once."""
    return room_beside(descriptor) >= os.fstat(descriptor).st_size


def _make_alike(path: Path, old: int, new: int) -> bool:
    """Whether the new file can have all the old one's names, and its owner, mode and attributes."""
    was, now = os.fstat(old), os.fstat(new)
    os.fchmod(new, stat.S_IMODE(was.st_mode))
    same_owner = (was.st_uid, was.st_gid) == (now.st_uid, now.st_gid)
    return same_owner and was.st_nlink == 1 and not path.is_symlink() and _attributes(old) == _attributes(new)


def _attributes(descriptor: int) -> dict[str, bytes]:
    return {name: os.getxattr(descriptor, name) for name in os.listxattr(descriptor)}

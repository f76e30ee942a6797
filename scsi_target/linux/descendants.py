"""Ending all that a process has started, even what has since left its process group or lost its parent."""

import ctypes
import os
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

_PR_SET_CHILD_SUBREAPER = 36
_SECONDS_TO_DIE = 5.0


def orphan_adopter() -> Callable[[], object]:
    """A process that calls this becomes the parent of its descendants' orphans. It is safe after a fork."""
    return partial(ctypes.CDLL(None).prctl, _PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def kill_descendants(root: int) -> None:
    deadline = time.monotonic() + _SECONDS_TO_DIE
    while (left := _descendants(root)) and time.monotonic() < deadline:
        for process in left:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(process, signal.SIGKILL)
        time.sleep(0.001)


def parents() -> set[int]:
    """The processes that have a child, even one that has died and is not yet reaped."""
    return {parent for _, parent, _ in _processes()}


def _descendants(root: int) -> list[int]:
    """Those that have not died."""
    children = defaultdict(list)
    for process, parent, has_died in _processes():
        if not has_died:
            children[parent].append(process)
    found = list(children[root])
    for process in found:
        found += children[process]
    return found


def _processes() -> Iterator[tuple[int, int, bool]]:
    """Each one's number, its parent's, and whether it has died."""
    for name in filter(str.isdigit, os.listdir("/proc")):
        try:
            state, parent = _read(f"/proc/{name}/stat").rpartition(b")")[2].split(maxsplit=2)[:2]
        except (OSError, ValueError):  # It has gone meanwhile.
            continue
        yield int(name), int(parent), state == b"Z"


def _read(path: str) -> bytes:
    """Its beginning. A file object would take several times as long."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.read(descriptor, 512)
    finally:
        os.close(descriptor)

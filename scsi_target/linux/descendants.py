"""Ending all that a process has started, even what has since left its process group or lost its parent."""

import ctypes
import os
import signal
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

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


def _descendants(root: int) -> list[int]:
    """Those that have not died."""
    children = defaultdict(list)
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, ValueError):
            state, parent = Path(f"/proc/{name}/stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                children[int(parent)].append(int(name))
    found = list(children[root])
    for process in found:
        found += children[process]
    return found

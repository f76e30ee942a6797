"""The cache of guests that have just booted. Restoring one takes far less time than booting does.

A guest is saved before it has seen any file of ours but its initrd, and before it knows of any lab. The file
is QEMU's migration stream, followed by a line with the format's version and the stream's checksum.
"""

import hashlib
import os
import re
import shutil
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import GuestError
from .cache import cache_folder, filling
from .hardware import Hardware
from .kvm import PROCESSORS
from .programs import QEMU, find
from .scratch import scratch_folder

_VERSION = 1
_TRAILER = b"\nscsi-target guest %d %08x\n"
_TRAILER_SIZE = len(_TRAILER % (_VERSION, 0))
_KEPT = 6  # The ones that were used last.
_STEP = 2**20


def path_for(hardware: Hardware, initrd_sources: Iterable[bytes]) -> Path:
    qemu = Path(find(QEMU)).resolve()
    settings = (_VERSION, qemu, qemu.stat().st_size, qemu.stat().st_mtime, hardware.options(kvm=False))
    key = hashlib.sha256(ascii((settings, _processor())).encode())
    for content in (hardware.kernel.image.read_bytes(), *initrd_sources):
        key.update(len(content).to_bytes(8))
        key.update(content)
    return cache_folder() / f"guest-{key.hexdigest()[:16]}.state"


def _processor() -> tuple[list[str], list[int]]:
    """The guest keeps time by this machine's time stamp counter, whose rate it measured as it booted."""
    first = PROCESSORS.read_text().partition("\n\n")[0]
    rates = re.findall(r"(?mi)^bogomips\s*: (\d+)", first)
    return re.findall(r"(?m)^model name.*", first), [round(int(each), -1) for each in rates]


def stream_size(state: BinaryIO) -> int:
    return os.fstat(state.fileno()).st_size - _TRAILER_SIZE


def _trailer(state: BinaryIO, size: int) -> bytes:
    checksum = 0
    for at in range(0, size, _STEP):
        checksum = zlib.crc32(os.pread(state.fileno(), min(_STEP, size - at), at), checksum)
    return _TRAILER % (_VERSION, checksum)


def load(path: Path) -> BinaryIO | None:
    """None if it is missing or damaged."""
    try:
        state = path.open("rb")
    except OSError:
        return None
    with suppress(OSError):
        size = stream_size(state)
        if os.pread(state.fileno(), _TRAILER_SIZE, size) == _trailer(state, size):
            with suppress(OSError):  # The cache may be read-only.
                path.touch()
            return state
    state.close()
    return None


def store(stream: BinaryIO, path: Path) -> None:
    """Give a new stream its trailer, and copy it into the cache if that can be written to."""
    stream.flush()
    stream.write(_trailer(stream, os.fstat(stream.fileno()).st_size))
    stream.seek(0)
    with suppress(GuestError), filling() as cache, scratch_folder(cache) as work:
        with (work / "state").open("xb") as copy:
            shutil.copyfileobj(stream, copy, _STEP)
        (work / "state").replace(path)
        by_use = sorted(cache.glob("guest-*.state"), key=lambda each: each.stat().st_mtime)
        for old in by_use[:-_KEPT]:
            old.unlink()

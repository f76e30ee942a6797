"""Whether there is memory for so many machines. QEMU takes it only bit by bit, so it would not tell."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import GuestError

MEMINFO = Path("/proc/meminfo")
OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")

QEMU_MEMORY = 256 * 2**20  # At most, beside the guest's own. Most of it is translated code.
# By the controllers in a line of /proc/self/cgroup: the limit, the use, and the cache that can be dropped.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory() -> int:
    """The least of what Linux has to spare and what each of our control groups still allows."""
    return min([1024 * _figure(MEMINFO, "MemAvailable:"), *_left_in_cgroups()])


def check_memory(machines: int, each: int, available: int) -> None:
    needed = machines * (each + QEMU_MEMORY)
    if needed > available:
        raise GuestError(
            f"the machines can take {needed >> 20} MiB of memory ({machines} times {each >> 20} MiB, and "
            f"{QEMU_MEMORY >> 20} MiB for each QEMU), and only {max(0, available) >> 20} MiB is available; "
            "use fewer hosts, or a smaller --memory or SCSI_TARGET_MACHINE_MEMORY"
        )


def _figure(file: Path, name: str) -> int:
    found = re.search(rf"(?m)^{name} +(\d+)", file.read_text())
    return int(found[1]) if found else 0


def _left_in_cgroups() -> Iterator[int]:
    lines = OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers not in _CGROUP_FILES:
            continue
        limit, use, cache = _CGROUP_FILES[controllers]
        own = Path(path.lstrip("/"))
        for folder in (CGROUPS / controllers / group for group in (own, *own.parents)):
            with suppress(OSError, ValueError):  # A group may be out of sight, or have the limit "max".
                used = int((folder / use).read_text()) - _figure(folder / "memory.stat", cache)
                yield int((folder / limit).read_text()) - used

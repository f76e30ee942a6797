"""Making the outside's files the guest's root, with every write kept in memory."""

import os

from .system import BUSYBOX, call, mount

EARLY = "/.scsi-target"  # A folder of the first root, which has only the initrd's files.

_OUTSIDE = "trans=virtio,version=9p2000.L,msize=512000,cache=loose,ro"
_LAYERS = f"lowerdir={EARLY}/outside,upperdir={EARLY}/changes/files,workdir={EARLY}/changes/work"


def switch() -> None:
    """Process 1 has to do it, since the kernel starts modprobe under that one's root."""
    merged = f"{EARLY}/merged"
    mount("9p", "outside", f"{EARLY}/outside", _OUTSIDE)
    mount("overlay", "root", merged, _LAYERS)
    for place in ("/proc", "/sys", "/dev", "/run"):
        call(f"{EARLY}/busybox", "mount", "--move", place, merged + place)
    os.chdir(merged)
    call(merged + BUSYBOX, "mount", "--move", ".", "/")
    os.chroot(".")
    os.chdir("/")

"""Giving each host its own /run and /tmp, as separate machines would have.

A search does this in every run, so it makes the system calls itself: each start of BusyBox takes long.
"""

import os
from collections.abc import Mapping
from contextlib import suppress

from .open_iscsi import DEVICES, log_in
from .system import BUSYBOX, OURS, mounts, write

with suppress(ImportError):  # Only a search needs it, and cannot start without.
    import ctypes

    _LIBC = ctypes.CDLL(None, use_errno=True)

_HOMES = "/dev/hosts"
SCRATCH = f"{_HOMES}/.scratch"
_MS_BIND, _MS_REC, _MS_PRIVATE, _MNT_DETACH, _CLONE_NEWNS = 0x1000, 0x4000, 0x4_0000, 2, 0x2_0000

# It does what `enter` does, for the setup and the check.
_AS_HOST = f"""#!/bin/sh
home={_HOMES}/$1
[ $# -gt 1 ] && [ -f "$home/initiator" ] || {{ echo "usage: as-host HOST COMMAND..." >&2; exit 127; }}
read -r SCSI_TARGET_INITIATOR <"$home/initiator"
export SCSI_TARGET_INITIATOR SCSI_TARGET_HOST="$1" SCSI_TARGET_DEVICES="{DEVICES}/$1"
shift
bind='{BUSYBOX} mount --rbind "$0/tmp" /tmp && {BUSYBOX} mount --rbind "$0/run" /run && exec "$@"'
exec {BUSYBOX} unshare -m /bin/sh -c "$bind" "$home" "$@"
"""


def log_in_apart(
    hosts: Mapping[str, str], portals: list[str], targets: Mapping[str, Mapping[str, str]]
) -> None:
    """One task, since each costs a fork of the agent."""
    log_in(hosts, portals, targets)
    _separate_hosts(hosts)


def _separate_hosts(hosts: Mapping[str, str]) -> None:
    """`hosts` has each one's initiator name. What earlier hosts had is dropped."""
    if os.path.ismount(_HOMES):
        _system_call("umount2", _HOMES, _MNT_DETACH)
    shared = [place for _, place, kind in mounts() if kind == "9p"]
    _mount("hosts", _HOMES, "tmpfs")
    os.mkdir(SCRATCH)
    write(f"{OURS}/bin/as-host", _AS_HOST, 0o755)
    for number, (name, initiator) in enumerate(hosts.items()):
        home, changes = f"{_HOMES}/{name}", f"{_HOMES}/.changes{number}"
        for folder in (f"{home}/run/lock", f"{changes}/files", f"{changes}/work"):
            os.makedirs(folder)
        write(f"{home}/initiator", initiator + "\n")
        # The caller's programs may lie in /tmp, so a host sees what is there and keeps its changes to itself.
        layers = f"lowerdir=/tmp,upperdir={changes}/files,workdir={changes}/work"
        _mount("tmp", f"{home}/tmp", "overlay", options=layers)
        os.chmod(f"{home}/tmp", 0o1777)
        for folder in (OURS, *(each for each in shared if f"{each}/".startswith(("/tmp/", "/run/")))):
            _mount(folder, home + folder, flags=_MS_BIND)


def enter(host: str) -> None:
    """From now on, this process and its children have that host's /tmp and /run."""
    _system_call("unshare", _CLONE_NEWNS)
    _mount("none", "/", flags=_MS_REC | _MS_PRIVATE)
    for place in ("/tmp", "/run"):
        _mount(f"{_HOMES}/{host}{place}", place, flags=_MS_BIND | _MS_REC)


def _mount(source: str, place: str, kind: str = "none", flags: int = 0, options: str = "") -> None:
    if not os.path.isdir(place):
        os.makedirs(place)
    _system_call("mount", source, place, kind, flags, options)


def _system_call(name: str, *arguments: str | int) -> None:
    words = [os.fsencode(each) if isinstance(each, str) else ctypes.c_ulong(each) for each in arguments]
    if getattr(_LIBC, name)(*words):
        number = ctypes.get_errno()
        raise OSError(number, f"{name}{arguments}: {os.strerror(number)}")

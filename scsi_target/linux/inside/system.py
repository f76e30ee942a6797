"""Making the guest into a machine that ordinary programs can run on, and tidying it between uses."""

import os
import signal
import sys
from contextlib import suppress

OURS = "/run/scsi-target"
BUSYBOX = f"{OURS}/busybox"

_SHARED = "trans=virtio,version=9p2000.L,msize=512000,cache=mmap"
_ESCAPES = [(f"\\{ord(each):03o}", each) for each in " \t\n\\"]  # In /proc/mounts.


def is_hidden(path: str) -> bool:
    """Whether one of the guest's own file systems covers this file of the outside."""
    return path.startswith(("/run/", "/dev/"))


def read(path: str) -> str:
    with open(path, "rb", buffering=0) as file:
        return os.fsdecode(file.read()).strip()


def write(path: str, text: str, mode: int = 0o644) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
        file.write(os.fsencode(text))


def call(*words: str, may_fail: bool = False) -> int:
    """Run a program, and give its status. If it fails when it may not, so does this process."""
    status = os.waitstatus_to_exitcode(os.waitpid(os.posix_spawnp(words[0], words, os.environ), 0)[1])
    if status and not may_fail:
        sys.exit(f"{os.path.basename(words[0])} failed with status {status}")
    return status


def mount(kind: str, source: str, place: str, options: str = "defaults") -> None:
    os.makedirs(place, exist_ok=True)
    call(BUSYBOX, "mount", "-t", kind, "-o", options, source, place)


def mount_basics() -> None:
    mount("devpts", "pts", "/dev/pts", "ptmxmode=666")
    mount("tmpfs", "shm", "/dev/shm")
    call(BUSYBOX, "ip", "link", "set", "lo", "up")
    # With AI_ADDRCONFIG, glibc resolves nothing to IPv4 while 127.0.0.1 is the only such address.
    call(BUSYBOX, "ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    os.mkdir("/run/lock")
    for name, place in {"fd": "", "stdin": "/0", "stdout": "/1", "stderr": "/2"}.items():
        os.symlink(f"/proc/self/fd{place}", f"/dev/{name}")


def furnish(modules: str, modprobe: str, shared: list[str], launcher: str, network_card: str | None) -> None:
    """`shared` are the folders that stay writable. `launcher` is the script that runs scsi-target."""
    write(f"{OURS}/bin/scsi-target", launcher, 0o755)
    usual = f"/lib/modules/{os.uname().release}"
    if os.path.realpath(modules) != os.path.realpath(usual):
        mount("none", modules, usual, "bind")
    write("/proc/sys/kernel/modprobe", modprobe)
    _name_localhost()
    for number, folder in enumerate(shared):
        mount("9p", f"shared{number}", folder, _SHARED)
    if network_card:  # The addresses are those of QEMU's user networking.
        for step in (
            f"link set {network_card} up",
            f"address add 10.0.2.15/24 dev {network_card}",
            "route add default via 10.0.2.2",
        ):
            call(BUSYBOX, "ip", *step.split())
        replace("/etc/resolv.conf", "nameserver 10.0.2.3\n")


def replace(path: str, text: str, mode: int = 0o644) -> None:
    """What has the name may be a link to a file that the guest lacks."""
    with suppress(FileNotFoundError):
        os.unlink(path)
    write(path, text, mode)


def read_hosts() -> str:
    with suppress(OSError), open("/etc/hosts", "rb") as file:
        return os.fsdecode(file.read())
    return ""


def _name_localhost() -> None:
    """It is the guest's name, since no other resolves without a network."""
    write("/proc/sys/kernel/hostname", "localhost")
    hosts = read_hosts()
    lines = (line.partition("#")[0].split() for line in hosts.splitlines())
    if not any("127.0.0.1" in words and "localhost" in words for words in lines):
        replace("/etc/hosts", f"127.0.0.1 localhost\n{hosts}")


def end_programs() -> None:
    """Kill all that the user's commands have left running."""
    spared = {1, os.getpid()}
    for process in (int(name) for name in os.listdir("/proc") if name.isdigit()):
        with suppress(OSError):
            # The kernel's threads are in no session, and there are many of them.
            if process not in spared and os.getsid(process) and read(f"/proc/{process}/comm") != "iscsid":
                os.kill(process, signal.SIGKILL)


def mounts() -> list[tuple[str, str, str]]:
    """The source, the place and the kind of each."""
    found = []
    for source, place, kind, *_ in map(str.split, read("/proc/mounts").splitlines()):
        for escape, character in _ESCAPES:
            place = place.replace(escape, character)
        found.append((source, place, kind))
    return found


def unmount_devices() -> None:
    for source, place, _ in reversed(mounts()):
        if source.startswith("/dev/"):
            call(BUSYBOX, "umount", "-l", place, may_fail=True)

"""The QEMU process. It is handed descriptors only, so it leaves no file behind however it ends."""

import os
import socket
import subprocess
import tempfile
import threading
from contextlib import ExitStack, suppress
from enum import Enum, auto
from typing import Any, BinaryIO, NamedTuple

from .hardware import Hardware
from .monitor import Monitor
from .ownership import excuse_chown
from .programs import QEMU, find, look_for
from .saved_state import stream_size

_CONSOLE_LINES = 40


class Launch(NamedTuple):
    """How a guest comes to life: from an initrd, or from a saved state."""

    hardware: Hardware
    kvm: bool
    initrd: BinaryIO | None = None
    state: BinaryIO | None = None
    cable: socket.socket | None = None  # To the private network, if the hardware is `clustered`.


class Ending(Enum):
    KILLED = auto()  # By us.
    REBOOT = auto()
    WATCHDOG = auto()
    PANIC = auto()
    POWER_OFF = auto()
    QEMU_FAILED = auto()


def nameless_file() -> BinaryIO:
    if hasattr(os, "memfd_create"):  # The Pythons of uv and conda may lack it.
        return open(os.memfd_create("scsi-target"), "a+b")
    return tempfile.TemporaryFile("a+b")


def _stream_of(state: BinaryIO) -> socket.socket:
    """Newer QEMUs take no plain file for -incoming, so a thread sends it."""
    ours, theirs = socket.socketpair()
    descriptor, size = os.dup(state.fileno()), stream_size(state)

    def send() -> None:
        with ours, suppress(ConnectionError):
            sent = 0
            while count := os.sendfile(ours.fileno(), descriptor, sent, size - sent):
                sent += count
        os.close(descriptor)

    threading.Thread(target=send, name="scsi-target saved guest", daemon=True).start()
    return theirs


class Qemu:
    def __init__(self, launch: Launch) -> None:
        """It needs a thread of its own. It ends with that thread, where `setpriv` is there to arrange it."""
        hardware = launch.hardware
        self._console = nameless_file()
        self._was_killed = False
        (self.link, link), (monitor_here, monitor) = socket.socketpair(), socket.socketpair()
        self.monitor = Monitor(monitor_here)
        guard = look_for("setpriv")
        words = [guard, "--pdeathsig", "KILL"] if guard else []
        words += [find(QEMU), *hardware.options(kvm=launch.kvm), *hardware.folder_options()]
        words += ["-kernel", str(hardware.kernel.image)]
        words += ["-chardev", f"socket,id=link,fd={link.fileno()}"]
        words += ["-chardev", f"socket,id=monitor,fd={monitor.fileno()}", "-mon", "monitor,mode=control"]
        passed = [link.fileno(), monitor.fileno()]
        if launch.cable:
            passed.append(launch.cable.fileno())
            words += ["-netdev", f"socket,id=cable,fd={passed[-1]}"]
        with link, monitor, ExitStack() as stack:
            if launch.initrd:
                passed.append(launch.initrd.fileno())
                words += ["-initrd", f"/proc/self/fd/{passed[-1]}"]
            if launch.state:
                passed.append(stack.enter_context(_stream_of(launch.state)).fileno())
                words += ["-incoming", f"fd:{passed[-1]}"]
            excuse_chown()
            self._process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=self._console,
                stderr=self._console,
                pass_fds=passed,
                start_new_session=True,  # Ctrl-C is for us to act on.
            )

    def kill(self) -> None:
        self._was_killed = True
        self._process.kill()

    def close(self) -> tuple[Ending, str]:
        """End it. Gives why it had stopped, and the last of what it and the guest's console have said."""
        self._process.kill()
        self._process.wait()
        self.link.close()
        events = {each["event"]: each.get("data") for each in self.monitor.close()}
        with self._console:
            self._console.seek(0)
            lines = self._console.read().decode(errors="replace").splitlines()
        # The registers and the stack of a panic would push its cause out of sight.
        panic = next((n for n, line in enumerate(lines) if "Kernel panic" in line), len(lines))
        console = "\n".join(filter(None, lines[: panic + 1][-_CONSOLE_LINES:]))
        return self._ending(events, panicked=panic < len(lines)), console

    def _ending(self, events: dict[str, Any], *, panicked: bool) -> Ending:
        if "WATCHDOG" in events:
            return Ending.WATCHDOG
        reason = events.get("SHUTDOWN", {}).get("reason")
        if reason == "guest-reset":
            return Ending.PANIC if panicked else Ending.REBOOT
        if reason == "guest-shutdown":
            return Ending.POWER_OFF
        return Ending.KILLED if self._was_killed else Ending.QEMU_FAILED

"""The guest's first process. It runs what the outside asks for, and carries its connections."""

import fcntl
import os
import signal
import socket
import struct
import time
from contextlib import suppress

from ..channel import Channel
from ..forwarding import LOOPBACK, Forwarding
from . import root, system
from .processes import Processes

PORT_NAME = "scsi-target"

_RNDADDENTROPY, _RNDRESEEDCRNG = 0x4008_5203, 0x5207  # From linux/random.h.


def main() -> None:
    """When it ends the kernel panics, and QEMU exits."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Process 1 gets only the signals that it handles.
    system.mount_basics()
    channel = Channel(_open_port(), inside=True)
    forwarding = Forwarding(channel, lambda port: (LOOPBACK, port))

    def listen(ports: list[int]) -> None:
        """These ports, and no others, now lead outside."""
        forwarding.stop_all()
        for port in ports:
            try:
                forwarding.serve(port, socket.create_server((LOOPBACK, port)))
            except OSError as error:
                print(f"cannot listen on port {port}: {error}", flush=True)

    def wake(now: float, seed: str) -> None:
        """The guest may have been restored from a state that was saved long ago, and that others share."""
        time.clock_settime(time.CLOCK_REALTIME, now)
        _reseed(bytes.fromhex(seed))
        root.switch()

    channel.handlers |= {"listen": listen, "wake": wake, "ping": lambda: channel.say("pong", {})}
    Processes(channel)
    channel.run()


def _reseed(seed: bytes) -> None:
    with open("/dev/urandom", "wb", buffering=0) as random:
        fcntl.ioctl(random, _RNDADDENTROPY, struct.pack("ii", 8 * len(seed), len(seed)) + seed)
        fcntl.ioctl(random, _RNDRESEEDCRNG)


def _open_port() -> int:
    """QEMU names its serial ports a moment after the driver has loaded."""
    while True:
        with suppress(FileNotFoundError):
            for port in os.listdir("/sys/class/virtio-ports"):
                if system.read(f"/sys/class/virtio-ports/{port}/name") == PORT_NAME:
                    return os.open(f"/dev/{port}", os.O_RDWR)
        time.sleep(0.01)

"""A running guest, seen from outside."""

import os
import socket
import time
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Self, cast, get_args

from ..errors import GuestError, suggest
from ..network.address import Address
from ..network.listening import socket_address
from .boot import Boot
from .forwarding import LOOPBACK
from .hardware import Hardware
from .inside.system import OURS
from .interpreter import launcher_script
from .job import Job, RunningCommand
from .kernel_choice import choose_kernel
from .kvm import Accelerator
from .programs import find, search_path
from .qemu import Ending
from .requirements import check_requirements
from .starter import Starter

_TASK_SECONDS = 300
_UNUSED_INITIATOR = "iqn.2026-12.test:guest"  # open-iscsi must have one, but each host brings its own.


class Guest:
    """A context manager. Entering it returns once the guest can run programs."""

    def __init__(self, starter: Starter) -> None:
        self._starter = starter
        self._latest: Boot | None = None

    def __enter__(self) -> Self:
        with self._starter:
            self.power_on()
        try:
            self.come_up()
        except BaseException:
            self.power_off()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.power_off()

    def power_on(self, cable: socket.socket | None = None) -> "Future[Ending]":
        """Gives what will tell how it ends."""
        self._latest = self._starter.start(cable)
        return self._latest.ended

    def power_off(self) -> None:
        if self._latest:
            self._latest.stop()

    def come_up(self, initiator: str = _UNUSED_INITIATOR) -> None:
        """Make it ready for programs."""
        hardware = self._starter.hardware
        self._boot.tell("wake", now=time.time(), seed=os.urandom(32).hex())
        self.do(
            "furnish",
            modules=str(hardware.kernel.modules),
            modprobe=find("modprobe"),
            shared=[str(folder) for folder in hardware.shared],
            launcher=launcher_script(),
            network_card=hardware.network_card,
        )
        self.do("start_iscsi", initiator=initiator)

    @property
    def _boot(self) -> Boot:
        assert self._latest
        return self._latest

    def reach(self, routes: Mapping[int, Address], portals: Collection[int] = ()) -> None:
        """From now on these ports of the guest's loopback, and no others, lead to these addresses.

        `portals` are those of the ports that lead to iSCSI targets.
        """
        self._boot.forwarding.portals = portals
        self._boot.routes = dict(routes)
        self._boot.tell("listen", ports=list(routes))

    def expose(self, port: int, outside: int = 0) -> Address:
        """Make a port of the guest's loopback reachable on this machine's."""
        listener = socket.create_server((LOOPBACK, outside))
        self._boot.call(partial(self._boot.forwarding.serve, port, listener))
        return socket_address(listener.getsockname())

    def start(
        self,
        words: Sequence[str],
        *,
        folder: str | os.PathLike[str] = "/",
        environment: Mapping[str, str] | None = None,
        window: Sequence[int] | None = None,
        task: Mapping[str, object] | None = None,
        as_host: str | None = None,
    ) -> Job:
        """Start a program as the guest's root. With a `window` of rows and columns it gets a terminal.

        With `as_host` it has the /run and /tmp that the task `log_in_apart` has made for that host.
        """
        if not words or any("\0" in word for word in words):
            raise GuestError("a command has at least one word, and no NUL in any")
        variables = {"PATH": f"{OURS}/bin:{search_path()}", **(environment or {})}
        (source, stdin), (stdout, output), (stderr, errors) = os.pipe(), os.pipe(), os.pipe()
        boot, channel, ended = self._boot, self._boot.channel, Future[int]()

        def begin() -> int:
            job, *streams = (channel.new_number() for _ in range(4))
            boot.jobs[job] = ended
            described = {"words": list(words), "task": task, "folder": os.fspath(folder), "window": window}
            described |= {"environment": variables, "as_host": as_host}
            channel.say("start", {"job": job, "streams": streams, **described})
            channel.send_from(streams[0], source)
            channel.deliver_to(streams[1], output)
            channel.deliver_to(streams[2], errors)
            return job

        try:
            number = boot.call(begin)
        except GuestError:
            for descriptor in (source, stdin, stdout, output, stderr, errors):
                os.close(descriptor)
            raise
        return Job(words, (stdin, stdout, stderr), ended, partial(boot.tell, job=number))

    def _start_task(self, name: str, /, **arguments: object) -> RunningCommand:
        return RunningCommand(self.start([name], task=arguments))

    def do(self, task: str, /, **arguments: object) -> None:
        """Have one of the agent's own tasks done. If it fails, the error says what it printed."""
        self._start_task(task, **arguments).wait(_TASK_SECONDS, check=True)


def guest_from_environment(shared: Sequence[Path]) -> Guest:
    return Guest(Starter(*hardware_from_environment(shared)))


def hardware_from_environment(shared: Sequence[Path]) -> tuple[Hardware, Accelerator]:
    """With the kernel and the accelerator that the environment names, if it does."""
    accelerator = cast(Accelerator, os.environ.get("SCSI_TARGET_ACCEL", "").lower() or "auto")
    if accelerator not in get_args(Accelerator):
        raise GuestError(
            f"SCSI_TARGET_ACCEL is '{accelerator}'; {suggest(accelerator, get_args(Accelerator))}"
        )
    folders = [each.resolve() for each in shared]
    check_requirements(folders, accelerator)
    kernel = choose_kernel(os.environ.get("SCSI_TARGET_KERNEL"))
    return Hardware(kernel=kernel, shared=folders), accelerator

"""One host's machine: its power, its cable, and the commands that run on it."""

import signal
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Literal

from ...errors import GuestError
from ...reporting.events import log
from ..guest import Guest
from ..hosts import Link, LinuxHost, Reachable
from ..job import Job
from ..qemu import Ending
from ..starter import Starter
from .hub import Hub

State = Literal["booting", "running", "crashed", "reset", "off", "failed"]

_ENDINGS: Mapping[Ending, tuple[State, str]] = {
    Ending.KILLED: ("crashed", "had its power cut"),
    Ending.REBOOT: ("reset", "reset itself"),
    Ending.WATCHDOG: ("reset", "was reset by its watchdog"),
    Ending.PANIC: ("reset", "reset itself after a kernel panic"),
    Ending.POWER_OFF: ("off", "turned itself off"),
    Ending.QEMU_FAILED: ("failed", "stopped because its QEMU ended"),
}


class Machine(LinuxHost):
    """A host with a guest of its own. It has the methods of a host too."""

    def __init__(
        self,
        name: str,
        *,
        starter: Starter,
        hub: Hub,
        addresses: Mapping[str, str],
        reachable: Reachable,
        folder: Path,
        settings: Mapping[str, str] | None,
    ) -> None:
        self._guest = Guest(starter)
        super().__init__(Link(self._guest, reachable, folder), name)
        self._hub, self._addresses, self._settings = hub, addresses, settings
        self._power = threading.Condition()
        self._ended = Future[Ending]()
        self._ended.set_result(Ending.KILLED)
        self._is_up = self._is_coming_up = self._is_removed = False

    @property
    def address(self) -> str:
        """On the private network."""
        return self._addresses[self.name]

    @property
    def state(self) -> State:
        """`booting`, `running`, `crashed`, `reset` or `off` by its own doing, or `failed` with its QEMU."""
        if self._ended.done():
            return _ENDINGS[self._ended.result()][0]
        return "running" if self._is_up else "booting"

    @property
    def why(self) -> str:
        """A sentence that says how it stopped. It is empty while the machine runs."""
        return f"the machine {self.name} {_ENDINGS[self._ended.result()][1]}" if self._ended.done() else ""

    @property
    def isolated(self) -> bool:
        """Whether it is cut off from the other machines."""
        return self.name in self._hub.isolated

    def crash(self) -> None:
        """Cut its power. Its commands end as if SIGKILL had ended them."""
        with self._power:
            self._guest.power_off()

    def boot(self) -> None:
        """Start it again, with the same names and nothing else left. It returns once it has logged in."""
        self.power_on()
        self.come_up()

    def isolate(self) -> None:
        """Cut it off from the other machines, but not from the lab. That lasts through a boot."""
        self._hub.isolated.add(self.name)

    def rejoin(self) -> None:
        """Undo `isolate`."""
        self._hub.isolated.discard(self.name)

    def wait(self, timeout: float | None = 300) -> State:
        """Wait until it has stopped, and give its state. A timeout raises GuestError."""
        try:
            return _ENDINGS[self._ended.result(timeout)][0]
        except TimeoutError:
            raise GuestError(f"the machine {self.name} was still running after {timeout:g} s") from None

    # For the cluster that it belongs to.

    def power_on(self) -> None:
        with self._power:
            # A boot that is failing ends with a crash, which must not strike this one.
            self._power.wait_for(lambda: not (self._is_coming_up and self._ended.done()))
            if self._is_removed:
                raise GuestError(f"the machine {self.name} ended with its test")
            if not self._ended.done():
                raise GuestError(f"the machine {self.name} is {self.state} already; crash it first")
            self._is_up = False
            with self._hub.plug(self.name) as cable:
                self._ended = self._guest.power_on(cable)
            self._is_coming_up = True
        self._ended.add_done_callback(self._report)

    def come_up(self) -> None:
        try:
            self._guest.come_up(self.initiator)
            self._guest.do("join_cluster", name=self.name, addresses=dict(self._addresses))
            self._link.open()
            self._link.log_in([self.name], self._settings)
        except BaseException:
            self.crash()
            raise
        else:
            self._is_up = True
        finally:
            with self._power:
                self._is_coming_up = False
                self._power.notify_all()

    def learn_addresses(self) -> None:
        try:
            self._guest.do("name_machines", addresses=dict(self._addresses))
        except GuestError:
            if self.state == "running":
                raise

    def remove(self) -> None:
        self._is_removed = True
        self.crash()

    def _report(self, ended: "Future[Ending]") -> None:
        if ended.result() is not Ending.KILLED:
            log.warning(self.why)

    def launch(
        self,
        words: Sequence[str],
        environment: Mapping[str, str],
        *,
        inherited: Mapping[str, str] | None = None,
        folder: Path | None = None,
        window: Sequence[int] | None = None,
    ) -> Job:
        life = self._ended
        if self.state == "booting":
            raise GuestError(f"the machine {self.name} is still booting")
        variables = {"SCSI_TARGET_HOST": self.name, **self.variables, **environment}
        try:
            job = self._link.launch(words, variables, window, inherited=inherited, folder=folder)
        except GuestError:
            if life.done():
                raise GuestError(f"{self.why}; boot it first") from None
            raise
        return _ending_with_the_machine(job, life)

    def __repr__(self) -> str:
        return f"<the machine {self.name}, {self.state}>"


def _ending_with_the_machine(job: Job, life: "Future[Ending]") -> Job:
    """A loss of power is no error of ours, but one more way for a command to end."""
    ended = Future[int]()

    def end(original: "Future[int]") -> None:
        if not (error := original.exception()):
            ended.set_result(original.result())
        elif life.result() is Ending.QEMU_FAILED:
            ended.set_exception(error)
        else:
            ended.set_result(-signal.SIGKILL)

    def tell(do: str, **arguments: object) -> None:
        with suppress(GuestError):
            told(do, **arguments)

    job.ended.add_done_callback(end)
    told, job.tell, job.ended = job.tell, tell, ended
    return job

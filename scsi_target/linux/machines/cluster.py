"""The machines of one test, or of one run of a search."""

import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ...errors import GuestError, suggest
from ...reporting.events import log
from ..guest import hardware_from_environment
from ..hardware import Hardware, parse_memory
from ..hosts import Reachable, check_host_names
from ..inside.system import BUSYBOX
from ..kvm import Accelerator
from ..starter import Starter
from .hub import Hub
from .machine import Machine
from .memory import available_memory, check_memory

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9._-]{0,62}")
_NETWORK = "192.0.2"  # RFC 5737 keeps it for examples, so it hides no real address.
_MOST_MACHINES = 254
_SECONDS_TO_SYNC = 30  # A test may end with a path that is down.


def default_memory() -> str:
    return os.environ.get("SCSI_TARGET_MACHINE_MEMORY") or "512MiB"


def check_machine_names(names: Sequence[str]) -> None:
    check_host_names(names)
    for name in names:
        if not _NAME.fullmatch(name) or name.lower() == "localhost":
            raise GuestError(
                f"{name!r} will not do: a machine's name starts with a letter, has up to 63 letters, "
                "digits and . _ - and is not localhost"
            )
    if len(names) > _MOST_MACHINES:
        raise GuestError(f"the private network has room for {_MOST_MACHINES} machines")


class MachineStarter(Starter):
    """Its guests have a cable and a watchdog, and may all change the folder `scratch`."""

    def __init__(self, hardware: Hardware, accelerator: Accelerator = "auto") -> None:
        folder = tempfile.TemporaryDirectory(prefix="scsi-target-")
        self.scratch = Path(folder.name).resolve()
        shared = [*hardware.shared, self.scratch]
        super().__init__(replace(hardware, shared=shared, clustered=True), accelerator)
        self.enter_context(folder)

    @cached_property
    def _available(self) -> int:
        """Before the first machine."""
        return available_memory()

    def check_room(self, machines: int) -> None:
        check_memory(machines, self.hardware.memory, self._available)


def starter_from_environment(shared: Sequence[Path]) -> MachineStarter:
    hardware, accelerator = hardware_from_environment(shared)
    return MachineStarter(replace(hardware, memory=parse_memory(default_memory())), accelerator)


class Cluster(ExitStack):
    """Machines on one private network, with one lab in reach. Leaving the `with` block ends them."""

    def __init__(self, starter: MachineStarter, reachable: Reachable, folder: Path) -> None:
        super().__init__()
        self.machines: dict[str, Machine] = {}
        self._starter, self._reachable, self._folder = starter, reachable, folder
        self._addresses: dict[str, str] = {}
        self._hub = Hub()
        self.callback(self._hub.close)

    def find(self, name: str) -> Machine:
        if name not in self.machines:
            raise GuestError(f"there is no machine {name!r}; {suggest(name, self.machines)}")
        return self.machines[name]

    def add(self, names: Sequence[str], settings: Mapping[str, str] | None = None) -> None:
        """Boot these together, and log them in. `settings` are open-iscsi's."""
        earlier = list(self.machines.values())
        check_machine_names([*self.machines, *names])
        self._starter.check_room(len(earlier) + len(names))
        for name in names:
            self._addresses.setdefault(name, f"{_NETWORK}.{len(self._addresses) + 1}")
        new = [self._machine(name, settings) for name in names]
        with ThreadPoolExecutor(max(1, len(new))) as pool:
            try:
                coming_up = []
                for machine in new:
                    machine.power_on()
                    coming_up.append(pool.submit(machine.come_up))
                for each in as_completed(coming_up):
                    each.result()
            except BaseException:
                for machine in new:  # The pool's threads end only once their machines have.
                    machine.remove()
                raise
        self.machines |= {machine.name: machine for machine in new}
        for machine in earlier:
            machine.learn_addresses()

    def sync(self) -> None:
        """So that what the machines have written is in the lab's data and the shared folders."""
        running = {}
        for machine in self.machines.values():
            with suppress(GuestError):  # It is not running.
                running[machine.name] = machine.start([BUSYBOX, "sync"])
        for name, command in running.items():
            try:
                command.wait(_SECONDS_TO_SYNC)
            except GuestError:
                log.warning(f"the machine {name} is turned off, though it has not finished writing")

    def _machine(self, name: str, settings: Mapping[str, str] | None) -> Machine:
        machine = Machine(
            name,
            starter=self._starter,
            hub=self._hub,
            addresses=self._addresses,
            reachable=self._reachable,
            folder=self._folder,
            settings=settings,
        )
        self.callback(machine.remove)
        return machine

"""All that one run needs: a fresh lab, and a place for its programs here, in a guest or on machines."""

import copy
import inspect
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path

from ..configuration.lab import InitiatorConfig, LabConfig, resolve
from ..gate.target import ScsiIds
from ..initiator.host import Host
from ..linux.guest import Guest
from ..linux.hosts import Connected, Reachable
from ..linux.inside.separation import SCRATCH
from ..linux.machines.cluster import Cluster, MachineStarter
from ..linux.machines.machine import Machine
from ..linux.machines.service import Service
from ..network.names import initiator_name
from ..testing.lab import Lab
from .in_guests import InGuest, run_on_machine
from .processes import Keepers
from .programs import Function, Program, Running

SCRATCH_VARIABLE = "SCSI_TARGET_SCRATCH"

_THREAD_SECONDS = 2.0


class _ThrowawayLab(Lab):
    """It writes to copies of the user's images, however it comes by them."""

    _copies_images = True


def _fresh(config: LabConfig, hosts: Sequence[str], timeout: float) -> LabConfig:
    """The hosts' SCSI IDs must not depend on who logs in first."""
    config = copy.deepcopy(config)
    config.limits.login_timeout = max(config.limits.login_timeout, timeout)  # A login may be held too.
    ids = ScsiIds(config.scsi_ids)
    for name in (initiator_name(host).lower() for host in hosts):
        config.initiators[name] = InitiatorConfig(scsi_id=ids.assign(name) or 0)
    return config


class Harness(ExitStack):
    """Leaving its `with` block ends every program and removes the lab."""

    def open(
        self,
        config: LabConfig,
        programs: Mapping[str, Program],
        guest: Guest | MachineStarter | None,
        timeout: float,
        keepers: Keepers,
    ) -> None:
        hosts = list(programs)
        self._keepers = keepers
        self._hosts, self._functions = hosts, list[Function]()
        self._scratch_parent = guest.scratch if isinstance(guest, MachineStarter) else None
        self._folders = self.enter_context(ExitStack())  # They go last, when no program is left to use them.
        self.callback(self._await_functions)
        self.lab = self.enter_context(_ThrowawayLab(_fresh(config, hosts, timeout), media_dirs=["."]))
        self._connected: Connected | None = None
        self.machines: Mapping[str, Machine] = {}
        self._variables: dict[str, str] = {}  # For the programs that run here.
        if isinstance(guest, MachineStarter):
            self._boot_machines(guest, [name for name in hosts if isinstance(programs[name], str)])
        elif guest:
            self._connected = self.enter_context(Connected(guest, Reachable.of(self.lab), Path.cwd()))
            self._connected.add(hosts, apart=True)
        self.callback(keepers.end_run)

    @cached_property
    def _scratch(self) -> str:
        """Python functions have no use for it."""
        folder = tempfile.TemporaryDirectory(prefix="scsi-target-", dir=self._scratch_parent)
        return self._folders.enter_context(folder)

    def _boot_machines(self, starter: MachineStarter, names: Sequence[str]) -> None:
        cluster = self.enter_context(Cluster(starter, Reachable.of(self.lab), Path.cwd()))
        cluster.add(names)
        self.machines = cluster.machines
        self._variables = self.enter_context(Service(cluster)).variables

    def _await_functions(self) -> None:
        """With the lab gone, their next command raises."""
        for each in self._functions:
            each.thread.join(_THREAD_SECONDS)

    def prepare(
        self, name: str, program: Program, statuses: Mapping[str, int] | None = None
    ) -> Callable[[], Running]:
        """Gives what starts it. A function's host logs in now."""
        if not isinstance(program, str):
            host = self.lab.host(name, chap=resolve(self.lab.config.targets[0].chap))
            work = partial(program, host)
            if statuses is not None and len(inspect.signature(program).parameters) > 1:
                work = partial(program, host, statuses)
            return partial(self._call, work, host)
        variables = {"SCSI_TARGET_HOST": name, **_status_variables(statuses)}
        if name in self.machines:
            return partial(run_on_machine, self.machines[name], program, {SCRATCH_VARIABLE: self._scratch})
        return partial(self._run_in_guest if self._connected else self._run_here, name, program, variables)

    def _call(self, work: Callable[[], object], host: Host) -> Running:
        self._functions.append(Function(work, host))
        return self._functions[-1]

    def _run_here(self, name: str, command: str, variables: dict[str, str]) -> Running:
        variables |= Reachable.of(self.lab).variables()
        variables |= {"SCSI_TARGET_INITIATOR": initiator_name(name).lower(), SCRATCH_VARIABLE: self._scratch}
        return self._keepers.start(command, variables | self._variables)

    def _run_in_guest(self, name: str, command: str, variables: dict[str, str]) -> Running:
        assert self._connected
        host = name if name in self._hosts else None
        # The setup and the check use the first host's sessions.
        variables |= self._connected.host(host or self._hosts[0]).variables | {SCRATCH_VARIABLE: SCRATCH}
        return InGuest(self._connected.launch(["/bin/sh", "-c", command], variables, as_host=host))


def _status_variables(statuses: Mapping[str, int] | None) -> dict[str, str]:
    if statuses is None:
        return {}
    each = {
        f"SCSI_TARGET_STATUS_{re.sub('[^A-Z0-9]', '_', name.upper())}": str(n) for name, n in statuses.items()
    }
    return each | {"SCSI_TARGET_STATUSES": " ".join(f"{name}={n}" for name, n in statuses.items())}

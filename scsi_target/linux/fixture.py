"""What the `scsi_linux` fixture gives."""

from collections.abc import Callable, Mapping
from pathlib import Path

from ..errors import GuestError
from ..testing.lab import Lab
from .guest import Guest
from .hosts import DEFAULT_HOST, Connected, LinuxHost, Reachable, check_host_names
from .machines.cluster import Cluster, MachineStarter
from .machines.machine import Machine


class LinuxLab(Connected):
    """A fresh `lab`, with hosts in the shared guest or on machines of their own."""

    def __init__(self, guest: Guest, lab: Lab, folder: Path, starter: Callable[[], MachineStarter]) -> None:
        super().__init__(guest, Reachable.of(lab), folder)
        self.lab = lab
        self._starter = starter
        self._cluster: Cluster | None = None

    def __exit__(self, *exception: object) -> None:
        if self._cluster:
            self._cluster.close()
        super().__exit__(*exception)

    def host(self, name: str = DEFAULT_HOST, *, settings: Mapping[str, str] | None = None) -> LinuxHost:
        if self._cluster:
            _check_apart(name, self._cluster.machines, "has a machine of its own")
        return super().host(name, settings=settings)

    def machine(self, name: str, *, settings: Mapping[str, str] | None = None) -> Machine:
        """A host on a machine of its own, which boots the first time that it is asked for."""
        _check_apart(name, self._hosts, "is in the shared guest")
        self._cluster = self._cluster or Cluster(self._starter(), self._reachable, self._folder)
        if name not in self._cluster.machines:
            self._cluster.add([name], settings)
        return self._cluster.machines[name]


def _check_apart(name: str, others: Mapping[str, LinuxHost], where: str) -> None:
    """Two guests with one initiator name would keep ending each other's sessions."""
    if name in others:
        raise GuestError(f"the host {name} {where} already")
    check_host_names([*others, name])

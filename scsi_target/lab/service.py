"""A running lab: its devices, its iSCSI server and its control API."""

import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path

from ..configuration.lab import LabConfig, resolve
from ..configuration.warnings import config_warnings
from ..control.operations import Operations
from ..control.server import ControlServer
from ..errors import StorageError
from ..iscsi.network_entity import NetworkEntity, TargetNode
from ..iscsi.polling import Poller
from ..iscsi.server import IscsiServer
from ..iscsi.target_port import TargetPort
from ..network.address import CONTROL_PORT, Address
from ..storage.data_folder import DataFolder
from .assembly import Assembly
from .hot_plug import HotPlug


class Service:
    """An async context manager. Entering it returns once both servers listen."""

    portals: list[Address]
    control: Address
    operations: Operations
    assembly: Assembly

    def __init__(
        self,
        config: LabConfig,
        *,
        token: str | None = None,
        clock: Callable[[], float] = time.monotonic,
        throwaway: bool = False,
        copies_images: bool = False,
    ) -> None:
        self._config = config
        self._token = token
        self._clock = clock
        self._throwaway, self._copies_images = throwaway, copies_images
        self._unsynced: list[str] = []

    async def __aenter__(self) -> "Service":
        config = self._config
        async with AsyncExitStack() as stack:
            control = ControlServer(Address.parse(config.control, CONTROL_PORT), config, self._token)
            folder = DataFolder(
                Path(config.data_dir), throwaway=self._throwaway, copies_images=self._copies_images
            )
            stack.callback(folder.close)
            lab = self.assembly = Assembly(config, folder, self._clock)
            for warning in config_warnings(config):
                lab.events.emit("warning", warning)
            stack.push_async_callback(self._close, lab)
            await lab.start()
            hot_plug = HotPlug(lab)
            stack.push_async_callback(hot_plug.close)
            iscsi = IscsiServer(
                network_entity(config, lab), config.limits, Poller(config.poll_microseconds / 1e6)
            )
            self.operations = Operations(
                config, lab.targets, lab.events, lab.faults, lab.pauses, lab.tracer, iscsi, hot_plug
            )
            stack.push_async_callback(iscsi.stop)
            await iscsi.start()
            self.portals = [port.address for port in iscsi.ports]
            stack.push_async_callback(control.stop)
            self.control = await control.start(self.operations)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stack.aclose()
        if self._unsynced:
            raise StorageError(f"the media of {', '.join(self._unsynced)} could not be synced")

    async def _close(self, lab: Assembly) -> None:
        self._unsynced = await lab.close()


def network_entity(config: LabConfig, lab: Assembly) -> NetworkEntity:
    nodes = {
        each.name: TargetNode(lab.targets[each.name], resolve(each.chap), each.allowed)
        for each in config.targets
    }
    listed = zip(config.addresses, config.advertised, strict=True)
    ports = [TargetPort(tag, address, advertise) for tag, (address, advertise) in enumerate(listed, 1)]
    return NetworkEntity(nodes, lab.events, resolve(config.discovery_chap), ports)

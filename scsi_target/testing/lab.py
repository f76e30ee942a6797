"""A lab inside the test's own process."""

import copy
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, Self

from ..configuration.lab import LabConfig
from ..configuration.load import ConfigSource, load_config
from ..control.controls import Controls
from ..control.records import Outcome, StatusRecord
from ..errors import ControlError, HazardError
from ..initiator.async_host import AsyncHost
from ..initiator.host import Host
from ..initiator.reasons import EXPLAINERS
from ..lab.assembly import Assembly
from ..lab.service import Service
from ..network.event_loop import run
from ..reporting.events import Event
from .explaining import explain_refusal

_FREE_PORT = "127.0.0.1:0"


class ManualClock:
    """A clock that only moves when told to. Audio play and `timing` follow it."""

    def __init__(self) -> None:
        self._now = 0.0

    def advance(self, seconds: float) -> None:
        self._now += seconds

    def __call__(self) -> float:
        return self._now


@cache
def _default_config() -> LabConfig:
    return load_config()


class Lab(Controls):
    """A target on free loopback ports. It runs on a background thread, so any kind of test can use it.

    `config` is a file, a mapping of the same shape, or None for the default lab. Its addresses and
    its data folder are ignored: the data goes to `data_dir`, or to a folder that `stop` removes.
    With `fail_on_hazard`, the end of its `with` block raises HazardError if there was a hazard.
    """

    _copies_images = False  # See DataFolder.

    def __init__(
        self,
        config: ConfigSource | LabConfig = None,
        *,
        data_dir: str | os.PathLike[str] | None = None,
        media_dirs: Iterable[str | os.PathLike[str]] = (),
        clock: Callable[[], float] = time.monotonic,
        fail_on_hazard: bool = False,
    ) -> None:
        if not isinstance(config, LabConfig):
            config = _default_config() if config is None else load_config(config, data_dir)
        self._config = copy.copy(config)
        self._config.listen, self._config.control = [_FREE_PORT] * len(config.addresses), _FREE_PORT
        self._config.poll_microseconds = 0  # It would take the interpreter from the test.
        self._config.media_dirs = [*config.media_dirs, *map(os.path.abspath, media_dirs)]
        self._data_dir = data_dir
        self._clock = clock
        self._fail_on_hazard = fail_on_hazard
        self._hazards_checked = 0
        self._unchecked: list[Event] = []  # From before a restart.
        self._cleanup = ExitStack()
        self._running: Service | None = None

    def start(self) -> Self:
        """Return once the lab listens."""
        if self._running:
            raise ControlError("the lab is running already")
        with ExitStack() as cleanup:
            folder = self._data_dir or cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="scsi-target-")
            )
            self._config.data_dir = os.path.abspath(folder)
            self._start_service(self._config)
            cleanup.callback(self._stop_service)
            self._cleanup = cleanup.pop_all()
        return self

    def stop(self) -> None:
        self._cleanup.close()

    def restart(self) -> None:
        """Stop and start with the same data and ports. Hosts must log in again."""
        same_ports = copy.copy(self._config)
        same_ports.listen, same_ports.control = self.portals, str(self._service.control)
        self._unchecked += self.hazards(self._hazards_checked)
        self._hazards_checked = 0
        self._stop_service()
        self._start_service(same_ports)

    def _start_service(self, config: LabConfig) -> None:
        service = Service(
            config, clock=self._clock, throwaway=not self._data_dir, copies_images=self._copies_images
        )
        self._running = run(service.__aenter__())
        for port, portal in enumerate(service.portals, 1):
            EXPLAINERS[str(portal)] = partial(explain_refusal, service.assembly, port)

    def _stop_service(self) -> None:
        service, self._running = self._running, None
        if service:
            for portal in service.portals:
                EXPLAINERS.pop(str(portal), None)
            run(service.__aexit__())

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        try:
            if not any(exception):
                self._check_hazards()
        finally:
            self.stop()

    def _check_hazards(self) -> None:
        """Each hazard is raised once."""
        if self._fail_on_hazard and self._running:
            found, self._unchecked = [*self._unchecked, *self.hazards(self._hazards_checked)], []
            self._hazards_checked = self._running.assembly.events.last_id
            if found:
                raise HazardError("\n".join(each["message"] for each in found))

    @property
    def _service(self) -> Service:
        if self._running is None:
            raise ControlError("the lab is not running; call start() or use it in a `with` block")
        return self._running

    @property
    def assembly(self) -> Assembly:
        """Its insides, for this package's own use."""
        return self._service.assembly

    @property
    def portal(self) -> str:
        """HOST:PORT, for an initiator. It is the first of `portals`."""
        return self.portals[0]

    @property
    def portals(self) -> list[str]:
        """HOST:PORT of each target port."""
        return [str(each) for each in self._service.portals]

    def _portal(self, port: int) -> str:
        if not 1 <= port <= len(self.portals):
            raise ControlError(f"there is no port {port}: they go from 1 to {len(self.portals)}")
        return self.portals[port - 1]

    @property
    def control_url(self) -> str:
        return f"http://{self._service.control}"

    @property
    def target(self) -> str:
        """The name of the first target."""
        return self._config.targets[0].name

    @property
    def config(self) -> LabConfig:
        return self._config

    @property
    def data_dir(self) -> str:
        return self._config.data_dir

    def host(self, name: str = "host", *, target: str | None = None, port: int = 1, **options: Any) -> Host:
        """A host that has logged in through a target port. `options` are Host's, such as `lun`."""
        return Host(self._portal(port), target or self.target, name=name, **options).login()

    async def async_host(
        self, name: str = "host", *, target: str | None = None, port: int = 1, **options: Any
    ) -> AsyncHost:
        return await AsyncHost(self._portal(port), target or self.target, name=name, **options).login()

    def status(self) -> StatusRecord:
        return run(self._service.operations.status())

    def events(self, after: int = 0, *, wait: float = 0) -> list[Event]:
        return list(run(self._service.operations.events(after, wait))["events"])

    def perform(self, operation: str, body: Mapping[str, object]) -> Outcome:
        return run(self._service.operations.perform(operation, body))

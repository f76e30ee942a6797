"""From a configuration to targets, gates and devices. Each device is handed just what it asks for."""

import asyncio
import copy
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..commands.table import command_table
from ..configuration.lab import LabConfig, TargetConfig
from ..configuration.registry import find_model
from ..errors import StorageError
from ..gate.asymmetric import AsymmetricGate
from ..gate.device import Device
from ..gate.gate import AbsentGate, Gate, until_idle
from ..gate.mechanism import Mechanism
from ..gate.model import Model
from ..gate.personality import DeviceType, Identity, resolve_rules
from ..gate.target import ScsiIds, Target
from ..gate.unit import LogicalUnit, UnitPlace
from ..instruments.explain import ConflictExplainer
from ..instruments.fault_board import FaultBoard
from ..instruments.lost_reservations import LostReservationWatch
from ..instruments.pacing import pace
from ..instruments.pauses import PauseBoard
from ..instruments.split_brain import SplitBrainWatch
from ..instruments.trace import Tracer
from ..media.disk_image import stranded_disks
from ..media.tape.inventory import stranded_cartridges
from ..media.tape.shelf import Shelf
from ..reporting.events import EventLog
from ..scsi.sense import CheckCondition, Sense
from ..settings.lun import LunConfig
from ..storage.data_folder import DataFolder
from .device_roles import ChecksStart, HasDrives, TakesCartridges

# Long enough to load ordinary cartridges. A long scan goes on after the lab is ready.
_LOADING_GRACE = 0.2


class _AbsentDevice(Device):
    not_ready = Sense.LOGICAL_UNIT_NOT_SUPPORTED


# It claims SPC-3, which makes Linux ask REPORT LUNS of a target that has no LUN 0.
_NO_DEVICE = Model[Device](
    title="No device",
    identity=Identity(
        device_type=DeviceType.NONE,
        vendor="",
        product="",
        revision="",
        version=5,
        removable=False,
        hierarchical=True,
    ),
    descriptor_sense=True,
    device=_AbsentDevice,
    commands=(),
)


def _unit_and_device(place: UnitPlace, model: Model[Device], config: LunConfig) -> tuple[LogicalUnit, Device]:
    commands = command_table(model, resolve_rules(model.reservations, config), alua=place.alua)
    unit = LogicalUnit(place, model, config, commands)
    return unit, model.device(unit)


def _with_own_luns(config: LabConfig) -> LabConfig:
    """A copy whose LUNs can come and go, so that the next start has those of the original."""
    config = copy.copy(config)
    config.targets = [copy.copy(each) for each in config.targets]
    for target in config.targets:
        target.luns = dict(target.luns)
    return config


def pace_if_timed(gate: Gate) -> None:
    if isinstance(gate.device.mechanism, Mechanism):  # A plug-in may have its own use for the name.
        pace(gate, gate.device.mechanism)


class Assembly:
    def __init__(
        self, config: LabConfig, folder: DataFolder, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.events = EventLog()
        self.config = config = _with_own_luns(config)
        self.folder, self._clock = folder, clock
        self.shelf = Shelf(folder)
        self._scsi_ids = ScsiIds(config.scsi_ids)
        self.targets = {each.name: self._target(each) for each in config.targets}
        self.pauses = PauseBoard(config)
        self.faults = FaultBoard(config, self.targets, self.events)
        self.tracer = Tracer(on=config.trace)
        self._boards = SplitBrainWatch(), self.pauses, self.faults, self.tracer
        self._unsynced: list[str] = []
        for gate in self._gates:
            self.attach_instruments(gate)
        for target in self.targets.values():
            self.tracer.add_unit(target.absent)

    @property
    def _gates(self) -> list[Gate]:
        return [gate for target in self.targets.values() for gate in target.gates.values()]

    def attach_instruments(self, gate: Gate) -> None:
        for instrument in (ConflictExplainer(gate.unit), *gate.device.watchers):
            gate.attach(instrument)
        LostReservationWatch(gate)
        for board in self._boards:
            board.add_unit(gate)

    def forget_instruments(self, gate: Gate) -> None:
        for board in self._boards:
            board.remove_unit(gate)

    def _target(self, config: TargetConfig) -> Target:
        luns = sorted(config.luns)
        gates = {lun: self.make_gate(config.name, lun, luns, config.luns[lun]) for lun in luns}
        nowhere = self._place(config.name, -1, luns, "an absent LUN")
        absent = AbsentGate(*_unit_and_device(nowhere, _NO_DEVICE, LunConfig(model="none")))
        return Target(config.name, gates, luns, absent, self._scsi_ids, self.events)

    def make_gate(self, target: str, lun: int, luns: list[int], options: LunConfig) -> Gate:
        model, label = find_model(options.model), f"LUN {lun} ({options.model})"
        if len(self.config.targets) > 1:
            label = f"{target} {label}"
        place = self._place(target, lun, luns, label)
        if self.config.alua and model.identity.port_groups:
            return AsymmetricGate(*_unit_and_device(replace(place, alua=True), model, options))
        return Gate(*_unit_and_device(place, model, options))

    def _place(self, target: str, lun: int, luns: list[int], label: str) -> UnitPlace:
        return UnitPlace(
            target=target,
            lun=lun,
            luns=luns,
            ports=range(1, len(self.config.addresses) + 1),
            label=label,
            data_folder=self.folder,
            events=self.events,
            clock=self._clock,
        )

    async def start(self) -> None:
        self._connect()
        for gate in self._gates:
            pace_if_timed(gate)
        try:
            for gate in self._gates:
                await gate.device.start()
        except OSError as error:
            raise StorageError(f"cannot write to the data folder: {error}") from error
        disks = {
            g.unit.folder for g in self._gates if g.unit.identity.device_type is DeviceType.DIRECT_ACCESS
        }
        for warning in (*stranded_cartridges(self.shelf), *stranded_disks(self.folder, disks)):
            self.events.emit("warning", warning)
        await self._until_idle(_LOADING_GRACE)

    async def dry_run(self) -> None:
        """Start the devices as far as a start can be refused. The data folder must be a copy."""
        self._connect()
        for gate in self._gates:
            gate.unit.lock.busy = True  # So no tape is loaded, and no image unpacked.
        for gate in self._gates:
            device = gate.device
            if isinstance(device, ChecksStart):
                device.check_start()
            elif isinstance(device, TakesCartridges) or gate.unit.identity.device_type is DeviceType.CD_ROM:
                await device.start()
                await device.close()

    def _connect(self) -> None:
        for gate in self._gates:
            if isinstance(gate.device, TakesCartridges):
                gate.device.use_shelf(self.shelf)
        for target in self.targets.values():
            for device in (gate.device for gate in target.gates.values()):
                if isinstance(device, HasDrives):
                    device.connect({lun: target.gates[lun].device for lun in device.drive_luns})

    async def _until_idle(self, seconds: float | None = None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while any(gate.unit.lock.busy for gate in self._gates):
                    await until_idle(self._gates)

    async def close(self) -> list[str]:
        """Returns the units whose media could not be synced, now or when they were removed."""
        for gate in self._gates:
            gate.unit.stopping = True
        await self._until_idle()  # A move that is under way still needs its drives.
        await asyncio.gather(*map(self.close_device, self._gates))
        return self._unsynced

    async def close_device(self, gate: Gate) -> None:
        try:
            await gate.device.close()
        except (CheckCondition, OSError):
            self._unsynced.append(str(gate.unit))

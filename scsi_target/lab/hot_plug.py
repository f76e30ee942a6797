"""LUNs that come and go while a lab runs."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress

from ..configuration.checks import check_new_lun
from ..configuration.lab import TargetConfig
from ..configuration.warnings import config_warnings
from ..errors import ControlError
from ..gate.gate import Gate
from ..gate.target import Target
from ..media.tape.cartridge_config import CartridgeHolderConfig
from ..scsi.sense import CheckCondition
from ..settings.lun import LunConfig
from ..settings.structs import at
from .assembly import Assembly, pace_if_timed
from .device_roles import HasDrives, TakesCartridges


def _drives(target: Target, changer: Gate) -> list[Gate]:
    if not isinstance(changer.device, HasDrives):
        return []
    return [target.gates[lun] for lun in changer.device.drive_luns]


def _changer_of(target: Target, drive: Gate) -> Gate | None:
    return next((each for each in target.gates.values() if drive in _drives(target, each)), None)


def _require_empty(drives: list[Gate]) -> None:
    for drive in drives:
        if drive.device.describe().get("cartridge") or drive.unit.lock.busy:
            raise ControlError(
                f"a changer comes and goes only while its drives are empty, and {drive.unit} is not"
            )


class HotPlug:
    """It makes one change at a time, and finishes that even if its caller has gone."""

    def __init__(self, lab: Assembly) -> None:
        self._lab = lab
        self._one_at_a_time = asyncio.Lock()
        self._changes: set[asyncio.Task[None]] = set()

    async def add(self, target: Target, lun: int, options: LunConfig, *, announce: bool) -> None:
        await self._run_to_the_end(self._add(target, lun, options, announce))

    async def remove(self, target: Target, gate: Gate, *, announce: bool) -> None:
        await self._run_to_the_end(self._remove(target, gate, announce))

    async def _run_to_the_end(self, change: Coroutine[None, None, None]) -> None:
        async def in_turn() -> None:
            async with self._one_at_a_time:
                await change

        task = asyncio.create_task(in_turn())
        self._changes.add(task)
        task.add_done_callback(self._changes.discard)
        await asyncio.shield(task)

    async def close(self) -> None:
        """Wait for the changes that are under way. Long work that a removal waits for is told to give up."""
        for target in self._lab.targets.values():
            for gate in target.gates.values():
                gate.unit.stopping = True
        await asyncio.gather(*self._changes, return_exceptions=True)

    def _config_of(self, target: Target) -> TargetConfig:
        return next(each for each in self._lab.config.targets if each.name == target.name)

    async def _add(self, target: Target, lun: int, options: LunConfig, announce: bool) -> None:
        lab, config = self._lab, self._config_of(target)
        if lun in target.gates:
            raise ControlError(f"there is {target.gates[lun].unit} already")
        warned = set(config_warnings(lab.config))
        config.luns[lun] = options
        try:
            with at("config"):
                check_new_lun(lab.config, config, lun, lab.folder.path)
            warnings = [each for each in config_warnings(lab.config) if each not in warned]
        finally:
            del config.luns[lun]  # No fault may be armed for it before it has a gate.
        self._check_barcodes(options)
        gate = lab.make_gate(target.name, lun, target.luns, options)
        await self._start(target, gate)
        config.luns[lun] = options
        lab.attach_instruments(gate)
        pace_if_timed(gate)
        gate.unit.report("lun", "an operator added it", outcome="added")
        target.add_unit(gate, announce=announce)
        for warning in warnings:
            lab.events.emit("warning", warning)

    def _check_barcodes(self, options: LunConfig) -> None:
        if not isinstance(options, CartridgeHolderConfig):
            return
        for _, cartridge in options.listed_cartridges():
            for barcode in cartridge.barcodes():
                if owner := self._lab.shelf.owners.get(barcode.upper()):
                    raise ControlError(f"{barcode} is already in {owner}")

    def _check_drives(self, target: Target, changer: Gate) -> None:
        drives = _drives(target, changer)
        timed = bool(getattr(changer.unit.config, "timing", 0))
        for drive in drives:
            if other := _changer_of(target, drive):
                raise ControlError(f"{drive.unit} is a drive of {other.unit} already")
            if timed or drive.device.mechanism:
                raise ControlError("a changer cannot be added if it or its drives have `timing`")
        _require_empty(drives)

    async def _start(self, target: Target, gate: Gate) -> None:
        device, shelf = gate.device, self._lab.shelf
        self._check_drives(target, gate)
        try:
            if isinstance(device, TakesCartridges):
                device.use_shelf(shelf)
            if isinstance(device, HasDrives):
                device.connect({each.unit.lun: each.device for each in _drives(target, gate)})
            await device.start()
        except Exception:
            shelf.release(gate.unit)
            with suppress(CheckCondition, OSError):
                await device.close()
            raise

    async def _remove(self, target: Target, gate: Gate, announce: bool) -> None:
        lab, unit = self._lab, gate.unit
        if target.gates.get(unit.lun) is not gate:
            raise ControlError(f"{unit} has been removed already")
        if changer := _changer_of(target, gate):
            raise ControlError(f"{unit} is a drive of {changer.unit}; remove that first")
        async with unit.lock.held():  # A command that is at work on the medium ends first.
            _require_empty(_drives(target, gate))
            unit.stopping = True
            unit.report("lun", "an operator removed it", outcome="removed")
            target.remove_unit(gate, announce=announce)
            del self._config_of(target).luns[unit.lun]
            lab.forget_instruments(gate)
            await lab.close_device(gate)
        lab.shelf.release(unit)

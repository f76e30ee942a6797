"""What the control API does to a lab, whether it is reached by HTTP or from the same process."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager

import msgspec

from .._version import __version__
from ..commands.port_groups import change_port_states
from ..configuration.fault import Fault
from ..configuration.lab import LabConfig
from ..configuration.pause import Pause
from ..errors import ControlError, ScsiTargetError, suggest
from ..gate.gate import Gate
from ..gate.target import Target
from ..gate.unit import LogicalUnit
from ..instruments.fault_board import FaultBoard
from ..instruments.pauses import PauseBoard
from ..instruments.power import power_cut
from ..instruments.trace import Tracer
from ..iscsi.server import IscsiServer
from ..media.tape.cartridge_config import CartridgeConfig, CartridgeRange, barcode_warning
from ..media.tape.kinds import check_image
from ..network.names import names_host
from ..reporting.events import EventLog
from ..scsi.port_state import PortState
from ..settings.structs import Settings
from ..text.spelling import constant_name, parse_size
from . import requests
from .media_folders import MediaFolders, require_tape_name
from .paths import Paths
from .records import EventsRecord, Outcome, StatusRecord
from .roles import DiscTray, Library, LunManager, Resizable
from .status import fault_record, pause_record, target_record

MAX_WAIT = 60.0
_HAZARDS_SHOWN = 20


@asynccontextmanager
async def _between_commands(unit: LogicalUnit) -> AsyncIterator[None]:
    """No command runs inside the block."""
    async with unit.lock.held():
        if unit.stopping:
            raise ControlError(f"{unit} has been removed")
        yield


class Operations:
    def __init__(
        self,
        config: LabConfig,
        targets: Mapping[str, Target],
        events: EventLog,
        faults: FaultBoard,
        pauses: PauseBoard,
        tracer: Tracer,
        iscsi: IscsiServer,
        luns: LunManager,
    ) -> None:
        self._targets, self._events, self._faults, self._tracer = targets, events, faults, tracer
        self._iscsi, self._paths, self._pauses = iscsi, Paths(iscsi), pauses
        self._media, self._luns = MediaFolders(config), luns
        self._alua = config.alua
        for fault in config.faults:
            faults.add(fault)

    async def status(self) -> StatusRecord:
        status: StatusRecord = {
            "version": __version__,
            "trace": self._tracer.on,
            "ports": [{"port": p.tag, "address": str(p.address), "up": p.up} for p in self._iscsi.ports],
            "targets": [target_record(target) for target in self._targets.values()],
            "faults": [fault_record(fault) for fault in self._faults.armed],
            "pauses": [pause_record(pause) for pause in self._pauses.armed.values()],
            "hazards": list(self._events.hazards)[-_HAZARDS_SHOWN:],
        }
        self._paths.add_to_status(status)
        return status

    async def events(self, after: int, wait: float) -> EventsRecord:
        log = self._events
        after = 0 if after > log.last_id else after  # The caller was following an earlier run.
        await log.wait(after, min(wait, MAX_WAIT))
        return {"events": log.after(after), "last_id": log.last_id}

    async def perform(self, verb: str, body: object) -> Outcome:
        """Check a request and carry it out. Every refusal is a ControlError."""
        if verb not in requests.REQUESTS:
            raise ControlError(f"there is no operation '{verb}'; {suggest(verb, requests.REQUESTS)}")
        shape = requests.REQUESTS[verb]
        known = shape.__struct_fields__
        if isinstance(body, dict) and (unknown := [key for key in body if key not in known]):
            raise ControlError(f"{verb} has no key '{unknown[0]}'; {suggest(unknown[0], known)}")
        # Each verb's method has its name: `power-cut` is `_power_cut`.
        method: Callable[[Settings], Awaitable[Outcome | None]] = getattr(self, f"_{verb.replace('-', '_')}")
        try:
            return await method(msgspec.convert(requests.with_numbers(body, shape), shape)) or {}
        except (ScsiTargetError, OSError, msgspec.ValidationError) as error:
            raise ControlError(str(error).replace("`$.", "`")) from error

    def _target(self, name: str | None) -> Target:
        targets = self._targets
        if name is None and len(targets) > 1:
            raise ControlError(f"name the target: {', '.join(targets)}")
        name = (name or next(iter(targets))).lower()
        if name not in targets:
            raise ControlError(f"there is no target '{name}'; {suggest(name, targets)}")
        return targets[name]

    def _gate(self, request: requests.OnUnit) -> Gate:
        gates = self._target(request.target).gates
        if request.lun not in gates:
            hint = f"choose from {', '.join(map(str, gates))}" if gates else "the target has none"
            raise ControlError(f"there is no LUN {request.lun}; {hint}")
        return gates[request.lun]

    def _cartridges(self, cartridge: CartridgeRange) -> list[CartridgeConfig]:
        if warning := barcode_warning(cartridge.barcode):
            self._events.emit("warning", warning)
        if cartridge.image is not None:
            path = self._media.find(cartridge.image)
            require_tape_name(path)
            check_image(path)
            cartridge.image = str(path)
        return [CartridgeConfig(**msgspec.structs.asdict(each)) for each in cartridge.expand()]

    async def _reset(self, request: requests.Reset) -> None:
        self._gate(request).reset("LUN reset by an operator")

    async def _power_cycle(self, request: requests.PowerCycle) -> None:
        gate = self._gate(request)
        gate.reset("power cycle by an operator", power=True)
        async with gate.unit.lock.held():
            pass  # The lock is free once the device has finished its part of the reset.

    async def _power_cut(self, request: requests.PowerCut) -> Outcome:
        return {"lost": await power_cut(self._gate(request), request.seed, cause="power cut by an operator")}

    async def _drop(self, request: requests.Drop) -> Outcome:
        name, reason = request.initiator.lower(), "an operator dropped it"
        everyone = [(target, nexus) for target in self._targets.values() for nexus in target.nexuses.values()]
        sessions = [(target, nexus) for target, nexus in everyone if names_host(name, nexus.initiator.name)]
        if not sessions:
            raise ControlError(
                f"{name} is not logged in; {suggest(name, {n.initiator.name for _, n in everyone})}"
            )
        for target, nexus in sessions:
            if nexus.transport:
                nexus.transport.drop(reason)
            else:
                target.detach(nexus, reason)
        return {"dropped": len(sessions)}

    async def _port_down(self, request: requests.OnPort) -> None:
        self._paths.take_down(request.port)

    async def _port_up(self, request: requests.OnPort) -> None:
        await self._paths.bring_up(request.port)

    async def _port_state(self, request: requests.SetPortState) -> None:
        port = self._paths.port(request.port).tag
        if not self._alua:
            raise ControlError("ports have no states here; put `alua: true` in the configuration")
        if request.lun is not None:
            gates = [self._gate(requests.OnUnit(lun=request.lun, target=request.target))]
        else:
            targets = self._targets.values() if request.target is None else [self._target(request.target)]
            gates = [gate for target in targets for gate in target.gates.values()]
        units = [gate.unit for gate in gates if gate.unit.port_groups]
        if not units:
            raise ControlError("only a disk has port states, and there is none there")
        for unit in units:
            change_port_states(unit, {port: PortState[constant_name(request.state)]})

    async def _silence(self, request: requests.OnPath) -> None:
        self._paths.silence(request)

    async def _unsilence(self, request: requests.OnPath) -> None:
        self._paths.unsilence(request)

    async def _ask_logout(self, request: requests.AskLogout) -> Outcome:
        return {"asked": self._paths.ask_logout(request.initiator.lower())}

    async def _add_lun(self, request: requests.AddLun) -> None:
        target, options = self._target(request.target), self._media.read_lun(request.config)
        await self._luns.add(target, request.lun, options, announce=request.announce)

    async def _remove_lun(self, request: requests.RemoveLun) -> None:
        from . import pretend_hosts

        target = self._target(request.target)
        await self._luns.remove(target, self._gate(request), announce=request.announce)
        pretend_hosts.detach_idle(target)

    async def _resize(self, request: requests.Resize) -> None:
        gate, size = self._gate(request), parse_size(request.size)
        if not isinstance(gate.device, Resizable):
            raise ControlError(f"{gate.unit} is not a disk that can grow")
        async with _between_commands(gate.unit):
            await gate.device.resize(size)

    def _tray(self, request: requests.OnUnit) -> tuple[LogicalUnit, DiscTray]:
        gate = self._gate(request)
        if not isinstance(gate.device, DiscTray):
            raise ControlError(f"{gate.unit} takes no discs")
        return gate.unit, gate.device

    def _library(self, request: requests.OnUnit) -> tuple[LogicalUnit, Library]:
        gate = self._gate(request)
        if not isinstance(gate.device, Library):
            raise ControlError(f"{gate.unit} is not a changer")
        return gate.unit, gate.device

    async def _insert_disc(self, request: requests.InsertDisc) -> None:
        unit, tray = self._tray(request)
        async with _between_commands(unit):
            await tray.insert_disc(self._media.find(request.path), force=request.force)

    async def _eject_disc(self, request: requests.EjectDisc) -> None:
        unit, tray = self._tray(request)
        async with _between_commands(unit):
            await tray.eject_disc(force=request.force)

    async def _add_cartridge(self, request: requests.AddCartridge) -> Outcome:
        unit, library = self._library(request)
        async with _between_commands(unit):
            return {"slot": await library.add_cartridges(self._cartridges(request.cartridge), request.slot)}

    async def _import_cartridge(self, request: requests.ImportCartridge) -> Outcome:
        unit, library = self._library(request)
        async with _between_commands(unit):
            cartridges = self._cartridges(request.cartridge)
            return {"mailslot": await library.import_cartridges(cartridges, request.mailslot)}

    async def _export_cartridge(self, request: requests.ExportCartridge) -> Outcome:
        unit, library = self._library(request)
        async with _between_commands(unit):
            return {"barcode": await library.export_cartridge(request.mailslot)}

    async def _hold(self, request: requests.Hold) -> None:
        from . import pretend_hosts

        await pretend_hosts.hold(self._target(request.target), self._gate(request), request)
        if request.key != requests.PRETEND_KEY and not (request.type or request.register_only):
            self._gate(request).unit.warn(requests.KEY_UNUSED)

    async def _release(self, request: requests.Release) -> None:
        from . import pretend_hosts

        await pretend_hosts.release(
            self._target(request.target), self._gate(request), request.initiator.lower()
        )

    async def _add_fault(self, request: Fault) -> Outcome:
        return {"id": self._faults.add(request)}

    async def _clear_faults(self, request: requests.ClearFaults) -> Outcome:
        return {"cleared": self._faults.clear(request.id)}

    async def _pause(self, request: Pause) -> Outcome:
        return {"id": self._pauses.add(request)}

    async def _resume(self, request: requests.Resume) -> Outcome:
        return {"resumed": self._pauses.resume(request.id)}

    async def _trace(self, request: requests.Trace) -> None:
        self._tracer.switch(on=request.enabled)

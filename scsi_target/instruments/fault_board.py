"""The lab's list of armed faults."""

from collections.abc import Mapping
from itertools import count

from ..configuration.fault import Fault, Phase
from ..configuration.fault_scope import MAX_FAULTS, command_scope, login_scope, remaining_scope
from ..configuration.lab import LabConfig
from ..errors import ControlError
from ..gate.gate import Gate
from ..gate.target import Target
from ..reporting.events import EventLog
from .faults import ArmedFault, CommandFaults, FaultInjector, ReplyFaults
from .login_faults import LoginFaults


class FaultBoard:
    def __init__(self, config: LabConfig, targets: Mapping[str, Target], events: EventLog) -> None:
        self._config = config
        self._injectors: dict[tuple[str, int], dict[Phase, FaultInjector]] = {}
        self._at_logins = {name: LoginFaults(target, events) for name, target in targets.items()}
        self._faults: list[ArmedFault] = []
        self._ids = count(1)
        self.used = False  # Whether a fault was ever armed.

    def add_unit(self, gate: Gate) -> None:
        """The faults that are armed apply to it too."""
        place = gate.unit.target_name, gate.unit.lun
        self._injectors[place] = {"command": CommandFaults(gate), "reply": ReplyFaults(gate)}
        for fault in self.armed:
            if fault.spec.on_logins:
                continue
            scope = remaining_scope(fault.spec, self._config)
            if place in scope:
                self._injectors[place][fault.spec.phase].add(fault, scope[place])

    def remove_unit(self, gate: Gate) -> None:
        gone = self._injectors.pop((gate.unit.target_name, gate.unit.lun)).values()
        for fault in self.armed:
            fault.injectors = [each for each in fault.injectors if each not in gone]

    def add(self, fault: Fault) -> int:
        targets = login_scope(fault, self._config) if fault.on_logins else []
        scope = {} if fault.on_logins else command_scope(fault, self._config)
        self._faults = self.armed  # Forget those that have run their course.
        if len(self._faults) >= MAX_FAULTS:
            raise ControlError(f"there are {MAX_FAULTS} faults already")
        armed = ArmedFault(next(self._ids), fault)
        for name in targets:
            self._at_logins[name].add(armed)
        for place, opcodes in scope.items():
            self._injectors[place][fault.phase].add(armed, opcodes)
        self._faults.append(armed)
        self.used = True
        return armed.id

    def clear(self, fault_id: int | None) -> int:
        """Remove one fault, or all. Returns how many that was."""
        chosen = [each for each in self.armed if fault_id in (None, each.id)]
        if fault_id is not None and not chosen:
            raise ControlError(f"there is no fault {fault_id}; it may have run its course")
        for each in chosen:
            each.disarm()
        return len(chosen)

    @property
    def armed(self) -> list[ArmedFault]:
        return [each for each in self._faults if each.armed]

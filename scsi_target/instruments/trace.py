"""An event for every command, decoded."""

from ..gate.command import Request
from ..gate.gate import Gate
from ..gate.instrument import Instrument
from ..gate.nexus import host_record
from ..gate.unit import LogicalUnit
from ..scsi.layout import Fields
from ..scsi.sense import Sense
from ..scsi.status import Status


class _UnitTrace(Instrument):
    def __init__(self, unit: LogicalUnit) -> None:
        self._unit = unit

    def after(self, request: Request[Fields]) -> None:
        command, who = request.command, request.nexus.initiator
        fields = {name: request.cdb[name] for name in command.layout.fields}
        outcome = str(Status(request.status))
        if sense := request.sense:
            outcome += f", {Sense.decode(sense)}"
        shown = "".join(f" {name}={value}" for name, value in fields.items() if value)
        message = f"{command.name}{shown} from {who}: {outcome}"
        if request.sense and request.why:
            message += f"; {request.why}"
        self._unit.report(
            "command",
            message,
            **host_record(who),
            command=command.name,
            cdb=request.raw[: command.layout.size].hex(),
            fields=fields,
            outcome=outcome,
            reason=request.why,
        )


class Tracer:
    def __init__(self, *, on: bool) -> None:
        self.on = on
        self._traces: dict[Gate, _UnitTrace] = {}

    def add_unit(self, gate: Gate) -> None:
        self._traces[gate] = _UnitTrace(gate.unit)
        if self.on:
            gate.attach(self._traces[gate])

    def remove_unit(self, gate: Gate) -> None:
        del self._traces[gate]

    def switch(self, *, on: bool) -> None:
        self.on = on
        for gate, trace in self._traces.items():
            if on:
                gate.attach(trace)
            else:
                gate.detach(trace)

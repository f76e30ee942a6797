"""Injected faults. They count commands and use no chance, so a run repeats."""

import asyncio
from dataclasses import dataclass, field
from typing import Protocol

from ..configuration.fault import Fault
from ..configuration.pause import Pause
from ..gate.command import Request
from ..gate.gate import Gate
from ..gate.instrument import ForcedStatus, Instrument
from ..network.names import names_host
from ..scsi.layout import Fields
from ..scsi.sense import CheckCondition, Sense
from ..scsi.status import Status
from .replies import ReplyInstrument

_KEYS_OF_SUCCESS = (0x0, 0x1)  # NO SENSE and RECOVERED ERROR.


def in_scope(request: Request[Fields], opcodes: frozenset[int] | None, spec: Fault | Pause) -> bool:
    """With no opcodes, the commands by which a host finds the device are left alone."""
    who = request.nexus.initiator
    if opcodes is None:
        return not request.command.identifies and on_path(spec, who.name, who.port)
    return request.raw[0] in opcodes and on_path(spec, who.name, who.port)


def on_path(spec: Fault | Pause, initiator: str, port: int) -> bool:
    return spec.port in (None, port) and (not spec.initiator or names_host(spec.initiator, initiator))


def what_was_caught(request: Request[Fields], spec: Fault | Pause) -> str:
    """The command or its reply, for a message."""
    return f"the reply to {request.command.name}" if spec.phase == "reply" else request.command.name


class Injector(Protocol):
    def remove(self, fault: "ArmedFault") -> None: ...


@dataclass(eq=False)
class ArmedFault:
    """One fault and its counts, shared by all the units in its scope."""

    id: int
    spec: Fault
    injectors: list[Injector] = field(default_factory=list)
    seen: int = 0
    fired: int = 0
    armed: bool = True  # Even while it has no unit to strike.

    def fires(self) -> bool:
        """Count something that is in its scope."""
        self.seen += 1
        if self.seen <= self.spec.after:
            return False
        self.fired += 1
        if self.fired == self.spec.times:
            self.disarm()
        return True

    def disarm(self) -> None:
        self.armed = False
        while self.injectors:
            self.injectors.pop().remove(self)


class FaultInjector(Instrument):
    """One logical unit's faults of one phase. It is attached to the gate only while it has any."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        # Each with the opcodes that it means on this unit; None for all.
        self._armed: dict[ArmedFault, frozenset[int] | None] = {}

    def add(self, fault: ArmedFault, opcodes: frozenset[int] | None) -> None:
        self._armed[fault] = opcodes
        fault.injectors.append(self)
        self._gate.attach(self)

    def remove(self, fault: ArmedFault) -> None:
        del self._armed[fault]
        if not self._armed:
            self._gate.detach(self)

    def _intercept(self, request: Request[Fields]) -> bool:
        """Let the faults that are due strike. Gives whether they keep the command or its reply back."""
        due = [f.spec for f in list(self._armed) if not f.spec.met_by_handler and self._fires(f, request)]
        if delay := sum(fault.delay or 0 for fault in due):
            asyncio.get_running_loop().call_later(delay, self._after_delay, request, due)
            return True
        return self._strike(request, due)

    def _fires(self, fault: ArmedFault, request: Request[Fields]) -> bool:
        spec, opcodes, who = fault.spec, self._armed[fault], request.nexus.initiator
        if not in_scope(request, opcodes, spec) or not fault.fires():
            return False
        message = f"fault {fault.id} ({spec.effect}) hit {what_was_caught(request, spec)} from {who}"
        self._gate.unit.report("fault", message, fault=fault.id, initiator=who.name)
        return True

    def _strike(self, request: Request[Fields], due: list[Fault]) -> bool:
        transport = request.nexus.it.transport
        for fault in due:
            for effect, value in fault.given_to_device.items():
                self._gate.device.take_fault(effect, value)
        if transport and any(fault.drop for fault in due):
            transport.drop("a fault dropped the connection")
            return True
        for fault in due:
            if fault.sense is not None:
                self._force(request, CheckCondition(Sense.parse(fault.sense)))
                break
            if fault.status is not None:
                self._force(request, ForcedStatus(fault.status_code))
                break
        return False

    def _force(self, request: Request[Fields], outcome: CheckCondition | ForcedStatus) -> None:
        raise NotImplementedError

    def _after_delay(self, request: Request[Fields], due: list[Fault]) -> None:
        raise NotImplementedError


class CommandFaults(FaultInjector):
    """They strike as a command arrives, or when its handler asks."""

    def before(self, request: Request[Fields]) -> bool:
        if request.nexus.it.transport is None:  # A pretend host acts for the operator.
            return False
        request.injected = self._met
        return self._intercept(request)

    def _met(self, request: Request[Fields], effect: str, within: range | None) -> int | None:
        candidates = [
            (value, fault)
            for fault in self._armed
            if (value := fault.spec.met_by_handler.get(effect)) is not None
            and (within is None or value in within)
        ]
        candidates.sort(key=lambda pair: pair[0])
        return next((value for value, fault in candidates if self._fires(fault, request)), None)

    def _force(self, request: Request[Fields], outcome: CheckCondition | ForcedStatus) -> None:
        raise outcome

    def _after_delay(self, request: Request[Fields], due: list[Fault]) -> None:
        try:
            if not request.aborted and not self._strike(request, due):
                self._gate.resume(request)
        except (CheckCondition, ForcedStatus) as refusal:
            self._gate.conclude(request, refusal)


class ReplyFaults(FaultInjector, ReplyInstrument):
    """They strike once a command has run."""

    def before_reply(self, request: Request[Fields]) -> bool:
        if request.aborted or request.nexus.it.transport is None:
            return False
        return self._intercept(request)

    def _force(self, request: Request[Fields], outcome: CheckCondition | ForcedStatus) -> None:
        """What was read is sent only with an outcome that says that the command worked."""
        if isinstance(outcome, CheckCondition):
            worked = outcome.sense.key in _KEYS_OF_SUCCESS
        else:
            worked = outcome.status == Status.GOOD
        data, request.sense = request.reply, b""
        self._gate.refuse(request, outcome)
        request.reply = data if worked else b""
        request.nexus.refusal = request.raw, ""  # The reason for the true outcome no longer applies.

    def _after_delay(self, request: Request[Fields], due: list[Fault]) -> None:
        if not request.aborted and not self._strike(request, due):
            self._gate.answer(request)

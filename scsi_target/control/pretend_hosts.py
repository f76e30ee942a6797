"""Pretend hosts: initiators with no connection, which hold a reservation or a key for an operator.

They send real commands through the gate, so each model's own rules apply to them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ..errors import ControlError
from ..gate.gate import Gate
from ..gate.nexus import ItlNexus, ItNexus
from ..gate.target import Target
from ..gate.unit import LogicalUnit
from ..initiator.commands import Call, CdbBuilder
from ..initiator.elements import ADDRESSES_PAGE
from ..initiator.result import Result
from ..scsi.status import Status
from ..text.spelling import printable
from .requests import Hold

ISID = "000000000000"
_PORT = 1


@contextmanager
def _logged_in(target: Target, name: str) -> Iterator[ItNexus]:
    """The host stays for as long as it holds something."""
    it = target.nexuses.get((name, ISID, _PORT)) or target.attach(name, ISID, _PORT, None, "the control API")
    if it.transport:
        raise ControlError(f"{name} is a real host; choose another name for the pretend one")
    try:
        yield it
    finally:
        if target.nexuses.get((name, ISID, _PORT)) is it:
            _detach_if_idle(target, it)


def _detach_if_idle(target: Target, it: ItNexus) -> None:
    if not any(_releases(gate.unit, it) or _registered_key(gate.unit, it) for gate in target.gates.values()):
        target.detach(it, "it holds nothing")


def detach_idle(target: Target) -> None:
    """After a LUN has gone, and with it what was held there."""
    for it in list(target.nexuses.values()):
        if it.transport is None:
            _detach_if_idle(target, it)


def _releases(unit: LogicalUnit, it: ItNexus) -> list[Call]:
    """The commands that release what the host has reserved."""
    return [
        CdbBuilder().release(
            third_party=held.third_party,
            reservation_id=held.reservation_id if held.elements else None,
            size=10 if unit.rules.reserve_10 and not held.elements else 6,
        )
        for held in unit.engine.reservations
        if unit.engine.same(held.maker, it.initiator)
    ]


def _registered_key(unit: LogicalUnit, it: ItNexus) -> int:
    registrations = unit.engine.persistent.registrations.values()
    return next((each.key for each in registrations if unit.engine.same(each.initiator, it.initiator)), 0)


async def _send(gate: Gate, nexus: ItlNexus, call: Call) -> None:
    nexus.attentions.clear()
    request = await gate.run(nexus, call.cdb, bytes(call.data))
    if request.conflict:
        raise ControlError(printable(f"{gate.unit}: {request.why}"))
    if request.status:
        result = Result(Status(request.status), bytes(request.sense))
        if result.sense and result.sense is gate.unit.port_state(nexus).refusal:
            raise ControlError(f"{gate.unit}: a pretend host comes through port {_PORT}, and {request.why}")
        why = f". {request.why}" if request.why else ""
        raise ControlError(f"{gate.unit} has no such reservation: {request.command.name} gave {result}{why}")


async def hold(target: Target, gate: Gate, request: Hold) -> None:
    calls, unit, rules = CdbBuilder(), gate.unit, gate.unit.rules
    if (request.type or request.register_only) and not rules.out_actions:
        raise ControlError(f"{unit} has no persistent reservations; `reservations: spc3` adds them")
    if request.elements and not rules.elements:
        raise ControlError(f"{unit} has no elements")
    with _logged_in(target, request.initiator.lower()) as it:
        send = partial(_send, gate, it.luns[unit.lun])
        if request.type is None and not request.register_only:
            size = 10 if rules.reserve_10 and request.third_party is not None and not request.elements else 6
            call = calls.reserve(third_party=request.third_party, elements=request.elements, size=size)
            await send(call.addressed(bytes(unit.mode.current[ADDRESSES_PAGE])) if call.addressed else call)
            return
        before, key = unit.engine.persistent.snapshot(), _registered_key(unit, it)
        persist = unit.persistent_store.active
        await send(calls.register(request.key, old_key=key, aptpl=persist))
        if request.type is None:
            return
        try:
            await send(calls.persistent_reserve(request.key, request.type))
        except ControlError:
            await send(calls.register(key, old_key=request.key, aptpl=persist))
            # A refused call changes nothing, so the two REGISTERs do not count, unless a host came between.
            if unit.engine.persistent.generation == before.generation + 2:
                unit.engine.persistent.generation = before.generation
            raise


async def release(target: Target, gate: Gate, name: str) -> None:
    unit = gate.unit
    with _logged_in(target, name) as it:
        send = partial(_send, gate, it.luns[unit.lun])
        calls, key = _releases(unit, it), _registered_key(unit, it)
        if key:
            calls.append(CdbBuilder().register(0, old_key=key, aptpl=unit.persistent_store.active))
        if not calls:
            raise ControlError(f"the pretend host {name} holds nothing on {unit}")
        for call in calls:
            await send(call)

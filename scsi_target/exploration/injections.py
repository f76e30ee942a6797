"""What `--inject` can do in place of letting a host's next command through. Each is a step of that host."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..gate.action import ActionKind
from ..gate.command import Request
from ..gate.effects import Aspect, Effect
from ..gate.footprint import Observation
from ..gate.volatile import VolatileBuffer, amount
from ..instruments.power import power_cut
from ..instruments.replies import ReplyInstrument
from ..scsi.layout import Fields
from ..scsi.sense import CheckCondition, Sense
from .arrivals import Arrival, HeldCommand, ProgramEnd, observe
from .bounds import FAILING_TRIES, PARTS_LOST
from .hosts import HostState
from .steps import Outcome

_SEEDS_TRIED = 64


class Injection(NamedTuple):
    title: str
    applies: Callable[[Arrival], bool]
    # It is given a seed only by a move that it has itself named among the `variants` of its outcome.
    carry_out: Callable[[HostState, int | None], Awaitable[Outcome]]
    hits_command: bool = False  # It changes what comes of the command, and does not come before it.


def find(inject: str) -> tuple[Injection, int | None]:
    """From a move's word, such as `reset` or `power:3`."""
    name, _, seed = inject.partition(":")
    return INJECTIONS[name], int(seed) if seed else None


def _is_command_or_reset(arrival: Arrival) -> bool:
    return arrival.sent.is_command and arrival.is_waiting


def _is_command(arrival: Arrival) -> bool:
    return isinstance(arrival, HeldCommand) and arrival.is_waiting


def _is_for_a_unit(arrival: Arrival) -> bool:
    return _is_command_or_reset(arrival) and bool(arrival.gates)


def _may_lose_writes(arrival: Arrival) -> bool:
    at_the_unit = _is_for_a_unit(arrival) or isinstance(arrival, ProgramEnd)
    return at_the_unit and arrival.gates[0].device.volatile_buffer is not None


async def _cut_connections(host: HostState, initiator: str, reason: str) -> Outcome:
    def cut() -> None:
        for session in host.interceptor.sessions(host.name):
            session.drop(reason)

    return await observe(ActionKind.DISCONNECT, initiator, host.interceptor.gates, cut, "injected")


async def _crash(host: HostState, seed: int | None) -> Outcome:
    """What the host has sent is lost with its connections."""
    return await _cut_connections(host, host.held.popleft().initiator, "an injected crash")


async def _reset(host: HostState, seed: int | None) -> Outcome:
    """Of the LUN that the command is on its way to."""
    arrival = host.held[0]
    reset = partial(arrival.gates[0].reset, "an injected LUN reset")
    return await observe(ActionKind.LUN_RESET, arrival.initiator, arrival.gates[:1], reset, "injected")


async def _error(host: HostState, seed: int | None) -> Outcome:
    host.failing = host.held[0].sent.identity, FAILING_TRIES
    return await fail_again(host)


def is_failing(host: HostState) -> bool:
    """Whether what is held first is a retry of the command that has had the error."""
    identity, tries_left = host.failing
    return bool(tries_left) and _is_command(host.held[0]) and host.held[0].sent.identity == identity


async def fail_again(host: HostState) -> Outcome:
    """The command does not run."""
    command = host.held.popleft()
    assert isinstance(command, HeldCommand)
    host.failing = command.sent.identity, host.failing[1] - 1
    gate, observation = command.gate, Observation([command.gate])
    outcome = await command.observe(
        partial(gate.conclude, command.request, CheckCondition(_error_for(command.effect)))
    )
    footprint = observation.of_action({gate: Effect(reads=Aspect.SESSIONS | Aspect.SENSE)})
    return replace(outcome, footprint=footprint, why="an injected error")


def _error_for(effect: Effect) -> Sense:
    if effect.writes_data or effect.reads == Aspect.BUFFER:
        return Sense.WRITE_ERROR
    return Sense.UNRECOVERED_READ_ERROR if effect.transfers else Sense.INTERNAL_TARGET_FAILURE


class _KeepsReply(ReplyInstrument):
    def __init__(self, request: Request[Fields]) -> None:
        self._request = request

    def before_reply(self, request: Request[Fields]) -> bool:
        return request is self._request


async def _lose_reply(host: HostState, seed: int | None) -> Outcome:
    command = host.held.popleft()
    assert isinstance(command, HeldCommand)
    keeper, session = _KeepsReply(command.request), command.request.nexus.it.transport
    command.gate.attach(keeper)
    try:
        ran = await command.deliver()
    finally:
        command.gate.detach(keeper)
    assert session
    drop = partial(session.drop, "an injected loss of a reply")
    cut = await observe(ActionKind.DISCONNECT, command.initiator, host.interceptor.gates, drop, "")
    why = "the reply is lost with the connection"
    return replace(ran, footprint=ran.footprint | cut.footprint, why=why, routine=False)


async def _power(host: HostState, seed: int | None) -> Outcome:
    arrival = host.held[0]
    gate, losses = arrival.gates[0], []
    buffer = gate.device.volatile_buffer
    assert buffer is not None
    seeds = _seeds_of_other_losses(buffer) if seed is None else []
    outcome = await observe(
        ActionKind.LUN_RESET,
        arrival.initiator,
        [gate],
        lambda: losses.append(power_cut(gate, seed, cause="an injected power cut")),
        "injected",
    )
    why = f"it lost {amount(await losses[0])}"
    return replace(outcome, why=why, variants=tuple(f"power:{each}" for each in seeds))


def _seeds_of_other_losses(buffer: VolatileBuffer) -> list[int]:
    """Each loses another part than those before it, and than a cut with no seed."""
    seeds: dict[object, int] = {}
    whole = buffer.would_lose(None)
    for seed in range(_SEEDS_TRIED if buffer.writes else 0):
        if len(seeds) < PARTS_LOST and (loss := buffer.would_lose(seed)) != whole:
            seeds.setdefault(loss, seed)
    return list(seeds.values())


async def _kill(host: HostState, seed: int | None) -> Outcome:
    """In a shared guest, the kernel lives on and finishes what the program had begun."""
    program, interceptor, arrival = host.program, host.interceptor, host.held[0]
    assert program
    if not (host.sessions_end or host.machine):
        await asyncio.to_thread(program.kill)
        await asyncio.wrap_future(program.ended)
        return await observe(
            ActionKind.DISCONNECT, arrival.initiator, arrival.gates, lambda: None, "injected"
        )
    interceptor.block(host.name)
    await asyncio.to_thread(program.kill)
    outcome = await _cut_connections(host, arrival.initiator, "an injected kill")
    # A function runs on until it ends, or until it tries to come back.
    await interceptor.until(lambda: host.has_ended or host.name in interceptor.sent_after_kill, None)
    program.give_up()
    return outcome


INJECTIONS: Mapping[str, Injection] = {
    "crash": Injection("a lost connection", _is_command_or_reset, _crash),
    "reset": Injection("a LUN reset", _is_for_a_unit, _reset),
    "error": Injection("an error", _is_command, _error, hits_command=True),
    "lost-reply": Injection("a lost reply", _is_command, _lose_reply, hits_command=True),
    "power": Injection("a power cut", _may_lose_writes, _power),
    "kill": Injection("a kill", _is_command_or_reset, _kill),
}

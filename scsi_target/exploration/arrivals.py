"""What a host has sent and the target has not yet seen, and how it is delivered and observed."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from zlib import crc32

from ..commands import persistent_out
from ..gate.action import Action, ActionKind
from ..gate.command import Request
from ..gate.effects import Aspect, Place
from ..gate.footprint import Footprint, Observation
from ..gate.gate import Gate, until_idle
from ..gate.target import Target
from ..initiator.result import Result
from ..scsi.layout import Fields
from ..scsi.status import Status
from .steps import Outcome, Sent

_MISCOMPARE = 0xE
_MEDIUM = Aspect.DATA | Aspect.BUFFER | Aspect.POSITION | Aspect.INVENTORY


async def observe(
    kind: ActionKind, initiator: str, gates: Sequence[Gate], happen: Callable[[], None], text: str
) -> Outcome:
    """Let something of this kind happen to some units."""
    observation, effects = Observation(gates), {gate: kind.effect(gate.unit, initiator) for gate in gates}
    happen()
    await until_idle(gates)
    return Outcome(footprint=observation.of_action(effects), text=text)


class Arrival(ABC):
    def __init__(self, initiator: str, sent: Sent, gates: Sequence[Gate]) -> None:
        self.initiator = initiator
        self.sent = sent
        self.gates = gates  # The first is the one that it is addressed to. A target may have none.
        self.time = time.monotonic()
        self.is_lost = False
        self.first_block: int | None = None  # On a disk.
        self._is_released = False

    @property
    def is_waiting(self) -> bool:
        """Its host is waiting for the search to let it through."""
        return not (self.is_lost or self._is_released)

    def lose(self, *, counted: bool = False) -> None:
        """Another host has cut its connection. It stays a step, so that the search sees that race."""
        self.is_lost = True
        self.sent = self.sent._replace(is_command=counted)

    async def _deliver_nothing(self) -> Outcome:
        text = "lost with its connection"
        return await observe(ActionKind.DISCONNECT, self.initiator, self.gates, lambda: None, text)

    def release(self) -> None:
        """Let it go on, unless it already has."""
        if not self._is_released:
            self._is_released = True
            self._go_on()

    @abstractmethod
    def _go_on(self) -> None: ...

    @abstractmethod
    async def deliver(self) -> Outcome:
        """Let it go on, and wait for all that it does."""


class HeldAction(Arrival):
    def __init__(self, target: Target, action: Action) -> None:
        luns = sorted(target.gates) if action.lun is None else [action.lun]
        kind = self.kind = action.kind
        sent = Sent(
            kind.value, target.name, min(luns, default=0), (kind, target.name, action.lun), kind.resets
        )
        super().__init__(action.initiator, sent, [target.gates[lun] for lun in luns])
        self._action = action

    def _go_on(self) -> None:
        self._action.carry_out()

    async def deliver(self) -> Outcome:
        if self.is_lost:
            return await self._deliver_nothing()
        return await observe(self.kind, self.initiator, self.gates, self.release, "done")


class ProgramEnd(Arrival):
    """It does nothing. It is the place for a power cut after a host's last command."""

    NAME = "the end of the program"

    def __init__(self, gate: Gate) -> None:
        unit = gate.unit
        super().__init__(
            "", Sent(self.NAME, unit.target_name, unit.lun, gate.unit.lun, is_command=False), [gate]
        )

    @property
    def is_waiting(self) -> bool:
        return False

    def _go_on(self) -> None:
        """Nothing waits for it."""

    async def deliver(self) -> Outcome:
        return Outcome(footprint=Footprint(), text="done")


class HeldCommand(Arrival):
    def __init__(self, target: Target, gate: Gate, request: Request[Fields]) -> None:
        self.gate, self.request = gate, request
        self.effect = request.command.effect_of(gate.device, request)
        lun = gate.unit.lun
        identity = target.name, lun, request.raw, crc32(request.data)
        cdb = request.raw[: request.command.layout.size]
        sent = Sent(_name(request), target.name, lun, identity, is_command=True, cdb=cdb)
        super().__init__(
            request.nexus.initiator.name, sent, [gate, *(target.gates[each] for each in self.effect.drives)]
        )
        self.first_block = min((each.start for each in self.effect.blocks or ()), default=None)
        self.moved_blocks = False
        self._reply = 0  # Its checksum.
        self._ended = asyncio.Event()

    def _go_on(self) -> None:
        self.gate.resume(self.request)

    def end(self) -> None:
        """It has its outcome, or was aborted. The buffer that holds its reply is about to be reused."""
        request = self.request
        self._reply = crc32(request.reply)
        self.moved_blocks = (
            self.effect.transfers and not request.status and bool(request.reply or request.taken)
        )
        self._ended.set()

    async def deliver(self) -> Outcome:
        if self.is_lost:
            return await self._deliver_nothing()
        return await self.observe(self.release)

    async def observe(self, happen: Callable[[], None]) -> Outcome:
        """`happen` must bring the command to its end."""
        gate, request, effect = self.gate, self.request, self.effect
        observation = Observation(self.gates)
        happen()
        await self._ended.wait()
        await until_idle(self.gates)
        result = Result(Status(request.status), bytes(request.sense))
        refused = result.status in (Status.RESERVATION_CONFLICT, Status.BUSY)
        footprint = observation.of_command(gate, request, effect)
        places = observation.places(gate)
        return Outcome(
            footprint=footprint,
            text=str(result),
            answer=(request.status, result.sense_data, self._reply),
            why=request.conflict.reason(self.sent.name) if request.conflict else request.why,
            refused=refused or (result.sense is not None and result.sense.key == _MISCOMPARE),
            routine=bool(result) and not (effect.changes or effect.reads & _MEDIUM),
            position=places[0] if places else None,
            blocks=self._blocks(places),
        )

    def _blocks(self, places: tuple[Place, Place] | None) -> range | None:
        effect = self.effect
        if effect.blocks:
            return range(min(each.start for each in effect.blocks), max(each.stop for each in effect.blocks))
        if places and (effect.transfers or effect.writes_data):
            before, after = places
            return range(before.block, max(after.block, before.block + 1))
        return None


def _name(request: Request[Fields]) -> str:
    command, actions = request.command, persistent_out.Action
    if command is persistent_out.persistent_reserve_out and request.cdb["action"] <= max(actions):
        return f"{command.name} ({actions(request.cdb['action']).title})"
    return command.name

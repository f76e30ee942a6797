"""The instrument that holds what the hosts send, in the order in which each host sent it."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from ..gate.action import Action
from ..gate.command import Request
from ..gate.gate import Gate
from ..gate.instrument import Instrument
from ..gate.nexus import Transport
from ..gate.target import Target
from ..lab.assembly import Assembly
from ..network.names import initiator_name
from ..reporting.events import Event
from ..scsi.layout import Fields
from .arrivals import Arrival, HeldAction, HeldCommand
from .bounds import Bounds
from .holds import Holds


class _AtGate(Instrument):
    delays_delivery = True

    def __init__(self, interceptor: "Interceptor", target: Target, gate: Gate) -> None:
        self._interceptor, self._target, self.gate = interceptor, target, gate
        self._commands: dict[Request[Fields], HeldCommand] = {}

    def before(self, request: Request[Fields]) -> bool:
        if not request.nexus.it.transport:  # A pretend host acts for the operator.
            return False
        command = HeldCommand(self._target, self.gate, request)
        if command.effect.constant or not self._interceptor.hold(command):
            return False
        self._commands[request] = command
        request.on_abort = partial(self._aborted, command)
        return True

    def after(self, request: Request[Fields]) -> None:
        if command := self._commands.pop(request, None):
            request.on_abort = None
            command.end()

    def _aborted(self, command: HeldCommand) -> None:
        self.after(command.request)
        self._interceptor.withdraw(command)


class _AtTarget(Instrument):
    def __init__(self, interceptor: "Interceptor", target: Target) -> None:
        self._interceptor, self.target = interceptor, target

    def before_action(self, action: Action) -> bool:
        return self._interceptor.hold(HeldAction(self.target, action))


class Interceptor:
    """It works on the lab's event loop."""

    def __init__(self, lab: Assembly, hosts: Sequence[str], bounds: Bounds) -> None:
        self._lab = lab
        self._hosts = {initiator_name(host).lower(): host for host in hosts}
        targets = list(lab.targets.values())
        self._at_targets = [_AtTarget(self, target) for target in targets]
        self._at_gates = [_AtGate(self, target, gate) for target in targets for gate in target.gates.values()]
        self.held: dict[str, deque[Arrival]] = {host: deque() for host in hosts}
        self.holds = Holds(self.held, bounds)
        self._unknown_names: set[str] = set()  # Those that are no host's. What they send is not ordered.
        self._keeps_time = any(gate.device.mechanism for gate in self.gates)
        self._holding = False
        self._killed: set[str] = set()  # Nothing from these hosts arrives.
        self.sent_after_kill: set[str] = set()
        self._acting: str | None = None
        self._disturbed = self._luns_changed = False
        self._first_event = self._seen = 0
        self._news: asyncio.Future[None] | None = None

    @property
    def gates(self) -> list[Gate]:
        return [gate for target in self._lab.targets.values() for gate in target.gates.values()]

    def unordered(self) -> set[str]:
        """What has decided answers, and was out of the search's hands."""
        found = {f"the commands of {name}, which is no host's name" for name in self._unknown_names}
        if self._keeps_time:
            found.add("the mechanical time of `timing`")
        if self.holds.released_out_of_turn:
            found.add("a command that --max-hold let through while another step was still going on")
        self._note_outside_changes()
        if self._luns_changed:
            found.add("a LUN that was added, removed or resized during a run")
        return found

    def start(self) -> None:
        self._holding = True
        self._first_event = self._seen = self._lab.events.last_id
        for at_gate in self._at_gates:
            at_gate.gate.attach(at_gate, first=True)
        for at_target in self._at_targets:
            at_target.target.instruments.append(at_target)

    def stop(self) -> None:
        """What is still held goes on, since a program cannot end while Linux waits for its command."""
        for at_gate in self._at_gates:
            at_gate.gate.detach(at_gate)
        self._holding = False  # It stays at the targets, so that a host that was killed cannot log in.
        for queue in self.held.values():
            while queue:
                queue.popleft().release()

    def hold(self, arrival: Arrival) -> bool:
        initiator = arrival.initiator
        host = self._hosts.get(initiator)
        if host in self._killed:
            self.sent_after_kill.add(host)
            self.wake()
            return True
        if not self._holding:
            return False
        if host is None:
            if arrival.sent.is_command:
                self._unknown_names.add(initiator)
            return False
        self.held[host].append(arrival)
        self.wake()
        return True

    def block(self, killed: str) -> None:
        """Nothing that this host has sent, or still sends, will arrive."""
        self._killed.add(killed)
        self.held[killed].clear()

    def unblock(self, host: str) -> None:
        self._killed.discard(host)

    def withdraw(self, command: HeldCommand) -> None:
        """It was aborted."""
        host = self._hosts[command.initiator]
        if command in self.held[host]:
            self.holds.measure()
            if self._acting in (None, host):
                self.held[host].remove(command)
            else:
                command.lose()
        self.wake()

    @contextmanager
    def acting(self, host: str) -> Iterator[None]:
        """What happens inside the block is this host's doing."""
        self._note_outside_changes()
        self._acting = host
        self.holds.begin_step()
        try:
            yield
        finally:
            self.holds.end_step()
            self._acting, self._seen = None, self._lab.events.last_id

    def was_disturbed(self) -> bool:
        """Whether something other than a step has changed the lab since this was last asked."""
        self._note_outside_changes()
        disturbed, self._disturbed = self._disturbed, False
        return disturbed

    @property
    def has_hidden_state(self) -> bool:
        """Whether answers depend on something that no footprint has."""
        return self._keeps_time or self._lab.faults.used

    def _note_outside_changes(self) -> None:
        events = self._lab.events
        if events.last_id == self._seen:
            return
        kinds = {event["kind"] for event in events.after(self._seen)}
        self._disturbed |= bool(kinds - {"warning", "command"})
        self._luns_changed |= "lun" in kinds
        self._seen = events.last_id

    @property
    def hazard(self) -> Event | None:
        """The first since the start."""
        for each in self._lab.events.hazards:
            if each["id"] > self._first_event:
                return each
        return None

    def sessions(self, host: str) -> list[Transport]:
        nexuses = (nexus for each in self._at_targets for nexus in each.target.nexuses.values())
        return [
            each.transport
            for each in nexuses
            if each.transport and self._hosts.get(each.initiator.name) == host
        ]

    def wake(self) -> None:
        if self._news and not self._news.done():
            self._news.set_result(None)

    async def until(self, condition: Callable[[], object], seconds: float | None) -> bool:
        """The condition is tried again after each `wake`. Only the run's own task may wait here."""
        loop = asyncio.get_running_loop()
        end = loop.time() + (math.inf if seconds is None else seconds)
        while not condition():
            if loop.time() >= end:
                return False
            self._news = loop.create_future()
            timer = loop.call_at(end, self.wake)
            try:
                await self._news
            finally:
                timer.cancel()
        return True

"""One execution: the hosts go one step at a time, first by a plan and then by a scheduler."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Hashable, Mapping
from dataclasses import replace

from ..gate.action import ActionKind
from ..gate.footprint import CONFLICTS_WITH_ALL
from ..gate.gate import until_idle
from ..lab.assembly import Assembly
from ..linux.machines.machine import Machine
from ..reporting.events import Event
from .arrivals import HeldAction, HeldCommand
from .bounds import LONGEST_TURN, Bounds
from .hosts import HostState
from .injections import INJECTIONS, fail_again, find, is_failing
from .interceptor import Interceptor
from .programs import Running
from .schedulers import Scheduler
from .sleeps import Sleeps
from .steps import Move, Outcome, Plan, Step
from .waiting import Waiter

# Once all hosts only poll, the rest between their steps grows slowly to this many seconds.
_LONGEST_REST = 0.01
_IDLE_STEPS_A_MILLISECOND = 100


class Execution:
    """It works on the lab's event loop."""

    def __init__(
        self,
        lab: Assembly,
        programs: Mapping[str, Callable[[], Running]],
        bounds: Bounds,
        known_endless: set[int],
        known_sleeps: set[Hashable],
        *,
        sessions_end: bool,
        machines: Mapping[str, Machine],
    ) -> None:
        self._bounds = bounds
        self.interceptor = Interceptor(lab, list(programs), bounds)
        self._holds, self._sleeps = self.interceptor.holds, Sleeps(known_sleeps)
        self.hosts = {
            name: HostState(
                name,
                launch,
                self.interceptor,
                bounds,
                known_endless,
                sessions_end=sessions_end,
                machine=machines.get(name),
            )
            for name, launch in programs.items()
        }
        self.waiter = Waiter(self.hosts, self._holds, bounds)
        self._task: asyncio.Task[object] | None = None
        self._began = 0.0
        self._not_awaited: set[str] = set()  # The hosts that were not waited for after their latest step.
        self._idle_steps = 0
        self._has_injected = False  # A run gets one.
        self.steps: list[Step] = []
        self.statuses: dict[str, int] = {}  # Of the hosts that came to their own end.
        self.unordered: set[str] = set()
        self.hazard: Event | None = None
        self.deadlocked = self.timed_out = False
        self.diverged = False  # A host did not send what the plan counted on.
        self.cut_by_max_hold = False  # It let a command through against the plan.
        self.split_stream: int | None = None  # The first step whose stream `max_hold` interrupted.

    async def run(self, plan: Plan, scheduler: Scheduler, seconds: float) -> None:
        self._task, moves = asyncio.current_task(), deque(plan.moves)
        try:
            async with asyncio.timeout(seconds):
                await until_idle(self.interceptor.gates)
                self.interceptor.start()
                self._began = time.monotonic()
                self.waiter.starts = {name: self._began + second for name, second in plan.starts.items()}
                while not (self.hazard or self.deadlocked):
                    move = await self._planned(moves, plan.commands_only) or await self._scheduled(scheduler)
                    if move is None:
                        break
                    await self._make(move)
                    self.hazard = self.interceptor.hazard
        except TimeoutError:
            self.timed_out = True
        finally:
            self._holds.measure()
            self.cut_by_max_hold |= self._holds.released_out_of_turn
            self.unordered |= self.interceptor.unordered()
            for name, host in self.hosts.items():
                if host.program and host.has_ended and not host.held:
                    self.statuses[name] = host.status

    async def stop(self) -> None:
        """Afterwards it starts no program and holds nothing."""
        if self._task and self._task.cancel():
            await asyncio.wait([self._task])
        self.interceptor.stop()
        for name, host in self.hosts.items():
            if host.machine:  # The check may boot it.
                self.interceptor.unblock(name)

    # Choosing a move.

    async def _planned(self, moves: deque[Move], commands_only: bool) -> Move | None:
        while True:
            for host in self.hosts.values():
                if commands_only and host.between_commands:
                    return Move(host.name)
            if not moves:
                return None
            host = self.hosts[moves[0].host]
            await self.waiter.for_move(moves[0])
            if commands_only and any(each.between_commands for each in self.hosts.values()):
                continue
            if (due := self._holds.due()) and host.name not in due:
                self.cut_by_max_hold = True
                moves.clear()
                return None
            move = moves.popleft()
            if not host.held and host.live:  # The rest of the plan would only wait for it again.
                moves.clear()
            elif not host.held:
                rest = [each for each in moves if each.host != host.name]
                moves.clear()
                moves.extend(rest)
            elif not move.inject or find(move.inject)[0].applies(host.held[0]):
                return move
            self.diverged = True

    async def _scheduled(self, scheduler: Scheduler) -> Move | None:
        hosts = self.hosts.values()
        self.waiter.starts.clear()
        while True:
            if due := self._holds.due():
                return Move(due[0], hold=self._bounds.due_after)
            for host in hosts:
                if host.live and not host.held and host.has_ended:
                    await host.settle(0)
            if not any(each.live for each in hosts):
                return None
            ready = [each for each in hosts if each.ready]
            if not ready:
                await self.interceptor.until(
                    lambda: any(each.held or (each.live and each.has_ended) for each in hosts), None
                )
                continue
            host = await self._choose(ready, scheduler)
            await self.waiter.for_host(host)
            if host.held and not self._holds.due():
                possible = () if self._has_injected else self._possible_injections(host)
                return Move(host.name, scheduler.inject(possible))

    async def _choose(self, ready: list[HostState], scheduler: Scheduler) -> HostState:
        """The scheduler has its way, as far as that is fair."""
        longest_held = min(ready, key=lambda each: each.answered)
        if time.monotonic() - longest_held.answered > self._bounds.fair_hold:
            return longest_held
        enabled = [each.name for each in ready if not (each.blocked or each.must_give_way)]
        if enabled:
            return self.hosts[scheduler.pick(enabled, self.steps[-1].move.host if self.steps else None)]
        for name, host in self.hosts.items():
            if (
                name in self._not_awaited and host.repetition.repeats == 1
            ):  # Only it can end the others' wait.
                self._not_awaited.remove(name)
                return host
        self._idle_steps += 1
        await asyncio.sleep(min(self._idle_steps // _IDLE_STEPS_A_MILLISECOND / 1000, _LONGEST_REST))
        return longest_held

    def _possible_injections(self, host: HostState) -> tuple[str, ...]:
        return tuple(name for name in self._bounds.injections if INJECTIONS[name].applies(host.held[0]))

    # Making a move.

    async def _make(self, move: Move) -> None:
        host = self.hosts[move.host]
        others = [each for each in self.hosts.values() if each is not host]
        arrival, silence = host.held[0], host.silence
        cold = isinstance(arrival, HeldAction) and arrival.kind is ActionKind.COLD_RESET
        if cold and not (move.inject or arrival.is_lost):
            await self._prepare_for_cold_reset(arrival.sent.target, others)
        began = time.monotonic() - self._began
        sent, loop = arrival.sent, host.repetition.loop_of(arrival.sent)
        injections = self._possible_injections(host)
        overtook = any(each.between_commands for each in others)
        self._not_awaited.discard(host.name)
        self._sleeps.note_silence(host.name, silence)
        if self.split_stream is None and host.stream.joins_last_step(arrival):
            self.split_stream = self._step_cut_off(host)

        outcome = await (self._inject(host, move.inject) if move.inject else self._deliver(host, silence))
        self._sleeps.note_step(host.name, sent, outcome)
        try:
            outcome = await self._rest_of_step(host, move, outcome)
        finally:  # A step is told of even if the run's time ends while its host is waited for.
            if self._was_disturbed(host) or self.interceptor.has_hidden_state:
                outcome = replace(outcome, footprint=outcome.footprint | CONFLICTS_WITH_ALL)
            self.steps.append(
                Step(
                    move=move._replace(
                        silence=silence,
                        no_wait=host.name in self._not_awaited,
                        blocks=outcome.commands
                        if host.name in self._not_awaited and host.stream.is_one_step_now
                        else 0,
                    ),
                    sent=sent,
                    outcome=outcome,
                    time=began,
                    injections=injections,
                    loop=loop,
                    repeats=host.repetition.repeats,
                    overtook=overtook,
                )
            )
        host.commands_in_turn += outcome.commands
        for other in others:
            other.commands_in_turn = 0
            other.repetition.notice(outcome.footprint)
        if not host.live:
            host.repetition.progressed = time.monotonic()
        self.deadlocked = self._is_deadlock()

    async def _prepare_for_cold_reset(self, target: str, others: list[HostState]) -> None:
        """It cuts every connection, so each host needs a step to lose. A command is lost when it aborts."""
        for other in others:
            was_started = other.program is not None
            await self.waiter.settle(other, self._bounds.patience)
            self.cut_by_max_hold |= bool(self._holds.due())
            for arrival in other.held:
                if isinstance(arrival, HeldAction) and arrival.kind.resets and arrival.sent.target == target:
                    arrival.lose(counted=was_started)  # As a token of version 1 counts it.

    async def _inject(self, host: HostState, name: str) -> Outcome:
        self._has_injected = True
        injection, seed = find(name)
        return await self._injected_step(host, name, injection.carry_out(host, seed))

    async def _injected_step(self, host: HostState, name: str, work: Awaitable[Outcome]) -> Outcome:
        with self.interceptor.acting(host.name):
            outcome = await work
        host.answered = time.monotonic()
        host.repetition.note_injection(name)
        host.stream.cut()
        return outcome

    async def _deliver(self, host: HostState, silence: float) -> Outcome:
        if is_failing(host):
            return await self._injected_step(host, "error", fail_again(host))
        with self.interceptor.acting(host.name):
            arrival = host.held.popleft()
            outcome = await arrival.deliver()
        host.answered = time.monotonic()
        host.repetition.note(arrival.sent, outcome, silence)
        host.stream.note(arrival)
        if isinstance(arrival, HeldCommand) and outcome.footprint.alters:
            # It has gone on to other things, so the same command is no longer a retry.
            host.failing = None, 0
            if arrival.effect.writes_data:
                host.written[arrival.gate] = None
        return outcome

    async def _rest_of_step(self, host: HostState, move: Move, outcome: Outcome) -> Outcome:
        """Wait for the host's next arrival, and take the rest of a stream along."""
        while not self.interceptor.hazard:
            if self._need_not_wait(host, move, outcome):
                self._not_awaited.add(host.name)
                break
            await self.waiter.for_host(host)
            self._sleeps.note_silence(host.name, time.monotonic() - host.answered)
            goes_on = bool(host.held) and host.stream.joins_last_step(host.held[0])
            if self._holds.due() and (goes_on or (host.live and not host.held)):
                self._not_awaited.add(host.name)
                break
            if not goes_on or outcome.commands >= LONGEST_TURN:
                break
            outcome = outcome.followed_by(await self._deliver(host, host.silence))
        return outcome

    def _need_not_wait(self, host: HostState, move: Move, outcome: Outcome) -> bool:
        if host.stream.is_one_step_now:  # Only its next command tells whether the step is over.
            return outcome.commands == move.blocks
        if host.held or not any(each.live for each in self.hosts.values() if each is not host):
            return False
        return move.no_wait or self._sleeps.is_expected(host.name)

    def _step_cut_off(self, host: HostState) -> int | None:
        """The place of the host's latest step, if that was ended before its stream was."""
        place = max(place for place, step in enumerate(self.steps) if step.move.host == host.name)
        return place if self.steps[place].move.blocks else None

    def _was_disturbed(self, host: HostState) -> bool:
        """Whether the lab was changed from outside during this host's step, as through the control API."""
        if not self.interceptor.was_disturbed():
            return False
        self._sleeps.forget(host.name)
        if self._not_awaited - {host.name}:
            self.unordered.add("a change to the lab while a host was taken to be asleep")
        return True

    def _is_deadlock(self) -> bool:
        """The hosts that are left have had nothing new for long, and one of them keeps being refused."""
        left = [each.repetition for each in self.hosts.values() if each.live]
        if not all(each.stuck_until() for each in left):
            return False
        since = max(each.repetition.progressed for each in self.hosts.values()) + self._bounds.stuck_after
        return any(each.refusal for each in left) and all(each.stuck_until() > since for each in left)

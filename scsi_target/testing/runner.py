"""Playing a scenario, against a lab of its own or any iSCSI target."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ..configuration.lab import resolve
from ..control.controls import Controls
from ..errors import CommandError, ConfigError, ControlError, TransportError
from ..initiator.async_host import AsyncHost
from ..initiator.result import Result
from ..iscsi.pdu import TaskResponse
from ..network.address import other_paths
from ..network.credentials import Chap
from ..network.event_loop import run
from ..reporting.events import Event
from .lab import Lab
from .outcomes import CONNECTION_LOST, matches, plain_value
from .scenario import CheckedAction, CheckedStep, Scenario
from .scenario_file import HostSpec

_PAUSE_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    """The target that a scenario is played against, and how to reach it."""

    portal: str
    portals: Sequence[str] = ()  # Of all its ports, where they are known without discovery.
    target: str | None = None
    lun: int | None = None  # Instead of the scenario's own.
    chap: Chap | None = None
    controls: Controls | None = None
    allow_writes: bool = False


@dataclass
class ActionResult:
    action: CheckedAction
    lun: int | None
    outcome: Result | TaskResponse | TransportError | None
    conflict: Event | None = None
    paused: bool = False

    def __str__(self) -> str:
        if isinstance(self.outcome, TransportError):
            return CONNECTION_LOST.replace("_", " ")
        if self.paused:
            return "paused"
        return "done" if self.outcome is None else str(self.outcome)


@dataclass
class Report:
    scenario: Scenario
    rows: list[tuple[CheckedStep, list[ActionResult]]] = field(default_factory=list)
    hazards: dict[int, list[Event]] = field(default_factory=dict)  # By row, from 1.
    failure: str | None = None
    seconds: float = 0.0


class _Held(NamedTuple):
    """A command that was sent, and whose outcome a later step checks."""

    pause: int | None  # None if a silent path holds it.
    outcome: asyncio.Task[ActionResult]
    conflicts_before: int


def check_playable(scenario: Scenario, endpoint: Endpoint) -> None:
    if scenario.fail_on_hazard and endpoint.controls is None:
        raise ConfigError(
            f"{scenario.path}: fail_on_hazard needs the control API; with --portal, add --control"
        )
    for step in scenario.steps:
        if step.needs_controls and endpoint.controls is None:
            raise ConfigError(f"{step.where}: this step needs the control API; with --portal, add --control")
        for action in step.actions:
            if not action.harmless and not endpoint.allow_writes:
                raise ConfigError(
                    f"{action.where}: {action.verb} may write or move media, so it needs --allow-writes"
                )


def play(scenario: Scenario, endpoint: Endpoint | None = None) -> Report:
    """It stops at the first mismatch. With no endpoint it starts a fresh lab."""
    if endpoint:
        check_playable(scenario, endpoint)
        return run(_Run(scenario, endpoint).run())
    config = scenario.lab
    target = next((each for each in config.targets if each.name == scenario.target), config.targets[0])
    with Lab(config, media_dirs=[scenario.path.parent]) as lab:
        own = Endpoint(
            portal=lab.portal,
            portals=lab.portals,
            target=scenario.target or lab.target,
            chap=resolve(target.chap),
            controls=lab,
            allow_writes=True,
        )
        return play(scenario, own)


class _Run:
    def __init__(self, scenario: Scenario, endpoint: Endpoint) -> None:
        self._scenario = scenario
        self._endpoint = endpoint
        self._seen = 0
        self._hosts: dict[str, AsyncHost] = {}
        self._paused: dict[str, _Held] = {}
        self._conflicts: list[Event] = []
        self._silences: list[dict[str, object]] = []  # What its steps have asked for.

    async def _host(self, name: str, spec: HostSpec) -> AsyncHost:
        endpoint = self._endpoint
        make = partial(AsyncHost, name=spec.initiator or name, isid=spec.isid, chap=endpoint.chap)
        portals, target = (
            list(endpoint.portals or [endpoint.portal]),
            endpoint.target or self._scenario.target,
        )
        if spec.port > 1 and not endpoint.portals:
            found = await make(endpoint.portal).discover()
            addresses = found.get(target or next(iter(found), ""), ())
            portals = [str(each) for each in other_paths(endpoint.portal, addresses)]
        if spec.port > len(portals):
            raise TransportError(f"{name} wants port {spec.port}, but the target has {len(portals)}")
        return make(portals[spec.port - 1], target)

    async def run(self) -> Report:
        report, started = Report(self._scenario), time.monotonic()
        async with AsyncExitStack() as sessions:
            try:
                for name, spec in self._scenario.hosts.items():
                    self._hosts[name] = await sessions.enter_async_context(await self._host(name, spec))
                await self._new_events()
            except (TransportError, ControlError) as error:
                report.failure = f"{self._scenario.path}: {error}"
            for step in self._scenario.steps:
                if report.failure is None:
                    report.failure = await self._run_step(step, report)
            await self._end_silences()
            for host in list(self._paused):  # After a failure.
                await self._resume(host)
        report.seconds = time.monotonic() - started
        return report

    async def _run_step(self, step: CheckedStep, report: Report) -> str | None:
        played: list[ActionResult] = []
        report.rows.append((step, played))
        conflicts_before = (
            self._paused[step.resumes].conflicts_before if step.resumes else len(self._conflicts)
        )
        try:
            await asyncio.sleep(step.wait)
            if step.resumes is not None:
                played.append(await self._resume(step.resumes))
            if step.pauses:
                played.append(await self._pause(step.actions[0], step.phase))
            else:
                played += await asyncio.gather(*map(self._perform, step.actions))
            if step.operation and self._endpoint.controls:
                await asyncio.to_thread(self._endpoint.controls.perform, *step.operation)
                if step.operation[0] == "silence":
                    self._silences.append(step.operation[1])
            events = await self._new_events()
        except (TransportError, ControlError) as error:
            return f"{step.where}: {error}"
        self._conflicts += [event for event in events if event["kind"] == "conflict"]
        conflicts = self._conflicts[conflicts_before:]
        hazards = report.hazards[len(report.rows)] = [event for event in events if event["kind"] == "hazard"]
        for each in played:
            if each.paused:
                continue
            sender = self._hosts[each.action.host].isid, self._scenario.hosts[each.action.host].port, each.lun
            each.conflict = next(
                (e for e in conflicts if (e["isid"], e.get("port", 1), e["lun"]) == sender), None
            )
            if problem := _mismatch(each):
                return f"{each.action.where}: {each.action.verb} from {each.action.host}: {problem}"
        winners = sum(matches("GOOD", each.outcome) for each in played)
        if step.winners not in (None, winners):
            return f"{step.where}: expected {step.winners} winner(s) of the race, but there were {winners}"
        if step.hazard not in (None, *(each["rule"] for each in hazards)):
            return f"{step.where}: expected the hazard {step.hazard}, but it did not come"
        unexpected = [
            each for each in hazards if each["rule"] != step.hazard and self._scenario.fail_on_hazard
        ]
        return f"{step.where}: {unexpected[0]['message']}" if unexpected else None

    async def _pause(self, action: CheckedAction, phase: str | None) -> ActionResult:
        controls, host, lun = self._endpoint.controls, self._hosts[action.host], self._lun(action)
        assert controls  # `check_playable` has seen to that.
        if await self._is_silent(action.host, controls):
            if phase == "reply":
                raise ControlError(
                    f"{action.host} is silent, so its command cannot run and have its reply held"
                )
            self._paused[action.host] = _Held(
                None, asyncio.create_task(self._perform(action)), len(self._conflicts)
            )
            return ActionResult(action, lun, None, paused=True)
        pause = await asyncio.to_thread(
            controls.pause, host.name, lun=lun, opcode=action.opcode, target=host.target, phase=phase
        )
        self._paused[action.host] = _Held(
            pause, asyncio.create_task(self._perform(action)), len(self._conflicts)
        )
        await asyncio.to_thread(controls.wait_for_pause, pause, _PAUSE_SECONDS)
        return ActionResult(action, lun, None, paused=True)

    async def _is_silent(self, name: str, controls: Controls) -> bool:
        host, status = self._hosts[name], await asyncio.to_thread(controls.status)
        session = host.name.lower(), host.isid, self._scenario.hosts[name].port
        return any(
            each.get("silent") and (each["initiator"], each["isid"], each["port"]) == session
            for target in status["targets"]
            for each in target["hosts"]
        )

    async def _end_silences(self) -> None:
        """The hosts could not log out."""
        for silence in self._silences:
            assert self._endpoint.controls
            with suppress(ControlError):  # A step may have ended it.
                await asyncio.to_thread(self._endpoint.controls.perform, "unsilence", silence)

    async def _resume(self, host: str) -> ActionResult:
        held = self._paused.pop(host)
        assert self._endpoint.controls
        if held.pause is not None:
            with suppress(ControlError):  # Its command may have been aborted.
                await asyncio.to_thread(self._endpoint.controls.resume, held.pause)
        return await held.outcome

    async def _new_events(self) -> list[Event]:
        controls = self._endpoint.controls
        events = await asyncio.to_thread(controls.events, self._seen) if controls else []
        self._seen = events[-1]["id"] if events else self._seen
        return events

    def _lun(self, action: CheckedAction) -> int | None:
        return next(
            (each for each in (action.lun, self._endpoint.lun, self._scenario.lun) if each is not None), None
        )

    async def _perform(self, action: CheckedAction) -> ActionResult:
        lun = self._lun(action)
        try:
            outcome = await getattr(self._hosts[action.host].at(lun or 0), action.verb)(**action.arguments)
        except TransportError as error:
            outcome = error
        return ActionResult(action, lun, None if isinstance(outcome, AsyncHost) else outcome)


def _reason(played: ActionResult) -> str:
    if played.conflict:
        return played.conflict["message"]
    if isinstance(played.outcome, TransportError):
        return str(played.outcome)
    return played.outcome.why if isinstance(played.outcome, Result) else ""


def _mismatch(played: ActionResult) -> str | None:
    action, outcome, conflict = played.action, played.outcome, played.conflict
    if not any(matches(expected, outcome) for expected in action.expect):
        why = _reason(played)
        choices = " or ".join(action.expect).replace("_", " ")
        return f"expected {choices}, but got {played}" + (f". {why}" if why else "")
    if action.rule and conflict and conflict["rule"] != action.rule:
        return f"expected the rule {action.rule}, but it was {conflict['rule']}. {conflict['message']}"
    for wanted in action.value:
        try:
            found = plain_value(outcome.value if isinstance(outcome, Result) else None, wanted)
            if action.verb == "read_blocks" and isinstance(found, str) and found != wanted:
                found = found.rstrip("\0")  # What filled out the last block.
        except (CommandError, IndexError) as error:
            return f"expected the value {wanted!r}, but there is none: {error}"
        if found != wanted:
            return f"expected the value {wanted!r}, but got {found!r}"
    return None

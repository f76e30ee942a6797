"""One whole run: the setup, an execution of the hosts, the check, and the verdict."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from ..configuration.lab import LabConfig
from ..errors import ExploreError
from ..linux.guest import Guest
from ..linux.machines.cluster import MachineStarter
from ..linux.machines.machine import Machine
from ..network.event_loop import run
from ..reporting.events import Event
from .bounds import Bounds
from .execution import Execution
from .harness import Harness
from .holds import Hold
from .loops import without_endless_tail
from .processes import Keepers
from .programs import Function, Program, Running
from .schedulers import Scheduler
from .steps import Plan, Step

HELPERS = ("setup", "check")  # Their names as hosts.


@dataclass(frozen=True, kw_only=True)
class Workload:
    """What is explored."""

    hosts: Mapping[str, Program]
    config: LabConfig
    setup: Program | None
    check: Program | None
    guest: Guest | MachineStarter | None
    keepers: Keepers
    known_endless: set[int] = field(default_factory=set)  # See `Loop`.
    known_sleeps: set[Hashable] = field(default_factory=set)  # See `Sleeps`.


@dataclass(kw_only=True)
class Trial:
    steps: list[Step]
    statuses: dict[str, int]
    diverged: bool
    cut_by_max_hold: bool  # So its plan was not run to the end.
    split_stream: int | None  # The first step whose stream `max_hold` interrupted.
    longest_hold: Hold | None
    ran_out_of_patience: bool
    unordered: set[str]  # What decided answers, but was out of the search's hands.
    output: dict[str, str]
    exceptions: dict[str, str]  # What functions raised that no lost race explains.
    stops: dict[str, str]  # How each machine that stopped itself did so.
    cut_short: bool = False  # By the search's time limit, so it says nothing.
    check_status: int = 0
    kind: str | None = None  # Of its failure: a hazard's rule, "deadlock", "hang" or "check".
    reason: str = ""
    hazard: Event | None = None


def run_trial(
    workload: Workload, plan: Plan, scheduler: Scheduler, bounds: Bounds, time_left: float = math.inf
) -> Trial:
    with Harness() as harness:
        harness.open(workload.config, workload.hosts, workload.guest, bounds.timeout, workload.keepers)
        if workload.setup:
            setup = _finish("setup", harness.prepare("setup", workload.setup)(), bounds)
            if status := setup.ended.result():
                raise ExploreError(f"the setup exited with {status}", setup.output())
        programs = {name: harness.prepare(name, program) for name, program in workload.hosts.items()}
        execution = Execution(
            harness.lab.assembly,
            programs,
            bounds,
            workload.known_endless,
            workload.known_sleeps,
            sessions_end=not isinstance(workload.guest, Guest),
            machines=harness.machines,
        )
        try:
            run(execution.run(plan, scheduler, min(bounds.timeout, time_left)))
            trial = _record(execution)
            if execution.timed_out and time_left < bounds.timeout:
                trial.cut_short = True
            else:
                _judge(trial, execution, bounds)
        finally:
            run(execution.stop())
        if workload.check and not (trial.kind or trial.cut_short):
            check = _finish("check", harness.prepare("check", workload.check, trial.statuses)(), bounds)
            _require_qemus(harness.machines.values())
            _check(trial, check)
    return trial


def _finish(name: str, program: Running, bounds: Bounds) -> Running:
    try:
        program.ended.result(bounds.timeout)
    except TimeoutError:
        raise ExploreError(f"the {name} was still running after {bounds.timeout:g} s (--timeout)") from None
    _require_run(f"the {name}", program)
    return program


def _require_run(name: str, program: Running) -> None:
    if isinstance(program, Function) and program.unrun:
        raise ExploreError(
            f"{name} returned a coroutine or a generator, which nothing runs; give a plain function"
        )


def _record(execution: Execution) -> Trial:
    started = {name: host.program for name, host in execution.hosts.items() if host.program}
    for name, program in started.items():
        _require_run(name, program)
    stops = _stops(execution)
    output = {name: program.output() for name, program in started.items()}
    for name, why in stops.items():
        output[name] = f"{output.get(name, '').rstrip()}\n({why})\n".lstrip()
    return Trial(
        steps=execution.steps,
        statuses=execution.statuses,
        diverged=execution.diverged,
        cut_by_max_hold=execution.cut_by_max_hold,
        split_stream=execution.split_stream,
        longest_hold=execution.interceptor.holds.longest,
        ran_out_of_patience=execution.waiter.ran_out_of_patience,
        unordered=execution.unordered,
        output=output,
        stops=stops,
        exceptions={
            name: each.mistake
            for name, each in started.items()
            if isinstance(each, Function) and each.mistake
        },
    )


def _require_qemus(machines: Iterable[Machine]) -> None:
    for each in machines:
        if each.state == "failed":  # The run says nothing about the programs.
            raise ExploreError(f"{each.why}; there may be too little memory")


def _stops(execution: Execution) -> dict[str, str]:
    machines = [host.machine for host in execution.hosts.values() if host.machine]
    _require_qemus(machines)
    return {each.name: each.why for each in machines if each.state in ("reset", "off")}


def _judge(trial: Trial, execution: Execution, bounds: Bounds) -> None:
    left = [host for name, host in execution.hosts.items() if name not in trial.statuses]
    if hazard := execution.hazard:
        trial.kind, trial.reason, trial.hazard = hazard["rule"], hazard["message"], hazard
    elif execution.deadlocked:
        refusals = "; ".join(
            f"{host.name} is refused {sent.name} on LUN {sent.lun}"
            for host in left
            if (sent := host.repetition.refusal)
        )
        trial.kind, trial.steps = "deadlock", without_endless_tail(trial.steps)
        trial.reason = (
            f"deadlock: the hosts that are left only repeat commands and get the same answers. {refusals}"
        )
    elif execution.timed_out:
        names = ", ".join(host.name for host in left) or "the run"
        trial.kind, trial.steps = "hang", without_endless_tail(trial.steps)
        trial.reason = f"hang: {names} had not ended after {bounds.timeout:g} s (--timeout)"


def _check(trial: Trial, check: Running) -> None:
    trial.check_status = check.ended.result()
    if trial.check_status:
        trial.output["check"] = check.output()
        trial.kind, trial.reason = "check", f"the check exited with {trial.check_status}"
        if lines := check.output().strip().splitlines():
            trial.reason += f": {lines[-1]}"

"""`scsi_target.explore`: its arguments, and their checks."""

import copy
import inspect
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from ..configuration.lab import LabConfig
from ..configuration.load import ConfigSource, load_config
from ..errors import ExploreError, GuestError, suggest
from ..linux.guest import Guest, guest_from_environment
from ..linux.hosts import check_host_names
from ..linux.machines.cluster import MachineStarter, starter_from_environment
from ..reporting.events import log
from . import tokens
from .bounds import SHORTEST_MAX_HOLD, Bounds, Shard
from .injections import INJECTIONS
from .processes import Keepers
from .programs import Program
from .report import Exploration
from .search import Search
from .trial import HELPERS, Workload

_SLOWER_IN_A_GUEST = 10


def explore(
    hosts: Mapping[str, Program],
    *,
    lab: ConfigSource | LabConfig = None,
    setup: Program | None = None,
    check: Program | None = None,
    inject: str | Iterable[str] = (),
    linux: bool | Guest = False,
    machines: bool | MachineStarter = False,
    runs: int = 500,
    seed: int = 0,
    replay: str | None = None,
    patience: float | None = None,
    stuck_after: float = 10,
    timeout: float | None = None,
    time_limit: float | None = None,
    max_hold: float | None = None,
    shard: str | None = None,
    on_interrupt: Callable[[Exploration], None] | None = None,
) -> Exploration:
    """Run the hosts' programs in one order after another, each time on a fresh lab, until one fails.

    A program is a line of shell, or a function that takes a Host. The other arguments are the flags of
    `scsi-target explore`. A `check` function with a second parameter gets the hosts' exit statuses.
    After Ctrl-C, `on_interrupt` is given the report of the runs so far, and the exception goes on.
    """
    injections = check_arguments(hosts, inject)
    plan = None if replay is None else tokens.decode(replay, hosts)
    if plan and tokens.cuts_power(plan.moves):
        injections = ["power"]
    for name, helper in (("the setup", setup), ("the check", check)):
        if helper not in (None, ""):
            _check_program(name, helper, may_take_statuses=helper is check)
    slower = _SLOWER_IN_A_GUEST if linux or machines else 1
    patience = 2.0 * slower if patience is None else patience
    bounds = Bounds(
        runs=runs,
        time_limit=math.inf if time_limit is None else time_limit,
        timeout=60.0 * slower if timeout is None else timeout,
        patience=patience,
        planned_patience=patience,
        stuck_after=stuck_after,
        injections=tuple(injections),
        max_hold=max_hold,
        shard=None if shard is None else Shard.parse(shard),
    )
    if not all(each > 0 for each in (runs, patience, stuck_after, bounds.timeout, bounds.time_limit)):
        raise ExploreError("runs, patience, stuck_after, timeout and time_limit must be above 0")
    if max_hold is not None and not SHORTEST_MAX_HOLD <= max_hold < math.inf:
        raise ExploreError(f"max_hold must be at least {SHORTEST_MAX_HOLD:g} s, or it could not be kept")
    if plan and shard:
        raise ExploreError("a replay runs one order, so it cannot be divided into shards")
    config = lab if isinstance(lab, LabConfig) else load_config(lab)
    if "power" in injections:
        config = _with_volatile_caches(config)
    with ExitStack() as stack:
        log.addFilter(once := _EachWarningOnce())
        stack.callback(log.removeFilter, once)
        guest = _guest(stack, linux, machines)
        keepers = stack.enter_context(closing(Keepers()))
        workload = Workload(
            hosts=dict(hosts), config=config, setup=setup, check=check, guest=guest, keepers=keepers
        )
        search = Search(workload, bounds, seed)
        try:
            return search.explore() if plan is None else search.replay(plan)
        except (KeyboardInterrupt, SystemExit):
            if on_interrupt and search.coverage.runs:
                search.coverage.ended_by = "An interrupt"
                on_interrupt(search.report())
            raise


def _guest(
    stack: ExitStack, linux: bool | Guest, machines: bool | MachineStarter
) -> Guest | MachineStarter | None:
    if machines is True:
        return stack.enter_context(starter_from_environment([Path.cwd()]))
    if machines:
        return machines
    if linux is True:
        return stack.enter_context(guest_from_environment([Path.cwd()]))
    return linux or None


def _with_volatile_caches(config: LabConfig) -> LabConfig:
    config = copy.deepcopy(config)
    units = [
        each for target in config.targets for each in target.luns.values() if hasattr(each, "volatile_cache")
    ]
    if not units:
        raise ExploreError("`power` needs a tape drive or a disk, and this lab has neither")
    for unit in units:
        setattr(unit, "volatile_cache", True)  # noqa: B010 (only some kinds of LUN have it)
    return config


def check_arguments(hosts: Mapping[str, Program], inject: str | Iterable[str]) -> list[str]:
    """Gives the injections."""
    if not hosts or not isinstance(hosts, Mapping):
        raise ExploreError("give at least one host, by its name, with a command or a function")
    try:
        check_host_names(list(hosts))
    except GuestError as error:
        raise ExploreError(str(error)) from None
    for name, program in hosts.items():
        if name.lower() in HELPERS:
            raise ExploreError(
                f"a host cannot be named '{name}', since the {name.lower()} logs in under that name"
            )
        _check_program(name, program)
    words = [word.strip().lower() for word in (inject.split(",") if isinstance(inject, str) else inject)]
    for word in words:
        if word and word not in INJECTIONS:
            raise ExploreError(f"'{word}' cannot be injected; {suggest(word, INJECTIONS)}")
    return [each for each in INJECTIONS if each in words]


def _check_program(name: str, program: object, *, may_take_statuses: bool = False) -> None:
    if isinstance(program, str) and "\0" in program:
        raise ExploreError(f"the command of {name} has a NUL character, which no shell can be given")
    if isinstance(program, str) and program.strip():
        return
    if not callable(program):
        raise ExploreError(f"{name} needs a command, or a function that takes a Host")
    if inspect.iscoroutinefunction(program) or inspect.isasyncgenfunction(program):
        raise ExploreError(f"{name} is an async function; give a plain one, which takes a Host")
    if inspect.isgeneratorfunction(program):
        raise ExploreError(f"{name} is a generator, whose body would not run; give a plain function")
    try:
        signature = inspect.signature(program)
        signature.bind(*([None, None] if may_take_statuses and len(signature.parameters) > 1 else [None]))
    except TypeError as error:
        raise ExploreError(f"{name} cannot be called with a Host: {error}") from None
    except ValueError:  # A built-in function may not tell.
        return


class _EachWarningOnce(logging.Filter):
    """Every run would repeat them. Hazards are left out, since the result tells of those."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        message = record.getMessage()
        new = message not in self._seen and ": HAZARD " not in message
        self._seen.add(message)
        return new

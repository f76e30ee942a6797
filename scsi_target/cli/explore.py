"""explore."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from .common import console, examples, seconds
from .linux import GuestOptions, guest_options, make_guest, make_machine_starter
from .stopping import stopping_cleanly

if TYPE_CHECKING:
    from ..exploration.report import Exploration


def _programs(hosts: tuple[str, ...]) -> dict[str, str]:
    programs: dict[str, str] = {}
    for name, equals, command in (each.partition("=") for each in hosts):
        if not equals or name in programs:
            problem = "is named twice" if equals else "has no command; write NAME=COMMAND"
            raise click.BadParameter(f"'{name}' {problem}", param_hint="--host")
        programs[name] = command
    return programs


@click.command(
    epilog=examples(
        "explore --linux --host 'a=mtx -f /dev/lab/a/0.sg status' --host 'b=sg_turs /dev/lab/b/1.sg'",
    )
)
@click.option(
    "--host",
    "hosts",
    metavar="NAME=COMMAND",
    multiple=True,
    required=True,
    help="A host and its program. Repeat it.",
)
@click.option("--lab", type=click.Path(path_type=Path), metavar="CONFIG", help="By default, the default lab.")
@click.option("--setup", metavar="COMMAND", help="Run this on each fresh lab before the hosts start.")
@click.option(
    "--check", metavar="COMMAND", help="Run this once the hosts have ended. The run fails if it does."
)
@click.option(
    "--inject",
    metavar="KINDS",
    multiple=True,
    help="Also try these at each command: crash, reset, error, lost-reply, power, kill.",
)
@click.option(
    "--runs", type=click.IntRange(1), default=500, show_default=True, help="Try at most so many orders."
)
@click.option(
    "--seed", type=int, default=0, show_default=True, help="For the orders that are chosen at random."
)
@click.option("--replay", metavar="TOKEN", help="Run only the order of an earlier failure.")
@click.option(
    "--patience",
    type=seconds,
    metavar="SECONDS",
    help="How long to wait for a silent host: 2, or 20 with --linux.",
)
@click.option(
    "--stuck-after",
    type=seconds,
    default=10,
    metavar="SECONDS",
    show_default=True,
    help="So long with nothing but conflicts is a deadlock.",
)
@click.option(
    "--timeout", type=seconds, metavar="SECONDS", help="The limit for one run: 60, or 600 with --linux."
)
@click.option(
    "--time-limit", type=seconds, metavar="TIME", help="End the search after so long, with the usual report."
)
@click.option(
    "--max-hold",
    type=seconds,
    metavar="TIME",
    help="Hold no command for longer. Give the bound that a lease or a timeout assumes.",
)
@click.option(
    "--shard", metavar="K/N", help="Run only the K-th of N parts of the search, as one job of a matrix."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--junit", type=click.Path(path_type=Path), metavar="FILE", help="Write JUnit XML here.")
@click.option("--linux", is_flag=True, help="Run the programs in a Linux guest, on /dev/lab/NAME.")
@click.option(
    "--machines",
    is_flag=True,
    help="As --linux, with a new machine for each host in each run. "
    "The setup and the check run outside, with `as-host`.",
)
@guest_options
@click.pass_context
def explore(
    context: click.Context,
    /,
    hosts: tuple[str, ...],
    lab: Path | None,
    setup: str | None,
    check: str | None,
    inject: tuple[str, ...],
    runs: int,
    seed: int,
    replay: str | None,
    patience: float | None,
    stuck_after: float,
    timeout: float | None,
    time_limit: float | None,
    max_hold: float | None,
    shard: str | None,
    as_json: bool,
    junit: Path | None,
    linux: bool,
    machines: bool,
    **options: Unpack[GuestOptions],
) -> None:
    """Find races. It runs programs again and again, with their commands in another order each time.

    A run fails on a hazard, a failed --check, a deadlock or a hang. Exits 1 if one did.
    """
    from ..configuration.load import load_config
    from ..exploration import entry
    from ..testing.junit import Case, write_junit

    for name in options:
        is_given = context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
        if is_given and not (linux or machines):
            raise click.UsageError(f"--{name} needs --linux or --machines")
    programs, config, started = _programs(hosts), load_config(lab), time.monotonic()
    injections = entry.check_arguments(programs, ",".join(inject))

    def report(found: "Exploration") -> None:
        if as_json:
            click.echo(json.dumps(found.as_json(), indent=2))
        else:
            found.print_to(console())
        if junit:
            reason, spent = found.failure.reason if found.failure else None, time.monotonic() - started
            title = " and ".join(programs) + (f", shard {found.shard}" if found.shard else "")
            write_junit([Case("explore", title, spent, reason, str(found).splitlines())], junit)

    with stopping_cleanly() as stack:
        found = entry.explore(
            programs,
            lab=config,
            setup=setup,
            check=check,
            inject=injections,
            linux=linux and not machines and stack.enter_context(make_guest(options)),
            machines=machines and stack.enter_context(make_machine_starter(options)),
            runs=runs,
            seed=seed,
            replay=replay,
            patience=patience,
            stuck_after=stuck_after,
            timeout=timeout,
            time_limit=time_limit,
            max_hold=max_hold,
            shard=shard,
            on_interrupt=report,
        )
    report(found)
    raise SystemExit(1 if found.failure else 0)


COMMANDS = (explore,)

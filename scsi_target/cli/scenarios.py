"""run and demo."""

import signal
from pathlib import Path
from typing import Any

import click

from .common import SECRET_VARIABLE, chap_from_environment, console, control_client, examples
from .stopping import stopping_cleanly


@click.command(
    epilog=examples(
        "run fencing dx-elements",
        "run demo --junit report.xml",
        "run demo --portal 127.0.0.1:3260 --lun 2 --allow-writes",
    )
)
@click.argument("scenarios", metavar="SCENARIO...", nargs=-1, required=True)
@click.option("--junit", type=click.Path(path_type=Path), metavar="FILE", help="Write JUnit XML here.")
@click.option("--portal", metavar="HOST:PORT", help="Use this iSCSI target and start no lab.")
@click.option("--target", metavar="IQN", help="With --portal: which target, if there are several.")
@click.option(
    "--lun", type=click.IntRange(0, 0x3FFF), help="With --portal: replaces the `lun` at the top of each file."
)
@click.option("--chap-user", metavar="USER", help=f"With --portal. The secret comes from {SECRET_VARIABLE}.")
@click.option("--control", metavar="URL", help="With --portal: its control API, for faults and reasons.")
@click.option("--allow-writes", is_flag=True, help="With --portal: allow steps that write or move media.")
def run(scenarios: tuple[str, ...], junit: Path | None, portal: str | None, **options: Any) -> None:
    """Play scenario files, or shipped ones by name. Exits 1 on a mismatch."""
    from ..testing.junit import write_junit
    from ..testing.reports import junit_case, print_summary, print_timeline
    from ..testing.runner import Report, check_playable, play
    from ..testing.scenario import Scenario, find_scenario

    endpoint = _endpoint(portal, **options) if portal else None
    for name, value in options.items():
        if endpoint is None and value is not None and value is not False:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --portal")
    checked = [Scenario(find_scenario(name)) for name in scenarios]
    if endpoint:
        for scenario in checked:
            check_playable(scenario, endpoint)
    out = console()
    reports: list[Report] = []
    try:
        with stopping_cleanly():
            for scenario in checked:
                if reports:
                    out.print()
                reports.append(play(scenario, endpoint))
                print_timeline(reports[-1], out)
    except SystemExit as ending:
        raise click.Abort if ending.code == 128 + signal.SIGINT else ending from None
    if len(reports) > 1:
        print_summary(reports, out)
    if junit:
        write_junit([junit_case(report) for report in reports], junit)
    if any(report.failure for report in reports):
        raise SystemExit(1)


def _endpoint(portal: str, chap_user: str | None, control: str | None, **options: Any) -> Any:
    from ..testing.runner import Endpoint

    chap = chap_from_environment(chap_user)
    return Endpoint(
        portal=portal, chap=chap, controls=control_client(control) if control else None, **options
    )


@click.command(epilog=examples("demo"))
@click.pass_context
def demo(context: click.Context) -> None:
    """Watch two hosts contend for a tape drive."""
    from ..configuration.load import packaged

    context.invoke(run, scenarios=(str(packaged("scenarios") / "demo.yaml"),))


COMMANDS = (run, demo)

"""The verbs that reset devices, hold reservations and cut connections in a running lab."""

from typing import TYPE_CHECKING, Any

import click

from .common import (
    examples,
    number,
    on_unit,
    with_client,
)

if TYPE_CHECKING:
    from ..control.controls import Controls

_pretend_host = click.option("--initiator", metavar="IQN", help="The pretend host's name.")


@click.command(epilog=examples("reset 1"))
@on_unit
def reset(lab: "Controls", lun: int, target: str | None) -> None:
    """Reset a LUN. That ends a RESERVE, but not a persistent reservation."""
    lab.reset(lun, target=target)


@click.command("power-cycle", epilog=examples("power-cycle 1"))
@on_unit
def power_cycle(lab: "Controls", lun: int, target: str | None) -> None:
    """Turn a LUN off and on. Only what APTPL keeps is left."""
    lab.power_cycle(lun, target=target)


@click.command("power-cut", epilog=examples("power-cut 1 --seed 7 || scsi-target power-cycle 1"))
@on_unit
@click.option("--seed", type=number, help="Let a part survive. The same seed picks the same part.")
def power_cut(lab: "Controls", lun: int, seed: int | None, target: str | None) -> None:
    """Cut a LUN's power, so that it loses the writes in its buffer. It needs `volatile_cache`."""
    from ..gate.volatile import amount

    click.echo(f"lost {amount(lab.power_cut(lun, seed=seed, target=target))}")


@click.command(epilog=examples("hold 1 --initiator backup", "drop backup"))
@click.argument("initiator")
@with_client
def drop(lab: "Controls", initiator: str) -> None:
    """Cut every connection of a host."""
    lab.drop(initiator)


@click.command(
    epilog=examples("hold 1", "hold 2 --type write_exclusive --key 0xBEEF", "hold 0 --element slot4")
)
@on_unit
@_pretend_host
@click.option("--type", metavar="TYPE", help="Reserve persistently, with a type such as write_exclusive.")
@click.option("--key", type=number, help="The key to register, for --type or --register-only.")
@click.option(
    "--register-only", is_flag=True, help="Register the key and reserve nothing: a victim to preempt."
)
@click.option("--third-party", type=int, metavar="ID", help="Reserve for the host with this SCSI ID.")
@click.option("--element", "elements", multiple=True, help="A changer element: slot4, drive1 or an address.")
def hold(lab: "Controls", lun: int, elements: tuple[str, ...], **options: Any) -> None:
    """Reserve a LUN as a pretend host. Then one real client is enough to meet a conflict."""
    from ..control.requests import KEY_UNUSED

    lab.hold(lun, elements=list(elements) or None, **options)
    if options["key"] and not (options["type"] or options["register_only"]):
        click.echo(f"Warning: {KEY_UNUSED}", err=True)


@click.command(epilog=examples("hold 1", "release 1"))
@on_unit
@_pretend_host
def release(lab: "Controls", lun: int, initiator: str | None, target: str | None) -> None:
    """Give up what a pretend host holds on a LUN."""
    lab.release(lun, initiator=initiator, target=target)


@click.command(epilog=examples("trace on", "events --follow --kind command"))
@click.argument("state", type=click.Choice(["on", "off"]))
@with_client
def trace(lab: "Controls", state: str) -> None:
    """Make an event of every command, decoded."""
    lab.trace(state == "on")


@click.group(epilog=examples("port down 1", "port up 1"))
def port() -> None:
    """Take a target port down, or bring it up. Ports count from 1, in the order of `listen`."""


@port.command(epilog=examples("port down 1"))
@click.argument("number", type=int)
@with_client
def down(lab: "Controls", number: int) -> None:
    """Cut the port's connections, and refuse new ones."""
    lab.port_down(number)


@port.command(epilog=examples("port up 1"))
@click.argument("number", type=int)
@with_client
def up(lab: "Controls", number: int) -> None:
    """Let the port take connections again."""
    lab.port_up(number)


COMMANDS = (reset, power_cycle, power_cut, drop, hold, release, trace, port)

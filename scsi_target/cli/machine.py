"""machine."""

import json

import click

from .common import console, examples, json_option, table


def _example(script: str) -> str:
    return examples(f"linux --machines --host a -- {script}")


@click.group(epilog=_example("scsi-target machine status"))
def machine() -> None:
    """Crash, boot or isolate a host's machine. Use it in the script of `linux --machines`."""


def _ask(verb: str, name: str | None) -> list[dict[str, object]]:
    from ..linux.machines.client import ask

    return ask(verb, name)


@machine.command(epilog=_example("scsi-target machine crash a"))
@click.argument("name")
def crash(name: str) -> None:
    """Cut a machine's power."""
    _ask("crash", name)


@machine.command(epilog=_example("sh -c 'as-host a reboot; scsi-target machine boot a'"))
@click.argument("name")
def boot(name: str) -> None:
    """Start a machine again, and wait until it has logged in."""
    _ask("boot", name)


@machine.command(epilog=_example("scsi-target machine isolate a"))
@click.argument("name")
def isolate(name: str) -> None:
    """Cut a machine off from the others, but not from the lab."""
    _ask("isolate", name)


@machine.command(epilog=_example("scsi-target machine rejoin a"))
@click.argument("name")
def rejoin(name: str) -> None:
    """Let an isolated machine reach the others again."""
    _ask("rejoin", name)


@machine.command(epilog=_example("scsi-target machine status a"))
@click.argument("name", required=False)
@json_option
def status(name: str | None, as_json: bool) -> None:
    """Show every machine. With a NAME, print only its state, such as running, crashed or reset."""
    machines = _ask("status", name)
    if as_json:
        click.echo(json.dumps(machines if name is None else machines[0], indent=2))
    elif name is not None:
        click.echo(machines[0]["state"])
    else:
        rows = table("Machine", "Address", "Network", "State", "")
        for each in machines:
            network = "isolated" if each["isolated"] else "joined"
            rows.add_row(*map(str, (each["name"], each["address"], network, each["state"], each["why"])))
        console().print(rows)


COMMANDS = (machine,)

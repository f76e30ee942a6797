"""The verbs that get in the way of commands: faults and pauses."""

import json
from typing import TYPE_CHECKING, Any, Unpack

import click

from ..text.spelling import code_or_name, printable
from .common import examples, json_option, number, seconds, target_option, with_client

if TYPE_CHECKING:
    from ..control.controls import Controls
    from ..control.records import FaultKeys, FaultRecord, PauseRecord

_port = click.option("--port", type=int, metavar="N", help="Only through this target port, counted from 1.")
_phase = click.option(
    "--phase",
    type=click.Choice(["command", "reply"], case_sensitive=False),
    help="Before the command runs, which is the default, or at its reply.",
)


@click.group(
    epilog=examples("fault add --lun 1 --opcode write --sense write_error --after 10", "fault clear")
)
def fault() -> None:
    """Inject faults. They count commands and use no chance."""


@fault.command(
    "add",
    epilog=examples(
        "fault add --lun 1 --opcode rewind --delay 60 --times 1",
        "fault add --lun 1 --medium-error 1000",
        "fault add --lun 1 --opcode write --phase reply --drop --times 1",
        "fault add --lun 0 --jam",
        "fault add --refuse-login service_unavailable --times 2",
    ),
)
@target_option
@click.option("--lun", type=int, help="Only on this LUN.")
@click.option("--initiator", metavar="IQN", help="Only for this host.")
@_port
@click.option("--opcode", type=code_or_name, metavar="OPCODE", help="Only this command: 0x0A or write.")
@click.option("--after", type=int, help="Let so many commands by first.")
@click.option("--times", type=int, help="Strike so many times. By default, until it is cleared.")
@_phase
@click.option("--sense", help="Answer with this sense: 3/11/00 or a name.")
@click.option("--status", type=code_or_name, metavar="STATUS", help="Answer with this status: 0x08 or busy.")
@click.option("--delay", type=seconds, metavar="SECONDS", help="Hold the command, or its reply, back.")
@click.option("--drop", is_flag=True, help="Cut the connection.")
@click.option("--medium-error", type=number, metavar="BLOCK", help="Fail reads and writes of this block.")
@click.option("--tape-alert", type=number, metavar="FLAG", help="Raise this TapeAlert flag, 1-64.")
@click.option("--jam", is_flag=True, help="Jam the changer's robot.")
@click.option(
    "--refuse-login", metavar="STATUS", help="Answer logins with this: 0301h or service_unavailable."
)
@click.option("--redirect", type=int, metavar="N", help="Send logins to this target port.")
@with_client
def add_fault(lab: "Controls", **options: "Unpack[FaultKeys]") -> None:
    """Arm a fault and print its id."""
    click.echo(lab.add_fault(**options))


def fault_line(fault: "FaultRecord") -> str:
    return printable("Fault: " + ", ".join(f"{key} {value}" for key, value in fault.items()))


@fault.command("list", epilog=examples("fault list"))
@json_option
@with_client
def list_faults(lab: "Controls", as_json: bool) -> None:
    """Show each armed fault, and how often it has struck."""
    faults = lab.status()["faults"]
    if as_json:
        click.echo(json.dumps(faults))
    else:
        click.echo("\n".join(map(fault_line, faults)) or "There is no fault.")


@fault.command("clear", epilog=examples("fault add --lun 0 --jam", "fault clear 1", "fault clear"))
@click.argument("id", type=int, required=False)
@with_client
def clear_faults(lab: "Controls", id: int | None) -> None:
    """Remove one fault, or all."""
    lab.clear_faults(id)


@click.group(
    epilog=examples("pause add backup --lun 1 --opcode write --after 5", "pause list", "pause resume")
)
def pause() -> None:
    """Hold one host's command until you let it go. That stages an exact race."""


@pause.command("add", epilog=examples("pause add backup --lun 1 --opcode write --after 5"))
@click.argument("initiator")
@target_option
@click.option("--lun", type=int, help="Only on this LUN.")
@click.option("--opcode", type=code_or_name, metavar="OPCODE", help="Only this command: 0x0A or write.")
@click.option("--after", type=int, default=0, help="Let so many commands by first.")
@_port
@_phase
@with_client
def add_pause(lab: "Controls", initiator: str, **options: Any) -> None:
    """Hold a host's next matching command. It prints the pause's id."""
    click.echo(lab.pause(initiator, **options))


@pause.command("wait", epilog=examples("pause add backup --opcode write", "pause list"))
@click.argument("id", type=int)
@click.option(
    "--timeout", type=seconds, default=60, metavar="SECONDS", show_default=True, help="Then it fails."
)
@with_client
def wait_for_pause(lab: "Controls", id: int, timeout: float) -> None:
    """Wait until the pause ID holds a command. It prints that command's name."""
    click.echo(lab.wait_for_pause(id, timeout))


@pause.command(epilog=examples("pause resume"))
@click.argument("id", type=int, required=False)
@with_client
def resume(lab: "Controls", id: int | None) -> None:
    """End the pause ID, or all. A command that is held goes on."""
    lab.resume(id)


def pause_line(pause: "PauseRecord") -> str:
    what = pause["held"] or pause["opcode"] or "a command"
    if pause.get("phase") == "reply":
        what = f"the reply to {what}"
    state = f"holds {what}" if pause["held"] else f"waits for {what}"
    place = "" if pause["lun"] is None else f" on LUN {pause['lun']}"
    if "port" in pause:
        place += f" through port {pause['port']}"
    return printable(f"Pause {pause['id']} {state} from {pause['initiator']}{place}")


@pause.command("list", epilog=examples("pause list"))
@with_client
def list_pauses(lab: "Controls") -> None:
    """Show each pause, and what it holds."""
    click.echo("\n".join(map(pause_line, lab.status()["pauses"])) or "There is no pause.")


COMMANDS = (fault, pause)

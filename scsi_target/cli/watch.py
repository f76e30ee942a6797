"""status and events."""

import json
from typing import TYPE_CHECKING

import click

from ..text.spelling import printable
from .common import console, examples, json_option, table, with_client
from .faults import fault_line, pause_line

if TYPE_CHECKING:
    from ..control.controls import Controls
    from ..control.records import LunRecord, SilenceRecord, TargetRecord

_FOLLOW_WAIT = 30


def _lines(*texts: str) -> str:
    return "\n".join(map(printable, texts)) or "-"


def _holdings(lun: "LunRecord") -> str:
    held = [
        f"{', '.join(holder['initiator'] for holder in each['holders'])}: {each['description']}"
        for each in lun["reservations"]
    ]
    keys = [f"{each['initiator']}: key {each['key']}" for each in lun["keys"]]
    return _lines(*held, *keys, *(f"{name}: prevents removal" for name in lun["removal_prevented_by"]))


def _silence_line(silence: "SilenceRecord") -> str:
    port = "every port" if silence["port"] is None else f"port {silence['port']}"
    host = silence["initiator"] or "every host"
    return printable(f"Silent: {host} on {port}, {silence['connections']} connection(s)")


def _print_target(target: "TargetRecord") -> None:
    out, luns = console(), table("LUN", "Model", "Media", "Held")
    for lun in target["luns"]:
        states = [f"port {each['port']}: {each['state']}" for each in lun.get("port_states", ())]
        luns.add_row(str(lun["lun"]), lun["model"], _lines(lun["summary"], *states), _holdings(lun))
    out.print(target["name"], style="bold")
    out.print(luns if target["luns"] else "It has no LUN.")
    for lun in target["luns"]:
        full = [e for e in lun.get("elements", ()) if e["barcode"] and e["kind"] != "drive"]
        places = [f"{e['kind']} {e['number']} ({e['address']:04X}h) {e['barcode']}" for e in full]
        places += [f"{each['place']} {each['barcode']}" for each in lun.get("away", ())]
        if places:
            more = f", and {len(places) - 40} more (see --json)" if len(places) > 40 else ""
            out.print(f"\nLUN {lun['lun']}: {', '.join(places[:40])}{more}")
    hosts = table("SCSI ID", "Host", "ISID", "Port", "From")
    for host in target["hosts"]:
        scsi_id = "-" if host["scsi_id"] is None else str(host["scsi_id"])
        address = host["address"]
        if host.get("silent"):
            address += ", SILENT"
        if host.get("asked_to_log_out"):
            address += ", asked to log out"
        hosts.add_row(scsi_id, _lines(host["initiator"]), host["isid"], str(host["port"]), address)
    out.print()
    out.print(hosts if target["hosts"] else "No host is logged in.")


@click.command(epilog=examples("status", "status --json"))
@json_option
@with_client
def status(lab: "Controls", as_json: bool) -> None:
    """Show the lab's state. It lists hosts, media, positions, reservations, faults, pauses and hazards."""
    state = lab.status()
    if as_json:
        click.echo(json.dumps(state, indent=2))
        return
    for target in state["targets"]:
        _print_target(target)
    if len(state["ports"]) > 1 or not state["ports"][0]["up"]:
        for port in state["ports"]:
            click.echo(f"Port {port['port']}: {port['address']}, {'up' if port['up'] else 'DOWN'}")
    for silence in state.get("silences", ()):
        click.echo(_silence_line(silence))
    for fault in state["faults"]:
        click.echo(fault_line(fault))
    for pause in state["pauses"]:
        click.echo(pause_line(pause))
    for hazard in state["hazards"]:
        click.echo(f"{hazard['time']} {printable(hazard['message'])}")


@click.command(epilog=examples("events", "events --kind conflict --json", "events --follow"))
@json_option
@click.option("--follow", "-f", is_flag=True, help="Go on printing events as they happen.")
@click.option("--kind", "kinds", multiple=True, help="Only this kind, such as conflict. May be repeated.")
@click.option("--after", type=click.IntRange(0), default=0, metavar="ID", help="Only events after this one.")
@with_client
def events(lab: "Controls", as_json: bool, follow: bool, kinds: tuple[str, ...], after: int) -> None:
    """Show what has happened, and why each conflict did. --json prints one object a line."""
    from ..errors import ControlError, suggest
    from ..reporting.events import KINDS

    for kind in kinds:
        if kind not in KINDS:
            raise ControlError(f"there is no kind of event '{kind}'; {suggest(kind, KINDS)}")
    try:
        while True:
            for event in lab.events(after, wait=_FOLLOW_WAIT if follow else 0):
                after = event["id"]
                if not kinds or event["kind"] in kinds:
                    line = f"{event['time']} {event['kind']:<11} {printable(event['message'])}"
                    click.echo(json.dumps(event) if as_json else line)
            if not follow:
                return
    except KeyboardInterrupt:
        return


COMMANDS = (status, events)

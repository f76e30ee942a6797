"""The verbs that change a running lab."""

import json
from typing import TYPE_CHECKING, Any

import click

from ..errors import ControlError
from .common import (
    Verb,
    console,
    examples,
    json_option,
    media_path,
    number,
    on_unit,
    table,
    target_option,
    with_client,
)

if TYPE_CHECKING:
    from ..control.controls import Controls

_force = click.option("--force", is_flag=True, help="Even if a host prevents removal.")
_pretend_host = click.option("--initiator", metavar="IQN", help="The pretend host's name.")


def _describes_cartridge(verb: Verb) -> Verb:
    for option in (
        click.option("--read-only", is_flag=True, default=None, help="Set its write-protect tab."),
        click.option("--image", type=media_path, metavar="FILE", help="An existing .tap file."),
        click.option("--capacity", metavar="SIZE", help="Such as 10MiB."),
        click.option("--type", metavar="TYPE", help="Such as dlttape-iv, sdlt-ii or ait-3."),
        click.argument("barcode"),
    ):
        verb = option(verb)
    return verb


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


@click.group(epilog=examples("disc eject 4", "disc insert 4 discs/demo.iso"))
def disc() -> None:
    """Change the disc in a CD-ROM drive."""


@disc.command(epilog=examples("disc insert 4 discs/demo.iso"))
@on_unit
@click.argument("path", type=media_path)
@_force
def insert(lab: "Controls", lun: int, path: str, force: bool, target: str | None) -> None:
    """Put in an ISO, a CUE sheet or a folder from the data folder or a --media-dir of `serve`."""
    lab.insert_disc(lun, path, force=force, target=target)


@disc.command(epilog=examples("disc eject 4 --force"))
@on_unit
@_force
def eject(lab: "Controls", lun: int, force: bool, target: str | None) -> None:
    """Take the disc out."""
    lab.eject_disc(lun, force=force, target=target)


@click.group(epilog=examples("cartridge add 0 NEW001", "cartridge list"))
def cartridge() -> None:
    """Add cartridges to a changer and work its mail slots."""


@cartridge.command(
    "add",
    epilog=examples("cartridge add 0 NEW001 --type sdlt-ii --capacity 10MiB", "cartridge add 0 B01..B04"),
)
@on_unit
@_describes_cartridge
@click.option("--slot", type=int, help="The first free one by default.")
def add_cartridge(lab: "Controls", **options: Any) -> None:
    """Put a cartridge, or a range of them, straight into slots. It prints the first slot."""
    click.echo(f"slot {lab.add_cartridge(**options)}")


@cartridge.command("import", epilog=examples("cartridge add 0 NEW002", "cartridge list"))
@on_unit
@_describes_cartridge
@click.option("--mailslot", type=int, help="The first free one by default.")
def import_cartridge(lab: "Controls", **options: Any) -> None:
    """Put a new or exported cartridge into a mail slot.

    The changer needs `mailslots` for this. The default lab has none, so there use `add`.
    """
    click.echo(f"mailslot {lab.import_cartridge(**options)}")


@cartridge.command("export", epilog=examples("cartridge list"))
@on_unit
@click.argument("mailslot", type=int)
def export_cartridge(lab: "Controls", lun: int, mailslot: int, target: str | None) -> None:
    """Take the cartridge out of a mail slot. Its files stay.

    The changer needs `mailslots` for this, and a host must first move the cartridge to one.
    """
    click.echo(lab.export_cartridge(lun, mailslot, target=target))


@cartridge.command("list", epilog=examples("cartridge list", "cartridge list 0 --json"))
@click.argument("lun", type=int, required=False)
@target_option
@json_option
@with_client
def list_cartridges(lab: "Controls", lun: int | None, target: str | None, as_json: bool) -> None:
    """Show where each cartridge is, in the changer LUN or in all."""
    changers = [
        (each["name"], unit)
        for each in lab.status()["targets"]
        for unit in each["luns"]
        if "elements" in unit
        and lun in (None, unit["lun"])
        and (target or each["name"]).lower() == each["name"]
    ]
    if not changers:
        raise ControlError("there is no such changer; `scsi-target status` shows the LUNs")
    found, listing = list[dict[str, object]](), table("Barcode", "Type", "Changer", "Place", "Address")
    several_targets = len({name for name, _ in changers}) > 1
    for name, unit in changers:
        changer = f"{name} LUN {unit['lun']}" if several_targets else f"LUN {unit['lun']}"
        full = [each for each in unit["elements"] if each["barcode"]]
        for each in full:
            found.append({"target": name, "lun": unit["lun"], **each})
            place = f"{'the drive at LUN' if each['kind'] == 'drive' else each['kind']} {each['number']}"
            listing.add_row(each["barcode"], each["type"], changer, place, f"{each['address']:04X}h")
        for away in unit["away"]:
            found.append({"target": name, "lun": unit["lun"], **away})
            listing.add_row(away["barcode"], "", changer, away["place"], "")
    if as_json:
        click.echo(json.dumps(found))
    else:
        console().print(listing)


COMMANDS = (reset, power_cycle, power_cut, drop, hold, release, trace, port, disc, cartridge)

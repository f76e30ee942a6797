"""The verbs that change the discs and cartridges of a running lab."""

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
    on_unit,
    table,
    target_option,
    with_client,
)

if TYPE_CHECKING:
    from ..control.controls import Controls

_force = click.option("--force", is_flag=True, help="Even if a host prevents removal.")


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


@click.group(epilog=examples("disc eject 4", "disc insert 4 discs/demo.iso"))
def disc() -> None:
    """Change the disc in a CD-ROM drive."""


@disc.command(epilog=examples("disc insert 4 discs/demo.iso"))
@on_unit
@click.argument("path", type=media_path)
@_force
def insert(lab: "Controls", lun: int, path: str, force: bool, target: str | None) -> None:
    """Put in an ISO, a CUE sheet or a folder. It must be in the data folder or a --media-dir of `serve`."""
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


COMMANDS = (disc, cartridge)

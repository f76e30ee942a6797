"""The `scsi-target` command. Each verb imports what it needs only when it runs."""

import io
import os
import sys

import click

from .._version import __version__
from ..errors import ExploreError, GuestError, ScsiTargetError
from ..text.spelling import printable
from . import explore, faults, linux, machine, media, network, operate, scenarios, serve, tape, watch
from .common import examples


class _Root(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ScsiTargetError as error:
            lines = str(error).split("\n") if isinstance(error, GuestError | ExploreError) else [str(error)]
            raise click.ClickException("\n".join(map(printable, lines))) from error
        except FileNotFoundError:
            _check_current_folder()
            raise


def _check_current_folder() -> None:
    try:
        os.getcwd()
    except FileNotFoundError:
        raise click.ClickException("the current folder has been deleted; go to one that exists") from None


@click.group(
    cls=_Root,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples("demo", "serve", "hold 1", "events --follow"),
)
@click.version_option(__version__, prog_name="scsi-target", message="%(prog)s %(version)s")
def main() -> None:
    """An iSCSI target with LTO, DLT and AIT tape drives, a changer, a CD-ROM and a shared disk, for testing
    what software does when hosts compete for a device, or when the device or the path to it fails.

    `serve` runs a lab of such devices, and most other commands look into it or act on it. `run` plays a
    scenario, `linux` runs real programs in a Linux guest or on a machine for each host, and `explore`
    searches for races and other bugs.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")


for _module in (explore, faults, linux, machine, media, network, operate, scenarios, serve, tape, watch):
    for _command in _module.COMMANDS:
        main.add_command(_command)

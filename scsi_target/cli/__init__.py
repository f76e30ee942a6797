"""The `scsi-target` command. Each verb imports what it needs only when it runs."""

import io
import os
import sys
from importlib import import_module

import click

from .._version import __version__
from ..errors import ExploreError, GuestError, ScsiTargetError
from ..text.spelling import printable
from .common import examples

# The modules with verbs, in the order in which they are searched. So `serve` starts without the others.
_MODULES = (
    "serve",
    "watch",
    "operate",
    "faults",
    "media",
    "network",
    "machine",
    "scenarios",
    "tape",
    "linux",
    "explore",
)


class _Root(click.Group):
    def _add_verbs(self, until: str | None = None) -> None:
        for module in _MODULES:
            if until in self.commands:
                return
            for command in import_module(f".{module}", __name__).COMMANDS:
                self.add_command(command)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        self._add_verbs(until=cmd_name)
        return super().get_command(ctx, cmd_name)

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._add_verbs()
        return super().list_commands(ctx)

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

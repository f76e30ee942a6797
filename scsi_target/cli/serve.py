"""serve, check, schema and health."""

import copy
import gc
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .common import TOKEN_VARIABLE, Verb, examples

if TYPE_CHECKING:
    from ..configuration.lab import LabConfig

_config = click.argument(
    "config", required=False, envvar="SCSI_TARGET_CONFIG", type=click.Path(path_type=Path)
)


def _setting(name: str, metavar: str, text: str, *, multiple: bool = False) -> Callable[[Verb], Verb]:
    variable = "SCSI_TARGET_" + name.upper().replace("-", "_")
    return click.option(
        f"--{name}", metavar=metavar, envvar=variable, show_envvar=True, multiple=multiple, help=text
    )


def _load(path: Path | None, data_dir: str | None = None, **overrides: object) -> "LabConfig":
    from ..configuration.load import load_config

    return _overridden(load_config(path, data_dir), data_dir, **overrides)


def _overridden(in_file: "LabConfig", data_dir: str | None, **overrides: object) -> "LabConfig":
    given = {name: value for name, value in overrides.items() if value}
    config = copy.copy(in_file)
    config.data_dir = os.path.abspath(data_dir) if data_dir else config.data_dir
    for name, value in given.items():
        if isinstance(value, tuple):  # A flag that may be repeated, and may list several with commas.
            value = [part for each in value for part in each.split(",") if part] or value
        setattr(config, name, value)
    config.__post_init__()
    return config


@click.command(epilog=examples("serve", "serve --listen 127.0.0.1:0 --control 127.0.0.1:0 --media-dir ."))
@_config
@_setting(
    "listen",
    "HOST:PORT",
    "Where iSCSI listens. Port 0 takes a free one. Repeat it for more target ports.",
    multiple=True,
)
@_setting(
    "control", "HOST:PORT", f"Where the control API listens. Beyond loopback it needs {TOKEN_VARIABLE}."
)
@_setting("data-dir", "DIR", "Where cartridges and state are kept.")
@_setting(
    "advertise",
    "ADDRESS",
    "What discovery names: socket, none or HOST:PORT. Repeat it for each --listen.",
    multiple=True,
)
@click.option(
    "--media-dir",
    "media",
    type=click.Path(exists=True, file_okay=False),
    metavar="DIR",
    multiple=True,
    help="A folder from which `disc insert` and `cartridge add` may take images.",
)
@_setting("control-hosts", "NAMES", "Host names of the control API, with commas between.")
@click.option(
    "--trace", is_flag=True, envvar="SCSI_TARGET_TRACE", show_envvar=True, help="Log every command."
)
def serve(
    config: Path | None,
    data_dir: str | None,
    control_hosts: str | None,
    media: tuple[str, ...],
    **overrides: object,
) -> None:
    """Run the target. It serves CONFIG, or the default lab, until SIGTERM or Ctrl-C."""
    gc.disable()  # Starting makes many objects and no garbage.
    import asyncio
    import logging

    from ..configuration.load import load_config
    from ..network.event_loop import new_event_loop
    from .overrides import override_warnings

    names = control_hosts.replace(",", " ").split() if control_hosts else None
    in_file = load_config(config, data_dir)
    lab = _overridden(in_file, data_dir, control_hosts=names, **overrides)
    lab.media_dirs += map(os.path.abspath, media)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    for warning in override_warnings(in_file, lab):
        logging.warning(warning)
    _allow_open_files()
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve(lab))


def _allow_open_files() -> None:
    """The usual soft limit of 1024 is below the connection limit."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < hard:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, max(soft, 2**16)), hard))


async def _serve(config: "LabConfig") -> None:
    import asyncio
    import signal

    from ..lab.service import Service

    stop = asyncio.Event()
    for each in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(each, stop.set)
    async with Service(config, token=os.environ.get(TOKEN_VARIABLE)) as service:
        gc.freeze()
        gc.enable()
        portals = f" portals={','.join(map(str, service.portals))}" if len(service.portals) > 1 else ""
        print(f"ready iscsi={service.portals[0]} control=http://{service.control}{portals}", flush=True)
        await stop.wait()


@click.command(epilog=examples("check > lab.yaml", "check lab.yaml"))
@_config
@_setting("data-dir", "DIR", "The data folder to check it against.")
def check(config: Path | None, data_dir: str | None) -> None:
    """Validate a configuration. It prints CONFIG, or the default lab, resolved as YAML."""
    from ..configuration.load import dump_config, load_config
    from ..configuration.warnings import config_warnings
    from ..lab.dry_run import dry_run

    lab = load_config(config, data_dir)
    dry_run(lab, Path(data_dir or lab.data_dir).absolute(), os.environ.get(TOKEN_VARIABLE))
    for warning in config_warnings(lab):
        click.echo(f"Warning: {warning}", err=True)
    click.echo(dump_config(lab), nl=False)


@click.command(epilog=examples("schema > lab.schema.json"))
def schema() -> None:
    """Print the configuration's JSON Schema. It covers every installed model."""
    import json

    from ..configuration.schema import json_schema

    click.echo(json.dumps(json_schema(), indent=1))


@click.command(epilog=examples("health"))
@_config
@_setting("listen", "HOST:PORT", "Where the target listens.", multiple=True)
@_setting("data-dir", "DIR", "The data folder that the target uses.")
def health(config: Path | None, listen: tuple[str, ...], data_dir: str | None) -> None:
    """Check that a target answers. It logs in to the one that runs with CONFIG."""
    from ..configuration.lab import resolve
    from ..initiator.host import Host
    from ..network.names import HEALTH_CHECK

    lab = _load(config, data_dir, listen=listen)
    portal = str(lab.addresses[0].dialable)
    checker = partial(Host, portal, name=HEALTH_CHECK, clear_attentions=False, timeout=5)
    target = next((each for each in lab.targets if each.allow is None or HEALTH_CHECK in each.allow), None)
    if target is None:  # Every target keeps strangers out, so a discovery session is as far as we get.
        checker(chap=resolve(lab.discovery_chap)).discover()
        click.echo(f"healthy: logged in to {portal} for discovery")
        return
    with checker(target.name, chap=resolve(target.chap)) as host:
        click.echo(f"healthy: {target.name} has {len(host.report_luns().value)} LUN(s)")


COMMANDS = (serve, check, schema, health)

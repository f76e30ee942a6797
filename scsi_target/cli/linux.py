"""linux."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

import click

from .common import SECRET_VARIABLE, TOKEN_VARIABLE, Verb, chap_from_environment, examples, seconds
from .stopping import stopping_cleanly

if TYPE_CHECKING:
    from ..linux.guest import Guest
    from ..linux.hardware import Hardware
    from ..linux.hosts import Reachable
    from ..linux.kvm import Accelerator
    from ..linux.machines.cluster import MachineStarter


class GuestOptions(TypedDict):
    kernel: str | None
    accel: "Accelerator"
    memory: str | None
    cpus: int
    network: bool


def guest_options(verb: Verb) -> Verb:
    for option in (
        click.option("--network", is_flag=True, help="Let the guest reach all that this machine can."),
        click.option("--cpus", type=click.IntRange(1, 64), default=1, help="The guest's processors."),
        click.option(
            "--memory", metavar="SIZE", help="The guest's memory: 2GiB, or 512MiB for each machine."
        ),
        click.option(
            "--accel",
            type=click.Choice(["auto", "kvm", "tcg"], case_sensitive=False),
            default="auto",
            envvar="SCSI_TARGET_ACCEL",
            show_envvar=True,
            help="KVM, or software emulation. By default, KVM where it works.",
        ),
        click.option(
            "--kernel",
            metavar="KERNEL",
            envvar="SCSI_TARGET_KERNEL",
            show_envvar=True,
            help="A kernel's file or .deb package, or a version such as 6.12.",
        ),
    ):
        verb = option(verb)
    return verb


def make_guest(options: GuestOptions) -> "Guest":
    from ..linux.guest import Guest
    from ..linux.starter import Starter

    return Guest(Starter(_hardware(options, "2GiB"), options["accel"]))


def make_machine_starter(options: GuestOptions) -> "MachineStarter":
    from ..linux.machines.cluster import MachineStarter, default_memory

    return MachineStarter(_hardware(options, default_memory()), options["accel"])


def _hardware(options: GuestOptions, default_memory: str) -> "Hardware":
    from ..errors import GuestError
    from ..linux.hardware import Hardware, parse_memory
    from ..linux.kernel_choice import choose_kernel
    from ..linux.requirements import check_requirements

    try:
        memory = parse_memory(default_memory if options["memory"] is None else options["memory"])
    except GuestError as error:
        raise click.BadParameter(str(error), param_hint="--memory") from None
    check_requirements([Path.cwd()], options["accel"])
    return Hardware(
        kernel=choose_kernel(options["kernel"]),
        shared=[Path.cwd()],
        memory=memory,
        cpus=options["cpus"],
        network=options["network"],
    )


@click.command(
    context_settings={"allow_interspersed_args": False},
    epilog=examples(
        "linux -- mtx -f /dev/lab/linux/0.sg status",
        "linux --host a --host b -- ls /dev/lab/a /dev/lab/b",
        "linux --machines --host a --host b -- as-host b hostname",
    ),
)
@click.argument("command", nargs=-1, type=click.UNPROCESSED)
@click.option(
    "--host",
    "hosts",
    metavar="NAME",
    multiple=True,
    help="A host to log in. May be repeated. By default, `linux`.",
)
@click.option(
    "--machines",
    is_flag=True,
    help="Give each host a guest of its own. COMMAND runs outside, with `as-host`.",
)
@click.option("--lab", type=click.Path(path_type=Path), metavar="CONFIG", help="By default, the default lab.")
@click.option("--data-dir", metavar="DIR", help="Keep the lab's data here. By default it is temporary.")
@click.option("--portal", metavar="HOST:PORT", help="Use this iSCSI target and start no lab.")
@click.option("--target", metavar="IQN", help="With --portal: only this target.")
@click.option("--chap-user", metavar="USER", help=f"With --portal. The secret comes from {SECRET_VARIABLE}.")
@click.option(
    "--control", metavar="URL", help="With --portal: its control API, for `hold`, `events` and the rest."
)
@click.option(
    "--allow-port",
    "ports",
    type=click.IntRange(1, 0xFFFF),
    metavar="PORT",
    multiple=True,
    help="Let the guest reach this port of 127.0.0.1 too.",
)
@click.option(
    "--timeout",
    type=seconds,
    metavar="SECONDS",
    help="End it all after so long, with status 124.",
)
@guest_options
def linux(
    command: tuple[str, ...],
    hosts: tuple[str, ...],
    machines: bool,
    lab: Path | None,
    data_dir: str | None,
    portal: str | None,
    target: str | None,
    chap_user: str | None,
    control: str | None,
    ports: tuple[int, ...],
    timeout: float | None,
    **options: Unpack[GuestOptions],
) -> None:
    """Run COMMAND under real Linux, with no root. With no COMMAND it gives a shell.

    A throwaway guest logs each host in through open-iscsi. The host's node for a LUN is /dev/lab/HOST/LUN,
    and its sg node is /dev/lab/HOST/LUN.sg. The guest sees this machine's files, and can change only the
    current folder.
    """
    from ..linux import terminal
    from ..linux.hosts import DEFAULT_HOST, check_host_names

    alone = (
        {"lab": lab, "data-dir": data_dir}
        if portal
        else {"target": target, "chap-user": chap_user, "control": control}
    )
    for name in (name for name, value in alone.items() if value is not None):
        raise click.UsageError(f"--{name} {'cannot go with' if portal else 'needs'} --portal")
    terminal.open_closed_streams()
    window = terminal.window()
    if not command and not window:
        raise click.UsageError("give a COMMAND after --; a shell needs a terminal")
    hosts = hosts or (DEFAULT_HOST,)
    if machines:
        from ..linux.machines.cluster import check_machine_names

        check_machine_names(hosts)
    else:
        check_host_names(hosts)
    words, folder = command or [os.environ.get("SHELL") or "/bin/sh"], Path.cwd()
    if not (machines and words[0] == "as-host"):
        _check_command(words[0], folder)
    with stopping_cleanly(timeout) as stack:
        if portal:
            reachable = _other_target(portal, target, chap_user, control, hosts[0], ports)
        else:
            reachable = _own_lab(stack, lab, data_dir, ports)
        if machines:
            status = _run_beside_machines(stack, words, hosts, reachable, options)
        else:
            status = _run_in_guest(stack, words, hosts, reachable, options, window)
    raise SystemExit(status)


def _run_in_guest(
    stack: ExitStack,
    words: Sequence[str],
    hosts: Sequence[str],
    reachable: "Reachable",
    options: GuestOptions,
    window: list[int] | None,
) -> int:
    from ..linux import terminal
    from ..linux.hosts import Connected

    connected = Connected(stack.enter_context(make_guest(options)), reachable, Path.cwd())
    first, *_ = connected.add(hosts)
    status = terminal.attach(connected.launch(words, first.variables, window), on_terminal=bool(window))
    connected.guest.do("sync")
    return status


def _run_beside_machines(
    stack: ExitStack,
    words: Sequence[str],
    hosts: Sequence[str],
    reachable: "Reachable",
    options: GuestOptions,
) -> int:
    from ..linux.machines.cluster import Cluster
    from ..linux.machines.script import run_script
    from ..linux.machines.service import Service

    starter = stack.enter_context(make_machine_starter(options))
    cluster = stack.enter_context(Cluster(starter, reachable, Path.cwd()))
    cluster.add(hosts)
    service = stack.enter_context(Service(cluster))
    status = run_script(words, reachable.variables() | service.variables)
    cluster.sync()
    return status


def _check_command(name: str, folder: Path) -> None:
    from ..linux.requirements import CannotRun, check_command
    from ..text.spelling import printable

    try:
        check_command(name, folder)
    except CannotRun as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        raise SystemExit(error.status) from None


def _own_lab(
    stack: ExitStack, path: Path | None, data_dir: str | None, ports: tuple[int, ...]
) -> "Reachable":
    from ..configuration.load import read_config
    from ..linux.hosts import Reachable
    from ..testing.lab import Lab

    config = read_config(path, data_dir)
    return Reachable.of(
        stack.enter_context(Lab(config, data_dir=data_dir or config.data_dir, media_dirs=["."])), ports
    )


def _other_target(
    portal: str,
    target: str | None,
    chap_user: str | None,
    control: str | None,
    host: str,
    ports: tuple[int, ...],
) -> "Reachable":
    from ..control.client import control_address
    from ..errors import LoginError
    from ..initiator.host import Host
    from ..linux.hosts import Reachable
    from ..network.address import other_paths

    chap, control = chap_from_environment(chap_user), control or os.environ.get("SCSI_TARGET_CONTROL")
    found: dict[str, list[str]] = {}
    with suppress(LoginError) if target else nullcontext():  # A named target needs no discovery.
        found = Host(portal, name=host, chap=chap).discover()
    names = [target.lower()] if target else list(found)
    if not names:
        raise LoginError(f"{portal} offers no target to {host}")
    return Reachable(
        portals=other_paths(portal, found.get(names[0], ())),
        targets=dict.fromkeys(names, chap),
        control=control_address(control) if control else None,
        token=os.environ.get(TOKEN_VARIABLE),
        ports=ports,
    )


COMMANDS = (linux,)

"""A lab as the guest sees it: hosts that are logged in through open-iscsi, and commands run as them."""

import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from ..configuration.lab import read_secret, resolve
from ..control.client import control_address
from ..errors import GuestError
from ..network.address import Address
from ..network.credentials import Chap
from ..network.names import initiator_name
from ..testing.lab import Lab
from .forwarding import LOOPBACK
from .guest import Guest
from .inside.open_iscsi import DEVICES
from .job import Job, RunningCommand

DEFAULT_HOST = "linux"

_HOST_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9.:_-]{0,199}")
# They describe the caller's login or a server of the caller's, and would mislead in the guest.
_NOT_INHERITED = re.compile(
    r"PATH|XDG_RUNTIME_DIR|DBUS_.*|SSH_.*|(?i:\w+_proxy)|SCSI_TARGET_(CONTROL|MACHINES|PORTAL|TARGET)"
)


def check_host_names(names: Sequence[str]) -> None:
    for name in names:
        if not _HOST_NAME.fullmatch(name):
            raise GuestError(f"{name!r} will not do: a host's name is letters, digits and . : _ -")
    if len({initiator_name(name).lower() for name in names}) < len(names):
        raise GuestError("a host is named twice")


@dataclass(frozen=True, kw_only=True)
class Reachable:
    """All outside the guest that it may reach."""

    portals: Sequence[Address]
    targets: Mapping[str, Chap | None]
    control: Address | None = None
    token: str | None = field(default=None, repr=False)
    ports: Sequence[int] = ()  # Others, of this machine's loopback.

    @classmethod
    def of(cls, lab: Lab, ports: Sequence[int] = ()) -> Self:
        config = lab.config
        return cls(
            portals=[Address.parse(each) for each in lab.portals],
            targets={each.name: resolve(each.chap) for each in config.targets},
            control=control_address(lab.control_url),
            token=read_secret(config.control_token_file) if config.control_token_file else None,
            ports=ports,
        )

    def variables(self) -> dict[str, str]:
        """What tells a program where the lab is."""
        variables = {
            "SCSI_TARGET_PORTAL": str(self.portals[0]),
            "SCSI_TARGET_TARGET": next(iter(self.targets)),
        }
        if self.control:
            variables["SCSI_TARGET_CONTROL"] = f"http://{self.control}"
        if self.token:
            variables["SCSI_TARGET_CONTROL_TOKEN"] = self.token
        return variables

    def seen_from_the_guest(self) -> Self:
        portals = [Address(LOOPBACK, each.port) for each in self.portals]
        control = Address(LOOPBACK, self.control.port) if self.control else None
        return replace(self, portals=portals, control=control)

    def routes(self) -> dict[int, Address]:
        """Each keeps its port's number in the guest, so what discovery says of a local lab holds there."""
        others = [Address(LOOPBACK, port) for port in self.ports]
        return {each.port: each for each in (*others, *filter(None, [self.control]), *self.portals)}


def _chap_settings(chap: Chap | None) -> dict[str, str]:
    if chap is None:
        return {}
    values = {"authmethod": "CHAP", "username": chap.user, "password": chap.secret}
    values |= {"username_in": chap.mutual.user, "password_in": chap.mutual.secret} if chap.mutual else {}
    return {f"node.session.auth.{key}": value for key, value in values.items()}


class Link:
    """How a guest reaches a lab, and how programs start there."""

    def __init__(self, guest: Guest, reachable: Reachable, folder: Path) -> None:
        self.guest = guest
        self._reachable = reachable
        self._folder = folder

    def open(self) -> None:
        self.guest.reach(self._reachable.routes(), [each.port for each in self._reachable.portals])

    def log_in(
        self, names: Sequence[str], settings: Mapping[str, str] | None, *, apart: bool = False
    ) -> None:
        targets = {
            target: _chap_settings(chap) | dict(settings or {})
            for target, chap in self._reachable.targets.items()
        }
        portals = [f"{LOOPBACK}:{each.port}" for each in self._reachable.portals]
        hosts = {name: initiator_name(name).lower() for name in names}
        try:
            self.guest.do(
                "log_in_apart" if apart else "log_in", hosts=hosts, portals=portals, targets=targets
            )
        except GuestError as error:
            output = error.output or str(error)
            named = re.search(r"(?m)^the host \S+ could not log in$", output)
            reason = named[0] if named else f"the host {' and '.join(names)} could not be set up"
            raise GuestError(reason, output=output.replace(reason, "").rstrip()) from None

    def launch(
        self,
        words: Sequence[str],
        environment: Mapping[str, str] | None = None,
        window: Sequence[int] | None = None,
        *,
        inherited: Mapping[str, str] | None = None,
        folder: Path | None = None,
        as_host: str | None = None,
    ) -> Job:
        """Start a program in the caller's folder, with the caller's environment, unless others are given."""
        folder = folder or self._folder
        inherited = os.environ if inherited is None else inherited
        variables = {name: value for name, value in inherited.items() if not _NOT_INHERITED.fullmatch(name)}
        variables |= {"USER": "root", "LOGNAME": "root", "PWD": str(folder)}
        variables |= self._reachable.seen_from_the_guest().variables()
        if os.geteuid():  # With this, as under sudo, git lets root use the caller's repositories.
            variables |= {"SUDO_UID": str(os.geteuid()), "SUDO_GID": str(os.getegid())}
        variables |= environment or {}
        return self.guest.start(words, folder=folder, environment=variables, window=window, as_host=as_host)


class Connected(Link):
    """A guest that several hosts share. Leaving the `with` block ends its programs and logs its hosts out."""

    def __init__(self, guest: Guest, reachable: Reachable, folder: Path) -> None:
        super().__init__(guest, reachable, folder)
        self._hosts: dict[str, LinuxHost] = {}
        self.open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.guest.do("log_out")
        self.guest.reach({})

    def host(self, name: str = DEFAULT_HOST, *, settings: Mapping[str, str] | None = None) -> "LinuxHost":
        """A host that has logged in to every target on every port. `settings` are open-iscsi's."""
        if name not in self._hosts:
            self.add([name], settings)
        return self._hosts[name]

    def add(
        self, names: Sequence[str], settings: Mapping[str, str] | None = None, *, apart: bool = False
    ) -> list["LinuxHost"]:
        """Several hosts log in sooner together than one by one.

        If they are `apart`, each gets a /run and a /tmp for what is launched `as_host`.
        """
        check_host_names([*self._hosts, *names])
        self.log_in(names, settings, apart=apart)
        self._hosts |= {name: LinuxHost(self, name) for name in names}
        return [self._hosts[name] for name in names]


class LinuxHost:
    """One initiator name, with its own sessions and device nodes."""

    def __init__(self, link: Link, name: str) -> None:
        self.name = name
        self.initiator = initiator_name(name).lower()
        self._link = link

    def device(self, lun: int, *, port: int = 1) -> str:
        """Its own node for a LUN: nst, sch, sr or sd."""
        folder = f"{DEVICES}/{self.name}"
        return f"{folder}/{lun}" if port == 1 else f"{folder}/port{port}/{lun}"

    def sg(self, lun: int, *, port: int = 1) -> str:
        return f"{self.device(lun, port=port)}.sg"

    @property
    def variables(self) -> dict[str, str]:
        return {"SCSI_TARGET_INITIATOR": self.initiator, "SCSI_TARGET_DEVICES": f"{DEVICES}/{self.name}"}

    def start(
        self, command: str | Sequence[str], *, input: bytes | str = b"", env: Mapping[str, str] | None = None
    ) -> RunningCommand:
        """Start a line of shell, or a program with its arguments, and return at once."""
        words = (
            ["/bin/sh", "-c", command] if isinstance(command, str) else [os.fspath(word) for word in command]
        )
        return RunningCommand(self.launch(words, env or {}), input)

    def launch(self, words: Sequence[str], environment: Mapping[str, str]) -> Job:
        return self._link.launch(words, self.variables | dict(environment))

    def run(
        self,
        command: str | Sequence[str],
        *,
        input: bytes | str = b"",
        env: Mapping[str, str] | None = None,
        timeout: float | None = 300,
        check: bool = False,
    ) -> "subprocess.CompletedProcess[str]":
        """`start`, and then `wait`."""
        return self.start(command, input=input, env=env).wait(timeout, check=check)

    def __repr__(self) -> str:
        return f"<{self.initiator} in the guest>"

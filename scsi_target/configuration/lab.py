"""The shape of a configuration file."""

import os
import re
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Annotated

from msgspec import Meta, field

from ..network.address import CONTROL_PORT, Address
from ..network.credentials import Chap
from ..network.names import spellings
from ..settings.lun import Lun, LunConfig
from ..settings.structs import ChosenBy, FilePath, Mistake, Settings, at
from ..text.decoding import decode_file
from .fault import Fault
from .registry import find_model, model_name

_NAME = re.compile(r"iqn\.\d{4}-\d\d\.[a-z0-9][a-z0-9.:-]*|eui\.[0-9a-f]{16}|naa\.(?:[0-9a-f]{16}){1,2}")
MAX_PORTS = 16
_MODES = ("socket", "none")

BY_MODEL = ChosenBy("model", lambda name: find_model(name).options)

Seconds = Annotated[float, Meta(gt=0, le=86400)]


class Account(Settings, kw_only=True):
    """A CHAP user. The secret is kept out of the file, so nothing that shows the file can leak it."""

    user: Annotated[str, Meta(min_length=1, max_length=255)]
    secret_file: FilePath | None = None
    secret_env: str | None = None

    def __post_init__(self) -> None:
        if (self.secret_file is None) == (self.secret_env is None):
            raise Mistake("give either secret_file or secret_env")

    def secret(self) -> str:
        if self.secret_file:
            with at("secret_file"):
                return read_secret(self.secret_file)
        if secret := os.environ.get(self.secret_env or ""):
            return secret
        raise Mistake(f"the environment variable {self.secret_env} is not set", "secret_env")


class ChapConfig(Account, kw_only=True):
    mutual: Account | None = None


def resolve(config: ChapConfig | None) -> Chap | None:
    """Read the secrets."""
    if config is None:
        return None
    with at("mutual"):
        mutual = Chap(config.mutual.user, config.mutual.secret()) if config.mutual else None
    chap = Chap(config.user, config.secret(), mutual)
    if mutual and mutual.secret == chap.secret:
        raise Mistake("RFC 7143 forbids one secret for both directions", "mutual")
    return chap


def read_secret(path: str) -> str:
    try:
        secret = decode_file(Path(path).read_bytes()).rstrip("\n")
    except OSError as error:
        raise Mistake(f"cannot read {path}: {error.strerror}") from None
    if not secret or "\ufffd" in secret:
        raise Mistake(f"{path} must hold the secret as UTF-8 text")
    return secret


class InitiatorConfig(Settings, kw_only=True):
    scsi_id: Annotated[int, Meta(ge=0)]


class Limits(Settings, kw_only=True):
    connections: Annotated[int, Meta(ge=1)] = 4096
    login_timeout: Seconds = 15.0
    ping_interval: Annotated[float, Meta(ge=0, le=86400)] = 30.0  # 0 sends no pings.
    ping_timeout: Seconds = 60.0


class TargetConfig(Settings, kw_only=True):
    name: str
    luns: dict[Lun, Annotated[LunConfig, BY_MODEL]]
    allow: list[str] | None = None
    chap: ChapConfig | None = None

    def __post_init__(self) -> None:
        self.name = self.name.strip().lower()
        if not _NAME.fullmatch(self.name) or len(self.name) > 223:
            raise Mistake(
                f"'{self.name}' is not an iSCSI name; write it like iqn.2026-12.com.example:lab", "name"
            )
        if not self.luns:
            raise Mistake("a target needs at least one LUN", "luns")
        for unit in self.luns.values():
            unit.model = model_name(unit.model)

    @property
    def allowed(self) -> frozenset[str] | None:
        """The names that may log in, or None for all."""
        return None if self.allow is None else frozenset(chain(*map(spellings, self.allow)))


def _listed(values: list[str] | str) -> list[str]:
    return [values] if isinstance(values, str) else values


def _each(values: list[str] | str, tidy: Callable[[str], str]) -> list[str] | str:
    tidied = [tidy(value) for value in _listed(values)]
    return tidied[0] if len(tidied) == 1 else tidied


def _advertised(text: str) -> str:
    return text.strip().lower() if text.strip().lower() in _MODES else str(Address.parse(text))


class LabConfig(Settings, kw_only=True):
    listen: list[str] | str = "127.0.0.1:3260"
    control: str = "127.0.0.1:3261"
    advertise: list[str] | str = "socket"
    data_dir: FilePath = ""  # `scsi-data` beside the file.
    media_dirs: list[FilePath] = field(default_factory=list)
    control_token_file: FilePath | None = None
    control_hosts: list[str] = field(default_factory=list)
    alua: bool = False
    trace: bool = False
    poll_microseconds: Annotated[int, Meta(ge=0, le=100_000)] = 500
    limits: Limits = field(default_factory=Limits)
    initiators: dict[str, InitiatorConfig] = field(default_factory=dict)
    discovery_chap: ChapConfig | None = None
    faults: list[Fault] = field(default_factory=list)
    targets: list[TargetConfig]

    def __post_init__(self) -> None:
        with at("listen"):
            self.listen = _each(self.listen, lambda text: str(Address.parse(text)))
            fixed = [each for each in self.addresses if each.port]
            if not 1 <= len(self.addresses) <= MAX_PORTS or len(set(fixed)) < len(fixed):
                raise Mistake(f"give 1 to {MAX_PORTS} addresses, each of them once")
        with at("control"):
            self.control = str(Address.parse(self.control.removeprefix("http://"), CONTROL_PORT))
        with at("advertise"):
            self.advertise = _each(self.advertise, _advertised)
            if len(self.advertised) != len(self.addresses):
                raise Mistake(
                    f"give one for each of the {len(self.addresses)} in `listen`, or just socket or none"
                )
        if not self.targets:
            raise Mistake("there must be at least one target", "targets")

    @property
    def scsi_ids(self) -> dict[str, int]:
        return {each: host.scsi_id for name, host in self.initiators.items() for each in spellings(name)}

    @property
    def addresses(self) -> list[Address]:
        """Where each target port listens."""
        return [Address.parse(each) for each in _listed(self.listen)]

    @property
    def advertised(self) -> list[str]:
        """What discovery says of each target port."""
        if self.advertise in _MODES:  # One word serves for all.
            return _listed(self.advertise) * len(self.addresses)
        return _listed(self.advertise)

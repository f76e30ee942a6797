"""HOST:PORT, as configurations, flags and iSCSI portals write it."""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

from ..errors import ConfigError

ISCSI_PORT = 3260
CONTROL_PORT = 3261

_HOST_AND_PORT = re.compile(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = ISCSI_PORT) -> Self:
        match = _HOST_AND_PORT.fullmatch(text.strip())
        if not match or text.isdigit() or int(match[3] or 0) > 0xFFFF:
            raise ConfigError(
                f"'{text}' is not an address; write it like 127.0.0.1:{default_port} or [::1]:{default_port}"
            )
        return cls(match[1] or match[2], int(match[3]) if match[3] else default_port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return self.host in ("localhost", "::1") or bool(re.fullmatch(r"127(\.\d+){3}", self.host))

    @property
    def dialable(self) -> "Address":
        """Where a client on this machine reaches a server that listens here."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


def other_paths(portal: str, discovered: Iterable[str]) -> list[Address]:
    """A target's ports on the machine that was dialled, in order. No other machine is followed to."""
    dialled = Address.parse(portal).dialable
    found = [Address.parse(each) for each in discovered]
    same = [each for each in found if each.host == dialled.host]
    return same if dialled in same else [dialled]

"""What all connections share: the targets, who may reach them, and the limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..gate.nexus import ItNexus
from ..gate.target import Target
from ..network.address import Address
from ..network.credentials import Chap
from ..reporting.events import EventLog
from . import keys
from .negotiation import Parameters
from .silence import Silence
from .target_port import TargetPort

# Data held for commands that cannot run yet and for hosts that read slowly, over all connections.
MAX_BUFFERED = 2**30


class TargetNode(NamedTuple):
    """A target and the terms on which it can be entered."""

    target: Target
    chap: Chap | None = None
    allowed: frozenset[str] | None = None

    def admits(self, initiator: str) -> bool:
        return self.allowed is None or initiator in self.allowed


class SessionKey(NamedTuple):
    """No two sessions have the same (RFC 7143, 4.4.3 and 7.4.2.1)."""

    initiator: str
    isid: str
    target: str | Address  # A discovery session has the portal here.
    portal_group: int


class LiveSession(Protocol):
    """What a login needs of a session that it may replace or continue."""

    @property
    def tsih(self) -> int: ...

    @property
    def cid(self) -> int: ...

    @property
    def parameters(self) -> Parameters: ...

    def drop(self, reason: str) -> None: ...

    def hand_over(self) -> ItNexus | None: ...


@dataclass
class NetworkEntity:
    """RFC 7143's name for all that is reached through one server's portals."""

    nodes: Mapping[str, TargetNode]
    events: EventLog
    discovery_chap: Chap | None = None
    ports: Sequence[TargetPort] = ()
    buffered: int = 0
    sessions: dict[SessionKey, LiveSession] = field(default_factory=dict)
    silences: list[Silence] = field(default_factory=list)
    _last_tsih: int = 0

    def is_silent(self, port: int, initiator: str) -> bool:
        return any(each.covers(port, initiator) for each in self.silences)

    def new_tsih(self) -> int:
        """A TSIH. It need only differ among sessions of one ISID, and must not be 0."""
        self._last_tsih = self._last_tsih % 0xFFFF + 1
        return self._last_tsih

    def claim(self, size: int) -> bool:
        """Take room for `size` bytes, if there is room."""
        if self.buffered + size > MAX_BUFFERED:
            return False
        self.buffered += size
        return True

    def send_targets(self, names: list[str], initiator: str, local: Address) -> keys.Pairs:
        addresses = [f"{at},{port.tag}" for port in self.ports if (at := port.advertised(local))]
        pairs = []
        for name in names:
            if name in self.nodes and self.nodes[name].admits(initiator):
                pairs += [("TargetName", name), *(("TargetAddress", each) for each in addresses)]
        return pairs

"""Which paths are silent."""

from typing import NamedTuple

from ..network.names import names_host

MAX_SILENCES = 1000


class Silence(NamedTuple):
    """What is left out matches everything."""

    port: int | None
    initiator: str | None

    def covers(self, port: int, initiator: str) -> bool:
        """`initiator` is empty for a connection that has not given its name yet."""
        return self.port in (None, port) and (self.initiator is None or names_host(self.initiator, initiator))

    def includes(self, other: "Silence") -> bool:
        """Whether every path of the other is one of its own."""
        same_host = self.initiator is None or (
            other.initiator is not None
            and (names_host(self.initiator, other.initiator) or names_host(other.initiator, self.initiator))
        )
        return same_host and self.port in (None, other.port)

    def __str__(self) -> str:
        if self.initiator is None:
            return "every port" if self.port is None else f"port {self.port}"
        return self.initiator if self.port is None else f"{self.initiator} on port {self.port}"

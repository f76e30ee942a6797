"""One connection's sequence numbers, and the sending of PDUs that carry them."""

from typing import Protocol

from ..network.address import Address
from ..scsi.layout import Buffer
from .framing import Framer
from .negotiation import Parameters
from .pdu import SERIAL_MASK, ProtocolError

WINDOW = 128  # Commands that one session may have unfinished.


class Wire(Protocol):
    """What the protocol needs of a socket."""

    local: Address
    remote: Address
    portal_group: int
    # True while the peer is not taking what we send. Nothing new is started then.
    blocked: bool

    def send(self, pieces: list[Buffer]) -> None:
        """Send or copy the pieces before returning: their buffers are reused."""

    def fall_silent(self) -> None:
        """Be blocked, and read and send nothing, until the silence ends."""

    def close(self) -> None:
        """Close once all is sent."""


class Channel:
    __slots__ = ("closed", "exp_cmd_sn", "framer", "parameters", "queued", "stat_sn", "wire")

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.framer = Framer()
        self.parameters = Parameters()
        self.stat_sn = 0
        self.exp_cmd_sn = 0
        self.queued = 0  # Numbered commands that are not finished, and so narrow the window.
        self.closed = False

    def accept(self, cmd_sn: int) -> bool:
        """Take a numbered command. One outside the window is ignored, as RFC 7143 4.2.2.1 demands."""
        ahead = cmd_sn - self.exp_cmd_sn & SERIAL_MASK
        if ahead >= WINDOW - self.queued:
            return False
        if ahead:  # With one connection and no recovery, nothing can fill the gap.
            raise ProtocolError(f"CmdSN {cmd_sn} arrived where {self.exp_cmd_sn} was due")
        self.exp_cmd_sn = cmd_sn + 1 & SERIAL_MASK
        return True

    def awaits(self, cmd_sn: int) -> bool:
        """Whether a CmdSN is inside the window, and so has not arrived yet."""
        return cmd_sn - self.exp_cmd_sn & SERIAL_MASK < WINDOW - self.queued

    def numbers(self, advance: bool = True) -> tuple[int, int, int]:
        """StatSN, ExpCmdSN and MaxCmdSN for the next PDU. One that carries a status advances StatSN."""
        stat_sn, exp_cmd_sn = self.stat_sn, self.exp_cmd_sn
        if advance:
            self.stat_sn = stat_sn + 1 & SERIAL_MASK
        return stat_sn, exp_cmd_sn, exp_cmd_sn + WINDOW - 1 - self.queued & SERIAL_MASK

    def send(self, header: bytes, data: Buffer = b"") -> None:
        self.wire.send(self.framer.frame(header, data))

    def close(self) -> None:
        self.closed = True
        self.wire.close()

"""The initiator's side of one iSCSI connection: its socket, its numbers and the routing of answers."""

import asyncio
import math
import os
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import count
from typing import cast

from ..errors import TransportError
from ..iscsi import pdu as codes
from ..iscsi.framing import DataDigestError, Framer
from ..iscsi.negotiation import Parameters
from ..iscsi.pdu import FINAL, NO_TAG, SERIAL_MASK, Pdu, ProtocolError, serial_before
from ..network.address import Address
from ..scsi.layout import Buffer
from ..scsi.status import Status
from .pdus import PduSender

_ANSWERS = frozenset(
    {
        codes.NOP_IN,
        codes.SCSI_RESPONSE,
        codes.TASK_RESPONSE,
        codes.TEXT_RESPONSE,
        codes.DATA_IN,
        codes.LOGOUT_RESPONSE,
        codes.R2T,
    }
)
_VENDOR_OPCODES = range(0x3C, 0x3F)
_LOGIN_DONE = codes.TRANSIT | codes.FULL_FEATURE
_EMPTY = Pdu._make((*codes.HEADER.unpack(bytes(codes.HEADER_SIZE)), memoryview(b"")))
_ABORTED = _EMPTY._replace(code=codes.SCSI_RESPONSE, flags=FINAL, status=Status.TASK_ABORTED)


class Exchange:
    """One request's tag, and the PDUs that answer it."""

    def __init__(self, tag: int) -> None:
        self.tag = tag
        self._inbox: deque[Pdu | TransportError] = deque()
        self._arrival: asyncio.Future[None] | None = None

    def put(self, item: Pdu | TransportError) -> None:
        self._inbox.append(item)
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    async def next(self) -> Pdu:
        if not self._inbox:
            self._arrival = asyncio.get_running_loop().create_future()
            await self._arrival
        item = self._inbox.popleft()
        if isinstance(item, TransportError):
            raise item
        return item


class Connection(asyncio.BufferedProtocol):
    def __init__(self, portal: Address, timeout: float | None) -> None:
        self.portal = portal
        self.framer = Framer()
        self.parameters = Parameters()
        self.closed = asyncio.Event()
        self.idle = asyncio.Event()  # Set while no request waits for its answer.
        self.on_event: Callable[[Pdu], None] | None = None  # For each Asynchronous Message.
        self.send = PduSender(self._write)
        # The LUN and CmdSN of each unfinished command, by tag.
        self.commands: dict[int, tuple[int, int]] = {}
        self._timeout = math.inf if timeout is None else timeout
        self._max_cmd_sn = 0
        self._logged_in = False
        self._holding = False
        self.ending = False  # No new request may be sent.
        self._window = asyncio.Lock()
        self._window_moved = asyncio.Event()
        self._waiting_for_window = 0
        self._exchanges: dict[int, Exchange] = {}
        self._tags = count(1)
        self._failure = f"the connection to {portal} was closed"

    @classmethod
    async def open(cls, portal: Address, timeout: float) -> "Connection":
        try:
            async with asyncio.timeout(timeout):
                loop = asyncio.get_running_loop()
                return (await loop.create_connection(lambda: cls(portal, timeout), *portal))[1]
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            cause = os.strerror(code) if code > 0 else str(error) or "no answer"
            raise TransportError(f"cannot connect to {portal}: {cause}") from error

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self.refuse_more(self._failure)
        for exchange in self._exchanges.values():
            exchange.put(TransportError(self._failure))

    def refuse_more(self, reason: str) -> None:
        self.ending, self._failure = True, reason
        self._window_moved.set()

    def fail(self, reason: str) -> None:
        """Close at once. Every request, waiting or new, is told why."""
        self.refuse_more(reason)
        self._transport.abort()

    def _broken(self, cause: object) -> None:
        """At error recovery level 0 any such error ends the session (RFC 7143, 7.7 and 7.8)."""
        self.fail(f"{self.portal} broke the protocol: {cause}")

    def begin_session(self, max_segment: int) -> None:
        """Put what the login settled into force."""
        parameters = self.parameters
        parameters.first_burst = min(parameters.first_burst, parameters.max_burst)
        self.framer.max_segment = max_segment
        self.framer.use_digests(
            header=parameters.header_digest != "None", data=parameters.data_digest != "None"
        )
        self._logged_in, self._holding = True, False
        asyncio.get_running_loop().call_soon(self.buffer_updated, 0)  # By then `on_event` is set.

    async def abort(self, *, wait_for_peer: bool = False) -> None:
        """Close with no logout. Waiting for the peer's own close shows that it has noticed."""
        if wait_for_peer and not self._transport.is_closing():
            try:
                self._transport.write_eof()
                await asyncio.wait_for(self.closed.wait(), 2)
            except OSError:
                pass  # It has gone, or is too slow; either way we close.
        self._transport.abort()
        await self.closed.wait()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self.framer.space()

    def buffer_updated(self, nbytes: int) -> None:
        self.framer.unread += nbytes
        try:
            while not (self._holding or self._transport.is_closing()) and (pdu := self.framer.pop()):
                self._route(pdu._replace(data=memoryview(bytes(pdu.data))))
        except ProtocolError as error:
            self._broken(error)
        except DataDigestError:
            self._broken("a data digest is wrong")

    def _route(self, pdu: Pdu) -> None:
        opcode, tag = pdu.opcode, pdu.tag
        self._take_numbers(pdu)
        if not self._logged_in:
            if opcode != codes.LOGIN_RESPONSE:  # RFC 7143, 4.2.4.
                raise ProtocolError(f"it sent opcode {opcode:02X}h during the login")
            # What follows the last response may have digests, so it waits for `begin_session`.
            self._holding = pdu.flags & _LOGIN_DONE == _LOGIN_DONE
            self._deliver(tag, pdu)
        elif opcode == codes.NOP_IN and pdu.transfer_tag != NO_TAG:
            if tag != NO_TAG:
                raise ProtocolError("a NOP-In is both a ping and an answer")
            self.send.nop_out(lun=pdu.lun, transfer_tag=pdu.transfer_tag)
        elif opcode in _ANSWERS:
            self._deliver(tag, pdu)
        elif opcode == codes.REJECT:
            # A command whose data is rejected still gets its response (RFC 7143, 7.3).
            if pdu.data and pdu.data[0] & codes.OPCODE_MASK != codes.DATA_OUT:
                error = TransportError(f"{self.portal} rejected a PDU for reason {pdu.response:02X}h")
                self._deliver(int.from_bytes(pdu.data[16:20]), error)
        elif opcode == codes.ASYNC_MESSAGE:
            if self.on_event:
                self.on_event(pdu)
        elif opcode not in _VENDOR_OPCODES:
            raise ProtocolError(f"it sent opcode {opcode:02X}h")

    def _take_numbers(self, pdu: Pdu) -> None:
        """RFC 7143, 4.2.2.1 and 4.2.2.2."""
        opcode, highest = pdu.opcode, pdu.max_cmd_sn
        if serial_before(self._max_cmd_sn, highest) and not serial_before(highest + 1, pdu.exp_sn):
            self._max_cmd_sn = highest
            self._window_moved.set()
        unnumbered = opcode == codes.R2T or (opcode == codes.NOP_IN and pdu.tag == NO_TAG)
        if not unnumbered and (opcode != codes.DATA_IN or pdu.flags & codes.HAS_STATUS):
            self.send.exp_stat_sn = pdu.sn + 1 & SERIAL_MASK

    def _deliver(self, tag: int, item: Pdu | TransportError) -> None:
        if exchange := self._exchanges.get(tag):
            exchange.put(item)

    def _write(self, header: bytes, data: Buffer) -> None:
        if not self._transport.is_closing():  # Otherwise whoever waits for an answer hears of it.
            self._transport.write(b"".join(self.framer.frame(header, data)))

    def new_tag(self) -> int:
        return next(self._tags) % NO_TAG

    @asynccontextmanager
    async def exchange(self, *, numbered: bool = False, last: bool = False) -> AsyncIterator[Exchange]:
        """A fresh tag, and for a numbered request room in the command window. A logout is `last`."""
        loop = asyncio.get_running_loop()
        exchange, deadline = Exchange(self.new_tag()), loop.time() + self._timeout
        if numbered and (self._waiting_for_window or self._window_is_closed):
            await self._wait_for_window(deadline)
        if self.closed.is_set() or (self.ending and not last):
            raise TransportError(self._failure)
        self._exchanges[exchange.tag] = exchange
        self.idle.clear()
        timer = loop.call_at(deadline, lambda: exchange.put(self._too_late()))
        try:
            yield exchange
        except ProtocolError as error:
            if not self._logged_in:
                raise
            self._broken(error)
            raise TransportError(self._failure) from error
        finally:
            timer.cancel()
            del self._exchanges[exchange.tag]
            if not self._exchanges:
                self.idle.set()

    def _too_late(self) -> TransportError:
        return TransportError(f"{self.portal} did not answer within {self._timeout:g} s")

    @property
    def _window_is_closed(self) -> bool:
        return serial_before(self._max_cmd_sn, self.send.cmd_sn)

    async def _wait_for_window(self, deadline: float) -> None:
        self._waiting_for_window += 1
        try:
            async with asyncio.timeout_at(deadline), self._window:  # The lock keeps commands in order.
                while self._window_is_closed and not self.ending:
                    self._window_moved.clear()
                    await self._window_moved.wait()
        except TimeoutError:
            raise self._too_late() from None
        finally:
            self._waiting_for_window -= 1

    def forget(self, tags: list[int]) -> None:
        """End commands that we had the target abort. It says nothing about those."""
        for tag in tags:
            self._deliver(tag, _ABORTED)

"""What a logged-in initiator does besides commands: text, logout, and what the target asks of it."""

import asyncio
import contextlib
from collections.abc import Coroutine

from ..errors import TransportError
from ..iscsi import keys
from ..iscsi.negotiation import TARGET_DECLARATIONS, negotiate_after_login
from ..iscsi.pdu import CONTINUE, FINAL, NO_TAG, AsyncEvent, Pdu, ProtocolError
from .connection import Connection

_MAX_TEXT = 16 * 2**20  # Room for tens of thousands of targets.
_CID = 0


class Session:
    def __init__(self, connection: Connection, *, discovery: bool) -> None:
        self.connection = connection
        self._discovery = discovery
        self._logout: asyncio.Task[None] | None = None
        self._negotiating: asyncio.Task[None] | None = None
        self._one_text = asyncio.Lock()
        connection.on_event = self._on_async_message

    async def send_targets(self) -> dict[str, list[str]]:
        """RFC 7143, appendix C."""
        targets: dict[str, list[str]] = {}
        addresses: list[str] = []
        for key, value in await self._text([("SendTargets", "All")]):
            if key == "TargetName":
                addresses = targets.setdefault(value, [])
            elif key == "TargetAddress":
                addresses.append(value.partition(",")[0])
        return targets

    async def _text(self, pairs: keys.Pairs) -> keys.Pairs:
        """A whole sequence of text requests and responses (RFC 7143, 6.4). Returns all that was said."""
        connection, text, said = self.connection, keys.TextExchange(_MAX_TEXT), []
        text.unsent, transfer_tag, lun = keys.encode(pairs), NO_TAG, 0
        async with self._one_text, connection.exchange() as exchange:
            while True:
                piece = text.next_piece(connection.parameters.peer_segment)
                flags = CONTINUE if text.unsent else FINAL
                connection.send.text_request(
                    tag=exchange.tag, flags=flags, transfer_tag=transfer_tag, lun=lun, data=piece
                )
                pdu = await exchange.next()
                transfer_tag, lun = pdu.transfer_tag, pdu.lun
                text.add(pdu.data)
                if pdu.flags & FINAL or not pdu.flags & CONTINUE:
                    received = text.take()
                    said += received
                    text.unsent += keys.encode(self._answer(received))
                if len(said) > _MAX_TEXT // 64:
                    raise ProtocolError("its text does not end")
                if pdu.flags & FINAL:
                    return said

    def _answer(self, received: keys.Pairs) -> keys.Pairs:
        facts = TARGET_DECLARATIONS | {"TargetName", "SendTargets"}
        proposals = [(key, value) for key, value in received if key not in facts]
        return negotiate_after_login(self.connection.parameters, proposals, discovery=self._discovery)

    async def log_out(self) -> None:
        """It is no error if the target has gone."""
        await (
            self._logout or self._start_logout(f"the connection to {self.connection.portal} was closed", 0)
        )

    def _start_logout(self, reason: str, grace_seconds: float) -> asyncio.Task[None]:
        self.connection.refuse_more(reason)
        self._logout = _in_background(self._send_logout(grace_seconds))
        return self._logout

    async def _send_logout(self, grace_seconds: float) -> None:
        connection = self.connection
        try:
            if grace_seconds:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(connection.idle.wait(), grace_seconds)
            async with connection.exchange(last=True) as exchange:
                connection.send.logout_request(tag=exchange.tag)
                await exchange.next()
        finally:
            await connection.abort()

    def _on_async_message(self, pdu: Pdu) -> None:
        """RFC 7143, 11.9.1."""
        portal, event = self.connection.portal, pdu.event
        if event == AsyncEvent.DROPPING_SESSION or (
            event == AsyncEvent.DROPPING_CONNECTION and pdu.event_cid == _CID
        ):
            self.connection.fail(f"the connection to {portal} was closed by the target")
        elif event == AsyncEvent.LOG_OUT and not self._logout:
            # Unfinished commands get half of the time that the target allows.
            self._start_logout(f"{portal} asked us to log out", pdu.seconds_allowed / 2)
        elif event == AsyncEvent.NEGOTIATE and (self._negotiating is None or self._negotiating.done()):
            self._negotiating = _in_background(self._text([]))


def _in_background(work: Coroutine[object, None, object]) -> asyncio.Task[None]:
    """A lost connection is for the next command to report."""

    async def quietly() -> None:
        with contextlib.suppress(TransportError):
            await work

    return asyncio.create_task(quietly())

"""A host for asyncio code."""

import copy
import os
import re
from collections.abc import Coroutine, Mapping
from dataclasses import dataclass, replace
from typing import Self

from ..errors import LoginError, TransportError
from ..iscsi.pdu import TaskFunction, TaskResponse
from ..network.address import Address
from ..network.credentials import Chap
from ..network.names import initiator_name
from .commands import Call, Commands
from .connection import Connection
from .elements import ADDRESSES_PAGE
from .login import log_in
from .reasons import why
from .result import Result
from .session import Session
from .tasks import execute, manage

_UNIT_ATTENTION = 6
_MAX_ATTENTIONS = 16


def _random_isid() -> str:
    return f"80{os.urandom(5).hex()}"


@dataclass
class _Login:
    """A host's latest session, if it has had one. Every view from `at` shares this."""

    session: Session | None = None


class AsyncHost(Commands[Coroutine[object, None, Result]]):
    """One iSCSI session. Use it with `async with`, or await `login`. Commands go to `lun`."""

    def __init__(
        self,
        portal: str,
        target: str | None = None,
        *,
        name: str = "host",
        lun: int = 0,
        isid: str | None = None,
        chap: Chap | None = None,
        offers: Mapping[str, str] | None = None,
        clear_attentions: bool = True,
        timeout: float = 60.0,
    ) -> None:
        """With no `target` it takes the one that discovery finds. `offers` overrides login keys."""
        if isid is not None and not re.fullmatch(r"[0-9a-fA-F]{12}", isid):
            raise LoginError(f"an ISID is 12 hex digits, not '{isid}'")
        self.portal = portal
        self.target = target
        self.name = initiator_name(name)
        self.lun = lun
        self.isid = (isid or _random_isid()).lower()
        self._chap = chap
        self._offers = offers or {}
        self._clear_attentions = clear_attentions
        self._timeout = timeout
        self._login = _Login()

    def at(self, lun: int) -> Self:
        """The same session, with commands going to another LUN."""
        view = copy.copy(self)
        view.lun = lun
        return view

    @property
    def connected(self) -> bool:
        session = self._login.session
        return session is not None and not session.connection.closed.is_set()

    def __repr__(self) -> str:
        return f"<{self.name} on LUN {self.lun}>"

    @property
    def _connection(self) -> Connection:
        if self._login.session is None:
            raise TransportError(f"{self.name} has not logged in")
        return self._login.session.connection

    async def _open(self, target: str | None, isid: str) -> Session:
        connection = await log_in(
            Address.parse(self.portal),
            initiator=self.name,
            isid=isid,
            target=target,
            chap=self._chap,
            overrides=self._offers,
            timeout=self._timeout,
        )
        return Session(connection, discovery=target is None)

    async def discover(self) -> dict[str, list[str]]:
        """Each target that this host may see, with its addresses. It needs no login before it."""
        # With one ISID, a second discovery would end the first (RFC 7143, 7.4.2.1).
        session = await self._open(None, _random_isid())
        try:
            return await session.send_targets()
        finally:
            await session.log_out()

    async def login(self) -> Self:
        """Log in, or in again with the same ISID."""
        if self.target is None:
            found = list(await self.discover())
            if len(found) != 1:
                raise LoginError(f"name the target: {self.portal} offers {', '.join(found) or 'none'}")
            self.target = found[0]
        fresh = await self._open(self.target, self.isid)
        if self._login.session:
            await self._connection.abort()
        self._login.session = fresh
        if self._clear_attentions:
            listed = await self.at(0).report_luns()
            luns = listed.value if listed else [self.lun]
            for lun in luns:
                await self.at(lun).clear_attentions()
        return self

    async def clear_attentions(self) -> None:
        """Take every unit attention that waits on this LUN."""
        if not await self._take_attentions(by_asking=True):
            await self._take_attentions(by_asking=False)  # tgt reports them only by failing a command.

    async def _take_attentions(self, *, by_asking: bool) -> int:
        for taken in range(_MAX_ATTENTIONS):
            if by_asking:
                result = await self.request_sense()
                sense = result.value if result else None
            else:
                sense = (await self.test_unit_ready()).sense
            if sense is None or sense.key != _UNIT_ATTENTION:
                return taken
        return _MAX_ATTENTIONS

    async def logout(self) -> None:
        if self._login.session and self.connected:
            await self._login.session.log_out()

    async def disconnect(self) -> None:
        """Close the connection with no logout, as a crashed host would."""
        if self.connected:
            await self._connection.abort(wait_for_peer=True)

    async def __aenter__(self) -> Self:
        return self if self.connected else await self.login()

    async def __aexit__(self, *exception: object) -> None:
        await self.logout()

    async def _send(self, call: Call) -> Result:
        if call.addressed:  # What refuses this would refuse the command too, so it serves as the outcome.
            if not (asked := await self.mode_sense(ADDRESSES_PAGE)):
                return asked
            page_start = 4 + int.from_bytes(asked.data[3:4])  # After the header and the block descriptors.
            call = call.addressed(asked.data[page_start + 2 :])
        result = await execute(self._connection, self.lun, call)
        return replace(result, why=why(self, call.cdb, result)) if result.status else result

    async def ping(self, data: bytes = b"") -> bytes:
        """The target's echo of as much of `data` as one PDU holds."""
        connection = self._connection
        async with connection.exchange() as exchange:
            connection.send.nop_out(tag=exchange.tag, data=data[: connection.parameters.peer_segment])
            return bytes((await exchange.next()).data)

    async def task_management(self, function: int) -> TaskResponse:
        """ABORT TASK means this LUN's oldest unfinished command. Aborted ones end with TASK ABORTED."""
        response = await manage(self._connection, self.lun, function)
        if response is TaskResponse.FUNCTION_COMPLETE and function == TaskFunction.TARGET_COLD_RESET:
            await self.disconnect()
        return response

    async def lun_reset(self) -> TaskResponse:
        return await self.task_management(TaskFunction.LOGICAL_UNIT_RESET)

    async def target_reset(self, *, cold: bool = False) -> TaskResponse:
        """A cold reset also ends every connection to the target."""
        return await self.task_management(
            TaskFunction.TARGET_COLD_RESET if cold else TaskFunction.TARGET_WARM_RESET
        )

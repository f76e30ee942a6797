"""The initiator's side of the login phase (RFC 7143, 6.3)."""

from collections.abc import Mapping

from ..errors import ConfigError, LoginError
from ..iscsi import keys
from ..iscsi.chap import ALGORITHMS, Challenge, answer
from ..iscsi.framing import LOGIN_SEGMENT
from ..iscsi.pdu import (
    CONTINUE,
    FULL_FEATURE,
    OPERATIONAL,
    SECURITY,
    TRANSIT,
    Pdu,
    ProtocolError,
)
from ..network.address import Address
from ..network.credentials import Chap
from ..network.login_status import LoginStatus
from .connection import Connection, Exchange
from .offers import Offers

MAX_REDIRECTS = 8

_MAX_PDUS = 64
_REDIRECTION = 1  # The status class.


class _Redirected(Exception):
    def __init__(self, portal: Address, status: int) -> None:
        self.portal = portal
        self.status = status


def _auth_methods(chap: Chap | None) -> str:
    """Those that we offer. With mutual CHAP the target may not skip authentication."""
    if chap is None:
        return "None"
    return "CHAP" if chap.mutual else "CHAP,None"


class _Login:
    def __init__(self, connection: Connection, exchange: Exchange, isid: str, offers: Offers) -> None:
        self._connection = connection
        self._exchange = exchange
        self._offers = offers
        self._ids = int(isid, 16) << 16
        self._stage = SECURITY
        self._count = 0
        self._owed: keys.Pairs = []  # Answers to what the target has proposed.

    async def run(self, identity: keys.Pairs, chap: Chap | None, algorithms: str) -> None:
        methods = _auth_methods(chap)
        # Where we need no CHAP we ask to move on at once. Linux's target refuses an empty request for that.
        next_stage = None if methods == "CHAP" else OPERATIONAL
        method = (await self._exchange_text([*identity, ("AuthMethod", methods)], next_stage)).get(
            "AuthMethod", "None"
        )
        if method not in methods.split(","):
            raise self._unauthenticated("does not take CHAP" if chap else "needs CHAP")
        if chap and method == "CHAP" and self._stage == SECURITY:  # Linux's may choose it and yet move on.
            await self._authenticate(chap, algorithms)
        await self._transit_to(OPERATIONAL, [])
        await self._transit_to(FULL_FEATURE, self._offers.make())

    async def _authenticate(self, chap: Chap, algorithms: str) -> None:
        challenge = await self._exchange_text([("CHAP_A", algorithms)])
        algorithm = keys.number(challenge.get("CHAP_A", "")) or 0
        offered = algorithm in ALGORITHMS and algorithm in map(keys.number, algorithms.split(","))
        response = answer(chap, algorithm, challenge) if offered else None
        if response is None:
            raise ProtocolError("its CHAP challenge is malformed")
        ours = Challenge(algorithm)
        reply = await self._transit_to(OPERATIONAL, response + (ours.pairs() if chap.mutual else []))
        if chap.mutual and not ours.is_met(chap.mutual, reply):
            raise self._unauthenticated("failed mutual CHAP")
        if chap.mutual and chap.mutual.secret == chap.secret:  # RFC 7143, 9.2.1.
            raise self._unauthenticated("failed mutual CHAP: one secret cannot serve both directions")

    def _unauthenticated(self, what: str) -> LoginError:
        return LoginError(f"{self._connection.portal} {what}", LoginStatus.AUTHENTICATION_FAILURE)

    async def _transit_to(self, stage: int, pairs: keys.Pairs) -> dict[str, str]:
        """Ask for a stage until the target agrees, and return all the keys that it sent."""
        received: dict[str, str] = {}
        while self._stage != stage:
            received |= await self._exchange_text(pairs, stage)
            pairs = []
        return received

    async def _exchange_text(self, pairs: keys.Pairs, next_stage: int | None = None) -> dict[str, str]:
        """One text and its whole answer, in as many PDUs as they need."""
        text, stage = keys.TextExchange(), self._stage
        text.unsent = keys.encode(self._owed + pairs)
        last_flags = 0 if next_stage is None else TRANSIT | next_stage
        while True:
            piece = text.next_piece(LOGIN_SEGMENT)
            flags = CONTINUE if text.unsent else last_flags
            pdu = await self._exchange_pdu(flags, piece)
            text.add(pdu.data)
            if self._stage != stage or not (flags | pdu.flags) & CONTINUE:
                break
        received = text.take()
        answers = self._offers.receive(received)
        self._owed = answers if self._stage == stage else []
        return dict(received)

    async def _exchange_pdu(self, flags: int, data: bytes) -> Pdu:
        self._count += 1
        if self._count > _MAX_PDUS:
            raise ProtocolError("the login does not end")
        self._connection.send.login_request(
            tag=self._exchange.tag, flags=self._stage << 2 | flags, isid_and_tsih=self._ids, data=data
        )
        pdu = await self._exchange.next()
        if pdu.login_status:
            raise self._refusal(pdu)
        if pdu.flags & TRANSIT:
            if not flags & TRANSIT or pdu.flags & 3 != flags & 3:
                raise ProtocolError("it moved to a stage that we did not ask for")
            self._stage = pdu.flags & 3
        return pdu

    def _refusal(self, pdu: Pdu) -> Exception:
        status = pdu.login_status
        if status >> 8 == _REDIRECTION:
            address = next((value for key, value in keys.decode(pdu.data) if key == "TargetAddress"), "")
            try:
                return _Redirected(Address.parse(address.partition(",")[0]), status)
            except ConfigError:
                return ProtocolError("its redirect has no usable TargetAddress")
        names = {each.value: each.name.replace("_", " ").lower() for each in LoginStatus}
        reason = names.get(status, "refused")
        return LoginError(f"{self._connection.portal} refused the login: {reason} ({status:04X}h)", status)


async def log_in(
    portal: Address,
    *,
    initiator: str,
    isid: str,
    target: str | None,
    chap: Chap | None,
    overrides: Mapping[str, str],
    timeout: float,
) -> Connection:
    """With no target it is a discovery session. It follows redirects (RFC 7143, 11.13.5)."""
    identity = [("InitiatorName", initiator), ("SessionType", "Normal" if target else "Discovery")]
    if target:
        identity.append(("TargetName", target))
    operational = dict(overrides)
    algorithms = operational.pop("CHAP_A", "5,6,7,8")  # MD5 first: tgt takes 7 for SHA-1.
    redirect = _Redirected(portal, 0)
    for _ in range(MAX_REDIRECTS + 1):
        connection = await Connection.open(redirect.portal, timeout)
        offers = Offers(connection.parameters, operational, discovery=not target)
        try:
            async with connection.exchange() as exchange:
                await _Login(connection, exchange, isid, offers).run(identity, chap, algorithms)
        except BaseException as error:
            await connection.abort()
            if isinstance(error, ProtocolError):
                raise LoginError(f"{connection.portal} broke the protocol: {error}") from error
            if not isinstance(error, _Redirected):
                raise
            redirect = error
        else:
            connection.begin_session(offers.segment)
            return connection
    raise LoginError(f"the login to {portal} was redirected more than {MAX_REDIRECTS} times", redirect.status)

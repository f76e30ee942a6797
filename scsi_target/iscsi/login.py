"""The login phase (RFC 7143, 6.3).

A login passes through the security stage, the operational stage or both. The initiator asks to
move on by setting the transit bit; the target agrees once it has nothing more to say or check.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..network.login_status import LoginStatus
from . import keys
from .channel import Channel
from .chap import Authenticator
from .framing import LOGIN_SEGMENT
from .negotiation import (
    INITIATOR_DECLARATIONS,
    LEADING_ONLY,
    MAX_SEGMENT,
    NOT_VALUES,
    SECURITY_KEYS,
    SEGMENT_KEY,
    negotiate,
)
from .network_entity import LiveSession, NetworkEntity, SessionKey, TargetNode
from .pdu import (
    CONTINUE,
    FULL_FEATURE,
    LOGIN_REQUEST,
    OPERATIONAL,
    SECURITY,
    TRANSIT,
    LoginRefused,
    Pdu,
    ProtocolError,
)
from .target_pdus import login_response

MAX_NAME = 223
MAX_LOGIN_PDUS = 256
MAX_KEYS = 1024

_NEXT_STAGES = {SECURITY: (OPERATIONAL, FULL_FEATURE), OPERATIONAL: (FULL_FEATURE,)}
_GROUP_KEY = "TargetPortalGroupTag"


class Admission(NamedTuple):
    """A finished login. `node` is None for a discovery session."""

    key: SessionKey
    tsih: int
    cid: int
    node: TargetNode | None
    continues: LiveSession | None  # The session whose connection this one replaces.


class InjectedRefusal(LoginRefused):
    """An instrument has answered the login, and has reported that itself."""

    def __init__(self, status: int, pairs: keys.Pairs) -> None:
        super().__init__(status, "a fault answered it")
        self.pairs = pairs


def _initiator_error(reason: str) -> LoginRefused:
    return LoginRefused(LoginStatus.INITIATOR_ERROR, reason)


def _is_offer(key: str, value: str) -> bool:
    """Whether it is an operational key that needs an answer."""
    replies_to_our_declaration = key in (_GROUP_KEY, SEGMENT_KEY) and value in NOT_VALUES
    return key not in INITIATOR_DECLARATIONS and key not in SECURITY_KEYS and not replies_to_our_declaration


class Login:
    def __init__(self, entity: NetworkEntity, channel: Channel) -> None:
        self._entity = entity
        self._channel = channel
        self._text = keys.TextExchange()
        self._seen: dict[str, str] = {}
        self._count = 0
        self._stage = SECURITY
        self._ids = self._cid = 0  # ISID with TSIH, and CID, as the first request gave them.
        self._agreed_first_burst = False
        self._authenticator: Authenticator | None = None
        self._declared_segment = False
        self.node: TargetNode | None = None
        self.initiator = ""
        self._last_response = 0, 0, b""  # Its tag, flags and data, while it waits for `finish`.

    def receive(self, pdu: Pdu) -> bool:
        """Answer one PDU. The last one gives True, and is answered by `finish`."""
        if pdu.opcode != LOGIN_REQUEST and not self._count:
            raise ProtocolError("the first PDU is not a login request")
        with self._refusing(pdu.tag):
            return self._step(pdu)

    def name_with(self, pdu: Pdu) -> str:
        """The initiator's name, if it is known once this PDU has been received."""
        return self.initiator or self._text.peek("InitiatorName", pdu.data)[:MAX_NAME].lower()

    def finish(self) -> Admission:
        tag, flags, data = self._last_response
        with self._refusing(tag):
            admission = self._admit()
        login_response(
            self._channel, tag=tag, isid_and_tsih=self._ids | admission.tsih, flags=flags, data=data
        )
        if self._declared_segment:
            self._channel.framer.max_segment = MAX_SEGMENT
        return admission

    @contextmanager
    def _refusing(self, tag: int) -> Iterator[None]:
        """A refusal is sent to the initiator, then raised."""
        try:
            try:
                yield
            except ProtocolError as error:
                raise _initiator_error(str(error)) from None
        except LoginRefused as refusal:
            data = keys.encode(refusal.pairs) if isinstance(refusal, InjectedRefusal) else b""
            login_response(self._channel, tag=tag, isid_and_tsih=self._ids, status=refusal.status, data=data)
            raise

    def _step(self, pdu: Pdu) -> bool:
        self._check_header(pdu)
        self._text.add(pdu.data)
        if not pdu.flags & CONTINUE:
            pairs = self._text.take()
            if pairs and self._text.unsent:
                raise _initiator_error("it sent keys before it had read all of ours")
            if not self._text.unsent:
                self._text.unsent = keys.encode(self._answer(pairs, leaving=bool(pdu.flags & TRANSIT)))
        piece = b"" if pdu.flags & CONTINUE else self._text.next_piece(LOGIN_SEGMENT)
        flags, wanted = self._stage << 2, pdu.flags & 3
        if self._text.unsent and piece:
            flags |= CONTINUE
        elif pdu.flags & TRANSIT and self._authenticator and self._authenticator.done:
            flags |= TRANSIT | wanted
            self._stage = wanted
        if self._stage == FULL_FEATURE:
            self._last_response = pdu.tag, flags, piece
            return True
        login_response(self._channel, tag=pdu.tag, isid_and_tsih=self._ids, flags=flags, data=piece)
        return False

    def _check_header(self, pdu: Pdu) -> None:
        if pdu.opcode != LOGIN_REQUEST:
            raise LoginRefused(LoginStatus.INVALID_DURING_LOGIN, f"it sent opcode {pdu.opcode:02X}h")
        stage = pdu.flags >> 2 & 3
        if not self._count:
            self._ids, self._cid, self._stage = pdu.isid_and_tsih, pdu.cid, stage
            self._channel.exp_cmd_sn, self._channel.stat_sn = pdu.sn, pdu.exp_sn
        self._count += 1
        if pdu.version_min:
            raise LoginRefused(
                LoginStatus.UNSUPPORTED_VERSION, f"it needs version {pdu.version_min} or later"
            )
        if self._count > MAX_LOGIN_PDUS:
            raise _initiator_error(f"the login took more than {MAX_LOGIN_PDUS} PDUs")
        if stage != self._stage or stage not in _NEXT_STAGES or pdu.isid_and_tsih != self._ids:
            raise _initiator_error("its stage, ISID or TSIH is not the one that is due")
        if pdu.flags & TRANSIT and (pdu.flags & CONTINUE or pdu.flags & 3 not in _NEXT_STAGES[stage]):
            raise _initiator_error("it asked for a change of stage that does not exist")

    def _answer(self, pairs: keys.Pairs, *, leaving: bool) -> keys.Pairs:
        text = self._new_keys(pairs)
        answers = []
        if self._authenticator is None:
            self._authenticator = self._identify(text)
            answers.append((_GROUP_KEY, str(self._channel.wire.portal_group)))
        elif text.get("SessionType", "Normal") != "Normal":  # The first request settled on the default.
            raise LoginRefused(
                LoginStatus.SESSION_TYPE_NOT_SUPPORTED, "it changed the session type after its first request"
            )
        if self._stage == SECURITY:
            answers += self._authenticator.step(text, leaving=leaving)
        elif not self._authenticator.done:
            raise LoginRefused(LoginStatus.AUTHENTICATION_FAILURE, "it skipped CHAP")
        if self._authenticator.done:
            if self.node and not self.node.admits(self.initiator):
                raise LoginRefused(
                    LoginStatus.AUTHORIZATION_FAILURE, "it is not in the target's `allow` list"
                )
            self._continued_session()
        return answers + self._negotiate(text)

    def _negotiate(self, text: dict[str, str]) -> keys.Pairs:
        offers = [(key, value) for key, value in text.items() if _is_offer(key, value)]
        fixed = LEADING_ONLY if self._tsih else ()
        answers = negotiate(self._channel.parameters, offers, discovery=self.node is None, fixed=fixed)
        if dict(answers).get("FirstBurstLength", "").isdigit():
            self._agreed_first_burst = True
        if not self._declared_segment and (self._stage == OPERATIONAL or SEGMENT_KEY in text):
            self._declared_segment = True
            answers.append((SEGMENT_KEY, str(MAX_SEGMENT)))
        return answers

    def _new_keys(self, pairs: keys.Pairs) -> dict[str, str]:
        """A key is negotiated once, but a declaration may be repeated unchanged."""
        fresh = {}
        for key, value in pairs:
            if key not in self._seen:
                fresh[key] = value
                self._seen[key] = value[: MAX_NAME + 32]
            elif self._seen[key] != value or not (key in INITIATOR_DECLARATIONS or key == SEGMENT_KEY):
                raise _initiator_error(f"it sent {key} twice")
        if len(self._seen) > MAX_KEYS:
            raise _initiator_error(f"it sent more than {MAX_KEYS} keys")
        return fresh

    def _identify(self, text: dict[str, str]) -> Authenticator:
        if not text.get("InitiatorName"):
            raise LoginRefused(LoginStatus.MISSING_PARAMETER, "it gave no InitiatorName")
        if len(text["InitiatorName"].encode()) > MAX_NAME:
            raise _initiator_error(f"its name is longer than {MAX_NAME} bytes")
        self.initiator = text["InitiatorName"].lower()
        kind = text.get("SessionType", "Normal")
        if kind == "Discovery":
            return Authenticator(self._entity.discovery_chap)
        if kind != "Normal":
            raise LoginRefused(LoginStatus.SESSION_TYPE_NOT_SUPPORTED, "its SessionType is unknown")
        if "TargetName" not in text:
            raise LoginRefused(LoginStatus.MISSING_PARAMETER, "it gave no TargetName")
        self.node = self._entity.nodes.get(text["TargetName"].lower())
        if self.node is None:
            raise LoginRefused(
                LoginStatus.TARGET_NOT_FOUND, f"there is no target {text['TargetName'][:MAX_NAME]}"
            )
        self._apply_login_faults(self.node)
        return Authenticator(self.node.chap)

    def _apply_login_faults(self, node: TargetNode) -> None:
        wire = self._channel.wire
        answer = node.target.screen_login(self.initiator, wire.portal_group)
        if answer is None:
            return
        if answer.port is None:
            raise InjectedRefusal(answer.status, [])
        address = self._entity.ports[answer.port - 1].redirect_address(wire.local)
        raise InjectedRefusal(answer.status, [("TargetAddress", address)])  # With no tag (RFC 7143, 13.8).

    @property
    def _tsih(self) -> int:
        return self._ids & 0xFFFF

    @property
    def key(self) -> SessionKey:
        target = self.node.target.name if self.node else self._channel.wire.local
        return SessionKey(self.initiator, f"{self._ids >> 16:012x}", target, self._channel.wire.portal_group)

    def _continued_session(self) -> LiveSession | None:
        """The one that the TSIH names, by the table in RFC 7143 6.3.1."""
        if not self._tsih:
            return None
        old = self._entity.sessions.get(self.key)
        if old is None or old.tsih != self._tsih:
            raise LoginRefused(
                LoginStatus.SESSION_DOES_NOT_EXIST, f"there is no session with TSIH {self._tsih}"
            )
        if old.cid != self._cid:
            raise LoginRefused(LoginStatus.TOO_MANY_CONNECTIONS, "a session has one connection")
        return old

    def _admit(self) -> Admission:
        parameters, continued = self._channel.parameters, self._continued_session()
        if parameters.first_burst > parameters.max_burst:  # RFC 7143 13.14 forbids it.
            if self._agreed_first_burst and (parameters.immediate_data or not parameters.initial_r2t):
                raise _initiator_error("its MaxBurstLength is less than the FirstBurstLength that was agreed")
            parameters.first_burst = parameters.max_burst
        if continued:
            parameters.inherit(continued.parameters)
        elif old := self._entity.sessions.get(self.key):
            old.drop("a new login with the same ISID took its place")
        return Admission(self.key, self._tsih or self._entity.new_tsih(), self._cid, self.node, continued)

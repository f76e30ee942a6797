"""CHAP (RFC 7143, 9.2 and 12.1.3), one-way and mutual."""

import hashlib
import hmac
import os
from collections.abc import Mapping

from ..network.credentials import Chap
from ..network.login_status import LoginStatus
from . import keys
from .pdu import LoginRefused, ProtocolError

ALGORITHMS = {5: "md5", 6: "sha1", 7: "sha256", 8: "sha3_256"}
CHALLENGE_SIZE = 16  # Some initiators cut longer ones short.
CHAP_KEYS = frozenset({"CHAP_A", "CHAP_I", "CHAP_C", "CHAP_N", "CHAP_R"})


def _response(account: Chap, algorithm: int, identifier: int, challenge: bytes) -> bytes:
    message = bytes([identifier]) + account.secret.encode(errors="surrogateescape") + challenge
    return hashlib.new(ALGORITHMS[algorithm], message).digest()


class Challenge:
    """One side's challenge, and the check of the other side's answer."""

    def __init__(self, algorithm: int) -> None:
        self.algorithm = algorithm
        self.identifier = os.urandom(1)[0]
        self.value = os.urandom(CHALLENGE_SIZE)

    def pairs(self) -> keys.Pairs:
        return [("CHAP_I", str(self.identifier)), ("CHAP_C", f"0x{self.value.hex()}")]

    def is_met(self, account: Chap, text: Mapping[str, str]) -> bool:
        expected = _response(account, self.algorithm, self.identifier, self.value)
        right_secret = hmac.compare_digest(keys.binary(text.get("CHAP_R", "")) or b"", expected)
        right_user = hmac.compare_digest(text.get("CHAP_N", "").encode(), account.user.encode())
        return right_secret and right_user


def answer(account: Chap, algorithm: int, text: Mapping[str, str]) -> keys.Pairs | None:
    """The response to the challenge in `text`, or None if that is malformed."""
    identifier, challenge = keys.number(text.get("CHAP_I", "")), keys.binary(text.get("CHAP_C", ""))
    if identifier is None or identifier > 0xFF or not challenge or len(challenge) > 1024:
        return None
    return [
        ("CHAP_N", account.user),
        ("CHAP_R", f"0x{_response(account, algorithm, identifier, challenge).hex()}"),
    ]


def _failure(reason: str) -> LoginRefused:
    return LoginRefused(LoginStatus.AUTHENTICATION_FAILURE, reason)


def _require(text: Mapping[str, str], *names: str) -> None:
    for name in names:
        if name not in text:
            raise LoginRefused(LoginStatus.MISSING_PARAMETER, f"it gave no {name}")


class Authenticator:
    """The target's side of the security stage. `account` is None where anyone may log in.

    Wrong credentials are an authentication failure. Keys that break the steps are not (RFC 7143, 9.2).
    """

    def __init__(self, account: Chap | None) -> None:
        self.done = account is None
        self._account = account
        self._proposed = False
        self._agreed = False
        self._challenge: Challenge | None = None

    def step(self, text: Mapping[str, str], *, leaving: bool) -> keys.Pairs:
        """`leaving` says that the initiator would like this stage to end."""
        answers = []
        if "AuthMethod" in text:
            method = "CHAP" if self._account else "None"
            if method not in text["AuthMethod"].split(","):
                raise _failure(f"it did not offer AuthMethod={method}")
            if not self._proposed:
                answers.append(("AuthMethod", method))
            self._agreed = True
        elif self._proposed and not self._agreed:
            raise _failure("it did not answer AuthMethod=CHAP")
        if CHAP_KEYS.isdisjoint(text) and (self.done or answers or not leaving):
            return answers
        if CHAP_KEYS.isdisjoint(text) and not self._agreed:  # RFC 7143, 6.3.2 and 12.1.
            self._proposed = True
            return [("AuthMethod", "CHAP")]
        if not self._account or not self._agreed or self.done:
            raise ProtocolError("it sent CHAP keys out of turn")
        if self._challenge:
            return self._verify(self._account, self._challenge, text)
        return answers + self._ask(text)

    def _ask(self, text: Mapping[str, str]) -> keys.Pairs:
        _require(text, "CHAP_A")
        if len(CHAP_KEYS.intersection(text)) > 1:
            raise ProtocolError("it sent CHAP keys out of turn")
        offered = map(keys.number, text["CHAP_A"].split(","))
        algorithm = next((each for each in offered if each in ALGORITHMS), None)
        if algorithm is None:
            raise _failure("it offered no CHAP algorithm that we have")
        self._challenge = Challenge(algorithm)
        return [("CHAP_A", str(algorithm)), *self._challenge.pairs()]

    def _verify(self, account: Chap, challenge: Challenge, text: Mapping[str, str]) -> keys.Pairs:
        _require(text, "CHAP_N", "CHAP_R")
        if not keys.binary(text["CHAP_R"]):
            raise ProtocolError("its CHAP response is malformed")
        if not challenge.is_met(account, text):
            raise _failure("its CHAP user or secret is wrong")
        reply: keys.Pairs | None = []
        if "CHAP_I" in text or "CHAP_C" in text:
            _require(text, "CHAP_I", "CHAP_C")
            if account.mutual is None:
                raise _failure("it asked for mutual CHAP, which is not configured")
            if keys.binary(text["CHAP_C"]) == challenge.value:
                raise _failure("it sent our own challenge back")
            reply = answer(account.mutual, challenge.algorithm, text)
        if reply is None:
            raise ProtocolError("its CHAP challenge is malformed")
        self.done = True
        return reply

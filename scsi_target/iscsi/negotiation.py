"""The operational keys (RFC 7143, 13): a row for each, with its default and its rule."""

import operator
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import NamedTuple

from . import keys
from .chap import CHAP_KEYS
from .pdu import ProtocolError

MAX_SEGMENT = 256 * 1024
MAX_BURST = 2**24 - 1024


@dataclass(slots=True)
class Parameters:
    """What a session runs with. These are the RFC's defaults, which hold for keys never offered."""

    header_digest: str = "None"
    data_digest: str = "None"
    peer_segment: int = 8192
    initial_r2t: bool = True
    immediate_data: bool = True
    max_burst: int = 262144
    first_burst: int = 65536

    def inherit(self, session: "Parameters") -> None:
        """Take the values that outlive a connection."""
        self.initial_r2t, self.immediate_data = session.initial_r2t, session.immediate_data
        self.max_burst, self.first_burst = session.max_burst, session.first_burst


class _Rule(NamedTuple):
    """Both give the agreed value, or None where there can be none."""

    select: Callable[[str], int | str | None]  # From the other side's offer.
    check: Callable[[str, str], int | str | None]  # From our offer and the other side's answer.


def _first_of(*supported: str) -> _Rule:
    return _Rule(
        lambda offer: next((choice for choice in offer.split(",") if choice in supported), None),
        lambda offer, answer: answer if answer in offer.split(",") else None,
    )


def _simple(parse: Callable[[str], int | None], combine: Callable[[int, int], int], ours: int) -> _Rule:
    def select(offer: str) -> int | None:
        value = parse(offer)
        return None if value is None else combine(value, ours)

    def check(offer: str, answer: str) -> int | None:
        offered, value = parse(offer), parse(answer)
        return value if value is not None and (offered is None or combine(offered, value) == value) else None

    return _Rule(select, check)


def _boolean(combine: Callable[[int, int], int], ours: bool) -> _Rule:
    return _simple({"Yes": True, "No": False}.get, combine, ours)


def _number(combine: Callable[[int, int], int], ours: int, lowest: int, highest: int) -> _Rule:
    def parse(text: str) -> int | None:
        value = keys.number(text)
        return value if value is not None and lowest <= value <= highest else None

    return _simple(parse, combine, ours)


class _Key(NamedTuple):
    rule: _Rule
    parameter: str | None = None  # None where we only ever agree to one value.
    in_discovery: bool = True


SEGMENT_KEY = "MaxRecvDataSegmentLength"
_LENGTHS = (512, 2**24 - 1)

KEYS = {
    "HeaderDigest": _Key(_first_of("CRC32C", "None"), "header_digest"),
    "DataDigest": _Key(_first_of("CRC32C", "None"), "data_digest"),
    SEGMENT_KEY: _Key(_number(min, _LENGTHS[1], *_LENGTHS), "peer_segment"),
    "MaxConnections": _Key(_number(min, 1, 1, 65535), in_discovery=False),
    "InitialR2T": _Key(_boolean(operator.or_, False), "initial_r2t", False),
    "ImmediateData": _Key(_boolean(operator.and_, True), "immediate_data", False),
    "MaxBurstLength": _Key(_number(min, MAX_BURST, *_LENGTHS), "max_burst", False),
    "FirstBurstLength": _Key(_number(min, MAX_SEGMENT, *_LENGTHS), "first_burst", False),
    "MaxOutstandingR2T": _Key(_number(min, 1, 1, 65535), in_discovery=False),
    "DataPDUInOrder": _Key(_boolean(operator.or_, True), in_discovery=False),
    "DataSequenceInOrder": _Key(_boolean(operator.or_, True), in_discovery=False),
    "DefaultTime2Wait": _Key(_number(max, 0, 0, 3600)),
    "DefaultTime2Retain": _Key(_number(min, 0, 0, 3600)),
    "ErrorRecoveryLevel": _Key(_number(min, 0, 0, 2)),
    "TaskReporting": _Key(_first_of("RFC3720"), in_discovery=False),
    "iSCSIProtocolLevel": _Key(_number(min, 1, 0, 31), in_discovery=False),
    "RDMAExtensions": _Key(_boolean(operator.and_, False)),
    # Markers are obsolete (13.25), but older peers still ask.
    "IFMarker": _Key(_boolean(operator.and_, False)),
    "OFMarker": _Key(_boolean(operator.and_, False)),
    "IFMarkInt": _Key(_first_of()),
    "OFMarkInt": _Key(_first_of()),
}
# The keys that only a session's first connection may negotiate.
LEADING_ONLY = frozenset(KEYS) - {
    "HeaderDigest",
    "DataDigest",
    SEGMENT_KEY,
    "IFMarker",
    "OFMarker",
    "IFMarkInt",
    "OFMarkInt",
}
# What each side says of itself. These get no answer.
INITIATOR_DECLARATIONS = frozenset(
    {"InitiatorName", "InitiatorAlias", "TargetName", "SessionType", "X#NodeArchitecture"}
)
TARGET_DECLARATIONS = frozenset(
    {"TargetAlias", "TargetAddress", "TargetPortalGroupTag", "X#NodeArchitecture"}
)
SECURITY_KEYS = CHAP_KEYS | {"AuthMethod"}
NOT_VALUES = ("NotUnderstood", "Irrelevant", "Reject")

# No key of the RFC may be answered with NotUnderstood, even where it is out of place (6.2).
_DEFINED = INITIATOR_DECLARATIONS | TARGET_DECLARATIONS | SECURITY_KEYS | {"SendTargets"}


def _as_text(value: int | str) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return str(value)


def negotiate(
    parameters: Parameters, offers: keys.Pairs, *, discovery: bool, fixed: Container[str] = ()
) -> keys.Pairs:
    """Settle the other side's offers in `parameters`, and return the answers. `fixed` keys cannot change."""
    answers = []
    # The first burst is bounded by the longest, so it is settled last.
    for key, offer in sorted(offers, key=lambda pair: pair[0] == "FirstBurstLength"):
        row = KEYS.get(key)
        if offer in NOT_VALUES:
            raise ProtocolError(f"it offered {key}={offer}")
        if row is None:
            answers.append((key, "Reject" if key in _DEFINED else "NotUnderstood"))
        elif discovery and not row.in_discovery:
            answers.append((key, "Irrelevant"))
        elif key in fixed or (value := row.rule.select(offer)) is None:
            answers.append((key, "Reject"))
        else:
            if row.parameter == "first_burst" and isinstance(value, int):
                value = min(value, parameters.max_burst)
            if row.parameter:
                setattr(parameters, row.parameter, value)
            if key != SEGMENT_KEY:  # Each side declares its own.
                answers.append((key, _as_text(value)))
    return answers


def negotiate_after_login(parameters: Parameters, offers: keys.Pairs, *, discovery: bool) -> keys.Pairs:
    """Only the segment length can still change."""
    return negotiate(parameters, offers, discovery=discovery, fixed=KEYS.keys() - {SEGMENT_KEY})


def take_answer(parameters: Parameters, key: str, offer: str, answer: str) -> None:
    """Settle an offer of ours. One that is turned down leaves the default (RFC 7143, 6.2)."""
    row = KEYS.get(key)
    if row is None or answer in NOT_VALUES:
        return
    if key.endswith("Digest") and answer == "None":  # That is how tgt turns one down.
        return
    value = row.rule.check(offer, answer)
    if value is None:
        raise ProtocolError(f"it answered {key}={offer} with {answer[:64]}")
    if row.parameter:
        setattr(parameters, row.parameter, value)

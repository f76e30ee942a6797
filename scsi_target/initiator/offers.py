"""The initiator's side of negotiating operational keys (RFC 7143, 6.2 and 13)."""

from collections.abc import Mapping

from ..iscsi import keys
from ..iscsi.negotiation import (
    MAX_BURST,
    MAX_SEGMENT,
    NOT_VALUES,
    SECURITY_KEYS,
    SEGMENT_KEY,
    TARGET_DECLARATIONS,
    Parameters,
    negotiate,
    take_answer,
)
from ..iscsi.pdu import ProtocolError

_ANY_OFFERS = {
    "HeaderDigest": "None",
    "DataDigest": "None",
    SEGMENT_KEY: str(MAX_SEGMENT),
    "ErrorRecoveryLevel": "0",
}
_NORMAL_OFFERS = {
    "InitialR2T": "No",
    "ImmediateData": "Yes",
    "MaxBurstLength": str(MAX_BURST),
    "FirstBurstLength": str(MAX_SEGMENT),
}


class Offers:
    """It tells the target's answers from its proposals, and settles both in `parameters`."""

    def __init__(self, parameters: Parameters, overrides: Mapping[str, str], *, discovery: bool) -> None:
        self._parameters = parameters
        self._discovery = discovery
        self._wanted = _ANY_OFFERS | ({} if discovery else _NORMAL_OFFERS) | dict(overrides)
        if "FirstBurstLength" in self._wanted.keys() - overrides.keys():  # It may not exceed the longest.
            longest = keys.number(self._wanted["MaxBurstLength"]) or MAX_BURST
            self._wanted["FirstBurstLength"] = str(min(MAX_SEGMENT, longest))
        self._made: dict[str, str] = {}
        self._received: dict[str, str] = {}
        self.segment = keys.number(self._wanted[SEGMENT_KEY]) or MAX_SEGMENT

    def make(self) -> keys.Pairs:
        """Ours, without those that the target has proposed already."""
        self._made = {k: v for k, v in self._wanted.items() if k not in self._received or k == SEGMENT_KEY}
        if self._made.get("ImmediateData") == "No":  # That needs no answer (6.2.2).
            self._parameters.immediate_data = False
        return list(self._made.items())

    def receive(self, pairs: keys.Pairs) -> keys.Pairs:
        """Take one text from the target, and return the answers that it is owed."""
        proposals = []
        for key, value in pairs:
            declared = key in TARGET_DECLARATIONS or key == SEGMENT_KEY
            if (
                key in self._received
                and key != "TargetAddress"
                and not (declared and self._received[key] == value)
            ):
                raise ProtocolError(f"it sent {key} twice")
            self._received[key] = value
            if key == SEGMENT_KEY:
                if value not in NOT_VALUES:
                    proposals.append((key, value))
            elif key in self._made:
                take_answer(self._parameters, key, self._made[key], value)
            elif not declared and key not in SECURITY_KEYS:
                proposals.append((key, value))
        return negotiate(self._parameters, proposals, discovery=self._discovery)

"""The key=value text of login and text PDUs (RFC 7143, 6.1)."""

import base64
import re
from collections.abc import Iterable

from ..scsi.layout import Buffer
from .pdu import ProtocolError

MAX_TEXT = 64 * 1024

Pairs = list[tuple[str, str]]

_KEY = re.compile(r"[A-Za-z0-9.+@_#-]{1,63}")
_DECIMAL = re.compile(r"[0-9]{1,20}")


def decode(data: Buffer) -> Pairs:
    try:
        items = bytes(data).decode().split("\0")
    except UnicodeDecodeError:
        raise ProtocolError("the text is not UTF-8") from None
    pairs = []
    for item in filter(None, items):
        key, equals, value = item.partition("=")
        if not equals or not _KEY.fullmatch(key):
            raise ProtocolError("the text is not a list of key=value")  # It may hold a secret, so no quote.
        pairs.append((key, value))
    return pairs


def encode(pairs: Iterable[tuple[str, object]]) -> bytes:
    return "".join(f"{key}={value}\0" for key, value in pairs).encode()


def number(value: str) -> int | None:
    if _DECIMAL.fullmatch(value):
        return int(value)
    return int(value, 16) if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", value) else None


def binary(value: str) -> bytes | None:
    prefix, digits = value[:2].lower(), value[2:]
    try:
        if prefix == "0x":
            return bytes.fromhex("0" * (len(digits) % 2) + digits)
        return base64.b64decode(digits, validate=True) if prefix == "0b" else None
    except ValueError:
        return None


class TextExchange:
    """Text that continues over several PDUs, in both directions."""

    def __init__(self, limit: int = MAX_TEXT) -> None:
        self._limit = limit
        self._received = bytearray()
        self.unsent = b""

    def add(self, data: Buffer) -> None:
        if len(self._received) + len(data) > self._limit:
            raise ProtocolError(f"the text exceeds the limit of {self._limit} bytes")
        self._received += data

    def peek(self, key: str, data: Buffer) -> str:
        """The value that a key would have if `data` were added. It is empty until it has come whole."""
        found = re.search(rb"(?:^|\0)%b=([^\0]*)\0" % key.encode(), self._received + data)
        return found[1].decode(errors="replace") if found else ""

    def take(self) -> Pairs:
        text, self._received = self._received, bytearray()
        return decode(text)

    def next_piece(self, size: int) -> bytes:
        piece, self.unsent = self.unsent[:size], self.unsent[size:]
        return piece

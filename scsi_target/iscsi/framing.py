"""From a byte stream to PDUs and back, with padding and digests. The initiator uses it too."""

from collections.abc import Callable

from ..scsi.layout import Buffer
from .pdu import HEADER, HEADER_SIZE, Pdu, ProtocolError

LOGIN_SEGMENT = 8192  # What both sides can take before either has declared more.

_FIRST_BUFFER = 16 * 1024
_BUSY_BUFFER = 128 * 1024  # A buffer that fills doubles up to this, so that one read takes many commands.
_PADDING = (b"", b"\0\0\0", b"\0\0", b"\0")
_NO_DATA = memoryview(b"")
_new_tuple, _unpack = tuple.__new__, HEADER.unpack_from

Checksum = Callable[..., int]


class DataDigestError(Exception):
    """A PDU arrived whole and with a sound header, but its data is damaged."""

    def __init__(self, pdu: Pdu) -> None:
        self.pdu = pdu


class Framer:
    """The socket reads straight into `space()`, and PDUs are views of that buffer."""

    def __init__(self) -> None:
        self.max_segment = LOGIN_SEGMENT
        self._header_digest: Checksum | None = None
        self._data_digest: Checksum | None = None
        self._view = memoryview(bytearray(_FIRST_BUFFER))
        self._start = 0
        self.unread = 0  # The bytes from there on that have arrived, and that no PDU has taken yet.
        self._needed = 0

    def use_digests(self, *, header: bool, data: bool) -> None:
        if header or data:
            from crc32c import crc32c

            self._header_digest = crc32c if header else None
            self._data_digest = crc32c if data else None

    def space(self) -> memoryview:
        """Where the next bytes go, to be added to `unread`. It invalidates the data of every PDU so far."""
        if not self.unread:
            self._start = 0
            return self._view
        view, start, unread = self._view, self._start, self.unread
        size = max(self._needed, unread + HEADER_SIZE)
        if start + size > len(view):
            if size > len(view) or len(view) < _BUSY_BUFFER:
                doubled = min(2 * len(view), _BUSY_BUFFER)
                self._view = memoryview(bytearray(max(size + _FIRST_BUFFER, doubled)))
            self._view[:unread] = view[start : start + unread]
            self._start = 0
        return self._view[self._start + unread :]

    def pop(self) -> Pdu | None:
        """The next whole PDU, if there is one."""
        view, start, unread = self._view, self._start, self.unread
        if unread < HEADER_SIZE:
            return None
        fields = _unpack(view, start)
        head, length = HEADER_SIZE, fields[4]
        if length > 0xFF_FFFF:  # Additional headers are skipped.
            head, length = head + (length >> 24) * 4, length & 0xFF_FFFF
        if self._header_digest:
            head += 4
            if head > unread:
                self._needed = head
                return None
            if not self._digest_matches(self._header_digest, start, start + head - 4):
                raise ProtocolError("a header digest is wrong")
        if length > self.max_segment:
            raise ProtocolError(f"a data segment of {length} bytes exceeds the limit of {self.max_segment}")
        digest = self._data_digest if length else None
        size = head + (length + 3 & ~3) + (4 if digest else 0)
        if size > unread:
            self._needed = size
            return None
        self._start, self.unread, self._needed = start + size, unread - size, 0
        data = view[start + head : start + head + length] if length else _NO_DATA
        pdu = _new_tuple(Pdu, fields + (data,))  # noqa: RUF005 (Unpacking would build a list first.)
        if digest and not self._digest_matches(digest, start + head, start + size - 4):
            raise DataDigestError(pdu)
        return pdu

    def _digest_matches(self, digest: Checksum, start: int, end: int) -> bool:
        return digest(self._view[start:end]) == int.from_bytes(self._view[end : end + 4], "little")

    def frame(self, header: bytes, data: Buffer = b"") -> list[Buffer]:
        """The pieces of one PDU, for a gathering write. `data` is not copied."""
        if self._header_digest:
            header += self._header_digest(header).to_bytes(4, "little")
        if not data:
            return [header]
        trailer = _PADDING[len(data) & 3]
        if self._data_digest:
            trailer += self._data_digest(trailer, self._data_digest(data)).to_bytes(4, "little")
        return [header, data, trailer] if trailer else [header, data]

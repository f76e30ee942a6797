"""The guest's one link to the outside: messages, and streams of bytes, over a single descriptor.

Both ends run this. A stream goes one way, from a descriptor at one end to a descriptor at the other. Its
sender may be only a window ahead of its reader, so a stream that nobody reads holds up no other.
"""

import json
import os
import select
import socket
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count

_HEADER = struct.Struct("<BII")  # The kind of frame, its stream, and its length.
_MESSAGE, _DATA, _END, _CREDIT, _STOP = range(5)
_WINDOW = 2**20
_CHUNK = 2**18
_MAX_FRAME = 2**24


class _Source:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.credit = _WINDOW
        self.last_bytes: int | None = None  # Once it is finishing: how many more may be read.


class _Sink:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.waiting = bytearray()
        self.written = 0  # Since the sender was last given credit.
        self.ended = False


class Channel:
    """It takes over every descriptor that it is given. Only the thread that calls `run` may use it."""

    def __init__(self, descriptor: int, *, inside: bool) -> None:
        # By the `do` of a message. Its other keys are the arguments.
        self.handlers: dict[str, Callable[..., None]] = {}
        self._descriptor = descriptor
        self._numbers = count(2 if inside else 1, 2)  # The two ends never pick the same.
        self._received, self._unsent = bytearray(), bytearray()
        self._sources: dict[int, _Source] = {}
        self._sinks: dict[int, _Sink] = {}
        self._poll = select.poll()
        self._ready: dict[int, Callable[[], None]] = {}
        self._open = True
        os.set_blocking(descriptor, False)
        self.watch(descriptor, self._exchange)

    def new_number(self) -> int:
        return next(self._numbers)

    def watch(self, descriptor: int, ready: Callable[[], None], events: int = select.POLLIN) -> None:
        self._ready[descriptor] = ready
        self._poll.register(descriptor, events)

    def forget(self, descriptor: int) -> None:
        if self._ready.pop(descriptor, None):
            self._poll.unregister(descriptor)

    def run(self) -> None:
        """Until the other end has gone."""
        try:
            while self._open:
                for descriptor, _ in self._poll.poll():
                    if ready := self._ready.get(descriptor):
                        ready()
        finally:
            for source in self._sources.values():
                os.close(source.descriptor)
            for sink in self._sinks.values():
                os.close(sink.descriptor)

    def say(self, do: str, arguments: Mapping[str, object]) -> None:
        self._send(_MESSAGE, 0, json.dumps({"do": do, **arguments}).encode())

    def send_from(self, number: int, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._sources[number] = _Source(descriptor)
        self.watch(descriptor, lambda: self._read(number))

    def deliver_to(self, number: int, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._sinks[number] = _Sink(descriptor)

    def finish(self, number: int) -> None:
        """End a stream after what it holds now, although a background process may keep it open."""
        if source := self._sources.get(number):
            source.last_bytes = _WINDOW
            self._read(number)

    def refuse(self, *, incoming: int, outgoing: int) -> None:
        """End two streams that the other end has opened, and that lead nowhere here."""
        self._send(_STOP, incoming)
        self._send(_END, outgoing)

    def _send(self, kind: int, number: int, data: bytes = b"") -> None:
        idle = not self._unsent
        self._unsent += _HEADER.pack(kind, number, len(data)) + data
        if idle:
            self._flush()

    def _flush(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: os.write(self._descriptor, self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._open = False
        events = select.POLLIN | select.POLLOUT if self._unsent else select.POLLIN
        self._poll.modify(self._descriptor, events)

    def _exchange(self) -> None:
        if self._unsent:
            self._flush()
        received = self._received
        with suppress(BlockingIOError):
            for _ in range(64):  # A virtual serial port gives a page at a time.
                try:
                    data = os.read(self._descriptor, _CHUNK)
                except ConnectionError:
                    data = b""
                received += data
                self._open &= bool(data)
                if len(data) != 4096:
                    break
        while len(received) >= _HEADER.size:
            kind, number, length = _HEADER.unpack_from(received)
            if length > _MAX_FRAME:
                raise ValueError(f"a frame of {length} bytes")
            if len(received) < _HEADER.size + length:
                break
            payload = bytes(received[_HEADER.size : _HEADER.size + length])
            del received[: _HEADER.size + length]
            self._take(kind, number, payload)

    def _take(self, kind: int, number: int, payload: bytes) -> None:
        if kind == _MESSAGE:
            message = json.loads(payload)
            self.handlers[message.pop("do")](**message)
        elif kind in (_DATA, _END) and (sink := self._sinks.get(number)):
            sink.waiting += payload
            sink.ended = kind == _END
            self._write(number)
        elif kind == _CREDIT and (source := self._sources.get(number)):
            source.credit += int.from_bytes(payload)
            self.watch(source.descriptor, lambda: self._read(number))
            if source.last_bytes is not None:
                self._read(number)
        elif kind == _STOP and number in self._sources:
            self._close(self._sources.pop(number).descriptor)

    def _read(self, number: int) -> None:
        source = self._sources[number]
        while source.credit:
            try:
                data = (
                    os.read(source.descriptor, min(source.credit, _CHUNK)) if source.last_bytes != 0 else b""
                )
            except BlockingIOError:
                if source.last_bytes is None:
                    return
                data = b""
            except OSError:
                data = b""
            if not data:
                self._send(_END, number)
                self._discard(self._sources.pop(number))
                return
            source.credit -= len(data)
            self._send(_DATA, number, data)
            if source.last_bytes is None:
                break
            source.last_bytes = max(0, source.last_bytes - len(data))
        if not source.credit:
            self.forget(source.descriptor)

    def _discard(self, source: _Source) -> None:
        """What a background process goes on writing is dropped. Closing the pipe would kill it."""

        def drop() -> None:
            try:
                if os.read(source.descriptor, _CHUNK):
                    return
            except BlockingIOError:
                return
            except OSError:
                pass
            self._close(source.descriptor)

        if source.last_bytes is None:
            self._close(source.descriptor)
        else:
            self.watch(source.descriptor, drop)

    def _write(self, number: int) -> None:
        sink = self._sinks[number]
        try:
            written = os.write(sink.descriptor, sink.waiting) if sink.waiting else 0
        except BlockingIOError:
            written = 0
        except OSError:
            self._send(_STOP, number)
            self._close(self._sinks.pop(number).descriptor)
            return
        del sink.waiting[:written]
        sink.written += written
        if sink.written >= _WINDOW // 4:
            self._send(_CREDIT, number, sink.written.to_bytes(4))
            sink.written = 0
        if sink.waiting:
            self.watch(sink.descriptor, lambda: self._write(number), select.POLLOUT)
            return
        self.forget(sink.descriptor)
        if sink.ended:
            _shut_down(sink.descriptor)
            self._close(self._sinks.pop(number).descriptor)

    def _close(self, descriptor: int) -> None:
        self.forget(descriptor)
        os.close(descriptor)


def _shut_down(descriptor: int) -> None:
    """A socket is shared with the stream that goes the other way, so closing it would not tell its peer."""
    with suppress(OSError):
        wrapper = socket.socket(fileno=descriptor)
        try:
            wrapper.shutdown(socket.SHUT_WR)
        finally:
            wrapper.detach()

"""How a script's commands talk to the process that has its machines: lines of JSON on a Unix socket."""

import json
import os
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

FOLDER_VARIABLE = "SCSI_TARGET_MACHINES"

_MOST_DESCRIPTORS = 3


@contextmanager
def socket_in(folder: str | os.PathLike[str]) -> Iterator[str]:
    """A socket's address has at most 107 bytes, and the folder's path may have more."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/socket"
    finally:
        os.close(descriptor)


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.descriptors: list[int] = []  # Those that have come with the messages.
        self._unread = b""

    def send(self, message: Mapping[str, object], descriptors: Sequence[int] = ()) -> None:
        line = json.dumps(message).encode() + b"\n"
        sent = socket.send_fds(self.connection, [line], descriptors) if descriptors else 0
        if sent < len(line):
            self.connection.sendall(line[sent:])

    def receive(self) -> dict[str, Any] | None:
        """None once the other end has gone."""
        while b"\n" not in self._unread:
            try:
                data, descriptors, _, _ = socket.recv_fds(self.connection, 2**16, _MOST_DESCRIPTORS)
            except ConnectionError:
                return None
            if not data:
                return None
            self._unread += data
            self.descriptors += descriptors
        line, _, self._unread = self._unread.partition(b"\n")
        message: dict[str, Any] = json.loads(line)
        return message

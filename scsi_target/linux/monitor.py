"""QEMU's machine protocol, QMP: saving a guest, and learning why one has stopped."""

import json
import shutil
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, BinaryIO

from ..errors import GuestError

_SECONDS = 120
_NO_LIMIT = 2**40  # Bytes a second.


class Monitor:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._lines = connection.makefile("rb")
        connection.settimeout(_SECONDS)
        self._send("qmp_capabilities")  # Events are told only after this.

    def _send(self, command: str, descriptors: Sequence[int] = (), **arguments: object) -> None:
        message = json.dumps({"execute": command, "id": command, "arguments": arguments}).encode()
        socket.send_fds(self._connection, [message], descriptors)

    def _ask(self, command: str, descriptors: Sequence[int] = (), **arguments: object) -> Any:
        self._send(command, descriptors, **arguments)
        for answer in map(json.loads, self._lines):
            if answer.get("id") == command:
                if "error" in answer:
                    raise GuestError(f"QEMU refused {command}: {answer['error']['desc']}")
                return answer["return"]
        raise GuestError(f"QEMU ended during {command}")

    def save(self, file: BinaryIO) -> None:
        """Write the guest's whole state. It does not run afterwards."""
        ours, theirs = socket.socketpair()  # Newer QEMUs take no plain file here.
        ours.settimeout(_SECONDS)
        try:
            with ours, ours.makefile("rb") as stream:
                with theirs:
                    self._ask("getfd", [theirs.fileno()], fdname="state")
                self._ask("migrate-set-parameters", (), **{"max-bandwidth": _NO_LIMIT})
                self._ask("migrate", uri="fd:state")
                shutil.copyfileobj(stream, file)
            progress = self._ask("query-migrate")
        except OSError as error:
            raise GuestError(str(error)) from error
        if progress.get("status") != "completed":
            raise GuestError(progress.get("error-desc", "QEMU gave no reason"))

    def close(self) -> list[dict[str, Any]]:
        """Gives the events that have not been read. QEMU has ended."""
        events = []
        with self._connection, self._lines, suppress(OSError, ValueError):
            for message in map(json.loads, self._lines):
                if "event" in message:
                    events.append(message)
        return events

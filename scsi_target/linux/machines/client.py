"""Asking the process that has the machines, from one of the programs that it has started."""

import os
import socket
from typing import Any

from ...errors import GuestError
from .wire import FOLDER_VARIABLE, Wire, socket_in


def connect() -> Wire:
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        raise GuestError(
            "there are no machines here; this is for the script of `scsi-target linux --machines`, "
            "and for the setup and the check of `scsi-target explore --machines`"
        )
    connection = socket.socket(socket.AF_UNIX)
    try:
        with socket_in(folder) as address:
            connection.connect(address)
    except OSError as error:
        connection.close()
        raise GuestError(f"the machines cannot be reached: {error.strerror}") from None
    return Wire(connection)


def answer(wire: Wire) -> dict[str, Any]:
    message = wire.receive()
    if message is None:
        raise GuestError("the machines have been shut down")
    if "error" in message:
        raise GuestError(message["error"])
    return message


def ask(verb: str, name: str | None) -> list[dict[str, Any]]:
    """Gives the state of the machine afterwards, or with no name that of each."""
    wire = connect()
    with wire.connection:
        wire.send({"do": verb, "name": name})
        machines: list[dict[str, Any]] = answer(wire)["machines"]
    return machines

"""Why a command was refused. SCSI has no room for that, but a lab in the same process can be asked."""

from collections.abc import Callable
from typing import Protocol

from .result import Result
from .sense_fields import sense_fields

_ILLEGAL_REQUEST = 5


class Sender(Protocol):
    """The host whose command it was."""

    portal: str
    target: str | None
    name: str
    isid: str
    lun: int


# By portal. Each is given the host and its CDB.
EXPLAINERS: dict[str, Callable[[Sender, bytes], str]] = {}


def why(host: Sender, cdb: bytes, result: Result) -> str:
    explain = EXPLAINERS.get(host.portal)
    return (explain(host, cdb) if explain else "") or _field_pointer(result)


def _field_pointer(result: Result) -> str:
    """All that any other target says."""
    pointer, sense = sense_fields(result.sense_data).key_specific, result.sense
    if not (sense and sense.key == _ILLEGAL_REQUEST and len(pointer) == 3):
        return ""
    bit = f", bit {pointer[0] & 7}" if pointer[0] & 0x08 else ""
    place = "CDB" if pointer[0] & 0x40 else "parameter list"
    return f"the device refused the field at byte {int.from_bytes(pointer[1:])}{bit} of the {place}"

"""The outcome of a command, which compares with and prints as names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from ..errors import CommandError
from ..scsi.sense import Sense
from ..scsi.status import Status
from .sense_fields import sense_fields

_KEYS_WITH_ADDRESSES = (0x1, 0x3, 0x5, 0xE)  # Recovered and medium errors, illegal requests and miscompares.


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """It equals its Status and its Sense, and is true only if GOOD."""

    status: Status
    sense_data: bytes = b""
    data: bytes = b""
    # Bytes not transferred; negative if the command wanted more than was allowed.
    residual: int = 0
    _decode: Callable[[bytes], object] | None = None
    why: str = ""  # The reason for a refusal, as far as it can be known.

    @property
    def sense(self) -> Sense | None:
        return Sense.decode(self.sense_data) if self.sense_data else None

    def _flag(self, mask: int) -> bool:
        return bool(sense_fields(self.sense_data).flags & mask)

    @property
    def filemark(self) -> bool:
        return self._flag(0x80)

    @property
    def eom(self) -> bool:
        return self._flag(0x40)

    @property
    def ili(self) -> bool:
        return self._flag(0x20)

    @property
    def deferred(self) -> bool:
        """Whether the sense is that of an earlier command, which was answered with GOOD."""
        return bool(self.sense_data) and self.sense_data[0] & 0x7F in (0x71, 0x73)

    @property
    def information(self) -> int | None:
        """The INFORMATION field, if it is valid: an address, an offset, or a tape's signed residue."""
        fields = sense_fields(self.sense_data)
        if not fields.information:
            return None
        is_address = not fields.flags and Sense.decode(self.sense_data).key in _KEYS_WITH_ADDRESSES
        return int.from_bytes(fields.information, signed=not is_address)

    @property
    def value(self) -> Any:
        """The data, decoded by the helper that sent the command. The command must have succeeded."""
        return self._decode(self.check().data) if self._decode else self.check().data

    def check(self) -> Self:
        if not self:
            why = f": {self.why}" if self.why else ""
            raise CommandError(f"the command ended with {self}{why}")
        return self

    def __bool__(self) -> bool:
        return self.status is Status.GOOD

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Status):
            return self.status.value == other.value
        if isinstance(other, Sense):
            return self.sense == other
        if isinstance(other, Result):
            return (self.status, self.sense_data, self.data) == (other.status, other.sense_data, other.data)
        return NotImplemented

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        if self.sense is None:
            return str(self.status)
        extras = [name.upper() for name in ("filemark", "eom", "ili", "deferred") if getattr(self, name)]
        if self.information is not None:
            extras.append(f"information {self.information}")
        return ", ".join([f"{self.status}: {self.sense}", *extras])

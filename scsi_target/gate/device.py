"""The state behind a personality, and the hooks through which the core reaches it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..reservations.terms import Access
from ..scsi.layout import Fields
from ..scsi.sense import CheckCondition, Sense
from .command import Request
from .effects import Comparable
from .instrument import Instrument
from .mechanism import Mechanism
from .unit import LogicalUnit
from .volatile import Extent, VolatileBuffer


class ModeHeader(NamedTuple):
    medium_type: int = 0
    device_specific: int = 0
    block_descriptor: bytes = b""


class Device:
    """Handlers get this, or a model's subclass of it, as their first argument."""

    # What commands that need a medium answer. None means ready.
    not_ready: Sense | None = None
    # What looks out for the hazards that only this kind of device has.
    watchers: Sequence[Instrument] = ()
    # Set if its moving parts take time.
    mechanism: Mechanism | None = None
    # Set if it has `volatile_cache`.
    volatile_buffer: VolatileBuffer | None = None
    # Set if its state can make it refuse whole classes of commands. It raises for those.
    admit: Callable[[Request[Fields], Access], None] | None = None

    def __init__(self, unit: LogicalUnit) -> None:
        self.unit = unit

    async def start(self) -> None:
        """Open media and stored state."""

    async def close(self) -> None:
        """Sync and close the media."""

    def reset(self, *, power: bool) -> None:
        """Return to the state that follows a reset, or a power cycle."""

    def lose_buffer(self, seed: int | None = None) -> Sequence[Extent]:
        """Lose that buffer, or the part that a seed picks, and give what was lost. The lock must be free."""
        return self.volatile_buffer.lose(seed) if self.volatile_buffer else ()

    def describe(self) -> Mapping[str, object]:
        """What `scsi-target status` shows. A `summary` is its one line for people."""
        return {}

    def comparable_aspects(self) -> Comparable:
        """What a command may change without declaring it, and all of the position if there is one."""
        return []

    def take_fault(self, effect: str, value: int) -> None:
        """Suffer an injected effect that only this kind of device understands."""

    def encode_sense(self, condition: CheckCondition) -> bytearray:
        return condition.encode(self.unit.model.sense_length)

    def mode_header(self) -> ModeHeader:
        return ModeHeader()

    def select_mode(self, header: ModeHeader, pages: dict[int, bytes], /) -> None:
        """Take a MODE SELECT, or refuse it whole. `pages` have passed their masks, and may be amended."""
        if header.block_descriptor:
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST, why="this device takes no block descriptor"
            )

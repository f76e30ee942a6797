"""Streams: commands that move one block after another. Only their first blocks are steps of their own."""

from collections.abc import Hashable

from .arrivals import Arrival, HeldCommand
from .bounds import STREAM_STEPS


class Stream:
    """Of one host."""

    def __init__(self) -> None:
        self._next: Hashable = None
        self._blocks = 0

    @property
    def is_one_step_now(self) -> bool:
        """All the rest of it belongs to its latest step."""
        return self._blocks >= STREAM_STEPS

    def joins_last_step(self, arrival: Arrival) -> bool:
        """Whether this belongs to the step of the command before it."""
        return self.is_one_step_now and isinstance(arrival, HeldCommand) and _place(arrival) == self._next

    def note(self, arrival: Arrival) -> None:
        """It has been answered."""
        if not isinstance(arrival, HeldCommand):
            return
        if arrival.moved_blocks:
            self._blocks = self._blocks + 1 if _place(arrival) == self._next else 1
            self._next = _place(arrival, after=True)
        else:
            self.cut()

    def cut(self) -> None:
        self._blocks, self._next = 0, None


def _place(command: HeldCommand, *, after: bool = False) -> Hashable:
    """On a disk, a stream is of neighbouring blocks."""
    request = command.request
    fields = vars(request.cdb)
    address = fields.get("lba")
    if address is not None and after:
        address += fields.get("length", 0)
    return request.nexus, request.command, address

"""What a command reads and changes. It is declared with the command; `explore` and the hazards go by it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property
from typing import NamedTuple


class Aspect(Flag):
    """A part of a logical unit's state."""

    NONE = 0
    DATA = auto()  # The blocks and marks on the medium.
    BUFFER = auto()  # Which writes a power cut would lose. What may flush it counts as reading it.
    POSITION = auto()  # Where the head is.
    CONDITION = auto()  # Which medium is in, and if it is ready or locked; mode settings; port states.
    INVENTORY = auto()  # Which cartridge is in which of a changer's elements.
    MEMORY = auto()  # Attributes, the device identifier and the diagnostic buffer.
    LOGS = auto()  # Counters and TapeAlert flags.
    RESERVATIONS = auto()
    ATTENTIONS = auto()  # The unit attentions of every host that is logged in, or could be.
    SENSE = auto()  # What a device adds to all its sense data, such as the tape that is left.
    # These belong to the whole lab.
    SESSIONS = auto()  # Logins and logouts count as reading this, since they commute with each other.
    FENCING = auto()  # Who has preempted whom, which the watch for a split brain compares across units.
    OPERATOR = auto()  # Whatever the control API and the faults' counts change.

    __hash__ = object.__hash__  # Equal flags are one object, and a search hashes them at every step.


WHOLE_LAB = Aspect.SESSIONS | Aspect.FENCING | Aspect.OPERATOR
WHOLE_UNIT = ~WHOLE_LAB


@dataclass(frozen=True, kw_only=True)
class Effect:
    """The most that a handler does. The gate's own checks are added, and what is changed counts as read."""

    reads: Aspect = Aspect.NONE
    changes: Aspect = Aspect.NONE
    # The only blocks of DATA that it touches. None means all.
    blocks: Sequence[range] | None = None
    # It moves blocks to or from the host, so several in a row can be a stream.
    transfers: bool = False
    # The LUNs of the drives that a changer loads or empties.
    drives: Sequence[int] = ()
    # Its answer never changes, so `explore` does not hold it.
    constant: bool = False
    # A tape's volatile buffer is written out before it runs. That counts as reading the buffer.
    flushes: bool = False

    def __post_init__(self) -> None:
        if self.flushes:
            object.__setattr__(self, "reads", self.reads | Aspect.BUFFER)

    @cached_property
    def writes_data(self) -> bool:
        return Aspect.DATA in self.changes

    @cached_property
    def moves(self) -> bool:
        return Aspect.POSITION in self.changes


class Place(NamedTuple):
    """What a tape drive shows as its POSITION. Each partition counts its blocks from 0."""

    partition: int
    block: int


# Values that stand for parts of a unit's state, so that a change can be seen by comparing them.
Comparable = list[tuple[Aspect, object]]

# For a command whose answer follows from what the gate reads anyway: see footprint.py.
ASKS = Effect()
FLUSHES = Effect(flushes=True)
CONSTANT = Effect(constant=True)
CHANGES_CONDITION = Effect(changes=Aspect.CONDITION)

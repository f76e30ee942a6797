"""The words of a search: a plan is a list of moves, and a run is a list of steps."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from ..gate.effects import Place
from ..gate.footprint import Footprint


class Move(NamedTuple):
    """Let the next thing that a host has sent through, or else inject something there."""

    host: str
    inject: str = ""
    silence: float = 0.0  # How long the host is known to take before it sends that.
    hold: float = 0.0  # It is held for at least so long.
    no_wait: bool = False  # The next move does not wait for what this host sends next.
    blocks: int = 0  # The rest of a stream ends after so many blocks. With 0 it is taken whole.

    def untimed(self) -> "Move":
        """Without what was owed to the clock in the run that had it."""
        return Move(self.host, self.inject, self.silence)


class Plan(NamedTuple):
    """How a run begins."""

    moves: Sequence[Move] = ()
    # The moves name only commands and resets. A login or a logout goes through as soon as it comes.
    commands_only: bool = False
    starts: Mapping[str, float] = {}  # The second at which a program starts, if not at its first turn.


class Sent(NamedTuple):
    """What a host has sent: a command, a reset, a login or a logout."""

    name: str
    target: str
    lun: int
    identity: Hashable  # It is equal for two that are the same, byte for byte.
    is_command: bool  # A reset counts as one. A command that was lost on its way does not.
    cdb: bytes = b""

    @property
    def kind(self) -> Hashable:
        """It is equal for two that differ at most in their data."""
        return self.name, self.target, self.lun, self.cdb


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What came of a move."""

    footprint: Footprint
    text: str
    answer: Hashable = None  # It is equal for two that tell the host the same.
    why: str = ""  # The reason for a refusal.
    refused: bool = False  # With a conflict, a miscompare or BUSY.
    routine: bool = False  # It asked for status, and all was well.
    position: Place | None = None  # Where a tape was before it.
    blocks: range | None = None  # Those that it was for.
    commands: int = 1  # More for the rest of a stream.
    variants: tuple[str, ...] = ()  # Of an injection: the other ways in which it could have gone here.

    def followed_by(self, block: "Outcome") -> "Outcome":
        """With the next block of its stream."""
        blocks = range(self.blocks.start, block.blocks.stop) if self.blocks and block.blocks else None
        footprint = self.footprint | block.footprint
        return replace(
            block, footprint=footprint, position=self.position, blocks=blocks, commands=self.commands + 1
        )


@dataclass(eq=False)
class Loop:
    """A host's stay in a loop of polls, from the step after the poll that made it a loop."""

    history: int  # A hash of all that the host had sent and been told by then.
    known_endless: set[int]  # The histories that lead to endless loops. All runs of a search share it.
    probes: int = 0  # So many of its steps served only to find out that it is endless.
    answered: bool = False  # It was left because an answer changed.

    @property
    def endless(self) -> bool:
        return self.history in self.known_endless


@dataclass(frozen=True, kw_only=True)
class Step:
    """A move that was made. Only execution.py makes one, once all about it is known."""

    move: Move
    sent: Sent
    outcome: Outcome
    time: float = 0.0  # When it began, from the start of the run.
    injections: Sequence[str] = ()  # Those that could be made here, in a run that has no other.
    loop: Loop | None = None
    repeats: int = 1  # How often its host has had this answer to this command since anything was new.
    overtook: bool = False  # Another host's login or logout was waiting.

    @property
    def is_poll(self) -> bool:
        return self.loop is not None or (self.repeats > 1 and not self.outcome.footprint.alters)

    @property
    def waits(self) -> bool:
        """Its host was in an endless loop of polls, where the search does not try other orders."""
        return self.loop is not None and self.loop.endless


def moves_of(steps: Iterable[Step]) -> list[Move]:
    return [step.move for step in steps]


def switches(moves: Iterable[Move]) -> int:
    return sum(one.host != other.host for one, other in pairwise(moves))

"""The one interface through which anything watches or disturbs what hosts send."""

from ..scsi.layout import Fields
from .action import Action, LoginAnswer
from .command import Request
from .effects import Comparable


class Instrument:
    """A gate calls only the methods that a subclass overrides, and only while it is attached."""

    nearest_to_device = False  # Its `before` comes last.
    holds_replies = False  # Its `after` comes last, and may keep a reply back.
    ignores_good = False  # Its `after` does nothing for a GOOD status, so a stream need not call it.
    delays_delivery = False  # What it keeps back has not reached the unit, so other hosts cannot abort it.

    def before(self, request: Request[Fields]) -> bool:
        """A command has arrived and is decoded, but has met no check yet.

        Raise CheckCondition or ForcedStatus to answer it. Return True to keep it back, and later hand
        it to the gate's `resume` or `conclude`.
        """
        return False

    def after(self, request: Request[Fields]) -> bool | None:
        """A command has its outcome, and the host is about to be told, unless this returns True."""

    def before_action(self, action: Action) -> bool:
        """For one of a target's `instruments`. Return True to keep it back, and later carry it out."""
        return False

    def before_login(self, initiator: str, port: int) -> LoginAnswer | None:
        """For one of a target's `instruments`. A host has given its name, and this may turn it away."""
        return None

    def comparable_aspects(self) -> Comparable:
        """What it remembers that decides more than its own unit's commands can tell."""
        return []


class ForcedStatus(Exception):
    def __init__(self, status: int) -> None:
        self.status = status

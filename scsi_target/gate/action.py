"""What a host asks of a target apart from commands: logins, logouts and resets."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from .effects import WHOLE_UNIT, Aspect, Effect
from .unit import LogicalUnit


class ActionKind(Enum):
    LOGIN = "a login"
    LOGOUT = "a logout"
    DISCONNECT = "a closed connection"
    LUN_RESET = "a LUN reset"
    TARGET_RESET = "a target reset"
    COLD_RESET = "a cold target reset"

    @property
    def resets(self) -> bool:
        return self in (ActionKind.LUN_RESET, ActionKind.TARGET_RESET, ActionKind.COLD_RESET)

    def effect(self, unit: LogicalUnit, initiator: str) -> Effect:
        """On one of the units that it reaches. What the end of a session frees is observed."""
        if self is ActionKind.COLD_RESET:
            return Effect(changes=WHOLE_UNIT | Aspect.SESSIONS)
        if self.resets:
            return Effect(changes=WHOLE_UNIT)
        # A login decides which attentions a host gets. Whatever takes a RESERVE or a lock away leaves one.
        if self is ActionKind.LOGIN or unit.may_have_held(initiator):
            return Effect(reads=Aspect.SESSIONS | Aspect.ATTENTIONS)
        return Effect(reads=Aspect.SESSIONS)


class LoginAnswer(NamedTuple):
    """What a login gets in place of a session."""

    status: int  # Its class and detail.
    port: int | None = None  # Where a redirect leads.


class Action(NamedTuple):
    kind: ActionKind
    initiator: str
    carry_out: Callable[[], None]  # It does nothing if the connection has gone meanwhile.
    lun: int | None = None  # None for all of the target's.

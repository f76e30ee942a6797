"""A fault, as a configuration, a scenario or a control request describes it."""

from typing import Annotated, Literal

from msgspec import Meta

from ..errors import suggest
from ..network.login_status import LoginStatus
from ..scsi.sense import Sense
from ..scsi.status import Status
from ..settings.lun import Lun
from ..settings.structs import Mistake, Settings, at
from ..text.spelling import code_or_name, constant_name, parse_number

_ON_LOGINS = ("refuse_login", "redirect")
_EFFECTS = ("sense", "status", "delay", "drop", "medium_error", "tape_alert", "jam", *_ON_LOGINS)
_REFUSALS = range(0x0200, 0x0400)  # The classes for the initiator's errors and the target's.

Phase = Literal["command", "reply"]
Port = Annotated[int, Meta(ge=1, description="Target ports count from 1.")]


def _login_status(given: int | str) -> int:
    names = [each.name for each in LoginStatus if each in _REFUSALS]
    if isinstance(given, str) and not given.strip()[:1].isdigit():
        if constant_name(given) not in names:
            raise Mistake(f"'{given}' refuses no login; {suggest(given, map(str.lower, names))}")
        return LoginStatus[constant_name(given)]
    status = parse_number(given) if isinstance(given, str) else given
    if status not in _REFUSALS:
        raise Mistake("a refusal is from 0200h to 03FFh; write it like 0301h or service_unavailable")
    return status


class Fault(Settings, kw_only=True, omit_defaults=True):
    # Where. What is left out matches everything.
    target: str | None = None
    lun: Lun | None = None
    initiator: str | None = None
    port: Port | None = None
    opcode: int | str | None = None
    # When: let `after` commands by, then strike `times` times, or until it is cleared.
    after: Annotated[int, Meta(ge=0)] = 0
    times: Annotated[int, Meta(ge=1)] | None = None
    phase: Phase = "command"
    # What.
    sense: str | None = None
    status: int | str | None = None
    delay: Annotated[float, Meta(gt=0, le=86400)] | None = None
    drop: bool = False
    medium_error: Annotated[int, Meta(ge=0)] | None = None
    tape_alert: Annotated[int, Meta(ge=1, le=64)] | None = None
    jam: bool = False
    refuse_login: int | str | None = None
    redirect: Port | None = None

    def __post_init__(self) -> None:
        if self.opcode is not None:
            self.opcode = code_or_name(self.opcode)
        if self.status is not None:
            self.status = code_or_name(self.status)
        effects = self._effects()
        if not effects:
            raise Mistake(f"a fault needs one of {', '.join(_EFFECTS)}")
        outcomes = effects.keys() - {"delay", "tape_alert"}
        if len(outcomes) > 1 or ((self.met_by_handler or self.on_logins) and len(effects) > 1):
            raise Mistake(f"one fault cannot have both {' and '.join(effects)}")
        if self.met_by_handler and self.phase == "reply":
            raise Mistake(f"{', '.join(effects)} strikes while a command runs, and not at its reply", "phase")
        if self.on_logins:
            self._check_for_logins()
        if self.sense is not None:
            with at("sense"):
                Sense.parse(self.sense)
        if isinstance(self.status, str) and constant_name(self.status) not in Status.__members__:
            hint = suggest(self.status, (name.lower() for name in Status.__members__))
            raise Mistake(f"'{self.status}' is not a status; {hint}", "status")
        for name in ("status", "opcode"):
            if isinstance(value := getattr(self, name), int) and not 0 <= value <= 0xFF:
                raise Mistake(f"{value} does not fit in a byte", name)

    def _check_for_logins(self) -> None:
        for name in ("lun", "opcode"):
            if getattr(self, name) is not None:
                raise Mistake(f"a login has no {name}", name)
        if self.phase == "reply":
            raise Mistake("only a command's reply can be struck", "phase")
        if self.redirect is not None and self.redirect == self.port:
            raise Mistake(f"port {self.port} cannot send logins to itself", "redirect")
        if self.refuse_login is not None:
            with at("refuse_login"):
                status = _login_status(self.refuse_login)
            known = status in set(LoginStatus)
            self.refuse_login = LoginStatus(status).name.lower() if known else f"{status:04X}h"

    @property
    def on_logins(self) -> bool:
        """It strikes logins, and no commands."""
        return self.refuse_login is not None or self.redirect is not None

    @property
    def login_status(self) -> int:
        if self.refuse_login is None:
            return LoginStatus.TARGET_MOVED_TEMPORARILY
        return _login_status(self.refuse_login)

    def _effects(self) -> dict[str, object]:
        return {
            name: value
            for name in _EFFECTS
            if (value := getattr(self, name)) is not None and value is not False
        }

    @property
    def effect(self) -> str:
        return ", ".join(
            name if value is True else f"{name} {value}" for name, value in self._effects().items()
        )

    @property
    def met_by_handler(self) -> dict[str, int]:
        """The effects that strike when a device reaches the block or moves the robot."""
        effects = {}
        if self.medium_error is not None:
            effects["medium_error"] = self.medium_error
        if self.jam:
            effects["jam"] = 1
        return effects

    @property
    def given_to_device(self) -> dict[str, int]:
        """The effects that a device is handed as a command arrives."""
        return {"tape_alert": self.tape_alert} if self.tape_alert else {}

    @property
    def status_code(self) -> int:
        return Status[constant_name(self.status)] if isinstance(self.status, str) else self.status or 0

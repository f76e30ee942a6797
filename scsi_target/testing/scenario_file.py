"""The shape of a scenario file."""

from typing import Annotated

from msgspec import Meta, field

from ..configuration.fault import Fault, Phase
from ..configuration.lab import LabConfig
from ..settings.structs import FilePath, Settings

AnyLun = Annotated[int, Meta(ge=0, le=0x3FFF)]


class HostSpec(Settings, kw_only=True):
    initiator: str | None = None
    isid: (
        Annotated[str, Meta(pattern="^[0-9a-fA-F]{12}$", description="An ISID is 12 hex digits.")] | None
    ) = None
    scsi_id: Annotated[int, Meta(ge=0)] | None = None
    port: Annotated[int, Meta(ge=1)] = 1


class Action(Settings, kw_only=True):
    host: str | None = None
    do: str | None = None
    arguments: object = field(default=None, name="with")
    lun: AnyLun | None = None
    expect: list[str] | str | None = None
    rule: str | None = None
    value: object = None
    note: str = ""


class Step(Action, kw_only=True):
    race: list[Action] | None = None
    winners: Annotated[int, Meta(ge=0)] | None = None
    fault: Fault | None = None
    control: str | None = None
    pause: bool | None = None
    phase: Phase | None = None
    resume: str | None = None
    hazard: str | None = None
    wait: Annotated[float, Meta(ge=0, le=86400)] | None = None


class ScenarioFile(Settings, kw_only=True):
    name: str | None = None
    lab: LabConfig | FilePath | None = None
    target: str | None = None
    lun: AnyLun | None = None
    fail_on_hazard: bool = False
    hosts: list[str] | dict[str, HostSpec]
    steps: list[Step]

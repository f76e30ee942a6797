"""A hazard is harm that reservations should have prevented. This is how a watcher reports one."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

from ..reporting.events import LossRecord, timestamp
from ..reservations.terms import Initiator
from .nexus import host_record
from .unit import LogicalUnit


class Hazard(Enum):
    OVERWRITE = "a host destroyed data because the tape was no longer as it had left it"
    SPLIT_FILE = "a host went on with an unfinished file after someone else had moved or written the tape"
    WRONG_CARTRIDGE = "a host went on with an unfinished file after someone else had changed the cartridge"
    RESERVATION_LOST = "a host wrote after its reservation had ended without its release"
    SPLIT_BRAIN = "two hosts have fenced each other off different LUNs"

    @property
    def slug(self) -> str:
        return self.name.lower().replace("_", "-")


@dataclass
class Precursor:
    """Something that led up to a hazard. With no host, it was a reset or an operator."""

    who: Initiator | None
    what: str
    lun: int
    time: float = field(default_factory=time.time)

    def __str__(self) -> str:
        return f"{self.who.name}: {self.what}" if self.who else self.what


def report_hazard(
    unit: LogicalUnit,
    rule: Hazard,
    who: Initiator,
    command: str,
    harm: str,
    earlier: Sequence[Precursor],
    lost: LossRecord | None = None,
) -> None:
    story = "; ".join(f"({number}) {each}" for number, each in enumerate(earlier, 1))
    unit.report(
        "hazard",
        f"HAZARD {rule.slug}: {harm}. Before that: {story}",
        **host_record(who),
        command=command,
        rule=rule.slug,
        reason=rule.value,
        harm=harm,
        hosts=list(dict.fromkeys([who.name, *(each.who.name for each in earlier if each.who)])),
        earlier=[
            {
                "time": timestamp(d.time),
                "initiator": d.who.name if d.who else None,
                "lun": d.lun,
                "what": d.what,
            }
            for d in earlier
        ],
        lost=lost,
    )

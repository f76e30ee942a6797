"""A logical unit's state. It is all that a device and its commands are given of the lab."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, Unpack

import msgspec

from ..errors import MediaError
from ..reporting.events import Details, EventLog
from ..reservations.engine import ReservationEngine
from ..reservations.terms import Initiator, Policy
from ..scsi.port_state import PortGroup, PortState
from ..scsi.sense import Sense
from ..settings.lun import LunConfig
from ..storage.data_folder import DataFolder
from ..storage.state_file import StateFile
from .aptpl import PersistentStore
from .command import CommandTable
from .lock import UnitLock
from .mode_parameters import ModeParameters
from .nexus import ItlNexus, ItNexus, host_record
from .personality import Personality, resolve_identity, resolve_rules

T = TypeVar("T", bound=msgspec.Struct)


@dataclass(frozen=True, kw_only=True)
class UnitPlace:
    """Where a logical unit stands, and what it is lent there."""

    target: str
    lun: int
    luns: Sequence[int]  # All of its target's.
    ports: Sequence[int]  # The relative identifiers of its target's ports.
    alua: bool = False
    label: str  # What messages call it.
    data_folder: DataFolder
    events: EventLog
    clock: Callable[[], float] = time.monotonic


class ReservationChange(NamedTuple):
    cause: str
    # Where a reservation command made it: its sender, its name, and whose keys it preempted.
    by: Initiator | None = None
    command: str = ""
    preempted: Sequence[Initiator] = ()
    reserved: bool = False  # Its sender asked for the persistent reservation, and has it.
    logout: bool = False  # `by` has logged out in good order, whether it held anything or not.


class LogicalUnit:
    def __init__(
        self, place: UnitPlace, model: Personality, config: LunConfig, commands: CommandTable
    ) -> None:
        self.lun, self.luns = place.lun, place.luns
        self.target_name, self.ports = place.target, place.ports
        self.data_folder, self.clock = place.data_folder, place.clock
        self.folder = place.data_folder.unit_folder(place.target, place.lun)
        self.model = model
        self.config = config
        self.commands = commands
        self.identity = resolve_identity(model.identity, config, place.target, place.lun)
        self.rules = resolve_rules(model.reservations, config)
        policy = Policy(
            match_by_name=config.match_by == "name",
            keep_on_disconnect=config.keep_on_disconnect,
            compatible_reserve=self.rules.mixes_kinds,
        )
        self.engine = ReservationEngine(policy, time.time)
        self.persistent_store = PersistentStore(
            self.engine.persistent, self.folder, supported=self.rules.can_persist
        )
        self.mode = ModeParameters(model.mode_pages, config.model, self.folder)
        self.nexuses: dict[ItNexus, ItlNexus] = {}
        # By port, each of which is a group. It is empty unless access is asymmetric.
        self.port_groups = dict.fromkeys(place.ports if place.alua else (), PortGroup())
        self.lock = UnitLock()
        self.stopping = False
        self.attentions_raised = 0  # Also while no host is there to be told.
        self.last_reset = ""  # Its cause.
        self.reservation_watchers: list[Callable[[ReservationChange], None]] = []
        self._place = place
        self._told_of_power_on: set[str] | None = None

    def attach(self, it: ItNexus) -> ItlNexus:
        nexus = self.nexuses[it] = ItlNexus(it, self.lun)
        told = self._told_of_power_on
        if self.config.power_on_attention or (told is not None and it.initiator.name not in told):
            nexus.attend(Sense.POWER_ON_OR_RESET_OCCURRED)
        return nexus

    def detach(self, it: ItNexus, *, logout: bool = False) -> None:
        nexus, engine, who = self.nexuses.pop(it), self.engine, it.initiator
        if self._told_of_power_on is not None and not any(each.tells_of_reset for each in nexus.attentions):
            self._told_of_power_on.add(who.name)
        if engine.policy.match_by_name and any(engine.same(who, other.initiator) for other in self.nexuses):
            return
        cause = f"the session of {who} ended"
        with self.reporting_reservations(cause):
            engine.nexus_lost(who)
        if logout:
            self.note_change(ReservationChange(cause, who, logout=True))

    def announce_power_on(self) -> None:
        """Give each host the power-on attention once, even where the configuration leaves it out."""
        if not self.config.power_on_attention:
            self._told_of_power_on = set()
            self.attend(Sense.POWER_ON_OR_RESET_OCCURRED)

    def attend(self, sense: Sense, but: ItlNexus | None = None) -> None:
        """Queue a unit attention for every host."""
        self.attentions_raised += 1
        for nexus in self.nexuses.values():
            if nexus is not but:
                nexus.attend(sense)

    def port_state(self, nexus: ItlNexus) -> PortState:
        return self.port_groups[nexus.initiator.port].state if self.port_groups else PortState.OPTIMIZED

    def abort_tasks(self, sender: ItNexus | None) -> None:
        """End every host's unfinished commands. All but `sender` are told."""
        for nexus in list(self.nexuses.values()):
            nexus.abort_tasks(notify=nexus.it is not sender)

    @property
    def removal_prevented_by(self) -> list[str]:
        return [nexus.initiator.name for nexus in self.nexuses.values() if nexus.prevents_removal]

    def may_have_held(self, initiator: str) -> bool:
        """Whether a host may have had a RESERVE or a lock on the medium, which end with its session."""
        own = (nexus for nexus in self.nexuses.values() if nexus.initiator.name == initiator)
        return self.engine.policy.match_by_name or any(nexus.has_held for nexus in own)

    def give_up_if_stopping(self, done: int) -> None:
        """For long work on a medium to call as it goes."""
        if done and self.stopping:
            raise MediaError("the target is shutting down")

    def state_file(self, kind: str, shape: type[T]) -> StateFile[T]:
        return StateFile.named(self.folder, kind, shape)

    def report(self, kind: str, message: str, **details: Unpack[Details]) -> None:
        self._place.events.emit(
            kind, f"{self}: {message}", target=self._place.target, lun=self.lun, **details
        )

    def warn(self, message: str) -> None:
        self.report("warning", message)

    @contextmanager
    def reporting_reservations(self, cause: str, by: Initiator | None = None) -> Iterator[None]:
        """Report each RESERVE that begins or ends inside the block."""
        before = self.engine.reservations
        yield
        after = self.engine.reservations
        for held in before:
            if held not in after:
                self.report(
                    "reservation", f"{held.maker} no longer holds {held}: {cause}", **host_record(held.maker)
                )
        for held in after:
            if held not in before:
                self.report("reservation", f"{held.maker} holds {held}", **host_record(held.maker))
        if before != after:
            self.note_change(ReservationChange(cause, by))

    def note_change(self, change: ReservationChange) -> None:
        for watcher in self.reservation_watchers:
            watcher(change)

    def __str__(self) -> str:
        return self._place.label

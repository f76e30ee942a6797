"""Persistent reservations: one method for each service action.

Clause and table numbers are those of SPC-4, revision 36f. Each action takes it that its sender has
passed `authenticate`, or for the two that register, `check_register`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from .terms import (
    HELD_BY_ALL,
    OPEN_TO_REGISTRANTS,
    SHARED_READS,
    Access,
    Conflict,
    HolderId,
    Initiator,
    Policy,
    ReservationConflict,
    ReservationType,
    Rule,
)


class Notice(Enum):
    """What an initiator must be told."""

    RESERVATIONS_PREEMPTED = auto()
    RESERVATIONS_RELEASED = auto()
    REGISTRATIONS_PREEMPTED = auto()


class Flaw(Enum):
    """Why a request is wrong in itself, whoever holds what."""

    ZERO_KEY = "the service action key must not be 0 here"
    WRONG_TYPE = "the type must be the one that was reserved"
    NO_ROOM = "the unit has no room for more registrations"
    BAD_INITIATOR = "a host that it names is registered already, or is the holder"
    NOTHING_TO_MOVE = "there is no persistent reservation to move"


class BadRequest(Exception):
    def __init__(self, flaw: Flaw) -> None:
        super().__init__(flaw.name)
        self.flaw = flaw


class Registration(NamedTuple):
    initiator: Initiator
    key: int
    since: float
    all_target_ports: bool = False


@dataclass
class Effects:
    """Whom a service action must tell, and whose key it has preempted. That can be its own sender's."""

    notices: list[tuple[Initiator, Notice]] = field(default_factory=list)
    preempted: list[Initiator] = field(default_factory=list)
    reserved: bool = False  # The sender asked for the reservation, and has it.


class Snapshot(NamedTuple):
    registrations: tuple[Registration, ...] = ()
    type: ReservationType | None = None
    holder: Initiator | None = None
    since: float | None = None
    generation: int = 0


class PersistentReservations:
    def __init__(self, policy: Policy, clock: Callable[[], float]) -> None:
        self._policy = policy
        self._clock = clock
        self._width = policy.identity_width
        self.restore(Snapshot())

    def snapshot(self) -> Snapshot:
        holder = self.registrations[self._holder].initiator if self._holder else None
        return Snapshot(tuple(self.registrations.values()), self.type, holder, self.since, self.generation)

    def restore(self, state: Snapshot) -> None:
        self.registrations: dict[HolderId, Registration] = {
            self._identity(registration.initiator): registration for registration in state.registrations
        }
        self.type = state.type
        self.since = state.since
        self.generation = state.generation
        # None also while all registrants hold the reservation together.
        self._holder = self._identity(state.holder) if state.holder else None

    @property
    def holders(self) -> list[Registration]:
        if self._holder:
            return [self.registrations[self._holder]]
        return list(self.registrations.values()) if self.type else []

    @property
    def key(self) -> int:
        """The reservation's key, which is 0 when all registrants hold it (5.13.10)."""
        return self.registrations[self._holder].key if self._holder else 0

    def check(self, who: Initiator, access: Access) -> Conflict | None:
        """Judge an ordinary command while there is a reservation (5.13.1, table 65)."""
        if self._admits(who) or access is Access.STATUS:
            return None
        if access is Access.READ and self.type in SHARED_READS:
            return None
        return self._conflict(
            Rule.REGISTRANTS_ONLY if self.type in OPEN_TO_REGISTRANTS else Rule.HOLDER_ONLY, who
        )

    def check_reserve(self, who: Initiator) -> Conflict | None:
        """Judge a RESERVE or a RELEASE (5.13.3)."""
        if not self.registrations or (self._policy.compatible_reserve and self._admits(who)):
            return None
        return self._conflict(Rule.RESERVE_DURING_REGISTRATION, who)

    def authenticate(self, who: Initiator, key: int) -> None:
        """The sender must be registered, and with this key (5.13.7 and 6.16.3)."""
        registration = self.registrations.get(self._identity(who))
        if registration is None:
            raise ReservationConflict(self._conflict(Rule.NOT_REGISTERED, who))
        if registration.key != key:
            held = f"key {registration.key:#x}, not {key:#x}"
            raise ReservationConflict(Conflict(Rule.WRONG_KEY, who, (who,), held, registration.since))

    def check_register(self, senders: Sequence[Initiator], key: int | None, new_key: int) -> bool:
        """Whether there is anything to do (tables 67 and 68). A `key` of None ignores the existing one.

        With ALL_TG_PT the command counts as sent through every target port, so it has several `senders`.
        """
        registered = [self._identity(who) in self.registrations for who in senders]
        for who, has_key in zip(senders, registered, strict=True):
            if key is not None and (has_key or key):
                self.authenticate(who, key)
        return any(registered) or bool(new_key)

    def register(
        self,
        senders: Sequence[Initiator],
        new_key: int,
        *,
        also: Sequence[Initiator] | None = None,
        all_target_ports: bool = False,
    ) -> Effects:
        """Set or change a key (5.13.7), or remove it with 0 (5.13.11.2.3).

        With `also`, even if it is empty, neither a sender nor anyone in it may be registered yet.
        """
        if also is not None and any(self._identity(each) in self.registrations for each in (*senders, *also)):
            raise BadRequest(Flaw.BAD_INITIATOR)
        effects = Effects()
        if new_key:
            self._add((*senders, *(also or ())), new_key, all_target_ports)
        else:
            for who in senders:
                self.registrations.pop(self._identity(who), None)
            if not self.registrations or (self._holder and self._holder not in self.registrations):
                effects = self._end(senders[0])
        return self._count(effects)

    def reserve(self, who: Initiator, kind: ReservationType) -> Effects:
        """Begin a reservation, or repeat the one that the sender holds (5.13.9)."""
        if self.type is None:
            self._begin(who, kind)
        elif self.type != kind or not self._holds(who):
            raise ReservationConflict(self._conflict(Rule.ALREADY_RESERVED, who))
        return Effects(reserved=True)

    def release(self, who: Initiator, type_code: int) -> Effects:
        """The type matters only if the sender holds the reservation (5.13.11.2.2)."""
        if not self._holds(who):
            return Effects()
        if self.type != type_code:
            raise BadRequest(Flaw.WRONG_TYPE)
        return self._end(who)

    def clear(self, who: Initiator) -> Effects:
        """Remove the reservation and every registration (5.13.11.2.7)."""
        effects = Effects(self._tell_others(who, Notice.RESERVATIONS_PREEMPTED))
        self.restore(Snapshot(generation=self.generation))
        return self._count(effects)

    def takes_reservation(self, victim_key: int) -> bool:
        """Whether preempting this key takes the reservation, or only removes registrations."""
        return self.type is not None and victim_key == self.key

    def preempt(self, who: Initiator, victim_key: int, kind: ReservationType | None) -> Effects:
        """Take the reservation as a `kind` (5.13.11.2.4.3), or with None only remove keys (5.13.11.2.5)."""
        if not victim_key and kind is None and self.type is not None:  # Table 72.
            raise BadRequest(Flaw.ZERO_KEY)
        sender, everyone = self._identity(who), not victim_key and kind is not None
        victims = {i: r.initiator for i, r in self.registrations.items() if everyone or r.key == victim_key}
        if not victims:
            raise ReservationConflict(self._conflict(Rule.NO_SUCH_KEY, who))
        effects = Effects(preempted=list(victims.values()), reserved=kind is not None)
        for identity, victim in victims.items():
            if identity != sender:
                effects.notices.append((victim, Notice.REGISTRATIONS_PREEMPTED))
            if identity != sender or kind is None:
                del self.registrations[identity]
        if kind is not None:
            if kind != self.type:
                effects.notices += self._tell_others(who, Notice.RESERVATIONS_RELEASED)
            self._begin(who, kind)
        elif not self.registrations:
            self._end(who)
        return self._count(effects)

    def check_move(self, who: Initiator) -> ReservationType:
        """Only the sole holder can move a reservation (5.13.8). Gives its type."""
        if self.type is None:
            raise BadRequest(Flaw.NOTHING_TO_MOVE)
        if self._holder != self._identity(who):
            raise ReservationConflict(self._conflict(Rule.NOT_MOVABLE, who))
        return self.type

    def register_and_move(
        self, who: Initiator, heir: Initiator, heir_key: int, *, unregister: bool
    ) -> Effects:
        """Register `heir` and make it the holder (5.13.8, table 70)."""
        kind = self.check_move(who)
        if not heir_key:
            raise BadRequest(Flaw.ZERO_KEY)
        if self._identity(heir) == self._holder:
            raise BadRequest(Flaw.BAD_INITIATOR)
        self._add((heir,), heir_key, all_target_ports=False)
        self._begin(heir, kind)
        if unregister:
            del self.registrations[self._identity(who)]
        return self._count(Effects())

    def _identity(self, who: Initiator) -> HolderId:
        return who[: self._width]

    def _admits(self, who: Initiator) -> bool:
        identity = who[: self._width]
        return identity == self._holder or (
            self.type in OPEN_TO_REGISTRANTS and identity in self.registrations
        )

    def _holds(self, who: Initiator) -> bool:
        return self.type in HELD_BY_ALL or self._identity(who) == self._holder

    def _add(self, initiators: Iterable[Initiator], key: int, all_target_ports: bool) -> None:
        now = self._clock()
        added = {self._identity(who): Registration(who, key, now, all_target_ports) for who in initiators}
        if len(self.registrations.keys() | added) > self._policy.max_registrations:
            raise BadRequest(Flaw.NO_ROOM)
        self.registrations.update(added)

    def _begin(self, who: Initiator, kind: ReservationType) -> None:
        self.type, self.since = kind, self._clock()
        self._holder = None if kind in HELD_BY_ALL else self._identity(who)

    def _end(self, who: Initiator) -> Effects:
        shared = self.type in OPEN_TO_REGISTRANTS
        self.type = self._holder = self.since = None
        return Effects(self._tell_others(who, Notice.RESERVATIONS_RELEASED) if shared else [])

    def _tell_others(self, who: Initiator, notice: Notice) -> list[tuple[Initiator, Notice]]:
        sender = self._identity(who)
        return [(r.initiator, notice) for identity, r in self.registrations.items() if identity != sender]

    def _count(self, effects: Effects) -> Effects:
        """Advance the generation (6.15.2)."""
        self.generation = (self.generation + 1) & 0xFFFF_FFFF
        return effects

    def _conflict(self, rule: Rule, who: Initiator) -> Conflict:
        """Name the reservation that stands in the way, or else the registrations."""
        registrants = list(self.registrations.values())
        conflict = Conflict(rule, who, tuple(r.initiator for r in registrants), "a registration")
        # The key of an earlier login, or of another path, explains the refusal better than the holder does.
        stale_key = rule in (Rule.NOT_REGISTERED, Rule.REGISTRANTS_ONLY) and (
            conflict.only_isid_differs or conflict.holder_on_another_path
        )
        if self.type is None:
            return replace(conflict, since=min((r.since for r in registrants), default=None))
        holders = conflict.holders if stale_key else tuple(r.initiator for r in self.holders)
        held = f"a persistent reservation, {self.type.title}, key {self.key:#x}"
        return Conflict(
            rule, who, holders, f"a registration under {held}" if stale_key else held, self.since, self.type
        )

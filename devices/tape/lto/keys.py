"""Which encryption settings each host has, after SSC-3. Of a key, only its label is ever kept."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from weakref import WeakKeyDictionary

from scsi_target.gate.nexus import ItlNexus, ItNexus
from scsi_target.gate.unit import LogicalUnit, ReservationChange
from scsi_target.media.tape.key_runs import KeyLabel
from scsi_target.reservations.terms import Access, Initiator
from scsi_target.scsi.sense import CheckCondition, Sense


class Scope(IntEnum):
    PUBLIC = 0  # The host uses whatever is set for all.
    LOCAL = 1
    ALL_HOSTS = 2


class Decryption(IntEnum):
    OFF = 0
    ON = 2
    MIXED = 3  # Blocks that are not encrypted can be read too.


@dataclass(frozen=True, kw_only=True)
class Parameters:
    scope: Scope = Scope.PUBLIC
    owner: Initiator | None = None
    encrypts: bool = False
    decryption: Decryption = Decryption.OFF
    label: KeyLabel | None = None
    ends_with_mount: bool = False
    ends_with_preemption: bool = False
    ends_with_reservation: bool = False

    def check_reading(self, label: KeyLabel | None) -> None:
        if label is None:
            if self.decryption is Decryption.ON:
                why = "the block is not encrypted, and the decryption mode is not mixed"
                raise CheckCondition(Sense.UNENCRYPTED_DATA_ENCOUNTERED_WHILE_DECRYPTING, why=why)
        elif self.decryption is Decryption.OFF:
            raise CheckCondition(
                Sense.UNABLE_TO_DECRYPT_DATA, why="the block is encrypted, and decryption is off"
            )
        elif not self.opens(label):
            raise CheckCondition(
                Sense.INCORRECT_DATA_ENCRYPTION_KEY, why="the block was written with another key"
            )

    def opens(self, label: KeyLabel) -> bool:
        return (
            self.decryption is not Decryption.OFF
            and self.label is not None
            and self.label.check == label.check
        )


_NONE = Parameters()


@dataclass
class _Slot:
    """Where one set of parameters is kept. Its key instance counter rises at each change."""

    parameters: Parameters = _NONE
    counter: int = 0

    def put(self, parameters: Parameters) -> None:
        self.parameters, self.counter = parameters, self.counter + 1


@dataclass
class _Host:
    own: _Slot
    scope: Scope = Scope.PUBLIC  # The last that it set.
    locked_to: tuple[_Slot, int] | None = None  # It may write only while that is in use, with that counter.


class Keys:
    def __init__(self, unit: LogicalUnit) -> None:
        self._unit = unit
        self._shared = _Slot()
        # Those that have used the protocol. Only they are told when their parameters change.
        self._hosts: WeakKeyDictionary[ItNexus, _Host] = WeakKeyDictionary()
        self.ever_set = False  # Until then, reads and writes need not ask.
        unit.reservation_watchers.append(self._follow_reservations)

    def register(self, nexus: ItlNexus) -> None:
        self._hosts.setdefault(nexus.it, _Host(_Slot()))

    def _slot(self, nexus: ItlNexus) -> _Slot:
        host = self._hosts.get(nexus.it)
        return host.own if host and host.own.parameters is not _NONE else self._shared

    def of(self, nexus: ItlNexus) -> Parameters:
        return self._slot(nexus).parameters

    def scope_of(self, nexus: ItlNexus) -> Scope:
        """That of the parameters which this host has set, while it uses them."""
        return self._hosts[nexus.it].scope if self.of(nexus).owner == nexus.initiator else Scope.PUBLIC

    def counter(self, nexus: ItlNexus) -> int:
        return self._slot(nexus).counter

    def label_for_writing(self, nexus: ItlNexus) -> KeyLabel | None:
        host, slot = self._hosts.get(nexus.it), self._slot(nexus)
        if host and host.locked_to and (host.locked_to[0] is not slot or host.locked_to[1] != slot.counter):
            why = "this host locked itself to a key, which has since been changed or cleared"
            raise CheckCondition(Sense.DATA_ENCRYPTION_KEY_INSTANCE_COUNTER_HAS_CHANGED, why=why)
        return slot.parameters.label if slot.parameters.encrypts else None

    def set(self, nexus: ItlNexus, parameters: Parameters, *, lock: bool) -> None:
        self.register(nexus)
        host, self.ever_set = self._hosts[nexus.it], True
        host.scope = parameters.scope
        if parameters.scope is Scope.LOCAL:
            host.own.put(parameters)
        elif host.own.parameters is not _NONE:
            host.own.put(_NONE)
        if parameters.scope is Scope.ALL_HOSTS:
            self._replace(self._shared, parameters if parameters.label else _NONE, by=nexus)
        slot = self._slot(nexus)
        host.locked_to = (slot, slot.counter) if lock else None

    def holds_reservation(self, who: Initiator) -> bool:
        engine = self._unit.engine
        return bool(engine.unit or engine.persistent.type) and not engine.check(who, Access.WRITE)

    def note_unload(self) -> None:
        self._clear_where(lambda each: each.ends_with_mount)

    def lose_power(self) -> None:
        self._shared, self.ever_set = _Slot(), False
        self._hosts.clear()

    def _follow_reservations(self, change: ReservationChange) -> None:
        def has_ended(parameters: Parameters) -> bool:
            if (owner := parameters.owner) is None or self.holds_reservation(owner):
                return False
            preempted = any(self._unit.engine.same(owner, each) for each in change.preempted)
            return parameters.ends_with_reservation or (parameters.ends_with_preemption and preempted)

        if self.ever_set:
            self._clear_where(has_ended)

    def _clear_where(self, has_ended: Callable[[Parameters], bool]) -> None:
        own = [self._hosts[it].own for it in self._unit.nexuses if it in self._hosts]
        for slot in (self._shared, *own):
            if has_ended(slot.parameters):
                self._replace(slot, _NONE)

    def _replace(self, slot: _Slot, parameters: Parameters, by: ItlNexus | None = None) -> None:
        self._unit.attentions_raised += 1
        for it, nexus in self._unit.nexuses.items():
            if nexus is not by and it in self._hosts and self._slot(nexus) is slot:
                nexus.attend(Sense.DATA_ENCRYPTION_PARAMETERS_CHANGED_BY_ANOTHER_I_T_NEXUS)
        slot.put(parameters)

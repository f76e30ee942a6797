"""The one gate that every command of every model passes."""

import asyncio
from collections.abc import Sequence
from functools import partial
from types import CoroutineType

from ..reporting.events import log
from ..reservations.terms import Access, ReservationConflict
from ..scsi.layout import Fields
from ..scsi.sense import CheckCondition, Sense
from ..scsi.status import Status
from .command import AnyCommand, Request, Waiting
from .decoder import CdbDecoder, CdbRefusal
from .device import Device
from .effects import Aspect, Comparable
from .instrument import ForcedStatus, Instrument
from .nexus import ItlNexus, ItNexus
from .unit import LogicalUnit, ReservationChange


class Gate:
    """It stands before one logical unit and its device."""

    def __init__(self, unit: LogicalUnit, device: Device) -> None:
        self.unit = unit
        self.device = device
        self._decoder = CdbDecoder(unit.commands, unit.rules)
        self._engine, self._lock = unit.engine, unit.lock
        self._before: tuple[Instrument, ...] = ()
        self._after: tuple[Instrument, ...] = ()
        self._after_good: tuple[Instrument, ...] = ()
        self._with_state: tuple[Instrument, ...] = ()

    def attach(self, instrument: Instrument, *, first: bool = False) -> None:
        """Instruments see a command in the order in which they were attached, unless one is to be `first`."""
        self.detach(instrument)
        if type(instrument).before is not Instrument.before:
            self._before = (instrument, *self._before) if first else (*self._before, instrument)
            self._before = tuple(sorted(self._before, key=lambda each: each.nearest_to_device))
        if type(instrument).after is not Instrument.after:
            self._after = tuple(sorted((*self._after, instrument), key=lambda each: each.holds_replies))
            self._after_good = tuple(each for each in self._after if not each.ignores_good)
        if type(instrument).comparable_aspects is not Instrument.comparable_aspects:
            self._with_state += (instrument,)

    def detach(self, instrument: Instrument) -> None:
        self._before = tuple(each for each in self._before if each is not instrument)
        self._after = tuple(each for each in self._after if each is not instrument)
        self._after_good = tuple(each for each in self._after_good if each is not instrument)
        self._with_state = tuple(each for each in self._with_state if each is not instrument)

    def comparable_aspects(self) -> Comparable:
        unit, engine, buffer = self.unit, self.unit.engine, self.device.volatile_buffer
        reservations = engine.reservations, engine.persistent.snapshot(), unit.persistent_store.active
        return [
            (Aspect.RESERVATIONS, reservations),
            (Aspect.BUFFER, buffer and (buffer.writes, buffer.size)),
            (Aspect.ATTENTIONS, unit.attentions_raised),
            (Aspect.CONDITION, (self.device.not_ready, unit.removal_prevented_by)),
            *self.device.comparable_aspects(),
            *(pair for instrument in self._with_state for pair in instrument.comparable_aspects()),
        ]

    def execute(self, request: Request[Fields]) -> bool:
        """Run a command, and return True if it is done. Otherwise `request.on_done` follows."""
        try:
            decoded = self._decoder.cache.get(request.raw) or self._decoder.decode(request.raw)
            command, request.cdb, access, refusal, allocation_length = decoded
            request.command = command
            if self._before and self._kept_back(request):
                request.data = bytes(request.data)
                return False
            if self._lock.busy and not command.identifies:
                request.data = bytes(request.data)
                self._lock.when_free(partial(self.resume, request))
                return False
            try:
                self._admit(request, command, access, refusal)
            except Exception:
                request.stopped_at_gate = True
                raise
            reply = command.handler(self.device, request)
            if type(reply) is CoroutineType:
                request.data = bytes(request.data)
                self._lock.occupy(self._finish(request, reply, allocation_length))
                return False
            if reply is not None:
                request.reply = reply if allocation_length is None else reply[:allocation_length]  # type: ignore[assignment,index]
        except Exception as error:
            self.refuse(request, error)
        instruments = self._after if request.status else self._after_good
        for instrument in instruments:  # noqa: SIM110 (a generator would slow every command)
            if instrument.after(request):
                return False
        return True

    def _kept_back(self, request: Request[Fields]) -> bool:
        for instrument in self._before:
            if instrument not in request.seen_by:
                request.seen_by += (instrument,)
                if instrument.before(request):
                    request.delivered = not instrument.delays_delivery
                    return True
        return False

    def _admit(
        self, request: Request[Fields], command: AnyCommand, access: Access, refusal: CdbRefusal | None
    ) -> None:
        """The order of checks. An unknown LUN never gets this far: it has a gate of its own."""
        nexus = request.nexus
        attentions = None if command.identifies else nexus.attentions
        if attentions and (attentions[0].tells_of_reset or self.unit.rules.attentions_first):
            raise CheckCondition(nexus.take_attention())
        conflict = self._engine.check(nexus.initiator, access)
        if command.elements and not conflict:
            conflict = self._engine.check_elements(
                nexus.initiator, command.elements(self.device, request.cdb)
            )
        if conflict:
            raise ReservationConflict(conflict)
        if attentions:
            raise CheckCondition(nexus.take_attention())
        if refusal:
            raise refusal()
        if command.validate:
            command.validate(self.device, request)
        device = self.device
        if command.needs_medium and device.not_ready:
            raise CheckCondition(device.not_ready)
        if device.admit:
            device.admit(request, access)

    def resume(self, request: Request[Fields]) -> None:
        """Go on with a command that had to wait."""
        request.delivered = True
        if not request.aborted and self.execute(request):
            request.on_done(request)

    async def run(self, nexus: ItlNexus, cdb: bytes, data: bytes = b"") -> Request[Fields]:
        """Execute a command for a host that has no transport."""
        request, done = Request[Fields](nexus, cdb.ljust(16, b"\0"), data), asyncio.Event()
        request.on_done = lambda _: done.set()
        if not self.execute(request):
            await done.wait()
        return request

    async def _finish(self, request: Request[Fields], work: Waiting, allocation_length: int | None) -> None:
        try:
            request.reply = (await work or b"")[:allocation_length]
        except Exception as error:
            self.conclude(request, error)
        else:
            self.conclude(request)

    def conclude(self, request: Request[Fields], error: Exception | None = None) -> None:
        """End a command that had to wait."""
        if error:
            self.refuse(request, error)
        for instrument in self._after:
            if not instrument.holds_replies:
                instrument.after(request)
        self.answer(request)

    def answer(self, request: Request[Fields]) -> None:
        """Send a reply that had to wait, unless another instrument now keeps it back."""
        held = any(each.after(request) for each in self._after if each.holds_replies)
        if not held and not request.aborted:
            request.on_done(request)

    def refuse(self, request: Request[Fields], error: Exception) -> None:
        """Give a command the status and the sense that an exception stands for."""
        if isinstance(error, ReservationConflict):
            request.status, request.conflict = Status.RESERVATION_CONFLICT, error.conflict
        elif isinstance(error, ForcedStatus):
            request.status = error.status
        elif isinstance(error, CheckCondition):
            request.status = Status.CHECK_CONDITION
            request.sense, request.reply = self.device.encode_sense(error), error.data
            request.why = error.why
        else:
            if isinstance(error, OSError):
                self.unit.warn(f"{request.command.name} failed: {error}")
            else:
                log.error("LUN %d: CDB %s met a bug", self.unit.lun, request.raw.hex(), exc_info=error)
            self.refuse(request, CheckCondition(Sense.INTERNAL_TARGET_FAILURE))

    def reset(self, cause: str, *, sender: ItNexus | None = None, power: bool = False) -> None:
        """A logical unit reset, or with `power` a power cycle."""
        unit = self.unit
        unit.report("reset", cause)
        unit.last_reset = cause
        sense = Sense.POWER_ON_OCCURRED if power else Sense.BUS_DEVICE_RESET_FUNCTION_OCCURRED
        with unit.reporting_reservations(cause):
            unit.engine.reset()
        # Everything is in place before any task ends, since ending one lets the next through.
        unit.attend(sense if unit.model.tells_resets_apart else Sense.POWER_ON_OR_RESET_OCCURRED)
        unit.lock.when_free(partial(self._reset_device, power))
        for nexus in unit.nexuses.values():
            nexus.prevents_removal = False
        unit.abort_tasks(sender)

    def _reset_device(self, power: bool) -> None:
        if power:
            self.unit.persistent_store.power_cycle()
            self.unit.note_change(ReservationChange(self.unit.last_reset))
        self.unit.mode.reset()
        for nexus in self.unit.nexuses.values():
            nexus.mode_pages.clear()
        self.device.reset(power=power)


class AbsentGate(Gate):
    """It answers for every LUN that a target lacks."""

    def _admit(
        self, request: Request[Fields], command: AnyCommand, access: Access, refusal: CdbRefusal | None
    ) -> None:
        if not command.identifies:
            raise CheckCondition(Sense.LOGICAL_UNIT_NOT_SUPPORTED)


async def until_idle(gates: Sequence[Gate]) -> None:
    """A unit may go on working after it has answered, as a drive threads the tape that it was given."""
    for lock in (gate.unit.lock for gate in gates):
        if lock.busy:
            async with lock.held():
                pass

"""A running lab as the records of `status`."""

from collections.abc import Iterator
from math import ceil
from typing import cast

import msgspec

from ..gate.gate import Gate
from ..gate.mechanism import Mechanism
from ..gate.nexus import ItNexus, host_record
from ..gate.target import Target
from ..instruments.faults import ArmedFault
from ..instruments.pauses import ArmedPause
from ..reporting.events import timestamp
from ..reservations.engine import Reservation
from ..reservations.persistent import PersistentReservations
from .records import (
    FaultKeys,
    FaultRecord,
    LunRecord,
    PauseRecord,
    ReservationRecord,
    SessionRecord,
    TargetRecord,
)


def target_record(target: Target) -> TargetRecord:
    return {
        "name": target.name,
        "hosts": [_session_record(nexus) for nexus in target.nexuses.values()],
        "luns": [_lun_record(gate) for gate in target.gates.values()],
    }


def _session_record(nexus: ItNexus) -> SessionRecord:
    return {
        **cast(SessionRecord, host_record(nexus.initiator)),
        "address": nexus.address,
        "since": timestamp(nexus.since),
        "pretend": nexus.transport is None,
    }


def fault_record(fault: ArmedFault) -> FaultRecord:
    return {"id": fault.id, **cast(FaultKeys, msgspec.to_builtins(fault.spec)), "fired": fault.fired}


def pause_record(pause: ArmedPause) -> PauseRecord:
    spec = pause.spec
    record: PauseRecord = {
        "id": pause.id,
        "initiator": spec.initiator,
        "target": spec.target,
        "lun": pause.held[0].unit.lun if pause.held else spec.lun,
        "opcode": spec.opcode,
        "after": spec.after,
        "held": pause.held[1].command.name if pause.held else None,
    }
    if spec.port is not None:
        record["port"] = spec.port
    if spec.phase != "command":
        record["phase"] = spec.phase
    return record


def _lun_record(gate: Gate) -> LunRecord:
    unit, persistent = gate.unit, gate.unit.engine.persistent
    mechanism = gate.device.mechanism if isinstance(gate.device.mechanism, Mechanism) else None
    if mechanism:
        mechanism.catch_up()
    record: LunRecord = {
        "lun": unit.lun,
        "model": unit.config.model,
        "vendor": unit.identity.vendor,
        "product": unit.identity.product,
        "serial": unit.identity.serial,
        "ready": gate.device.not_ready is None,
        "removal_prevented_by": unit.removal_prevented_by,
        **cast(LunRecord, {"summary": "", **gate.device.describe()}),
        "reservations": [*map(_reserve_record, unit.engine.reservations), *_persistent_records(persistent)],
        "keys": [
            {"key": hex(each.key), **host_record(each.initiator)}
            for each in persistent.registrations.values()
        ],
        "generation": persistent.generation,
    }
    if unit.port_groups:
        record["port_states"] = [
            {"port": port, "state": str(each.state)} for port, each in unit.port_groups.items()
        ]
    if buffer := gate.device.volatile_buffer:
        record["buffer"] = {"writes": buffer.writes, "bytes": buffer.size}
        if buffer.writes:
            record["summary"] += f"; {buffer.writes:,} write(s) in the buffer"
    if mechanism and mechanism.schedule:
        activity, seconds = mechanism.schedule[0].what, mechanism.free_at - mechanism.clock()
        record["busy"] = {"activity": activity, "seconds": seconds}
        doing = "" if record["summary"].endswith(activity) else f"{activity}, and "
        record["summary"] += f"; {doing}busy for {ceil(seconds)} s"
    return record


def _reserve_record(held: Reservation) -> ReservationRecord:
    record: ReservationRecord = {
        "kind": "elements" if held.elements else "unit",
        "description": str(held),
        "holders": [host_record(held.maker)],
        "since": timestamp(held.since),
        "third_party": held.third_party,
    }
    if held.elements:
        record["reservation_id"], record["elements"] = held.reservation_id, sorted(held.elements)
    return record


def _persistent_records(state: PersistentReservations) -> Iterator[ReservationRecord]:
    if state.type and state.since is not None:
        yield {
            "kind": "persistent",
            "description": f"a persistent reservation, {state.type.title}",
            "holders": [host_record(holder.initiator) for holder in state.holders],
            "since": timestamp(state.since),
            "type": state.type.name.lower(),
            "key": hex(state.key),
        }

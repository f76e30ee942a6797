"""The small primary commands that any kind of device may have."""

import asyncio
import struct
from dataclasses import replace

import msgspec

from ..gate.command import AnyCommand, CommandTable, Request, command
from ..gate.device import Device
from ..gate.effects import ASKS, CHANGES_CONDITION, CONSTANT, Aspect, Effect
from ..gate.unit import LogicalUnit
from ..reservations.terms import Access
from ..scsi.layout import Buffer, Fields, Layout, bits, flag, prefixed, uint
from ..scsi.port_state import PortState
from ..scsi.sense import CheckCondition, Sense
from .inquiry import usage_data

_MAX_DEVICE_IDENTIFIER = 64
_USUAL_TIMEOUT = 60  # Seconds, for the other commands of a model that gives timeouts.


@command(0x00, "TEST UNIT READY", Layout(6, Fields), access=Access.STATUS, effect=ASKS, needs_medium=True)
def test_unit_ready(device: Device, request: Request[Fields]) -> None:
    """The gate has made every check that this command is sent for."""


class RequestSense(Fields):
    descriptor_format = flag(1, 0)
    allocation_length = uint(4)


@command(
    0x03,
    "REQUEST SENSE",
    Layout(6, RequestSense),
    access=Access.ALWAYS,
    effect=Effect(reads=Aspect.SENSE),
    identifies=True,
)
def request_sense(device: Device, request: Request[RequestSense]) -> Buffer:
    """iSCSI delivers sense with the command that caused it, so only standing conditions are left."""
    model = device.unit.model
    if not model.descriptor_sense:
        request.require_zero(RequestSense.descriptor_format)
    nexus = request.nexus
    sense = nexus.take_attention() if nexus.attentions else _standing_condition(device, request)
    condition = CheckCondition(sense)
    if not model.descriptor_sense:
        return device.encode_sense(condition)
    # DESC alone decides, whatever D_SENSE says (SPC-4, table 313).
    return (
        condition.encode_descriptors()
        if request.cdb.descriptor_format
        else condition.encode(model.sense_length)
    )


def _standing_condition(device: Device, request: Request[RequestSense]) -> Sense:
    state = device.unit.port_state(request.nexus)
    if state is PortState.UNAVAILABLE:  # As INQUIRY gives the qualifier 001b there (SPC-4, 6.39).
        return Sense.LOGICAL_UNIT_NOT_SUPPORTED
    return state.refusal or device.not_ready or Sense.NO_SENSE


class ReportLuns(Fields):
    select = uint(2)
    allocation_length = uint(6, 4)


@command(
    0xA0,
    "REPORT LUNS",
    Layout(12, ReportLuns),
    access=Access.ALWAYS,
    effect=CONSTANT,
    identifies=True,
)
def report_luns(device: Device, request: Request[ReportLuns]) -> bytes:
    if request.cdb.select > 2:
        raise request.invalid(ReportLuns.select, "it must be 0, 1 or 2")
    request.nexus.it.note_luns_known()
    luns = () if request.cdb.select == 1 else device.unit.luns  # 1 asks for well-known LUNs.
    return struct.pack(">I4x", 8 * len(luns)) + b"".join(struct.pack(">H6x", lun) for lun in luns)


class PreventAllow(Fields):
    prevent = bits(4, 1, 0)


@command(
    0x1E,
    "PREVENT ALLOW MEDIUM REMOVAL",
    Layout(6, PreventAllow),
    access=lambda cdb: Access.WRITE if cdb.prevent else Access.STATUS,
    effect=CHANGES_CONDITION,
)
def prevent_allow(device: Device, request: Request[PreventAllow]) -> None:
    if request.cdb.prevent > 1:
        raise request.invalid(PreventAllow.prevent, "it must be 0 or 1")
    request.nexus.prevents_removal = bool(request.cdb.prevent)
    request.nexus.has_held |= request.nexus.prevents_removal


class ReportSupportedOpcodes(Fields):
    timeouts = flag(2, 7)
    options = bits(2, 2, 0)
    opcode = uint(3)
    action = uint(4, 2)
    allocation_length = uint(6, 4)


@command(
    0xA3,
    "REPORT SUPPORTED OPERATION CODES",
    Layout(12, ReportSupportedOpcodes),
    access=Access.WRITE,
    effect=ASKS,
    service_action=0x0C,
)
def report_supported_opcodes(device: Device, request: Request[ReportSupportedOpcodes]) -> bytes:
    if device.unit.identity.version < 5:  # RCTD is newer than the vendors' models.
        request.require_zero(ReportSupportedOpcodes.timeouts)
    cdb, table = request.cdb, _by_service_action(device.unit)
    if cdb.options == 0:
        return prefixed(b"".join(_descriptor(device.unit, each, cdb.timeouts) for each in table.commands), 4)
    has_actions = any(
        each.opcode == cdb.opcode and each.service_action is not None for each in table.commands
    )
    if cdb.options > 2 or (cdb.opcode in table.opcodes and has_actions != (cdb.options == 2)):
        raise request.invalid(
            ReportSupportedOpcodes.options,
            "it must be 0, or 2 if the command has service actions and 1 if not",
        )
    found = table.find(cdb.opcode, cdb.action)
    if found is None:
        return b"\x00\x01\x00\x00"
    described = bytes([0, cdb.timeouts << 7 | 0x03]) + prefixed(usage_data(found), 2)
    return described + _timeouts(device.unit, found) if cdb.timeouts else described


def _by_service_action(unit: LogicalUnit) -> CommandTable:
    """From SPC-3 on, each action of PERSISTENT RESERVE IN and OUT is listed by itself (SPC-4, 6.35.2)."""
    if unit.identity.version < 5:
        return unit.commands
    actions = {0x5E: unit.rules.in_actions, 0x5F: unit.rules.out_actions}
    listed = []
    for each in unit.commands.commands:
        if each.access is Access.PERSISTENT:
            listed += [replace(each, service_action=action) for action in actions[each.opcode]]
        else:
            listed.append(each)
    return CommandTable(listed)


def _descriptor(unit: LogicalUnit, each: AnyCommand, timeouts: int) -> bytes:
    action = each.service_action
    flags = timeouts << 1 | (action is not None)
    described = struct.pack(">BxHxBH", each.opcode, action or 0, flags, each.layout.size)
    return described + _timeouts(unit, each) if timeouts else described


def _timeouts(unit: LogicalUnit, each: AnyCommand) -> bytes:
    """Only the recommended one is ever given."""
    known = unit.model.timeouts
    seconds = known.get(each.opcode, _USUAL_TIMEOUT) if known else 0
    return prefixed(struct.pack(">6xI", seconds), 2)


class _DeviceIdentifier(msgspec.Struct):
    identifier: bytes


class ReportDeviceIdentifier(Fields):
    allocation_length = uint(6, 4)


@command(
    0xA3,
    "REPORT DEVICE IDENTIFIER",
    Layout(12, ReportDeviceIdentifier),
    access=Access.STATUS,
    effect=Effect(reads=Aspect.MEMORY),
    service_action=0x05,
)
def report_device_identifier(device: Device, request: Request[ReportDeviceIdentifier]) -> bytes:
    stored = device.unit.state_file("identifier", _DeviceIdentifier).load()
    return prefixed(stored.identifier if stored else b"", 4)


class SetDeviceIdentifier(Fields):
    length = uint(6, 4)


@command(
    0xA4,
    "SET DEVICE IDENTIFIER",
    Layout(12, SetDeviceIdentifier),
    access=Access.WRITE,
    effect=Effect(changes=Aspect.MEMORY),
    service_action=0x06,
)
async def set_device_identifier(device: Device, request: Request[SetDeviceIdentifier]) -> None:
    if request.cdb.length > _MAX_DEVICE_IDENTIFIER:
        raise request.invalid(SetDeviceIdentifier.length, f"it may be {_MAX_DEVICE_IDENTIFIER} at most")
    value = _DeviceIdentifier(bytes(request.take(request.cdb.length)))
    await asyncio.to_thread(device.unit.state_file("identifier", _DeviceIdentifier).save, value)
    device.unit.attend(Sense.DEVICE_IDENTIFIER_CHANGED, but=request.nexus)

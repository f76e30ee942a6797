"""REPORT and SET TARGET PORT GROUPS."""

import struct
from collections.abc import Mapping, Sequence

from ..gate.command import Request, command
from ..gate.device import Device
from ..gate.effects import ASKS, CHANGES_CONDITION
from ..gate.nexus import ItlNexus
from ..gate.unit import LogicalUnit
from ..reservations.terms import Access
from ..scsi.layout import Fields, Layout, bits, prefixed, uint
from ..scsi.port_state import PortGroup, PortState
from ..scsi.sense import CheckCondition, Sense
from .inquiry import PORT_GROUP

_ONLY_OPTIMIZED, _ALL_FIVE_STATES = 0x01, 0x8F
_CHANGED_EXPLICITLY, _CHANGED_IMPLICITLY = 0x01, 0x02


class ReportTargetPortGroups(Fields):
    format = bits(1, 7, 5)
    allocation_length = uint(6, 4)


@command(
    0xA3,
    "REPORT TARGET PORT GROUPS",
    Layout(12, ReportTargetPortGroups),
    access=Access.STATUS,
    effect=ASKS,
    service_action=0x0A,
)
def report_target_port_groups(device: Device, request: Request[ReportTargetPortGroups]) -> bytes:
    """A port that is down stays in its group: it is the path that has failed, and not the unit's access."""
    if request.cdb.format > 1:
        raise request.invalid(ReportTargetPortGroups.format, "it must be 0 or 1")
    unit = device.unit
    header = b"\x10\0\0\0" if request.cdb.format else b""  # The extended one gives no time for transitions.
    if not unit.port_groups:
        return prefixed(header + _descriptor(PORT_GROUP, PortGroup(), _ONLY_OPTIMIZED, unit.ports), 4)
    groups = (_descriptor(port, group, _ALL_FIVE_STATES, [port]) for port, group in unit.port_groups.items())
    return prefixed(header + b"".join(groups), 4)


def _descriptor(number: int, group: PortGroup, supported: int, ports: Sequence[int]) -> bytes:
    head = struct.pack(">BBHxBxB", group.state, supported, number, group.status_code, len(ports))
    return head + b"".join(port.to_bytes(4) for port in ports)


class SetTargetPortGroups(Fields):
    length = uint(6, 4)


@command(
    0xA4,
    "SET TARGET PORT GROUPS",
    Layout(12, SetTargetPortGroups),
    access=Access.WRITE,
    effect=CHANGES_CONDITION,
    service_action=0x0A,
)
def set_target_port_groups(device: Device, request: Request[SetTargetPortGroups]) -> None:
    """The groups that it does not list keep their states (SPC-4, 6.45)."""
    unit, length = device.unit, request.cdb.length
    longest = 4 + 4 * len(unit.port_groups)
    if length % 4 or length > longest:
        raise request.invalid(SetTargetPortGroups.length, f"it must be a multiple of 4, up to {longest}")
    data, wanted = request.take(length), dict[int, PortState]()
    for offset in range(4, length, 4):
        code, group = struct.unpack_from(">BxH", data, offset)
        if code & 0x0F > PortState.UNAVAILABLE:
            raise _invalid("a host can set the states 0h to 3h", offset, bit=3)
        if group not in unit.port_groups:
            raise _invalid(f"there is no group {group}", offset + 2)
        if group in wanted:
            raise _invalid(f"group {group} is listed twice", offset + 2)
        wanted[group] = PortState(code & 0x0F)
    change_port_states(unit, wanted, by=request.nexus)


def _invalid(why: str, byte: int, bit: int | None = None) -> CheckCondition:
    return CheckCondition(Sense.INVALID_FIELD_IN_PARAMETER_LIST, byte=byte, bit=bit, why=why)


def change_port_states(
    unit: LogicalUnit, wanted: Mapping[int, PortState], by: ItlNexus | None = None
) -> None:
    """Explicitly `by` a host, or else implicitly. Every other nexus is told (SPC-4, 5.16.2.5)."""
    changes = {port: state for port, state in wanted.items() if unit.port_groups[port].state is not state}
    for port, state in changes.items():
        unit.port_groups[port] = PortGroup(state, _CHANGED_EXPLICITLY if by else _CHANGED_IMPLICITLY)
        message = f"{by.initiator if by else 'an operator'} set port {port} to {state}"
        unit.report("port", message, port=port, state=str(state))
    if changes:
        unit.attend(Sense.ASYMMETRIC_ACCESS_STATE_CHANGED, but=by)

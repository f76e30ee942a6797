"""LOG SENSE."""

import struct
from collections.abc import Callable, Mapping
from typing import cast

from ..gate.command import Request, command
from ..gate.device import Device
from ..gate.effects import WHOLE_UNIT, Effect
from ..gate.model import Model
from ..reservations.terms import Access
from ..scsi.layout import Fields, Layout, bits, flag, prefixed, uint

CUMULATIVE = 1
_DISABLE_SAVE = 0x40


class LogSense(Fields):
    changed_only = flag(1, 1)
    save = flag(1, 0)
    control = bits(2, 7, 6)
    page = bits(2, 5, 0)
    subpage = uint(3)
    pointer = uint(5, 2)
    allocation_length = uint(7, 2)


LOG_SENSE = Layout(10, LogSense)


class Parameter(bytes):
    """A value with a control byte of its own. Plain bytes are a counter that cannot be saved."""

    control = _DISABLE_SAVE


class ListParameter(Parameter):
    """A parameter that is text or a record, not a counter."""

    control = _DISABLE_SAVE | 0x01


class BinaryList(Parameter):
    """A record that says of itself that it is no text."""

    control = _DISABLE_SAVE | 0x03


def counter(value: int, size: int) -> bytes:
    """A counter stops at its largest value."""
    return min(value, 256**size - 1).to_bytes(size)


def _encode(parameters: Mapping[int, bytes]) -> bytes:
    return b"".join(
        struct.pack(">HB", code, value.control if isinstance(value, Parameter) else _DISABLE_SAVE)
        + prefixed(value, 1)
        for code, value in sorted(parameters.items())
    )


def pages_of(device: Device) -> Mapping[int, Callable[[Device], Mapping[int, bytes]]]:
    return cast(Model[Device], device.unit.model).log_pages


def log_page(device: Device, request: Request[LogSense], code: int, *, has_defaults: bool = True) -> bytes:
    cdb, pages = request.cdb, pages_of(device)
    request.require_zero(LogSense.changed_only, LogSense.save, LogSense.subpage)
    if code == 0:
        return bytes(2) + prefixed(bytes([0, *sorted(pages)]), 2)
    if code not in pages:
        raise request.invalid(LogSense.page, f"it must be one of {sorted(pages)}")
    parameters = pages[code](device)
    if cdb.pointer > max(parameters, default=0):
        raise request.invalid(LogSense.pointer, f"the page's last parameter is {max(parameters, default=0)}")
    # No thresholds are kept, and hosts ask for TapeAlert with page control 0, so only defaults differ.
    if cdb.control > CUMULATIVE and has_defaults:
        parameters = {number: bytes(len(value)) for number, value in parameters.items()}
    wanted = {number: value for number, value in parameters.items() if number >= cdb.pointer}
    return bytes([code, 0]) + prefixed(_encode(wanted), 2)


@command(0x4D, "LOG SENSE", LOG_SENSE, access=Access.STATUS, effect=Effect(reads=WHOLE_UNIT))
def log_sense(device: Device, request: Request[LogSense]) -> bytes:
    return log_page(device, request, request.cdb.page)

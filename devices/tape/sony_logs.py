"""The vendor log pages of Sony's AIT drives. Page numbers are those of the SDX-800V's manual."""

import struct
from collections.abc import Sequence

from scsi_target.commands.log import ListParameter, Parameter, counter
from scsi_target.scsi.layout import ascii_field

from .attributes import space_left
from .drive import TapeDrive
from .health import Alert
from .logs import Page, Parameters, counters

AIT_MODE_PAGE = 0x31
PERMANENT = frozenset({0x30, 0x31, 0x33})
OF_ONE_LOAD = frozenset({0x34, 0x35})

_GROUP = 2**20  # A guess.


class _Capacity(Parameter):
    control = 0x6C  # DS, TSD and TMC 11b.


def _zeros(codes: range, size: int) -> dict[int, bytes]:
    return dict.fromkeys(codes, bytes(size))


def tape_usage(sizes: Sequence[int]) -> Page:
    """Page 30h (6-24): groups written, retries, groups read and retries, then the cartridge's loads.

    The first four are given for this load, for the one before and for all. Nothing is retried.
    """

    def parameters(drive: TapeDrive) -> Parameters:
        loads = (*drive.recent_loads[:2], drive.all_loads)
        values = [n for load in loads for n in (load.written // _GROUP, 0, load.read // _GROUP, 0)]
        values.append(drive.cartridge.metadata.loads if drive.cartridge else 0)
        return dict(enumerate(map(counter, values, sizes), 1))

    return parameters


def capacity(partitions: int) -> Page:
    """Page 31h (6-25), in kilobytes: what remains of two partitions, then their sizes, and so on."""

    def parameters(drive: TapeDrive) -> Parameters:
        values = {} if drive.not_ready else {1: drive.remaining, 3: drive.capacity.nominal}
        codes = range(1, 2 * partitions + 1)
        return {code: _Capacity(counter(values.get(code, 0) // 1024, 4)) for code in codes}

    return parameters


def drive_usage(drive: TapeDrive) -> Parameters:
    """Page 33h (6-26). What only a mechanism could count is 0."""
    serial, loads = drive.unit.identity.serial, drive.health.loads
    values = {
        0x01: drive.powered_minutes,
        0x05: loads,
        0x06: loads,  # Threadings.
        0x09: int(serial[-9:]) if serial.isdecimal() else 0,
        0x0B: (Alert.CLEAN_NOW in drive.health.alerts) << 31,
    }
    return {code: counter(values.get(code, 0), 8 if code == 0x08 else 4) for code in range(1, 0x11)}


def drive_usage_and_errors(drive: TapeDrive) -> Parameters:
    """Page 33h with room for the last 16 errors of the mechanism (6-27), which never has any."""
    return {**drive_usage(drive), **_zeros(range(0x11, 0x21), 24)}


def frame_errors(page: int, errors: str, count: int) -> Page:
    """Pages 34h and 35h (6-27), with so many parameters."""
    counted = counters(page, 4, 1, {1: errors})
    return lambda drive: {**_zeros(range(1, count + 1), 4), **counted(drive)}


_RECORDS = counters(
    0x39, 4, 1, {1: "blocks_written", 2: "blocks_read", 3: "blocks_written", 4: "blocks_read"}
)
_MEGABYTES = counters(0x39, 4, 2**20, {5: "written", 6: "read", 7: "written", 8: "read"})


def transfers(drive: TapeDrive) -> Parameters:
    """Page 39h (6-29): entities and records, then megabytes before and after compression."""
    return {**_RECORDS(drive), **_MEGABYTES(drive), **_zeros(range(0x09, 0x0C), 4)}


def chip_facts(drive: TapeDrive) -> Parameters:
    """Page 3Dh (6-32): the mode, the chip's free bytes and the cartridge's serial, among zeros."""
    sizes = {range(1, 5): 4, range(5, 6): 8, range(6, 0x15): 32, range(0x15, 0x17): 96, range(0x17, 0x19): 4}
    parameters = {code: bytes(size) for codes, size in sizes.items() for code in codes}
    cartridge = drive.cartridge
    parameters[2] = struct.pack(">I", drive.unit.mode.current[AIT_MODE_PAGE][0])
    parameters[3] = counter(space_left(drive), 4)
    parameters[6] = ListParameter(ascii_field(cartridge.barcode if cartridge else "", 32))
    return parameters

"""The commands about the disk as a whole: its capacity, its defects, and starting and stopping it."""

import struct

from scsi_target.gate.command import Command, Reply, Request, command, zero_fields
from scsi_target.gate.effects import ASKS, CHANGES_CONDITION
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, flag, uint, unplaced
from scsi_target.scsi.sense import CheckCondition, Sense

from .drive import Disk

_THIN_AND_ZEROED = 0xC000  # LBPME and LBPRZ.


@command(0x25, "READ CAPACITY(10)", Layout(10, Fields), access=Access.STATUS, effect=ASKS)
def read_capacity_10(disk: Disk, request: Request[Fields]) -> bytes:
    return struct.pack(">II", min(disk.blocks - 1, 0xFFFF_FFFF), disk.block_size)


class Report(Fields):
    allocation_length = unplaced()


@command(
    0x9E,
    "READ CAPACITY(16)",
    Layout(16, Report, allocation_length=uint(10, 4)),
    access=Access.STATUS,
    effect=ASKS,
    service_action=0x10,
)
def read_capacity_16(disk: Disk, request: Request[Report]) -> bytes:
    exponent = disk.config.blocks_per_physical_block.bit_length() - 1
    return struct.pack(">QIxBH16x", disk.blocks - 1, disk.block_size, exponent, _THIN_AND_ZEROED)


class ReadDefectData(Report):
    lists_and_format = unplaced()


def _read_defect_data(disk: Disk, request: Request[ReadDefectData]) -> bytes:
    """Whichever lists are asked for, in whichever format, are empty."""
    if request.cdb.lists_and_format & 0b111 == 0b111:
        raise request.invalid(ReadDefectData.lists_and_format, "its last three bits are a reserved format")
    header_size = 4 if request.command.layout.size == 10 else 8
    return bytes([0, request.cdb.lists_and_format]).ljust(header_size, b"\0")


class StartStopUnit(Fields):
    immediate = flag(1, 0)
    modifier = bits(3, 3, 0)
    power_condition = bits(4, 7, 4)
    no_flush = flag(4, 2)
    load_or_eject = flag(4, 1)
    start = flag(4, 0)


@command(
    0x1B,
    "START STOP UNIT",
    Layout(6, StartStopUnit),
    access=lambda cdb: Access.STATUS if cdb.start and not cdb.power_condition else Access.WRITE,
    effect=CHANGES_CONDITION,
    validate=zero_fields(StartStopUnit.power_condition, StartStopUnit.modifier, StartStopUnit.load_or_eject),
)
def start_stop_unit(disk: Disk, request: Request[StartStopUnit]) -> Reply:
    if disk.not_ready is Sense.MEDIUM_FORMAT_CORRUPTED:
        raise CheckCondition(disk.not_ready)
    flushes = not request.cdb.start and not request.cdb.no_flush
    if flushes:
        disk.flush(request)
    disk.not_ready = None if request.cdb.start else Sense.INITIALIZING_COMMAND_REQUIRED
    return disk.sync() if flushes else None


_DEFECTS_10 = Layout(10, ReadDefectData, lists_and_format=bits(2, 4, 0), allocation_length=uint(7, 2))
_DEFECTS_12 = Layout(12, ReadDefectData, lists_and_format=bits(1, 4, 0), allocation_length=uint(6, 4))

COMMANDS = (
    read_capacity_10,
    read_capacity_16,
    start_stop_unit,
    Command(0x37, "READ DEFECT DATA(10)", _DEFECTS_10, _read_defect_data, Access.READ, effect=ASKS),
    Command(0xB7, "READ DEFECT DATA(12)", _DEFECTS_12, _read_defect_data, Access.READ, effect=ASKS),
)

"""The log pages of an LTO drive, laid out as `sg_logs` decodes them and LTFS reads them."""

import struct
from collections.abc import Iterable, Mapping

from scsi_target.commands.log import BinaryList, ListParameter, counter
from scsi_target.scsi.layout import ascii_field

from .. import logs
from ..drive import TapeDrive
from ..logs import Page, Parameters

_MB = 10**6
PERMANENT = frozenset({0x17, 0x30, 0x31})


def _by_partition(sizes: Iterable[int]) -> BinaryList:
    return BinaryList(
        b"".join(struct.pack(">BxHI", 7, number, size // _MB) for number, size in enumerate(sizes))
    )


def _volume_statistics(drive: TapeDrive) -> Parameters:
    if drive.not_ready:
        return {0x0000: b"\0"}  # The page is not valid.
    cartridge, this, life = drive.loaded, drive.recent_loads[0], drive.all_loads
    sizes, used = cartridge.partition_sizes, [image.index.end for image in drive.images]
    return {
        0x0000: b"\1",
        0x0001: counter(cartridge.metadata.loads, 4),
        0x000E: counter(this.written // _MB, 4),
        0x000F: counter(this.read // _MB, 4),
        0x0010: counter(life.written // _MB, 8),
        0x0011: counter(life.read // _MB, 8),
        0x0016: counter(sum(sizes) // _MB, 4),
        0x0017: counter(sum(used) // _MB, 4),
        0x0040: ListParameter(ascii_field(cartridge.barcode, 32)),  # Its serial.
        0x0042: ListParameter(ascii_field(cartridge.barcode, 32)),
        0x0080: bytes([cartridge.read_only]),
        0x0081: bytes([cartridge.type.worm]),
        0x0202: _by_partition(sizes),
        0x0203: _by_partition(used),
        0x0204: _by_partition(map(drive.remaining_in, range(len(sizes)))),
    }


def _tape_usage(drive: TapeDrive) -> Parameters:
    """The cartridge's loads. Data sets, retries and suspensions are not counted."""
    sizes = dict(enumerate((4, 8, 4, 2, 2, 2, 8, 4, 2, 2, 2), 1))
    loads = 0 if drive.not_ready else drive.loaded.metadata.loads
    return {code: counter(loads if code == 1 else 0, size) for code, size in sizes.items()}


def _tape_capacity(drive: TapeDrive) -> Parameters:
    """In MiB: what remains of the first two partitions, and then their sizes."""
    values = dict.fromkeys(range(1, 5), 0)
    if not drive.not_ready:
        for number, size in enumerate(drive.loaded.partition_sizes[:2]):
            values |= {1 + number: drive.remaining_in(number), 3 + number: size}
    return {code: counter(value >> 20, 4) for code, value in values.items()}


LOG_PAGES: Mapping[int, Page] = {
    **{code: logs.COMMON[code] for code in (0x02, 0x03, logs.TAPE_ALERT)},
    0x06: lambda drive: {0: bytes(4)},  # Errors that have nothing to do with the medium.
    0x0C: logs.sequential_access,
    0x17: _volume_statistics,
    0x30: _tape_usage,
    0x31: _tape_capacity,
    0x32: logs.dlt_compression,
}

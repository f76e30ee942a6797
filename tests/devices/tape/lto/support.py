"""CDBs and pages by hand. The clauses that the tests name are those of IBM's LTO SCSI Reference."""

import struct

from tests.support import alone
from tests.tapes import read_all

MB = 10**6


def lto(drive=None, **cartridge):
    """Unless it is told otherwise, each of the tape's 104 steps is 1 MB."""
    return alone("lto8", cartridge={"barcode": "T", "capacity": 104 * MB, **cartridge}, **(drive or {}))


def sense_page(host, page, subpage=0, length=255):
    """MODE SENSE(10). The page starts at byte 16."""
    return bytearray(host.command(struct.pack(">BxBB3xHx", 0x5A, page, subpage, length), read=length).value)


def select(host, data):
    return host.command(struct.pack(">BB5xHx", 0x55, 0x10, len(data)), data=bytes(2) + data[2:])


def change(host, page, subpage, at, value):
    """Read a page, put hex digits at one of its bytes, and send it back."""
    data, value = sense_page(host, page, subpage), bytes.fromhex(value)
    data[16 + at : 16 + at + len(value)] = value
    return select(host, data)


def divide(host, *megabytes):
    host.select_partitions(list(megabytes)).check()
    host.format_medium().check()


def locate(host, block, partition=None, to=0):
    """LOCATE(16), `to` a block, a file (1) or the end of data (3)."""
    return host.command(
        struct.pack(">BBxBQ4x", 0x92, to << 3 | (partition is not None) << 1, partition or 0, block)
    )


def space(host, code, count=0):
    return host.command(struct.pack(">BB2xq4x", 0x91, code, count))


def where(host):
    return tuple(host.read_position(long=True).value[:2])


def log(host, page):
    data, found = host.log_sense(page).value[4:], {}
    while data:
        found[int.from_bytes(data[:2])], data = data[4 : 4 + data[3]], data[4 + data[3] :]
    return found


def megabytes(host, parameter=0x0202):
    """Of each partition, from log page 17h: its size, or what is used (0203h) or left (0204h)."""
    records = list(struct.iter_unpack(">BxHI", log(host, 0x17)[parameter]))
    assert [record[:2] for record in records] == [(7, number) for number in range(len(records))]
    return [record[2] for record in records]


def read_attribute(host, code, partition=0):
    return host.command(struct.pack(">B6xBHI2x", 0x8C, partition, code, 1024), read=1024)


def attribute(host, code, partition=0):
    data = read_attribute(host, code, partition).value
    assert int.from_bytes(data[4:6]) == code
    return data[9 : 9 + int.from_bytes(data[7:9])]


def write_attribute(host, code, value, partition=0, kind=0):
    data = struct.pack(">IHBH", 5 + len(value), code, kind, len(value)) + value
    return host.command(struct.pack(">BB5xB2xI2x", 0x8D, 1, partition, len(data)), data=data)


def contents(host):
    """Of each partition."""
    found = []
    for partition in range(len(megabytes(host))):
        host.locate(0, partition=partition).check()
        found.append(read_all(host))
    return found


def fill(host, *partitions):
    """Give each partition these blocks, with "mark" for a filemark."""
    for number, blocks in enumerate(partitions):
        host.locate(0, partition=number).check()
        for block in blocks:
            (host.write_filemarks() if block == "mark" else host.write(block)).check()

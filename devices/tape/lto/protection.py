"""Logical block protection (4.9): a checksum after each block on its way between a host and the drive."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from crc32c import crc32c

from scsi_target.gate.nexus import ItlNexus
from scsi_target.scsi.layout import Buffer

from .pages import PROTECTION, PROTECTION_LAYOUT

SIZE = 4

Checksum = Callable[[Buffer], bytes]

_FIELD_POLYNOMIAL = 0x11D
_GENERATOR = (0x38, 0xCF, 0x38, 0x01)  # Its coefficients after the leading 1.
_PERIOD = 255


def _product(one: int, other: int) -> int:
    """In GF(256)."""
    product = 0
    for bit in reversed(range(8)):
        product <<= 1
        if product & 0x100:
            product ^= _FIELD_POLYNOMIAL
        if other >> bit & 1:
            product ^= one
    return product


_MULTIPLES = [int.from_bytes(bytes(_product(n, each) for each in _GENERATOR)) for n in range(256)]


def reed_solomon(block: Buffer) -> bytes:
    """The generator divides x**255 - 1, so bytes that are 255 apart can be added up first."""
    number, periods = int.from_bytes(block), -(-len(block) // _PERIOD)
    while periods > 1:
        periods = -(-periods // 2)
        width = 8 * _PERIOD * periods
        number = (number >> width) ^ (number & ((1 << width) - 1))
    remainder = 0
    for byte in number.to_bytes(_PERIOD):
        remainder = (remainder << 8 & 0xFFFF_FFFF) ^ _MULTIPLES[byte ^ remainder >> 24]
    return remainder.to_bytes(SIZE)


def castagnoli(block: Buffer) -> bytes:
    return crc32c(block).to_bytes(SIZE, "little")


METHODS: dict[int, Checksum] = {1: reed_solomon, 2: castagnoli}


class Checksums(NamedTuple):
    on_writing: Checksum | None = None
    on_reading: Checksum | None = None


def checksums_of(nexus: ItlNexus) -> Checksums:
    return _chosen_by(nexus.mode_pages.get(PROTECTION))


@lru_cache(maxsize=16)
def _chosen_by(body: bytes | None) -> Checksums:
    if body is None:
        return Checksums()
    page = PROTECTION_LAYOUT.parse(body)
    method = METHODS.get(page.method)
    return Checksums(method if page.on_writing else None, method if page.on_reading else None)


def sound_blocks(data: Buffer, length: int, checksum: Checksum) -> Buffer:
    """The blocks before the first whose checksum is wrong, without their checksums."""
    view, blocks = memoryview(data), []
    for end in range(length, len(data) + 1, length):
        block = view[end - length : end - SIZE]
        if checksum(block) != view[end - SIZE : end]:
            break
        blocks.append(block)
    return blocks[0] if len(blocks) == 1 else b"".join(blocks)

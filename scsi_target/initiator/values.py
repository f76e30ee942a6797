"""The decoded forms of the data that commands return."""

import struct
from typing import NamedTuple

from ..reservations.terms import ReservationType
from ..scsi.sense import Sense

_ELEMENT_KINDS = {1: "transport", 2: "slot", 3: "mailslot", 4: "drive"}


class InquiryData(NamedTuple):
    device_type: int
    version: int
    vendor: str
    product: str
    revision: str


class PersistentReservation(NamedTuple):
    key: int
    type: str


class TapePosition(NamedTuple):
    partition: int
    block: int
    file: int


class Registrant(NamedTuple):
    key: int
    initiator: str
    isid: str
    port: int | None  # None where it stands for all target ports.
    holder: bool


class ElementStatus(NamedTuple):
    kind: str
    address: int
    full: bool
    barcode: str | None
    source: int | None


class Capacity(NamedTuple):
    blocks: int
    block_length: int


class TocEntry(NamedTuple):
    track: int  # 0xAA is the lead-out.
    lba: int
    audio: bool


def _text(raw: bytes) -> str:
    return raw.decode("ascii", "replace").strip(" \0")


def _listed(data: bytes, start: int, length: int, item: str) -> list[tuple[int, ...]]:
    """The whole items of a list that an allocation length may have cut short."""
    body = data[start : start + length]
    return list(struct.iter_unpack(item, body[: len(body) - len(body) % struct.calcsize(item)]))


def inquiry(data: bytes) -> InquiryData:
    return InquiryData(data[0], data[2], _text(data[8:16]), _text(data[16:32]), _text(data[32:36]))


def sense(data: bytes) -> Sense | None:
    return Sense.decode(data) if data else None


def luns(data: bytes) -> list[int]:
    return [lun & 0x3FFF for (lun,) in _listed(data, 8, int.from_bytes(data[:4]), ">H6x")]


def keys(data: bytes) -> list[int]:
    return [key for (key,) in _listed(data, 8, int.from_bytes(data[4:8]), ">Q")]


def reservation(data: bytes) -> PersistentReservation | None:
    listed = _listed(data, 8, int.from_bytes(data[4:8]), ">Q5xB2x")
    if not listed:
        return None
    key, scope_and_type = listed[0]
    code = scope_and_type & 0x0F
    names = {each.value: each.name.lower() for each in ReservationType}
    return PersistentReservation(key, names.get(code, str(code)))


def registrants(data: bytes) -> list[Registrant]:
    found, at, end = [], 8, min(len(data), 8 + int.from_bytes(data[4:8]))
    while at + 24 <= end:
        key, flags, port, length = struct.unpack_from(">Q4xB5xHI", data, at)
        name, _, isid = _text(data[at + 28 : at + 24 + length].partition(b"\0")[0]).partition(",i,0x")
        found.append(Registrant(key, name, isid, None if flags & 2 else port, bool(flags & 1)))
        at += 24 + length
    return found


def position(data: bytes) -> int:
    return int.from_bytes(data[4:8])


def long_position(data: bytes) -> TapePosition:
    return TapePosition(int.from_bytes(data[4:8]), int.from_bytes(data[8:16]), int.from_bytes(data[16:24]))


def capacity(data: bytes) -> Capacity:
    return Capacity(int.from_bytes(data[:4]) + 1, int.from_bytes(data[4:8]))


def long_capacity(data: bytes) -> Capacity:
    return Capacity(int.from_bytes(data[:8]) + 1, int.from_bytes(data[8:12]))


def toc(data: bytes) -> list[TocEntry]:
    entries = _listed(data, 4, int.from_bytes(data[:2]) - 2, ">xBBxI")
    return [TocEntry(track, lba, not control & 0x04) for control, track, lba in entries]


def elements(data: bytes) -> list[ElementStatus]:
    found, at, end = [], 8, min(len(data), 8 + int.from_bytes(data[5:8]))
    while at + 8 <= end:
        kind, tags, size = struct.unpack_from(">BBH", data, at)
        length = int.from_bytes(data[at + 5 : at + 8])
        page, at = data[at + 8 : min(end, at + 8 + length)], at + 8 + length
        if size < 12:  # That is too short for a descriptor.
            continue
        for start in range(0, len(page) - size + 1, size):
            item = page[start : start + size]
            barcode = _text(item[12:44]) if tags & 0x80 else ""
            source = int.from_bytes(item[10:12]) if item[9] & 0x80 else None
            name = _ELEMENT_KINDS.get(kind, str(kind))
            found.append(
                ElementStatus(name, int.from_bytes(item[:2]), bool(item[2] & 1), barcode or None, source)
            )
    return found

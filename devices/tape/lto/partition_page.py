"""Mode page 11h: how a tape is divided, and how a host wants it divided (4.4.2).

A partition takes whole steps of the tape, and each boundary between two costs one.
"""

import struct
from collections.abc import Sequence

from scsi_target.media.tape.partitions import MAX_PARTITIONS

# The most and the defined further partitions, flags, what the drive recognizes, the unit, and the sizes.
_BODY = struct.Struct(f">5Bx{MAX_PARTITIONS}H")
_FLAGS = 2
_FIXED, _EQUAL, _GIVEN = 0x80, 0x40, 0x20  # FDP, SDP and IDP.
_WAYS = _FIXED | _EQUAL | _GIVEN
_OWN_UNIT = 0x18  # PSUM. Its other values stand for bytes, kB and MB.
_ONLY_ON_FORMAT = 0x04  # POFM.
_RECOGNIZES_ALL = 3
_THE_REST = 0xFFFF


class Impossible(Exception):
    """The page asks for no division that this tape can have. The text says why."""


def describing(sizes: Sequence[int]) -> bytes:
    exponent = next(each for each in range(16) if max(sizes) // 10**each < _THE_REST)
    in_units = [size // 10**exponent for size in sizes] + [0] * (MAX_PARTITIONS - len(sizes))
    flags = _GIVEN | _OWN_UNIT | _ONLY_ON_FORMAT
    return _BODY.pack(MAX_PARTITIONS - 1, len(sizes) - 1, flags, _RECOGNIZES_ALL, exponent, *in_units)


def as_taken(body: bytes) -> bytes:
    """Whatever a host says, the page does nothing until FORMAT MEDIUM."""
    return _with_flags(body, body[_FLAGS] | _ONLY_ON_FORMAT)


def invalidated(body: bytes) -> bytes:
    return _with_flags(body, body[_FLAGS] & ~_WAYS)


def _with_flags(body: bytes, flags: int) -> bytes:
    return body[:_FLAGS] + bytes([flags]) + body[_FLAGS + 1 :]


def asks_for_division(body: bytes) -> bool:
    return bool(body[_FLAGS] & _WAYS)


def steps_asked_for(body: bytes, capacity: int, steps: int) -> tuple[int, ...]:
    """Of each partition of a tape that has so many in all. None are given if one has the whole tape."""
    _, further, flags, _, unit, *sizes = _BODY.unpack(body)
    way, count, usable = flags & _WAYS, further + 1, steps - further
    if way == _FIXED:
        return steps - 2, 1
    if way not in (_EQUAL, _GIVEN):
        raise Impossible("page 11h must have exactly one of FDP, SDP and IDP")
    if count > MAX_PARTITIONS:
        raise Impossible(f"a tape has {MAX_PARTITIONS} partitions at most")
    if way == _EQUAL:
        shares = [usable // count] * further
        shares.append(usable - sum(shares))
    else:
        if not all(sizes[:count]) or any(sizes[count:]) or sizes.count(_THE_REST) > 1:
            raise Impossible(f"page 11h must give {count} size(s), of which one may be FFFFh, for the rest")
        exponent = unit & 0x0F if flags & _OWN_UNIT == _OWN_UNIT else 3 * (flags >> 3 & 3)
        shares = [_steps_for(size, 10**exponent, capacity, steps) for size in sizes[:count]]
        if _THE_REST in sizes:
            shares[sizes.index(_THE_REST)] = usable - sum(shares)
        if min(shares) < 1 or sum(shares) != usable:
            raise Impossible(
                f"the sizes in page 11h, rounded up, do not make up the tape's {capacity:,} bytes"
            )
    return tuple(shares) if further else ()


def _steps_for(size: int, unit: int, capacity: int, steps: int) -> int:
    if size == _THE_REST:
        return 0
    wanted = size * unit
    if size == 1:  # That is how hosts ask for the smallest partition, and 1 GB is too much for a small tape.
        wanted = min(wanted, capacity // 4)
    return -(-wanted * steps // capacity)

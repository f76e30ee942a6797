"""The programmable early warning, append-only mode, WORM cartridges and logical block protection."""

import random

import pytest

from scsi_devices.tape.lto.protection import reed_solomon
from scsi_target import GOOD
from tests.devices.tape.lto.support import MB, change, contents, divide, fill, log
from tests.support import config, sense
from tests.tapes import read_all

PROGRAMMABLE, EARLY = sense("0/00/07"), sense("0/00/02")
NOT_AN_APPEND, WORM, BAD_LIST, BAD_CHECKSUM = (
    sense("7/5A/02"),
    sense("7/30/0C"),
    sense("5/26/00"),
    sense("4/10/01"),
)
ALLOW_FORMATTING = "82 00 02"
# Objects as b for a block and m for a filemark, with | at the position. Then: is it an append point (4.2.3),
# and may a WORM cartridge be written there (4.14.1)?
PLACES = {
    "|": (True, True),
    "|mm": (True, True),
    "bb|": (True, True),
    "bm|m": (True, True),
    "b|mm": (False, False),
    "bm|b": (False, False),
    "m|mb": (False, False),
    "b|b": (False, False),
    "|b": (False, True),
    "|bbmm": (False, True),
    "|bmb": (False, False),
    "|mb": (False, False),
    "|bbb": (False, False),
}


def test_the_programmable_warning_comes_once_on_the_way_in(start):
    """4.8. On 10 MB, early warning is at 9 MB."""
    _, tape, _ = start(capacity=10 * MB)
    change(tape, 0x10, 1, 6, "0003").check()
    block = bytes(MB // 4 - 8)

    results = [tape.write(block) for _ in range(37)]

    assert results == [GOOD] * 24 + [PROGRAMMABLE] + [GOOD] * 11 + [EARLY]
    assert (results[24].eom, results[24].information) == (True, 0)
    flags = [tape.locate(block) and tape.read_position(long=True).data[0] for block in (37, 25, 24)]
    assert (flags, tape.write_filemarks(), tape.write_filemarks()) == ([0x41, 0x01, 0], PROGRAMMABLE, GOOD)


def test_a_write_that_crosses_both_warnings_gets_the_programmable_one(start):
    _, tape, _ = start(capacity=10 * MB)
    change(tape, 0x10, 1, 6, "0001").check()

    assert [tape.write(bytes(2 * MB)) for _ in range(5)] == [
        GOOD,
        GOOD,
        PROGRAMMABLE,
        EARLY,
        sense("D/00/02"),
    ]


def lay_out(tape, picture):
    fill(tape, [b"block" if each == "b" else "mark" for each in picture.replace("|", "")])
    tape.locate(picture.index("|")).check()


def test_append_only_mode_allows_a_write_at_an_append_point_only(tape):
    change(tape, 0x10, 1, 5, "12").check()
    writes = (lambda: tape.write(b"new"), tape.write_filemarks, tape.erase)

    for number, (picture, (allowed, _)) in enumerate(PLACES.items()):
        assert all((tape.rewind(), tape.command(ALLOW_FORMATTING), tape.format_medium()))
        lay_out(tape, picture)
        if allowed:
            assert writes[number % 3]() == GOOD, picture
        else:
            assert [write() for write in writes] == [NOT_AN_APPEND] * 3, picture
            assert (log(tape, 0x2E)[9], len(read_all(tape))) == (b"\1", len(picture) - 1)


def test_a_worm_cartridge_also_lets_a_label_be_replaced(start_lab):
    luns = {
        n: {"model": "lto8", "cartridge": {"barcode": f"W{n}", "type": "lto-8-worm"}}
        for n in range(len(PLACES))
    }
    host = start_lab(config(luns)).host()

    for lun, (picture, (_, allowed)) in enumerate(PLACES.items()):
        tape = host.at(lun)
        lay_out(tape, picture)
        assert tape.write(b"new") == (GOOD if allowed else WORM), picture
    assert (tape.erase(), tape.write_filemarks(), tape.format_medium(), tape.command("0B 00 00 FFFF 00")) == (
        WORM,
    ) * 4
    assert (change(tape, 0x10, 1, 5, "12"), tape.allow_overwrite(0), tape.write(b"new")) == (GOOD, GOOD, WORM)
    assert read_all(tape) == [b"block"] * 3


def test_allow_overwrite_permits_one_write_at_the_present_position(tape):
    divide(tape, 10, 0)
    fill(tape, [], [b"a", b"b", b"c"])
    assert (tape.allow_overwrite(3, partition=1), change(tape, 0x10, 1, 5, "12")) == (
        sense("5/20/0C"),
        BAD_LIST,
    )
    assert all((tape.load(), change(tape, 0x10, 1, 5, "12")))
    assert tape.format_medium() == NOT_AN_APPEND  # For what partition 1 holds.

    def permitted():
        return tape.locate(1, partition=1) and tape.allow_overwrite(1, partition=1)

    assert permitted() and (tape.allow_overwrite(1), tape.write(b"x")) == (sense("5/3B/00"), NOT_AN_APPEND)
    assert permitted() and tape.rewind() and tape.locate(1) and tape.write(b"x") == NOT_AN_APPEND
    assert permitted() and tape.read() and tape.write(b"x") == NOT_AN_APPEND
    assert permitted() and tape.write(b"x") and tape.locate(1) and tape.write(b"y") == NOT_AN_APPEND
    assert contents(tape) == [[], [b"a", b"x"]]
    assert change(tape, 0x10, 1, 5, "02") == BAD_LIST
    assert all((tape.unload(), change(tape, 0x10, 1, 5, "02"), tape.load(), tape.format_medium()))


def times(one, other):
    """In GF(256), with x^8 + x^4 + x^3 + x^2 + 1."""
    product = 0
    while other:
        product ^= one * (other & 1)
        one, other = (one << 1) ^ 0x11D * (one >> 7), other >> 1
    return product


def test_a_block_with_its_reed_solomon_checksum_is_a_code_word():
    """The code's roots are the powers 126 to 129 of 2."""
    roots = [1]
    for _ in range(129):
        roots.append(times(roots[-1], 2))

    for size in (1, 254, 255, 256, 511, 766, 2000):
        block = random.Random(size).randbytes(size)
        for root in roots[126:]:
            value = 0
            for byte in block + reed_solomon(block):
                value = times(value, root) ^ byte
            assert value == 0, size


# CRC32C's value is from RFC 7143, A.4. For the block 01h, Reed-Solomon's is its generator polynomial.
@pytest.mark.parametrize(
    ("method", "block", "checksum"), [(2, bytes(32), "AA 36 91 8A"), (1, b"\1", "38 CF 38 01")]
)
def test_protection_is_checked_on_the_way_in_and_added_on_the_way_out(start, method, block, checksum):
    """4.9. Each host has its own setting, and the checksum is no part of the block."""
    _, a, b = start()
    good = block + bytes.fromhex(checksum)
    bad = b"\2" + good[1:]
    change(a, 0x0A, 0xF0, 4, f"{method:02X} 04 C0").check()

    assert (a.write(good), a.write(bad), a.write(good[:4]), b.write(block)) == (
        GOOD,
        BAD_CHECKSUM,
        sense("5/24/00"),
        GOOD,
    )
    a.set_block_length(len(good)).check()
    partly = a.write(good + bad + good, blocks=3)

    assert (partly, partly.information) == (BAD_CHECKSUM, 2)
    assert a.rewind() and a.read(3 * len(good), blocks=3).data == good * 3
    b.clear_attentions()
    assert read_all(b) == [block] * 3
    change(a, 0x0A, 0xF0, 6, "80").check()
    assert read_all(a) == [block] * 3


def test_a_protection_page_must_make_sense_and_allows_the_largest_block(tape):
    assert [change(tape, 0x0A, 0xF0, 4, each) for each in ("03 04 C0", "02 08 C0", "00 00 80")] == [
        BAD_LIST
    ] * 3
    change(tape, 0x0A, 0xF0, 4, "01 04 C0").check()

    assert tape.write(bytes(8 * 2**20 + 4)) == GOOD
    assert tape.command("0A 00 800005 00") == sense("5/24/00")

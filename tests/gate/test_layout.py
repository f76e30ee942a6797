"""Layouts against a reader that takes each field from a string of ones and zeros."""

import random

import pytest

from scsi_target.plugin import CheckCondition, Fields, Layout, QuickLayout, bits, flag, sint, uint


class Read10(Fields):
    fua = flag(1, 3)
    lba = uint(2, 4)
    length = uint(7, 2)


# Each field, with its first and last bit and whether it has a sign.
APART = {
    "first": (flag(0, 7), 0, 0, False),
    "mode": (bits(0, 4, 2), 3, 5, False),
    "count": (sint(1, 3), 8, 31, True),
    "key": (uint(4, 8), 32, 95, False),
    "offset": (sint(13, 8), 104, 167, True),
}
WIDE = APART | {"name": (uint(22, 16), 176, 303, False)}
OVERLAPPING = APART | {"low_key": (uint(8, 4), 64, 95, False), "flags": (uint(0), 0, 7, False)}
SIZE = 40
each_kind = pytest.mark.parametrize(
    "fields", [{}, APART, WIDE, OVERLAPPING], ids=["none", "apart", "wide", "overlapping"]
)


def layout_of(fields):
    return Layout(SIZE, **{name: field for name, (field, *_) in fields.items()})


def read(fields, data):
    digits, values = "".join(f"{byte:08b}" for byte in data), {}
    for name, (_, first, last, signed) in fields.items():
        values[name] = int(digits[first : last + 1], 2)
        if signed and digits[first] == "1":
            values[name] -= 2 ** (last + 1 - first)
    return values


def only_fields(fields, data):
    used = {bit for _, first, last, _ in fields.values() for bit in range(first, last + 1)}
    return (int.from_bytes(data) & sum(1 << SIZE * 8 - 1 - bit for bit in used)).to_bytes(SIZE)


def samples():
    dice = random.Random(0)
    return [bytes(SIZE), b"\xff" * SIZE, b"\x80" * SIZE, *(dice.randbytes(SIZE) for _ in range(50))]


@each_kind
@pytest.mark.parametrize("buffer", [bytes, bytearray, memoryview])
def test_each_field_is_read_from_its_bits_whatever_follows(fields, buffer):
    layout = layout_of(fields)

    for data in samples():
        assert vars(layout.parse(buffer(data + b"more"))) == read(fields, data)


@each_kind
def test_what_is_built_has_the_fields_and_zeros_between_them(fields):
    layout = layout_of(fields)

    for data in samples():
        assert layout.build(**read(fields, data)) == only_fields(fields, data)
    assert layout.build() == bytes(SIZE)
    assert layout.used_bits() == only_fields(fields, b"\xff" * SIZE)


@pytest.mark.parametrize("fields", [APART, WIDE], ids=["apart", "wide"])
@pytest.mark.parametrize("values", [{"mode": 8}, {"mode": -1}, {"count": 2**23}, {"key": 2**64}])
def test_a_value_that_does_not_fit_is_never_cut_to_size(fields, values):
    with pytest.raises(Exception, match=r"range|negative|too big|requires"):
        layout_of(fields).build(**values)


def test_a_short_parameter_list_is_refused():
    with pytest.raises(CheckCondition) as refusal:
        layout_of(APART).parse(bytes(SIZE - 1))

    assert refusal.value.why == "the parameter list has 39 bytes, but needs 40"


def test_a_cdb_gets_nothing_from_the_one_before_it_and_changes_nothing_in_it():
    layout, dice, cdb = QuickLayout(10, Read10), random.Random(0), bytearray(10)
    parsed, expected = [], []
    for _ in range(500):
        cdb[dice.randrange(10)] ^= 1 << dice.randrange(8)
        parsed.append(layout.parse(bytes(cdb)))
        expected.append((cdb[1] >> 3 & 1, int.from_bytes(cdb[2:6]), int.from_bytes(cdb[7:9])))

    assert [(each.fua, each.lba, each.length) for each in parsed] == expected

"""What the LTO-8 says of itself, its mode pages, resets, errors and times."""

import struct

import pytest

from scsi_devices.tape.capacity import Capacity
from scsi_target import GOOD
from tests.devices.tape.lto.support import (
    MB,
    attribute,
    change,
    contents,
    divide,
    fill,
    locate,
    lto,
    megabytes,
    select,
    sense_page,
    where,
)
from tests.devices.test_timing import Bench
from tests.support import drive, sense, slot, unit_status


@pytest.mark.parametrize(
    ("kind", "medium_type", "density", "gigabytes", "worm"),
    [
        ("lto-8", 0x88, 0x5E, 12_000, 0),
        ("LTO8 WORM", 0x8C, 0x5E, 12_000, 1),
        ("lto-7", 0x78, 0x5C, 6_000, 0),
        ("lto-7-worm", 0x7C, 0x5C, 6_000, 1),
    ],
)
def test_each_cartridge_shows_its_type(start, kind, medium_type, density, gigabytes, worm):
    _, tape, _ = start(type=kind, capacity=None)

    data = sense_page(tape, 0x1D)

    assert (data[2], data[8], data[16:19]) == (medium_type, density, bytes([0x1D, 0x1E, worm]))
    assert (megabytes(tape), attribute(tape, 0x0408)) == ([gigabytes * 1000], bytes([worm << 7]))


def test_a_full_size_tape_ends_before_the_index_runs_out_of_offsets():
    """An index has 40 bits for each."""
    capacity = Capacity(12 * 10**12)

    capacity.approach(10**12 - 200 * MB, 64 * MB)

    assert capacity.clear_until <= capacity.early_warning < capacity.end < 2**40


def test_its_identity_limits_and_timeouts(tape):
    listed = tape.command("A3 0C 80 00 0000 00001000 00 00", read=4096).value

    assert tape.inquiry().value[2:] == ("IBM", "ULT3580-HH8", "MA21")
    assert tape.command("05", read=6).value == bytes.fromhex("00 800000 0001")
    assert len(listed) == 4 + int.from_bytes(listed[:4]) < 4096
    seconds = dict(struct.iter_unpack(">B15xI", listed[4:]))
    assert (seconds[0x1B], seconds[0x01], seconds[0x00]) == (960, 600, 60)


def test_subpages_come_only_when_they_are_asked_for(tape):
    def names(page, subpage):
        data, found = sense_page(tape, page, subpage, 1000)[16:], []
        while data:
            long = data[0] & 0x40
            found.append(data[:2].hex() if long else data[:1].hex())
            data = data[4 + int.from_bytes(data[2:4]) if long else 2 + data[1] :]
        return found

    assert (names(0x10, 0), names(0x10, 1), names(0x10, 0xFF)) == (["10"], ["5001"], ["10", "5001"])
    assert set(names(0x3F, 0xFF)) - set(names(0x3F, 0)) == {"4af0", "5001"}
    assert tape.command("5A 00 10 02 000000 00FF 00", read=255) == sense("5/24/00")
    assert select(tape, sense_page(tape, 0x3F, 0xFF, 1000)) == GOOD
    assert select(tape, sense_page(tape, 0x10, 1)[:-1]) == sense("5/1A/00")
    assert [change(tape, 0x10, 1, 1, "02"), change(tape, 0x10, 1, 20, "01")] == [sense("5/26/00")] * 2


def test_table_12_gives_each_host_its_own_page_1c_but_not_its_own_page_0f(start):
    lab, a, b = start()

    change(a, 0x1C, 0, 2, "00 02").check()
    assert sense_page(b, 0x1C)[18:20] == b"\x08\x03"
    lab.add_fault(tape_alert=20, times=1, opcode=0x05)
    b.command("05", read=6).check()
    assert (a.test_unit_ready(), b.test_unit_ready()) == (sense("6/5D/00"), GOOD)

    change(a, 0x0F, 0, 2, "40").check()
    assert b.test_unit_ready() == sense("6/2A/01")
    lab.reset(0)
    a.clear_attentions()
    assert sense_page(a, 0x1C)[18:20] == b"\x08\x03"


def test_a_reset_keeps_the_position_and_is_no_hazard(start):
    """4.16.2.2."""
    lab, tape, _ = start()
    divide(tape, 10, 0)
    fill(tape, [], [b"one"])

    lab.reset(0)

    assert (tape.test_unit_ready(), where(tape), tape.write(b"two")) == (sense("6/29/03"), (1, 1), GOOD)
    assert (contents(tape), lab.hazards()) == ([[], [b"one", b"two"]], [])
    assert sense_page(tape, 0x11)[19] == 1


def test_after_a_power_cycle_the_tape_must_be_positioned(start):
    """4.19.5.1.4.1."""
    lab, tape, _ = start()
    divide(tape, 10, 0)
    fill(tape, [b"index"], [b"data"])

    for position in (tape.rewind, tape.load, lambda: tape.locate(0), lambda: locate(tape, 0)):
        tape.locate(1, partition=1).check()
        lab.power_cycle(0)
        assert [tape.test_unit_ready() for _ in range(3)] == [sense("6/29/01"), sense("6/28/00"), GOOD]
        refused = (
            tape.write(b"x"),
            tape.read(),
            tape.space(1),
            tape.write_filemarks(),
            tape.erase(),
            tape.format_medium(),
        )
        assert refused == (sense("5/2C/00"),) * 6
        assert (position(), tape.read().data) == (GOOD, b"index")


def test_a_restart_is_a_power_cycle_even_if_only_partition_1_has_data(start, tmp_path):
    lab, tape, _ = start(data_dir=tmp_path)
    divide(tape, 10, 0)
    fill(tape, [], [b"data"])
    lab.stop()

    _, tape, _ = start(data_dir=tmp_path, type="lto-7")

    assert (tape.write(b"x"), contents(tape)) == (sense("5/2C/00"), [[], [b"data"]])
    assert sense_page(tape, 0)[2] == 0x88  # A cartridge with data keeps its type.


def test_after_a_deferred_write_error_the_position_tells_what_is_safe(start):
    """Table 16 has 3/31/00 for a write after a permanent error."""
    lab, tape, _ = start({"volatile_cache": True})
    divide(tape, 10, 0)
    lab.add_fault(medium_error=1, times=1)
    fill(tape, [], [b"kept", b"bad", b"lost"])
    extended = "34 08 0000000000 0020 00"
    assert tape.command(extended, read=32).value == struct.pack(">BBHIQQQ", 0, 1, 28, 3, 3, 0, 11)

    failure = tape.write_filemarks(0)

    assert (failure, failure.deferred, tape.write(b"more")) == (sense("3/0C/00"), True, sense("3/31/00"))
    assert tape.command(extended, read=32).value == struct.pack(">BBHIQQQ", 0, 1, 28, 0, 1, 1, 0)
    fill(tape, [b"index"])
    assert contents(tape) == [[b"index"], [b"kept"]]


def test_a_power_cut_loses_only_what_was_written_since_the_partition_changed(start):
    lab, tape, _ = start({"volatile_cache": True})
    divide(tape, 10, 0)
    fill(tape, [b"safe", b"too"], [b"lost"])
    reference = attribute(tape, 0x0009)

    lab.power_cut(0)

    tape.clear_attentions()
    assert (contents(tape), attribute(tape, 0x0009) != reference) == ([[b"safe", b"too"], []], True)


def test_loading_winding_and_formatting_take_their_time(start_lab, later):
    """The times are those of the TS2290's guide. Each partition runs the whole length of the tape."""
    bench = Bench(start_lab, later, lto({"timing": 1}))
    tape = bench.a
    tape.select_partitions([8, 0]).check()
    assert bench.takes(tape.format_medium) == 15
    assert all(tape.write(bytes(MB - 8)) for _ in range(4))
    bench.clock.advance(1)

    assert bench.takes(locate, tape, 0, 1) == 59  # From the middle of partition 0.
    assert (bench.takes(tape.unload), bench.takes(tape.load)) == (24, 15)


def test_the_shipped_lab_moves_a_partitioned_cartridge_between_its_drives(start_lab):
    lab = start_lab("lto")
    changer = lab.host()
    first, second = changer.at(1), changer.at(2)
    divide(first, 30, 0)
    fill(first, [b"index"], [b"data"])
    assert unit_status(lab, 1)["position"] == {"file": 0, "block": 1, "partition": 1, "partitions": 2}

    changer.move_medium(drive(1), slot(2)).check()
    changer.move_medium(drive(0), drive(1)).check()

    second.clear_attentions()
    assert (where(second), contents(second)) == ((0, 0), [[b"index"], [b"data"]])
    assert (first.test_unit_ready(), sense_page(first, 0x11)[19]) == (sense("2/3A/00"), 0)

"""Dividing a tape (4.4), and moving about on one that is divided."""

import struct

from scsi_target import GOOD, explore
from tests.devices.tape.lto.support import (
    MB,
    attribute,
    change,
    contents,
    divide,
    fill,
    locate,
    log,
    lto,
    megabytes,
    read_attribute,
    select,
    sense_page,
    space,
    where,
    write_attribute,
)
from tests.support import sense

END_OF_DATA, BAD_LIST, BAD_CDB = sense("8/00/05"), sense("5/26/00"), sense("5/24/00")


def ask(tape, page):
    """Page 11h from its byte 3 on."""
    return change(tape, 0x11, 0, 3, page.replace(" ", "").ljust(26, "0"))


def test_the_sizes_are_those_of_tables_8_to_10(start):
    _, tape, _ = start(capacity=None)
    step = 12 * MB / 104  # 115.384 GB.
    rows = {
        "00 9C 03 09": [102, 1],  # FDP.
        "01 5C 03 09": [51, 52],  # SDP.
        "02 5C 03 09": [34, 34, 34],
        "03 5C 03 09": [25, 25, 25, 26],
        "01 3C 03 09 00 0001 FFFF": [1, 102],
        "01 3C 03 09 00 FFFF 0074": [101, 2],  # 116 GB is just over one step.
        "03 3C 03 0C 00 0001 FFFF 0002 0003": [9, 48, 18, 26],
        "00 3C 03 09 00 FFFF": [104],
    }
    for page, steps in rows.items():
        assert (ask(tape, page), tape.format_medium()) == (GOOD, GOOD), page
        assert megabytes(tape) == [int(each * step) for each in steps], page
        # What the page reads back can be sent again, and changes nothing.
        assert (select(tape, sense_page(tape, 0x11)), tape.format_medium()) == (GOOD, GOOD), page
        assert megabytes(tape) == [int(each * step) for each in steps], page
    divide(tape, 1, 0)
    assert sense_page(tape, 0x11)[16:] == bytes.fromhex("11 0E 03 01 3C 03 09 00") + struct.pack(
        ">4H", 115, 11769, 0, 0
    )


def test_an_lto_7_cartridge_has_its_own_steps_and_can_become_type_m8(start):
    _, tape, _ = start(type="lto-7", capacity=None)
    divide(tape, 1, 0)
    assert (megabytes(tape)[0], sum(megabytes(tape))) == (107_142, 5_892_856)

    tape.set_block_length(0, density=0x5D).check()
    tape.write(b"changes no format on a divided tape").check()
    assert sense_page(tape, 0)[8] == 0x5C
    tape.rewind().check()
    divide(tape, 1, 0)

    assert (sense_page(tape, 0)[8], sum(megabytes(tape))) == (0x5D, 8_892_856)


def test_the_page_only_asks_and_a_wrong_one_is_refused(tape):
    fill(tape, [b"data"])
    wrong = (
        "01 3C 03 06 00 0067 FFFF",  # It leaves nothing for the rest.
        "01 3C 03 06 00 0005 0005",  # They do not make up the tape.
        "01 3C 03 06 00 FFFF FFFF",
        "01 3C 03 06 00 FFFF 0000",
        "01 3C 03 06 00 FFFF 0001 0001",
        "04 5C 03 06",
        "01 7C 03 06 00 0001 FFFF",
    )
    assert [ask(tape, page) for page in wrong] == [BAD_LIST] * len(wrong)
    assert (ask(tape, "01 3C 03 06 00 0066 FFFF"), contents(tape)) == (GOOD, [[b"data"]])
    assert (tape.format_medium(), tape.command("0B 00 00 FFFF 00")) == (sense("5/3B/0C"),) * 2

    assert (tape.rewind(), tape.format_medium(), megabytes(tape), contents(tape)) == (
        GOOD,
        GOOD,
        [102, 1],
        [[], []],
    )
    assert (where(tape), tape.format_medium()) == ((1, 0), sense("5/3B/0C"))
    assert (tape.load(), tape.format_medium(partitioned=False), megabytes(tape)) == (GOOD, GOOD, [104])


def test_a_small_tape_takes_the_page_as_linux_and_ltfs_send_it(tape):
    assert tape.mode_select(bytes.fromhex("00001000 11 0A 03 01 34 03 00 00 FFFF 0014")) == GOOD
    assert (tape.format_medium(), megabytes(tape)) == (GOOD, [83, 20])

    assert (ask(tape, "01 3C 03 09 00 0001 FFFF"), tape.format_medium(), megabytes(tape)) == (
        GOOD,
        GOOD,
        [26, 77],
    )


def test_set_capacity_leaves_one_shorter_partition_and_invalidates_the_page(tape):
    """4.4.3 and 4.4.5."""
    divide(tape, 10, 0)
    fill(tape, [b"a"], [b"b"])
    tape.load().check()

    assert (tape.command("0B 00 00 0000 00"), tape.command("0B 00 00 8000 00")) == (BAD_CDB, GOOD)

    assert (contents(tape), megabytes(tape), tape.format_medium()) == ([[]], [52], sense("5/26/02"))
    divide(tape, 10, 0)
    assert megabytes(tape) == [10, 41]
    assert (tape.command("0B 00 00 FFFF 00"), megabytes(tape)) == (GOOD, [104])


def test_a_blank_tape_that_is_given_another_type_is_no_longer_shortened(start, tmp_path):
    lab, tape, _ = start(data_dir=tmp_path)
    tape.command("0B 00 00 8000 00").check()
    lab.stop()

    assert megabytes(start(data_dir=tmp_path, type="lto-7")[1]) == [104]


def test_each_partition_has_its_own_blocks_and_its_own_end(tape):
    divide(tape, 10, 10, 0)
    fill(tape, [b"a0", b"a1"], [b"b0", "mark", b"b2", "mark", b"b4"], [b"c0"])
    fill(tape, [b"new"])
    assert contents(tape) == [[b"new"], [b"b0", "mark", b"b2", "mark", b"b4"], [b"c0"]]

    moves = [
        (lambda: locate(tape, 2, 1), GOOD, (1, 2)),
        (lambda: locate(tape, 1), GOOD, (1, 1)),
        (lambda: locate(tape, 2**64 - 1, 0), END_OF_DATA, (0, 1)),
        (lambda: locate(tape, 2, 1, to=1), GOOD, (1, 4)),
        (lambda: locate(tape, 0, to=1), GOOD, (1, 0)),
        (lambda: locate(tape, 3, to=1), END_OF_DATA, (1, 5)),
        (lambda: locate(tape, 0, 2, to=3), GOOD, (2, 1)),
        (lambda: locate(tape, 0, 3), BAD_CDB, (2, 1)),
        (lambda: locate(tape, 0, to=2), BAD_CDB, (2, 1)),
        (lambda: tape.locate(0, partition=3), BAD_CDB, (2, 1)),
        (lambda: tape.locate(3, partition=1), GOOD, (1, 3)),
        (lambda: space(tape, 1, -1), GOOD, (1, 1)),
        (lambda: space(tape, 0, -(2**40)), sense("0/00/04"), (1, 0)),
        (lambda: space(tape, 1, 2**40), END_OF_DATA, (1, 5)),
        (lambda: space(tape, 4, 1), BAD_CDB, (1, 5)),
        (tape.rewind, GOOD, (1, 0)),
        (lambda: space(tape, 3), GOOD, (1, 5)),
        (tape.load, GOOD, (0, 0)),
    ]
    assert [(move(), where(tape)) for move, _, _ in moves] == [(result, place) for _, result, place in moves]


def test_every_form_of_read_position_and_page_10h_give_the_partition(tape):
    divide(tape, 10, 0)
    fill(tape, [], [b"a", "mark", b"b"])

    assert tape.read_position().data == struct.pack(">BBxxII8x", 0, 1, 3, 3)
    assert tape.read_position(long=True).data == struct.pack(">4xIQQ8x", 1, 3, 1)
    assert tape.command("34 08 0000000000 0010 00", read=32).data == struct.pack(">BBH4xQ", 0, 1, 28, 3)
    assert (sense_page(tape, 0x10)[19], tape.command("34 07", read=32)) == (1, BAD_CDB)


def test_each_partition_fills_by_itself(tape):
    divide(tape, 4, 0)
    results = [tape.write(bytes(MB - 8)) for _ in range(5)]

    assert results == [GOOD, sense("0/00/02"), sense("0/00/02"), sense("0/00/02"), sense("D/00/02")]
    fill(tape, [], [bytes(MB - 8)] * 3)
    assert (megabytes(tape, 0x0203), megabytes(tape, 0x0204)) == ([4, 3], [0, 96])
    in_mib = [0, 96 * MB >> 20, 4 * MB >> 20, 99 * MB >> 20]
    assert [int.from_bytes(value) for value in log(tape, 0x31).values()] == in_mib
    assert [int.from_bytes(attribute(tape, code, number)) for code in (0, 1) for number in (0, 1)] == in_mib


def test_each_partition_has_its_attributes_until_the_tape_is_formatted(tape):
    divide(tape, 10, 0)
    for number in (0, 1):
        write_attribute(tape, 0x080C, bytes([number]) * 70, number).check()

    assert (tape.unload(), tape.load()) == (GOOD, GOOD)

    assert [attribute(tape, 0x080C, number) for number in (0, 1)] == [bytes(70), b"\1" * 70]
    assert (read_attribute(tape, 0, 2), write_attribute(tape, 0x080C, b"x", 2)) == (BAD_CDB, BAD_CDB)
    assert tape.command("8C 03 0000 00 00 00 00 0000 00000004 00 00", read=4).value == b"\0\2\0\2"
    assert write_attribute(tape, 0x1400, bytes(9000), 0) == GOOD
    assert write_attribute(tape, 0x1400, bytes(9000), 1) == sense("5/55/06")  # They share the chip.
    tape.format_medium().check()
    assert [read_attribute(tape, 0x080C, number) for number in (0, 1)] == [BAD_CDB, BAD_CDB]


def test_the_volume_change_reference_changes_with_the_tape_and_only_then(tape):
    """4.21."""
    changes = (
        tape.format_medium,
        lambda: tape.write(b"a"),
        tape.write_filemarks,
        lambda: tape.write(b"b"),
        lambda: tape.rewind() and tape.erase(),
    )
    seen = [attribute(tape, 0x0009)]
    for step in changes:
        step().check()
        seen.append(attribute(tape, 0x0009))
    assert len(set(seen)) == len(seen) and not {bytes(4), b"\xff" * 4} & set(seen)

    assert all((tape.write_filemarks(0), write_attribute(tape, 0x080C, b"x"), tape.unload(), tape.load()))
    assert attribute(tape, 0x0009) == seen[-1]


def test_the_same_block_of_another_partition_is_another_place_for_hazards(start):
    lab, a, b = start()
    divide(a, 10, 0)
    b.clear_attentions()
    fill(b, [], [b"b0", b"b1", b"b2"])
    fill(a, [b"a0"])
    assert all((b.locate(3, partition=1), b.write(b"b3"), b.locate(1, partition=0), a.write(b"a1")))
    assert lab.hazards() == []  # Partition 0 was as it had left it.

    assert all((b.locate(2, partition=1), a.write(b"a2")))

    (hazard,) = lab.hazards()
    assert (hazard["rule"], hazard["lost"]["blocks"]) == ("overwrite", 2)
    assert "at block 2 of partition 1 of T" in hazard["harm"]
    assert hazard["earlier"][-1]["what"] == "LOCATE, from block 2 of partition 0 to block 2 of partition 1"


def test_formatting_over_what_another_host_has_written_since_is_a_hazard(start):
    lab, a, b = start()
    divide(a, 10, 0)
    fill(a, [b"mine"], [b"mine"])
    assert all((a.load(), a.format_medium())) and lab.hazards() == []
    b.clear_attentions()
    fill(b, [], [b"theirs"])

    assert all((b.load(), a.format_medium()))

    assert [(each["rule"], each["command"], each["lost"]["bytes"]) for each in lab.hazards()] == [
        ("overwrite", "FORMAT MEDIUM", 6)
    ]


def test_explore_finds_a_race_in_which_only_the_partition_differs():
    def setup(host):
        divide(host, 10, 0)
        fill(host, [], [b"precious"])
        host.load().check()

    hosts = {
        "a": lambda host: host.locate(0, partition=0) and host.write(b"label"),
        "b": lambda host: host.locate(0, partition=1),
    }

    found = explore(hosts, lab=lto(), setup=setup)

    assert (found.failure.kind, found.failure.timeline[-1]["partition"]) == ("overwrite", 1)
    assert "WRITE at 0 of partition 1" in str(found)

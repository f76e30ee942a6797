"""The disk's commands, as SBC-4 has them."""

import os

import pytest

from scsi_target import GOOD, RESERVATION_CONFLICT
from tests.support import alone, sense

# Each size of READ, WRITE and VERIFY, for two blocks at LBA 0102h.
SIZES = {
    6: "{} 000102 02 00",
    10: "{} 00 00000102 00 0002 00",
    12: "{} 00 00000102 00000002 0000",
    16: "{} 00 0000000000000102 00000002 0000",
}
READS = {6: "08", 10: "28", 12: "A8", 16: "88"}
WRITES = [(6, "0A"), (10, "2A"), (12, "AA"), (16, "8A"), (10, "2E"), (12, "AE"), (16, "8E")]


@pytest.mark.parametrize(("size", "opcode"), WRITES)
def test_each_size_writes_and_reads_the_blocks_that_it_names(disk, image, size, opcode):
    before, data = image.read_bytes(), os.urandom(1024)

    assert disk.command(SIZES[size].format(opcode), data=data) == GOOD

    assert image.read_bytes() == before[: 0x102 * 512] + data + before[0x104 * 512 :]
    assert disk.command(SIZES[size].format(READS[size]), read=1024).data == data


def test_a_count_of_0_is_256_blocks_in_the_6_byte_form_and_none_in_the_others(disk):
    assert len(disk.command("08 000000 00 00", read=2**18).data) == 256 * 512
    assert (disk.read_blocks(0, 0), disk.read_blocks(0, 0).data) == (GOOD, b"")


def test_an_address_past_the_end_is_refused_even_with_a_count_of_0(disk):
    assert (disk.read_blocks(2047, 0), disk.read_blocks(2048, 0)) == (GOOD, sense("5/21/00"))


@pytest.mark.parametrize(
    ("sent", "written", "residual"), [(1024, 1024, 0), (1536, 1024, 512), (700, 512, -324), (0, 0, -1024)]
)
def test_a_write_takes_the_whole_blocks_that_it_names_and_gets(disk, image, sent, written, residual):
    """RFC 7143, 11.4.5.2: the residual tells of data that was left over, or missing."""
    before = image.read_bytes()

    result = disk.command("2A 00 00000001 00 0002 00", data=b"x" * sent)

    assert (result, result.residual) == (GOOD, residual)
    assert image.read_bytes() == before[:512] + b"x" * written + before[512 + written :]


@pytest.mark.parametrize(
    ("cdb", "sent", "refusal"),
    [
        pytest.param("2A 20 00000000 00 0001 00", 512, "5/24/00", id="WRPROTECT"),
        pytest.param("2A 00 00020000 00 0000 00", 0, "5/21/00", id="no blocks past the end"),
        pytest.param("AA 00 00000000 00010001 0000", 2**25 + 512, "5/24/00", id="above the maximum length"),
    ],
)
def test_a_write_is_refused_although_its_data_fits_its_cdb(start_lab, cdb, sent, refusal):
    disk = start_lab(alone("disk", size="64MiB")).host()

    assert disk.command(cdb, data=b"x" * sent) == sense(refusal)
    assert disk.read_blocks(0).data == bytes(512)


def test_nothing_is_written_by_a_command_that_runs_past_the_end(disk, image):
    before = image.read_bytes()

    outcomes = [disk.write_blocks(2047, b"x" * 513), disk.write_same(2047, 2), disk.unmap(2047, 2)]

    assert outcomes == [sense("5/21/00")] * 3 and image.read_bytes() == before


def test_verify_gives_the_offset_of_the_first_byte_that_differs(disk):
    result = disk.command("2F 02 00000007 00 0001 00", data=b"\7" * 300 + bytes(212))

    assert (result, result.information) == (sense("E/1D/00"), 300)
    assert disk.command("2F 02 00000007 00 0001 00", data=b"\7" * 512) == GOOD


def test_only_one_of_two_hosts_wins_compare_and_write(lab):
    a, b = lab.host("a"), lab.host("b")

    assert [a.compare_and_write(0, b"", b"a"), b.compare_and_write(0, b"", b"b")] == [GOOD, sense("E/1D/00")]
    assert b.read_blocks(0).data == b"a".ljust(512, b"\0")


@pytest.mark.parametrize("offset", [0, 511, 512, 1535])
def test_compare_and_write_compares_every_block(disk, image, offset):
    """5.3: it gives the offset of the first byte that differs, and writes nothing."""
    before = image.read_bytes()
    stored, wrong = before[512:2048], bytearray(before[512:2048])
    wrong[offset] ^= 0x80

    result = disk.compare_and_write(1, bytes(wrong), b"x" * 1536)

    assert (result, result.information, image.read_bytes()) == (sense("E/1D/00"), offset, before)
    assert disk.compare_and_write(1, stored, b"x" * 1536) == GOOD
    assert image.read_bytes() == before[:512] + b"x" * 1536 + before[2048:]


def test_orwrite_sets_bits_and_clears_none(disk):
    assert disk.command("8B 00 0000000000000005 00000001 0000", data=b"\x0a" * 512) == GOOD

    assert disk.read_blocks(5).data == b"\x0f" * 512


@pytest.mark.parametrize("unmap", [False, True])
def test_write_same_writes_a_block_that_is_not_zeros_even_with_unmap(disk, unmap):
    assert disk.write_same(1, 2000, b"same", unmap=unmap) == GOOD

    assert (
        disk.read_blocks(1, 2001, block_length=512).data == b"same".ljust(512, b"\0") * 2000 + b"\xd1" * 512
    )


def test_write_same_refuses_a_count_of_0_as_the_block_limits_page_says(disk):
    assert disk.inquiry(0xB0).data[4] & 1 and disk.write_same(0, 0) == sense("5/24/00")


def test_unmapped_blocks_read_as_zeros_and_take_no_room(disk, image):
    room = image.stat().st_blocks

    assert [disk.unmap(3, 1021), disk.write_same(1024, 512, unmap=True)] == [GOOD, GOOD]

    assert disk.read_blocks(2, 1536, block_length=512).data[:-512] == b"\2" * 512 + bytes(1534 * 512)
    assert image.stat().st_blocks <= room - 1500 and image.stat().st_size == 2**20


def test_a_disk_of_more_than_32_bits_of_blocks(start_lab):
    disk = start_lab(alone("disk", size="3TiB")).host()

    assert disk.read_capacity().data[:4] == b"\xff" * 4
    assert disk.read_capacity(long=True).value == (3 * 2**31, 512)
    assert disk.write_blocks(2**32 + 1, b"far") == GOOD
    assert (disk.read_blocks(2**32 + 1).data[:3], disk.read_blocks(1).data[:3]) == (b"far", bytes(3))


def test_blocks_of_4096_bytes(start_lab):
    disk = start_lab(alone("disk", size="1MiB", block_size="4KiB")).host()

    assert disk.read_capacity().value == (256, 4096)
    assert disk.write_blocks(255, b"last", block_length=4096) == GOOD


def test_a_stopped_disk_needs_a_start(disk):
    assert [disk.command("1B 00 0000 00 00"), disk.read_blocks(0)] == [GOOD, sense("2/04/02")]
    assert [disk.command("1B 00 0000 01 00"), disk.read_blocks(0)] == [GOOD, GOOD]


def test_which_commands_pass_a_write_exclusive_reservation(lab):
    """SBC-3's table of commands in the presence of reservations."""
    a, b = lab.host("a"), lab.host("b")
    assert [a.register(1), a.persistent_reserve(1, "write_exclusive")] == [GOOD, GOOD]

    assert [b.read_capacity(), b.read_blocks(0), b.command("2F 00 00000000 00 0001 00")] == [GOOD] * 3
    changes = [b.write_blocks(0, b"x"), b.write_same(0, 1), b.unmap(0, 1), b.compare_and_write(0, b"", b"x")]
    assert [*changes, b.synchronize_cache(), b.command("1B 00 0000 00 00")] == [RESERVATION_CONFLICT] * 6


def test_a_bad_block_is_met_by_its_address(lab, disk, image):
    lab.add_fault(lun=0, medium_error=5)

    read, written = disk.read_blocks(3, 4, block_length=512), disk.write_blocks(4, b"x" * 1024)

    assert (read, read.information, read.data) == (sense("3/11/00"), 5, b"\3" * 512 + b"\4" * 512)
    assert (written, written.information) == (sense("3/0C/00"), 5)
    assert image.read_bytes()[4 * 512 : 6 * 512] == b"x" * 512 + b"\5" * 512
    assert disk.read_blocks(6) == GOOD


def test_all_ports_are_in_one_active_group(start_lab):
    lab = start_lab(alone("disk") | {"listen": ["127.0.0.1:3260", "127.0.0.1:3270"]})

    groups = lab.host(port=2).command("A3 0A 00000000 00000100 0000", read=256).data

    assert (groups[:4].hex(), groups[4] & 0x0F, groups[11], groups[12:].hex()) == (
        "00000010",
        0,
        2,
        "0000000100000002",
    )

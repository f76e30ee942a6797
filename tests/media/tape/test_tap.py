"""Other programs' .tap files, and damaged ones."""

import os
import random
import shutil
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scsi_target import GOOD, MediaError
from scsi_target.media.tape import files as tape_files
from scsi_target.media.tape import image as tap
from scsi_target.media.tape.image import TapImage
from tests.support import alone, config, messages, sense
from tests.tapes import MARK, read_all, record, word

ONE, TWO, THREE = b"first record", random.Random(2).randbytes(3001), b"third"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tap") / "image.tap"


def objects(path, content):
    path.write_bytes(content)
    with closing(TapImage(path, writable=True)) as image:
        kinds = [tape_files.kind(image, block) for block in range(len(image))]
        found = [bytes(image.read(block)) if kind == "data" else kind for block, kind in enumerate(kinds)]
    assert path.read_bytes() == content
    return found


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        (MARK + MARK, ["filemark", "filemark"]),
        (word(0xFFFFFFFE) * 3, []),
        (b"\xff\xff" + word(0xFFFFFFFE), []),
        (record(b"flagged", 0x80000000), ["bad"]),
        (record(b"", 0x80000000), ["bad"]),
        (record(b"private", 0x10000000) + record(b"a description", 0xE0000000) + word(0x70000001), []),
        (word(3) + b"E11" + word(3), [b"E11"]),
        (word(3) + b"pad\xaa" + word(3), [b"pad"]),
    ],
    ids=["two marks", "gap", "half gap", "bad record", "empty bad record", "private", "no pad", "dirty pad"],
)
def test_the_formats_markers_and_classes(path, middle, expected):
    assert objects(path, record(ONE) + middle + record(THREE)) == [ONE, *expected, THREE]


@pytest.mark.parametrize("marker", [0xFFFFFFFF, 0x73533250])
def test_an_end_marker_hides_the_stale_bytes_after_it(path, marker):
    assert objects(path, record(ONE) + word(marker) + record(THREE)) == [ONE]


@pytest.mark.parametrize("data", [TWO[:40], bytes(40)], ids=["noise", "zeros"])
def test_a_last_record_torn_at_any_byte_is_dropped(path, data):
    for kept in range(len(record(data))):
        assert objects(path, record(ONE) + MARK + record(data)[:kept]) == [ONE, "filemark"]


@pytest.mark.parametrize(
    "damaged",
    [
        word(3001) + TWO + b"\0" + word(77),
        word(77) + record(TWO)[4:],
        word(0x00F00000) + record(TWO)[4:],
        word(0xFFFFFFFF) + record(TWO)[4:],
        word(0x7ABCDEF0) + record(TWO)[4:],
        word(0xFF123456) + record(TWO)[4:],
        word(40) + record(bytes(3000))[4:],
        bytes(4) + record(TWO)[4:],
        bytes(1000) + record(TWO)[1000:],
        bytes(4) + record(bytes(3001))[4:],
        b"\xff" * len(record(TWO)),
        b"\xa5" * len(record(TWO)),
        word(0x00F00000) + b"\xa5" * 3001,
    ],
    ids=[
        "trailer",
        "short header",
        "header past the end",
        "header of ones",
        "marker",
        "reserved",
        "into zeros",
        "zeroed header",
        "zeroed start",
        "all zeros",
        "all ones",
        "all",
        "shifted",
    ],
)
@pytest.mark.parametrize("torn", [b"", record(TWO)[:100]], ids=["", "and torn"])
def test_damage_in_the_middle_is_one_bad_block_and_hides_nothing_after_it(path, damaged, torn):
    content = record(ONE) + damaged + MARK + record(THREE) + record(ONE) + torn

    assert objects(path, content) == [ONE, "bad", "filemark", THREE, ONE]


def test_a_filemark_before_a_zeroed_header_is_kept(path):
    assert objects(path, MARK + bytes(4) + record(TWO)[4:] + record(ONE)) == ["filemark", "bad", ONE]


@pytest.mark.parametrize(
    "pattern", [word(4), word(36), (36).to_bytes(4), (1).to_bytes(4), word(12) + b"text", word(8) + bytes(4)]
)
def test_a_torn_record_whose_data_repeats_a_word_gives_no_phantom_blocks(path, pattern):
    for kept in (4096, 40_000, 40_002):
        assert objects(path, record(ONE) + MARK + record(pattern * 15_000)[:kept]) == [ONE, "filemark"]


def test_after_our_own_crash_a_record_is_torn_even_if_its_data_is_a_tape_image(tmp_path):
    path, crashed = tmp_path / "t.tap", tmp_path / "crashed"
    path.write_bytes(record(ONE))
    inner = record(ONE) + record(TWO) + record(THREE)
    with closing(TapImage(path, writable=True, cache=tmp_path / "cache/t.index")) as image:
        image.append(inner * 2, 2 * len(inner))
        shutil.copytree(tmp_path / "cache", crashed)
    os.truncate(path, len(record(ONE)) + 4 + len(inner))

    with closing(TapImage(path, writable=True, cache=crashed / "t.index")) as image:
        assert (len(image), image.torn_bytes) == (1, 4 + len(inner))


@pytest.mark.parametrize("junk", [b"\xa5", b"\0", b"\xff"])
def test_damage_across_several_records_of_one_length_hides_none_after_it(path, junk):
    block = word(3000) + TWO[:2996]  # Many formats put a block's length inside it.
    content = bytearray(record(block) * 10)
    content[4000:10_000] = junk * 6000

    assert objects(path, bytes(content)) == [block, "bad", *[block] * 6]


@pytest.mark.system
@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([MARK, record(b"ab"), record(b"odd"), word(2), word(0xFFFFFFFE)])
        | st.binary(max_size=9)
    )
)
def test_any_bytes_scan_and_a_record_appended_after_them_reads_back(path, pieces):
    before = objects(path, record(ONE) + b"".join(pieces))

    with closing(TapImage(path, writable=True)) as image:
        image.cut(len(image))
        image.append(THREE, len(THREE))
        assert (len(image), bytes(image.read(len(before)))) == (len(before) + 1, THREE)


def test_a_drive_reports_a_bad_block_where_it_is_and_a_torn_one_in_the_log(start_lab, tmp_path):
    path = tmp_path / "old.tap"
    path.write_bytes(record(ONE) + word(9) + record(TWO)[4:] + record(THREE) + record(TWO)[:999])
    lab = start_lab(alone("dlt8000", cartridge={"image": path}))
    tape = lab.host()

    assert read_all(tape) == [ONE, "bad", THREE]
    assert ["torn last record of 999 bytes" in each for each in messages(lab, "warning")] == [True, False]
    tape.write(b"next").check()
    assert path.read_bytes().endswith(record(THREE) + record(b"next"))


def test_damage_that_comes_after_loading_is_found_when_it_is_read(start_lab, tmp_path):
    path = tmp_path / "old.tap"
    path.write_bytes(record(ONE) + record(TWO))
    tape = start_lab(alone("dlt8000", cartridge={"image": path})).host()

    path.write_bytes(record(ONE) + record(TWO)[:-1] + b"!")

    assert (tape.read().data, tape.read()) == (ONE, sense("3/11/00"))


def test_a_read_only_image_is_never_touched_and_two_drives_can_share_it(start_lab, tmp_path):
    path = tmp_path / "old.tap"
    path.write_bytes(record(ONE) + word(9) + b"torn")
    before = os.stat(path).st_mtime_ns
    lab = start_lab(
        config(
            {
                n: {"model": "sdlt600", "cartridge": {"barcode": f"B{n}", "image": path, "read_only": True}}
                for n in (0, 1)
            }
        )
    )

    for tape in (lab.host(), lab.host(lun=1)):
        assert (read_all(tape), tape.write(b"nope"), tape.unload()) == ([ONE], sense("7/27/00"), GOOD)
    lab.stop()

    assert (os.listdir(tmp_path), os.stat(path).st_mtime_ns) == (["old.tap"], before)


def test_two_labs_cannot_write_one_image(start_lab, tmp_path):
    (tmp_path / "one.tap").touch()
    first, second = (start_lab(alone("ait3", cartridge={"image": tmp_path / "one.tap"})) for _ in range(2))

    assert [first.host().rewind(), second.host().rewind()] == [GOOD, sense("3/53/00")]
    assert "in another drive" in messages(second, "warning")[0]


def test_the_index_is_only_a_cache(tmp_path, monkeypatch):
    path, cache, scans, scan = tmp_path / "t.tap", tmp_path / "t.index", [], tap.scan
    monkeypatch.setattr(tap, "scan", lambda *arguments: scans.append(1) or scan(*arguments))

    def reopen():
        with closing(TapImage(path, writable=True, cache=cache)) as image:
            return len(image), list(image.index.filemarks), len(scans)

    path.write_bytes(record(ONE) + MARK)
    assert [reopen(), reopen()] == [(2, [1], 1), (2, [1], 1)]
    cache.write_bytes(cache.read_bytes()[:-1] + b"\x07")
    assert reopen() == (2, [1], 2)
    path.write_bytes(MARK + record(ONE) + MARK)
    assert reopen() == (3, [0, 2], 3)
    cache.write_bytes(b"nonsense")
    assert reopen() == (3, [0, 2], 4)


def test_a_missing_image_is_named(tmp_path):
    with pytest.raises(MediaError, match=r"no tape image .*none\.tap"):
        TapImage(tmp_path / "none.tap", writable=False)


@pytest.mark.parametrize("length", [1, 16, 513, 10_240])
@pytest.mark.parametrize("damaged", [9, 136, 137, 299])
def test_a_long_run_of_equal_records_keeps_its_odd_ones(path, length, damaged):
    blocks = [bytes([n % 251]) * length for n in range(300)]
    records = [record(block, 0x80000000 * (n == damaged)) for n, block in enumerate(blocks)]
    run = [*blocks[:damaged], "bad", *blocks[damaged + 1 :]]

    assert objects(path, b"".join([*records, MARK, *records, record(ONE)])) == [*run, "filemark", *run, ONE]

"""A file is written to only when it is known to be a SIMH tape."""

import bz2
import gzip
import io
import lzma
import os
import random
import tarfile
import threading
import zipfile
import zlib
from contextlib import suppress
from functools import partial

import pytest
import yaml
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from scsi_target import GOOD, ConfigError, ControlError, Lab
from scsi_target.media import unpacking
from tests.support import alone, cli, config, messages, sense, unit_status
from tests.tapes import MARK, aws, read_all, record, tpc, word

PACKERS = {"gz": partial(gzip.compress, mtime=0), "bz2": bz2.compress, "xz": lzma.compress}
BLOCKS = [random.Random(n).randbytes(1000 + n) for n in range(18)]
TAPE = b"".join(map(record, BLOCKS)) + MARK


def tar():
    with tarfile.open(fileobj=(output := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("empty"))
    return output.getvalue()


def zipped():
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("old.tap"), TAPE)
    return output.getvalue()


def try_to_harm(tape):
    return [tape.write(b"data"), tape.write_filemarks(), tape.erase()]


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("name", ["old.tap.{}", "old.tap"])
def test_a_packed_tape_gives_its_blocks_and_takes_no_writes(start_lab, tmp_path, suffix, name):
    path, packed = tmp_path / name.format(suffix), PACKERS[suffix](TAPE)
    path.write_bytes(packed)
    lab = start_lab(alone("dlt8000", cartridge={"image": path}))
    tape = lab.host()

    assert read_all(tape) == [*BLOCKS, "mark"]
    assert try_to_harm(tape) == [sense("7/27/00")] * 3
    assert unit_status(lab, 0)["cartridge"]["barcode"] == "OLD"
    assert "write-protected: it is packed" in messages(lab, "warning")[0]
    lab.stop()
    assert (os.listdir(tmp_path), path.read_bytes()) == ([path.name], packed)
    assert cli("tape", "verify", path).stdout == "18 good block(s), 1 filemark(s), 0 problem(s)\n"


def test_unpacking_holds_up_no_other_drive_and_is_done_once_for_each_file(start_lab, tmp_path, monkeypatch):
    path, go_on, calls, unpack = tmp_path / "old.tap.xz", threading.Event(), [], unpacking._unpack
    path.write_bytes(lzma.compress(TAPE))
    monkeypatch.setattr(unpacking, "_unpack", lambda *given: (calls.append(go_on.wait(60)), unpack(*given)))
    drives = {0: {"image": path}, 1: {"barcode": "OTHER"}}
    lab = start_lab(config({n: {"model": "ait3", "cartridge": each} for n, each in drives.items()}))
    host = lab.host(clear_attentions=False)
    host.at(1).clear_attentions()

    assert (host.at(1).write(b"data"), unit_status(lab, 0)["summary"]) == (GOOD, "OLD, loading")
    go_on.set()
    host.test_unit_ready()  # It waits for the load.
    lab.restart()
    assert (len(read_all(lab.host())), calls) == (19, [True])
    path.write_bytes(lzma.compress(record(b"another")))
    lab.restart()
    assert read_all(lab.host()) == [b"another"]


def test_what_unpacks_beyond_the_limit_is_refused_and_the_cache_keeps_within_it(
    start_lab, tmp_path, monkeypatch
):
    monkeypatch.setattr(unpacking, "MAX_UNPACKED", len(TAPE) + 100)
    for name, content in {"a": TAPE, "b": TAPE + MARK, "c": TAPE * 2}.items():
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content))
        lab = start_lab(
            alone("ait3", cartridge={"image": tmp_path / f"{name}.gz"}), data_dir=tmp_path / "data"
        )
        assert lab.host().rewind() == (sense("3/53/00") if name == "c" else GOOD)
        warning = messages(lab, "warning")[0]
        lab.stop()

    assert "more than the limit" in warning
    assert [each.read_bytes() for each in (tmp_path / "data/cache/unpacked").iterdir()] == [TAPE + MARK]


OTHER_FORMATS = [
    ("an AWS tape", aws(*BLOCKS, b"", b"")),
    ("an AWS tape", aws(b"VOL1".ljust(80))),
    ("an AWS tape", aws(b"", BLOCKS[0], b"")),
    ("a HET tape", aws(*map(zlib.compress, BLOCKS), b"", flags=0xA1)),
    ("a TPC tape", tpc(*BLOCKS, b"", b"")),
    ("a TPC tape", tpc(*[BLOCKS[0]] * 1500, b"", b"")),
    ("a TPC tape", tpc(*[b"HDR1".ljust(80), b"", *[BLOCKS[1] * 30] * 9, b""] * 10)),
    ("a tar archive", tar()),
    ("a tar archive in gzip", gzip.compress(tar())),
    ("an AWS tape image in xz", lzma.compress(aws(*BLOCKS))),
    ("a gzip file in gzip", gzip.compress(gzip.compress(TAPE))),
    ("a zip archive", zipped()),
    ("a zstd file", bytes.fromhex("28b52ffd 20 00 010000")),
    ("an ISO 9660 disc image", (bytes(32768) + b"\x01CD001\x01").ljust(40960, b"\0")),
    ("cannot unpack .*cut off", gzip.compress(TAPE)[:-100]),
]


@pytest.mark.parametrize(("name", "content"), OTHER_FORMATS, ids=[name for name, _ in OTHER_FORMATS])
def test_another_format_is_refused_by_name_wherever_it_is_given(start_lab, tmp_path, name, content):
    path = tmp_path / "data/cartridges/T001.tap"
    path.parent.mkdir(parents=True)
    path.write_bytes(content)
    library = start_lab(alone("dx-series"), media_dirs=[tmp_path])
    drive = start_lab(alone("dlt8000"), data_dir=tmp_path / "data")

    with pytest.raises(ConfigError, match=name):
        Lab(alone("dlt8000", cartridge={"image": path}))
    with pytest.raises(ControlError, match=name):
        library.add_cartridge(0, "NEW", image=path)
    assert try_to_harm(drive.host()) == [sense("3/53/00")] * 3
    assert name.partition(".*")[0] in messages(drive, "warning")[0]
    assert path.read_bytes() == content


def test_check_and_the_tape_verbs_name_the_format_too(tmp_path):
    (tmp_path / "a.tap").write_bytes(tar())
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(alone("ait3", cartridge={"image": "a.tap"})))

    for arguments in (["check", "lab.yaml"], ["tape", "list", "a.tap"]):
        assert "a.tap is a tar archive" in cli(*arguments, cwd=tmp_path, status=1).stderr


@pytest.mark.parametrize(
    "content",
    [
        b"Dear diary,\n" * 100_000,
        "Dear diary".encode("utf-16"),
        b"a",
        bytes(4096),
        bytes(1024) + b"a file system's superblock",
        b"\xff" * 4096,
        word(0xFFFFFFFF) + TAPE,
        record(BLOCKS[0])[:500],
        word(1) + b"ab" + word(1) + b"and then a table of other small numbers",
        word(77) + TAPE[4:],
        gzip.compress(b"Dear diary"),
    ],
    ids=range(11),
)
def test_anything_else_loads_write_protected_with_the_reason(start_lab, tmp_path, content):
    (tmp_path / "a.tap").write_bytes(content)
    lab = start_lab(alone("dlt8000", cartridge={"image": tmp_path / "a.tap"}))

    assert try_to_harm(lab.host()) == [sense("7/27/00")] * 3
    assert "write-protected: it does not begin like a SIMH tape" in messages(lab, "warning")[0]
    lab.stop()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a.tap": content}


@pytest.mark.parametrize(
    "content",
    [
        b"",
        MARK * 2,
        word(0xFFFFFFFF),
        record(b"a") + MARK + record(b"b"),
        MARK * 1000 + TAPE,
        word(0xFFFFFFFE) + record(b"made by", 0xE0000000) + TAPE,
        record(b"flagged as bad", 0x80000000) + TAPE,
        TAPE[:-500],
        record(bytes(0x088B1F)),  # Its length word is gzip's signature.
    ],
    ids=range(9),
)
def test_an_image_with_a_sound_beginning_takes_writes(start_lab, tmp_path, content):
    (tmp_path / "a.tap").write_bytes(content)
    tape = start_lab(alone("dlt8000", cartridge={"image": tmp_path / "a.tap"})).host()

    assert (tape.space(over="end_of_data"), tape.write(b"more")) == (GOOD, GOOD)
    assert read_all(tape)[-1] == b"more"


def could_be_simh(content):
    """Generously: it is only markers, or after them some word comes again at about its own distance."""
    while content[:4] in (MARK, word(0xFFFFFFFE), word(0xFFFFFFFF)):
        content = content[4:]
    length = int.from_bytes(content[:4], "little") & 0x0FFFFFFF
    return not content or (len(content) >= 8 and content[:4] in content[4 + length : 9 + length])


SIGNATURES = [b"\x1f\x8b\x08\0", b"BZh91AY&SY", b"\xfd7zXZ\0", b"PK\3\4", MARK, word(0xFFFFFFFF), b"\xa0\0"]
PIECES = st.binary(max_size=300) | st.integers(0, 400).map(word) | st.sampled_from(SIGNATURES)


@pytest.mark.system
@settings(max_examples=150)
@given(st.lists(PIECES, max_size=6).map(b"".join))
def test_any_bytes_that_are_no_tape_come_back_unchanged(tmp_path_factory, content):
    assume(not could_be_simh(content))
    path = tmp_path_factory.mktemp("any") / "a.tap"
    path.write_bytes(content)

    with suppress(ConfigError), Lab(alone("dlt8000", cartridge={"image": path})) as lab:
        tape = lab.host()
        assert not any([*try_to_harm(tape), tape.space(over="end_of_data") and tape.write(b"data")])

    assert {each.name: each.read_bytes() for each in path.parent.iterdir()} == {"a.tap": content}

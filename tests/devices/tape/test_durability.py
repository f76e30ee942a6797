"""What GOOD promises, and what happens when the disk fails."""

import errno
import os
import resource
from pathlib import Path

import pytest

from scsi_target import GOOD
from tests.support import DLT, SDLT, alone, messages, sense
from tests.tapes import read_all

pytestmark = pytest.mark.durable


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(
    ("command", "syncs"),
    [
        ("10 00 000001 00", True),
        ("10 00 000000 00", True),
        ("10 01 000001 00", False),
        ("01", True),
        ("1B", True),
        ("19", True),
    ],
)
def test_which_commands_answer_only_after_a_sync(mount, monkeypatch, command, syncs):
    tape, synced, fsync = mount("dlt8000"), [], os.fsync
    image = os.stat(f"{mount.lab.data_dir}/cartridges/T001.tap").st_ino
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_ino)))
    tape.write(b"data").check()
    assert synced == []

    tape.command(command).check()

    assert (image in synced) == syncs


def test_unbuffered_mode_syncs_every_write(mount, monkeypatch):
    tape = mount("dlt8000")
    tape.set_block_length(0, buffered=False).check()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(errno.EIO))
        assert tape.write(b"data") == sense("3/0C/00")


def test_a_full_disk_is_a_full_tape_with_no_torn_record_and_the_target_goes_on(serve):
    limit = 1_000_000
    server = serve(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    tape = server.host(lun=DLT)

    results = [tape.write(bytes([n]) * 300_000) for n in range(4)]

    assert results == [GOOD, GOOD, GOOD, sense("D/00/02")]
    assert (tape.write_filemarks(), tape.at(SDLT).write(b"elsewhere")) == (GOOD, GOOD)
    assert read_all(tape) == [bytes([n]) * 300_000 for n in range(3)] + ["mark"]
    assert (server.data_dir / "cartridges/DLT001.tap").stat().st_size == 3 * 300_008 + 4
    assert "File too large" in server.log


@pytest.mark.parametrize(
    ("call", "command", "expected"),
    [
        ("pwritev", "10 00 000001 00", "3/0C/00"),
        ("ftruncate", "19 01", "3/0C/00"),
        ("preadv", "08 02 000010 00", "3/11/00"),
    ],
)
def test_an_io_error_becomes_sense_and_what_was_there_stays(mount, monkeypatch, call, command, expected):
    tape = mount("sdlt600")
    tape.write(b"kept").check()
    tape.locate(call == "pwritev").check()

    with monkeypatch.context() as patch:
        patch.setattr(os, call, failing(errno.EIO))
        assert tape.command(command, read=16) == sense(expected)

    assert read_all(tape) == [b"kept"]
    assert "Input/output error" in messages(mount.lab, "warning")[0]


@pytest.mark.parametrize("flush", ["10", "01", "1B"])
def test_a_flush_that_failed_does_not_succeed_when_it_is_retried(mount, monkeypatch, flush):
    tape = mount("sdlt600")
    tape.write(b"kept").check()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(errno.EIO))
        assert tape.command(flush) == sense("3/0C/00")

    assert [tape.command(flush), tape.write_filemarks(0)] == [sense("3/0C/00"), sense("3/53/00")]
    assert "could not be synced (Input/output error)" in messages(mount.lab, "warning")[1]
    tape.load().check()
    assert read_all(tape) == [b"kept"]


def test_what_a_killed_target_left_on_a_tape_is_synced_before_a_flush_is_answered(
    serve, start_lab, monkeypatch
):
    server, synced, fsync = serve(alone("sdlt600")), [], os.fsync
    server.host().write(b"data").check()
    server.kill()
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_ino)))

    start_lab(alone("sdlt600"), data_dir=server.data_dir).host().rewind().check()

    assert (server.data_dir / "cartridges/T001.tap").stat().st_ino in synced


def test_room_that_is_reserved_ahead_is_no_part_of_the_tape_and_is_given_back(start_lab):
    lab = start_lab(alone("sdlt600"))
    tape, path = lab.host(), Path(lab.data_dir) / "cartridges/T001.tap"

    assert all(tape.write(bytes(2**20)) for _ in range(5)) and path.stat().st_size == 5 * (2**20 + 8)
    assert tape.write_filemarks() and path.stat().st_blocks * 512 < 5.1 * 2**20

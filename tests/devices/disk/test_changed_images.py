"""An image that another program changes while it is served, or that cannot be synced."""

import errno
import os

import pytest

from scsi_target import GOOD, StorageError
from scsi_target.media import disk_image
from tests.support import alone, messages, sense, unit_status

OTHER = b"another file".ljust(512) * 2048  # Of the same size.
FAILED = sense("3/31/00")


def rename_over(path):
    path.with_name("other").write_bytes(OTHER)
    path.with_name("other").replace(path)


def copy_over(path):
    """A little later than our last write, as the file system's clock has it."""
    later = path.stat().st_mtime_ns + 10**7
    path.write_bytes(OTHER)
    os.utime(path, ns=(later, later))


MEDDLING = {
    "deleted": os.unlink,
    "renamed over": rename_over,
    "copied over": copy_over,
    "cut short": lambda path: os.truncate(path, 2**19),
    "made longer": lambda path: os.truncate(path, 2**21),
}


def content(path):
    return path.read_bytes() if path.exists() else None


def all_io(disk):
    return [
        disk.write_blocks(0, b"x"),
        disk.read_blocks(0),
        disk.synchronize_cache(),
        disk.write_same(0, 8),
        disk.unmap(0, 8),
        disk.command("1B 00 0000 01 00"),
        disk.test_unit_ready(),
    ]


@pytest.fixture
def clock(monkeypatch):
    """The one by which a stream of writes looks at the whole file now and then."""
    now = [1.0]
    monkeypatch.setattr(disk_image, "monotonic", lambda: now[0])
    return now


@pytest.mark.parametrize("meddle", MEDDLING.values(), ids=MEDDLING)
@pytest.mark.parametrize("before", ["nothing", "a write", "a flush"])
@pytest.mark.parametrize("then", ["write_blocks", "unmap", "synchronize_cache"])
def test_the_next_change_or_flush_fails_and_so_does_all_after_it(
    lab, disk, image, clock, meddle, before, then
):
    if before != "nothing":
        disk.write_blocks(7, b"ours", fua=before == "a flush").check()
    meddle(image)
    left = content(image)
    clock[0] += 0.01 * (before == "a write")

    arguments = {"write_blocks": (2047, b"x"), "unmap": (0, 16), "synchronize_cache": ()}[then]
    assert getattr(disk, then)(*arguments) == sense("3/0C/00")

    lab.power_cycle(0)
    disk.clear_attentions()
    assert all_io(disk) == [FAILED] * 7
    assert ["while it was in use" in each for each in messages(lab, "warning")] == [True]
    assert "failed" in unit_status(lab, 0)["summary"]
    lab.stop()
    assert content(image) == left


def test_not_even_a_stream_of_writes_makes_a_file_that_was_cut_short_grow_back(disk, image, clock):
    disk.write_blocks(0, b"x").check()
    os.truncate(image, 2**19)

    assert [disk.write_blocks(2047, b"x"), disk.read_blocks(1500)] == [sense("3/0C/00"), FAILED]
    assert image.stat().st_size == 2**19


def test_a_write_of_no_blocks_does_not_hide_a_later_change(disk, image):
    assert [disk.write_blocks(7, b"ours"), disk.command("2A 00 00000000 00 0000 00")] == [GOOD, GOOD]
    copy_over(image)

    assert disk.synchronize_cache() == sense("3/0C/00")


def test_reading_a_lost_block_ends_all_io_too(disk, image):
    os.truncate(image, 2**19)

    assert [disk.read_blocks(1500), *all_io(disk)] == [sense("3/11/00"), *[FAILED] * 7]


def test_our_own_changes_are_never_taken_for_another_programs(disk, clock):
    steps = [
        lambda: disk.write_blocks(8, b"x" * 8192),
        lambda: disk.unmap(8, 1),
        lambda: disk.write_same(8, 4, b"y"),
        lambda: disk.write_blocks(0, b""),
        disk.synchronize_cache,
    ]
    for first in steps:
        for second in steps:
            clock[0] += 1
            assert [first(), second()] == [GOOD, GOOD]


def test_a_restart_serves_the_file_that_is_there_now(lab, disk, image):
    rename_over(image)
    assert not disk.write_blocks(0, b"x")

    lab.restart()

    assert (lab.host().read_blocks(0).data, lab.host().write_blocks(0, b"x", fua=True)) == (OTHER[:512], GOOD)


def fail_once(monkeypatch):
    real = os.fdatasync

    def fail(descriptor):
        monkeypatch.setattr(os, "fdatasync", real)
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fdatasync", fail)


def test_a_flush_that_failed_does_not_succeed_when_it_is_retried(lab, disk, monkeypatch):
    disk.write_blocks(0, b"x").check()
    fail_once(monkeypatch)

    assert [disk.synchronize_cache(), *all_io(disk)] == [sense("3/0C/00"), *[FAILED] * 7]
    assert "could not be synced (Input/output error)" in messages(lab, "warning")[0]


def test_a_sync_that_fails_as_the_lab_stops_is_an_error(lab, disk, monkeypatch):
    disk.write_blocks(0, b"x").check()
    fail_once(monkeypatch)

    with pytest.raises(StorageError, match="could not be synced"):
        lab.stop()


def test_the_first_flush_syncs_what_a_killed_target_left(serve, start_lab, image, syncs):
    server = serve(alone("disk", image=str(image)))
    server.host().write_blocks(0, b"x").check()
    server.kill()

    disk = start_lab(alone("disk", image=image), data_dir=server.data_dir).host()

    assert (disk.synchronize_cache(), len(syncs)) == (GOOD, 1)
    assert (disk.synchronize_cache(), len(syncs)) == (GOOD, 1)


def test_what_was_written_to_an_image_that_was_then_moved_is_still_synced(lab, disk, image, clock, syncs):
    disk.write_blocks(0, b"x").check()
    image.rename(image.with_name("moved"))
    clock[0] += 1
    assert (disk.write_blocks(1, b"x"), len(syncs)) == (sense("3/0C/00"), 0)

    lab.stop()

    assert len(syncs) == 1

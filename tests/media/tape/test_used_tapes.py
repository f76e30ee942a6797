"""Writing over a used tape, where a new file may take the old one's place."""

import errno
import fcntl
import os
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from scsi_target import GOOD
from scsi_target.storage import old_files, shortening
from tests.support import alone, messages, open_files, sense, wait_until
from tests.tapes import MARK, read_all, record

pytestmark = pytest.mark.durable

LABEL, OLD = b"a label".ljust(80), b"old" * 1000


@pytest.fixture(autouse=True)
def small_tapes_count_as_large(monkeypatch):
    monkeypatch.setattr(shortening, "LEAST_DROPPED", len(OLD))
    monkeypatch.setattr(shortening, "MOST_COPIED", len(OLD))


@pytest.fixture(autouse=True)
def freeing_is_put_off_for_longer_than_a_host_waits(monkeypatch):
    monkeypatch.setattr(old_files, "PUT_OFF_SECONDS", 100)
    monkeypatch.setattr(old_files, "PLENTY_OF_ROOM", 0)


@pytest.fixture
def lab(start_lab):
    return start_lab(alone("sdlt600"))


@pytest.fixture
def tape(lab):
    tape = lab.host()
    assert [tape.write(LABEL), tape.write(OLD), tape.write(OLD), tape.rewind()] == [GOOD] * 4
    return tape


@pytest.fixture
def path(lab, tape):
    return Path(lab.data_dir) / "cartridges/T001.tap"


@pytest.fixture
def replaced(path):
    with path.open("rb") as old:  # That keeps another file from getting its inode.
        yield lambda: not os.path.samestat(path.stat(), os.fstat(old.fileno()))


@pytest.fixture
def freeing():
    """It holds the old file until the test ends or lets go. Ask for it after the lab."""
    old_files._ONE_AT_A_TIME.acquire()
    let_go = threading.Event()
    thread = threading.Thread(target=lambda: (let_go.wait(20), old_files._ONE_AT_A_TIME.release()))
    thread.start()
    yield let_go
    let_go.set()
    thread.join()


def nameless_files(path):
    return [each for each in open_files() if each == f"{path} (deleted)"]


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(("position", "copied"), [(0, True), (1, True), (2, False)])
def test_only_a_short_beginning_is_copied(lab, tape, path, replaced, position, copied):
    path.chmod(0o640)
    kept = [LABEL, OLD][:position]

    assert [tape.locate(position), tape.write(b"anew"), tape.write_filemarks()] == [GOOD] * 3

    assert (replaced(), path.stat().st_mode & 0o777) == (copied, 0o640)
    assert path.read_bytes() == b"".join(map(record, [*kept, b"anew"])) + MARK
    with path.open("rb") as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert (tape.unload(), tape.load(), read_all(tape)) == (GOOD, GOOD, [*kept, b"anew", "mark"])
    assert (messages(lab, "warning"), sorted(os.listdir(path.parent))) == ([], ["T001.tap", "T001.tap.json"])


def test_a_host_does_not_wait_for_the_old_file_to_be_freed_but_an_unload_does(tape, path, freeing):
    assert (tape.write(b"anew"), tape.write_filemarks(), len(nameless_files(path))) == (GOOD, GOOD, 1)

    freeing.set()

    assert (tape.unload(), nameless_files(path)) == (GOOD, [])


def test_old_files_stay_while_the_tape_is_written_over_again(tape, path):
    for _ in range(3):
        assert [tape.write(OLD), tape.write(OLD), tape.rewind()] == [GOOD] * 3

    assert len(nameless_files(path)) == 3
    assert (tape.unload(), nameless_files(path)) == (GOOD, [])


@pytest.mark.parametrize(
    ("name", "value"), [("PUT_OFF_SECONDS", 0.01), ("PLENTY_OF_ROOM", 2**80)], ids=["later", "little room"]
)
def test_an_old_file_is_freed_without_an_unload(tape, path, monkeypatch, name, value):
    monkeypatch.setattr(old_files, name, value)
    before = path.stat().st_ino

    tape.write(b"anew").check()

    assert path.stat().st_ino != before
    wait_until(lambda: not nameless_files(path))


def test_a_write_that_finds_no_room_waits_for_the_old_file_to_be_freed(tape, path, freeing, monkeypatch):
    tape.write(b"anew").check()
    pwritev = os.pwritev

    def write_if_freed(*arguments):
        full = bool(nameless_files(path))
        freeing.set()
        return (failing(errno.EDQUOT) if full else pwritev)(*arguments)

    monkeypatch.setattr(os, "pwritev", write_if_freed)

    assert (tape.write(b"more"), read_all(tape)) == (GOOD, [b"anew", b"more"])


OBSTACLES = {
    "a second name": lambda path, patch: os.link(path, path.parent.parent / "link"),
    "an attribute": lambda path, patch: patch.setattr(shortening, "_attributes", lambda fd: {"user.a": fd}),
    "little room": lambda path, patch: patch.setattr(
        os, "fstatvfs", lambda fd: SimpleNamespace(f_bavail=1, f_frsize=4096)
    ),
    "no right to the folder": lambda path, patch: patch.setattr(
        shortening, "create_anew", lambda path, readable: failing(errno.EACCES)()
    ),
}


@pytest.mark.parametrize("obstacle", OBSTACLES.values(), ids=OBSTACLES)
def test_a_file_that_a_copy_cannot_stand_in_for_is_truncated(tape, path, replaced, monkeypatch, obstacle):
    obstacle(path, monkeypatch)

    assert (tape.write(b"anew"), tape.rewind()) == (GOOD, GOOD)
    assert (replaced(), path.read_bytes(), len(os.listdir(path.parent))) == (False, record(b"anew"), 2)


def test_a_users_own_image_stays_the_same_file(start_lab, tmp_path):
    path = tmp_path / "mine.tap"
    path.write_bytes(record(OLD) * 2)
    tape = start_lab(alone("sdlt600", cartridge={"image": path})).host()

    with path.open("rb") as file:
        assert (tape.write(b"anew"), file.read()) == (GOOD, record(b"anew"))


def test_a_file_that_takes_the_name_while_the_copy_is_made_is_left_alone(tape, path, monkeypatch):
    def meddle(*arguments):
        path.unlink()
        path.write_bytes(record(b"another tape"))

    monkeypatch.setattr(os, "fchmod", meddle)

    assert (tape.write(b"anew"), path.read_bytes()) == (sense("3/0C/00"), record(b"another tape"))


@pytest.mark.parametrize("position", [1, 2], ids=["copied", "truncated"])
def test_nothing_is_written_after_a_cut_that_could_not_be_synced(lab, tape, path, monkeypatch, position):
    fsync, doomed = os.fsync, path if position == 2 else path.parent

    def sync(descriptor):
        is_cut = path.stat().st_size < 2 * len(OLD)
        if is_cut and os.path.samestat(os.fstat(descriptor), doomed.stat()):
            failing(errno.EIO)()
        fsync(descriptor)

    tape.locate(position).check()
    monkeypatch.setattr(os, "fsync", sync)

    assert [tape.write(b"anew"), tape.write(b"anew")] == [sense("3/0C/00"), sense("3/53/00")]
    assert b"anew" not in path.read_bytes()
    assert "could not be synced" in messages(lab, "warning")[0]


def test_a_cut_that_a_killed_target_left_unsynced_is_synced_at_the_next_load(tape, path, monkeypatch):
    synced, fsync = [], os.fsync
    assert [tape.command("19 01"), tape.unload()] == [GOOD, GOOD]
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.append(os.fstat(fd).st_ino)))

    tape.load().check()

    assert {path.stat().st_ino, path.parent.stat().st_ino} <= set(synced)


def test_an_emulated_power_cut_leaves_its_sync_to_the_next_write(start_lab, monkeypatch):
    """It runs on the event loop, where a sync would hold up every other device."""
    lab, sizes, fsync = start_lab(alone("sdlt600", volatile_cache=True)), [], os.fsync
    tape = lab.host()
    assert [tape.write(OLD), tape.write_filemarks(0), tape.write(b"lost")] == [GOOD] * 3
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), sizes.append(os.fstat(fd).st_size)))

    lab.power_cut(0)
    assert sizes == []

    tape.clear_attentions()
    assert (tape.locate(1), tape.write(b"anew"), sizes) == (GOOD, GOOD, [len(record(OLD))])

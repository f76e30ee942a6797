"""The cache of saved guests, with stand-ins for QEMU's streams."""

import os
from dataclasses import replace

import pytest

from scsi_target.linux import saved_state
from scsi_target.linux.hardware import Hardware
from scsi_target.linux.kernel import Kernel
from scsi_target.linux.qemu import nameless_file

STREAM = b"QEVM" + bytes(range(256))


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SCSI_TARGET_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def store(path):
    with nameless_file() as stream:
        stream.write(STREAM)
        saved_state.store(stream, path)
    return path


def stream_in(path):
    if not (state := saved_state.load(path)):
        return None
    with state:
        return state.read(saved_state.stream_size(state))


def test_a_state_with_any_byte_changed_or_any_end_missing_is_not_used(cache):
    path = store(cache / "guest-1.state")
    whole = path.read_bytes()
    assert stream_in(path) == STREAM

    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert stream_in(path) is None


def test_only_the_six_states_that_were_used_last_are_kept(cache):
    for number in range(6):
        os.utime(store(cache / f"guest-{number}.state"), (number, number))
    assert stream_in(cache / "guest-0.state")

    store(cache / "guest-6.state")

    assert sorted(os.listdir(cache)) == [*(f"guest-{n}.state" for n in (0, 2, 3, 4, 5, 6)), "lock"]


def test_a_cache_that_cannot_be_made_is_done_without(cache):
    cache.write_text("a file in its place")

    assert stream_in(store(cache / "guest-1.state")) is None


def test_a_state_is_named_by_all_that_it_depends_on(tmp_path, monkeypatch):
    image, qemu, processors = (tmp_path / name for name in ("vmlinuz", "qemu", "cpuinfo"))
    for each in (image, qemu):
        each.write_text("one")
    processors.write_text("model name\t: One\nbogomips\t: 5000.00\n")
    monkeypatch.setattr(saved_state, "find", lambda name: qemu)
    monkeypatch.setattr(saved_state, "PROCESSORS", processors)
    hardware = Hardware(kernel=Kernel(image, "6.1", tmp_path), shared=[tmp_path])

    def name(sources=(b"a", b"b"), **changes):
        return saved_state.path_for(replace(hardware, **changes), sources)

    assert name() == name(shared=[tmp_path / "another folder"])
    names = [name(), name([b"a", b"c"]), name([b"ab"]), name(memory=2**30), name(cpus=2), name(network=True)]
    names.append(name(shared=[tmp_path, tmp_path]))
    for file, content in [
        (image, "two"),
        (qemu, "another"),
        (processors, "model name\t: Two\nbogomips\t: 5000.00\n"),
        (processors, "model name\t: Two\nbogomips\t: 5200.00\n"),
    ]:
        file.write_text(content)
        names.append(name())
    assert len(set(names)) == len(names)

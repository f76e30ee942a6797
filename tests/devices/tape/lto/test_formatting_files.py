"""A cartridge's files: one plain image for each partition, changed all at once or not at all."""

import json
import os
import shutil
import sys

import pytest

from scsi_target import GOOD, Lab, explore
from scsi_target.media.tape.cartridge import Cartridge
from tests.devices.tape.lto.support import (
    attribute,
    contents,
    divide,
    fill,
    lto,
    megabytes,
    read_attribute,
    write_attribute,
)
from tests.devices.tape.test_durability import failing
from tests.support import ROOT, alone, messages, sense
from tests.tapes import MARK, read_all, record

OLD = [[b"index", "mark"], [b"data"], [b"more data"]]
THEIRS = record(b"someone else's tape")


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def images(folder):
    return {name: data for name, data in files(folder).items() if name.endswith(".tap")}


def make_old(tape, blocks=OLD):
    divide(tape, 10, 20, 0)
    fill(tape, *blocks)
    write_attribute(tape, 0x080C, b"old", 1).check()
    tape.load().check()


@pytest.fixture
def old(start, tmp_path):
    """The folder of a cartridge with three partitions, whose lab has stopped."""
    lab, tape, _ = start(data_dir=tmp_path)
    make_old(tape)
    lab.stop()
    return tmp_path / "cartridges"


def watch(monkeypatch, method, folder, states):
    """Note the folder as a kill -9 would leave it, at each call that this method makes outside Python."""
    original = getattr(Cartridge, method)

    def note(frame, event, called):
        if event in ("c_call", "c_return") and (now := files(folder)) not in states:
            states.append(now)

    def watched(*arguments):
        sys.setprofile(note)
        try:
            return original(*arguments)
        finally:
            sys.setprofile(None)

    monkeypatch.setattr(Cartridge, method, watched)


def restore(state, folder):
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "cartridges").mkdir(parents=True)
    for name, data in state.items():
        (folder / "cartridges" / name).write_bytes(data)


def states_of_formatting(start, folder, monkeypatch, blocks=OLD, sizes=(30, 0)):
    lab, tape, _ = start(data_dir=folder)
    make_old(tape, blocks)
    states = []
    with monkeypatch.context() as patch:
        watch(patch, "format_tape", folder / "cartridges", states)
        divide(tape, *sizes)
    lab.stop()
    return states


@pytest.mark.parametrize(
    ("blocks", "sizes", "after"),
    [
        (OLD, (30, 0), [30, 73]),
        pytest.param([[], *OLD[1:]], (5, 5, 5, 0), [5, 5, 5, 86], marks=pytest.mark.system),
        pytest.param(OLD, (0,), [104], marks=pytest.mark.system),
    ],
)
def test_a_kill_at_any_system_call_leaves_the_old_tape_or_the_new(
    start, tmp_path, monkeypatch, blocks, sizes, after
):
    states, outcomes = states_of_formatting(start, tmp_path / "first", monkeypatch, blocks, sizes), set()
    before = [10, 20, 72], blocks, GOOD
    formatted = after, [[]] * len(after), sense("5/24/00")
    again = tmp_path / "again"

    for state in states:
        restore(state, again)
        with Lab(lto(), data_dir=again) as lab:
            tape = lab.host()
            found = megabytes(tape), contents(tape), read_attribute(tape, 0x080C, len(megabytes(tape)) > 1)
            assert found in (before, formatted) and messages(lab, "warning") == [], state
            assert len(images(again / "cartridges")) == len(found[0])
            assert json.loads((again / "cartridges/T.tap.json").read_bytes())["formatting"] is None
            outcomes.add(len(found[0]))

    assert outcomes == {3, len(after)} and len(states) >= 8


def half_done(start, tmp_path, monkeypatch):
    """The first state in which partition 0 is gone, and the others are still there."""
    states = states_of_formatting(start, tmp_path / "first", monkeypatch)
    restore(next(state for state in states if not state["T.tap"]), tmp_path / "again")
    return tmp_path / "again/cartridges"


def test_finishing_a_formatting_deletes_no_file_that_has_taken_a_partitions_place(
    start, tmp_path, monkeypatch, run
):
    folder = half_done(start, tmp_path, monkeypatch)
    for name in ("T.p1.tap", "T.p2.tap"):
        (folder / name).write_bytes(THEIRS)
    assert "cut short" in run("tape", "list", folder / "T.tap", "--partition", 1, status=1).output

    lab, tape, _ = start(data_dir=folder.parent)

    assert (
        tape.test_unit_ready() == sense("3/53/00")
        and "T.p1.tap, which is not ours" in messages(lab, "warning")[0]
    )
    (folder / "T.p1.tap").rename(folder / "moved.tap")
    assert (tape.load(), megabytes(tape)) == (GOOD, [30, 73])
    assert images(folder) == {"T.tap": b"", "T.p1.tap": b"", "T.p2.tap": THEIRS, "moved.tap": THEIRS}


def test_formatting_is_refused_whole_if_a_name_is_taken(start, tmp_path):
    lab, tape, _ = start(data_dir=tmp_path)
    fill(tape, [b"data"])
    assert all((tape.rewind(), tape.select_partitions([10, 10, 0])))
    taken = tmp_path / "cartridges/T.p2.tap"

    for take in (taken.touch, lambda: taken.symlink_to(tmp_path / "nowhere"), taken.mkdir):
        take()
        assert tape.format_medium() == sense("3/31/01") and str(taken) in messages(lab, "warning")[-1]
        taken.rename(tmp_path / f"aside{len(os.listdir(tmp_path))}")

    assert (contents(tape), set(images(taken.parent))) == ([[b"data"]], {"T.tap"})


@pytest.mark.parametrize("how", ["replaced", "linked"])
def test_a_partition_whose_file_is_not_ours_protects_the_cartridge(start, old, how):
    if how == "replaced":
        (old / "T.p1.tap").write_bytes(THEIRS)
    else:
        os.link(old / "T.p1.tap", old / "backup.tap")
    before = images(old)

    lab, tape, _ = start(data_dir=old.parent)

    for _ in range(2):
        assert (tape.rewind(), tape.format_medium(), tape.write(b"x")) == (
            GOOD,
            sense("7/27/00"),
            sense("7/27/00"),
        )
        assert all((tape.unload(), tape.load()))
    assert images(old) == before and "T.p1.tap) is write-protected" in messages(lab, "warning")[0]


def test_a_partition_that_is_replaced_while_it_is_loaded_is_not_formatted_away(start, old):
    _, tape, _ = start(data_dir=old.parent)
    tape.rewind().check()
    (old / "T.p2.tap").unlink()
    (old / "T.p2.tap").write_bytes(THEIRS)
    before = images(old)

    assert (tape.format_medium(), tape.test_unit_ready()) == (sense("3/0C/00"), sense("3/53/00"))
    assert (tape.load(), tape.format_medium(), images(old)) == (GOOD, sense("7/27/00"), before)


def test_a_deleted_partition_is_blank_with_a_warning_and_a_new_change_reference(start, old):
    reference = json.loads((old / "T.tap.json").read_bytes())["change_reference"]
    (old / "T.p1.tap").unlink()

    lab, tape, _ = start(data_dir=old.parent)

    assert (
        contents(tape) == [OLD[0], [], OLD[2]]
        and "partition 1 of T is now blank" in messages(lab, "warning")[0]
    )
    assert int.from_bytes(attribute(tape, 0x0009)) != reference


@pytest.mark.parametrize(("call", "partitions"), [("replace", 3), ("unlink", 2)])
def test_an_error_while_formatting_is_settled_by_the_next_load(start, old, monkeypatch, call, partitions):
    _, tape, _ = start(data_dir=old.parent)
    assert all((tape.rewind(), tape.select_partitions([30, 0])))
    original = getattr(os, call)

    def on_this_tape(path, *more):
        return (
            failing(5)
            if str(path).endswith((".p2.tap", ".json.scsi-target")[call == "replace"])
            else original
        )(path, *more)

    with monkeypatch.context() as patch:
        patch.setattr(os, call, on_this_tape)
        assert (tape.format_medium(), tape.test_unit_ready()) == (sense("3/31/01"), sense("3/53/00"))

    assert (tape.load(), contents(tape)) == (GOOD, OLD if partitions == 3 else [[], []])


def test_each_partition_is_a_plain_image_that_the_tape_commands_reach(old, run):
    image = old / "T.tap"
    assert images(old) == {
        "T.tap": record(b"index") + MARK,
        "T.p1.tap": record(b"data"),
        "T.p2.tap": record(b"more data"),
    }
    assert run("tape", "extract", image, 0, "--partition", 2).stdout == "more data"
    assert "partition 0 of 3" in run("tape", "list", image).stderr

    (old / "T.p2.tap").write_bytes(record(b"more data")[:-3])

    assert (
        "Partition 2:\nthe last 15 bytes are a torn record" in run("tape", "verify", image, status=1).stdout
    )


def test_explore_works_on_copies_of_all_partitions_of_an_image(old):
    before, seen = files(old), []

    def job(host):
        seen.append(contents(host))
        assert all((host.load(), host.format_medium(partitioned=False)))

    explore({"a": job}, inject="reset", runs=1, lab=lto(image=str(old / "T.tap")))

    assert (seen[0], files(old)) == (OLD, before)


def test_only_a_cartridge_that_needs_it_gets_version_2_of_the_metadata(old, tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1/cartridges", old, dirs_exist_ok=True)
    with Lab(alone("sdlt600", cartridge={"barcode": "V2"}), data_dir=tmp_path) as lab:
        tape = lab.host()
        assert read_all(tape) == [b"version one", "mark"] and tape.write(b"more")

    released, divided = (json.loads((old / f"{name}.tap.json").read_bytes()) for name in ("V2", "T"))

    assert (released["version"], released["loads"], "steps" in released) == (1, 2, False)
    assert (divided["version"], divided["steps"]) == (2, [10, 20, 72])

"""A crash at every system call of a target that writes over a used tape."""

import random
import subprocess
import sys
from typing import NamedTuple

import pytest

from scsi_target import GOOD, Lab
from tests.support import ROOT, messages, need
from tests.tapes import MARK, read_all, record

from . import workload
from .file_system import STRACE, FileSystem, calls
from .promise import Promise, is_image_with_holes, parse

IMAGE = "cartridges/T001.tap"
FOLDERS = ("cartridges", "cache")
POWER_FAILURES = 24  # At each call, with and without holes.


class Crash(NamedTuple):
    kind: str
    when: str
    files: dict
    allowed: list  # The tapes that may be found.
    flushed: bool
    failed: list


def image_of(tape):
    return b"".join(MARK if each == "mark" else record(each) for each in tape)


def trace(folder, steps, *bug):
    """Gives the model of the folder as it was before, and the calls."""
    need("strace")
    with Lab(workload.LAB, data_dir=folder) as lab:
        tape = lab.host()
        for each in workload.OLD:
            (tape.write_filemarks() if each == "mark" else tape.write(each)).check()
    model, log = FileSystem(folder, FOLDERS), folder / "calls"
    program = [sys.executable, "-m", workload.__name__, folder, steps, *bug]
    done = subprocess.run([*STRACE.split(), "-o", log, *program], cwd=ROOT, capture_output=True, timeout=120)
    assert bug or done.returncode == 0, done.stderr.decode()
    return model, list(calls(log.read_text()))


def crashes(folder, steps="STEPS", *bug):
    model, seen = trace(folder, steps, *bug)
    promise, steps, dice = Promise(workload.OLD), enumerate(getattr(workload, steps)), random.Random(0)
    when, last = "the start", None
    for call in seen:
        if call.name == "write" and call.strings[0] == workload.ANNOUNCEMENT + b"begins\n":
            number, (step, argument) = next(steps)
            promise.begin(step, argument)
            when = f"step {number}, {step}"
            continue
        if call.name == "write" and call.strings[0].startswith(workload.ANNOUNCEMENT):
            promise.answer()
            when, states = f"the answer to {when}", [model.now()]
        elif model.concerns(call):
            states = model.play(call)
        else:
            continue
        if (when, states) == last and "sync" not in call.name:
            continue  # It changed nothing, so a crash here is the same as one before it.
        last = when, states[-1:]
        for files in states:
            yield Crash("kill", when, files, promise.after_kill(), promise.is_flushed, promise.failed)
        for kind in ("power", "power with holes"):
            for odds in (0, *[0.5, 0.8] * (POWER_FAILURES // 2)):
                files = model.after_power_failure(
                    lambda odds=odds: dice.random() < odds, holes="holes" in kind
                )
                yield Crash(
                    kind, when, files, promise.after_power_failure(), promise.is_flushed, promise.failed
                )
    assert next(steps, None) is None
    assert model.now() == FileSystem(folder, FOLDERS).now(), "the model missed a change"


def breaks_promise(crash):
    """For a program that knows only the SIMH format."""
    image = crash.files[IMAGE]
    tape, rest = parse(image)
    if crash.kind == "power with holes" and not crash.flushed:
        flushed_size = min(len(image_of(each)) for each in crash.allowed)
        written = map(image_of, [crash.failed, *crash.allowed])
        return not any(is_image_with_holes(image, each, flushed_size) for each in written)
    if rest and crash.flushed:
        return True
    return tape not in crash.allowed


@pytest.fixture(scope="module")
def all_crashes(tmp_path_factory):
    return list(crashes(tmp_path_factory.mktemp("traced")))


def test_no_crash_leaves_an_old_block_or_a_torn_one_and_a_flush_leaves_a_plain_image(all_crashes):
    assert [(each.kind, each.when) for each in all_crashes if breaks_promise(each)] == []
    copying = {each.when for each in all_crashes if "cartridges/.T001.tap.scsi-target" in each.files}
    assert copying >= {"step 0, write", "step 11, write"}


def restart(folder, crash):
    """A target reads what the crash left as another program does, and can append to it."""
    for name, content in crash.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    expected, rest = parse(crash.files[IMAGE])
    with Lab(workload.LAB, data_dir=folder) as lab:
        tape = lab.host()
        assert read_all(tape, 2048) == expected, crash.when
        warnings = [each for each in messages(lab, "warning") if "dropped a torn last record" not in each]
        if crash.kind == "power" and rest and not expected and warnings:  # The note was lost too.
            assert ["write-protected" in each for each in warnings] == [True]
            return
        assert (warnings, tape.write(b"next")) == ([], GOOD), crash.when
    assert parse((folder / IMAGE).read_bytes()) == ([*expected, b"next"], b""), crash.when


def distinct(found, kind):
    """A draft or an index is of no use to a restarted target, so those make no difference."""
    states = {}
    for crash in found:
        if crash.kind == kind:
            used = sorted(
                each for each in crash.files.items() if each[0].endswith((".tap", ".json", ".writing"))
            )
            states[tuple(used)] = crash
    return list(states.values())


@pytest.mark.parametrize("kind", ["kill", "power"])
def test_a_restarted_target_reads_what_a_crash_left_and_goes_on(all_crashes, tmp_path, kind):
    states = distinct(all_crashes, kind)
    assert len(states) > 100
    for number, crash in enumerate(states):
        restart(tmp_path / str(number), crash)


def test_a_killed_target_never_takes_a_torn_block_for_the_tape_image_in_it(tmp_path):
    states = distinct(crashes(tmp_path / "traced", "STEPS_WITH_NESTED_TAPES"), "kill")
    assert any(len(parse(each.files[IMAGE])[1]) > 500 for each in states)
    for number, crash in enumerate(states):
        assert not breaks_promise(crash), crash.when
        restart(tmp_path / str(number), crash)


@pytest.mark.parametrize("bug", workload.BUGS)
def test_a_planted_bug_is_caught(tmp_path, bug):
    assert any(map(breaks_promise, crashes(tmp_path, "STEPS", bug)))

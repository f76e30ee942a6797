"""Lines of shell, whose keepers serve one run after another. No run may see anything of an earlier one."""

import os
from contextlib import closing

import pytest

from scsi_target.exploration.processes import Keepers
from tests.processes import has_ended
from tests.support import wait_until


@pytest.fixture
def keepers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(Keepers()) as keepers:
        yield keepers


def run(keepers, command, **variables):
    """A whole run of one program. Gives its status and its output."""
    process = keepers.start(command, variables)
    told = process.ended.result(20), process.output()
    keepers.end_run()
    return told


def test_a_keeper_serves_again_with_nothing_left_of_its_last_program(keepers):
    _, first = run(keepers, 'echo $PPID "$ONCE"; cd /; export LEFT=1; exit 3', ONCE="a long value")
    keeper, value = first.split(maxsplit=1)

    assert value == "a long value\n"
    assert run(keepers, 'echo $PPID "$ONCE$LEFT"; pwd -P') == (0, f"{keeper} \n{os.getcwd()}\n")


@pytest.mark.parametrize(
    "text", ["it's", "two\nlines\n", '$(exit) `x` "\\', "é\udcff", "", "x" * 100_000], ids=len
)
def test_a_value_arrives_as_it_is(keepers, tmp_path, text):
    assert run(keepers, 'printf %s "$VALUE" >value', VALUE=text) == (0, "")
    assert (tmp_path / "value").read_bytes() == os.fsencode(text)


def test_a_program_cannot_take_its_keepers_input_or_break_its_syntax(keepers):
    assert run(keepers, "cat") == (0, "")
    assert run(keepers, "echo 'unclosed")[0] == 2
    assert run(keepers, "echo next") == (0, "next\n")


def test_a_program_gets_the_folder_and_the_environment_of_the_moment(keepers, tmp_path, monkeypatch):
    run(keepers, "true")
    monkeypatch.setenv("CHANGED", "yes")
    assert run(keepers, "echo $CHANGED") == (0, "yes\n")

    (tmp_path / "other").mkdir()
    monkeypatch.chdir("other")
    assert run(keepers, "pwd -P") == (0, f"{os.getcwd()}\n")


@pytest.mark.parametrize(
    "command",
    [
        "sleep 300 & echo $! >pid",
        "env -i setsid sleep 300 & echo $! >pid",
        "echo $$ >pid; kill -KILL $PPID; exec sleep 300",
    ],
)
def test_what_a_program_leaves_behind_ends_with_its_run(keepers, tmp_path, command):
    run(keepers, command)

    wait_until(lambda: has_ended((tmp_path / "pid").read_text().strip()))
    assert run(keepers, "echo next") == (0, "next\n")


@pytest.mark.parametrize(("name", "status"), [("TERM", 143), ("KILL", 137)])
def test_a_program_that_signals_its_whole_group_does_not_harm_the_next(keepers, name, status):
    assert run(keepers, f"kill -{name} 0; sleep 300")[0] == status
    assert run(keepers, "echo next") == (0, "next\n")


def test_a_program_that_still_runs_is_killed_and_no_keeper_outlasts_the_search(keepers):
    waiting, done = keepers.start("sleep 300", {}), keepers.start("echo $PPID", {})
    done.ended.result(20)
    idle = done.output().strip()

    keepers.end_run()
    assert (waiting.ended.result(0), has_ended(idle)) == (137, False)

    keepers.close()
    assert has_ended(idle)

"""The real programs of examples/races. benchmarks/races.py has their searches, and here are the replays."""

import json
import subprocess

import pytest

from benchmarks.races import REAL, search_real
from tests.support import ROOT, need
from tests.system.scripts import PROGRAMS

BUGS = {
    "fence-scsi": ("fence_scsi", "split-brain", "HAZARD split-brain"),
    "sbd": ("sbd", "check", "sbd succeeded, but b has no message"),
    "ext4": ("mkfs.ext4", "check", "both hosts have mounted it"),
    "lvm": ("lvcreate", "check", "created a volume that is gone"),
}


def test_every_script_is_tested():
    assert set(REAL) == {*BUGS, "sfex"}


@pytest.mark.parametrize("name", BUGS)
def test_one_command_replays_the_bug(name, tmp_path):
    program, kind, reason = BUGS[name]
    need(*PROGRAMS, program)

    done = subprocess.run([ROOT / "scripts/replay", name, "--json"], cwd=tmp_path, stdout=subprocess.PIPE)

    found = json.loads(done.stdout)
    assert (done.returncode, found["failure"]["kind"], found["notes"]) == (1, kind, [])
    assert reason in found["failure"]["reason"]


def test_sbd_delivers_its_message_if_nothing_is_injected():
    need(*PROGRAMS, "sbd")

    found = search_real("sbd", "--replay", "v1/a=3")

    assert (found["failure"], found["outcomes"][0]["statuses"]) == (None, {"a": 0})


def test_lvm_can_also_lose_just_one_volume_with_no_warning():
    need(*PROGRAMS, "lvcreate")

    failure = search_real("lvm", "--replay", "v1/a=2/b=5/a=3")["failure"]

    assert failure["statuses"] == {"a": 0, "b": 0}
    assert failure["output"]["check"] == "b created a volume that is gone\n"


def test_sfex_has_two_winners_if_a_write_is_held_for_longer_than_its_collision_timeout():
    need(*PROGRAMS, "sfex_init")

    failure = search_real("sfex", "--replay", "v1/a=2/b=7/a=1", "--max-hold", "10m")["failure"]

    assert failure["reason"].endswith("not one winner: a=0 b=0") and failure["longest_hold"]["seconds"] > 3


def test_sfex_has_one_winner_when_both_hosts_have_seen_the_lock_free():
    """Each writes its name and then sleeps, and the one that wrote last wins."""
    need(*PROGRAMS, "sfex_init")

    found = search_real("sfex", "--replay", "v2/a=2/b=2/a=1/b=1", "--max-hold", "10m")

    assert (found["failure"], found["outcomes"][0]["statuses"]) == (None, {"a": 2, "b": 0})

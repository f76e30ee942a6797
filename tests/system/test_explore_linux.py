"""Exploring unmodified programs in the guest."""

import pytest

from scsi_target import explore
from tests.support import ROOT, config, need
from tests.system.scripts import PROGRAMS


@pytest.fixture
def linux(request):
    need(*PROGRAMS)
    return request.getfixturevalue("_scsi_guest")


def test_a_program_in_the_guest_can_be_killed(linux):
    write = "dd if=/dev/urandom of=$SCSI_TARGET_DEVICES/0 count=1 oflag=direct"
    check = "cmp -n 512 -i 4096:0 $SCSI_TARGET_DEVICES/0 /dev/zero"

    found = explore(
        {"a": f"{write}; {write} seek=8"}, lab="cluster", linux=linux, replay="v1/a=kill", check=check
    )

    assert (found.failure, found.outcomes[0]["statuses"]) == (None, {"a": 137})


def test_two_tars_on_one_drive_raise_a_hazard_and_each_host_has_its_own_run_and_tmp(linux):
    mine = "for d in /run /tmp; do test ! -e $d/mine && touch $d/mine || exit 9; done"
    tar = f"{mine}; tar cf $SCSI_TARGET_DEVICES/0 -C {ROOT} README.md"
    lab = config({0: {"model": "dlt8000", "cartridge": {"barcode": "T1"}}})

    failure = explore({"a": tar, "b": tar}, lab=lab, linux=linux).failure

    assert (failure.kind, failure.switches, 9 in failure.statuses.values()) == ("split-file", 2, False)

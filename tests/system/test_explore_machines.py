"""Exploring with a machine for each host."""

import json
import os

import pytest

from scsi_target import ExploreError, explore
from tests.support import alone, cli, need
from tests.system.scripts import PROGRAMS

DISK = alone("disk", power_on_attention=False)
WRITE = "dd if=/bin/sh of=$SCSI_TARGET_DEVICES/0 count=1 oflag=direct status=none"
# It fails if it finds anything that it leaves.
LITTER = """
    set -e
    test ! -e /var/left; test ! -e $SCSI_TARGET_SCRATCH/$(hostname); test -z "$(pidof sleep)"
    test -z "$(grep ^left /proc/mounts)"; test ! -e /sys/block/dm-0
    touch /var/left $SCSI_TARGET_SCRATCH/$(hostname); mount -t tmpfs left /mnt; sleep 900 &
    modprobe dm-zero; dmsetup create left --noudevsync --table '0 8 zero'
"""


@pytest.fixture
def machines(request):
    need(*PROGRAMS, "dmsetup")
    return request.getfixturevalue("_scsi_machines")


def test_every_run_has_clean_machines_and_the_setup_and_the_check_are_outside(machines, tmp_path):
    boots = tmp_path / "boots"
    found = explore(
        {name: f"{LITTER} test -e /var/set-up-{name}; {WRITE}" for name in "ab"},
        lab=DISK,
        machines=machines,
        setup=f"cat /proc/sys/kernel/random/boot_id >>{boots}; for x in a b; do as-host $x touch /var/set-up-$x; done",
        check="test -e $SCSI_TARGET_SCRATCH/a && as-host b sh -c 'mountpoint /mnt && pidof sleep'",
    )

    assert (found.failure, found.complete, found.notes) == (None, True, []), found
    assert found.outcomes == [{"statuses": {"a": 0, "b": 0}, "runs": 2}]
    with open("/proc/sys/kernel/random/boot_id") as here:
        assert boots.read_text() == here.read() * 2


def test_a_kill_cuts_the_machines_power_and_the_check_can_boot_it(machines, request):
    """The program reads a page, changes it in the page cache, and is killed at a direct write elsewhere."""
    program = {"a": f"exec 3>$SCSI_TARGET_DEVICES/0; echo cached >&3; {WRITE} seek=64 conv=notrunc"}
    untouched = "sync; cmp -n 4096 $SCSI_TARGET_DEVICES/0 /dev/zero"
    reboot = "test $(scsi-target machine status a) = crashed && scsi-target machine boot a"
    options = {"lab": DISK, "replay": "v2/a=1/a=kill"}

    found = explore(program, machines=machines, check=f"{reboot} && as-host a sh -c '{untouched}'", **options)
    shared = explore(program, linux=request.getfixturevalue("_scsi_guest"), check=untouched, **options)

    assert (found.failure, found.outcomes[0]["statuses"]) == (None, {"a": 137}), found
    assert "differ" in shared.failure.reason  # There the kernel lives on, and writes the page.


def test_a_qemu_that_dies_during_the_check_is_an_error_and_no_verdict(machines):
    check = f"""
        for child in $(cat /proc/{os.getpid()}/task/*/children); do
            if [ $child != $$ ] && grep -qs 'netdev=[c]able' /proc/$child/cmdline; then kill -9 $child; fi
        done
        while as-host a true; do :; done
    """

    with pytest.raises(ExploreError, match="the machine a stopped because its QEMU ended"):
        explore({"a": WRITE}, lab=DISK, machines=machines, check=check)


def test_a_machine_that_resets_itself_is_reported_and_the_others_go_on(tmp_path):
    need(*PROGRAMS)
    (tmp_path / "lab.yaml").write_text(json.dumps(DISK))
    hosts = ["--host", f"a={WRITE}; echo fencing myself; sleep 1; reboot", "--host", f"b={WRITE}"]
    options = ["--lab", "lab.yaml", "--json", "--replay", "v2/a=1", "--check", "exit $SCSI_TARGET_STATUS_A"]

    done = cli("explore", "--machines", *hosts, *options, cwd=tmp_path, status=1, timeout=600)

    found = json.loads(done.stdout)
    assert found["failure"]["statuses"] == {"a": 137, "b": 0}
    assert found["failure"]["output"]["a"] == "fencing myself\n(the machine a reset itself)\n"
    assert found["notes"] == ["the machine a reset itself in 1 run"]


def test_a_replay_waits_for_what_a_daemon_sends_after_its_program_has_ended(machines):
    daemon = {"a": f"(sleep 1; {WRITE}) >/dev/null 2>&1 &"}

    found = explore(daemon, lab=DISK, machines=machines, replay="v1/a=1@100s")

    assert [each["command"] for each in found.timeline] == ["WRITE(10)"]

"""`scsi_linux.machine(name)`. Booting takes a while, so each test tries several things."""

import signal

import pytest

from scsi_target import GuestError
from tests.support import alone, need, wait_until
from tests.system.scripts import PROGRAMS

pytestmark = pytest.mark.scsi_lab(alone("disk"))

NAMES = "hostname; cat /etc/machine-id /etc/iscsi/initiatorname.iscsi /sys/class/net/eth0/address"


@pytest.fixture(autouse=True)
def programs():
    need(*PROGRAMS)


def reaches(machine, name):
    return machine.run(["busybox", "ping", "-c1", "-W3", name]).returncode == 0


def test_machines_share_only_the_lab_and_a_network_that_can_be_cut(scsi_linux):
    a = scsi_linux.machine("a")
    a.run("mkdir /var/only-a; mount -t tmpfs none /var/only-a; sleep 900 &", check=True)
    b = scsi_linux.machine("b")

    assert scsi_linux.machine("a") is a
    assert not set(a.run(NAMES, check=True).stdout.split()) & set(b.run(NAMES, check=True).stdout.split())
    assert a.run("mountpoint /var/only-a && pidof sleep").returncode == 0
    assert b.run("test -e /var/only-a || pidof sleep").returncode == 1
    assert b.run("ls /dev/lab /sys/block").stdout.split() == ["/dev/lab:", "b", "/sys/block:", "sda"]
    assert b.run("busybox ip route").stdout.split()[::6] == ["192.0.2.0/24", "192.0.2.2"]
    assert reaches(a, "b") and reaches(b, "a")

    b.isolate()
    assert not reaches(a, "b") and not reaches(b, "a")
    b.run(f"echo hello | dd of={b.device(0)} bs=512 conv=sync oflag=direct", check=True)
    assert a.run(f"dd if={a.device(0)} count=1 iflag=direct").stdout.startswith("hello\n")
    b.rejoin()
    wait_until(lambda: reaches(a, "b"))

    with pytest.raises(GuestError, match="the host a has a machine of its own already"):
        scsi_linux.host("a")
    scsi_linux.host("shared")
    with pytest.raises(GuestError, match="the host shared is in the shared guest already"):
        scsi_linux.machine("shared")


def test_a_crash_loses_all_but_the_names_and_the_registration(scsi_linux):
    a = scsi_linux.machine("a")
    names = a.run(NAMES).stdout
    a.run(f"sg_turs {a.sg(0)}; sg_persist --out --register --param-sark=7 {a.sg(0)}", check=True)
    # While the disk is held open, Linux keeps a write to itself.
    running = a.start(f"exec 3>{a.device(0)}; echo unwritten >&3; touch /var/ready; sleep 900")
    wait_until(lambda: a.run("test -e /var/ready").returncode == 0)
    with pytest.raises(GuestError, match="the machine a is running already"):
        a.boot()

    a.crash()
    a.crash()

    assert (a.state, running.wait(30).returncode) == ("crashed", -signal.SIGKILL)
    running.kill()
    with pytest.raises(GuestError, match="the machine a had its power cut; boot it first"):
        a.run("true")

    a.boot()

    assert (a.state, a.why, a.run(NAMES).stdout) == ("running", "", names)
    assert a.run("test -e /var/ready").returncode == 1
    assert a.run(f"head -c 9 {a.device(0)}").stdout == "\0" * 9
    a.run(f"sg_turs {a.sg(0)}; sg_persist --out --reserve --param-rk=7 -T 1 {a.sg(0)}", check=True)


@pytest.mark.parametrize(
    ("command", "state", "why"),
    [
        ("echo b >/proc/sysrq-trigger", "reset", "reset itself"),
        ("reboot", "reset", "reset itself"),
        ("echo c >/proc/sysrq-trigger", "reset", "reset itself after a kernel panic"),
        ("poweroff", "off", "turned itself off"),
    ],
    ids=["sysrq", "reboot", "panic", "poweroff"],
)
def test_a_machine_that_stops_itself_says_how(scsi_linux, caplog, command, state, why):
    a = scsi_linux.machine("a")

    assert a.run(f"{command}; sleep 900").returncode == -signal.SIGKILL

    assert (a.wait(), a.state, a.why) == (state, state, f"the machine a {why}")
    assert a.why in caplog.messages


def test_the_manuals_example_passes(example, scsi_linux):
    defined = {}
    exec(example, defined)

    defined["test_a_watchdog_that_is_not_fed_resets_its_machine"](scsi_linux)

    assert scsi_linux.machine("a").why == "the machine a was reset by its watchdog"

"""The `scsi_linux` fixture, as another project's tests use it."""

import subprocess
import sys

from tests.support import need
from tests.system.scripts import PROGRAMS

THEIRS = """
import pytest
from scsi_target import GuestError

boots = set()


@pytest.mark.parametrize("turn", [1, 2])
def test_each_test_has_a_fresh_lab_in_one_guest(scsi_linux, tmp_path, turn):
    a = scsi_linux.host("a")
    boots.add(a.run(["cat", "/proc/sys/kernel/random/boot_id"]).stdout)
    (tmp_path / "given").write_text(f"turn {turn}")

    assert a.run("pidof sleep; grep /mnt /proc/mounts; ls /dev/lab").stdout == "a\\n"
    assert a.run(f"mt-st -f {a.device(1)} eod; mt-st -f {a.device(1)} tell").stdout == "At block 0.\\n"
    a.run(f"dd if={tmp_path}/given of={a.device(1)}; cat >{tmp_path}/made", input="back", check=True)
    a.run(f"mount -o ro {a.device(4)} /mnt; sleep 900 &", check=True)

    assert scsi_linux.lab.host(lun=1).read_position().value == 2
    assert ((tmp_path / "made").read_text(), len(boots)) == ("back", 1)


@pytest.mark.scsi_lab({"targets": [{"name": "iqn.2026-12.test:mine", "luns": {0: {"model": "ait3"}}}]})
def test_two_hosts_at_once(scsi_linux):
    a, b = scsi_linux.host("a"), scsi_linux.host("b")
    a.run("mkfifo /run/meeting", check=True)

    waiting = a.start("cat /run/meeting")
    assert waiting.running
    b.run("echo $SCSI_TARGET_INITIATOR $MORE $SCSI_TARGET_DEVICES/* >/run/meeting", env={"MORE": "and"})

    assert waiting.wait().stdout == "iqn.2026-12.test:b and /dev/lab/b/0 /dev/lab/b/0.sg\\n"


def test_failures_say_what_the_command_printed(scsi_linux):
    host = scsi_linux.host()

    assert (host.run("exit 3").returncode, host.run("kill -9 $$").returncode) == (3, -9)
    with pytest.raises(GuestError, match="exited with 1:\\nno tape"):
        host.run("echo no tape >&2; false", check=True)
    with pytest.raises(GuestError, match="still running after 5 s"):
        host.run("sleep 900", timeout=5)
"""


def test_another_projects_tests_and_the_manuals_example_pass(example, tmp_path):
    need(*PROGRAMS)
    (tmp_path / "test_theirs.py").write_text(THEIRS + example)

    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True)

    assert "5 passed" in done.stdout and done.returncode == 0, done.stdout

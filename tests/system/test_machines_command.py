"""`scsi-target linux --machines`, with its script outside."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import children_of, has_ended, name_of, started
from tests.support import CLI, alone, cli, need, wait_until
from tests.system.scripts import PROGRAMS

MACHINES = ["linux", "--machines", "--host", "a", "--host", "b"]
SCRIPT = """
    cat /proc/sys/kernel/random/boot_id
    GIVEN=given as-host a sh -c 'echo $GIVEN $SCSI_TARGET_HOST; cat; echo shared >file; exit 7'; echo $?
    mkdir inner; cd inner; as-host b cat ../file </dev/null; cd ..
    as-host a scsi-target hold 1; scsi-target events --kind reservation | wc -l

    start() { as-host b sh -c "trap 'exit 9' TERM; echo \\$\\$ >$1; sleep 900 & wait" & until [ -s $1 ]; do sleep .1; done; }
    start first; kill $!; wait $!; echo $?
    start second; kill -9 $!; while as-host b test -e /proc/$(cat second); do sleep .1; done
    start third; scsi-target machine crash b; wait $!; echo $?
    as-host b true; echo $?

    as-host a reboot; scsi-target machine status a
    scsi-target machine isolate b; scsi-target machine boot b; as-host b hostname
    scsi-target machine status --json >status
    scsi-target machine boot c; as-host; echo $?
    setsid sleep 900 & echo $! >left
    exit 5
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    """The folder for temporary files has a longer path than a socket may."""
    need(*PROGRAMS)
    temporary = tmp_path / ("temporary" * 13)
    for folder in (tmp_path / "it's, $(a) folder", temporary):
        folder.mkdir()
    monkeypatch.chdir(tmp_path / "it's, $(a) folder")
    monkeypatch.setenv("TMPDIR", str(temporary))


def test_the_script_runs_outside_and_outlives_the_machines():
    done = cli(*MACHINES, "bash", "-c", SCRIPT, input="input\n", status=5, timeout=600)

    here = Path("/proc/sys/kernel/random/boot_id").read_text()
    assert done.stdout == f"{here}given a\ninput\n7\nshared\n1\n9\n137\n255\nreset\nb\n127\n"
    for said in ("as-host: the machine b had its power cut", "the machine a reset itself", "no machine 'c'"):
        assert said in done.stderr
    a, b = json.loads(Path("status").read_text())
    assert (a["state"], a["why"], a["isolated"]) == ("reset", "the machine a reset itself", False)
    assert b == {"name": "b", "state": "running", "why": "", "isolated": True, "address": "192.0.2.2"}
    assert has_ended(int(Path("left").read_text())) and os.listdir(os.environ["TMPDIR"]) == []


def test_as_host_works_with_its_input_or_output_closed():
    script = "as-host a sh -c 'cat; exit 3' <&-; echo $?; as-host a sh -c 'echo lost; exit 4' >&-; echo $?"

    done = cli(
        "linux", "--machines", "--host", "a", "--timeout", "300", "--", "sh", "-c", script, timeout=600
    )

    assert (done.stdout, done.stderr) == ("3\n4\n", "")


def qemus_of(child):
    return [each for each in children_of(child.pid) if "qemu" in name_of(each)]


@pytest.mark.parametrize(
    ("when", "number", "status"),
    [
        ("booting", signal.SIGINT, 130),
        ("running", signal.SIGTERM, 143),
        ("running", signal.SIGALRM, 124),
        ("running", signal.SIGKILL, -9),
    ],
    ids=["Ctrl-C", "SIGTERM", "timeout", "SIGKILL"],
)
def test_however_it_ends_no_qemu_no_process_and_no_file_is_left(when, number, status):
    script = "setsid sleep 900 & echo $!; as-host a sleep 900"
    command = [*CLI, *MACHINES, "--timeout", "900", "sh", "-c", script]
    with started(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        left = [int(child.stdout.readline())] if when == "running" else []
        left += wait_until(lambda: len(qemus := qemus_of(child)) == 2 and qemus, 600)
        child.send_signal(number)
        assert b"Traceback" not in child.communicate()[1] and child.returncode == status

    if status == -9:
        wait_until(lambda: all(map(has_ended, left)))
    else:
        assert all(map(has_ended, left)) and os.listdir(os.environ["TMPDIR"]) == []


def test_a_qemu_that_dies_is_not_taken_for_a_machine_that_reset_itself():
    script = "as-host a sh -c 'echo running; sleep 900'; echo $?; scsi-target machine status a"
    command = [*CLI, "linux", "--machines", "--host", "a", "sh", "-c", script]
    with started(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline() == b"running\n"
        os.kill(*qemus_of(child), signal.SIGKILL)
        assert child.communicate()[0] == b"255\nfailed\n"


def test_too_little_memory_is_an_error_before_any_machine_boots(tmp_path):
    (tmp_path / "qemu-system-x86_64").write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    (tmp_path / "qemu-system-x86_64").chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}

    said = cli(*MACHINES, "--memory", "100TiB", "true", env=path, status=1).stderr

    assert "2 times 104857600 MiB" in said and "a smaller --memory" in said
    assert not (tmp_path / "started").exists()


def test_on_a_terminal_as_host_with_no_command_gives_a_shell():
    process, terminal = pty.fork()
    if not process:
        words = [*CLI, "linux", "--machines", "--host", "a"]
        os.execve(sys.executable, words, os.environ | {"SHELL": "/bin/sh", "PS1": "at $SCSI_TARGET_HOST> "})

    def after(typed, expected):
        os.write(terminal, typed)
        shown = b""
        while expected not in shown:
            shown += os.read(terminal, 1000)
        return shown

    after(b"", b"at > ")
    after(b"as-host a\n", b"at a> ")
    after(b"sh -c 'echo $((6 * 7)); exec sleep 900'\n", b"42")
    after(b"\x03", b"at a> ")  # Ctrl-C ends the program, and not the machine.
    after(b"exit 3\n", b"at > ")
    os.write(terminal, b"exit $?\n")
    assert os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]) == 3
    os.close(terminal)


def test_what_a_machine_has_yet_to_write_reaches_the_lab_when_the_script_ends():
    Path("disk.img").write_bytes(bytes(2**20))
    Path("lab.yaml").write_text(json.dumps(alone("disk", image="disk.img")))
    leave_open = "exec 3>/dev/lab/linux/0; echo cached >&3; sleep 900 &"

    cli("linux", "--machines", "--lab", "lab.yaml", "as-host", "linux", "sh", "-c", leave_open, input="")

    assert Path("disk.img").read_bytes().startswith(b"cached\n")

"""`scsi-target linux` as users run it. Each test boots a guest of its own, so each tries several things."""

import lzma
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import yaml

from scsi_target.linux.kernel_choice import choose_kernel
from tests.processes import children_of, has_ended, name_of, started
from tests.support import CLI, ROOT, alone, cli, messages, need, wait_until
from tests.system.scripts import PROGRAMS

CONTENTION = """
    a=/dev/lab/a/1 b=/dev/lab/b/1
    sg_turs $a.sg >/dev/null 2>&1; sg_turs $b.sg >/dev/null 2>&1
    sg_raw $a.sg 16 00 00 00 00 00 2>/dev/null && tar -cf $a input && echo a wrote
    tar -cf $b input 2>/dev/null || echo b was refused
    sg_raw $a.sg 17 00 00 00 00 00 2>/dev/null; mt-st -f $b rewind; tar -tf $b
    scsi-target events --kind conflict >conflicts; uname -r >release
"""
CONTENDED = "a wrote\nb was refused\ninput\n"
# What root does in the caller's folder, and Amanda's way of resolving a name.
AS_ROOT = """
    set -e; mkdir /tmp/roots; echo secret >/tmp/roots/file; chmod 440 /tmp/roots/file; ln -s file /tmp/roots/link
    tar -C /tmp -c roots | tar -x; cp -a /tmp/roots copy; chgrp "$GROUP" input
    git init -q project; cd project; git -c user.name=a -c user.email=a@example.invalid commit -q --allow-empty -m first
    getent ahostsv4 localhost >../resolved
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    """Its name has what a shell or QEMU's options would trip on. Temporary files go beside it."""
    need(*PROGRAMS)
    for name in ("it's, $(a) folder", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "it's, $(a) folder")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))


@pytest.fixture
def ordinary_user():
    """A folder, the command line and Popen's options for someone who is not root and has nothing cached."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        home, command, options = Path(name), CLI, {}
        if os.geteuid() == 0:  # Nor can that user read root's Python, or perhaps this checkout.
            need("/usr/bin/python3")
            for part in ("scsi_target", "devices", "config", "pyproject.toml", "README.md"):
                (home / "source").mkdir(exist_ok=True)
                (shutil.copytree if (ROOT / part).is_dir() else shutil.copy)(
                    ROOT / part, home / "source" / part
                )
            subprocess.run(["/usr/bin/python3", "-m", "venv", home / "env"], check=True)
            subprocess.run([home / "env/bin/pip", "install", "--quiet", home / "source"], check=True)
            os.chown(home, 65534, 65534)
            command, options = (
                [home / "env/bin/scsi-target"],
                {"user": 65534, "group": 65534, "extra_groups": [100]},
            )
        group = options.get("extra_groups", [os.getegid(), *os.getgroups()])[-1]
        yield home, command, options | {"env": {"HOME": name, "PATH": "/usr/bin:/bin", "GROUP": str(group)}}


def test_for_a_user_who_is_not_root_two_hosts_contend_and_root_works_in_the_folder(ordinary_user):
    need("git")
    home, command, options = ordinary_user
    subprocess.run(["sh", "-c", "echo data >input"], cwd=home, check=True, **options)
    arguments = ["linux", "--host", "a", "--host", "b", "--", "sh", "-c", CONTENTION + AS_ROOT]

    done = subprocess.run(
        [*command, *arguments], cwd=home, input="", capture_output=True, text=True, **options
    )

    assert (done.returncode, done.stdout) == (0, CONTENDED), done.stderr
    assert re.search(
        r"from iqn.2026-12.test:b .*test:a .* holds a unit reservation", (home / "conflicts").read_text()
    )
    assert (home / "conflicts").stat().st_uid != 0
    for folder in (home / "roots", home / "copy"):
        made = (folder / "file").stat()
        assert (made.st_uid, made.st_mode & 0o777) == (home.stat().st_uid, 0o440)
        assert (folder / "link").is_symlink() and (folder / "link").read_text() == "secret\n"
    assert (home / "input").stat().st_gid == int(options["env"]["GROUP"])
    assert (home / "resolved").read_text().startswith("127.0.0.1 ")


@pytest.mark.parametrize("version", ["6.1", "6.12"])
def test_both_of_debians_kernels_work(version):
    Path("input").write_text("data")
    script = (
        CONTENTION + "mount -o ro /dev/lab/a/4 /mnt; ls /mnt"
    )  # Its file system's module is loaded on demand.

    done = cli(
        "linux", "--kernel", version, "--host", "a", "--host", "b", "sh", "-c", script, input="", timeout=600
    )

    assert done.stdout == CONTENDED + "README.txt\ncounting.txt\n"
    assert Path("release").read_text().startswith(f"{version}.")


def test_streams_arguments_and_the_status_pass_through_as_they_happen():
    words = ["", "two words", "$(touch hacked)", "'\"\\", "new\nline", "--host", "ünï", os.fsdecode(b"\xff")]
    script = 'echo "$GIVEN"; read -r line; printf "%s\\0" "$line" "$@" >&2; sleep 900 & cat; exit 7'
    data = os.urandom(3_000_000)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*CLI, "linux", "--", "bash", "-c", script, "bash", *words]

    with started(command, bufsize=0, env=os.environ | {"GIVEN": "a question"}, **pipes) as child:
        assert child.stdout.readline() == b"a question\n"  # It has had no input yet.
        stdout, stderr = child.communicate(b"an answer\n" + data)

    assert (child.returncode, stdout == data, os.listdir()) == (7, True, [])
    assert stderr.rpartition(b"an answer\0")[2] == b"".join(os.fsencode(word) + b"\0" for word in words)


def test_the_guest_changes_only_the_current_folder_and_reaches_only_what_it_may(tmp_path):
    (tmp_path / "outside").write_text("as it was")
    Path("link").symlink_to(tmp_path / "outside")
    with socket.create_server(("127.0.0.1", 0)) as allowed, socket.create_server(("127.0.0.1", 0)) as other:
        ports = [each.getsockname()[1] for each in (allowed, other)]
        script = f"""
            cat ../outside; echo changed >../outside; echo changed >link; touch ../new; echo kept >made
            echo hello >/dev/tcp/127.0.0.1/{ports[0]}; echo hello >/dev/tcp/127.0.0.1/{ports[1]} || echo " refused"
            ls /sys/class/net; scsi-target hold 1; scsi-target events --kind reservation | wc -l; no-such-program
        """
        done = cli("linux", "--allow-port", ports[0], "bash", "-c", script, input="", status=127)
        with allowed.accept()[0] as connection:
            assert connection.recv(100) == b"hello\n"

    assert done.stdout.split("\n") == ["as it was refused", "lo", "1", ""]
    assert (Path("made").read_text(), (tmp_path / "outside").read_text()) == ("kept\n", "as it was")
    assert not (tmp_path / "new").exists()


def test_with_portal_it_uses_a_running_lab_and_with_network_it_reaches_the_outer_loopback(
    start_lab, monkeypatch
):
    monkeypatch.setenv("SCSI_TARGET_CHAP_SECRET", "the-hosts-secret")
    secured = alone("ait3")
    secured["targets"][0]["chap"] = {"user": "u", "secret_env": "SCSI_TARGET_CHAP_SECRET"}
    secured["targets"].append({"name": "iqn.2026-12.test:other", "luns": {3: {"model": "dlt8000"}}})
    lab = start_lab(secured)
    port = lab.control_url.rpartition(":")[2]
    script = f"cd /dev/lab/linux; echo * */*; scsi-target reset 0 --target $SCSI_TARGET_TARGET; : >/dev/tcp/10.0.2.2/{port}"
    options = ["--portal", lab.portal, "--chap-user", "u", "--control", lab.control_url, "--network"]

    done = cli("linux", *options, "bash", "-ec", script, input="")

    assert done.stdout.split() == [
        "0",
        "0.sg",
        *(f"iqn.2026-12.test:other{each}" for each in ("", "/3", "/3.sg")),
    ]
    assert len(messages(lab, "reset")) == 1


def test_a_host_that_cannot_log_in_is_named():
    closed = alone("ait3")
    closed["targets"][0]["allow"] = ["iqn.2026-12.test:a"]
    Path("lab.yaml").write_text(yaml.safe_dump(closed))

    said = cli("linux", "--lab", "lab.yaml", "--host", "a", "--host", "b", "true", input="", status=1).stderr

    assert "the host b could not log in" in said and "`allow` list" in said
    assert os.listdir() == ["lab.yaml"]


def qemu_of(child):
    return next((each for each in children_of(child.pid) if "qemu" in name_of(each)), None)


@pytest.mark.parametrize(
    ("when", "signals", "status"),
    [
        ("booting", [signal.SIGINT, signal.SIGINT], 130),
        ("running", [signal.SIGTERM], 143),
        ("booting", [], 124),
        ("booting", [signal.SIGKILL], -9),
    ],
    ids=["Ctrl-C twice", "SIGTERM", "timeout", "SIGKILL"],
)
def test_however_it_ends_no_qemu_is_left(tmp_path, when, signals, status):
    choose_kernel()
    command = [*CLI, "linux", *["--timeout", "10"] * (not signals), "sh", "-c", "echo running; sleep 900"]
    with started(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert when == "booting" or child.stdout.readline() == b"running\n"
        qemu = wait_until(lambda: qemu_of(child))
        for each in signals:
            child.send_signal(each)
        assert b"Traceback" not in child.communicate()[1] and child.returncode == status

    wait_until(lambda: has_ended(qemu))
    assert status == -9 or os.listdir(tmp_path / "temporary") == []


def test_with_no_command_a_terminal_gets_a_shell():
    process, terminal = pty.fork()
    if not process:
        os.execve(sys.executable, [*CLI, "linux"], os.environ | {"SHELL": "/bin/sh", "PS1": "prompt> "})

    def after(typed, expected):
        os.write(terminal, typed)
        shown = b""
        while expected not in shown:
            shown += os.read(terminal, 1000)
        return shown

    after(b"", b"prompt> ")
    assert b"/dev/pts/" in after(b"tty; sh -c 'echo $((6 * 7)); exec sleep 900'\n", b"42")
    after(b"\x03", b"prompt> ")  # Ctrl-C ends the program, and not the guest.
    os.write(terminal, b"exit 3\n")
    assert os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]) == 3
    os.close(terminal)


def test_a_guest_that_fails_to_boot_shows_its_console(tmp_path):
    """Its kernel has no driver for the file system that its root is on."""
    real, modules = choose_kernel(), tmp_path / "broken/lib/modules" / choose_kernel().release
    shutil.copytree(real.modules, modules, copy_function=os.symlink)
    (driver,) = modules.rglob("9p.ko*")
    driver.unlink()
    driver.write_bytes(lzma.compress(b"") if driver.suffix == ".xz" else b"")
    image = shutil.copy(real.image, tmp_path / "broken")

    said = cli("linux", "--kernel", image, "true", env={"SCSI_TARGET_CACHE": str(tmp_path)}, status=1).stderr

    assert "the guest failed to boot" in said and "could not load modules/" in said and "Kernel panic" in said

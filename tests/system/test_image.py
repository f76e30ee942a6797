"""The image, through its own entry point and health check."""

import subprocess
from contextlib import closing, contextmanager

import pytest
import yaml

from scsi_target import GOOD, RESERVATION_CONFLICT, Host
from tests.support import DLT, ROOT, alone, free_address
from tests.system import images

THEIR_SCRIPT = """#!/bin/sh -e
mtx -f /dev/lab/a/0.sg status; tar -cf /dev/lab/b/1 /etc/passwd; mt -f /dev/lab/b/1 tell >told
"""


@contextmanager
def serving(image, environment, mounts, stderr=None):
    command = image.command([*image.config["Entrypoint"], *image.config["Cmd"]], environment, mounts)
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr, text=True
    ) as client:
        try:
            assert client.stdout.readline().startswith(f"ready iscsi={environment['SCSI_TARGET_LISTEN']} ")
            yield
        finally:
            image.terminate(client)
    assert client.returncode == 0


@pytest.fixture
def image(tmp_path):
    with closing(images.builder(tmp_path)) as built:
        yield built


def test_the_image(image, tmp_path):
    """One test, since the build is what takes the time."""
    image.build()
    settings = image.config
    assert "SCSI_TARGET_LISTEN=0.0.0.0:3260" in settings["Env"] and list(settings["Volumes"]) == ["/data"]
    portal, control, data = free_address(), free_address(), tmp_path / "data"
    environment, mounts = {"SCSI_TARGET_LISTEN": portal, "SCSI_TARGET_CONTROL": control}, {"/data": data}
    data.mkdir()
    data.chmod(0o777)

    def inside(*arguments):
        return subprocess.run(
            image.command(arguments, environment, mounts), capture_output=True, text=True, timeout=120
        )

    assert f"PATH=/opt/scsi-target/bin:{images.BASE_PATH}" in settings["Env"]
    health = settings["Healthcheck"]["Test"][1:]
    assert inside(*health).returncode == 1
    with serving(image, environment, mounts):
        assert inside(*health).stdout == f"healthy: {portal} takes logins\n"
        scenarios = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]["scenarios"]["command"]
        local = [word.replace("target:3260", portal).replace("target:3261", control) for word in scenarios]
        played = inside(*settings["Entrypoint"], *local)
        assert (played.returncode, played.stdout.splitlines()[-1]) == (0, "PASSED 5 scenarios"), (
            played.stdout + played.stderr
        )
        a, b = (Host(portal, name=name, lun=DLT).login() for name in "xy")
        assert [a.reserve(), a.rewind(), a.write(b"in the volume"), b.reserve()] == [GOOD] * 3 + [
            RESERVATION_CONFLICT
        ]
    tape = data / "cartridges/DLT001.tap"
    assert b"in the volume" in tape.read_bytes() and tape.stat().st_uid == 10001

    mounts["/config"] = tmp_path / "config"
    mounts["/config"].mkdir()
    (mounts["/config"] / "lab.yaml").write_text(
        yaml.safe_dump(alone("ait3") | {"listen": [portal, "127.0.0.1:0"]})
    )
    with (tmp_path / "log").open("w") as log, serving(image, environment, mounts, stderr=log):
        environment["SCSI_TARGET_LISTEN"] = ""  # Then the check must find the address in the file.
        assert "1 LUN" in inside(*health).stdout
    assert "SCSI_TARGET_LISTEN replaces the file's `listen`" in (tmp_path / "log").read_text()


def test_the_linux_image_runs_the_manuals_gitlab_job_with_no_privileges(example, image, tmp_path):
    image.build("--target=linux")
    (work := tmp_path / "work").mkdir()
    work.chmod(0o777)
    (work / "my-test.sh").write_text(THEIR_SCRIPT)
    (work / "my-test.sh").chmod(0o755)
    job = yaml.safe_load(example)["test"]
    entry_point = job["image"].get("entrypoint", image.config["Entrypoint"])
    command = [*filter(None, entry_point), "sh", "-ec", "\n".join(job["script"])]

    done = subprocess.run(
        image.command(command, {}, {"/work": work}), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )

    assert done.returncode == 0 and "3 Drives, 16 Slots" in done.stdout and "Fetching" not in done.stderr, (
        done
    )
    assert ((work / "told").read_text(), (work / "told").stat().st_uid) == ("At block 2.\n", 10001)

"""The wheel, the sdist and a git URL, each installed into a clean environment outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from scsi_target import __version__
from tests.support import ROOT, need

THEIR_TEST = """
def test_conflict(scsi_lab):
    from scsi_target import GOOD, RESERVATION_CONFLICT
    a, b = scsi_lab.host("a", lun=1), scsi_lab.host("b", lun=1)
    assert (a.reserve(), b.reserve()) == (GOOD, RESERVATION_CONFLICT)
"""
THEIR_SEARCH = """
def test_race():
    from scsi_target import explore
    def append(host):
        host.at(1).write(b"data")
        host.at(1).write_filemarks()
    assert explore({"a": append, "b": append}).failure.kind == "split-file"
"""
CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, env=CLEAN, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they are now, and in its `dist` the sdist and the wheel made from that."""
    need("git")
    copy = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    for arguments in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
        run("git", *arguments.split(), cwd=copy)
    run(sys.executable, "-m", "build", cwd=copy)
    return copy


def test_the_wheel_has_every_source_file_and_nothing_at_the_top_that_could_collide(source):
    packed = set(zipfile.ZipFile(next(source.glob("dist/*.whl"))).namelist())

    homes = {"scsi_target": "scsi_target", "devices": "scsi_devices", "config": "scsi_target/configs"}
    tracked = [name.split("/", 1) for name in run("git", "ls-files", *homes, cwd=source).splitlines()]
    assert {name for name in packed if ".dist-info/" not in name} == {
        f"{homes[top]}/{rest}" for top, rest in tracked
    }
    assert {"scsi_target/py.typed", "scsi_devices/py.typed"} <= packed


def test_pytest_6_runs_unrelated_tests_and_the_fixture(source, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "env")
    run(tmp_path / "env/bin/pip", "install", "pytest==6.2.5", next(source.glob("dist/*.whl")))
    (tmp_path / "test_theirs.py").write_text(THEIR_TEST + "def test_unrelated():\n    assert 1 + 1 == 2\n")

    said = run(tmp_path / "env/bin/pytest", "test_theirs.py", cwd=tmp_path)

    assert "pytest-6.2.5" in said and "2 passed" in said


@pytest.mark.parametrize("form", ["dist/*.whl", "dist/*.tar.gz", "git"])
def test_serve_demo_explore_and_the_fixture_work_once_installed(source, tmp_path, form):
    run(sys.executable, "-m", "venv", tmp_path / "env")
    tools = tmp_path / "env/bin"
    run(
        tools / "pip",
        "install",
        "pytest",
        f"git+file://{source}" if form == "git" else next(source.glob(form)),
    )
    (tmp_path / "test_theirs.py").write_text(THEIR_TEST + THEIR_SEARCH)

    assert f"Version: {__version__}\n" in run(tools / "pip", "show", "scsi-target")
    assert run(tools / "scsi-target", "--version") == f"scsi-target {__version__}\n"
    assert "PASSED" in run(tools / "scsi-target", "demo", cwd=tmp_path)
    assert "2 passed" in run(tools / "pytest", "test_theirs.py", cwd=tmp_path)
    assert "model: disk" in run(tools / "scsi-target", "check", "cluster", cwd=tmp_path)
    serve = [tools / "scsi-target", "serve", "--listen", "127.0.0.1:0", "--control", "127.0.0.1:0"]
    with subprocess.Popen(serve, cwd=tmp_path, env=CLEAN, stdout=subprocess.PIPE, text=True) as server:
        try:
            portal = server.stdout.readline().split()[1].removeprefix("iscsi=")
            assert "5 LUN" in run(tools / "scsi-target", "health", "--listen", portal, cwd=tmp_path)
        finally:
            server.terminate()
    assert server.returncode == 0 and (tmp_path / "scsi-data/cartridges/DLT001.tap").exists()

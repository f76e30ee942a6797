import gc
import logging
import os
import shutil
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from scsi_target import Lab
from tests import forked
from tests.examples import run_by
from tests.support import ROOT, Server

PLUGIN = Path(__file__).parent / "plugin"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--system", action="store_true", help="also run the tests that need outside programs")


def pytest_configure(config):
    forked.enabled = not config.getoption("--system")
    gc.set_threshold(20_000)  # Collecting the tests makes many objects and little garbage.
    _install_the_plug_in(config)


def pytest_collection_finish():
    gc.freeze()


def _install_the_plug_in(config):
    """Make the RAM disk visible as an installed package would be, here and in child processes."""
    site = Path(tempfile.mkdtemp(prefix="scsi-target-plugin-"))
    config.add_cleanup(lambda: shutil.rmtree(site))
    project = tomllib.loads((PLUGIN / "pyproject.toml").read_text())["project"]
    info = site / "scsi_target_ramdisk-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1\n")
    lines = [
        line
        for group, entries in project["entry-points"].items()
        for line in (f"[{group}]", *(f"{name} = {value}" for name, value in entries.items()))
    ]
    (info / "entry_points.txt").write_text("\n".join(lines))
    sys.path += [str(site), str(PLUGIN)]
    os.environ["PYTHONPATH"] = os.pathsep.join([str(site), str(PLUGIN)])


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--system"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("system")])
        items[:] = [item for item in items if not item.get_closest_marker("system")]


@pytest.fixture(autouse=True)
def no_bugs_logged(caplog):
    """The target survives its own bugs and logs them, so a test must look."""
    caplog.set_level(logging.WARNING)
    yield
    errors = [
        r for phase in ("setup", "call") for r in caplog.get_records(phase) if r.levelno >= logging.ERROR
    ]
    assert not errors, caplog.text


@pytest.fixture
def later():
    """Run a call on another thread. Ask for this before the lab, which then stops first and ends the call."""
    with ThreadPoolExecutor() as threads:
        yield threads.submit


@pytest.fixture
def start_lab(request, tmp_path_factory):
    """Start labs that stop when the test ends."""

    def start(*config, **options):
        if request.node.get_closest_marker("durable"):
            options.setdefault("data_dir", tmp_path_factory.mktemp("data"))
        return labs.enter_context(Lab(*config, **options))

    with ExitStack() as labs:
        yield start


@pytest.fixture
def serve(tmp_path):
    """Start `scsi-target serve` processes, all on one data folder."""
    with ExitStack() as servers:
        yield lambda *arguments, **options: servers.enter_context(Server(tmp_path, *arguments, **options))


@pytest.fixture
def example(request):
    """The text of the manual's block that stands under `<!-- Run by FILE::TEST -->` for this test."""
    return run_by(f"{request.path.relative_to(ROOT)}::{request.node.originalname}")

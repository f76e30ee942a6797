"""The fixtures. pytest loads this in every run, so it imports nothing of ours until one is used."""

# An older pytest lacks some of the types that the annotations name.
from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .linux.fixture import LinuxLab
    from .linux.guest import Guest
    from .linux.machines.cluster import MachineStarter
    from .testing.lab import Lab

_EVENTS_SHOWN = 10


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "scsi_lab(config, **options): what the scsi_lab fixture passes to Lab")


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item: pytest.Item) -> None:
    """After the test's body, so that `fail_on_hazard` makes a failure and not an error in the teardown."""
    if check := getattr(getattr(item, "funcargs", {}).get("scsi_lab"), "_check_hazards", None):
        from .errors import HazardError

        try:
            check()
        except HazardError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None


def pytest_assertrepr_compare(op: str, left: object, right: object) -> list[str] | None:
    """Beneath a comparison of results, the reasons for those that were refused."""
    results = sys.modules.get(f"{__package__}.initiator.result")
    if results is None:  # This run has made no Result.
        return None
    values: list[object] = []
    for side in (left, right):
        values += side if isinstance(side, list | tuple) else [side]
    reasons = [f"Why: {each.why}" for each in values if isinstance(each, results.Result) and each.why]
    return [f"{left!r} {op} {right!r}", *reasons] if reasons else None


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> None:
    """A test that fails also shows its lab's latest conflicts and hazards."""
    lab = getattr(item, "funcargs", {}).get("scsi_lab")
    if call.when == "call" and call.excinfo and lab and getattr(lab, "_running", None):
        events = sorted(
            [*lab.conflicts()[-_EVENTS_SHOWN:], *lab.hazards()[-_EVENTS_SHOWN:]], key=itemgetter("id")
        )
        item.add_report_section(
            "call", "conflicts and hazards", "\n".join(each["message"] for each in events)
        )


@pytest.fixture
def scsi_lab(request: pytest.FixtureRequest) -> Iterator[Lab]:
    """A fresh iSCSI lab on a free port: the default one, or what @pytest.mark.scsi_lab(CONFIG) names."""
    from .testing.lab import Lab

    marker = request.node.get_closest_marker("scsi_lab")
    with Lab(*marker.args, **marker.kwargs) if marker else Lab() as lab:
        yield lab


@pytest.fixture(scope="session")
def _scsi_guest(pytestconfig: pytest.Config, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Guest]:
    from .linux.guest import guest_from_environment

    with guest_from_environment(
        [pytestconfig.invocation_params.dir, tmp_path_factory.getbasetemp()]
    ) as guest:
        yield guest


@pytest.fixture(scope="session")
def _scsi_machines(
    pytestconfig: pytest.Config, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[MachineStarter]:
    from .linux.machines.cluster import starter_from_environment

    with starter_from_environment(
        [pytestconfig.invocation_params.dir, tmp_path_factory.getbasetemp()]
    ) as starter:
        yield starter


@pytest.fixture
def scsi_linux(request: pytest.FixtureRequest, _scsi_guest: Guest, scsi_lab: Lab) -> Iterator[LinuxLab]:
    """Hosts under real Linux, logged in to this test's `scsi_lab`. The guest boots once for the test run."""
    from pathlib import Path

    from .linux.fixture import LinuxLab

    machines = partial(request.getfixturevalue, "_scsi_machines")
    with LinuxLab(_scsi_guest, scsi_lab, Path.cwd(), machines) as linux:
        yield linux

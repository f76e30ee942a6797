"""Every planted bug is found and replays, and every mended twin is cleared."""

import pytest

from benchmarks.planted import IN_PYTHON, WITH_OTHER_CLIENTS
from scsi_target import explore
from tests.support import need

CASES = [
    *(pytest.param(case, kind, 1, 20, id=case.__name__) for case, kind in IN_PYTHON.items()),
    *(
        pytest.param(case, kind, 10, 500, id=f"{case.__name__}-fully", marks=pytest.mark.system)
        for case, kind in (IN_PYTHON | WITH_OTHER_CLIENTS).items()
    ),
]


@pytest.mark.system
@pytest.mark.parametrize(("case", "kind", "replays", "runs"), CASES)
def test_the_bug_is_found_and_its_twin_is_cleared(tmp_path, case, kind, replays, runs):
    if case in WITH_OTHER_CLIENTS:
        need("gcc", "qemu-io")
    planted = case(False, tmp_path)

    failure = explore(**planted, runs=runs).failure

    assert (failure.kind, failure.switches <= 2) == (kind, True)
    for _ in range(replays):
        assert explore(**planted, replay=failure.replay).failure.timeline == failure.timeline
    assert explore(**case(True, tmp_path), runs=runs).failure is None

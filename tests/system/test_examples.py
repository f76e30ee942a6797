"""The manual's examples that need outside programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.examples import aimed_at, of_kind
from tests.support import cli, need
from tests.system.scripts import PROGRAMS


@pytest.mark.parametrize("block", of_kind("sh system"))
def test_the_scripts_run(block, scsi_lab, tmp_path):
    need(*PROGRAMS, "iscsi-ls")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["bash", "-eo", "pipefail", "-c", aimed_at(scsi_lab, block)]

    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "SCSI_TARGET_CONTROL": scsi_lab.control_url},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )

    assert done.returncode == 0, done.stdout + done.stderr


def test_a_pause_lets_mt_rewind_under_tar(example, tmp_path):
    need(*PROGRAMS)
    (tmp_path / "race.sh").write_text(example)

    done = cli("linux", "--host", "a", "--host", "b", "--", "sh", "-e", "race.sh", cwd=tmp_path, timeout=600)

    assert "overwrite" in done.stdout and "5 block" in done.stdout, done.stdout

"""Every example in `--help` runs on the default lab. A command's examples run in order, on a fresh one."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.verbs import COMMANDS
from tests.processes import started
from tests.support import need
from tests.system.scripts import PROGRAMS

UNTIL_INTERRUPTED = ("scsi-target serve", "--follow")


def with_examples():
    for verb, command in COMMANDS.items():
        if command.epilog:
            lines = [line.strip() for line in command.epilog.splitlines()[2:]]
            yield pytest.param(lines, id=f"scsi-target {verb}".strip())


@pytest.mark.parametrize("lines", list(with_examples()))
def test_the_examples_run(lines, scsi_lab, tmp_path):
    """The variables stand for a lab on the usual ports, which may be taken."""
    if "linux" in lines[0]:
        need(*PROGRAMS)
    for line in (line.replace("127.0.0.1:3260", scsi_lab.portal) for line in lines):
        serves = line.startswith("scsi-target serve")
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "SCSI_TARGET_CONTROL": "127.0.0.1:0" if serves else scsi_lab.control_url,
            "SCSI_TARGET_LISTEN": "127.0.0.1:0" if serves else scsi_lab.portal,
        }
        endless = any(word in line for word in UNTIL_INTERRUPTED)
        shell = ["bash", "-o", "pipefail", "-c", f"exec {line}" if endless else line]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with started(shell, cwd=tmp_path, env=environment, text=True, **pipes) as process:
            if endless:
                scsi_lab.host().test_unit_ready()  # An event to print.
                assert process.stdout.readline()
                process.send_signal(signal.SIGINT)
            errors = process.communicate()[1]
        assert process.returncode == 0, f"{line}\n{errors}"

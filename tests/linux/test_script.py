"""The script that runs beside the machines. These tests need no machine."""

import os
import signal
import subprocess
import sys

import pytest

from tests.processes import children_of, started
from tests.support import wait_until

RUNNER = """
import sys
from scsi_target.cli.stopping import stopping_cleanly
from scsi_target.linux.machines.script import run_script

with stopping_cleanly():
    run_script(sys.argv[1:], {})
"""
# A second signal would end it before it has said that it got the first.
SCRIPT = """
import signal, time

stops = {signal.SIGINT, signal.SIGTERM}
signal.signal(signal.SIGINT, signal.SIG_DFL)
signal.pthread_sigmask(signal.SIG_BLOCK, stops)
print("ready", flush=True)
number = signal.sigwait(stops)
signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
time.sleep(0.2)
print(number.name)
"""


@pytest.mark.parametrize(
    ("send", "number", "told"),
    [
        (os.killpg, signal.SIGINT, "SIGINT"),  # As a terminal sends Ctrl-C.
        (os.killpg, signal.SIGTERM, "SIGTERM"),
        (os.kill, signal.SIGINT, "SIGTERM"),
        (os.kill, signal.SIGTERM, "SIGTERM"),
    ],
)
def test_the_script_gets_one_signal_and_time_to_tidy_up(send, number, told):
    command = [sys.executable, "-c", RUNNER, sys.executable, "-c", SCRIPT]
    with started(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as runner:
        assert runner.stdout.readline() == "ready\n"
        (keeper,) = children_of(runner.pid)
        wait_until(lambda: len(os.listdir(f"/proc/{keeper}/task")) == 2)  # It watches its lifeline.

        send(runner.pid, number)

        assert (runner.stdout.read(), runner.wait()) == (f"{told}\n", 128 + number)

"""The command line in a process of its own, forked from one that has done the importing.

A new interpreter spends half a second on imports, and the plain tests need some two hundred. With --system every
one is new, so that an import which works only after another is still noticed.
"""

import multiprocessing
import os
import pkgutil
import subprocess
import sys
import tempfile
import threading
from multiprocessing.connection import Connection

from scsi_target import cli

enabled = True

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "pytest",  # Each child imports the main module again.
        "rich.table",
        "uvloop",
        *(module.name for module in pkgutil.iter_modules(cli.__path__, "scsi_target.cli.")),
        "scsi_target._public",
        "scsi_target.exploration.entry",
        "scsi_target.media.disc.mastering",
        "scsi_target.testing.runner",
        *(
            f"scsi_devices.models.{name}"
            for name in ("ait3", "disk", "dlt8000", "dr706s", "dx_series", "lto8", "sdlt600")
        ),
    ]
)


def _main(arguments, folder, environment, stdout, stderr):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(stdout.fileno(), 1)
    os.dup2(stderr.fileno(), 2)
    with open(1, "w", closefd=False) as sys.stdout:  # The old one remembers what kind of file it had.
        cli.main(arguments, prog_name="python -m scsi_target")


class Forked:
    """As much of a Popen as the tests use. `stdout` is an open file or PIPE, and `stderr` an open file."""

    def __init__(self, arguments, *, stdout, stderr, cwd="."):
        self._arguments = [str(each) for each in arguments]
        self._waiting = threading.Lock()  # Only one thread may read the exit status.
        if stdout == subprocess.PIPE:
            reading, writing = os.pipe()
            self.stdout = os.fdopen(reading)
        else:
            writing = os.dup(stdout.fileno())
        with Connection(writing) as out, Connection(os.dup(stderr.fileno())) as errors:
            self._process = _CONTEXT.Process(
                target=_main, args=(self._arguments, os.path.abspath(cwd), dict(os.environ), out, errors)
            )
            self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=None):
        with self._waiting:
            self._process.join(timeout)
        if self._process.exitcode is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self._process.exitcode


def will_do(options):
    """Whether a fork can stand for the new process that these options of Popen ask for."""
    try:
        os.getcwd()
    except FileNotFoundError:  # multiprocessing cannot start in a folder that has been deleted.
        return False
    return enabled and options.keys() <= {"cwd"}


def run(arguments, timeout, **options):
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = Forked(arguments, stdout=stdout, stderr=stderr, **options)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(arguments, status, stdout.read(), stderr.read())

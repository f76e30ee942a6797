"""A program that has been started in the guest."""

import shlex
import signal
import subprocess
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from io import FileIO

from ..errors import GuestError


def shell_status(status: int) -> int:
    """Python tells a signal by its negative number, and a shell by 128 more than its number."""
    return status if status >= 0 else 128 - status


class Job:
    """Its three streams are pipes, as with subprocess.Popen."""

    def __init__(
        self, words: Sequence[str], pipes: Sequence[int], ended: "Future[int]", tell: Callable[..., None]
    ) -> None:
        self.args = list(words)
        self.stdin, self.stdout, self.stderr = FileIO(pipes[0], "w"), FileIO(pipes[1]), FileIO(pipes[2])
        self.ended = ended  # With its exit status, which is negative for a signal.
        self.tell = tell

    def send_signal(self, number: int) -> None:
        """To the program and all in its process group."""
        self.tell("signal", number=number)

    def resize(self, rows: int, columns: int) -> None:
        self.tell("resize", window=[rows, columns])


class RunningCommand:
    """A running command whose output is collected."""

    def __init__(self, job: Job, input: bytes | str = b"") -> None:
        self._job = job
        self._output = [b"", b""]
        work = [
            partial(self._feed, job.stdin, input.encode() if isinstance(input, str) else input),
            partial(self._collect, job.stdout, 0),
            partial(self._collect, job.stderr, 1),
        ]
        self._threads = [threading.Thread(target=each, daemon=True) for each in work]
        for thread in self._threads:
            thread.start()

    @staticmethod
    def _feed(pipe: FileIO, data: bytes) -> None:
        with pipe, suppress(BrokenPipeError):
            rest = memoryview(data)
            while rest:
                rest = rest[pipe.write(rest) :]

    def _collect(self, pipe: FileIO, place: int) -> None:
        with pipe:
            self._output[place] = pipe.read()

    @property
    def running(self) -> bool:
        return not self._job.ended.done()

    def kill(self, number: int = signal.SIGKILL) -> None:
        self._job.send_signal(number)

    def wait(
        self, timeout: float | None = None, *, check: bool = False
    ) -> "subprocess.CompletedProcess[str]":
        """After `timeout` seconds it is killed. That raises GuestError, and so does a failure if `check`."""
        try:
            status = self._job.ended.result(timeout)
        except TimeoutError:
            self.kill()
            status = None
        for thread in self._threads[1:]:
            thread.join(
                None if status is not None else 5
            )  # A process that waits for a device cannot die yet.
        stdout, stderr = (each.decode(errors="replace") for each in self._output)
        if status is None or (check and status):
            outcome = f"was still running after {timeout:g} s" if status is None else f"exited with {status}"
            raise GuestError(f"`{shlex.join(self._job.args)}` {outcome}", output=stdout + stderr)
        return subprocess.CompletedProcess(self._job.args, status, stdout, stderr)

"""Joining a program in the guest to this process's own input and output."""

import os
import signal
import termios
import threading
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from select import select
from typing import BinaryIO

from .job import Job, shell_status


def open_closed_streams() -> None:
    """Give /dev/null to each standard stream that is closed, or the next file opened would pass for it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def window() -> list[int] | None:
    """Our terminal's rows and columns, if all three streams are one and we are in its foreground."""
    with suppress(OSError):
        if all(map(os.isatty, range(3))) and os.tcgetpgrp(0) == os.getpgrp():
            columns, rows = os.get_terminal_size(0)
            return [rows, columns]
    return None


def _copy(source: int, sink: int, pipe: BinaryIO) -> None:
    """Closing the `pipe` passes on the end of the input, or that nobody reads the output any more."""
    with pipe, suppress(OSError):
        # Whoever gave us a stream may have made it non-blocking.
        while select([source], [], []) and (data := os.read(source, 2**16)):
            while data and select([], [sink], []):
                with suppress(BlockingIOError):
                    data = data[os.write(sink, data) :]


@contextmanager
def _raw(job: Job) -> Iterator[None]:
    """Every key, Ctrl-C included, goes to the guest's terminal."""
    before = termios.tcgetattr(0)
    handler = signal.signal(
        signal.SIGWINCH, lambda *_: threading.Thread(target=job.resize, args=window() or (0, 0)).start()
    )
    try:
        tty.setraw(0, termios.TCSADRAIN)
        yield
    finally:
        signal.signal(signal.SIGWINCH, handler)
        with suppress(termios.error):  # The terminal may have hung up.
            termios.tcsetattr(0, termios.TCSADRAIN, before)


def attach(job: Job, *, on_terminal: bool) -> int:
    """Pass input and output through until the program ends, and give its status as a shell would."""
    copies = [
        threading.Thread(target=_copy, args=given, daemon=True)
        for given in (
            (0, job.stdin.fileno(), job.stdin),
            (job.stdout.fileno(), 1, job.stdout),
            (job.stderr.fileno(), 2, job.stderr),
        )
    ]
    with _raw(job) if on_terminal else ExitStack():
        for thread in copies:
            thread.start()
        status = job.ended.result()
        for thread in copies[1:]:
            thread.join()
    return shell_status(status)

"""`as-host NAME COMMAND...`, for a script outside the machines."""

import os
import signal
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress

from ...errors import GuestError
from .. import terminal
from ..job import Job
from ..programs import search_path
from .client import answer, connect
from .wire import Wire

_USAGE = 127  # As the `as-host` in a shared guest has it.
_NOT_RUN = 255  # As ssh has it.
_PASSED_ON = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)


def main(arguments: list[str]) -> int:
    terminal.open_closed_streams()
    window = terminal.window() if len(arguments) == 1 else None
    if len(arguments) < 2 and not window:
        print("usage: as-host HOST COMMAND...; with no COMMAND, a terminal gets a shell", file=sys.stderr)
        return _USAGE
    name, *words = arguments
    try:
        job = _start(name, words or [os.environ.get("SHELL") or "/bin/sh"], window)
        for each in _PASSED_ON:
            if signal.getsignal(each) != signal.SIG_IGN:
                signal.signal(each, lambda number, _: job.send_signal(number))
        return terminal.attach(job, on_terminal=bool(window))
    except (GuestError, OSError) as error:
        print(f"as-host: {error}", file=sys.stderr)
        return _NOT_RUN
    except KeyboardInterrupt:  # The command had yet to start.
        return 128 + signal.SIGINT


def _start(name: str, words: list[str], window: list[int] | None) -> Job:
    wire, ended = connect(), Future[int]()
    surroundings = {"environment": dict(os.environ), "path": search_path(), "folder": os.getcwd()}
    wire.send({"do": "run", "name": name, "words": words, "window": window, **surroundings})
    answer(wire)

    def tell(do: str, **arguments: object) -> None:
        with suppress(OSError):
            wire.send({"do": do, **arguments})

    threading.Thread(target=_await_end, args=(wire, ended), daemon=True).start()
    return Job(words, wire.descriptors, ended, tell)


def _await_end(wire: Wire, ended: "Future[int]") -> None:
    try:
        ended.set_result(answer(wire)["status"])
    except GuestError as error:
        ended.set_exception(error)

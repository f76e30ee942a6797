"""Running a line of shell on this machine, so that nothing that it starts outlasts its run."""

import os
import shlex
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress

from ..linux.descendants import kill_descendants, orphan_adopter, parents
from .programs import KILLED, OUTPUT_KEPT


def _surroundings() -> object:
    """What a process inherits, and a Python host or check might change."""
    return os.getcwd(), dict(os.environ)


class _Keeper:
    """A shell that runs one program after another. Whatever loses its parent becomes its child."""

    def __init__(self, surroundings: object) -> None:
        self.surroundings = surroundings
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._shell = subprocess.Popen(
            ["/bin/sh", "-s"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._file,
            start_new_session=True,
            preexec_fn=orphan_adopter(),
        )
        self.pid = self._shell.pid
        self._say("trap : HUP INT TERM")

    def run(self, command: str, variables: Mapping[str, str]) -> None:
        self._file.seek(0)  # The shell shares this position.
        self._file.truncate()
        settings = " ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())
        self._say(f"{settings} /bin/sh -c {shlex.quote(command)} </dev/null >&2; echo $?")

    def await_status(self) -> int | None:
        """None if the keeper has died."""
        assert self._shell.stdout
        told = self._shell.stdout.readline()
        return int(told) if told.strip().isdigit() else None

    def is_alive(self) -> bool:
        """Its program may have signalled it. That must have ended."""
        self._signal_group(signal.SIGCONT)
        self._say("echo 0")
        return self.await_status() is not None

    def _signal_group(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, number)

    def _say(self, line: str) -> None:
        assert self._shell.stdin
        with suppress(BrokenPipeError):
            self._shell.stdin.write(os.fsencode(f"{line}\n"))
            self._shell.stdin.flush()

    def output(self) -> str:
        size = os.fstat(self._file.fileno()).st_size
        return os.pread(self._file.fileno(), OUTPUT_KEPT, max(0, size - OUTPUT_KEPT)).decode(errors="replace")

    def kill(self) -> None:
        """Itself, and all that it has started."""
        self._signal_group(signal.SIGSTOP)  # It may have yet to start its program.
        kill_descendants(self.pid)
        self._signal_group(signal.SIGKILL)

    def close(self) -> None:
        """It is reaped only here, so that nobody else can get its number before."""
        self._signal_group(signal.SIGKILL)
        self._shell.communicate()
        self._file.close()


class Process:
    def __init__(self, keeper: _Keeper, command: str, variables: Mapping[str, str]) -> None:
        self.keeper = keeper
        self.ended = Future[int]()
        keeper.run(command, variables)
        threading.Thread(target=self._wait, daemon=True).start()

    def _wait(self) -> None:
        status = self.keeper.await_status()
        self.ended.set_result(KILLED if status is None else status)

    def kill(self) -> None:
        """The program, and all that it has started."""
        kill_descendants(self.keeper.pid)

    def give_up(self) -> None:
        self.ended.result()

    def output(self) -> str:
        """Ask before its run ends."""
        return self.keeper.output()


class Keepers:
    """Those of one search. A new one needs a fork of our own process, which can take as long as a run."""

    def __init__(self) -> None:
        self._idle: list[_Keeper] = []
        self._started: list[Process] = []  # In this run.

    def start(self, command: str, variables: Mapping[str, str]) -> Process:
        surroundings = _surroundings()
        while self._idle and self._idle[-1].surroundings != surroundings:
            self._idle.pop().close()
        keeper = self._idle.pop() if self._idle else _Keeper(surroundings)
        self._started.append(Process(keeper, command, variables))
        return self._started[-1]

    def end_run(self) -> None:
        """A keeper serves again only if its program has ended, and has left nothing behind."""
        ended = {each.keeper.pid for each in self._started if each.ended.done()}
        childless = ended - parents() if ended else ended
        while self._started:
            process = self._started[-1]
            keeper = process.keeper
            if keeper.pid in childless and keeper.is_alive():
                self._started.pop()
                self._idle.append(keeper)
            else:
                keeper.kill()
                self._started.pop().ended.result()
                keeper.close()

    def close(self) -> None:
        self.end_run()  # Ctrl-C may have cut that short.
        while self._idle:
            self._idle.pop().close()

"""Running a line of shell on this machine, so that nothing that it starts outlasts its run."""

import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress

from ..linux.descendants import kill_descendants, orphan_adopter
from .programs import KILLED, OUTPUT_KEPT

# It runs the program, tells its exit status, and stays. Whatever loses its parent becomes its child.
_KEEPER = 'trap : HUP INT TERM; /bin/sh -c "$1" </dev/null >&2; echo $?; read -r nothing'


class Process:
    def __init__(self, command: str, variables: Mapping[str, str]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._output = ""
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER, "sh", command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._file,
            env=os.environ | variables,
            start_new_session=True,
            preexec_fn=orphan_adopter(),
        )
        self.ended = Future[int]()
        threading.Thread(target=self._wait, daemon=True).start()

    def _wait(self) -> None:
        assert self._keeper.stdout
        told = self._keeper.stdout.readline()
        self.ended.set_result(int(told) if told.strip().isdigit() else KILLED)

    def kill(self) -> None:
        """The program, and all that it has started."""
        kill_descendants(self._keeper.pid)

    def give_up(self) -> None:
        self.ended.result()

    def end(self) -> None:
        """The keeper is reaped last, so that nobody else can get its number meanwhile."""
        with suppress(ProcessLookupError):
            os.kill(self._keeper.pid, signal.SIGSTOP)  # It may have yet to start the program.
        self.kill()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._keeper.pid, signal.SIGKILL)
        self.ended.result()
        self._keeper.communicate()
        self._output = self.output()
        self._file.close()

    def output(self) -> str:
        if self._file.closed:
            return self._output
        size = os.fstat(self._file.fileno()).st_size
        return os.pread(self._file.fileno(), OUTPUT_KEPT, max(0, size - OUTPUT_KEPT)).decode(errors="replace")

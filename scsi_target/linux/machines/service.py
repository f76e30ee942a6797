"""Answering `as-host` and `scsi-target machine`, for the programs that run outside the machines."""

import os
import signal
import socket
import tempfile
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ...errors import GuestError
from ..inside.system import OURS
from ..interpreter import launcher_script
from ..job import Job
from .cluster import Cluster
from .machine import Machine
from .wire import FOLDER_VARIABLE, Wire, socket_in

_PROGRAMS = {"as-host": f"{__package__}.as_host", "scsi-target": None}
_VERBS: Mapping[str, Callable[[Machine], None]] = {
    "crash": Machine.crash,
    "boot": Machine.boot,
    "isolate": Machine.isolate,
    "rejoin": Machine.rejoin,
}


class Service(ExitStack):
    """Its socket is in a folder that only this user can enter. Leaving the `with` block removes it."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self._cluster = cluster
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="scsi-target-")))
        (self._folder / "bin").mkdir()
        for name, module in _PROGRAMS.items():
            (self._folder / "bin" / name).write_text(launcher_script(module))
            (self._folder / "bin" / name).chmod(0o755)
        listener = socket.socket(socket.AF_UNIX)
        with socket_in(self._folder) as address:
            listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        thread = threading.Thread(target=self._accept, args=(listener,), daemon=True)
        thread.start()
        self.callback(listener.close)
        self.callback(thread.join)
        self.callback(listener.shutdown, socket.SHUT_RDWR)

    @property
    def variables(self) -> dict[str, str]:
        """What a program needs in its environment to find the two commands, and they to find us."""
        path = os.pathsep.join([str(self._folder / "bin"), *os.get_exec_path()])
        return {"PATH": path, FOLDER_VARIABLE: str(self._folder)}

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._answer, args=(listener.accept()[0],), daemon=True).start()

    def _answer(self, connection: socket.socket) -> None:
        with connection, suppress(ConnectionError):
            wire = Wire(connection)
            if not (request := wire.receive()):
                return
            try:
                self._do(wire, **request)
            except GuestError as error:
                wire.send({"error": str(error)})

    def _do(self, wire: Wire, do: str, name: str | None, **arguments: Any) -> None:
        if name is None:
            wire.send({"machines": [_describe(each) for each in self._cluster.machines.values()]})
            return
        machine = self._cluster.find(name)
        if do == "run":
            self._run(wire, machine, **arguments)
            return
        if do in _VERBS:
            _VERBS[do](machine)
        wire.send({"machines": [_describe(machine)]})

    def _run(
        self,
        wire: Wire,
        machine: Machine,
        words: list[str],
        environment: dict[str, str],
        path: str,
        folder: str,
        window: list[int] | None,
    ) -> None:
        """The caller gets the command's three pipes, and later its exit status."""
        variables = {"PATH": f"{OURS}/bin:{path}"}
        job = machine.launch(words, variables, inherited=environment, folder=Path(folder), window=window)
        try:
            with job.stdin, job.stdout, job.stderr:
                wire.send({}, [job.stdin.fileno(), job.stdout.fileno(), job.stderr.fileno()])
            job.ended.add_done_callback(lambda ended: _tell_end(wire, ended))
            _pass_on(wire, job)
        finally:
            if not job.ended.done():
                job.send_signal(signal.SIGKILL)


def _pass_on(wire: Wire, job: Job) -> None:
    """Signals and window sizes, until the caller has gone."""
    while message := wire.receive():
        job.tell(message.pop("do"), **message)


def _tell_end(wire: Wire, ended: "Future[int]") -> None:
    with suppress(OSError):
        error = ended.exception()
        wire.send({"error": str(error)} if error else {"status": ended.result()})


def _describe(machine: Machine) -> dict[str, object]:
    return {key: getattr(machine, key) for key in ("name", "state", "why", "isolated", "address")}

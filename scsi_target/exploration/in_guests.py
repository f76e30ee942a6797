"""Running a line of shell in a guest: one that the hosts share, or a host's own machine."""

from collections.abc import Mapping
from concurrent.futures import Future

from ..errors import GuestError
from ..linux.job import Job, RunningCommand, shell_status
from ..linux.machines.machine import Machine
from .programs import KILLED, OUTPUT_KEPT, Running


class InGuest:
    def __init__(self, job: Job) -> None:
        self.ended, self._command = Future[int](), RunningCommand(job)
        job.ended.add_done_callback(self._end)

    def _end(self, job: "Future[int]") -> None:
        if error := job.exception():
            self.ended.set_exception(error)
        else:
            self.ended.set_result(shell_status(job.result()))

    def kill(self) -> None:
        self._command.kill()

    def give_up(self) -> None:
        self.ended.result()

    def output(self) -> str:
        done = self._command.wait() if self.ended.done() else None
        return (done.stdout + done.stderr)[-OUTPUT_KEPT:] if done else ""


class _OnMachine(InGuest):
    def __init__(self, machine: Machine, job: Job) -> None:
        super().__init__(job)
        self._machine = machine

    def kill(self) -> None:
        self._machine.crash()


class _NeverStarted:
    def __init__(self) -> None:
        self.ended = Future[int]()
        self.ended.set_result(KILLED)

    def kill(self) -> None:
        pass

    def give_up(self) -> None:
        pass

    def output(self) -> str:
        return ""


def run_on_machine(machine: Machine, command: str, variables: Mapping[str, str]) -> Running:
    """A daemon of the setup's may have reset the machine before the program's first turn."""
    try:
        return _OnMachine(machine, machine.launch(["/bin/sh", "-c", command], variables))
    except GuestError:
        if machine.state == "running":
            raise
        return _NeverStarted()

"""Starting programs for the outside, with their input and output on the channel."""

import fcntl
import os
import signal
import struct
import termios
from collections.abc import Callable, Mapping
from contextlib import suppress

from ..channel import Channel
from . import cluster, open_iscsi, separation, system
from .execution import complain, execute

# What the outside can have done in a process of its own, in place of a program.
_TASKS: Mapping[str, Callable[..., None]] = {
    "furnish": system.furnish,
    "join_cluster": cluster.join,
    "name_machines": cluster.name_machines,
    "start_iscsi": open_iscsi.start,
    "log_in": open_iscsi.log_in,
    "log_out": open_iscsi.log_out,
    "log_in_apart": separation.log_in_apart,
    "end_programs": system.end_programs,
    "sync": os.sync,
}


class Processes:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._running: dict[int, int] = {}  # Process IDs, by the outside's number for each job.
        self._outputs: dict[int, list[int]] = {}
        self._terminals: dict[int, int] = {}
        channel.handlers |= {"start": self._start, "signal": self._signal, "resize": self._resize}
        # Not a pidfd for each, since the Pythons of uv and conda may lack os.pidfd_open.
        self._exits, notice = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(notice, warn_on_full_buffer=False)
        channel.watch(self._exits, self._reap)

    def _start(
        self,
        job: int,
        streams: list[int],
        words: list[str],
        task: Mapping[str, object] | None,
        folder: str,
        environment: dict[str, str],
        window: list[int] | None,
        as_host: str | None,
    ) -> None:
        """With a `task`, `words` has its name. With a `window` size the program gets a terminal."""
        if window:
            self._terminals[job], theirs = os.openpty()
            self._resize(job, window)
            ends = [(os.dup(self._terminals[job]), theirs), (os.dup(self._terminals[job]), os.dup(theirs))]
            ends.append(os.pipe())
        else:
            their_input, our_input = os.pipe()
            ends = [(our_input, their_input), os.pipe(), os.pipe()]
        ours, theirs_all = zip(*ends, strict=True)
        process = os.fork()
        if not process:
            try:
                _become(theirs_all, folder, terminal=bool(window))
                if as_host:
                    separation.enter(as_host)
                os._exit(execute(words, environment) if task is None else _do(words[0], task, environment))
            except OSError as error:
                complain(str(error), 126)
            finally:
                os._exit(126)
        for descriptor in theirs_all:
            os.close(descriptor)
        self._running[job] = process
        self._channel.deliver_to(streams[0], ours[0])
        self._channel.send_from(streams[1], ours[1])
        self._channel.send_from(streams[2], ours[2])
        self._outputs[job] = streams[1:]

    def _reap(self) -> None:
        """As process 1, the agent also inherits every orphan."""
        os.read(self._exits, 4096)
        jobs = {process: job for job, process in self._running.items()}
        with suppress(ChildProcessError):
            while True:
                process, status = os.waitpid(-1, os.WNOHANG)
                if not process:
                    break
                if process in jobs:
                    self._ended(jobs[process], status)

    def _ended(self, job: int, status: int) -> None:
        del self._running[job]
        if job in self._terminals:
            os.close(self._terminals.pop(job))
        for stream in self._outputs.pop(job):
            self._channel.finish(stream)
        self._channel.say("ended", {"job": job, "status": os.waitstatus_to_exitcode(status)})

    def _signal(self, job: int, number: int) -> None:
        """To the program and all in its process group."""
        if process := self._running.get(job):
            try:
                os.killpg(process, number)
            except ProcessLookupError:  # It has yet to make its group.
                os.kill(process, number)

    def _resize(self, job: int, window: list[int]) -> None:
        if job in self._terminals:
            fcntl.ioctl(self._terminals[job], termios.TIOCSWINSZ, struct.pack("HH4x", *window))


def _become(descriptors: tuple[int, ...], folder: str, *, terminal: bool) -> None:
    """Turn a fresh fork into a process of its own."""
    os.setsid()
    signal.set_wakeup_fd(-1)
    if terminal:
        fcntl.ioctl(descriptors[0], termios.TIOCSCTTY, 0)
    for number in range(3):
        os.dup2(descriptors[0 if terminal else number], number)
    os.closerange(3, 2**16)
    for each in (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGINT, signal.SIGCHLD):
        signal.signal(each, signal.SIG_DFL)
    try:
        os.chdir(folder)
    except OSError as error:
        os._exit(complain(f"cannot enter {folder}: {error.strerror}", 126))


def _do(name: str, arguments: Mapping[str, object], environment: Mapping[str, str]) -> int:
    os.environ.clear()
    os.environ.update(environment)
    try:
        _TASKS[name](**arguments)
    except (SystemExit, Exception) as error:
        return complain(str(error), 1)
    return 0

"""One event loop on a thread of its own, for labs and hosts that blocking code uses."""

import asyncio
import os
import threading
from collections.abc import Coroutine
from concurrent.futures import CancelledError
from functools import cache
from typing import Generic, TypeVar

T = TypeVar("T")

_TIDYING_SECONDS = 5.0

_starting = threading.Lock()


def new_event_loop() -> asyncio.AbstractEventLoop:
    """uvloop's where it is installed, unless SCSI_TARGET_LOOP=asyncio asks for the standard one."""
    if os.environ.get("SCSI_TARGET_LOOP") != "asyncio":
        try:
            import uvloop
        except ImportError:
            pass
        else:
            return uvloop.new_event_loop()
    return asyncio.new_event_loop()


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    """By process, since a thread does not survive a fork."""
    loop = new_event_loop()
    threading.Thread(target=loop.run_forever, name="scsi-target", daemon=True).start()
    return loop


class _Call(Generic[T]):
    """One thread's wait for a task. It costs far less than `run_coroutine_threadsafe` does."""

    def __init__(self, work: Coroutine[object, None, T]) -> None:
        self._work = work
        self._task: asyncio.Task[T] | None = None
        self._running = threading.Lock()
        self._running.acquire()

    def start(self) -> None:
        self._task = asyncio.create_task(self._work)
        self._task.add_done_callback(lambda _: self._running.release())

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
        else:  # The caller was interrupted before it had asked for the start.
            self._work.close()
            self._running.release()

    def wait(self, seconds: float = -1) -> None:
        if not (self._task and self._task.done()):
            self._running.acquire(timeout=seconds)

    def result(self) -> T:
        assert self._task
        if self._task.cancelled():
            raise CancelledError  # Unlike asyncio's, this is an ordinary exception.
        return self._task.result()


def run(work: Coroutine[object, None, T]) -> T:
    with _starting:
        loop = _loop(os.getpid())
    call = _Call(work)
    try:
        loop.call_soon_threadsafe(call.start)
        call.wait()
    except BaseException:  # Such as Ctrl-C. The work tidies up before the caller removes what it uses.
        loop.call_soon_threadsafe(call.cancel)
        call.wait(_TIDYING_SECONDS)
        raise
    return call.result()

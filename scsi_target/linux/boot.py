"""One QEMU and its channel. They live on a thread of their own, to which others hand their work."""

import os
import queue
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import BinaryIO, TypeVar, cast

from ..errors import GuestError
from ..network.address import Address
from .channel import Channel
from .forwarding import Forwarding
from .qemu import Ending, Launch, Qemu

T = TypeVar("T")


def _fail(futures: Iterable[Future[T]], error: Exception) -> None:
    for future in futures:
        if not future.done():
            future.set_exception(error)


class Boot:
    def __init__(self, launch: Launch) -> None:
        self.ready: Future[None] = Future()
        self.ended: Future[Ending] = Future()
        self.jobs: dict[int, Future[int]] = {}
        self.routes: Mapping[int, Address] = {}
        self.console = ""
        self._work: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._waiting: set[Future[object]] = set()
        self._lock = threading.Lock()
        self._stopped = False
        self._qemu: Qemu | None = None
        self._wake = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._thread = threading.Thread(
            target=self._live, args=(launch,), name="scsi-target guest", daemon=True
        )
        self._thread.start()

    def _live(self, launch: Launch) -> None:
        failure: Exception | None = None
        ending = Ending.QEMU_FAILED
        try:
            with self._lock:
                qemu = self._qemu = None if self._stopped else Qemu(launch)
            if qemu:
                self.channel = Channel(qemu.link.fileno(), inside=False)
                self.forwarding = Forwarding(self.channel, lambda port: self.routes.get(port))
                self.channel.handlers |= {"pong": lambda: self.ready.set_result(None), "ended": self._ended}
                self.channel.watch(self._wake, self._do_work)
                try:
                    self.channel.say("ping", {})
                    self.channel.run()
                finally:
                    self.forwarding.stop_all()
                    ending, self.console = qemu.close()
        except Exception as error:
            failure = error if isinstance(error, GuestError) else GuestError(f"the guest failed: {error!r}")
        self.ended.set_result(ending)
        with self._lock:
            self._stopped = True
            os.close(self._wake)
        failure = failure or self._gone()
        _fail([self.ready], failure)
        _fail(self.jobs.values(), failure)
        _fail(self._waiting, failure)

    def _gone(self) -> GuestError:
        what = "stopped" if self.ready.done() and not self.ready.exception() else "failed to boot"
        return GuestError(f"the guest {what}. The end of its console follows", output=self.console)

    def _ended(self, job: int, status: int) -> None:
        self.jobs.pop(job).set_result(int(status))

    def _do_work(self) -> None:
        with suppress(BlockingIOError):
            os.eventfd_read(self._wake)
        while not self._work.empty():
            self._work.get()()

    def call(self, work: Callable[[], T]) -> T:
        done: Future[object] = Future()
        with self._lock:
            if self._stopped:
                raise self._gone()
            self._waiting.add(done)
            self._work.put(lambda: done.set_result(work()))
            os.eventfd_write(self._wake, 1)
        result = cast(T, done.result())
        with self._lock:
            if not self._stopped:
                self._waiting.remove(done)
        return result

    def tell(self, do: str, **arguments: object) -> None:
        self.call(lambda: self.channel.say(do, arguments))

    def save(self, file: BinaryIO) -> None:
        assert self._qemu
        self._qemu.monitor.save(file)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._qemu:
                self._qemu.kill()
        self._thread.join()

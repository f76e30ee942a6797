"""One slow operation at a time for each logical unit, first come first served."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager


class UnitLock:
    """Unlike asyncio.Lock it costs one attribute test while it is free, and waiting needs no task."""

    def __init__(self) -> None:
        self.busy = False
        self._waiting: deque[Callable[[], object]] = deque()
        self._work: asyncio.Task[None] | None = None

    def when_free(self, proceed: Callable[[], object]) -> None:
        if self.busy:
            self._waiting.append(proceed)
        else:
            proceed()

    def occupy(self, work: Coroutine[None, None, None]) -> None:
        """Stay busy until `work` is done. The lock must be free."""
        self.busy = True
        self._work = asyncio.create_task(work)
        self._work.add_done_callback(lambda _: self._leave())

    @asynccontextmanager
    async def held(self) -> AsyncIterator[None]:
        admitted = asyncio.get_running_loop().create_future()

        def admit() -> None:
            if not admitted.cancelled():
                self.busy = True
                admitted.set_result(None)

        self.when_free(admit)
        try:
            await admitted
            yield
        finally:
            if not admitted.cancelled():
                self._leave()

    def _leave(self) -> None:
        self.busy = False
        self._work = None
        while self._waiting and not self.busy:
            self._waiting.popleft()()

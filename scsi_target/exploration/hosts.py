"""Where one host stands in a run, and waiting for it."""

import asyncio
import time
from collections.abc import Callable, Hashable

from ..gate.gate import Gate
from ..linux.machines.machine import Machine
from .arrivals import ProgramEnd
from .bounds import LONGEST_CIRCLE, LONGEST_TURN, Bounds
from .interceptor import Interceptor
from .loops import Repetition
from .programs import KILLED, Running
from .streams import Stream


class HostState:
    def __init__(
        self,
        name: str,
        launch: Callable[[], Running],
        interceptor: Interceptor,
        bounds: Bounds,
        known_endless: set[int],
        *,
        sessions_end: bool,
        machine: Machine | None,
    ) -> None:
        """With `sessions_end`, its sessions end with its program. Linux keeps them while it runs."""
        self.name, self.interceptor, self.machine = name, interceptor, machine
        self._sessions_end = sessions_end
        self._launch, self._bounds = launch, bounds
        self.held = interceptor.held[name]
        self.repetition = Repetition(known_endless, bounds.patience)
        self.stream = Stream()
        self.program: Running | None = None  # None until it is started.
        self.answered = time.monotonic()  # When it was started, or last had a step.
        self.commands_in_turn = 0
        self._is_over = False  # Its program has ended, and all that comes of that is held or done.
        self.written: dict[Gate, None] = {}  # The units that it has written to, in order.
        # The command that has had an injected error, and how many of its retries are still to fail.
        self.failing: tuple[Hashable, int] = None, 0

    def start(self) -> None:
        """A program starts at its first turn, so that the order also decides who is first to take a lock."""
        if self.program is None:
            loop = asyncio.get_running_loop()
            self.answered, self.program = time.monotonic(), self._launch()
            self.program.ended.add_done_callback(lambda _: loop.call_soon_threadsafe(self.interceptor.wake))

    async def settle(self, seconds: float) -> bool:
        """Wait until it has sent something, or has ended. False if it stays silent."""
        self.start()
        settled = await self.interceptor.until(lambda: self.held or self.has_ended, seconds)
        if not (self.held or self._is_over) and self.has_ended:
            await self._wind_up()
        return settled

    async def _wind_up(self) -> None:
        interceptor = self.interceptor
        if self.sessions_end:  # Its connections are about to close.
            await interceptor.until(
                lambda: self.held or not interceptor.sessions(self.name), self._bounds.patience
            )
        if not self.held:
            self._is_over = True
            if "power" in self._bounds.injections:
                self.held.extend(
                    ProgramEnd(gate) for gate in self.written if gate.device.volatile_buffer is not None
                )

    @property
    def sessions_end(self) -> bool:
        return self.machine.state != "running" if self.machine else self._sessions_end

    @property
    def status(self) -> int:
        """Of a host whose program has ended. Its machine may have been killed after that."""
        assert self.program
        return KILLED if self.machine and self.machine.state == "crashed" else self.program.ended.result()

    @property
    def has_ended(self) -> bool:
        return self.program is not None and self.program.ended.done()

    @property
    def live(self) -> bool:
        return bool(self.held) or not self._is_over

    @property
    def ready(self) -> bool:
        """It can be given a turn now."""
        return bool(self.held) or self.program is None

    @property
    def blocked(self) -> bool:
        return bool(self.held) and self.repetition.is_blocked(self.held[0].sent)

    @property
    def must_give_way(self) -> bool:
        """It has had the turn for long, or is going round in circles."""
        if not self.commands_in_turn:
            return False
        return self.commands_in_turn >= LONGEST_TURN or self.repetition.repeats % LONGEST_CIRCLE == 0

    @property
    def between_commands(self) -> bool:
        """What is held first is a login, a logout or the like."""
        return bool(self.held) and not self.held[0].sent.is_command

    @property
    def silence(self) -> float:
        """How long it took to send the first thing that is held."""
        return max(0.0, self.held[0].time - self.answered)

"""Waiting for hosts during a run. Every wait ends early when `--max-hold` makes a held command due."""

import asyncio
import math
import time
from collections.abc import Mapping

from .bounds import SILENCE_WORTH_NOTING, Bounds
from .holds import Holds
from .hosts import HostState
from .steps import Move

# Seconds. Nothing tells whether a program has left a daemon behind, so this must be short.
_PATIENCE_WITH_A_DAEMON = 2 * SILENCE_WORTH_NOTING


class Waiter:
    def __init__(self, hosts: Mapping[str, HostState], holds: Holds, bounds: Bounds) -> None:
        self._hosts, self._holds, self._bounds = hosts, holds, bounds
        self.starts: dict[str, float] = {}  # When a timetable starts each program that has yet to start.
        self.ran_out_of_patience = False  # A host was silent for so long that another went on.

    async def for_host(self, host: HostState) -> None:
        """For as long as the patience lasts."""
        if not await self.settle(host, self._bounds.patience) and not self._holds.due():
            self.ran_out_of_patience = True

    async def for_move(self, move: Move) -> None:
        """Until a planned move can be made."""
        host, bounds = self._hosts[move.host], self._bounds
        await self._until(self.starts.get(host.name, -math.inf))
        if self._holds.due():
            return
        if not await self.settle(host, move.silence + bounds.patience) and not self._holds.due():
            for other in self._hosts.values():  # It may be waiting for one of them.
                other.start()
            await self.settle(host, bounds.planned_patience - bounds.patience)
        if host.has_ended and not host.sessions_end:  # A daemon, or the kernel, may still send it.
            end = time.monotonic() + move.silence + min(bounds.patience, _PATIENCE_WITH_A_DAEMON)
            while not (host.held or self._holds.due()) and time.monotonic() < end:
                await host.interceptor.until(lambda: host.held, self._next_wait(end))
        if host.held:
            await self._until(host.held[0].time + move.hold)

    async def settle(self, host: HostState, seconds: float) -> bool:
        """Until the host has sent something, or has ended. False if it is still silent."""
        if host.held and host.program and not self.starts:
            return True
        end = time.monotonic() + seconds
        while not await host.settle(self._next_wait(end)):
            if time.monotonic() >= end or self._holds.due():
                return False
        return True

    async def _until(self, end: float) -> None:
        while time.monotonic() < end and not self._holds.due():
            await asyncio.sleep(self._next_wait(end))

    def _next_wait(self, end: float) -> float:
        """Gives the seconds until there is more to do."""
        now = time.monotonic()
        for name in [name for name, start in self.starts.items() if start <= now]:
            del self.starts[name]
            self._hosts[name].start()
        end = min([end, *self.starts.values()])
        return max(0.0, min(end - now, self._holds.seconds_until_due()))

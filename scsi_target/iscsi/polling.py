"""Staying awake between the commands of a stream.

Waking a sleeping process costs more than executing a command, above all in a virtual machine. So
while data keeps arriving in quick succession the event loop polls and does not sleep. Commands
that come now and then never start this, and it gives the core to any other process that wants it.

That pays only while a core is to spare, and otherwise it keeps the hosts from running. So polling
rests when as many hosts are sending as there are cores. It also rests when it often waits in vain,
as it does where a busy hypervisor runs our core and the host's core by turns.
"""

import asyncio
import os
from time import monotonic

_REST_SECONDS = 0.02
_MISS_COST = 8  # A wait in vain wastes about as much time as this many catches save.
_MAX_BALANCE = 8 * _MISS_COST  # Either way, so that a change in the machine's load soon tells.


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Poller:
    def __init__(self, window: float) -> None:
        """`window` is how many seconds to wait awake."""
        self._cores = _usable_cores()
        self._window = window
        self._senders: set[int] = set()  # Since there last were too many.
        self._balance = 0  # The arrivals that polling has caught, less the cost of its misses.
        self._deadline = self._rest_ends = 0.0
        self._polling = self._busy = False

    def note_activity(self, sender: int) -> None:
        """`sender` is any number that tells one connection from the others."""
        now = monotonic()
        if now < self._rest_ends:
            return
        if sender not in self._senders:
            self._senders.add(sender)
            if len(self._senders) >= self._cores:
                self._senders.clear()
                self._rest(_REST_SECONDS)
                return
        if self._polling:
            self._balance += 1
        elif now < self._deadline:
            self._polling = True
            self._call_soon = asyncio.get_running_loop().call_soon
            self._call_soon(self._poll)
        self._deadline, self._busy = now + self._window, True

    def _rest(self, seconds: float) -> None:
        self._deadline, self._rest_ends = 0.0, monotonic() + seconds

    def _poll(self) -> None:
        if monotonic() < self._deadline:
            if not self._busy:
                os.sched_yield()
            self._busy = False
            self._call_soon(self._poll)  # A loop that has a callback ready looks at its sockets and goes on.
        else:
            self._polling = False
            if self._deadline:
                self._note_miss()

    def _note_miss(self) -> None:
        self._balance = max(min(self._balance, _MAX_BALANCE) - _MISS_COST, -_MAX_BALANCE)
        if self._balance < 0:
            self._rest(_REST_SECONDS * -self._balance / _MISS_COST)

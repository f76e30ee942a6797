"""Where hosts sleep, so that later runs let the others go on meanwhile and the sleeps overlap.

A wrong guess changes only who goes next. No claim rests on it.
"""

from collections import Counter
from collections.abc import Hashable

from .bounds import SLEEP
from .steps import Outcome, Sent


class Sleeps:
    """Of one run."""

    def __init__(self, known: set[Hashable]) -> None:
        """All runs of a search share `known`: the places after which a host slept when it was last there."""
        self._known = known
        self._visits: Counter[Hashable] = Counter()
        self._places: dict[str, Hashable] = {}  # Of each host's latest step.

    def note_step(self, host: str, sent: Sent, outcome: Outcome) -> None:
        """The data is left out, since it often has the time in it."""
        exchange = host, sent.kind, outcome.text
        self._visits[exchange] += 1
        self._places[host] = exchange, self._visits[exchange]

    def note_silence(self, host: str, seconds: float) -> None:
        """Since its latest step."""
        if host not in self._places:
            return
        if seconds >= SLEEP:
            self._known.add(self._places[host])
        else:
            self._known.discard(self._places[host])

    def forget(self, host: str) -> None:
        """It does more than sleep after its latest step, so it must be waited for there."""
        self._known.discard(self._places.pop(host))

    def is_expected(self, host: str) -> bool:
        return self._places.get(host) in self._known

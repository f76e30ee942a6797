"""Which races resemble one that a run has had (interleaving idioms: Yu and others, Maple, OOPSLA 2012).

A program that renews a lease meets another in hundreds of races that are all alike. One race of each kind is
reversed before any kind gets a second run. That changes only which order comes next, so no claim rests on it.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

from .unfolding import Event

# A host's first and second use of a command often serve different ends. Later ones are taken to be alike.
_USES_TOLD_APART = 3

# The roles of two events, in the order in which they happen. It does not say which host has which.
Idiom = tuple[Hashable, Hashable]


def roles(run: Sequence[Event]) -> dict[Event, Hashable]:
    """An event's role is its command without the data, and how often its host has sent that."""
    uses: Counter[Hashable] = Counter()
    found: dict[Event, Hashable] = {}
    for event in run:
        command = event.step.sent.kind, event.step.move.inject
        uses[event.host, command] += 1
        found[event] = command, min(uses[event.host, command], _USES_TOLD_APART)
    return found

"""Who goes next, once a run's plan has run out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from random import Random

_MOST_PRIORITY_CHANGES = 4


class Scheduler(ABC):
    @abstractmethod
    def pick(self, enabled: Sequence[str], last: str | None) -> str:
        """One of the hosts that can go. `last` made the step before."""

    def inject(self, possible: Sequence[str]) -> str:
        """What to inject in place of the step that was just picked, if anything."""
        return ""


class NonPreemptive(Scheduler):
    """A host goes on for as long as it can, which adds no needless switch."""

    def pick(self, enabled: Sequence[str], last: str | None) -> str:
        if last is not None and last in enabled:
            return last
        return enabled[0]


class RandomScheduler(Scheduler):
    """Most of its runs get an injection, at the first step from a random one on that allows it."""

    def __init__(self, random: Random, lengths: Mapping[str, int]) -> None:
        """`lengths` says how many steps each host is expected to make."""
        self._random = random
        self._length = max(1, sum(lengths.values()))
        self._steps_before_injection = random.randrange(self._length + self._length // 4 + 1)

    def inject(self, possible: Sequence[str]) -> str:
        self._steps_before_injection -= 1
        return self._random.choice(possible) if possible and self._steps_before_injection < 0 else ""


class Pct(RandomScheduler):
    """The host with the highest priority goes, and at a few random steps its priority drops to the lowest.

    This finds bugs that need few switches, wherever they lie (Burckhardt and others, ASPLOS 2010).
    """

    def __init__(self, random: Random, lengths: Mapping[str, int]) -> None:
        super().__init__(random, lengths)
        self._ranking = random.sample(list(lengths), len(lengths))
        changes = random.randint(1, _MOST_PRIORITY_CHANGES)
        self._change_points = {random.randrange(self._length) for _ in range(changes)}
        self._steps = 0

    def pick(self, enabled: Sequence[str], last: str | None) -> str:
        if self._steps in self._change_points:
            highest = min(enabled, key=self._ranking.index)
            self._ranking.remove(highest)
            self._ranking.append(highest)
        self._steps += 1
        return min(enabled, key=self._ranking.index)


class RandomWalk(RandomScheduler):
    """After a head start, each step goes to another host with a fixed chance.

    This finds bugs that need several switches close together. Without the head start the hosts would stay
    about level, and the beginning of one program would never meet the end of another.
    """

    def __init__(self, random: Random, lengths: Mapping[str, int], chance_to_switch: float) -> None:
        super().__init__(random, lengths)
        self._chance_to_switch = chance_to_switch
        # A short head start leaves more steps to interleave, so it is the more likely.
        ahead = random.sample(list(lengths), len(lengths) - 1)
        self._head_starts = {host: int(random.triangular(0, lengths[host], 0)) for host in ahead}

    def pick(self, enabled: Sequence[str], last: str | None) -> str:
        for host, steps in self._head_starts.items():
            if steps and host in enabled:
                self._head_starts[host] -= 1
                return host
        others = [host for host in enabled if host != last]
        if others and (last not in enabled or self._random.random() < self._chance_to_switch):
            return self._random.choice(others)
        return last or enabled[0]

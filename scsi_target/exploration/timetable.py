"""Timing a plan so that no command is held for longer than `--max-hold`.

Left alone, each move is made as soon as it can be, and a program starts at its first turn. One command then
bears the whole of another host's start or sleep. A timetable starts programs at the right moment, and spreads
a long wait over several commands. It is the least solution of a simple temporal network (Dechter, Meiri and
Pearl, 1991), built from the silences that earlier runs have shown. Those are only estimates, so the execution
keeps the bound whatever the timetable says.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .steps import Move, Plan, switches
from .unfolding import Unfolding, advanced

_SHARES = (1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)  # Of the limit. The least that will do leaves most room for error.
_SAFE_SHARE = 1 / 2  # A plan that needs no more than this needs no timetable.
_EARLY_START = 1 / 3  # A program is started sooner by this share, since the time that it needs varies most.
NEGLIGIBLE_SHARE = 1 / 10
_ROUNDING = 1e-6


class Timed(NamedTuple):
    plan: Plan
    is_whole: bool = True  # If not, moves were left out that would have kept the last one waiting.


def needs_timetable(moves: Sequence[Move], limit: float, then: Mapping[str, float] | None = None) -> bool:
    """Whether a hold would come near the limit without one. `then` is each host's silence after the plan."""
    silences = _silences_after(moves, then or {})
    now, arrivals = 0.0, dict[str, float]()
    for move, silence in zip(moves, silences, strict=True):
        arrival = arrivals.get(move.host, now + move.silence)
        made = max(now, arrival + move.hold)
        if made - arrival > max(limit * _SAFE_SHARE, move.hold) + _ROUNDING:
            return True
        arrivals[move.host] = made + silence
        now = made if move.no_wait else made + silence
    return bool(moves) and any(made - arrivals[host] > limit * _SAFE_SHARE for host in then or ())


def time_in_order(plan: Plan, limit: float) -> Plan:
    """For a plan that must be run in just its order. It stays as it is if no timetable fits."""
    if not needs_timetable(plan.moves, limit):
        return plan
    causes = [[number - 1] if number else [] for number in range(len(plan.moves))]
    timed = _Network(plan.moves, causes, {}).solve(limit)
    return timed.plan._replace(commands_only=plan.commands_only) if timed else plan


def time_new_order(plan: Plan, unfolding: Unfolding, limit: float) -> Timed | None:
    """For a plan whose last move leaves the unfolding. Independent moves may change places.

    None if it seems to need a longer hold.
    """
    configuration, moves, causes = unfolding.start, list[Move](), list[list[int]]()
    places: dict[tuple[int, int], int] = {}  # In the plan, by the host and the number of the event.
    for planned in plan.moves:
        host = unfolding.hosts.index(planned.host)
        event = unfolding.next_event(configuration, planned)
        past = event.past if event else unfolding.likely_past(configuration, host)
        causes.append([places[key] for each in past if (key := (each.host, each.number)) in places])
        moves.append(planned._replace(silence=configuration[host].silence))
        if event is None:
            break
        places[host, event.number] = len(moves) - 1
        configuration = advanced(configuration, event)
    then = {
        name: last.silence
        for name, last in zip(unfolding.hosts, configuration, strict=True)
        if last.number and last.next and name != moves[-1].host
    }
    if len(moves) < len(plan.moves) or not needs_timetable(moves, limit, then):
        return Timed(plan)
    return _Network(moves, causes, then).solve(limit)


def _silences_after(moves: Sequence[Move], then: Mapping[str, float]) -> list[float]:
    following, silences = dict(then), []
    for move in reversed(moves):
        silences.append(following.get(move.host, 0.0))
        following[move.host] = move.silence
    return silences[::-1]


class _Network:
    def __init__(
        self, moves: Sequence[Move], causes: Sequence[Sequence[int]], then: Mapping[str, float]
    ) -> None:
        """`causes` has, for each move, the places of those that must come before it."""
        self._moves, self._causes, self._then = moves, causes, then
        self._latest: dict[str, int] = {}
        self._previous: list[int | None] = []  # The place of the same host's move before.
        for place, move in enumerate(moves):
            self._previous.append(self._latest.get(move.host))
            self._latest[move.host] = place

    def solve(self, limit: float) -> Timed | None:
        for share in _SHARES:
            if times := self._times(limit * share, limit):
                for host in self._latest:
                    self._start_later(host, times)
                return self._timed(times, limit)
        return None

    def _time_to_start(self, place: int, limit: float) -> float:
        move = self._moves[place]
        return move.silence + max(move.hold, limit * _EARLY_START if place else 0.0)

    def _times(self, longest: float, limit: float) -> list[float] | None:
        """The earliest time for each move, if none need be held for more than `longest` (Bellman-Ford)."""
        moves = self._moves
        times = [0.0] * len(moves)
        for _ in range(switches(moves) + 2):
            before = list(times)
            for place, (move, previous) in enumerate(zip(moves, self._previous, strict=True)):
                if previous is None:
                    ready = self._time_to_start(place, limit)
                else:
                    ready = times[previous] + move.silence + move.hold
                times[place] = max(times[place], ready, *(times[cause] for cause in self._causes[place]))
            # A command that would wait too long must be sent later, so the one before it is held.
            for host, silence in self._then.items():
                times[self._latest[host]] = max(times[self._latest[host]], times[-1] - longest - silence)
            for place in reversed(range(len(moves))):
                if (previous := self._previous[place]) is not None:
                    sent = times[place] - max(longest, moves[place].hold)
                    times[previous] = max(times[previous], sent - moves[place].silence)
            if all(new - old < _ROUNDING for new, old in zip(times, before, strict=True)):
                return times
        return None

    def _start_later(self, host: str, times: list[float]) -> None:
        """That is better than to hold each command of its first turn, if no other move depends on them."""
        first = last = next(place for place, move in enumerate(self._moves) if move.host == host)
        while last + 1 < len(times) and self._moves[last + 1].host == host:
            last += 1
        later = list(times)
        for place in range(last, first, -1):
            later[place - 1] = later[place] - self._moves[place].silence - self._moves[place].hold
        if all(later[cause] <= later[place] for place, causes in enumerate(self._causes) for cause in causes):
            times[:] = later

    def _timed(self, times: Sequence[float], limit: float) -> Timed:
        order = sorted(range(len(times)), key=lambda place: (times[place], place))
        order = order[: order.index(len(times) - 1) + 1]
        silences = _silences_after(self._moves, self._then)
        moves, starts, now = [], {}, 0.0
        for place in order:
            move = self._moves[place]
            if (previous := self._previous[place]) is None:
                starts[move.host] = times[place] - self._time_to_start(place, limit)
            elif times[place] > now + _ROUNDING:  # The order alone would not keep it back for so long.
                hold = times[place] - times[previous] - move.silence
                if hold > limit * NEGLIGIBLE_SHARE:
                    move = move._replace(hold=hold)
            if place != order[-1] and silences[place] > limit * NEGLIGIBLE_SHARE:
                move = move._replace(no_wait=True)
            moves.append(move)
            now = times[place]
        return Timed(Plan(moves, starts=starts), is_whole=len(order) == len(times))

"""An order as a word that a shell leaves alone, such as v1/a=3/b=7/a=reset/a=2.

Version 1 counts commands and resets, and a host's logins and logouts go through as soon as they come.
Version 2 counts those too. It is written only for an order that version 1 cannot tell.

After its count or injection, a part may say how each of its moves is timed:

    x57     The rest of a stream ends after 57 blocks.
    @1.5s   The host is silent for about so long before it.
    +0.45s  It is held for at least so long.
    ~       The next move does not wait for what this host sends next.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from math import ceil, inf

from ..errors import ExploreError, suggest
from .arrivals import ProgramEnd
from .bounds import SILENCE_WORTH_NOTING
from .injections import INJECTIONS
from .steps import Move, Plan, Step, moves_of
from .timetable import NEGLIGIBLE_SHARE, needs_timetable

_COMMANDS_ONLY, _ALL_STEPS = "v1", "v2"
_SECONDS = r"\d{1,7}(?:\.\d{1,3})?"
_PART = re.compile(
    rf"(?P<host>[^=]+)=(?:(?P<count>[1-9]\d{{0,5}})|(?P<inject>{'|'.join(INJECTIONS)}|power:\d{{1,9}}))"
    rf"(?:x(?P<blocks>\d{{1,5}}))?(?:@(?P<silence>{_SECONDS})s)?(?:\+(?P<hold>{_SECONDS})s)?(?P<no_wait>~)?"
)
_MAX_MOVES = 10**6


def encode(steps: Sequence[Step], due_after: float = inf) -> str:
    """`due_after` is the longest that a command could be held."""
    if not cuts_power(moves_of(steps)):  # Then its replay has no such steps.
        steps = [step for step in steps if step.sent.name != ProgramEnd.NAME]
    steps = _without_needless_marks(steps)
    version = _COMMANDS_ONLY if _commands_tell_all(steps) else _ALL_STEPS
    moves = _counted_moves(steps, version)
    # A replay makes its timetable from the silences, so then each that matters is told exactly.
    exact_from = due_after * NEGLIGIBLE_SHARE if needs_timetable(moves, due_after) else inf

    def likeness(move: Move) -> Move:
        return move._replace(silence=move.silence if move.silence > exact_from else 0.0)

    parts = (_part(like, list(group)) for like, group in groupby(moves, key=likeness))
    return "/".join([version, *parts])


def _without_needless_marks(steps: Sequence[Step]) -> list[Step]:
    """Not to wait for a host makes a difference only if another goes next."""
    kept = list(steps)
    for place, step in enumerate(steps):
        is_last = place == len(steps) - 1
        if is_last or steps[place + 1].move.host == step.move.host:
            kept[place] = replace(step, move=step.move._replace(no_wait=False))
    return kept


def _part(like: Move, moves: Sequence[Move]) -> str:
    part, silence = f"{like.host}={like.inject or len(moves)}", max(move.silence for move in moves)
    if like.blocks:
        part += f"x{like.blocks}"
    if like.silence:
        part += f"@{_seconds(like.silence)}"
    elif silence > SILENCE_WORTH_NOTING:
        part += f"@{ceil(silence)}s"
    if like.hold:
        part += f"+{_seconds(like.hold)}"
    if like.no_wait and not like.blocks:
        part += "~"
    return part


def _seconds(value: float) -> str:
    return f"{value:.3f}".rstrip("0").removesuffix(".") + "s"


def cuts_power(moves: Sequence[Move]) -> bool:
    return any(move.inject.startswith("power") for move in moves)


def _commands_tell_all(steps: Sequence[Step]) -> bool:
    """No login or logout was left waiting, and no host was started before the turn of its first command."""
    if any(
        step.move.no_wait or step.move.hold or step.move.blocks for step in steps
    ):  # A logout could come at any time.
        return False
    started = set()
    for step, following in pairwise(steps):
        if step.sent.is_command:
            started.add(step.move.host)
        if step.move.host not in started and following.move.host != step.move.host:
            return False
    return not any(step.overtook or (step.move.inject and not step.sent.is_command) for step in steps)


def _counted_moves(steps: Sequence[Step], version: str) -> list[Move]:
    """A command is given the silence before a login that is not counted."""
    moves, silences = [], dict[str, float]()
    for step in steps:
        host = step.move.host
        silences[host] = max(silences.get(host, 0.0), step.move.silence)
        if step.sent.is_command or version == _ALL_STEPS:
            moves.append(step.move._replace(silence=silences.pop(host)))
    return moves


def decode(token: str, hosts: Collection[str]) -> Plan:
    version, *parts = token.strip().split("/")
    matches = [match for part in parts if (match := _PART.fullmatch(part))]
    well_formed = version in (_COMMANDS_ONLY, _ALL_STEPS) and len(matches) == len(parts)
    if not well_formed or sum(int(match["count"] or 1) for match in matches) > _MAX_MOVES:
        raise ExploreError(f"'{token[:80]}' is not a replay token; one looks like v1/a=3/b=7/a=2")
    moves: list[Move] = []
    for match in matches:
        if (host := match["host"]) not in hosts:
            raise ExploreError(f"the token is for a host named '{host}'; {suggest(host, hosts)}")
        move = Move(
            host,
            inject=match["inject"] or "",
            silence=float(match["silence"] or 0),
            hold=float(match["hold"] or 0),
            no_wait=bool(match["no_wait"]),
            blocks=int(match["blocks"] or 0),
        )
        moves += [move] * int(match["count"] or 1)
    return Plan(moves, commands_only=version == _COMMANDS_ONLY)

"""Saying why each RESERVATION CONFLICT happened, and keeping the reason for a host's last refusal."""

from ..gate.command import Request
from ..gate.instrument import Instrument
from ..gate.nexus import host_record
from ..gate.unit import LogicalUnit
from ..reporting.events import timestamp
from ..reservations.terms import Conflict, Initiator
from ..scsi.layout import Fields

_HOLDERS_NAMED = 8


class ConflictExplainer(Instrument):
    ignores_good = True

    def __init__(self, unit: LogicalUnit) -> None:
        self._unit = unit

    def after(self, request: Request[Fields]) -> None:
        if request.status:
            if request.conflict:
                _explain(self._unit, request, request.conflict)
            request.nexus.refusal = request.raw, request.why


def _named_holders(why: Conflict) -> list[Initiator]:
    """A namesake comes first, since it is the holder that the reader most needs to see."""
    return sorted(why.holders, key=lambda holder: holder.name != why.refused.name)[:_HOLDERS_NAMED]


def _facts(why: Conflict, holders: list[Initiator], since: str | None) -> str:
    if not holders:
        return "nobody is registered"
    more = len(why.holders) - len(holders)
    who = ", ".join(map(str, holders)) + (f" and {more} more" if more else "")
    return f"{who} {'holds' if len(holders) == 1 else 'hold'} {why.held} since {since}"


def _explain(unit: LogicalUnit, request: Request[Fields], why: Conflict) -> None:
    """In the request's `why`, and in an event."""
    command, holders = request.command.name, _named_holders(why)
    reason, since = why.reason(command), None if why.since is None else timestamp(why.since)
    only_isid_differs, on_another_path = why.only_isid_differs, why.holder_on_another_path
    request.why = (
        f"RESERVATION CONFLICT for {command} from {why.refused}: {_facts(why, holders, since)}; {reason}"
    )
    if only_isid_differs:
        request.why += ". The two differ only by ISID; `match_by: name` would make them one host"
    elif on_another_path:
        request.why += ". That is the same host on another path, and each path counts as a host of its own"
    unit.report(
        "conflict",
        request.why,
        **host_record(why.refused),
        command=command,
        opcode=request.raw[0],
        rule=why.rule.slug,
        reason=reason,
        holders=[host_record(holder) for holder in holders],
        holder_count=len(why.holders),
        held=why.held if holders else None,
        since=since,
        only_isid_differs=only_isid_differs,
        holder_on_another_path=on_another_path,
    )

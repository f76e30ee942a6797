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
                request.why = conflict_message(request, request.conflict)
                _explain(self._unit, request, request.conflict)
            request.nexus.refusal = request.raw, request.why


def _named_holders(why: Conflict) -> list[Initiator]:
    """A namesake comes first, since it is the holder that the reader most needs to see."""
    return sorted(why.holders, key=lambda holder: holder.name != why.refused.name)[:_HOLDERS_NAMED]


def _since(why: Conflict) -> str | None:
    return None if why.since is None else timestamp(why.since)


def conflict_message(request: Request[Fields], why: Conflict) -> str:
    facts = "nobody is registered"
    if holders := _named_holders(why):
        more = len(why.holders) - len(holders)
        who = ", ".join(map(str, holders)) + (f" and {more} more" if more else "")
        facts = f"{who} {'holds' if len(holders) == 1 else 'hold'} {why.held} since {_since(why)}"
    command = request.command.name
    message = f"RESERVATION CONFLICT for {command} from {why.refused}: {facts}; {why.reason(command)}"
    if why.only_isid_differs:
        message += ". The two differ only by ISID; `match_by: name` would make them one host"
    elif why.holder_on_another_path:
        message += ". That is the same host on another path, and each path counts as a host of its own"
    return message


def _explain(unit: LogicalUnit, request: Request[Fields], why: Conflict) -> None:
    holders = _named_holders(why)
    unit.report(
        "conflict",
        request.why,
        **host_record(why.refused),
        command=request.command.name,
        opcode=request.raw[0],
        rule=why.rule.slug,
        reason=why.reason(request.command.name),
        holders=[host_record(holder) for holder in holders],
        holder_count=len(why.holders),
        held=why.held if holders else None,
        since=_since(why),
        only_isid_differs=why.only_isid_differs,
        holder_on_another_path=why.holder_on_another_path,
    )

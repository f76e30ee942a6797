"""A run's steps for people: one column for each host."""

from collections.abc import Sequence
from typing import Final, TypedDict

from rich import box
from rich.table import Table
from rich.text import Text

from ..gate.action import ActionKind
from .injections import find
from .steps import Step

_SAME_IN_ONE_LINE: Final = ("host", "target", "lun", "command", "outcome", "why", "routine")


class Entry(TypedDict):
    """A line of a timeline: one command, or several of the same with the same outcome."""

    host: str
    target: str
    lun: int
    command: str
    count: int
    first_block: int | None
    last_block: int | None
    partition: int | None  # Of those blocks, unless it is a tape's first.
    outcome: str
    why: str
    routine: bool


def timeline(steps: Sequence[Step], hazard: str | None = None) -> tuple[list[Entry], list[float]]:
    """The entries, and the second at which each began. `hazard` is the rule that the last step broke."""
    entries, times, started = list[Entry](), list[float](), set[str]()
    for step in steps:
        if _is_worth_showing(step, first=step.move.host not in started):
            entry = _entry(step)
            if hazard and step is steps[-1]:
                entry["why"], entry["routine"] = f"HAZARD {hazard}", False
            if entries and _continues(entries[-1], entry):
                entries[-1]["count"] += entry["count"]
                entries[-1]["last_block"] = entry["last_block"]
            else:
                entries.append(entry)
                times.append(round(step.time, 3))
        started.add(step.move.host)
    return entries, times


def _is_worth_showing(step: Step, *, first: bool) -> bool:
    """Every program logs in and out. That matters if it frees something, or if the host comes back."""
    comes_back = step.sent.name == ActionKind.LOGIN.value and not first
    return bool(step.sent.cdb) or step.outcome.footprint.alters or comes_back or bool(step.move.inject)


def _entry(step: Step) -> Entry:
    sent, outcome, command = step.sent, step.outcome, step.sent.name
    if step.move.inject:
        injection, _ = find(step.move.inject)
        if not injection.hits_command:
            command = injection.title
    return {
        "host": step.move.host,
        "target": sent.target,
        "lun": sent.lun,
        "command": command,
        "count": outcome.commands,
        "first_block": outcome.blocks[0] if outcome.blocks else None,
        "last_block": outcome.blocks[-1] if outcome.blocks else None,
        "partition": (outcome.position.partition or None) if outcome.blocks and outcome.position else None,
        "outcome": outcome.text,
        "why": outcome.why,
        "routine": outcome.routine,
    }


def _continues(earlier: Entry, entry: Entry) -> bool:
    """It is the same again, on the same blocks or on the next ones."""
    if any(earlier[key] != entry[key] for key in _SAME_IN_ONE_LINE):
        return False
    if (earlier["first_block"], earlier["last_block"]) == (entry["first_block"], entry["last_block"]):
        return True
    return earlier["last_block"] is not None and entry["first_block"] == earlier["last_block"] + 1


def table(entries: Sequence[Entry], times: Sequence[float], hosts: Sequence[str]) -> Table:
    """Several routine commands in a row, such as those of a login, take one line."""
    rows: list[tuple[float, list[Entry]]] = []
    for entry, time in zip(entries, times, strict=True):
        last = rows[-1][1][0] if rows else None
        if last and last["routine"] and entry["routine"] and last["host"] == entry["host"]:
            rows[-1][1].append(entry)
        else:
            rows.append((time, [entry]))
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in ("Time", "LUN", *hosts, "Why"):
        made.add_column(Text(heading), overflow="fold")
    for time, row in rows:
        first = row[0]
        cell = (
            _cell(first)
            if len(row) == 1
            else Text(f"{sum(each['count'] for each in row)} status commands", "dim")
        )
        luns = ",".join(map(str, sorted({entry["lun"] for entry in row})))
        why = Text(first["why"], "bold red" if first["why"].startswith("HAZARD") else "dim")
        made.add_row(f"{time:.3f}", luns, *(cell if host == first["host"] else "" for host in hosts), why)
    return made


def _cell(entry: Entry) -> Text:
    cell, first, last = Text(entry["command"]), entry["first_block"], entry["last_block"]
    if first is not None:
        cell.append(f" at {first}" if first == last else f" at {first}-{last}")
    if entry["partition"]:
        cell.append(f" of partition {entry['partition']}")
    if entry["count"] > 1:
        cell.append(f", {entry['count']:,} times")
    if entry["outcome"] != "GOOD":
        cell.append(f": {entry['outcome']}", "yellow")
    return cell

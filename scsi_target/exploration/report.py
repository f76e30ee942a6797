"""What a search found and covered, as data and as text."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from io import StringIO
from typing import TypedDict

from rich.console import Console
from rich.text import Text

from ..reporting.events import Event
from ..text.spelling import printable
from . import tokens
from .holds import Hold
from .steps import moves_of, switches
from .timeline import Entry, table, timeline
from .trial import Trial

_OUTPUT_LINES = 5


class OutcomeCount(TypedDict):
    statuses: dict[str, int]
    runs: int


@dataclass(frozen=True, kw_only=True)
class Failure:
    reason: str
    replay: str  # The token.
    timeline: list[Entry]
    kind: str  # A hazard's rule, "deadlock", "hang" or "check".
    switches: int
    hazard: Event | None
    statuses: dict[str, int]  # Of the hosts that had ended.
    output: dict[str, str]  # The end of what each program printed.
    # The second at which each entry of the timeline began. Only times differ when it is replayed.
    times: list[float] = field(default_factory=list, compare=False)
    longest_hold: Hold | None = field(default=None, compare=False)  # In this run.


@dataclass(frozen=True, kw_only=True)
class Exploration:
    """It prints as a report, so `assert not found.failure, found` shows the race."""

    runs: int
    complete: bool
    failure: Failure | None
    covered: str = field(compare=False)  # It has times in it.
    hosts: list[str]
    notes: list[str] = field(default_factory=list)
    outcomes: list[OutcomeCount] = field(default_factory=list)  # The most frequent first.
    all_switches: int | None = None  # Every order with up to so many switches was run.
    # Of a replay that passed.
    timeline: list[Entry] = field(default_factory=list)
    times: list[float] = field(default_factory=list, compare=False)
    max_hold: float | None = None  # The bound, in seconds.
    longest_hold: Hold | None = field(default=None, compare=False)  # In any run.
    shard: str | None = None  # As "K/N". `complete` and `all_switches` then speak only of its orders.

    def as_json(self) -> dict[str, object]:
        return asdict(self)

    def print_to(self, console: Console) -> None:
        lines = [Text(printable(f"Note: {note}."), "yellow") for note in self.notes]
        shown = self.failure or self
        if shown.timeline:
            console.print(table(shown.timeline, shown.times or [0.0] * len(shown.timeline), self.hosts))
        if failure := self.failure:
            for name, output in failure.output.items():
                tail = output.strip().splitlines()[-_OUTPUT_LINES:]
                lines += [Text(printable(f"{name} | {line}"), "dim") for line in tail]
            lines.append(Text.assemble(("FAILED ", "bold red"), printable(failure.reason)))
            lines += [Text(self.covered), Text(f"Replay it with: --replay {failure.replay}")]
        else:
            lines.append(Text.assemble(("PASSED ", "bold green"), self.covered))
        for line in lines:
            console.print(line, soft_wrap=True)

    def __repr__(self) -> str:
        console, text = _plain_console()
        self.print_to(console)
        return _trimmed(text)


def failure_of(trial: Trial, due_after: float) -> Failure | None:
    if trial.kind is None:
        return None
    entries, times = timeline(trial.steps, trial.hazard["rule"] if trial.hazard else None)
    return Failure(
        reason=trial.reason,
        replay=tokens.encode(trial.steps, due_after),
        timeline=entries,
        times=times,
        kind=trial.kind,
        switches=switches(moves_of(trial.steps)),
        hazard=trial.hazard,
        statuses=trial.statuses,
        output=trial.output,
        longest_hold=trial.longest_hold,
    )


def timeline_as_text(trial: Trial, hosts: Sequence[str]) -> str:
    entries, times = timeline(trial.steps)
    console, text = _plain_console()
    if entries:
        console.print(table(entries, times, hosts))
    return _trimmed(text)


def _plain_console() -> tuple[Console, StringIO]:
    text = StringIO()
    return Console(file=text, width=110, color_system=None, force_jupyter=False), text


def _trimmed(text: StringIO) -> str:
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

"""A played scenario as a timeline for the terminal, and as JUnit XML."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..text.spelling import printable
from .junit import Case
from .runner import ActionResult, Report


def _arguments(values: dict[str, object]) -> str:
    def spell(name: str, value: object) -> str:
        if isinstance(value, bytes) and name != "cdb":
            return f"{len(value)} bytes"
        if name == "config" and isinstance(value, dict):
            return f"model={value['model']}"
        if isinstance(value, int) and name.endswith(("key", "victim")):
            return f"{name}={value:#x}"
        return f"{name}={value.hex(' ') if isinstance(value, bytes) else value}"

    return "".join(f" {spell(name, value)}" for name, value in values.items() if value is not None)


def _cell(played: ActionResult) -> Text:
    outcome = str(played)
    style = "green" if outcome in ("GOOD", "done", "FUNCTION COMPLETE") else "yellow"
    return Text.assemble(
        printable(played.action.verb + _arguments(played.action.arguments)), "\n", (outcome, style)
    )


def print_timeline(report: Report, console: Console) -> None:
    scenario = report.scenario
    table = Table(box=box.HORIZONTALS, show_lines=True, pad_edge=False, header_style="bold")
    for heading in ("#", "LUN", *scenario.hosts, "Why"):
        table.add_column(Text(printable(heading)), overflow="fold")
    for number, (step, played) in enumerate(report.rows, 1):
        cells = [
            Text("\n").join(_cell(each) for each in played if each.action.host == host)
            for host in scenario.hosts
        ]
        remarks = (
            [step.note] if step.note else [each.conflict["reason"] for each in played if each.conflict][:1]
        )
        if step.operation:
            remarks.append(f"operator: {step.operation[0]}{_arguments(step.operation[1])}")
        if step.wait:
            remarks.append(f"wait {step.wait:g} s")
        why = [Text(printable(each), "dim") for each in remarks]
        for hazard in report.hazards.get(number, ()):
            why.append(Text(printable(f"HAZARD {hazard['rule']}: {hazard['harm']}"), "bold red"))
        luns = ", ".join(dict.fromkeys(str(each.lun) for each in played if each.lun is not None))
        table.add_row(str(number), luns, *cells, Text("\n").join(why))
    console.print(Text(printable(scenario.name), "bold"))
    if report.rows:
        console.print(table)
    if report.failure:
        console.print(Text.assemble(("FAILED ", "bold red"), printable(report.failure)), soft_wrap=True)
    else:
        console.print(Text.assemble(("PASSED ", "bold green"), f"{len(report.rows)} steps"))


def print_summary(reports: list[Report], console: Console) -> None:
    console.print()
    if failed := [printable(str(each.scenario.path)) for each in reports if each.failure]:
        count = f"{len(failed)} of {len(reports)} scenarios: {', '.join(failed)}"
        console.print(Text.assemble(("FAILED ", "bold red"), count), soft_wrap=True)
    else:
        console.print(Text.assemble(("PASSED ", "bold green"), f"{len(reports)} scenarios"))


def junit_case(report: Report) -> Case:
    lines = [
        f"{each.action.host}: {each.action.verb}: {each}" for _, played in report.rows for each in played
    ]
    return Case(str(report.scenario.path), report.scenario.name, report.seconds, report.failure, lines)

"""The reference for the Python API, from the signatures and docstrings in the source."""

import ast
import inspect
import textwrap

import scsi_target
from scsi_target import plugin
from scsi_target.control.controls import Controls
from scsi_target.exploration.holds import Hold
from scsi_target.exploration.timeline import Entry
from scsi_target.initiator import values
from scsi_target.initiator.commands import Commands
from scsi_target.linux.hosts import LinuxHost
from scsi_target.linux.job import RunningCommand
from scsi_target.linux.machines.machine import Machine
from scsi_target.network.address import CONTROL_PORT

INTRODUCTION = """# Python API

{notice}

This page lists each public class and function with its arguments. [Testing from Python](testing.md) shows how
they are used together. Import the names from `scsi_target`, unless a section says otherwise.

```python
from scsi_target import GOOD, Host, Lab


def test_without_the_fixture():
    with Lab() as lab, Host(lab.portal, name="backup", lun=1) as host:
        assert host.write(b"a block") == GOOD
```"""
DECODED = (
    "InquiryData",
    "Capacity",
    "PersistentReservation",
    "Registrant",
    "TapePosition",
    "ElementStatus",
    "TocEntry",
)
INTERNAL = ("assembly", "config", "variables", "print_to", "launch")
INTERNAL += ("power_on", "come_up", "learn_addresses", "remove")


def parsed(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def sentence(node):
    return " ".join((ast.get_docstring(node) or "").split())


def function(node, name=None):
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix(", ")
    arguments = arguments.replace("f'http://127.0.0.1:{CONTROL_PORT}'", f"'http://127.0.0.1:{CONTROL_PORT}'")
    returns = ast.unparse(node.returns).strip("'") if node.returns and not name else "None"
    returns = "Result" if returns == "R" else returns
    if any(ast.unparse(each) == "property" for each in node.decorator_list):
        return f"- `{node.name}: {returns}` {sentence(node)}".rstrip()
    arrow = f" -> {returns}" * (returns != "None")
    return f"- `{name or node.name}({arguments}){arrow}` {sentence(node)}".rstrip()


def members(thing, name):
    for node in parsed(thing).body:
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            yield f"- `{ast.unparse(node)}`"
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            if node.name == "__init__" and name:
                yield function(node, name)
            elif not node.name.startswith("_") and node.name not in INTERNAL:
                yield function(node)


def section(name, *classes, text="", made_by_users=True):
    lines = [line for each in classes for line in members(each, name if made_by_users else None)]
    return f"## {name}\n\n{text or sentence(parsed(classes[0]))}".rstrip() + "\n\n" + "\n".join(lines)


def api_page(notice):
    public = [getattr(scsi_target, name) for name in scsi_target.__all__]
    errors = [each for each in public if isinstance(each, type) and issubclass(each, Exception)]
    decoded = [
        f"- `{name}({', '.join(map(ast.unparse, parsed(getattr(values, name)).body))})`" for name in DECODED
    ]
    hosts = "`Host` blocks until a command has ended. `AsyncHost` has the same methods, and you await them."
    sections = [
        INTRODUCTION.format(notice=notice),
        section("Lab", scsi_target.Lab),
        section("ControlClient", scsi_target.ControlClient, text="It reaches a target in another process."),
        section(
            "Controls",
            Controls,
            text=f"`Lab` and `ControlClient` both have these. {sentence(parsed(Controls))}",
        ),
        section("Host", scsi_target.AsyncHost, Commands, text=hosts),
        section("Result", scsi_target.Result),
        "## Decoded values\n\nA result's `value` is one of these named tuples, or a list of them.\n\n"
        + "\n".join(decoded),
        section("Chap", scsi_target.Chap),
        section("ManualClock", scsi_target.ManualClock),
        f"## explore\n\n{function(parsed(scsi_target.explore))}",
        section("Exploration", scsi_target.Exploration),
        section("Failure", scsi_target.Failure, text="The run that failed, after shrinking."),
        section("Timeline entries", Entry),
        section("Holds", Hold),
        section(
            "Hosts in the guest", LinuxHost, text="`scsi_linux.host(name)` gives one.", made_by_users=False
        ),
        section(
            "Machines",
            Machine,
            text="`scsi_linux.machine(name)` gives one. It has the methods of a host too.",
            made_by_users=False,
        ),
        section(
            "Commands in the guest", RunningCommand, text="A host's `start` gives one.", made_by_users=False
        ),
        section(
            "Identity",
            plugin.Identity,
            text="From `scsi_target.plugin`. A field with no default is required.",
        ),
        "## Errors\n\n" + "\n".join(f"- `{each.__name__}` {sentence(parsed(each))}" for each in errors),
    ]
    return "\n\n".join(sections) + "\n"

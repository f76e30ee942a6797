"""A scenario, and the checks that it passes before any step runs."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import get_type_hints

import msgspec
import yaml

from ..configuration.checks import check_config
from ..configuration.fault import Phase
from ..configuration.lab import InitiatorConfig, LabConfig
from ..configuration.load import load_config, packaged
from ..control.requests import REQUESTS
from ..errors import ConfigError, suggest
from ..gate.hazard import Hazard
from ..initiator.async_host import AsyncHost
from ..initiator.commands import HELPERS, CdbBuilder
from ..network.names import initiator_name
from ..reservations.terms import Rule
from ..settings.reader import MAX_NUMBER, Document
from ..settings.structs import Key, Mistake, at
from ..text.spelling import constant_name
from .outcomes import parse_outcome
from .scenario_file import Action, HostSpec, ScenarioFile, Step

_SESSION_VERBS = ("login", "logout", "disconnect", "clear_attentions")
_NEED_NO_LUN = ("login", "logout", "disconnect", "target_reset")
_RESETS = ("lun_reset", "target_reset")  # A tape drive rewinds when it is reset.
# The opcodes that neither write nor move a medium, on any kind of device.
_HARMLESS = frozenset(
    bytes.fromhex("00 03 05 12 16 17 1A 1E 25 28 34 42 43 44 4D 56 57 5A 5E 5F 88 8C 9E A0 B8 BE")
)


@dataclass(frozen=True)
class CheckedAction:
    """What one host does, and what must come of it."""

    where: str
    host: str
    verb: str
    arguments: dict[str, object]
    lun: int | None
    expect: list[str]
    rule: str | None
    value: list[object]  # Empty, or the one expected value, which may be None.
    harmless: bool
    opcode: int | None


@dataclass(frozen=True)
class CheckedStep:
    """Actions that are sent at once, or an operator's request."""

    where: str
    note: str
    actions: list[CheckedAction]
    winners: int | None = None
    operation: tuple[str, dict[str, object]] | None = None
    pauses: bool = False  # Its action is held, and has its outcome in the step that `resumes` its host.
    phase: Phase | None = None  # Of that pause.
    resumes: str | None = None
    wait: float = 0.0
    hazard: str | None = None

    @property
    def needs_controls(self) -> bool:
        return bool(self.operation or self.pauses or self.hazard)


def find_scenario(name: str) -> Path:
    """A path, or the bare name of a scenario that ships with the package."""
    if Path(name).exists() or not re.fullmatch(r"[\w-]+", name):
        return Path(name)
    shipped = {path.stem: path for path in packaged("scenarios").glob("*.yaml")}
    if name not in shipped:
        raise ConfigError(f"there is no file or shipped scenario '{name}'; {suggest(name, shipped)}")
    return shipped[name]


class _PlainValues(yaml.SafeLoader):
    def construct_yaml_int(self, node: yaml.ScalarNode) -> int:
        if len(node.value) > MAX_NUMBER:
            raise ValueError(f"a number of {len(node.value)} characters is too long")
        return super().construct_yaml_int(node)


_PlainValues.add_constructor("tag:yaml.org,2002:int", _PlainValues.construct_yaml_int)

_signature = cache(inspect.signature)


@cache
def _argument_types(helper: Callable[..., object]) -> dict[str, object]:
    return {name: shape for name, shape in get_type_hints(helper).items() if name != "return"}


class Scenario:
    def __init__(self, path: Path) -> None:
        self._document = document = Document.open(path)
        self._values = _PlainValues("")
        self._actions: dict[tuple[int, tuple[str, ...]], CheckedAction] = {}
        file: ScenarioFile = document.read(ScenarioFile)
        self.path, self.name, self.target, self.lun = path, file.name or path.stem, file.target, file.lun
        self.fail_on_hazard = file.fail_on_hazard
        self._paused: dict[str, Key] = {}
        self.hosts = file.hosts if isinstance(file.hosts, dict) else dict.fromkeys(file.hosts, HostSpec())
        with document.located():
            if len(self.hosts) != len(file.hosts):
                raise Mistake("a host is listed twice", "hosts")
            if not file.steps:
                raise Mistake("there must be at least one step", "steps")
            with at("lab"):
                if isinstance(file.lab, LabConfig):
                    self.lab = file.lab
                    check_config(self.lab)
                else:
                    self.lab = load_config(file.lab, named_in=Path(os.path.abspath(path)).parent)
            self.lab.initiators |= {
                initiator_name(spec.initiator or name): InitiatorConfig(scsi_id=spec.scsi_id)
                for name, spec in self.hosts.items()
                if spec.scsi_id is not None
            }
            with at("hosts"):
                check_config(self.lab)
            self.steps = [self._checked_step(step, ("steps", n)) for n, step in enumerate(file.steps)]
            if self._paused:
                host, key = next(iter(self._paused.items()))
                raise Mistake(f"no later step has `resume: {host}`", *key, "pause")

    def _checked_step(self, step: Step, key: Key) -> CheckedStep:
        kinds = [
            name
            for name in ("do", "race", "fault", "control", "resume", "wait")
            if getattr(step, name) is not None
        ]
        if step.note and not kinds:
            kinds = ["note"]
        if len(kinds) != 1:
            raise Mistake(
                "a step has exactly one of do, race, fault, control, resume and wait, or only a note", *key
            )
        allowed = {
            "do": (*Action.__struct_fields__, "pause", "phase"),
            "race": ("winners",),
            "control": ("arguments",),
        }.get(kinds[0], ())
        for name, spelled in zip(Step.__struct_fields__, Step.__struct_encode_fields__, strict=True):
            if name not in (*allowed, *kinds, "note", "hazard") and getattr(step, name) is not None:
                raise Mistake(f"this has no meaning beside `{kinds[0]}`", *key, spelled)
        if step.phase and not step.pause:
            raise Mistake("this has no meaning without `pause: true`", *key, "phase")
        hazards = [each.slug for each in Hazard]
        if step.hazard not in (None, *hazards):
            hint = suggest(str(step.hazard), hazards)
            raise Mistake(f"there is no hazard '{step.hazard}'; {hint}", *key, "hazard")
        checked = replace(
            self._step_without_options(step, key),
            pauses=bool(step.pause),
            phase=step.phase,
            hazard=step.hazard,
        )
        self._follow_pauses(checked, key)
        return checked

    def _follow_pauses(self, checked: CheckedStep, key: Key) -> None:
        if checked.resumes is not None and self._paused.pop(checked.resumes, None) is None:
            raise Mistake(f"no earlier step has paused '{checked.resumes}'", *key, "resume")
        for action in checked.actions:
            host, verb = action.host, action.verb
            if host in self._paused and (checked.pauses or verb in (*HELPERS, "clear_attentions")):
                raise Mistake(f"{host} is paused; `resume` it first", *key)
            if checked.pauses and verb not in HELPERS:
                raise Mistake(f"only a SCSI command can be paused, and {verb} is none", *key, "pause")
            if checked.pauses:
                self._paused[host] = key

    def _step_without_options(self, step: Step, key: Key) -> CheckedStep:
        where = self._document.where(key)
        if all(each is None for each in (step.do, step.race, step.fault, step.control)):
            return CheckedStep(where, step.note, [], resumes=step.resume, wait=step.wait or 0)
        if step.fault:
            return CheckedStep(where, step.note, [], operation=("add-fault", msgspec.to_builtins(step.fault)))
        if step.control is not None:
            return CheckedStep(where, step.note, [], operation=self._operation(step, key))
        if step.race is None:
            return CheckedStep(where, step.note, [self._action(step, key, ["good"])])
        if len(step.race) < 2:
            raise Mistake("a race needs two actions or more", *key, "race")
        usual = ["good"] if step.winners is None else ["good", "reservation_conflict"]
        actions = [self._action(action, (*key, "race", n), usual) for n, action in enumerate(step.race)]
        return CheckedStep(where, step.note, actions, step.winners)

    def _operation(self, step: Step, key: Key) -> tuple[str, dict[str, object]]:
        verb = str(step.control).lower().replace("_", "-")
        if verb not in REQUESTS:
            raise Mistake(
                f"there is no operation '{step.control}'; {suggest(verb, REQUESTS)}", *key, "control"
            )
        if not isinstance(step.arguments, yaml.Node):
            for each in msgspec.structs.fields(REQUESTS[verb]):
                if each.required:
                    raise Mistake(f"the key '{each.name}' is missing from `with`", *key)
            return verb, {}
        request = self._document.convert(step.arguments, REQUESTS[verb], (*key, "with"))
        return verb, msgspec.to_builtins(request)

    def _action(self, action: Action, key: Key, usual: list[str]) -> CheckedAction:
        """An action that aliases repeat is checked once."""
        known = id(action), tuple(usual)
        if known not in self._actions:
            self._actions[known] = self._checked_action(action, key, usual)
        return self._actions[known]

    def _checked_action(self, action: Action, key: Key, usual: list[str]) -> CheckedAction:
        if action.host not in self.hosts:
            raise Mistake(f"name one of the hosts; {suggest(action.host or '', self.hosts)}", *key, "host")
        verb, verbs = constant_name(action.do or "").lower(), (*HELPERS, *_SESSION_VERBS, *_RESETS)
        if verb not in verbs:
            raise Mistake(f"there is no command '{action.do}'; {suggest(verb, verbs)}", *key, "do")
        if action.lun is None and self.lun is None and verb not in _NEED_NO_LUN:
            raise Mistake("give a `lun`, here or at the top of the file", *key)
        arguments = self._arguments(getattr(AsyncHost, verb), action.arguments, key)
        with at(*key, "with"):
            opcode = getattr(CdbBuilder(), verb)(**arguments).cdb[0] if verb in HELPERS else None
        harmless = verb in _SESSION_VERBS or opcode in _HARMLESS
        rules = [rule.slug for rule in Rule]
        if action.rule not in (None, *rules):
            raise Mistake(
                f"there is no rule '{action.rule}'; {suggest(str(action.rule), rules)}", *key, "rule"
            )
        wanted = [action.expect] if isinstance(action.expect, str) else action.expect
        if not wanted:
            wanted = ["reservation_conflict"] if action.rule else usual
        with at(*key, "expect"):
            expect = [parse_outcome(each) for each in wanted]
        where, value = self._document.where(key), self._value(action.value, key)
        return CheckedAction(
            where, str(action.host), verb, arguments, action.lun, expect, action.rule, value, harmless, opcode
        )

    def _value(self, node: object, key: Key) -> list[object]:
        try:
            return [self._values.construct_object(node, deep=True)] if isinstance(node, yaml.Node) else []
        except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
            raise Mistake(f"this is not a plain value: {error}", *key, "value") from None

    def _arguments(self, helper: Callable[..., object], node: object, step: Key) -> dict[str, object]:
        key, shapes = (*step, "with"), dict(_argument_types(helper))
        if "data" in shapes:
            shapes["text"] = str  # The same as `data`, but not in hex.
        given = self._document.entries(node, str, key) if isinstance(node, yaml.Node) else {}
        arguments = {}
        for name, value in given.items():
            if name not in shapes:
                raise Mistake(f"unknown key; {suggest(name, shapes)}", *key, name)
            arguments[name] = self._document.convert(value, shapes[name], (*key, name))
        if "text" in arguments:
            arguments["data"] = str(arguments.pop("text")).encode(errors="replace")
        try:
            _signature(helper).bind(None, **arguments)
        except TypeError as error:
            raise Mistake(str(error), *key) from None
        return arguments

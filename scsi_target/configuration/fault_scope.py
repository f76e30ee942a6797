"""Which units and opcodes a fault or a pause applies to."""

import re
from collections.abc import Collection
from functools import cache

from ..commands.table import command_table
from ..errors import suggest
from ..gate.personality import DeviceType
from ..settings.structs import Mistake, at
from ..text.spelling import constant_name
from .fault import Fault
from .lab import LabConfig, TargetConfig
from .pause import Pause
from .registry import find_model

MAX_FAULTS = 1000

# By target and LUN, the opcodes that are meant. None stands for all.
Scope = dict[tuple[str, int], frozenset[int] | None]

_NEEDS = {
    "tape_alert": ({DeviceType.SEQUENTIAL_ACCESS}, "a tape drive"),
    "jam": ({DeviceType.MEDIUM_CHANGER}, "a changer"),
    "medium_error": (set(DeviceType) - {DeviceType.MEDIUM_CHANGER}, "a device with a medium"),
}


def _command_name(text: str) -> str:
    """`WRITE (6)`, `write_6` and `write6` all become `write(6)`."""
    return re.sub(r"_?\(?(\d{1,2})\)?$", r"(\1)", constant_name(text.replace("/", " ")).lower())


@cache
def _opcodes_by_name(model_name: str, alua: bool) -> dict[str, set[int]]:
    """`read(10)` names one command, and `read` every size of it."""
    model = find_model(model_name)
    names: dict[str, set[int]] = {}
    rules = model.reservations.widened_to_spc3()
    for each in command_table(model, rules, alua=alua and model.identity.port_groups).commands:
        bare = each.name.partition("(")[0]
        for name in (bare, f"{bare}({each.layout.size})"):
            names.setdefault(_command_name(name), set()).add(each.opcode)
    return names


def _targets(target: str | None, config: LabConfig) -> list[TargetConfig]:
    targets = [each for each in config.targets if target is None or target.lower() == each.name]
    if not targets:
        hint = suggest(target or "", (each.name for each in config.targets))
        raise Mistake(f"there is no target '{target}'; {hint}", "target")
    return targets


def _places(target: str | None, lun: int | None, config: LabConfig) -> dict[tuple[str, int], str]:
    """The model at each target and LUN that these name."""
    places: dict[tuple[str, int], str] = {}
    for each in _targets(target, config):
        if lun is None:
            places |= {(each.name, number): unit.model for number, unit in each.luns.items()}
        elif lun in each.luns:
            places[each.name, lun] = each.luns[lun].model
    if not places:
        raise Mistake("there is no LUN" if lun is None else f"there is no LUN {lun}", "lun")
    return places


def _opcodes(fault: Fault | Pause, models: Collection[str], alua: bool) -> dict[str, frozenset[int] | None]:
    """The opcodes that a fault strikes on each of these models that it can strike at all."""
    for effect, (kinds, needed) in _NEEDS.items():
        if (value := getattr(fault, effect, None)) is not None and value is not False:
            models = [model for model in models if find_model(model).identity.device_type in kinds]
            if not models:
                raise Mistake(f"this needs {needed}", effect)
    if not isinstance(fault.opcode, str):
        return dict.fromkeys(models, None if fault.opcode is None else frozenset({fault.opcode}))
    name, tables = _command_name(fault.opcode), {model: _opcodes_by_name(model, alua) for model in models}
    if not any(name in table for table in tables.values()):
        hint = suggest(name, {known for table in tables.values() for known in table})
        raise Mistake(f"there is no command '{fault.opcode}' here; {hint}", "opcode")
    return {model: frozenset(table[name]) for model, table in tables.items() if name in table}


def _check_port(port: int | None, ports: int, key: str = "port") -> None:
    if port is not None and port > ports:
        raise Mistake(f"there is no port {port}: `listen` gives the lab {ports}", key)


def command_scope(fault: Fault | Pause, config: LabConfig) -> Scope:
    """A fault or a pause that could never strike is a Mistake."""
    _check_port(fault.port, len(config.addresses))
    places = _places(fault.target, fault.lun, config)
    opcodes = _opcodes(fault, set(places.values()), config.alua)
    return {place: opcodes[model] for place, model in places.items() if model in opcodes}


def remaining_scope(fault: Fault | Pause, config: LabConfig) -> Scope:
    """Of one that is armed, now that the LUNs have changed."""
    try:
        return command_scope(fault, config)
    except Mistake:
        return {}


def login_scope(fault: Fault, config: LabConfig) -> list[str]:
    """The names of the targets whose logins it strikes."""
    ports = len(config.addresses)
    _check_port(fault.port, ports)
    _check_port(fault.redirect, ports, "redirect")
    if fault.redirect and ports == 1:
        raise Mistake("a redirect needs a second port in `listen`", "redirect")
    return [each.name for each in _targets(fault.target, config)]


def check_faults(config: LabConfig) -> None:
    if len(config.faults) > MAX_FAULTS:
        raise Mistake(f"there may be {MAX_FAULTS} faults at most", "faults")
    models = cache(lambda target, lun: set(_places(target, lun, config).values()))
    ports = len(config.addresses)
    for n, fault in enumerate(config.faults):
        with at("faults", n):
            if fault.on_logins:
                login_scope(fault, config)
            else:
                _check_port(fault.port, ports)
                _opcodes(fault, models(fault.target, fault.lun), config.alua)

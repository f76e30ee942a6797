"""The outcomes that a scenario's step can expect, and their comparison with what came."""

import re
from contextlib import suppress

from ..errors import ConfigError, suggest
from ..initiator.result import Result
from ..iscsi.pdu import TaskResponse
from ..scsi.sense import Sense
from ..scsi.status import Status
from ..settings.structs import Mistake
from ..text.spelling import constant_name

CONNECTION_LOST = "CONNECTION_LOST"

_NAMES = {*Status.__members__, *Sense.__members__, *TaskResponse.__members__, CONNECTION_LOST}
_SENSE_PATTERN = re.compile(r"0?[0-9A-F]/[0-9A-FX]{2}/[0-9A-FX]{2}")


def _numbers(sense: Sense) -> str:
    return f"{sense.key:X}/{sense.asc:02X}/{sense.ascq:02X}"


def parse_outcome(text: str) -> str:
    """A name as a constant has it, or sense as KEY/ASC/ASCQ, with X for any digit."""
    name = constant_name(text)
    if name in _NAMES:
        return name
    with suppress(ConfigError):
        return _numbers(Sense.parse(text))
    if not _SENSE_PATTERN.fullmatch(name):
        hint = suggest(name, map(str.lower, _NAMES))
        raise Mistake(f"'{name.lower()}' is no status, sense name or KEY/ASC/ASCQ; {hint}")
    return name


def matches(expected: str, outcome: object) -> bool:
    if isinstance(outcome, Result):
        sense = outcome.sense
        if sense and _SENSE_PATTERN.fullmatch(expected):
            found = _numbers(sense)
            return bool(re.fullmatch(expected[-len(found) :].replace("X", "."), found))
        is_its_sense = sense is not None and sense == Sense.__members__.get(expected)
        return expected == outcome.status.name or is_its_sense
    if isinstance(outcome, TaskResponse):
        return expected == outcome.name or (expected == "GOOD" and outcome is TaskResponse.FUNCTION_COMPLETE)
    return expected == (CONNECTION_LOST if outcome else "GOOD")


def plain_value(value: object, wanted: object) -> object:
    """A value as YAML would have it, with only the fields that the scenario names."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if hasattr(value, "_asdict"):
        return {k: v for k, v in value._asdict().items() if not isinstance(wanted, dict) or k in wanted}
    if isinstance(value, list):
        like = wanted if isinstance(wanted, list) else []
        return [plain_value(item, like[n] if n < len(like) else None) for n, item in enumerate(value)]
    return value

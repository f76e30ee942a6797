"""The log pages of tape drives, and the commands that read and clear them."""

import struct
from collections.abc import Callable, Mapping

from scsi_target.commands import log
from scsi_target.commands.log import ListParameter, counter
from scsi_target.gate.command import Request, command, zero_fields
from scsi_target.gate.effects import Aspect, Effect
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, flag, uint
from scsi_target.scsi.sense import CheckCondition, Sense

from . import effects
from .drive import TapeDrive
from .health import Alert

Parameters = Mapping[int, bytes]
Page = Callable[[TapeDrive], Parameters]

TAPE_ALERT = 0x2E
_LAST_ERRORS = 0x07
_DEFAULT_CUMULATIVE = 3
_CELSIUS = 30  # There is no sensor.


def _error_counters(page: int, moved: str, errors: str) -> Page:
    def parameters(drive: TapeDrive) -> Parameters:
        count = drive.health.since_cleared
        corrected = {code: bytes(4) for code in range(5)}
        return corrected | {5: counter(count(page, moved), 8), 6: counter(count(page, errors), 4)}

    return parameters


def counters(page: int, size: int, unit: int, names: Mapping[int, str]) -> Page:
    """A page of Health's counters, each divided by `unit`."""
    return lambda drive: {
        code: counter(drive.health.since_cleared(page, name) // unit, size) for code, name in names.items()
    }


def _last_errors(drive: TapeDrive) -> Parameters:
    errors = enumerate(drive.health.errors)
    return {code: ListParameter(f"{sense} at block {block}".encode()) for code, (sense, block) in errors}


def _tape_alert(drive: TapeDrive) -> Parameters:
    return {flag: bytes([flag in drive.health.alerts]) for flag in range(1, 65)}


COMMON: Mapping[int, Page] = {
    0x02: _error_counters(0x02, "written", "write_errors"),
    0x03: _error_counters(0x03, "read", "read_errors"),
    _LAST_ERRORS: _last_errors,
    TAPE_ALERT: _tape_alert,
}

# Nothing is compressed, so the host's side and the tape's agree.
sequential_access = counters(0x0C, 8, 1, {0: "written", 1: "written", 2: "read", 3: "read"})


def temperature(drive: TapeDrive) -> Parameters:
    return {0: ListParameter([0, _CELSIUS])}


def dlt_compression(drive: TapeDrive) -> Parameters:
    """Ratios in hundredths, then pairs of whole MiB and leftover bytes."""
    parameters = {0: counter(100, 2), 1: counter(100, 2)}
    for code, name in {2: "read", 4: "read", 6: "written", 8: "written"}.items():
        whole, rest = divmod(drive.health.since_cleared(0x32, name), 2**20)
        parameters |= {code: counter(whole, 4), code + 1: counter(rest, 4)}
    return parameters


def dlt_wellness(drive: TapeDrive) -> Parameters:
    """The last 16 errors: a time stamp and a media ID that are not kept, then the sense."""
    errors = enumerate(drive.health.errors)
    return {code: ListParameter(struct.pack(">8xBBBx", s.key, s.asc, s.ascq)) for code, (s, _) in errors}


def dlt_status(drive: TapeDrive) -> Parameters:
    health = drive.health
    cleaning = (Alert.CLEAN_NOW in health.alerts) << 2 | (Alert.CLEAN_PERIODIC in health.alerts) << 1
    values = (0, cleaning << 24, health.loads, health.cleanings, 0, _CELSIUS)
    return {code: counter(value, 4) for code, value in enumerate(values)}


def no_parameters(drive: TapeDrive) -> Parameters:
    """For a page that a manual lists, but whose content could not be found."""
    return {}


def _effect_of_log_sense(drive: TapeDrive, request: Request[log.LogSense]) -> Effect:
    return effects.READS_AND_CLEARS_ALERTS if request.cdb.page == TAPE_ALERT else effects.READS_ALL


@command(0x4D, "LOG SENSE", log.LOG_SENSE, access=Access.STATUS, effect=_effect_of_log_sense)
def log_sense(drive: TapeDrive, request: Request[log.LogSense]) -> bytes:
    cdb = request.cdb
    page = log.log_page(drive, request, cdb.page, has_defaults=cdb.page not in drive.model.permanent_logs)
    if cdb.page == TAPE_ALERT and cdb.control <= log.CUMULATIVE:
        # Only flags that the host received are cleared, so that asking for the length loses none.
        first, delivered = max(cdb.pointer, 1), (cdb.allocation_length - 4) // 5
        drive.health.alerts -= set(range(first, first + min(delivered, 64)))
    return page


class LogSelect(Fields):
    reset = flag(1, 1)
    save = flag(1, 0)
    control = bits(2, 7, 6)
    length = uint(7, 2)


@command(
    0x4C,
    "LOG SELECT",
    Layout(10, LogSelect),
    access=Access.WRITE,
    effect=Effect(changes=Aspect.LOGS),
    validate=zero_fields(LogSelect.save),
)
def log_select(drive: TapeDrive, request: Request[LogSelect]) -> None:
    """It clears every page that can be cleared, or those whose bare headers it is sent."""
    cdb, known = request.cdb, log.pages_of(drive).keys() - drive.model.permanent_logs
    if cdb.reset or not drive.model.log_select_takes_list:
        request.require_zero(LogSelect.length)
    if cdb.length % 4:
        raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why="its length must be a multiple of 4")
    pages = list(known) if cdb.reset or (cdb.control == _DEFAULT_CUMULATIVE and not cdb.length) else []
    for n, (code, length) in enumerate(struct.iter_unpack(">BxH", request.take(cdb.length))):
        if code not in known or length:
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST,
                byte=4 * n + 2 if code in known else 4 * n,  # Its length, or its page code.
                why=f"the list may name only the pages {sorted(known)}, each with no parameters",
            )
        pages.append(code)
    for code in pages:
        drive.health.clear(code)
    if _LAST_ERRORS in pages:
        drive.health.errors.clear()
    if pages:
        drive.unit.attend(Sense.LOG_PARAMETERS_CHANGED, but=request.nexus)

"""LOAD UNLOAD."""

from scsi_target.gate.command import Request, command
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, flag
from scsi_target.scsi.sense import CheckCondition, Sense

from . import effects
from .drive import TapeDrive
from .health import Alert


class LoadUnload(Fields):
    immediate = flag(1, 0)
    hold = flag(4, 3)
    end_of_tape = flag(4, 2)
    retension = flag(4, 1)
    load = flag(4, 0)


def _check(drive: TapeDrive, request: Request[LoadUnload]) -> None:
    if not drive.model.holds_cartridge:
        request.require_zero(LoadUnload.hold)
    if request.cdb.load:
        request.require_zero(LoadUnload.end_of_tape, *[LoadUnload.retension] * request.cdb.hold)


@command(
    0x1B, "LOAD UNLOAD", Layout(6, LoadUnload), access=Access.WRITE, effect=effects.LOADS, validate=_check
)
async def load_unload(drive: TapeDrive, request: Request[LoadUnload]) -> None:
    if drive.cartridge is None:
        raise CheckCondition(Sense.MEDIUM_NOT_PRESENT)
    if request.cdb.hold:  # The SDX-800V's manual, pages 6-9 and 12-1.
        await _hold(drive)
        drive.unit.attend(Sense.MEDIUM_AUXILIARY_MEMORY_ACCESSIBLE)
    elif request.cdb.load:
        await _load(drive, request)
    else:
        await _unload(drive)


async def _hold(drive: TapeDrive) -> None:
    await drive.unmount()
    drive.held = True


async def _load(drive: TapeDrive, request: Request[LoadUnload]) -> None:
    if drive.not_ready:
        await drive.mount()
        if drive.not_ready:
            raise CheckCondition(drive.not_ready)
        drive.finish_loading(by=request.nexus)
        return
    # Linux takes a tape to be at its beginning after `mt retension`, so that rewinds on every model.
    if request.cdb.retension or not drive.model.load_keeps_position:
        drive.move_to(0, partition=0)
    await drive.sync()


async def _unload(drive: TapeDrive) -> None:
    if not drive.unit.removal_prevented_by:
        await drive.eject()
    elif not drive.model.holds_cartridge:
        drive.raise_alert(Alert.NO_REMOVAL)
        raise CheckCondition(
            Sense.MEDIUM_REMOVAL_PREVENTED, why=f"{drive.unit.removal_prevented_by[0]} prevents removal"
        )
    elif drive.not_ready is Sense.MEDIUM_NOT_PRESENT:
        raise CheckCondition(Sense.MEDIUM_NOT_PRESENT)
    else:
        await _hold(drive)

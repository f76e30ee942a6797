"""The state of a CD-ROM drive: its tray, its disc and its settings."""

import asyncio
from dataclasses import replace
from functools import partial
from pathlib import Path

from scsi_target.commands.diagnostics import BufferedDevice
from scsi_target.commands.inquiry import serial_page, vendor_designator
from scsi_target.control.records import DeviceRecord
from scsi_target.errors import ControlError, MediaError
from scsi_target.gate.command import MAX_TRANSFER
from scsi_target.gate.device import ModeHeader
from scsi_target.gate.effects import Aspect, Comparable
from scsi_target.gate.unit import LogicalUnit
from scsi_target.media.disc.contents import Disc
from scsi_target.media.disc.sector import USER_SIZE
from scsi_target.media.disc.source import SlowDisc, open_demo_disc, prepare_disc
from scsi_target.scsi.sense import CheckCondition, Sense

from . import pages
from .config import CdromConfig
from .player import Player
from .timing import DiscMechanism
from .tray_memory import TrayMemory

BLOCK_LENGTHS = (256, 512, 1024, 2048, 2052, 2056, 2336, 2340, 2352)
USER_DATA, AUDIO_DENSITY = 0x01, 0x04


class CdromDrive(BufferedDevice):
    # Meaningful only while `not_ready` is None, which the gate checks for commands that need it.
    disc: Disc
    mechanism: DiscMechanism | None = None

    def __init__(self, unit: LogicalUnit) -> None:
        super().__init__(unit)
        assert isinstance(unit.config, CdromConfig)
        self.config = unit.config
        if self.config.vpd:
            unit.identity = replace(unit.identity, vpd={0x80: serial_page, 0x83: vendor_designator})
        self.not_ready = Sense.MEDIUM_NOT_PRESENT
        self.player = Player(unit.clock)
        self._memory = TrayMemory(unit, self.config)
        self.has_disc = False  # Also while the tray is open with the disc on it.
        self._tray_open = False
        self._loading: str | None = None  # The name of a disc that is being unpacked or mastered.
        self.reset(power=True)
        if self.config.timing:
            self.mechanism = DiscMechanism(self, unit.clock, self.config.timing)
        # The most bytes of a READ that need not go sector by sector, which is where time is counted.
        self.quick_read = 0 if self.mechanism else MAX_TRANSFER

    async def start(self) -> None:
        """A disc that takes long to make is loaded after the start. Commands wait for it."""
        if tray := self._memory.recall():
            try:
                if tray.disc:
                    await self._start_with(self.unit.data_folder.path / tray.disc)
                return
            except (MediaError, OSError) as error:
                self.unit.warn(
                    f"the disc that an operator put in is gone, so the configuration holds: {error}"
                )
        if self.config.demo_disc:
            self._put_in(open_demo_disc(self.unit.data_folder))
        elif self.config.disc:
            await self._start_with(Path(self.config.disc))

    async def _start_with(self, path: Path) -> None:
        disc, lock = await self._prepare(path), self.unit.lock
        if isinstance(disc, SlowDisc):
            lock.when_free(lambda: lock.occupy(self._load(disc, path.name)))
        else:
            self._put_in(disc)

    async def _load(self, disc: SlowDisc, name: str) -> None:
        try:
            self._put_in(await self._make(disc, name))
        except (MediaError, OSError) as error:
            self._fail_load(f"cannot load {name}: {error}")

    async def _prepare(self, path: Path) -> Disc | SlowDisc:
        return await asyncio.to_thread(
            prepare_disc, path, self.unit.data_folder, self.unit.give_up_if_stopping
        )

    async def _make(self, disc: SlowDisc, name: str) -> Disc:
        self._loading = name
        try:
            return await asyncio.to_thread(disc.make)
        finally:
            self._loading = None

    def _fail_load(self, cause: str) -> None:
        self._take_out()
        self.not_ready = Sense.MEDIA_LOAD_OR_EJECT_FAILED
        self.unit.warn(cause)

    async def close(self) -> None:
        self._take_out()

    def reset(self, *, power: bool) -> None:
        self.density, self.speed = USER_DATA, pages.TOP_SPEED
        self._set_block_length(USER_SIZE)
        self.player.stop_at(0)
        if power and self.mechanism:
            self.mechanism.power_cycle()

    def comparable_aspects(self) -> Comparable:
        return [(Aspect.POSITION, vars(self.player).copy())]

    def _set_block_length(self, length: int) -> None:
        self.block_length = length
        self.blocks_per_sector = max(1, USER_SIZE // length)

    @property
    def _disc_inside(self) -> bool:
        return self.has_disc and not self._tray_open

    def open_tray(self) -> None:
        if self.mechanism and self._disc_inside:
            self.mechanism.open_tray()
        self._tray_open = True
        self.not_ready = Sense.MEDIUM_NOT_PRESENT
        self.player.stop_at(0)

    def close_tray(self) -> None:
        """Load the disc, unless its files are no longer those that its tracks were read from."""
        if not self.has_disc:
            return
        if change := self.disc.change():
            self._fail_load(f"cannot load {self.disc.name}: {change}; insert the disc again")
            raise CheckCondition(Sense.MEDIA_LOAD_OR_EJECT_FAILED)
        if self._tray_open:
            self._tray_open, self.not_ready = False, None
            self._finish_loading()

    def _finish_loading(self) -> None:
        """Tell every host, once the mechanism has taken its time."""
        announce = partial(self.unit.attend, Sense.MEDIUM_MAY_HAVE_CHANGED)
        if self.mechanism:
            self.mechanism.close_tray(announce)
        else:
            announce()

    def _put_in(self, disc: Disc) -> None:
        self._take_out()
        self.disc, self.has_disc, self._tray_open, self.not_ready = disc, True, False, None
        for warning in disc.warnings:
            self.unit.warn(warning)

    def _take_out(self) -> None:
        self.open_tray()
        if self.has_disc:
            self.disc.close()
            self.has_disc = False

    def _check_unlocked(self, force: bool) -> None:
        if not force and self._disc_inside and (hosts := self.unit.removal_prevented_by):
            raise ControlError(f"the tray is locked: {hosts[0]} prevents medium removal; force it to go on")

    async def insert_disc(self, path: Path, *, force: bool) -> None:
        self._check_unlocked(force)
        disc = await self._prepare(path)
        self._put_in(await self._make(disc, path.name) if isinstance(disc, SlowDisc) else disc)
        self._finish_loading()
        self.unit.report("media", f"an operator put in {self.disc.name}")
        await self._memory.keep(path)

    async def eject_disc(self, *, force: bool) -> None:
        if not self.has_disc:
            raise ControlError(f"{self.unit} has no disc")
        self._check_unlocked(force)
        self._take_out()
        self.unit.report("media", f"an operator took out {self.disc.name}")
        await self._memory.keep(None)

    def mode_header(self) -> ModeHeader:
        locked = bool(self.unit.removal_prevented_by)
        self.unit.mode.current[pages.CAPABILITIES] = pages.capabilities(locked=locked, speed=self.speed)
        return ModeHeader(block_descriptor=bytes([self.density, 0, 0, 0, 0]) + self.block_length.to_bytes(3))

    def select_mode(self, header: ModeHeader, pages_sent: dict[int, bytes], /) -> None:
        if pages_sent.get(pages.ERROR_RECOVERY, b"\0")[0] not in pages.RECOVERY_SETTINGS:
            raise CheckCondition(
                Sense.INVALID_FIELD_IN_PARAMETER_LIST, why="page 01h has no such error recovery setting"
            )
        if descriptor := header.block_descriptor:
            density, length = descriptor[0] or USER_DATA, int.from_bytes(descriptor[5:])
            if density > AUDIO_DENSITY or length not in BLOCK_LENGTHS:
                raise CheckCondition(
                    Sense.INVALID_FIELD_IN_PARAMETER_LIST,
                    why=f"the density may be up to {AUDIO_DENSITY}, and the length one of {BLOCK_LENGTHS}",
                )
            self.density = density
            self._set_block_length(length)

    @property
    def corrects_errors(self) -> bool:
        """DCR is clear."""
        return not self.unit.mode.current[pages.ERROR_RECOVERY][0] & 0x01

    def check_range(self, lba: int, count: int) -> None:
        """Refuse sectors that are not on the disc."""
        if lba < 0 or lba + (count or 1) > self.disc.lead_out:
            first_bad = max(lba, self.disc.lead_out) * self.blocks_per_sector
            raise CheckCondition(
                Sense.LOGICAL_BLOCK_ADDRESS_OUT_OF_RANGE,
                information=first_bad,
                why=f"the disc's last sector is {self.disc.lead_out - 1}",
            )

    def describe(self) -> DeviceRecord:
        if not self.has_disc:
            idle = "empty" if self.not_ready is Sense.MEDIUM_NOT_PRESENT else "empty after a failed load"
            return {"summary": f"{self._loading}, loading" if self._loading else idle, "disc": None}
        disc = self.disc
        state = "tray open" if self._tray_open else f"{len(disc.tracks)} track(s), {disc.lead_out} sectors"
        return {
            "summary": f"{disc.name}, {state}",
            "disc": {"name": disc.name, "tracks": len(disc.tracks), "sectors": disc.lead_out},
            "tray_open": self._tray_open,
            "position": {"block": self.player.position},
            "audio": self.player.status.name.lower(),
        }

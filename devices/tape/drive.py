"""The state of a tape drive: its cartridge, its position and its settings."""

import asyncio
from bisect import bisect_left
from collections.abc import Coroutine
from functools import partial

from scsi_target.commands.diagnostics import BufferedDevice
from scsi_target.commands.log import counter
from scsi_target.control.records import CartridgeRecord, DeviceRecord
from scsi_target.errors import MediaError, StorageError
from scsi_target.gate.command import Request
from scsi_target.gate.device import ModeHeader
from scsi_target.gate.effects import Aspect, Comparable, Place
from scsi_target.gate.nexus import ItlNexus
from scsi_target.gate.unit import LogicalUnit
from scsi_target.media.tape.cartridge import Cartridge
from scsi_target.media.tape.cartridge_types import Format
from scsi_target.media.tape.image import ImageChanged, TapImage
from scsi_target.media.tape.metadata import REMEMBERED_LOADS, Load
from scsi_target.media.tape.shelf import Shelf
from scsi_target.scsi.layout import Buffer, Fields
from scsi_target.scsi.sense import CheckCondition, Sense

from .capacity import Capacity
from .hazards import TapeWatch
from .health import Alert, Health
from .model import DriveConfig, TapePersonality
from .pages import CONFIGURATION, EXCEPTIONS
from .settings import Settings, amend_pages
from .timing import TapeMechanism
from .write_buffer import WriteBuffer

_CLEANING_LIGHT = 0x81  # Sense byte 18 of a DLT, with the bit that says that it holds flags.
_REPORT_BY_ATTENTION = 2


def _reports_by_attention(control: bytes) -> bool:
    return not control[0] & 0x08 and control[1] & 0x0F == _REPORT_BY_ATTENTION


def _close(cartridge: Cartridge, images: list[TapImage]) -> OSError | None:
    """Gives why the metadata was not saved. Only counters are lost: all else was saved when it changed."""
    cartridge.close(images)
    try:
        if not any(image.change for image in images):
            cartridge.save()
    except OSError as error:
        return error
    return None


class TapeDrive(BufferedDevice):
    # Meaningful only while `not_ready` is None, which the gate checks for commands that need it.
    tape: TapImage  # That of the present partition.
    mechanism: TapeMechanism | None = None
    volatile_buffer: WriteBuffer | None = None

    def __init__(self, unit: LogicalUnit) -> None:
        super().__init__(unit)
        assert isinstance(unit.model, TapePersonality) and isinstance(unit.config, DriveConfig)
        self.model, self.config = unit.model, unit.config
        self.not_ready = Sense.MEDIUM_NOT_PRESENT
        self.in_library = False
        self.cartridge: Cartridge | None = None  # Also while it is unloaded and waits to be taken.
        self.held = False  # The cartridge is in the drive, where its chip can be read, but not threaded.
        self.health = Health()
        self.images: list[TapImage] = []  # One for each partition, while a tape is mounted.
        self.capacities: list[Capacity] = []
        self.partition = self.position = 0
        self.rewound_by_restart = False  # Until a host positions the tape or writes.
        self.capacity = Capacity(0)
        self.write_refusal: Sense | None = None
        self.settings = Settings(self.model.default_block_length)
        self.watch = TapeWatch(unit, self)
        self.watchers = [self.watch]
        self._mounted = False
        self._used_at_unload = 0
        self._at_load = 0, 0
        self._started = unit.clock()
        if self.config.volatile_cache:
            self.volatile_buffer = WriteBuffer(self)
            unit.commands = self.volatile_buffer.guarding(unit.commands)
        if self.config.timing:
            self.keep_time()

    def keep_time(self) -> None:
        """Even a drive that takes no time must wait for a robot that does."""
        self.mechanism = TapeMechanism(self, self.unit.clock, self.config.timing)

    def use_shelf(self, shelf: Shelf) -> None:
        self._shelf = shelf
        shelf.claim(self.config, self.unit)

    async def start(self) -> None:
        if self.config.cartridge and not self.in_library:
            cartridge = Cartridge(
                self.config.cartridge, self.model.cartridges[0], self._shelf, self.unit.warn
            )
            if cartridge.type.name not in self.model.cartridges:
                raise MediaError(
                    f"{self.unit} cannot load {cartridge.barcode}, which is a {cartridge.type.name}"
                )
            self.insert(cartridge)

    async def close(self) -> None:
        try:
            await self.unmount()
        except CheckCondition:
            if not self._has_let_go:
                raise
            await self.unmount()  # The log has the warning, and there is nothing left to sync.

    @property
    def loaded(self) -> Cartridge:
        assert self.cartridge
        return self.cartridge

    @property
    def _has_let_go(self) -> bool:
        """An image is no longer the one that was loaded, and a host has been told."""
        return any(image.change for image in self.images)

    @property
    def barcode(self) -> str | None:
        return self.cartridge.barcode if self.cartridge else None

    def insert(self, cartridge: Cartridge, *, announce: bool = False, arrival: float | None = None) -> None:
        """Take a cartridge. Commands wait while it is threaded, which may need a scan.

        Only the cartridge that a drive starts with comes with no `announce`, and takes no time to load.
        A robot that takes time gives the moment of the cartridge's `arrival`.
        """
        self.cartridge, self._used_at_unload = cartridge, 0
        lock = self.unit.lock
        lock.when_free(lambda: lock.occupy(self._thread(announce, arrival)))

    async def _thread(self, announce: bool, arrival: float | None) -> None:
        await self.mount()
        if announce:
            self.finish_loading(arrival=arrival)
        elif not self.not_ready and any(map(len, self.images)) and self._restarted:
            self.rewound_by_restart = True
            self.unit.announce_power_on()

    def finish_loading(self, *, arrival: float | None = None, by: ItlNexus | None = None) -> None:
        """Tell the other hosts, once the mechanism has taken its time."""
        announce = partial(self.unit.attend, Sense.MEDIUM_MAY_HAVE_CHANGED, but=by)
        if self.mechanism:
            self.mechanism.thread(announce, arrival)
        else:
            announce()

    @property
    def _restarted(self) -> bool:
        """Whether an earlier run may have left this tape somewhere else than at its beginning."""
        return self.unit.data_folder.used_before or self.loaded.metadata.loads > 1

    def move_to(self, position: int, partition: int | None = None) -> None:
        """As a host has asked."""
        if partition is not None and partition != self.partition:
            self.enter(partition)
        self.position, self.rewound_by_restart = position, False

    def enter(self, partition: int) -> None:
        before = self.capacity.nominal
        self.partition, self.tape, self.capacity = (
            partition,
            self.images[partition],
            self.capacities[partition],
        )
        if self.mechanism and before:
            self.mechanism.change_partition(self.capacity.nominal / before)

    async def mount(self) -> None:
        """Make the cartridge ready, or leave the reason why it is not in `not_ready`."""
        cartridge = self.cartridge
        if self._has_let_go:
            await self.unmount()
        if cartridge is None or self._mounted:
            return
        self.held = False
        self.health.loads += 1
        self.health.alerts_of_load.clear()
        self._clear_logs_of_one_load()
        if cartridge.type.cleans:
            self.not_ready = Sense.CLEANING_CARTRIDGE_INSTALLED
            self.health.note_cleaning()
            return
        warnings: list[str] = []  # Events are not for other threads to make.
        try:
            self.images = await asyncio.to_thread(
                cartridge.open, self.model.cartridges, self.unit.give_up_if_stopping, warnings.append
            )
        except (MediaError, StorageError, OSError) as error:
            self.not_ready = Sense.MEDIA_LOAD_OR_EJECT_FAILED
            warnings.append(f"cannot load {cartridge.barcode}: {error}")
            return
        finally:
            for warning in warnings:
                self.unit.warn(warning)
        self._warn_of_damage()
        self._mounted, self.not_ready = True, None
        self._at_load = self.health.written, self.health.read
        self.measure()
        self.move_to(0)

    def _warn_of_damage(self) -> None:
        for number, image in enumerate(self.images):
            name = f"{self.barcode}, partition {number}" if number else self.barcode
            if image.torn_bytes:
                self.unit.warn(f"{name}: dropped a torn last record of {image.torn_bytes} bytes")
            if damaged := image.index.damaged:
                self.unit.warn(f"{name}: {len(damaged)} bad block(s), the first at block {damaged[0]}")

    def measure(self) -> None:
        """Work out what follows from the cartridge's format. The tape is at the beginning of partition 0."""
        cartridge, careful = self.loaded, self.volatile_buffer is not None
        self.capacities = [Capacity(size, careful=careful) for size in cartridge.partition_sizes]
        self.enter(0)
        self.write_refusal = None
        if cartridge.read_only:
            self.write_refusal = Sense.WRITE_PROTECTED
        elif cartridge.format not in self.model.writes:
            self.write_refusal = Sense.CANNOT_WRITE_INCOMPATIBLE_FORMAT

    async def unmount(self) -> None:
        """Sync and close the tape. If the sync fails it stays loaded."""
        if self.volatile_buffer:
            self.volatile_buffer.flush_unasked()
            self.volatile_buffer.forget_error()
        if self._mounted:
            await self.sync()
        if self.mechanism and (self._mounted or self.not_ready is not Sense.MEDIUM_NOT_PRESENT):
            self.mechanism.unthread()
        if self._mounted:
            await self.close_images()
        self.not_ready = Sense.MEDIUM_NOT_PRESENT

    async def close_images(self) -> None:
        images, cartridge = self.images, self.loaded
        self._mounted, self.not_ready, self.images = False, Sense.MEDIUM_NOT_PRESENT, []
        del self.tape
        self._used_at_unload = images[0].index.end
        cartridge.metadata.note_load(self._this_load)
        if error := await asyncio.to_thread(_close, cartridge, images):
            self.unit.warn(f"cannot update the metadata of {cartridge.barcode}: {error}")

    async def eject(self) -> None:
        await self.unmount()
        self.held = False

    @property
    def ejected(self) -> bool:
        return self.not_ready is Sense.MEDIUM_NOT_PRESENT and not self.held

    @property
    def needs_loading(self) -> bool:
        """It has no tape that is ready, or about to be."""
        return not self._mounted or self._has_let_go

    def flush(self) -> Coroutine[None, None, None] | None:
        """Check that the images are still those that were loaded. Returns the sync, if one is needed."""
        if self._has_let_go:
            return None
        if any(image.unsynced for image in self.images):
            return self._sync()
        try:
            for image in self.images:
                image.verify()
        except OSError as error:
            raise self.write_error(error) from error
        return None

    async def _sync(self) -> None:
        try:
            await asyncio.to_thread(self.loaded.sync, self.images)
        except OSError as error:
            raise self.write_error(error) from error

    async def sync(self) -> None:
        if pending := self.flush():
            await pending

    def write_error(self, error: OSError, undone: int | None = None) -> CheckCondition:
        if isinstance(error, ImageChanged):
            self.not_ready = Sense.MEDIA_LOAD_OR_EJECT_FAILED
            path = next((image.path for image in self.images if image.change), self.tape.path)
            self.unit.warn(f"{path}: {error.strerror}, so the drive has let go of it; load it again")
        else:
            self.unit.warn(f"cannot write {self.tape.path}: {error.strerror}")
        return self.medium_error(Sense.WRITE_ERROR, undone)

    def medium_error(self, sense: Sense, undone: int | None, data: bytes | bytearray = b"") -> CheckCondition:
        self.note_medium_error(sense)
        return CheckCondition(sense, information=undone, data=data)

    def note_medium_error(self, sense: Sense) -> None:
        writing = sense is Sense.WRITE_ERROR
        self.health.note_error(sense, self.position)
        for flag in (Alert.HARD_ERROR, Alert.WRITE_FAILURE if writing else Alert.READ_FAILURE):
            self.raise_alert(flag)

    def end_tape_at(self, number: int) -> bool:
        """Take back the last objects, which never left the buffer. Gives whether the image allowed it."""
        try:
            self.loaded.cut(self.tape, self.partition, number, sync=False)  # This is the event loop.
        except OSError as error:
            self.write_error(error)
            return False
        self.position = number
        return True

    def raise_alert(self, flag: int) -> None:
        self.health.alerts.add(flag)
        self.health.alerts_of_load.add(flag)
        unit, sense = self.unit, Sense.FAILURE_PREDICTION_THRESHOLD_EXCEEDED
        if _reports_by_attention(unit.mode.current[EXCEPTIONS]):
            unit.attend(sense)
        for nexus in unit.nexuses.values():
            if (own := nexus.mode_pages.get(EXCEPTIONS)) and _reports_by_attention(own):
                unit.attentions_raised += 1
                nexus.attend(sense)

    def as_read(self, request: Request[Fields], number: int, record: memoryview) -> Buffer:
        """What a host gets of a block. A drive that refuses it raises CheckCondition, and stays before it."""
        return record

    def check_overwriting(self) -> None:
        """A command is about to write or erase here. A drive that forbids that raises CheckCondition."""

    def comparable_aspects(self) -> Comparable:
        return [
            (Aspect.POSITION, Place(self.partition, self.position)),
            (Aspect.CONDITION, (self.held, self.mode_header())),
            (Aspect.SENSE, self.encode_sense(CheckCondition(Sense.NO_SENSE))),
        ]

    def take_fault(self, effect: str, value: int) -> None:
        if effect == "tape_alert":
            self.raise_alert(value)

    def reset(self, *, power: bool) -> None:
        """Most real drives flush and rewind, which is why Linux forgets its position."""
        if self.volatile_buffer:
            self.volatile_buffer.flush_unasked()
            if power:
                self.volatile_buffer.forget_error()
        self.settings = Settings(self.model.default_block_length)
        if power or not self.model.reset_keeps_position:
            if self.partition and self._mounted:
                self.enter(0)
            self.position = 0
            self.watch.note_rewind(None, self.unit.last_reset)
        self._clear_logs_of_one_load()
        if power:
            self.health.alerts.clear()
            if self.model.announces_tape_at_power_on and not self.needs_loading:
                self.unit.attend(Sense.MEDIUM_MAY_HAVE_CHANGED)
        if self.mechanism:
            self.mechanism.reset(power=power)

    def _clear_logs_of_one_load(self) -> None:
        for page in self.model.logs_of_one_load:
            self.health.clear(page)

    @property
    def _this_load(self) -> Load:
        identity, health, (written, read) = self.unit.identity, self.health, self._at_load
        name, alerts = f"{identity.vendor:8}{identity.serial}", tuple(sorted(health.alerts_of_load))
        return Load(name, health.written - written, health.read - read, alerts)

    @property
    def recent_loads(self) -> list[Load]:
        """The cartridge's loads, from this one or the last one back. Empty ones fill the list up."""
        current = [self._this_load] if self._mounted else []
        ended = self.cartridge.metadata.recent_loads if self.cartridge else []
        return [*current, *ended, *[Load()] * REMEMBERED_LOADS][:REMEMBERED_LOADS]

    @property
    def all_loads(self) -> Load:
        """What has been written to the cartridge, and read from it, in its life."""
        if self.cartridge is None:
            return Load()
        current, stored = self._this_load if self._mounted else Load(), self.cartridge.metadata
        return Load(written=stored.bytes_written + current.written, read=stored.bytes_read + current.read)

    @property
    def reports_setmarks(self) -> bool:
        return bool(self.unit.mode.current[CONFIGURATION][6] & 0x20)

    @property
    def flushes_at_early_warning(self) -> bool:
        """SEW."""
        return bool(self.unit.mode.current[CONFIGURATION][8] & 0x08)

    @property
    def offset(self) -> int:
        """The position, as a place in the image."""
        return self.tape.index.offset(self.position)

    @property
    def remaining(self) -> int:
        if self.held and not self.loaded.type.cleans:
            return max(0, self.loaded.capacity - self._used_at_unload)
        return 0 if self.not_ready else max(0, self.capacity.nominal - self.offset)

    def remaining_in(self, partition: int) -> int:
        """What the medium attributes say is left."""
        return self.remaining

    @property
    def past_early_warning(self) -> bool:
        return self.offset > self.capacity.early_warning

    @property
    def powered_minutes(self) -> int:
        return int(self.unit.clock() - self._started) // 60

    def encode_sense(self, condition: CheckCondition) -> bytearray:
        sense = super().encode_sense(condition)
        if condition.sense is Sense.END_OF_DATA_DETECTED and not self.not_ready and self.past_early_warning:
            sense[2] |= 0x40
        if self.model.dlt_sense:
            sense[18] = _CLEANING_LIGHT * (Alert.CLEAN_NOW in self.health.alerts)
            sense[21:29] = counter(self.powered_minutes // 60, 4) + counter(self.remaining // 4096, 4)
        return sense

    def mode_header(self) -> ModeHeader:
        medium_type = protected = density = 0
        settings = self.settings
        if self.cartridge and self.not_ready in (None, Sense.CLEANING_CARTRIDGE_INSTALLED):
            medium_type = self.cartridge.type.medium_type
        if not self.not_ready:
            protected = self.write_refusal is not None
            shown = self.new_format() or self.loaded.format
            density = settings.density_code(shown, self.model, self.unit.mode.current)
        descriptor = bytes([density, 0, 0, 0, 0]) + settings.block_length.to_bytes(3)
        return ModeHeader(
            medium_type, protected << 7 | settings.buffered_mode << 4 | settings.speed, descriptor
        )

    def new_format(self) -> Format | None:
        """The format that writing here would change the tape to. That happens only at its beginning."""
        chosen, cartridge = self.settings.format, self.loaded
        usable = (
            chosen in cartridge.type.capacities
            and chosen in self.model.writes
            and not cartridge.metadata.further
        )
        return chosen if usable and self.position == 0 and chosen != cartridge.format else None

    def select_mode(self, header: ModeHeader, pages: dict[int, bytes], /) -> None:
        on_tape = () if self.not_ready else self.loaded.type.capacities
        self.settings = self.settings.selected(header, self.model, on_tape)
        amend_pages(pages, self.unit.mode.current, header, self.model)

    def describe(self) -> DeviceRecord:
        cartridge = self.cartridge
        if cartridge is None:
            return {"summary": "empty", "cartridge": None}
        facts: CartridgeRecord = {
            "barcode": cartridge.barcode,
            "type": cartridge.type.name,
            "read_only": cartridge.read_only,
        }
        if self.not_ready:
            state = "unloaded" if self.not_ready is Sense.MEDIUM_NOT_PRESENT else str(self.not_ready)
            state = "loading" if self.unit.lock.busy or self.not_ready is Sense.BECOMING_READY else state
            return {"summary": f"{cartridge.barcode}, {state}", "cartridge": facts}
        file = bisect_left(self.tape.index.filemarks, self.position)
        partition = f"partition {self.partition}, " if len(self.images) > 1 else ""
        place = f"{partition}file {file}, block {self.position} of {len(self.tape)}"
        record: DeviceRecord = {
            "summary": f"{cartridge.barcode}, {place}",
            "cartridge": {
                **facts,
                "capacity": self.capacity.nominal,
                "used": self.tape.index.end,
                "blocks": len(self.tape),
            },
            "position": {"file": file, "block": self.position},
        }
        if partition:
            record["position"] |= {"partition": self.partition, "partitions": len(self.images)}
        return record

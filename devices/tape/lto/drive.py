"""The state that an LTO drive has beyond that of any tape drive."""

from collections.abc import Mapping
from typing import Literal

from scsi_target.gate.command import Request
from scsi_target.gate.device import ModeHeader
from scsi_target.gate.effects import Aspect, Comparable, Place
from scsi_target.gate.mechanism import LOAD_UNLOAD
from scsi_target.gate.unit import LogicalUnit
from scsi_target.media.tape.cartridge_types import Format
from scsi_target.media.tape.index import TapIndex
from scsi_target.media.tape.key_runs import label_at
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, Fields
from scsi_target.scsi.sense import CheckCondition, Sense

from ..drive import TapeDrive
from ..health import Alert
from ..pages import CONFIGURATION
from ..settings import require
from . import pages, partition_page, protection
from .keys import Keys
from .overwriting import is_append_point, worm_allows

_SETS_POSITION = frozenset({0x01, 0x2B, 0x92, LOAD_UNLOAD})  # REWIND, both LOCATEs and LOAD.
_WRITING = frozenset({0x0A, 0x10})


class LtoDrive(TapeDrive):
    def __init__(self, unit: LogicalUnit) -> None:
        super().__init__(unit)
        self.keys = Keys(unit)
        self.append_only = self._only_if_reserved = False
        self.permit: Place | Literal["format"] | None = None  # What ALLOW OVERWRITE has allowed, once.
        self._write_failed = False  # Until a host positions the tape.
        self.admit = self._admit

    def _admit(self, request: Request[Fields], access: Access) -> None:
        if self._only_if_reserved and access in (Access.READ, Access.WRITE):
            engine = self.unit.engine
            if not (engine.unit or engine.persistent.type):
                raise CheckCondition(
                    Sense.NOT_RESERVED, why="OIR is set in mode page 10h, and nothing is reserved"
                )
        if not (self.rewound_by_restart or self._write_failed):
            return
        opcode, command = request.raw[0], request.command
        if opcode in _SETS_POSITION or not command.effect_of(self, request).moves:
            return
        if self.rewound_by_restart:  # 4.19.5.1.4.1.
            why = "the drive lost power with a tape in it, and needs a LOCATE, REWIND or LOAD first"
            raise CheckCondition(Sense.COMMAND_SEQUENCE_ERROR, why=why)
        if opcode in _WRITING and not (self.volatile_buffer and self.volatile_buffer.has_untold_error):
            why = "a write has failed here, and the tape has not been positioned since"  # Table 16.
            raise CheckCondition(Sense.MEDIUM_FORMAT_CORRUPTED, information=request.cdb["length"], why=why)

    def note_medium_error(self, sense: Sense) -> None:
        super().note_medium_error(sense)
        self._write_failed |= sense is Sense.WRITE_ERROR

    def move_to(self, position: int, partition: int | None = None) -> None:
        if position != self.position or partition not in (None, self.partition):
            self.permit = None
        self._write_failed = False
        super().move_to(position, partition)

    def enter(self, partition: int) -> None:
        super().enter(partition)
        self._show_partition(self.unit.mode.current)

    def measure(self) -> None:
        super().measure()
        self.permit = None
        self._follow_pages(self.unit.mode.current)
        self._describe_tape()

    async def close_images(self) -> None:
        await super().close_images()
        self.keys.note_unload()
        self._describe_tape()

    def reset(self, *, power: bool) -> None:
        super().reset(power=power)
        self.permit = None
        self._follow_pages(self.unit.mode.current)
        self._describe_tape()
        if power:
            self.keys.lose_power()
            self.rewound_by_restart, self._write_failed = bool(self.images), False

    def comparable_aspects(self) -> Comparable:
        refusals = self.permit, self._write_failed, self.rewound_by_restart
        return [*super().comparable_aspects(), (Aspect.CONDITION, (refusals, dict(self.unit.mode.current)))]

    def remaining_in(self, partition: int) -> int:
        return max(0, self.capacities[partition].nominal - self.images[partition].index.end)

    def as_read(self, request: Request[Fields], number: int, record: memoryview) -> Buffer:
        runs = self.loaded.metadata.partition(self.partition).key_runs
        if runs or self.keys.ever_set:
            self.keys.of(request.nexus).check_reading(label_at(runs, number))
        if request.nexus.mode_pages and (checksum := protection.checksums_of(request.nexus).on_reading):
            return b"".join((record, checksum(record)))
        return record

    def check_overwriting(self) -> None:
        permit, self.permit = self.permit, None
        permitted = permit == Place(self.partition, self.position)
        self._check_rules(self.tape.index, self.position, permitted=permitted)

    def check_formatting(self) -> None:
        permit, self.permit = self.permit, None
        for image in self.images:
            self._check_rules(image.index, 0, permitted=permit == "format")

    def _check_rules(self, index: TapIndex, block: int, *, permitted: bool) -> None:
        if self.append_only and not permitted and not is_append_point(index, block):
            self.raise_alert(Alert.WRITE_PROTECT)
            why = "the drive is in append-only mode, and this would replace what is on the tape"
            raise CheckCondition(Sense.OPERATOR_SELECTED_WRITE_PROTECT, why=why)
        if self.loaded.type.worm and not worm_allows(index, block):
            self.raise_alert(Alert.WORM_OVERWRITE_ATTEMPTED)
            why = "this would replace what is on a WORM cartridge"
            raise CheckCondition(Sense.WORM_MEDIUM_OVERWRITE_ATTEMPTED, why=why)

    def format_for(self, chosen: Format | None) -> Format:
        """What formatting would give the tape, if that is the format which a host has chosen."""
        return chosen if chosen and chosen in self.loaded.type.capacities else self.loaded.format

    def steps_asked_for(self, body: bytes, recording: Format, refusal: Sense) -> tuple[int, ...]:
        try:
            return partition_page.steps_asked_for(body, self.loaded.capacity_in(recording), recording.steps)
        except partition_page.Impossible as why:
            raise CheckCondition(refusal, why=str(why)) from None

    def select_mode(self, header: ModeHeader, selected: dict[int, bytes], /) -> None:
        selected.pop(pages.MEDIUM, None)  # It only describes the cartridge.
        if pages.PROTECTION in selected:
            _check_protection(selected[pages.PROTECTION])
        if pages.EXTENSION in selected:
            self._check_write_mode(pages.EXTENSION_LAYOUT.parse(selected[pages.EXTENSION]).write_mode)
        if pages.PARTITIONS in selected:
            selected[pages.PARTITIONS] = body = partition_page.as_taken(selected[pages.PARTITIONS])
            if self.images and partition_page.asks_for_division(body):
                chosen = self.settings.selected(header, self.model, ()).format
                self.steps_asked_for(body, self.format_for(chosen), Sense.INVALID_FIELD_IN_PARAMETER_LIST)
        super().select_mode(header, selected)
        self._show_partition(selected)
        self._follow_pages(self.unit.mode.current | selected)

    def _check_write_mode(self, mode: int) -> None:
        require(mode <= pages.APPEND_ONLY, "the write mode must be 0, or 1 for append-only")
        if self.images and mode != self.append_only:
            require(mode == pages.APPEND_ONLY, "append-only mode can be ended only while no tape is loaded")
            require(self.position == 0, "append-only mode can begin only at the beginning of a partition")

    def _follow_pages(self, current: Mapping[int, bytes]) -> None:
        extension = pages.EXTENSION_LAYOUT.parse(current[pages.EXTENSION])
        self.append_only = extension.write_mode == pages.APPEND_ONLY
        self._only_if_reserved = pages.only_if_reserved(current[CONFIGURATION])
        for capacity in self.capacities:
            capacity.set_programmable_zone(extension.warning_megabytes * 10**6)

    def _show_partition(self, values: dict[int, bytes]) -> None:
        body = bytearray(values[CONFIGURATION])
        body[pages.ACTIVE_PARTITION] = self.partition if self.images else 0
        values[CONFIGURATION] = bytes(body)

    def _describe_tape(self) -> None:
        mode = self.unit.mode
        self._show_partition(mode.current)
        for code in (pages.PARTITIONS, pages.MEDIUM):
            mode.current[code] = mode.pages[code].default
        if self.images:
            mode.current[pages.PARTITIONS] = partition_page.describing(self.loaded.partition_sizes)
            mode.current[pages.MEDIUM] = pages.medium_configuration(worm=self.loaded.type.worm)


def _check_protection(body: bytes) -> None:
    page = pages.PROTECTION_LAYOUT.parse(body)
    if page.method:
        require(
            page.method in protection.METHODS, "the method must be 0, 1 for Reed-Solomon, or 2 for CRC32C"
        )
        require(
            page.length == protection.SIZE, f"a block's protection information has {protection.SIZE} bytes"
        )
    else:
        require(not (page.on_writing or page.on_reading), "LBP_W and LBP_R need a method")

"""What tells one tape drive from another, and the keys that a drive's LUN takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from scsi_target.configuration.registry import find_model
from scsi_target.gate.personality import Personality
from scsi_target.media.tape.cartridge_config import CartridgeConfig, CartridgeHolderConfig
from scsi_target.media.tape.cartridge_types import CARTRIDGE_TYPES, CartridgeType, Format
from scsi_target.settings.lun import LunConfig
from scsi_target.settings.structs import Factor, Key, Mistake

HOST_ATTRIBUTES = dict(enumerate((8, 32, 8, 160, 12, 1, 32, 80, 160, 16, 1), 0x0800))


class DriveConfig(CartridgeHolderConfig, kw_only=True):
    cartridge: CartridgeConfig | None = None
    volatile_cache: bool = False
    timing: Factor = 0.0

    @property
    def tape_model(self) -> "TapePersonality":
        model = find_model(self.model)
        assert isinstance(model, TapePersonality)
        return model

    def check(self, lun: int, siblings: Mapping[int, LunConfig]) -> None:
        self.check_takes(self.cartridge, "cartridge", "type")

    def check_takes(self, cartridge: CartridgeConfig | None, *key: str | int) -> None:
        takes = self.tape_model.cartridges
        if cartridge and cartridge.type and cartridge.type not in takes:
            raise Mistake(f"a {self.model} cannot load a {cartridge.type}; it takes {', '.join(takes)}", *key)

    def listed_cartridges(self) -> Iterator[tuple[Key, CartridgeConfig]]:
        if self.cartridge:
            yield ("cartridge",), self.cartridge


class Mechanics(NamedTuple):
    """What a real drive takes, in seconds, and its native speed."""

    load: float
    unload: float
    mean_rewind: float
    mean_locate: float
    bytes_per_second: float


@dataclass(frozen=True, kw_only=True)
class TapePersonality(Personality):
    options: type[LunConfig] = DriveConfig
    # The types that it loads, its own first.
    cartridges: tuple[str, ...]
    writes: frozenset[Format]
    min_block: int
    max_block: int
    mechanics: Mechanics
    buffer_size: int
    granularity: int = 0  # Only what READ BLOCK LIMITS says.
    default_block_length: int = 0
    fixed_length_multiple: int = 1
    space_codes: frozenset[int] = frozenset(range(4))
    writes_setmarks: bool = False
    # Formats that REPORT DENSITY SUPPORT marks as a default, besides the drive's own.
    other_default_formats: frozenset[Format] = frozenset()
    # Whether sense bytes 18-28 hold the cleaning light, the hours and the tape that is left.
    dlt_sense: bool = False
    # Who assigned its formats' codes, as the medium attributes spell it.
    organization: str = ""
    max_partitions: int = 1
    memory_size: int = 4096  # Of a cartridge's chip. A guess.
    date_of_manufacture: bytes = b"20050101"  # Of its cartridges. It is made up.
    # The lengths of the standard attributes that a host may write. None allows any.
    host_attributes: Mapping[int, int | None] = field(default_factory=lambda: HOST_ATTRIBUTES)

    # MODE SELECT.
    # Vendor density codes that choose a format and turn compression off or on.
    density_aliases: Mapping[int, tuple[Format, bool]] = field(default_factory=dict)
    # Whether the density must be one of the loaded cartridge's, and the number of blocks 0.
    strict_descriptor: bool = False
    max_buffered_mode: int = 2
    max_speed: int | None = None  # With None the field is ignored.
    # A shorter write delay is rounded to 0, and a longer one to the last of these.
    write_delays: range = range(0x10000)

    # Whether a power cycle with a tape also raises the attention of a load.
    announces_tape_at_power_on: bool = False
    reset_keeps_position: bool = False
    # Whether LOAD leaves a loaded tape where it is, rather than rewinding it.
    load_keeps_position: bool = False
    # Whether a cartridge can stay in it unthreaded: after Hold, or after UNLOAD under PREVENT.
    holds_cartridge: bool = False
    # Whether ERASE works only at the beginning, and does nothing without Long.
    erases_only_whole_tape: bool = False
    # Whether WRITE FILEMARKS refuses Immed in unbuffered mode.
    immediate_marks_need_buffer: bool = False

    # Log pages that cannot be cleared and have no default values, and those that a load or a reset clears.
    permanent_logs: frozenset[int] = frozenset()
    logs_of_one_load: frozenset[int] = frozenset()
    log_select_takes_list: bool = True

    @property
    def cartridge_types(self) -> list[CartridgeType]:
        return [CARTRIDGE_TYPES[name] for name in self.cartridges]

    @property
    def formats(self) -> dict[Format, int]:
        """Each format that it reads, with its largest capacity, in the order of their codes."""
        found: dict[Format, int] = {}
        for kind in self.cartridge_types:
            for each, capacity in kind.capacities.items():
                found[each] = max(capacity, found.get(each, 0))
        return dict(sorted(found.items(), key=lambda item: item[0].density))

"""What MODE SELECT sets in a tape drive: its header, its block descriptor, and what they do to pages."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

from scsi_target.gate.device import ModeHeader
from scsi_target.media.tape.cartridge_types import Format
from scsi_target.scsi.sense import CheckCondition, Sense

from .model import TapePersonality
from .pages import COMPRESSION, CONFIGURATION

_DEFAULT_DENSITY, _KEEP_DENSITY = 0x00, 0x7F
_WRITE_DELAY = slice(4, 6)  # In the body of page 10h.


def require(valid: bool, why: str) -> None:
    if not valid:
        raise CheckCondition(Sense.INVALID_FIELD_IN_PARAMETER_LIST, why=why)


@dataclass(frozen=True, slots=True)
class Settings:
    block_length: int
    buffered_mode: int = 1
    speed: int = 0
    format: Format | None = None  # None for whatever the cartridge has.
    by_alias: bool = False  # Whether a vendor's density code chose the format.

    def selected(self, header: ModeHeader, model: TapePersonality, on_tape: Collection[Format]) -> Self:
        """These after a MODE SELECT. `on_tape` has the formats of the loaded cartridge, if there is one."""
        buffered_mode = header.device_specific >> 4 & 7
        speed = 0 if model.max_speed is None else header.device_specific & 0x0F
        require(
            buffered_mode <= model.max_buffered_mode and speed <= (model.max_speed or 0),
            f"the buffered mode goes up to {model.max_buffered_mode}, and the speed {model.max_speed or 0}",
        )
        settings = replace(self, buffered_mode=buffered_mode, speed=speed)
        if not (descriptor := header.block_descriptor):
            return settings
        density, length = descriptor[0], int.from_bytes(descriptor[5:])
        require(
            not length or model.min_block <= length <= model.max_block,
            f"the block length is {length}, but must be 0 or from {model.min_block} to {model.max_block}",
        )
        require(
            not length % model.fixed_length_multiple,
            f"the block length is {length}, but must be a multiple of {model.fixed_length_multiple}",
        )
        require(not (model.strict_descriptor and any(descriptor[1:4])), "the number of blocks must be 0")
        if density == _KEEP_DENSITY:
            return replace(settings, block_length=length)
        allowed = on_tape if model.strict_descriptor and on_tape else model.formats
        formats = {each.density: each for each in allowed}
        formats |= {code: each for code, (each, _) in model.density_aliases.items()}
        require(
            density == _DEFAULT_DENSITY or density in formats,
            f"the density code {density:02X}h does not suit this drive and cartridge",
        )
        return replace(
            settings,
            block_length=length,
            format=formats.get(density),
            by_alias=density in model.density_aliases,
        )

    def density_code(self, shown: Format, model: TapePersonality, pages: Mapping[int, bytes]) -> int:
        """A host that chose this format by a vendor's code reads such a code back."""
        state = shown, bool(pages[COMPRESSION][0] & 0x80)
        aliases = model.density_aliases if self.by_alias and shown == self.format else {}
        return next((code for code, meaning in aliases.items() if meaning == state), shown.density)


def amend_pages(
    pages: dict[int, bytes], current: Mapping[int, bytes], header: ModeHeader, model: TapePersonality
) -> None:
    """Round the write delay, and make pages 0Fh and 10h agree on compression, which a density can set."""
    first = bytearray(pages.get(COMPRESSION, current[COMPRESSION]))
    second = bytearray(pages.get(CONFIGURATION, current[CONFIGURATION]))
    delay, delays = int.from_bytes(second[_WRITE_DELAY]), model.write_delays
    second[_WRITE_DELAY] = (0 if delay < delays[0] else min(delay, delays[-1])).to_bytes(2)
    wanted = bool(first[0] & 0x80)
    if first[0] == current[COMPRESSION][0]:
        if second[12] != current[CONFIGURATION][12]:
            wanted = bool(second[12])
        elif header.block_descriptor and (alias := model.density_aliases.get(header.block_descriptor[0])):
            wanted = alias[1]
    first[0], second[12] = first[0] & 0x7F | wanted << 7, wanted
    pages.update({COMPRESSION: bytes(first), CONFIGURATION: bytes(second)})

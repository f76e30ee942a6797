"""The tape formats and the cartridges that they are written on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...errors import MediaError
from ...text.spelling import squeezed

GB = 10**9


@dataclass(frozen=True)
class Format:
    """A recording format, as REPORT DENSITY SUPPORT describes it."""

    density: int
    organization: str
    name: str
    description: str
    bits_per_mm: int
    width: int  # In tenths of a millimetre.
    tracks: int
    secondary: int | None = None
    steps: int = 1  # A partition takes a whole number of these equal shares of the tape.


# From the manuals: every code, Quantum's bit densities, and the AIT-3Ex and AIT-1 descriptors.
# Every other value is a guess.
DLT2000 = Format(0x19, "QUANTUM", "DLT2000", "10/15 GB", 2461, 127, 128)
DLT4000 = Format(0x1A, "QUANTUM", "DLT4000", "20 GB", 3214, 127, 128)
DLT7000 = Format(0x1B, "QUANTUM", "DLT7000", "35 GB", 3383, 127, 208)
DLT8000 = Format(0x41, "QUANTUM", "DLT8000", "40 GB", 3868, 127, 208)
SDLT220 = Format(0x48, "QUANTUM", "SDLT220", "110 GB", 5236, 127, 448)
SDLT320 = Format(0x49, "QUANTUM", "SDLT320", "160 GB", 7480, 127, 448)
SDLT600 = Format(0x4A, "QUANTUM", "SDLT600", "300 GB", 9173, 127, 640)
VS160 = Format(0x50, "QUANTUM", "VS160", "80 GB", 6890, 127, 240)
AIT1 = Format(0x30, "SONY", "AIT-1", "AdvIntelligentTape1", 0x11D7, 0x50, 1)
AIT2 = Format(0x31, "SONY", "AIT-2", "AdvIntelligentTape2", 0x179F, 0x50, 1)
AIT3 = Format(0x32, "SONY", "AIT-3", "AdvIntelligentTape3", 0x179F, 0x50, 1)
AIT3EX = Format(0xB3, "SONY", "AIT-3 Ex", "AdvIntelligentTape3E", 0x179F, 0x50, 1, secondary=0x30)
# The steps follow from tables 9 and 10 of IBM's LTO SCSI Reference.
LTO7 = Format(0x5C, "LTO-CVE", "U-732", "Ultrium 7/32T", 19107, 127, 3584, steps=56)
LTO_M8 = Format(0x5D, "LTO-CVE", "U-832M", "Ultrium M8/32T", 19107, 127, 5376, steps=84)
LTO8 = Format(0x5E, "LTO-CVE", "U-832", "Ultrium 8/32T", 20669, 127, 6656, steps=104)


@dataclass(frozen=True)
class CartridgeType:
    name: str
    title: str
    medium_type: int
    # The native capacity in each format, the usual one first. A cleaning cartridge has none.
    capacities: Mapping[Format, int] = field(default_factory=dict)
    metres: int = 0  # 0 where no manual gives the tape's length.
    worm: bool = False  # Write once, read many.

    @property
    def cleans(self) -> bool:
        return not self.capacities


CARTRIDGE_TYPES = {
    each.name: each
    for each in (
        CartridgeType(
            "dlttape-iv", "DLTtape IV", 0x85, {DLT8000: 40 * GB, DLT7000: 35 * GB, DLT4000: 20 * GB}
        ),
        CartridgeType("dlttape-iiixt", "DLTtape IIIxt", 0x84, {DLT2000: 15 * GB}),
        CartridgeType("dlttape-iii", "DLTtape III", 0x83, {DLT2000: 10 * GB}),
        CartridgeType("dlt-cleaning", "DLT cleaning tape", 0x81),
        CartridgeType("sdlt-ii", "Super DLTtape II", 0x87, {SDLT600: 300 * GB}),
        CartridgeType("sdlt-i", "Super DLTtape I", 0x86, {SDLT320: 160 * GB, SDLT220: 110 * GB}),
        CartridgeType("vstape-i", "VStape I", 0x90, {VS160: 80 * GB}),
        CartridgeType("sdlt-cleaning", "SDLT cleaning tape", 0x81),
        CartridgeType("ait-3ex", "SDX3X-150C", 0x00, {AIT3EX: 150 * GB}),
        CartridgeType("ait-3", "SDX3-100C", 0x00, {AIT3: 100 * GB}, metres=230),
        CartridgeType("ait-2", "SDX2-50C", 0x00, {AIT2: 50 * GB}),
        CartridgeType("ait-1", "SDX1-35C", 0x00, {AIT1: 35 * GB}),
        CartridgeType("ait-cleaning", "AIT cleaning tape", 0x00),
        CartridgeType("lto-8", "Ultrium 8", 0x88, {LTO8: 12_000 * GB}),
        CartridgeType("lto-8-worm", "Ultrium 8 WORM", 0x8C, {LTO8: 12_000 * GB}, worm=True),
        CartridgeType("lto-7", "Ultrium 7", 0x78, {LTO7: 6_000 * GB, LTO_M8: 9_000 * GB}),
        CartridgeType("lto-7-worm", "Ultrium 7 WORM", 0x7C, {LTO7: 6_000 * GB}, worm=True),
        CartridgeType("lto-cleaning", "Ultrium cleaning cartridge", 0x00),
    )
}


def _gist(name: str) -> str:
    """`DLTtape IV`, `DLT-IV` and `dlt4` are one type."""
    word = squeezed(name).replace("super", "s").replace("tape", "")
    return re.sub(r"(?<=[ts])(iv|i{1,3})(?=(xt)?$)", lambda m: "4" if m[0] == "iv" else str(len(m[0])), word)


_BY_GIST = {_gist(name): each for each in CARTRIDGE_TYPES.values() for name in (each.name, each.title)}


def find_type(name: str) -> CartridgeType:
    if found := CARTRIDGE_TYPES.get(name) or _BY_GIST.get(_gist(name)):
        return found
    raise MediaError(f"there is no cartridge type '{name}'; choose from {', '.join(CARTRIDGE_TYPES)}")

"""A cartridge, as a configuration or a control request describes it."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

import msgspec

from ...settings.lun import LunConfig
from ...settings.structs import FilePath, Key, Mistake, Settings, at
from ...text.spelling import parse_size
from .cartridge_types import find_type

MIN_CAPACITY = 1024
MAX_CAPACITY = 10**12  # The index keeps 40 bits of offset.
_BARCODE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
_RANGE = re.compile(r"([\w-]*?)(\d{1,9})([\w-]*?)\s*\.\.\s*\1(\d{1,9})\3", re.ASCII)
_BARCODE_RULE = "a barcode is up to 32 letters, digits, - and _"
_MAX_RANGE = 10_000
_MAX_RANGE_TEXT = 80  # Two barcodes and what stands between them.


def barcode_warning(barcode: str) -> str | None:
    match = re.fullmatch(r"([A-Za-z]+)(\d+)(\w*)-\1(\d+)\3", barcode, re.ASCII)
    if match and len(match[2]) == len(match[4]) and match[2] < match[4]:
        return f"{barcode} is the barcode of one cartridge; a range is written {barcode.replace('-', '..')}"
    return None


class CartridgeConfig(Settings, kw_only=True, omit_defaults=True):
    """What is left out comes from the cartridge's metadata file, or else from the drive's model."""

    barcode: str = ""
    type: str | None = None
    capacity: int | str | None = None
    image: FilePath | None = None
    read_only: bool | None = None

    def __post_init__(self) -> None:
        if not self.barcode:
            if self.image is None:
                raise Mistake("a cartridge needs a barcode or an image")
            stem = Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", self.image)).stem
            self.barcode = re.sub(r"[^A-Z0-9]+", "-", stem.upper()).strip("-")[:32] or "TAPE"
        with at("barcode"):
            self.check_barcode()
        if self.type is not None:
            with at("type"):
                self.type = find_type(self.type).name
        if self.capacity is not None:
            with at("capacity"):
                self.capacity = parse_size(self.capacity)
                if not MIN_CAPACITY <= self.capacity <= MAX_CAPACITY:
                    raise Mistake("a capacity is from 1KiB to 1TB")

    @property
    def count(self) -> int:
        """How many cartridges this describes."""
        return 1

    def barcodes(self) -> Iterator[str]:
        yield self.barcode

    def over(self, earlier: "CartridgeConfig") -> "CartridgeConfig":
        """An earlier description of this cartridge, with what is given now in place of its values."""
        given = {key: value for key, value in msgspec.structs.asdict(self).items() if value is not None}
        return msgspec.structs.replace(earlier, **given | {"barcode": earlier.barcode})

    def check_barcode(self) -> None:
        if not _BARCODE.fullmatch(self.barcode):
            raise Mistake(f"'{self.barcode[:80]}' will not do: {_BARCODE_RULE}")


class CartridgeRange(CartridgeConfig, kw_only=True):
    """A cartridge, or with a barcode such as DLT001..DLT020 a run of like ones."""

    def check_barcode(self) -> None:
        if ".." not in self.barcode or "/" in self.barcode:
            super().check_barcode()
        elif self.image:
            raise Mistake("a range of barcodes cannot share one image")
        else:
            numbers, spell = self._range()
            if not _BARCODE.fullmatch(last := spell(numbers[-1])):
                raise Mistake(f"'{last}' will not do: {_BARCODE_RULE}")

    def _range(self) -> tuple[range, Callable[[int], str]]:
        """Its numbers, and how each is spelled as a barcode."""
        match = _RANGE.fullmatch(self.barcode) if len(self.barcode) <= _MAX_RANGE_TEXT else None
        numbers = range(int(match[2]), int(match[4]) + 1) if match else range(0)
        if not match or not numbers:
            raise Mistake(f"'{self.barcode[:_MAX_RANGE_TEXT]}' is not a range; write it like DLT001..DLT020")
        if len(numbers) > _MAX_RANGE:
            raise Mistake(
                f"'{self.barcode}' is {len(numbers):,} cartridges, and a range has {_MAX_RANGE:,} at most"
            )
        return numbers, f"{match[1]}%0{len(match[2])}d{match[3]}".__mod__

    @property
    def count(self) -> int:
        return len(self._range()[0]) if ".." in self.barcode else 1

    def barcodes(self) -> Iterator[str]:
        if ".." not in self.barcode:
            return super().barcodes()
        numbers, spell = self._range()
        return map(spell, numbers)

    def expand(self) -> list[Self]:
        return [msgspec.structs.replace(self, barcode=barcode) for barcode in self.barcodes()]


class CartridgeHolderConfig(LunConfig, kw_only=True):
    """The keys of a LUN that can list cartridges."""

    def listed_cartridges(self) -> Iterator[tuple[Key, CartridgeConfig]]:
        """Each cartridge or range that this LUN names, with its key, so that none is named twice."""
        return iter(())

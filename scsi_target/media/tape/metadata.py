"""The facts about a cartridge that its .tap images have no place for, and the file that keeps them."""

import os
from pathlib import Path

import msgspec

from ...storage.state_file import StateFile
from .key_runs import KeyRun
from .kinds import BEGINNING_SIZE, same_beginning

REMEMBERED_LOADS = 4
WHOLE_TAPE = 0xFFFF  # As SET CAPACITY gives a proportion.

# What hosts stored with WRITE ATTRIBUTE: the format code and the value, by identifier.
HostAttributes = dict[int, tuple[int, bytes]]


class Load(msgspec.Struct, frozen=True):
    """What a cartridge's memory chip keeps of one stay in a drive."""

    drive: str = ""  # Its vendor in eight characters, then its serial.
    written: int = 0
    read: int = 0
    alerts: tuple[int, ...] = ()  # The TapeAlert flags that were raised.


class Partition(msgspec.Struct, kw_only=True):
    """One after the first. Metadata has the same fields for that."""

    attributes: HostAttributes = {}
    beginning: bytes = b""
    key_runs: list[KeyRun] = []


class Division(msgspec.Struct, frozen=True, kw_only=True):
    """How formatting leaves a tape."""

    density: int | None = None
    proportion: int = WHOLE_TAPE
    steps: tuple[int, ...] = ()  # Of each partition. It is empty if one has the whole tape.


class Formatting(msgspec.Struct, frozen=True):
    """A formatting that has begun: see partitions.py."""

    division: Division
    blank_size: int  # Of partition 0's image, once it has no blocks.
    discarded: list[tuple[int, bytes]]  # The size and the beginning of each further image.


class _Version1(msgspec.Struct, kw_only=True):
    barcode: str
    type: str | None = None  # None until it is loaded or given one.
    capacity: int | None = None  # None for the native capacity of the format.
    read_only: bool = False
    density: int | None = None  # None for the type's usual format.
    loads: int = 0
    bytes_written: int = 0
    bytes_read: int = 0
    recent_loads: list[Load] = []  # Those that have ended, the latest first.
    attributes: HostAttributes = {}
    # The image's first bytes, as far as they are synced. The rest holds for no image that begins otherwise.
    beginning: bytes = b""


class Metadata(_Version1, kw_only=True):
    key_runs: list[KeyRun] = []
    proportion: int = WHOLE_TAPE
    steps: tuple[int, ...] = ()
    further: list[Partition] = []
    formats: int = 0  # How often it was formatted.
    change_reference: int = 1
    formatting: Formatting | None = None

    def __post_init__(self) -> None:
        if len(self.further) != len(self.steps[1:]) or min((self.proportion, *self.steps)) < 1:
            raise ValueError("its partitions contradict each other")

    @property
    def partitions(self) -> "list[Metadata | Partition]":
        return [self, *self.further]

    def partition(self, number: int) -> "Metadata | Partition":
        return self.further[number - 1] if number else self

    def note_load(self, ended: Load) -> None:
        self.bytes_written += ended.written
        self.bytes_read += ended.read
        self.recent_loads = [ended, *self.recent_loads][:REMEMBERED_LOADS]

    def describes(self, image: Path) -> bool:
        if not self.beginning:
            return True
        try:
            found = read_beginning(image)
        except OSError:
            return image.exists()  # Loading it will say why it cannot be read.
        return same_beginning(found, self.beginning) if found else self.formatting is not None


def read_beginning(image: Path) -> bytes:
    with open(os.open(image, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
        return file.read(BEGINNING_SIZE)


class _MetadataFile(StateFile[Metadata]):
    def save(self, value: Metadata) -> None:
        """A cartridge that needs nothing of version 2 stays at version 1, which every release reads."""
        old = msgspec.convert(value, _Version1, from_attributes=True)
        if Metadata(**msgspec.structs.asdict(old)) == value:
            StateFile(self.path, "cartridge", _Version1).save(old)
        else:
            super().save(value)


def metadata_file(image: Path) -> StateFile[Metadata]:
    return _MetadataFile(image.with_name(image.name + ".json"), "cartridge", Metadata, version=2)

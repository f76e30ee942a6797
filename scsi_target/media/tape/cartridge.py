"""A cartridge: a .tap image, and beside it the facts that the format has no place for."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from ...errors import MediaError, StorageError
from ...reporting.progress import Advance
from ...storage.files import make_folder
from ...storage.state_file import StateFile
from .cartridge_config import CartridgeConfig
from .cartridge_types import Format, find_type
from .image import TapImage
from .kinds import BEGINNING_SIZE, same_beginning
from .shelf import Shelf, has_data

Warn = Callable[[str], None]


REMEMBERED_LOADS = 4


class Load(msgspec.Struct, frozen=True):
    """What a cartridge's memory chip keeps of one stay in a drive."""

    drive: str = ""  # Its vendor in eight characters, then its serial.
    written: int = 0
    read: int = 0
    alerts: tuple[int, ...] = ()  # The TapeAlert flags that were raised.


class Metadata(msgspec.Struct, kw_only=True):
    barcode: str
    type: str | None = None  # None until it is loaded or given one.
    capacity: int | None = None  # None for the native capacity of the format.
    read_only: bool = False
    density: int | None = None  # None for the type's usual format.
    loads: int = 0
    bytes_written: int = 0
    bytes_read: int = 0
    recent_loads: list[Load] = []  # Those that have ended, the latest first.
    # What hosts stored with WRITE ATTRIBUTE: the format code and the value, by identifier.
    attributes: dict[int, tuple[int, bytes]] = {}
    # The image's first bytes, as far as they are synced. The rest holds for no image that begins otherwise.
    beginning: bytes = b""

    def note_load(self, ended: Load) -> None:
        self.bytes_written += ended.written
        self.bytes_read += ended.read
        self.recent_loads = [ended, *self.recent_loads][:REMEMBERED_LOADS]

    def describes(self, image: Path) -> bool:
        if not self.beginning:
            return True
        try:
            with open(os.open(image, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
                found = file.read(BEGINNING_SIZE)
        except OSError:
            return image.exists()  # Loading it will say why it cannot be read.
        return bool(found) and same_beginning(found, self.beginning)


def metadata_file(image: Path) -> StateFile[Metadata]:
    return StateFile(image.with_name(image.name + ".json"), "cartridge", Metadata)


class Cartridge:
    """It holds no file open. Its files are made when it is first loaded."""

    def __init__(self, config: CartridgeConfig, default_type: str, shelf: Shelf, warn: Warn) -> None:
        self.config = config
        self.barcode = config.barcode
        if config.image:
            self.path = shelf.folder.image(config.image, read_only=bool(config.read_only))
        else:
            self.path = shelf.image_of(config.barcode)
        self._shelf = shelf
        stored = metadata_file(self.path).load()
        self._adopt(stored if stored and stored.describes(self.path) else None, default_type)
        if config.type and config.type != self.type.name:
            warn(
                f"{self.barcode} has data, so it stays a {self.type.name} and does not become a {config.type}"
            )

    def _adopt(self, stored: Metadata | None, default_type: str) -> None:
        """Take the stored facts, or start with none. The configuration overrides them."""
        config, metadata = self.config, stored or Metadata(barcode=self.barcode)
        if config.type and config.type != metadata.type and not (metadata.type and has_data(self.path)):
            metadata.type, metadata.density = config.type, None
        try:
            self.type = find_type(metadata.type or default_type)
        except MediaError as error:
            raise StorageError(f"{metadata_file(self.path).path}: {error}") from None
        metadata.type = self.type.name
        if isinstance(config.capacity, int):
            metadata.capacity = config.capacity
        self.metadata = metadata
        self.read_only = metadata.read_only if config.read_only is None else config.read_only

    @property
    def format(self) -> Format:
        formats = list(self.type.capacities)
        return next((each for each in formats if each.density == self.metadata.density), formats[0])

    @property
    def capacity(self) -> int:
        return self.metadata.capacity or self.type.capacities[self.format]

    def open(self, loadable: Sequence[str], progress: Advance, warn: Warn) -> TapImage:
        """Load it in a drive that takes these types, its own first. The files may have changed meanwhile."""
        if not self.config.image:
            self.path = self._shelf.image_of(self.barcode, look_again=True)
        stored = metadata_file(self.path).load()
        gone = not self.config.image and not os.path.lexists(self.path)
        # A file of metadata without an image is left over, whatever it says of the image's beginning.
        outdated = stored is not None and (gone or not stored.describes(self.path))
        self._warn_if_blank(
            warn, lost=outdated or (gone and (self.metadata.loads > 0 or self._index.exists()))
        )
        if outdated:
            self._adopt(None, loadable[0])
        else:
            known = self.metadata if not gone and self.metadata.describes(self.path) else None
            self._adopt(stored or known, self.type.name)
        if self.type.name not in loadable or self.type.cleans:
            raise MediaError(f"its files are now those of a {self.type.name}, which this drive cannot read")
        if gone:
            make_folder(self.path.parent)
            self.path.touch(exist_ok=False)
        image = self._open_image(progress, warn)
        try:
            if outdated and self._keeps_metadata:
                self._set_metadata_aside(warn)
            if gone:
                self._index.unlink(missing_ok=True)
                self.save()  # This also syncs the folder, and so the image's name.
            if self.config.image:
                self._shelf.note_image(self.barcode, self.path)
        except BaseException:
            image.close()
            raise
        self.metadata.loads += 1
        return image

    def _warn_if_blank(self, warn: Warn, *, lost: bool) -> None:
        """Data that was there never becomes a blank tape in silence."""
        if has_data(self.path) or (self.config.image and not self.path.exists()):
            return
        if lost:
            warn(f"{self.barcode} is now a blank tape: {self.path} was deleted or emptied")
        last = None if self.config.image else self._shelf.last_image(self.barcode)
        if last and has_data(last):
            warn(
                f"{self.barcode} is a blank tape here. Its data is in {last}; give that as its `image` again"
            )

    def _open_image(self, progress: Advance, warn: Warn) -> TapImage:
        shared = not self.config.image and (self.path.is_symlink() or self.path.stat().st_nlink > 1)
        self.read_only |= shared or (self.path.exists() and not os.access(self.path, os.W_OK))
        image = TapImage(
            self.path,
            writable=not self.read_only,
            cache=self._index,
            progress=progress,
            written=self.metadata.beginning,
            replaceable=not self.config.image,
        )
        reason = image.protection or (
            shared
            and "it is a link, so writing would change another file too; copy it, or name it as `image`"
        )
        if reason:
            self.read_only = True
            warn(f"{self.barcode} ({self.path}) is write-protected: {reason}")
        return image

    def _set_metadata_aside(self, warn: Warn) -> None:
        path = metadata_file(self.path).path
        aside = path.replace(path.with_name(path.name + ".replaced"))
        if has_data(self.path):
            warn(f"{self.path} is another tape than before; the metadata of that one is now in {aside.name}")

    @property
    def _index(self) -> Path:
        folder = self._shelf.folder
        name = hashlib.sha256(os.fsencode(folder.relative(self.path))).hexdigest()[:16]
        return folder.cache / f"{self.barcode.upper()}-{name}.index"

    def cut(self, image: TapImage, number: int) -> None:
        """The metadata first forgets what is to go, so that it still fits the image after a crash."""
        image.verify()
        self._note_beginning(self.metadata.beginning[: image.index.offset(number)])
        image.cut(number)

    def sync(self, image: TapImage) -> None:
        image.sync()
        with contextlib.suppress(OSError):  # What the metadata knows of the beginning is still true.
            self._note_beginning(image.beginning)

    def _note_beginning(self, beginning: bytes) -> None:
        if beginning != self.metadata.beginning:
            metadata_file(self.path).save(msgspec.structs.replace(self.metadata, beginning=beginning))
            self.metadata.beginning = beginning

    def close(self, image: TapImage) -> None:
        image.close()
        if not (image.change or image.protection):
            self.metadata.beginning = image.beginning

    @property
    def _keeps_metadata(self) -> bool:
        """Nothing is ever written beside a read-only image that is not ours."""
        return not (self.read_only and self.config.image)

    def save(self) -> None:
        if self._keeps_metadata:
            metadata_file(self.path).save(self.metadata)

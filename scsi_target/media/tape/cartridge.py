"""A cartridge: a .tap image for each partition, and beside them its metadata."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ...errors import MediaError, StorageError
from ...reporting.progress import Advance, ignore
from ...storage.files import is_link, make_folder, sync_path
from .cartridge_config import MIN_CAPACITY, CartridgeConfig
from .cartridge_types import Format, find_type
from .image import TapImage
from .key_runs import KeyLabel, continued
from .kinds import same_beginning
from .metadata import WHOLE_TAPE, Division, Formatting, Metadata, Partition, metadata_file, read_beginning
from .partitions import (
    MAX_PARTITIONS,
    finish_formatting,
    is_decided,
    next_reference,
    partition_path,
    require_free,
)
from .shelf import Shelf, has_data

Warn = Callable[[str], None]


class Cartridge:
    """It holds no file open. Its files are made when it is first loaded."""

    def __init__(self, config: CartridgeConfig, default_type: str, shelf: Shelf, warn: Warn) -> None:
        self.config = config
        self.barcode = config.barcode
        if config.image:
            further = [partition_path(Path(config.image), number) for number in range(1, MAX_PARTITIONS)]
            self.path = shelf.folder.image(config.image, read_only=bool(config.read_only), beside=further)
        else:
            self.path = shelf.image_of(config.barcode)
        self._shelf = shelf
        self.reference_seen = False  # A host may know the present volume change reference.
        self._foreign: set[Path] = set()  # Files that have taken the place of a partition's.
        stored = metadata_file(self.path).load()
        self._adopt(stored if stored and stored.describes(self.path) else None, default_type)
        if config.type and config.type != self.type.name:
            warn(
                f"{self.barcode} has data, so it stays a {self.type.name} and does not become a {config.type}"
            )

    def _adopt(self, stored: Metadata | None, default_type: str) -> None:
        """Take the stored facts, or start with none. The configuration overrides them."""
        config, metadata = self.config, stored or Metadata(barcode=self.barcode)
        if config.type and config.type != metadata.type:
            in_use = metadata.type and (has_data(self.path) or metadata.further or metadata.formatting)
            if not in_use:
                metadata.type, metadata.density, metadata.proportion = config.type, None, WHOLE_TAPE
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
        for each in self.type.capacities:
            if each.density == self.metadata.density:
                return each
        return next(iter(self.type.capacities))

    @property
    def capacity(self) -> int:
        return self.capacity_in(self.format)

    def capacity_in(self, recording: Format) -> int:
        whole = self.metadata.capacity or self.type.capacities[recording]
        return max(min(whole, MIN_CAPACITY), whole * self.metadata.proportion // WHOLE_TAPE)

    @property
    def partition_sizes(self) -> list[int]:
        whole = self.format.steps
        return [self.capacity * steps // whole for steps in self.metadata.steps or [whole]]

    def open(self, loadable: Sequence[str], progress: Advance, warn: Warn) -> list[TapImage]:
        """Load it in a drive that takes these types, its own first. The files may have changed meanwhile."""
        if not self.config.image:
            self.path = self._shelf.image_of(self.barcode, look_again=True)
        stored = metadata_file(self.path).load()
        gone = not self.config.image and not os.path.lexists(self.path)
        # A file of metadata without an image is left over, whatever it says of the image's beginning.
        outdated = stored is not None and (gone or not stored.describes(self.path))
        self._warn_if_blank(
            warn, lost=outdated or (gone and (self.metadata.loads > 0 or self._index(self.path).exists()))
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
        self._foreign.clear()
        images = [self._open_image(0, progress, warn)]
        try:
            if outdated and self._keeps_metadata:
                self._set_metadata_aside(warn)
            if gone:
                self._index(self.path).unlink(missing_ok=True)
                self.save()  # This also syncs the folder, and so the image's name.
            if self.config.image:
                self._shelf.note_image(self.barcode, self.path)
            if self.metadata.formatting:
                self._settle(self.metadata.formatting)
            self._open_further(images, progress, warn)
        except BaseException:
            for image in images:
                image.close()
            raise
        self.metadata.loads += 1
        self.reference_seen = self.format.steps > 1  # Only LTO has one.
        return images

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

    def _open_image(self, number: int, progress: Advance, warn: Warn) -> TapImage:
        path, written = partition_path(self.path, number), self.metadata.partition(number).beginning
        named = bool(self.config.image) and not number
        reason = None
        if not named and is_link(path):
            reason = "it is a link, so writing would change another file too; copy it, or name it as `image`"
        elif number and path.is_file() and not same_beginning(read_beginning(path), written):
            reason = f"it is not what was written to partition {number}; move it away to get a blank one"
            self._foreign.add(path)
        self.read_only |= bool(reason) or (path.exists() and not os.access(path, os.W_OK))
        image = TapImage(
            path,
            writable=not self.read_only,
            cache=self._index(path),
            progress=progress,
            written=written,
            replaceable=not self.config.image,
        )
        if reason := image.protection or reason:
            self.read_only = True
            warn(f"{self.barcode} ({path}) is write-protected: {reason}")
        return image

    def _open_further(self, images: list[TapImage], progress: Advance, warn: Warn) -> None:
        for number, facts in enumerate(self.metadata.further, 1):
            path = partition_path(self.path, number)
            if facts.beginning and not has_data(path):
                warn(f"partition {number} of {self.barcode} is now blank: {path} was deleted or emptied")
                self.metadata.further[number - 1] = Partition()
                self.metadata.change_reference = next_reference(self.metadata.change_reference)
                self.save()
            if not os.path.lexists(path):
                if not self._keeps_metadata:
                    raise MediaError(f"there is no tape image {path} for its partition {number}")
                path.touch(exist_ok=False)
                sync_path(path.parent)
            images.append(self._open_image(number, progress, warn))

    def _set_metadata_aside(self, warn: Warn) -> None:
        path = metadata_file(self.path).path
        aside = path.replace(path.with_name(path.name + ".replaced"))
        if has_data(self.path):
            warn(f"{self.path} is another tape than before; the metadata of that one is now in {aside.name}")

    def _index(self, image: Path) -> Path:
        folder = self._shelf.folder
        name = hashlib.sha256(os.fsencode(folder.relative(image))).hexdigest()[:16]
        return folder.cache / f"{self.barcode.upper()}-{name}.index"

    def cut(self, image: TapImage, partition: int, number: int, *, sync: bool = True) -> None:
        """The metadata first forgets what is to go, so that it still fits the image after a crash."""
        image.verify()
        self.note_change()
        facts = self.metadata.partition(partition)
        self._store(facts, "beginning", facts.beginning[: image.index.offset(number)])
        image.cut(number, sync=sync)

    def sync(self, images: Sequence[TapImage]) -> None:
        for image, facts in zip(images, self.metadata.partitions, strict=True):
            image.sync()
            with contextlib.suppress(OSError):  # What the metadata knows of the beginning is still true.
                self._store(facts, "beginning", image.beginning)

    def note_change(self) -> None:
        """Call this before the tape changes. One new reference does until a host may have seen it."""
        if self.reference_seen:
            self._store(self.metadata, "change_reference", next_reference(self.metadata.change_reference))
            self.reference_seen = False

    def label_from(self, image: TapImage, partition: int, label: KeyLabel | None) -> None:
        """For the blocks that are appended next. Those that were cut off must first be gone for good."""
        image.sync()
        facts = self.metadata.partition(partition)
        self._store(facts, "key_runs", continued(facts.key_runs, len(image), label))

    def _store(self, facts: Metadata | Partition, field: str, value: object) -> None:
        """Change one fact both here and in the file, or else in neither."""
        old = getattr(facts, field)
        if value != old:
            setattr(facts, field, value)
            try:
                metadata_file(self.path).save(self.metadata)
            except OSError:
                setattr(facts, field, old)
                raise

    def format_tape(self, images: list[TapImage], division: Division, warn: Warn) -> None:
        """Erase it and divide it anew. `images` must be synced, and become those of the new partitions.

        Call `require_free_names` first. After an error here the cartridge must be closed.
        """
        discarded = [(each.path.stat().st_size, each.beginning) for each in images[1:]]
        formatting = Formatting(division, images[0].index.offset(0), discarded)
        self.metadata.formatting = formatting
        self.save()
        images[0].cut(0)
        images[0].sync()
        while len(images) > 1:
            images.pop().close()
        self._finish(formatting)
        self._open_further(images, ignore, warn)

    def require_free_names(self, division: Division) -> None:
        require_free(self.path, range(len(self.metadata.partitions), len(division.steps)))

    def _finish(self, formatting: Formatting) -> None:
        formatted = finish_formatting(self.path, self.metadata, formatting)
        for number in range(1, MAX_PARTITIONS):
            self._index(partition_path(self.path, number)).unlink(missing_ok=True)
        self.metadata = formatted
        self.save()

    def _settle(self, formatting: Formatting) -> None:
        """Finish or forget a formatting that was cut short."""
        if not is_decided(self.path, formatting):
            self.metadata.formatting = None
            self.save()
        elif self.read_only:
            raise MediaError("its formatting was cut short; load it once without write protection")
        else:
            self._finish(formatting)

    def close(self, images: Sequence[TapImage]) -> None:
        with contextlib.ExitStack() as closing:
            for image in images:
                closing.callback(image.close)
        for image, facts in zip(images, self.metadata.partitions, strict=False):
            if not (image.change or image.protection or image.path in self._foreign):
                facts.beginning = image.beginning

    @property
    def _keeps_metadata(self) -> bool:
        """Nothing is ever written beside a read-only image that is not ours."""
        return not (self.read_only and self.config.image)

    def save(self) -> None:
        if self._keeps_metadata:
            metadata_file(self.path).save(self.metadata)

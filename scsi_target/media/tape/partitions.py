"""The files of a cartridge's partitions, and how formatting changes them all or not at all.

Formatting first notes in the metadata what it is about to do. Emptying partition 0 is then the one step
that decides: before it the note is simply dropped, and after it the rest is finished, if need be at the
next load. So a load never has to erase partition 0, and deletes only further images that it knows again.
"""

import os
from pathlib import Path

import msgspec

from ...errors import MediaError, StorageError
from ...storage.files import is_link, sync_path
from .metadata import Division, Formatting, Metadata, Partition, metadata_file, read_beginning

MAX_PARTITIONS = 4


def partition_path(image: Path, number: int) -> Path:
    """`A.tap` has `A.p1.tap` beside it. No barcode has a dot, so that is no other cartridge's name."""
    if not number:
        return image
    stem = image.stem if image.suffix.lower() == ".tap" else image.name
    return image.with_name(f"{stem}.p{number}.tap")


def stored_partitions(image: Path) -> list[Path]:
    """The images of a cartridge that is in no drive."""
    metadata = metadata_file(image).load() if image.is_file() else None
    if metadata is None or not metadata.describes(image):
        return [image]
    if metadata.formatting and is_decided(image, metadata.formatting):
        raise StorageError(f"the formatting of {image} was cut short; a drive finishes it at the next load")
    return [partition_path(image, number) for number in range(len(metadata.partitions))]


def require_free(image: Path, numbers: range) -> None:
    for number in numbers:
        if os.path.lexists(path := partition_path(image, number)):
            raise MediaError(f"partition {number} needs the name of {path}, which is not ours; move it away")


def is_decided(image: Path, formatting: Formatting) -> bool:
    return image.stat().st_size <= formatting.blank_size


def finish_formatting(image: Path, metadata: Metadata, formatting: Formatting) -> Metadata:
    """Gives the metadata to store. The new partitions' images are made when they are first opened."""
    for number, (size, beginning) in enumerate(formatting.discarded, 1):
        path = partition_path(image, number)
        if (
            path.is_file()
            and not is_link(path)
            and (path.stat().st_size, read_beginning(path)) == (size, beginning)
        ):
            path.unlink()
    sync_path(image.parent)
    require_free(image, range(1, len(formatting.division.steps)))
    return _formatted(metadata, formatting.division)


def _formatted(metadata: Metadata, division: Division) -> Metadata:
    return msgspec.structs.replace(
        metadata,
        **msgspec.structs.asdict(division),
        **msgspec.structs.asdict(Partition()),
        further=[Partition() for _ in division.steps[1:]],
        formats=metadata.formats + 1,
        change_reference=next_reference(metadata.change_reference),
        formatting=None,
    )


def next_reference(reference: int) -> int:
    """A volume change reference has four bytes, and is neither 0 nor all ones."""
    return reference % 0xFFFF_FFFE + 1

"""ISO 9660 images with Rock Ridge and Joliet names: of a folder, and the demo disc."""

import io
import os
import re
import stat
from collections.abc import Callable
from functools import cache
from typing import IO, BinaryIO, NamedTuple, cast

import pycdlib

from ...reporting.progress import Advance, ignore, showing
from .folder_survey import Entry, Survey

_JOLIET_BYTES = 64
_MAX_EXTENT = 0xFFFF_F800  # A larger file has several directory records.
_MAX_DEPTH = 8  # Rock Ridge moves every directory at a multiple of this depth to one shared parent.
_COPY_SIZE = 2**20

DEMO_FILES = {
    "README.txt": b"This is the demo disc of scsi-target, in an emulated Pioneer DR-706S.\n",
    "counting.txt": b"%05d\n" * 20_000 % tuple(range(20_000)),
}


def _new_image(label: str) -> pycdlib.PyCdlib:
    image = pycdlib.PyCdlib()
    image.new(interchange_level=3, vol_ident=_plain(label, 16), joliet=3, rock_ridge="1.09")
    return image


def _plain(name: str, size: int) -> str:
    return re.sub(r"[^A-Z0-9_]", "_", name.upper())[:size]


def _unique(taken: set[str], spell: Callable[[str], str]) -> str:
    """The first spelling, with no suffix or else a number, that is not taken."""
    name = spell("")
    number = len(taken)
    while name.lower() in taken:
        name, number = spell(f"_{number}"), number + 1
    taken.add(name.lower())
    return name


def _iso_name(name: str, taken: set[str], *, folder: bool) -> str:
    stem, extension = (name, "") if folder else os.path.splitext(name)
    ending = "" if folder else f".{_plain(extension[1:], 3)};1"
    return _unique(taken, lambda suffix: _plain(stem, 8 - len(suffix)) + suffix + ending)


def _joliet_name(name: str, taken: set[str]) -> str:
    stem, extension = os.path.splitext(re.sub(r"[\x00-\x1f*:;?\\\U00010000-\U0010ffff]", "_", name))

    def spell(suffix: str) -> str:
        ending = suffix + extension[:12]
        return stem.encode()[: _JOLIET_BYTES - len(ending.encode())].decode(errors="ignore") + ending

    return _unique(taken, spell)


class _Placed(NamedTuple):
    """An entry, and its paths in the disc's two trees."""

    entry: Entry
    iso: str
    joliet: str


class _Filler:
    """Adds a folder's entries to an image.

    pycdlib lays a directory out again from the place of each new record. That is cheap only at the
    directory's end, so each of the two trees is filled in its own order.
    """

    def __init__(self, image: pycdlib.PyCdlib, advance: Advance) -> None:
        self._image = image
        self._advance = advance
        self._steps = 0
        self._moved_names: set[str] = set()

    def fill(self, entries: list[Entry]) -> None:
        waiting = [(entries, "", "")]
        while waiting:
            placed = self._place(*waiting.pop())
            for each in sorted(placed, key=lambda each: each.iso):
                self._add_to_iso(*each)
                self._step()
            for each in sorted(placed, key=lambda each: each.joliet):
                self._add_to_joliet(*each)
                self._step()
            waiting += [(entry.children, iso, joliet) for entry, iso, joliet in placed if entry.children]

    def _step(self) -> None:
        self._steps += 1
        self._advance(self._steps)

    def _place(self, entries: list[Entry], iso: str, joliet: str) -> list[_Placed]:
        file_names: set[str] = set()
        joliet_names: set[str] = set()
        folder_names = self._moved_names if (iso.count("/") + 1) % _MAX_DEPTH == 0 else set()
        placed = []
        for entry in entries:
            is_folder = stat.S_ISDIR(entry.mode)
            name = _iso_name(entry.name, folder_names if is_folder else file_names, folder=is_folder)
            placed.append(
                _Placed(entry, f"{iso}/{name}", f"{joliet}/{_joliet_name(entry.name, joliet_names)}")
            )
        return placed

    def _add_to_iso(self, entry: Entry, iso: str, joliet: str) -> None:
        if stat.S_ISDIR(entry.mode):
            self._image.add_directory(iso, rr_name=entry.name, file_mode=entry.mode)
        elif stat.S_ISLNK(entry.mode):  # It stays a link, so nothing outside the folder is read.
            self._image.add_symlink(iso, rr_symlink_name=entry.name, rr_path=entry.link)
        else:  # A link would cover only a file's first extent, so a larger file enters both trees now.
            both = joliet if entry.size > _MAX_EXTENT else None
            self._image.add_file(entry.path, iso, rr_name=entry.name, joliet_path=both, file_mode=entry.mode)

    def _add_to_joliet(self, entry: Entry, iso: str, joliet: str) -> None:
        if stat.S_ISDIR(entry.mode):
            self._image.add_directory(joliet_path=joliet)
        elif stat.S_ISREG(entry.mode) and entry.size <= _MAX_EXTENT:
            self._image.add_hard_link(iso_old_path=iso, joliet_new_path=joliet)


def master_folder(survey: Survey, destination: IO[bytes], advance: Advance = ignore) -> None:
    """`advance` is called all along, and may raise to stop the work."""
    name = survey.folder.name
    image = _new_image(name)
    try:
        with showing(f"Mastering {name}", 2 * survey.count, advance) as shown:
            _Filler(image, shown).fill(survey.entries)
        with showing(f"Writing the disc of {name}", 1000, advance) as shown:
            image.write_fp(
                cast(BinaryIO, destination), _COPY_SIZE, lambda done, total, _: shown(1000 * done // total)
            )
    except (OSError, UnicodeError, RecursionError, pycdlib.pycdlibexception.PyCdlibException) as error:
        raise survey.error(error) from error
    finally:
        image.close()


@cache
def demo_image() -> bytes:
    image, output = _new_image("SCSI_TARGET_DEMO"), io.BytesIO()
    for name, content in DEMO_FILES.items():
        iso_path = f"/{_iso_name(name, set(), folder=False)}"
        image.add_fp(io.BytesIO(content), len(content), iso_path, rr_name=name, joliet_path=f"/{name}")
    image.write_fp(output)
    image.close()
    return output.getvalue()

"""Finding the files that a sheet names, and the sheets that name a file. Neither leaves the folder."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import MediaError
from ...text.decoding import decode_file
from .cue_sheet import MAX_SHEET, Sheet, SheetFile

# What a file is called once it has been packed or encoded, which leaves its sheet behind.
_PACKED = (".ecm", ".gz", ".bz2", ".xz", ".zst", ".zip", ".7z", ".rar")
_ENCODED = (".flac", ".ape", ".wv", ".ogg", ".mp3", ".m4a")


def _folded(name: str) -> str:
    # In an ASCII locale a folder's UTF-8 names arrive as surrogates.
    name = name.encode(errors="surrogateescape").decode(errors="surrogateescape")
    return unicodedata.normalize("NFC", name).casefold()


def _base_name(name: str) -> str:
    return name.replace("\\", "/").rpartition("/")[2]


def read_sheet(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_SHEET + 1)
    except OSError as error:
        raise MediaError(f"cannot read {path}: {error.strerror}") from error


class SheetFolder:
    """A folder that is listed once, however many names are looked up in it."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._names: defaultdict[str, list[str]] = defaultdict(list)
        self._found: dict[tuple[str, str, str], Path] = {}
        with suppress(OSError):  # Exact names still work in a folder that cannot be listed.
            for name in sorted(os.listdir(self._path)):
                self._names[_folded(name)].append(name)

    def _named(self, *names: str) -> list[Path]:
        spellings = {each for name in names for each in self._names.get(_folded(name), ())}
        return [self._path / each for each in sorted(spellings) if os.path.isfile(self._path / each)]

    def _exactly(self, name: str) -> list[Path]:
        path = os.path.normpath(f"{self._path}/" + name.replace("\\", "/"))
        return [Path(path)] if os.path.isfile(path) and Path(path).is_relative_to(self._path) else []

    def _holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self._path)

    def _candidates(self, sheet: Sheet, file: SheetFile) -> Iterator[list[Path]]:
        """From the surest match to the least sure."""
        base = _base_name(file.name)
        yield self._exactly(file.name)
        yield self._named(base.rpartition(":")[2]) or self._named(base)
        others = sheet.other_readings(file.name)
        yield sorted({path for name in others for path in self._exactly(name)})
        yield self._named(*map(_base_name, others))
        stem, own_suffix = os.path.splitext(base)
        if file.kind == "WAVE":  # It may have been decoded since the sheet was written.
            yield self._named(f"{stem}.wav")
        if len(sheet.files) == 1:
            suffixes = (".wav",) if file.kind == "WAVE" else (".bin", ".img", ".iso")
            for suffix in (own_suffix, *suffixes):
                yield self._named(Path(sheet.name).stem + suffix)

    def find(self, sheet: Sheet, file: SheetFile) -> Path:
        key = sheet.name, file.name, file.kind
        if key not in self._found:
            self._found[key] = self._search(sheet, file)
        return self._found[key]

    def _search(self, sheet: Sheet, file: SheetFile) -> Path:
        base, own_name = _base_name(file.name), os.path.basename(sheet.name)
        for candidates in self._candidates(sheet, file):
            found = [each for each in candidates if each.name != own_name]
            found = [each for each in found if each.name == base] or found
            if len(found) > 1:
                raise sheet.error(file.line, f"'{file.name}' could be {found[0].name} or {found[1].name}")
            if found and not self._holds(found[0]):
                raise sheet.error(
                    file.line, f"{found[0].name} is a link that leads out of the sheet's folder"
                )
            if found:
                return found[0]
        cause = f"there is no file '{file.name}' in the sheet's folder"
        stem = os.path.splitext(base)[0]
        if packed := self._named(*(base + end for end in _PACKED), *(stem + end for end in _ENCODED)):
            cause += f"; unpack or decode {packed[0].name} to get it"
        raise sheet.error(file.line, cause)

    def sheets_naming(self, image: str) -> list[Path]:
        """The sheets that list this file. One that has the file's own name counts before the others."""
        sheets = self._named(*(name for name in self._names if name.endswith(".cue")))
        sheets = [each for each in sheets if self._holds(each)]
        namesakes = self._named(f"{os.path.splitext(image)[0]}.cue", f"{image}.cue")
        found = [each for each in namesakes if each in sheets and self._lists(each, image, namesake=True)]
        return found or [each for each in sheets if self._lists(each, image, namesake=False)]

    def _lists(self, path: Path, image: str, *, namesake: bool) -> bool:
        raw = b""
        try:
            raw = read_sheet(path)
            sheet = Sheet(raw, str(path))
        except MediaError:  # A broken sheet still says that the image is more than it seems.
            mention = rf"""(?m)^[ \t]*file[ \t](.*["' \t\\/])?{re.escape(_folded(image))}["' \t]"""
            return namesake or bool(re.search(mention, _folded(decode_file(raw, legacy="cp1252"))))
        for file in sheet.files:
            with suppress(MediaError):
                if self.find(sheet, file) == self._path / image:
                    return True
        return False

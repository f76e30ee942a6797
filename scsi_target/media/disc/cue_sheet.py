"""The text of a CUE sheet. It opens no other file."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ...errors import MediaError, suggest
from ...text.decoding import decode_file
from ...text.spelling import printable
from .contents import DATA_TRACK, Mode, Track
from .sector import FRAMES_PER_SECOND, MODE2_SIZE, RAW_SIZE, USER_SIZE, from_msf

MAX_SHEET = 2**20

_MAX_NAME = 1024
_MAX_FILES = 999  # A disc has at most 99 tracks, and a ripper may give each index a file.
# A sheet does not say which code page it is in. The first is assumed, and the others tried for file names.
_CODE_PAGE = "cp1252"
_OTHER_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950"),
    *("cp437", "cp850", "cp866", "koi8-r", "mac-roman"),
)
_FILE_TYPES = ("BINARY", "MOTOROLA", "WAVE")
_TRACK_TYPES = {
    "AUDIO": (Mode.AUDIO, RAW_SIZE),
    "MODE1/2048": (Mode.MODE1, USER_SIZE),
    "MODE1/2352": (Mode.MODE1, RAW_SIZE),
    "MODE2/2352": (Mode.MODE2, RAW_SIZE),
    "MODE2/2336": (Mode.MODE2, MODE2_SIZE),
    "CDI/2352": (Mode.MODE2, RAW_SIZE),
    "CDI/2336": (Mode.MODE2, MODE2_SIZE),
}
_FLAGS = {"PRE": 0x1, "DCP": 0x2, "4CH": 0x8, "SCMS": 0, "DATA": 0}
_CD_TEXT = ("TITLE", "PERFORMER", "SONGWRITER", "COMPOSER", "ARRANGER", "MESSAGE", "GENRE", "CDTEXTFILE")


@dataclass
class SheetTrack:
    line: int
    track: Track
    sector_size: int
    pregap: int = 0
    postgap: int = 0
    last_index: int = -1


@dataclass
class Mark:
    """An INDEX line."""

    line: int
    owner: SheetTrack
    index: int
    frame: int


@dataclass
class SheetFile:
    line: int
    name: str
    kind: str
    marks: list[Mark] = field(default_factory=list)


class Sheet:
    def __init__(self, raw: bytes, name: str) -> None:
        self.name = name
        self.files: list[SheetFile] = []
        self.tracks: list[SheetTrack] = []
        self.catalog = ""
        self.warnings: list[str] = []
        self._line = 1
        if len(raw) > MAX_SHEET:
            raise self.error(1, "this is too large to be a CUE sheet")
        commands: dict[str, Callable[[str], None]] = dict.fromkeys(_CD_TEXT, lambda rest: None)
        commands |= {"FILE": self._file, "TRACK": self._track, "INDEX": self._index, "REM": self._remark}
        commands |= {"PREGAP": self._pregap, "POSTGAP": self._postgap, "FLAGS": self._flags}
        commands |= {"CATALOG": self._catalog, "ISRC": self._isrc}
        text = decode_file(raw, legacy=_CODE_PAGE)
        self._is_unicode = text == decode_file(raw)
        for number, line in enumerate(text.split("\n"), 1):
            self._line = number
            if not (words := line.strip().split(None, 1)):
                continue
            word, rest = words[0], words[1] if len(words) > 1 else ""
            if word.upper() in commands:
                commands[word.upper()](rest)
            elif not word.startswith((";", "//", "#")):
                hint = suggest(word[:40], map(str.lower, commands))
                raise self._wrong(f"'{word[:40]}' is not a CUE command; {hint}")
        self._finish_track()
        if not self.tracks:
            raise self.error(1, "the sheet has no TRACK")
        if unused := next((file for file in self.files if not file.marks), None):
            raise self.error(unused.line, "no INDEX follows this FILE")

    def error(self, line: int, cause: str) -> MediaError:
        return MediaError(f"{self.name}:{line}: {printable(cause)}")

    def warn(self, line: int, cause: str) -> None:
        self.warnings.append(str(self.error(line, cause)))

    def other_readings(self, name: str) -> set[str]:
        """What a file's name would be if the sheet were in another code page."""
        if self._is_unicode or name.isascii():
            return set()
        raw = name.encode(_CODE_PAGE, "surrogateescape")
        readings = {os.fsdecode(raw)}
        for code_page in _OTHER_CODE_PAGES:
            with suppress(UnicodeDecodeError):
                readings.add(raw.decode(code_page))
        return readings

    def _wrong(self, cause: str) -> MediaError:
        return self.error(self._line, cause)

    def _match(self, pattern: str, rest: str, form: str) -> re.Match[str]:
        if match := re.fullmatch(pattern, " ".join(rest.split()), re.IGNORECASE | re.ASCII):
            return match
        raise self._wrong(f"expected {form}")

    @property
    def _current(self) -> SheetTrack:
        if not self.tracks:
            raise self._wrong("this line needs a TRACK before it")
        return self.tracks[-1]

    def _frames(self, text: str) -> int:
        minutes, seconds, frames = map(
            int, self._match(r"(\d{1,3}):(\d\d?):(\d\d?)", text, "MM:SS:FF").groups()
        )
        if seconds >= 60 or frames >= FRAMES_PER_SECOND:
            raise self._wrong(f"{text} is not a time: seconds go up to 59, and frames up to 74")
        return from_msf(minutes, seconds, frames)

    def _remark(self, rest: str) -> None:
        if re.fullmatch(r"SESSION\s+0*([2-9]|[1-9]\d+)|HIGH-DENSITY AREA", rest, re.IGNORECASE):
            raise self._wrong("discs with more than one session are not supported")

    def _file(self, rest: str) -> None:
        words = rest.rsplit(None, 1)
        name, kind = words if len(words) == 2 else ("", "")
        if len(name) > 1 and name[0] in "\"'“" and name[-1] in "\"'”":
            name = name[1:-1]
        if not name or '"' in kind:
            raise self._wrong('expected FILE "name" BINARY')
        if kind.upper() not in _FILE_TYPES:
            raise self._wrong(f"files of type {kind[:40]} are not supported, only {', '.join(_FILE_TYPES)}")
        if len(name) > _MAX_NAME:
            raise self._wrong(f"this name has more than {_MAX_NAME} characters")
        if len(self.files) == _MAX_FILES:
            raise self._wrong(f"a sheet can name at most {_MAX_FILES} files")
        self.files.append(SheetFile(self._line, name, kind.upper()))

    def _track(self, rest: str) -> None:
        digits, kind = self._match(
            r"0*([1-9]\d?) (\S+)", rest, "TRACK, a number from 1 to 99, and a type"
        ).groups()
        if not self.files:
            raise self._wrong("this line needs a FILE before it")
        if kind.upper() not in _TRACK_TYPES:
            raise self._wrong(f"tracks of type {kind[:40]} are not supported, only {', '.join(_TRACK_TYPES)}")
        self._finish_track()
        if self.tracks and int(digits) != self._current.track.number + 1:
            raise self._wrong(f"track {digits} cannot follow track {self._current.track.number}")
        mode, size = _TRACK_TYPES[kind.upper()]
        control = 0 if mode is Mode.AUDIO else DATA_TRACK
        self.tracks.append(SheetTrack(self._line, Track(int(digits), mode, control), size))

    def _finish_track(self) -> None:
        if not self.tracks or self._current.last_index >= 1:
            return
        owner = self._current
        if owner.last_index < 0:
            raise self.error(owner.line, "this track has no INDEX 01")
        mark = next(file.marks[-1] for file in reversed(self.files) if file.marks)
        owner.last_index = mark.index = 1
        self.warn(mark.line, f"track {owner.track.number} has no INDEX 01, so it starts at its INDEX 00")

    def _index(self, rest: str) -> None:
        digits, time = self._match(r"0*(\d\d?) (\S+)", rest, "INDEX, a number and MM:SS:FF").groups()
        owner, file, index, frame = self._current, self.files[-1], int(digits), self._frames(time)
        if index not in (owner.last_index + 1, max(owner.last_index + 1, 1)):
            raise self._wrong(f"INDEX {index:02} is out of order")
        if file.marks:
            last = file.marks[-1]
            empty_pregap = frame == last.frame and last.index == 0  # Some programs always write an INDEX 00.
            if frame <= last.frame and not empty_pregap:
                raise self._wrong(f"{time} is not after the INDEX on line {last.line}")
        owner.last_index = index
        file.marks.append(Mark(self._line, owner, index, frame))

    def _pregap(self, rest: str) -> None:
        self._current.pregap = self._frames(rest)

    def _postgap(self, rest: str) -> None:
        self._current.postgap = self._frames(rest)

    def _flags(self, rest: str) -> None:
        for name in rest.upper().split():
            if name not in _FLAGS:
                raise self._wrong(f"'{name[:40]}' is not a flag; choose from {', '.join(_FLAGS)}")
            self._current.track.control |= _FLAGS[name]

    def _catalog(self, rest: str) -> None:
        self.catalog = self._match(r'"?(\d{12,13})"?', rest, "CATALOG and 13 digits")[1].zfill(13)

    def _isrc(self, rest: str) -> None:
        code = self._match(r'"?([a-z0-9]{12})"?', rest.replace("-", ""), "ISRC and 12 letters and digits")[1]
        self._current.track.isrc = code.upper()

"""From a CUE sheet and the files beside it to a disc."""

import os
from pathlib import Path
from typing import NamedTuple

from ...errors import MediaError
from ..file_formats import HEAD_SIZE, WAVE, has_file_system, sample
from ..unpacking import packer
from .contents import Disc, Extent, Mode, stamp
from .cue_folder import SheetFolder, read_sheet
from .cue_sheet import Mark, Sheet, SheetFile, SheetTrack
from .formats import foreign_format, unsupported
from .sector import RAW_SIZE, SYNC, USER_SIZE, header, raw_stride
from .volume import complete_volume
from .wave_file import wave_samples

# More bytes than this after the last whole sector are taken for a sector that was cut short.
_MAX_SPARE = 512


def open_cue(path: Path) -> Disc:
    before = stamp(path)
    sheet = Sheet(read_sheet(path), str(path))
    folder, layout = SheetFolder(path.parent), _Layout(sheet)
    for listed in sheet.files:
        try:
            layout.add_file(listed, folder.find(sheet, listed))
        except OSError as error:
            raise sheet.error(listed.line, f"cannot read {listed.name}: {error.strerror}") from error
    layout.end_track()
    try:
        disc = Disc(path.name, layout.extents, sheet.catalog, sheet.warnings)
        with disc.closed_on_error():
            complete_volume(disc)
    except MediaError as error:
        raise sheet.error(sheet.files[-1].line, str(error)) from None
    disc.sources[path] = before
    return disc


class _Content(NamedTuple):
    """Where a file's sectors are."""

    start: int
    stop: int
    wave: bool


def _content(path: Path, kind: str) -> _Content:
    """What the file is counts for more than what the sheet calls it."""
    found = sample(path)
    foreign = foreign_format(found)
    if foreign and foreign is not WAVE:
        raise MediaError(f"is {unsupported(foreign)}")
    if packed_by := packer(found.head):
        raise MediaError(f"is packed with {packed_by}; a sheet needs its files unpacked")
    wave = foreign is WAVE or kind == "WAVE"
    start, stop = wave_samples(path, found.size) if wave else (0, found.size)
    if start == stop:
        raise MediaError("is empty")
    return _Content(start, stop, wave)


def _read(path: Path, offset: int, size: int) -> bytes:
    with path.open("rb") as file:
        return os.pread(file.fileno(), size, offset)


class _Layout:
    """Lays the files' stretches and the gaps end to end."""

    def __init__(self, sheet: Sheet) -> None:
        self.extents: list[Extent] = []
        self._sheet = sheet
        self._lba = 0
        self._current: SheetTrack | None = None
        self._contents: dict[Path, _Content] = {}

    def add_file(self, file: SheetFile, path: Path) -> None:
        if path not in self._contents:
            try:
                self._contents[path] = _content(path, file.kind)
            except MediaError as error:
                raise self._sheet.error(file.line, f"{path.name} {error}") from None
        offset, stop, wave = self._contents[path]

        def place(owner: SheetTrack, count: int) -> int:
            swapped = file.kind == "MOTOROLA" and owner.track.mode is Mode.AUDIO and not wave
            self._add(Extent(self._lba, count, owner.track, path, offset, owner.sector_size, swapped, stop))
            return offset + count * owner.sector_size

        marks = file.marks
        if self._current is None and (origin := self._data_at_lba_0(marks, path)):
            marks, origin.owner.pregap = marks[marks.index(origin) :], 0
            offset += origin.frame * origin.owner.sector_size
        else:  # What comes before a file's first INDEX goes on with the track before, or is the first pregap.
            offset = place(self._current or self._begin(marks[0].owner), marks[0].frame)
        for mark, following in zip(marks, [*marks[1:], None], strict=True):
            owner = mark.owner if mark.owner is self._current else self._begin(mark.owner)
            if offset >= stop:
                raise self._sheet.error(
                    mark.line, f"this INDEX is beyond the end of {path.name}; is it cut off?"
                )
            if wave and owner.track.mode is not Mode.AUDIO:
                raise self._sheet.error(mark.line, "a data track cannot be in a WAVE file")
            if mark.index == 1 and not wave:
                self._check_sectors(owner, path, offset)
            if mark.index:
                owner.track.indexes.append(self._lba)
            count = following.frame - mark.frame if following else self._count_rest(file, path, offset)
            offset = place(owner, count)

    @staticmethod
    def _data_at_lba_0(marks: list[Mark], path: Path) -> Mark | None:
        """The first INDEX 01, if its data says that it is sector 0. Then its pregap has no addresses."""
        owner = marks[0].owner
        mark = next((each for each in marks if each.owner is owner and each.index == 1), None)
        if mark is None or owner.track.mode is Mode.AUDIO:
            return None
        head = _read(path, mark.frame * owner.sector_size, HEAD_SIZE)
        return mark if has_file_system(head) or head.startswith(header(0, owner.track.mode.value)) else None

    def _count_rest(self, file: SheetFile, path: Path, offset: int) -> int:
        """The sectors from a file's last INDEX to its end."""
        owner, (_, stop, wave) = file.marks[-1].owner, self._contents[path]
        whole, rest = divmod(stop - offset, owner.sector_size)
        if not rest:
            return whole
        if wave:
            return whole + 1
        if owner.sector_size == USER_SIZE and has_file_system(_read(path, offset, HEAD_SIZE)):
            return whole + 1  # The file system knows whether anything is missing.
        spare = _read(path, stop - rest, rest)
        if owner.track.mode is not Mode.AUDIO and owner.sector_size == RAW_SIZE:
            cut_off = rest > 16 and spare.startswith(SYNC)
        else:
            cut_off = rest > _MAX_SPARE
        if cut_off or not whole:
            cause = f"{path.name} is cut off: {rest} bytes follow its last {owner.sector_size}-byte sector"
            raise self._sheet.error(file.line, cause)
        self._sheet.warn(file.line, f"{rest} bytes after the last whole sector of {path.name} are left out")
        return whole

    def _check_sectors(self, owner: SheetTrack, path: Path, offset: int) -> None:
        head = _read(path, offset, HEAD_SIZE)
        audio, raw = owner.track.mode is Mode.AUDIO, head.startswith(SYNC) and len(head) >= 16
        stated = "AUDIO" if audio else f"{owner.track.mode.name}/{owner.sector_size}"
        if raw:
            found = f"MODE{head[15]}/{raw_stride(head) or RAW_SIZE}"
        elif has_file_system(head):
            found = f"MODE1/{USER_SIZE}"
        else:
            found = "not raw" if owner.sector_size == RAW_SIZE and not audio else stated
        if found != stated:
            cause = f"the track is {stated} here, but its sectors are {found}"
            if not (audio and raw):
                raise self._sheet.error(owner.line, cause)
            self._sheet.warn(owner.line, cause)  # A ripper's offset can leave data at the start of audio.

    def _add(self, extent: Extent) -> None:
        if extent.count:
            self.extents.append(extent)
            self._lba += extent.count

    def _begin(self, owner: SheetTrack) -> SheetTrack:
        self.end_track()
        self._current, owner.track.first = owner, self._lba
        self._add(Extent(self._lba, owner.pregap, owner.track))
        return owner

    def end_track(self) -> None:
        if self._current:
            self._add(Extent(self._lba, self._current.postgap, self._current.track))
            self._current.track.end = self._lba

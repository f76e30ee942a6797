"""Whatever `disc` names, opened as a disc."""

import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...errors import MediaError
from ...reporting.progress import Advance, ignore
from ...storage.data_folder import DataFolder
from ...storage.files import replacing
from ..file_formats import HEAD_SIZE, Sample, has_file_system, is_sheet, sample
from ..unpacking import packer, peek, unpacked
from .contents import Disc, stamp
from .formats import foreign_format, unsupported
from .image import is_plain_iso, open_sectors
from .sector import USER_SIZE

if TYPE_CHECKING:
    from .folder_survey import Survey

# A folder within both limits is mastered in about a tenth of a second.
_FEW_ENTRIES, _FEW_BYTES = 200, 2**24


class SlowDisc(NamedTuple):
    """A disc that has passed the quick checks, and has yet to be unpacked or mastered."""

    make: Callable[[], Disc]


def prepare_disc(path: Path, data: DataFolder, advance: Advance = ignore) -> Disc | SlowDisc:
    """The disc, or the long work that makes it. `advance` may raise to stop either."""
    if path.is_dir():
        from .folder_survey import survey_folder

        survey = survey_folder(path, data.path, advance)
        slow = SlowDisc(partial(_master, survey, data, advance))
        return slow.make() if survey.count <= _FEW_ENTRIES and survey.size <= _FEW_BYTES else slow
    if _is_packed(path):
        _check_packed(path)
        return SlowDisc(partial(_unpack, path, data, advance))
    return open_image(path)


def check_image(path: Path) -> None:
    """Refuse an image that cannot be served. Of a packed one only the start is looked at."""
    if _is_packed(path):
        _check_packed(path)
    else:
        open_image(path).close()


def open_image(path: Path) -> Disc:
    """A sheet, or an image that is not packed."""
    from .cue import open_cue

    if not path.is_file():
        raise MediaError(f"there is no disc image or folder {path}")
    found = sample(path)
    if path.suffix.lower() == ".cue" or (found.size % USER_SIZE and is_sheet(found.head)):
        return open_cue(path)
    try:
        disc = _open_by_sheet(path)
    except MediaError as error:
        if not is_plain_iso(path, found):
            raise
        disc = open_sectors(path)
        disc.warnings.append(f"{path.name} is served without the sheet beside it: {error}")
    return disc or open_sectors(path)


def _open_by_sheet(image: Path) -> Disc | None:
    """The disc that an image is part of, if a sheet beside it says so."""
    from .cue import open_cue
    from .cue_folder import SheetFolder

    real = image.resolve()
    sheets = SheetFolder(real.parent).sheets_naming(real.name)
    if not sheets:
        return None
    disc = open_cue(sheets[0])
    with disc.closed_on_error():
        for other in sheets[1:]:
            with closing(open_cue(other)) as rival:
                if rival.tracks != disc.tracks:
                    raise MediaError(
                        f"{image} has different tracks in {sheets[0].name} and {other.name}; name one of them"
                    )
    disc.sources[image] = disc.sources.get(real, stamp(image))
    return disc


def _is_packed(path: Path) -> bool:
    head = sample(path).head if path.is_file() else b""
    return packer(head) is not None and not has_file_system(head)


def _check_packed(path: Path) -> None:
    head = peek(path, HEAD_SIZE)
    if not head:
        raise MediaError(f"{path} is empty once it is unpacked")
    if foreign := foreign_format(Sample(head, b"", len(head))):
        raise MediaError(f"{path} holds {unsupported(foreign)}")
    if is_sheet(head):
        raise MediaError(f"{path} holds a CUE sheet; unpack it and the files that it names")
    if (inner := packer(head)) and not has_file_system(head):
        raise MediaError(f"{path} is packed twice, the first time with {inner}; unpack it once")


def _unpack(path: Path, data: DataFolder, advance: Advance) -> Disc:
    before = stamp(path)
    with unpacked(path, data.cache, advance) as copy:
        disc = open_sectors(copy, known_as=path)
    disc.sources = {path: before}  # The copy is held open, so the cache may drop it.
    return disc


def _master(survey: "Survey", data: DataFolder, advance: Advance) -> Disc:
    from .mastering import master_folder

    with tempfile.NamedTemporaryFile(dir=data.cache, suffix=".iso") as image:  # The disc keeps it open.
        master_folder(survey, image, advance)
        image.flush()
        disc = open_sectors(Path(image.name), known_as=survey.folder)
    disc.sources = {}  # It is a copy, which later changes to the folder do not touch.
    return disc


def open_demo_disc(data: DataFolder) -> Disc:
    path = data.path / "discs" / "demo.iso"
    if not path.exists():
        from .mastering import demo_image

        with replacing(path) as file:
            file.write(demo_image())
    return open_sectors(path)

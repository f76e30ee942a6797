"""Finding out whether a lab would start, with no change to its data and no harm to a lab that is running."""

import asyncio
import os
import shutil
import tempfile
from pathlib import Path

from ..configuration.lab import LabConfig
from ..control.server import ControlServer
from ..errors import ScsiTargetError, StorageError
from ..network.address import CONTROL_PORT, Address
from ..reporting.events import log
from ..storage.data_folder import DataFolder
from .assembly import Assembly


def dry_run(config: LabConfig, data_dir: Path, token: str | None) -> None:
    """Raise what a start would, apart from an address or a file that is not free."""
    ControlServer(Address.parse(config.control, CONTROL_PORT), config, token)
    _check_usable(data_dir)
    with tempfile.TemporaryDirectory(prefix="scsi-target-", dir=_scratch(data_dir)) as temporary:
        folder = DataFolder(Path(temporary))
        log.disabled = True  # Its warnings would be about the copy.
        try:
            _copy_state(data_dir, folder.path)
            asyncio.run(Assembly(config, folder).dry_run())
        except ScsiTargetError as error:
            raise StorageError(str(error).replace(temporary, str(data_dir))) from error
        finally:
            log.disabled = False
            folder.close()


def _nearest(folder: Path) -> Path:
    """It, or the first of its parents that exists."""
    return next(each for each in (folder, *folder.parents) if os.path.lexists(each))


def _scratch(data_dir: Path) -> str | Path:
    try:
        return tempfile.gettempdir()
    except FileNotFoundError:  # In a read-only container, only the data folder can be written to.
        return _nearest(data_dir)


def _check_usable(data_dir: Path) -> None:
    for folder in (data_dir, data_dir / "cache"):
        nearest = _nearest(folder)
        if not nearest.is_dir():
            raise StorageError(f"cannot use the data folder {data_dir}: {nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise StorageError(f"cannot use the data folder {data_dir}: this user cannot write to {nearest}")


def _copy_state(data_dir: Path, copy: Path) -> None:
    """Images are only read in a dry run, so a link stands for each."""
    for path in (*data_dir.glob("units/*/*/*"), *data_dir.glob("cartridges/*")):
        copied = copy / path.relative_to(data_dir)
        copied.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".json" and os.access(path, os.R_OK) and path.is_file():
            shutil.copyfile(path, copied)
        else:
            copied.symlink_to(path)

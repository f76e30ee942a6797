"""The folder in which a lab keeps its cartridges and state."""

import fcntl
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from ..errors import StorageError
from .files import ThrowawayPath, copy_sparse, make_folder


def _open_lock(path: Path) -> TextIO:
    if path.is_symlink() or (path.exists() and path.stat().st_nlink > 1):
        path.unlink()  # It is shared with a file that we must not write to.
    return open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o666), "a+")


def relative_to_folder(folder: Path, path: Path) -> Path:
    """A path inside a data folder as seen from it, so that it holds in a copy too. Any other as it is."""
    with suppress(ValueError):
        return path.relative_to(folder)
    with suppress(ValueError):
        return path.relative_to(folder.resolve())
    return path


def unit_folder(data_dir: Path, target: str, lun: int) -> Path:
    return data_dir.joinpath("units", target, str(lun))


class DataFolder:
    """Where a lab keeps its cartridges and state. One process holds it at a time."""

    def __init__(self, path: Path, *, throwaway: bool = False, copies_images: bool = False) -> None:
        """A `throwaway` folder is never synced. With `copies_images` its lab changes no file outside it."""
        self.path = path = ThrowawayPath(path) if throwaway else path
        self._copies: dict[Path, Path] | None = {} if copies_images else None
        self.cartridges = path / "cartridges"
        self.cache = path / "cache"
        try:
            self.used_before = (path / "lock").exists()
            make_folder(path)
            self.cache.mkdir(exist_ok=True)
            self._lock = _open_lock(path / "lock")
        except OSError as error:
            raise StorageError(f"cannot use the data folder {path}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with self._lock:
                self._lock.seek(0)
                owner = self._lock.read(20).strip()
            raise StorageError(
                f"the data folder {path} is locked by process {owner}; stop it or choose another --data-dir"
            ) from None
        self._lock.truncate(0)
        print(os.getpid(), file=self._lock, flush=True)

    def unit_folder(self, target: str, lun: int) -> Path:
        return unit_folder(self.path, target, lun)

    def image(self, name: str, *, read_only: bool, beside: Sequence[Path] = ()) -> Path:
        """The file that a device is to use for an `image` of the user's. Those `beside` it belong to it."""
        if self._copies is None or read_only:
            return Path(name)
        original = Path(name).resolve()
        if original not in self._copies:
            place = self.path / f"image{len(self._copies)}"
            place.mkdir()
            self._copies[original] = place / Path(name).name
            metadata = Path(name + ".json")  # A cartridge has one.
            for source in (Path(name), metadata, *beside):
                if source.is_file():
                    copy_sparse(source, place / source.name)
        return self._copies[original]

    def relative(self, path: Path) -> Path:
        return relative_to_folder(self.path, path)

    def close(self) -> None:
        self._lock.close()

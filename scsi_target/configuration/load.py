"""Loading a configuration, and writing one out."""

import os
from collections.abc import Mapping
from pathlib import Path

import msgspec
import yaml

from ..errors import ConfigError, suggest
from ..settings.reader import Document
from .checks import check_config
from .lab import LabConfig

ConfigSource = str | os.PathLike[str] | Mapping[str, object] | None
Folder = str | os.PathLike[str] | None

_HERE = Path()


def packaged(name: str) -> Path:
    """A file or folder that ships in `scsi_target.configs`."""
    from importlib import import_module

    return Path(import_module("scsi_target.configs").__path__[0]) / name


def shipped_labs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(packaged("").glob("*.yaml"))}


def load_config(source: ConfigSource = None, data_dir: Folder = None, *, named_in: Path = _HERE) -> LabConfig:
    """As `read_config`, with the default data folder filled in."""
    config = read_config(source, data_dir, named_in=named_in)
    config.data_dir = config.data_dir or _default_data_dir(source)
    return config


def _default_data_dir(source: ConfigSource) -> str:
    folder = Path.cwd() if source is None or isinstance(source, Mapping) else Path(source).absolute().parent
    return str(folder / "scsi-data")


def _open(path: Path, named_in: Path) -> Document:
    """A bare name that is no file stands for a shipped lab. A folder of that name does not hide it."""
    is_bare_name = path.parent == named_in and not path.suffix
    if not is_bare_name or (os.path.lexists(path) and not path.is_dir()):
        return Document.open(path)
    labs = shipped_labs()
    if path.name not in labs:
        raise ConfigError(f"there is no file or shipped lab '{path.name}'; {suggest(path.name, labs)}")
    return Document(labs[path.name].read_text(), f"the lab {path.name}", named_in.absolute())


def read_config(source: ConfigSource = None, data_dir: Folder = None, *, named_in: Path = _HERE) -> LabConfig:
    """Read and check a file, a shipped lab, a mapping of the same shape, or with None the default lab.

    `data_dir` is the folder to check it against, if the caller will use another than the file names.
    `named_in` is the folder that the caller has put before the name, as a scenario does with its own.
    """
    if source is None:
        document = Document(packaged("lab.yaml").read_text(), "the default lab", Path.cwd())
    elif isinstance(source, Mapping):
        text = yaml.safe_dump(msgspec.to_builtins(dict(source), enc_hook=os.fspath), sort_keys=False)
        document = Document(text, "<mapping>", Path.cwd())
    else:
        document = _open(Path(source), named_in)
    config: LabConfig = document.read(LabConfig)
    with document.located():
        check_config(config, Path(data_dir or config.data_dir or _default_data_dir(source)).absolute())
    return config


def dump_config(config: LabConfig) -> str:
    """YAML that loads as the same configuration, with every default spelled out."""
    return yaml.safe_dump(
        _without_nulls(msgspec.to_builtins(config)), sort_keys=False, allow_unicode=True, width=2**20
    )


def _without_nulls(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value

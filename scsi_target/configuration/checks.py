"""The checks that look at more than one place in a configuration."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ..media.disk_image import OWN_DISK
from ..media.raw_images import RawImageConfig
from ..media.tape.cartridge_config import CartridgeConfig, CartridgeHolderConfig
from ..media.tape.kinds import check_image
from ..network.names import spellings
from ..settings.lun import LunConfig
from ..settings.structs import Key, Mistake, at
from ..storage.data_folder import unit_folder
from ..storage.files import is_link
from .fault_scope import check_faults
from .lab import LabConfig, TargetConfig, read_secret, resolve

MAX_CARTRIDGES = 200_000


class _Use(NamedTuple):
    key: Key
    path: Path
    writes: bool


def check_config(config: LabConfig, data_dir: Path | None = None) -> None:
    """Nothing is made or changed in `data_dir`, which need not exist."""
    data_dir = data_dir or Path(config.data_dir)
    targets = list(enumerate(config.targets))
    _unique("target name", ((("targets", n, "name"), target.name) for n, target in targets))
    _unique("initiator", ((("initiators", name), spellings(name)[1]) for name in config.initiators))
    _unique(
        "SCSI ID", ((("initiators", name, "scsi_id"), i.scsi_id) for name, i in config.initiators.items())
    )
    _check_cartridges(_cartridges(config))
    for n, target in targets:
        for lun in target.luns:
            with at("targets", n, "luns", lun):
                _check_unit(lun, target.luns, data_dir)
        with at("targets", n, "chap"):
            resolve(target.chap)
    _check_sharing(_uses(config, data_dir))
    with at("discovery_chap"):
        resolve(config.discovery_chap)
    if config.control_token_file:
        with at("control_token_file"):
            read_secret(config.control_token_file)
    check_faults(config)


def check_new_lun(config: LabConfig, target: TargetConfig, lun: int, data_dir: Path) -> None:
    """Of a running lab, whose other LUNs are not judged again. A Mistake's key is one of the LUN's."""
    place = ("targets", config.targets.index(target), "luns", lun)
    depth = len(place)
    _check_cartridges([(key[depth:], each) for key, each in _cartridges(config) if key[:depth] == place])
    _check_unit(lun, target.luns, data_dir)
    uses = [each for each in _uses(config, data_dir) if each.path.exists()]
    uses.sort(key=lambda each: each.key[:depth] == place)  # The later of two is blamed.
    _check_sharing(each._replace(key=each.key[depth:]) for each in uses)


def _cartridges(config: LabConfig) -> list[tuple[Key, CartridgeConfig]]:
    return [
        (("targets", n, "luns", lun, *key), cartridge)
        for n, target in enumerate(config.targets)
        for lun, unit in target.luns.items()
        if isinstance(unit, CartridgeHolderConfig)
        for key, cartridge in unit.listed_cartridges()
    ]


def _check_cartridges(cartridges: list[tuple[Key, CartridgeConfig]]) -> None:
    if sum(each.count for _, each in cartridges) > MAX_CARTRIDGES:
        raise Mistake(f"a lab lists {MAX_CARTRIDGES:,} cartridges at most", "targets")
    ordered = sorted(barcode.upper() for _, each in cartridges for barcode in each.barcodes())
    if any(one == other for one, other in pairwise(ordered)):  # A set of them all would take 7 MiB more.
        _unique("barcode", ((key, name.upper()) for key, each in cartridges for name in each.barcodes()))
    for key, each in cartridges:
        if not each.image:
            continue
        if not os.path.isfile(each.image):
            raise Mistake(
                f"there is no file {each.image}; `scsi-target tape create` makes one", *key, "image"
            )
        with at(*key, "image"):
            check_image(Path(each.image))


def _check_unit(lun: int, luns: Mapping[int, LunConfig], data_dir: Path) -> None:
    unit = luns[lun]
    if isinstance(unit, RawImageConfig):
        with at("image"):
            unit.check_format(data_dir)
    unit.check(lun, luns)


def _uses(config: LabConfig, data_dir: Path) -> list[_Use]:
    tapes = [_Use(key, Path(e.image), True) for key, e in _cartridges(config) if e.image and not e.read_only]
    return [*tapes, *_disks(config, data_dir)]


def _disks(config: LabConfig, data_dir: Path) -> Iterator[_Use]:
    for n, target in enumerate(config.targets):
        for lun, unit in target.luns.items():
            if not isinstance(unit, RawImageConfig):
                continue
            key = ("targets", n, "luns", lun)
            if unit.image:
                yield _Use((*key, "image"), Path(unit.image), not unit.read_only)
            elif os.path.isfile(own := unit_folder(data_dir, target.name, lun) / OWN_DISK):
                yield _Use(key, own, not unit.read_only and not is_link(own))


def _check_sharing(uses: Iterable[_Use]) -> None:
    """A file that one device writes to is that device's alone, whatever names it goes by."""
    first_uses: dict[tuple[int, int], _Use] = {}
    for use in uses:
        status = use.path.stat()
        first = first_uses.setdefault((status.st_dev, status.st_ino), use)
        if first is not use and (first.writes or use.writes) and os.access(use.path, os.W_OK):
            alias = "" if first.path == use.path else f", also as {first.path}"
            raise Mistake(
                f"the image {use.path} is used twice{alias}; only read-only LUNs can share one", *use.key
            )


def _unique(what: str, values: Iterable[tuple[Key, Hashable]]) -> None:
    seen = set()
    for key, value in values:
        if value in seen:
            raise Mistake(f"the {what} {value} is used twice", *key)
        seen.add(value)

"""What a configuration may have, but its writer is unlikely to mean."""

from ..media.tape.cartridge_config import CartridgeHolderConfig, barcode_warning
from .lab import LabConfig, TargetConfig
from .registry import find_model

_LINUX_PROBES = 8


def config_warnings(config: LabConfig) -> list[str]:
    warnings = linux_warnings(config)
    units = [unit for target in config.targets for unit in target.luns.values()]
    for unit in units:
        if isinstance(unit, CartridgeHolderConfig):
            for _, cartridge in unit.listed_cartridges():
                if warning := barcode_warning(cartridge.barcode):
                    warnings.append(warning)
    return warnings


def linux_warnings(config: LabConfig) -> list[str]:
    """Of the LUNs that a Linux host would not find by itself."""
    return [
        f"{target.name}: Linux will not find LUN {', '.join(map(str, missed))}. LUN 0 reports SCSI-2, so "
        f"Linux probes LUNs 0 to {_LINUX_PROBES - 1} in order and stops at the first gap. Close the gap, or "
        "set `version: 3` on LUN 0"
        for target in config.targets
        if (missed := _missed_by_linux(target))
    ]


def _missed_by_linux(target: TargetConfig) -> list[int]:
    first = target.luns.get(0)
    if first is None:
        return []
    version = find_model(first.model).identity.version if first.version is None else first.version
    if version not in (1, 2):
        return []
    end = next((lun for lun in range(_LINUX_PROBES) if lun not in target.luns), _LINUX_PROBES)
    return sorted(lun for lun in target.luns if lun >= end)

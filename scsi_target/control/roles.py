"""What an operator can do to the lab, and to a device that has the methods for it."""

from pathlib import Path
from typing import Protocol, runtime_checkable

from ..gate.gate import Gate
from ..gate.target import Target
from ..media.tape.cartridge_config import CartridgeConfig
from ..settings.lun import LunConfig


class LunManager(Protocol):
    """The lab, which alone can make a device."""

    async def add(self, target: Target, lun: int, options: LunConfig, *, announce: bool) -> None: ...

    async def remove(self, target: Target, gate: Gate, *, announce: bool) -> None: ...


@runtime_checkable
class DiscTray(Protocol):
    """A device whose disc an operator can change."""

    async def insert_disc(self, path: Path, *, force: bool) -> None: ...

    async def eject_disc(self, *, force: bool) -> None: ...


@runtime_checkable
class Library(Protocol):
    """A device with slots that an operator can reach."""

    async def add_cartridges(self, cartridges: list[CartridgeConfig], slot: int | None) -> int: ...

    async def import_cartridges(self, cartridges: list[CartridgeConfig], mailslot: int | None) -> int: ...

    async def export_cartridge(self, mailslot: int) -> str: ...


@runtime_checkable
class Resizable(Protocol):
    """A device that an operator can grow."""

    async def resize(self, size: int) -> None: ...

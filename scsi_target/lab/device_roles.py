"""What a device may need from the lab beside its own unit. It says so by having the methods."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

from ..gate.device import Device
from ..media.tape.shelf import Shelf


@runtime_checkable
class TakesCartridges(Protocol):
    def use_shelf(self, shelf: Shelf) -> None: ...


@runtime_checkable
class HasDrives(Protocol):
    """A device that works other devices of its target."""

    @property
    def drive_luns(self) -> Sequence[int]: ...

    def connect(self, drives: Mapping[int, Device]) -> None:
        """No device has started yet."""


@runtime_checkable
class ChecksStart(Protocol):
    """A device whose start takes hold of its medium."""

    def check_start(self) -> None:
        """Raise what `start` would, and open nothing."""

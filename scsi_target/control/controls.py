"""The control API as Python methods. ControlClient sends them over HTTP; a Lab calls them directly."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Unpack

import msgspec

from ..errors import ControlError
from ..reporting.events import Event, LossRecord
from .records import FaultKeys, Outcome, StatusRecord


class Controls(ABC):
    """A refused call raises ControlError and changes nothing. `target` is needed only among several."""

    @abstractmethod
    def status(self) -> StatusRecord:
        """Hosts, devices, media, positions, reservations, keys, faults, pauses and the latest hazards."""

    @abstractmethod
    def events(self, after: int = 0, *, wait: float = 0) -> list[Event]:
        """The events with an id above `after`. If there is none, wait up to `wait` seconds for one."""

    @abstractmethod
    def perform(self, operation: str, body: Mapping[str, object]) -> Outcome:
        """Any operation, by the name of its route."""

    def _do(self, operation: str, **body: object) -> Outcome:
        return self.perform(operation, {key: value for key, value in body.items() if value is not None})

    def conflicts(self, after: int = 0) -> list[Event]:
        """The events that explain each RESERVATION CONFLICT."""
        return [event for event in self.events(after) if event["kind"] == "conflict"]

    def hazards(self, after: int = 0) -> list[Event]:
        """The events that tell of harm which reservations should have prevented."""
        return [event for event in self.events(after) if event["kind"] == "hazard"]

    def reset(self, lun: int, *, target: str | None = None) -> None:
        self._do("reset", lun=lun, target=target)

    def power_cycle(self, lun: int, *, target: str | None = None) -> None:
        """A reset that also ends persistent reservations, unless APTPL keeps them."""
        self._do("power-cycle", lun=lun, target=target)

    def power_cut(self, lun: int, *, seed: int | None = None, target: str | None = None) -> LossRecord:
        """A power cycle that loses what `volatile_cache` holds, or with `seed` a part. Returns how much."""
        return self._do("power-cut", lun=lun, seed=seed, target=target)["lost"]

    def drop(self, initiator: str) -> None:
        """Cut every connection of a host."""
        self._do("drop", initiator=initiator)

    def port_down(self, port: int) -> None:
        """Cut the connections of a target port, counted from 1, and refuse new ones."""
        self._do("port-down", port=port)

    def port_up(self, port: int) -> None:
        self._do("port-up", port=port)

    def port_state(self, port: int, state: str, *, lun: int | None = None, target: str | None = None) -> None:
        """Set a port's ALUA state on one disk, or on all. It needs `alua`.

        The states are optimized, non-optimized, standby, unavailable and transitioning.
        """
        self._do("port-state", port=port, state=state, lun=lun, target=target)

    def silence(self, *, port: int | None = None, initiator: str | None = None) -> None:
        """Keep the connections of a port, a host or all open, but read and answer nothing."""
        self._do("silence", port=port, initiator=initiator)

    def unsilence(self, *, port: int | None = None, initiator: str | None = None) -> None:
        """End the silences of a port, a host or all. What was sent meanwhile arrives now."""
        self._do("unsilence", port=port, initiator=initiator)

    def ask_logout(self, initiator: str) -> None:
        """Ask every session of a host to log out, with an Asynchronous Message."""
        self._do("ask-logout", initiator=initiator)

    def add_lun(
        self, lun: int, config: Mapping[str, object], *, announce: bool = False, target: str | None = None
    ) -> None:
        """Add a device until the target stops. `config` has a LUN's keys, such as `model`.

        Hosts get a unit attention, and with `announce` an Asynchronous Message too.
        """
        keys = msgspec.to_builtins(config, enc_hook=os.fspath)
        self._do("add-lun", lun=lun, config=keys, announce=announce, target=target)

    def remove_lun(self, lun: int, *, announce: bool = False, target: str | None = None) -> None:
        """Take a device away until the target stops. Its files stay."""
        self._do("remove-lun", lun=lun, announce=announce, target=target)

    def resize(self, lun: int, size: int | str, *, target: str | None = None) -> None:
        """Grow a disk to so many bytes, or to a size such as 2GiB."""
        self._do("resize", lun=lun, size=size, target=target)

    def insert_disc(
        self, lun: int, path: str | os.PathLike[str], *, force: bool = False, target: str | None = None
    ) -> None:
        self._do("insert-disc", lun=lun, path=os.fspath(path), force=force, target=target)

    def eject_disc(self, lun: int, *, force: bool = False, target: str | None = None) -> None:
        self._do("eject-disc", lun=lun, force=force, target=target)

    def add_cartridge(
        self,
        lun: int,
        barcode: str,
        *,
        slot: int | None = None,
        target: str | None = None,
        **cartridge: object,
    ) -> int:
        """Put a cartridge, or a range such as A01..A09, in free slots, and return the first one's number.

        `cartridge` has a configuration's keys.
        """
        answer = self._do(
            "add-cartridge", lun=lun, cartridge=_cartridge(barcode, cartridge), slot=slot, target=target
        )
        return int(answer["slot"])

    def import_cartridge(
        self,
        lun: int,
        barcode: str,
        *,
        mailslot: int | None = None,
        target: str | None = None,
        **cartridge: object,
    ) -> int:
        """Put a new or exported cartridge in a mail slot, and return its number."""
        described = _cartridge(barcode, cartridge)
        answer = self._do("import-cartridge", lun=lun, cartridge=described, mailslot=mailslot, target=target)
        return int(answer["mailslot"])

    def export_cartridge(self, lun: int, mailslot: int, *, target: str | None = None) -> str:
        """Take a cartridge out of a mail slot, and return its barcode. Its files stay."""
        return str(self._do("export-cartridge", lun=lun, mailslot=mailslot, target=target)["barcode"])

    def hold(
        self,
        lun: int,
        *,
        initiator: str | None = None,
        type: str | None = None,
        key: int | None = None,
        third_party: int | None = None,
        elements: Sequence[int | str] | None = None,
        register_only: bool = False,
        target: str | None = None,
    ) -> None:
        """Reserve as a pretend host: with RESERVE, or persistently if `type` is given.

        With `register_only` it registers `key` and reserves nothing, which makes a victim to preempt.
        """
        self._do(
            "hold",
            lun=lun,
            initiator=initiator,
            type=type,
            key=key,
            third_party=third_party,
            elements=elements,
            register_only=register_only or None,
            target=target,
        )

    def release(self, lun: int, *, initiator: str | None = None, target: str | None = None) -> None:
        """Give up all that a pretend host holds on a LUN."""
        self._do("release", lun=lun, initiator=initiator, target=target)

    def add_fault(self, **fault: Unpack[FaultKeys]) -> int:
        """Arm a fault, with a configuration's keys, and return its id."""
        return int(self._do("add-fault", **fault)["id"])

    def clear_faults(self, id: int | None = None) -> None:
        self._do("clear-faults", id=id)

    def pause(
        self,
        initiator: str,
        *,
        lun: int | None = None,
        opcode: int | str | None = None,
        after: int = 0,
        target: str | None = None,
        port: int | None = None,
        phase: str | None = None,
    ) -> int:
        """Hold a host's next matching command, once `after` of them have gone by. Returns the pause's id.

        With the `phase` "reply", the command runs and its reply is held.
        """
        scope = {"target": target, "lun": lun, "port": port, "opcode": opcode}
        return self._do("pause", initiator=initiator, after=after, phase=phase, **scope)["id"]

    def wait_for_pause(self, id: int, timeout: float = 60) -> str:
        """Wait until a pause holds a command, and return that command's name."""
        deadline, seen = time.monotonic() + timeout, 0
        while pause := next((each for each in self.status()["pauses"] if each["id"] == id), None):
            if pause["held"]:
                return pause["held"]
            if (left := deadline - time.monotonic()) <= 0:
                raise ControlError(
                    f"{pause['initiator']} sent no command for pause {id} within {timeout:g} s"
                )
            seen = max((event["id"] for event in self.events(seen, wait=min(left, 1))), default=seen)
        raise ControlError(f"there is no pause {id}; it may have been resumed, or its command aborted")

    def resume(self, id: int | None = None) -> None:
        """End one pause, or all. A command that is held goes on."""
        self._do("resume", id=id)

    def trace(self, enabled: bool = True) -> None:
        """Make an event of every command."""
        self._do("trace", enabled=enabled)


def _cartridge(barcode: str, keys: Mapping[str, object]) -> dict[str, object]:
    given = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in keys.items()
    }
    return {"barcode": barcode, **given}

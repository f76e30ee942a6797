"""The state of a changer: its elements, and the changes to them that must reach the disk."""

import asyncio
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack
from copy import copy
from dataclasses import replace
from functools import partial
from typing import cast
from weakref import WeakKeyDictionary

from scsi_target.commands.diagnostics import BufferedDevice
from scsi_target.control.records import DeviceRecord
from scsi_target.gate.device import Device
from scsi_target.gate.mechanism import Mechanism
from scsi_target.gate.nexus import ItNexus
from scsi_target.gate.unit import LogicalUnit
from scsi_target.media.tape.cartridge import Cartridge
from scsi_target.media.tape.cartridge_config import CartridgeConfig
from scsi_target.media.tape.inventory import Entry, InventoryFile, Place
from scsi_target.media.tape.shelf import Shelf
from scsi_target.reservations.terms import Initiator
from scsi_target.scsi.sense import CheckCondition, Sense

from ..tape.drive import TapeDrive
from .config import ChangerConfig, plain
from .elements import FIRST_ADDRESS, Element, Kind
from .inventory import merge
from .mode_pages import describe_layout, unloads_drives

_USUAL_TYPE = "dlttape-iv"  # For a library without drives.
# The robot's seconds: for a move, for a trip with no cartridge, and to look at one element. All are guesses.
MOVE_SECONDS, TRIP_SECONDS, SCAN_SECONDS = 13.0, 5.0, 0.5


class Changer(BufferedDevice):
    def __init__(self, unit: LogicalUnit) -> None:
        super().__init__(unit)
        assert isinstance(unit.config, ChangerConfig)
        self.config = unit.config
        self.records_element_reservations = not self.config.appendix_e
        self.elements: dict[int, Element] = {}
        self.moves: Counter[tuple[str, Kind]] = Counter()
        self.started = unit.clock()
        # The addresses that each host's last SEND VOLUME TAG found, and that it has not been told yet.
        self.searches: WeakKeyDictionary[ItNexus, list[int]] = WeakKeyDictionary()
        self.away: list[Entry] = []
        self._file = InventoryFile(unit.data_folder, unit.folder)

    def use_shelf(self, shelf: Shelf) -> None:
        self.shelf = shelf
        shelf.claim(self.config, self.unit)
        shelf.changers.add(self.unit.folder)

    @property
    def drive_luns(self) -> list[int]:
        return self.config.drives

    def connect(self, drives: Mapping[int, Device]) -> None:
        config = self.config
        numbers = {
            Kind.TRANSPORT: [1],
            Kind.MAILSLOT: list(range(1, config.mailslots + 1)),
            Kind.DRIVE: config.drives,
            Kind.SLOT: list(range(1, config.slots + 1)),
        }
        for kind, first in FIRST_ADDRESS.items():
            for address, number in enumerate(numbers[kind], first):
                self.elements[address] = Element(kind, address, number)
        for element in self.of_kind(Kind.DRIVE):
            element.drive = cast(TapeDrive, drives[element.number])
            element.drive.in_library = True
        self._keep_time([element.drive for element in self.elements.values() if element.drive])
        describe_layout(self.unit.mode, {kind: len(each) for kind, each in numbers.items()})
        self._stored = self._file.load(self.unit.warn)
        # A listed cartridge that was exported may be in another library by now.
        exported = {e.cartridge.barcode.upper() for e in self._stored if e.place == "outside"}
        for barcode in exported & {entry.cartridge.barcode.upper() for entry in self._configured()}:
            del self.shelf.owners[barcode]

    def _keep_time(self, drives: list[TapeDrive]) -> None:
        """The robot and the drives wait for each other, so if one of them takes time, all have a schedule."""
        if self.config.timing or any(drive.mechanism for drive in drives):
            self.mechanism = Mechanism(self, self.unit.clock, self.config.timing)
            for drive in drives:
                drive.keep_time()

    def occupy_robot(self, what: str, seconds: float, after: TapeDrive | None = None) -> float | None:
        """Gives the moment when it is done, if it takes time. It may first wait for a drive to unload."""
        if not self.mechanism:
            return None
        if after and after.mechanism:
            self.mechanism.add(f"waiting for LUN {after.unit.lun}", 0, at=after.mechanism.free_at)
        return self.mechanism.add(what, seconds).end

    async def start(self) -> None:
        by_place: dict[tuple[str, int], Element] = {(_place(e), e.number): e for e in self.elements.values()}
        entries = merge(
            map(copy, self._stored),
            self._configured(),
            self.shelf.owners.keys(),
            {place: partial(self._can_hold, element) for place, element in by_place.items()},
            self.unit.warn,
        )
        for entry in entries:
            element = by_place.get((entry.place, entry.number))
            if entry.place == "outside":
                self.shelf.exported[entry.cartridge.barcode.upper()] = entry.cartridge
            else:
                self.shelf.owners[entry.cartridge.barcode.upper()] = self.unit
            if element is None:
                self.away.append(entry)
                continue
            element.cartridge = self.make_cartridge(entry.cartridge, element)
            element.source_slot, element.imported = entry.source_slot, entry.imported
        if _inventory(self.elements, self.away) != self._stored or not self._file.is_current:
            await self.commit([])
        for element in self.of_kind(Kind.DRIVE):
            if element.drive and element.cartridge:
                element.drive.insert(element.cartridge)

    def _configured(self) -> Iterator[Entry]:
        for _, slot, listed in self.config.by_slot():
            cartridge = plain(listed)
            yield (
                Entry(cartridge, "slot", slot)
                if listed.drive is None
                else Entry(cartridge, "drive", listed.drive, slot)
            )
        for element in self.of_kind(Kind.DRIVE):
            if element.drive and element.drive.config.cartridge:
                yield Entry(plain(element.drive.config.cartridge), "drive", element.number)

    def make_cartridge(self, config: CartridgeConfig, element: Element) -> Cartridge:
        """One of no stated type suits the drive that it is in, or else the first drive."""
        first = self.elements.get(FIRST_ADDRESS[Kind.DRIVE])
        drive = element.drive or (first.drive if first else None)
        usual = drive.model.cartridges[0] if drive else _USUAL_TYPE
        return Cartridge(config, usual, self.shelf, self.unit.warn)

    def _can_hold(self, element: Element, entry: Entry) -> bool:
        return (
            not element.drive
            or self.make_cartridge(entry.cartridge, element).type.name in element.drive.model.cartridges
        )

    def of_kind(self, kind: Kind) -> list[Element]:
        return [element for element in self.elements.values() if element.kind is kind]

    def element(self, address: int) -> Element:
        if address not in self.elements:
            raise CheckCondition(
                Sense.INVALID_ELEMENT_ADDRESS,
                why=f"no element has the address {address:04X}h; slot 1 has {FIRST_ADDRESS[Kind.SLOT]:04X}h",
            )
        return self.elements[address]

    def addresses_from(self, first: int, count: int) -> list[int]:
        """From the first element at or above an address. A count of 0 runs to the last."""
        addresses = list(self.elements)
        start = bisect_left(addresses, first)
        return addresses[start : start + count if count else None]

    def element_range(self, first: int, count: int) -> list[int]:
        if addresses := self.addresses_from(first, count):
            return addresses
        raise CheckCondition(Sense.INVALID_ELEMENT_ADDRESS, why=f"no element is at or above {first:04X}h")

    def encode_sense(self, condition: CheckCondition) -> bytearray:
        condition.byte = None  # The DX never sets SKSV.
        return super().encode_sense(condition)

    async def commit(self, changes: list[Element], away: list[Entry] | None = None) -> None:
        """Replace elements on disk in one step, and only then in memory."""
        elements = self.elements | {each.address: each for each in changes}
        away = self.away if away is None else away
        await asyncio.to_thread(self._file.save, _inventory(elements, away))
        self.elements, self.away = elements, away

    async def move(self, source: Element, destination: Element, mover: Initiator) -> None:
        cartridge = source.cartridge
        assert cartridge
        async with AsyncExitStack() as stack:
            for drive in filter(None, (source.drive, destination.drive)):
                await stack.enter_async_context(drive.unit.lock.held())
            if source.drive and (hosts := source.drive.unit.removal_prevented_by):
                self.unit.warn(f"{cartridge.barcode} stays in {source}: {hosts[0]} prevents removal")
                raise CheckCondition(Sense.MEDIUM_REMOVAL_PREVENTED, why=f"{hosts[0]} prevents removal")
            if source.drive:
                if not (source.drive.ejected or unloads_drives(self.unit.mode)):
                    raise CheckCondition(Sense.MEDIUM_NOT_UNLOADED)
                if source.drive.volatile_buffer and not source.drive.volatile_buffer.flush_unasked():
                    why = f"{source} could not write out its buffer"
                    raise CheckCondition(Sense.MEDIA_LOAD_OR_EJECT_FAILED, why=why)
                await source.drive.eject()
                source.drive.watch.note_rewind(mover, f"MOVE MEDIUM took {cartridge.barcode} out")
            home = source.number if source.kind is Kind.SLOT else source.source_slot
            await self.commit([source.emptied(), replace(destination, cartridge=cartridge, source_slot=home)])
            arrival = self.occupy_robot(f"moving {cartridge.barcode}", MOVE_SECONDS, after=source.drive)
            if source.drive:
                source.drive.cartridge = None
            if destination.drive:
                destination.drive.watch.note_rewind(mover, f"MOVE MEDIUM put {cartridge.barcode} in")
                destination.drive.insert(cartridge, announce=True, arrival=arrival)
        self.unit.report("media", f"moved {cartridge.barcode} from {source} to {destination}")

    def describe(self) -> DeviceRecord:
        slots = self.of_kind(Kind.SLOT)
        return {
            "summary": f"{sum(bool(each.cartridge) for each in slots)} of {len(slots)} slots full",
            "elements": [
                {
                    "kind": _place(each),
                    "number": each.number,
                    "address": each.address,
                    "barcode": each.cartridge.barcode if each.cartridge else None,
                    "type": each.cartridge.type.name if each.cartridge else None,
                }
                for each in self.elements.values()
            ],
            "away": [{"barcode": each.cartridge.barcode, "place": each.place} for each in self.away],
        }


def _place(element: Element) -> Place:
    return cast(Place, element.kind.name.lower())


def _inventory(elements: dict[int, Element], away: list[Entry]) -> list[Entry]:
    inside = [
        Entry(each.cartridge.config, _place(each), each.number, each.source_slot, each.imported)
        for each in elements.values()
        if each.cartridge
    ]
    return [*inside, *away]

"""What a person standing at the library can do: add cartridges and work the mail slots."""

from dataclasses import replace

from scsi_target.errors import ControlError
from scsi_target.media.tape.cartridge_config import CartridgeConfig
from scsi_target.media.tape.inventory import Entry
from scsi_target.scsi.sense import Sense

from .elements import Element, Kind
from .library import Changer


class OperatedChanger(Changer):
    async def add_cartridges(self, cartridges: list[CartridgeConfig], slot: int | None) -> int:
        return await self._take_in(cartridges, Kind.SLOT, slot)

    async def import_cartridges(self, cartridges: list[CartridgeConfig], mailslot: int | None) -> int:
        return await self._take_in(cartridges, Kind.MAILSLOT, mailslot)

    async def _take_in(self, configs: list[CartridgeConfig], kind: Kind, number: int | None) -> int:
        """All of them or none. Gives the number of the first one's place."""
        elements, barcodes = (
            self._reach(kind, number, len(configs)),
            {each.barcode.upper() for each in configs},
        )
        waiting = {
            each.cartridge.barcode.upper(): each.cartridge for each in self.away if each.place == "waiting"
        }
        filled = [self._filled(*pair, waiting) for pair in zip(elements, configs, strict=True)]
        await self.commit(
            filled, [each for each in self.away if each.cartridge.barcode.upper() not in barcodes]
        )
        self.shelf.owners.update(dict.fromkeys(barcodes, self.unit))
        more = f", and {len(configs) - 1} more in the next" if len(configs) > 1 else ""
        self._announce(kind, f"an operator put {configs[0].barcode} in {elements[0]}{more}")
        return elements[0].number

    def _filled(
        self, element: Element, config: CartridgeConfig, waiting: dict[str, CartridgeConfig]
    ) -> Element:
        barcode, owners = config.barcode.upper(), self.shelf.owners
        if element.cartridge:
            raise ControlError(f"{element} holds {element.cartridge.barcode}")
        if barcode in owners and barcode not in waiting:
            raise ControlError(f"{config.barcode} is already in {owners[barcode]}")
        if before := waiting.get(barcode) or self.shelf.exported.get(barcode):
            config = config.over(before)
        return replace(
            element, cartridge=self.make_cartridge(config, element), imported=element.kind is Kind.MAILSLOT
        )

    async def export_cartridge(self, mailslot: int) -> str:
        (element,) = self._reach(Kind.MAILSLOT, mailslot)
        if element.cartridge is None:
            raise ControlError(f"{element} is empty")
        barcode = element.cartridge.barcode
        await self.commit([element.emptied()], [*self.away, Entry(element.cartridge.config, "outside")])
        del self.shelf.owners[barcode.upper()]
        self.shelf.exported[barcode.upper()] = element.cartridge.config
        self._announce(Kind.MAILSLOT, f"an operator took {barcode} from {element}")
        return barcode

    def _reach(self, kind: Kind, number: int | None, count: int = 1) -> list[Element]:
        """The elements that an operator means: those from a number on, or the first that are free."""
        elements, name = self.of_kind(kind), kind.name.lower()
        if not elements:
            raise ControlError(f"{self.unit} has no {name}s; set `{name}s` in the configuration")
        if kind is Kind.MAILSLOT and (hosts := self.unit.removal_prevented_by):
            raise ControlError(f"the mail slots are locked: {hosts[0]} prevents medium removal")
        if number is not None:
            for each in (each for each in (number, number + count - 1) if not 1 <= each <= len(elements)):
                raise ControlError(f"there is no {name} {each}: they go from 1 to {len(elements)}")
            return elements[number - 1 : number - 1 + count]
        homes = {each.source_slot for each in self.of_kind(Kind.DRIVE)} if kind is Kind.SLOT else set()
        free = [each for each in elements if not each.cartridge and each.number not in homes]
        if len(free) < count:
            raise ControlError(f"only {len(free)} {name}(s) are free" if free else f"no {name} is free")
        return free[:count]

    def _announce(self, kind: Kind, message: str) -> None:
        mail = kind is Kind.MAILSLOT
        self.unit.attend(Sense.IMPORT_OR_EXPORT_ELEMENT_ACCESSED if mail else Sense.MEDIUM_MAY_HAVE_CHANGED)
        self.unit.report("media", message)

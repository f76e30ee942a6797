"""From the bytes of a CDB to its command, fields and access class."""

from collections.abc import Callable
from functools import partial

from ..reservations.terms import Access
from ..scsi.layout import Fields, Layout, QuickLayout
from ..scsi.sense import CheckCondition, Sense
from .command import AnyCommand, Command, CommandTable, Request
from .effects import ASKS
from .personality import ReservationRules

_CACHE_SIZE = 256
_NACA_FLAG_LINK = 0x07

CdbRefusal = Callable[[], CheckCondition]
# The command, its fields, its access class, why it must be refused, and its allocation length.
Decoded = tuple[AnyCommand, Fields, Access, CdbRefusal | None, int | None]


def access_class(command: AnyCommand, fields: Fields, rules: ReservationRules) -> Access:
    access = command.access(fields) if callable(command.access) else command.access
    if access is Access.STATUS and command.opcode in rules.stops:
        return Access.WRITE
    return Access.ALWAYS if access is Access.STATUS and command.opcode in rules.passes else access


def _unknown_opcode(device: object, request: Request[Fields]) -> None:
    raise CheckCondition(
        Sense.INVALID_COMMAND_OPERATION_CODE, why=f"this model has no {request.command.name}"
    )


def _unknown_service_action(device: object, request: Request[Fields]) -> None:
    raise CheckCondition(
        Sense.INVALID_FIELD_IN_CDB,
        byte=1,
        bit=4,
        why=f"this model has no service action {request.raw[1] & 0x1F:02X}h",
    )


def _differs_only_in_fields(command: AnyCommand) -> bool:
    """Whether its CDBs hold an address, while its opcode tells all else that is decoded."""
    return (
        isinstance(command.layout, QuickLayout)
        and command.service_action is None
        and not callable(command.access)
        and "allocation_length" not in command.layout.fields
    )


class CdbDecoder:
    """Streams repeat one CDB, so what has been decoded is kept. A CDB with an address is not worth that."""

    def __init__(self, table: CommandTable, rules: ReservationRules) -> None:
        self._table = table
        self.cache: dict[bytes, Decoded] = {}
        self._rules = rules
        self._addressing = {
            command.opcode: (command, command.layout, access_class(command, Fields(), rules))
            for command in filter(_differs_only_in_fields, table.commands)
        }

    def decode(self, raw: bytes) -> Decoded:
        if addressing := self._addressing.get(raw[0]):
            command, layout, access = addressing
            if not raw[layout.size - 1] & _NACA_FLAG_LINK:
                return command, layout.parse(raw), access, None, None
        return self._decode_and_keep(raw)

    def _decode_and_keep(self, raw: bytes) -> Decoded:
        command = self._table.find(raw[0], raw[1] & 0x1F)
        decoded: Decoded
        if command is None:
            refuse = _unknown_service_action if raw[0] in self._table.opcodes else _unknown_opcode
            # Nothing says that it is harmless, so it conflicts like a write.
            command = Command(raw[0], f"opcode {raw[0]:02X}h", Layout(16), refuse, Access.WRITE, effect=ASKS)
            decoded = (command, Fields(), Access.WRITE, None, None)
        else:
            layout = command.layout
            fields, refusal = layout.parse(raw), None
            if raw[layout.size - 1] & _NACA_FLAG_LINK:  # iSCSI has no linked commands, and we no ACA.
                refusal = partial(
                    CheckCondition,
                    Sense.INVALID_FIELD_IN_CDB,
                    byte=layout.size - 1,
                    why="the control byte must not ask for NACA or linking",
                )
            limit = fields["allocation_length"] if "allocation_length" in layout.fields else None
            decoded = (command, fields, access_class(command, fields, self._rules), refusal, limit)
        if len(self.cache) >= _CACHE_SIZE:
            self.cache.clear()
        self.cache[raw] = decoded
        return decoded

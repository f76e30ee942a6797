"""What can be asked of a running lab. Each struct is the body of one POST route."""

from typing import Annotated, Any

from msgspec import Meta, inspect

from ..configuration.fault import Fault
from ..configuration.lab import BY_MODEL
from ..configuration.pause import Pause
from ..errors import suggest
from ..media.tape.cartridge_config import CartridgeRange
from ..scsi.port_state import PortStateName
from ..settings.lun import Lun
from ..settings.structs import FilePath, Mistake, Settings, at
from ..text.spelling import parse_number, parse_seconds

PRETEND_HOST = "iqn.2026-12.test.scsi-target:pretend"
PRETEND_KEY = 0xFACADE
KEY_UNUSED = "a RESERVE has no key; for a persistent reservation give a type, such as write_exclusive"

_NUMERIC = ({inspect.IntType}, {inspect.FloatType})

InitiatorName = Annotated[str, Meta(min_length=1, max_length=223)]


class OnUnit(Settings, kw_only=True):
    lun: Lun
    target: str | None = None  # Needed only where there are several.


class Reset(OnUnit, kw_only=True):
    pass


class PowerCycle(OnUnit, kw_only=True):
    pass


class PowerCut(OnUnit, kw_only=True):
    seed: Annotated[int, Meta(ge=0)] | None = None


class Drop(Settings, kw_only=True):
    initiator: InitiatorName


class AskLogout(Settings, kw_only=True):
    initiator: InitiatorName


class AddLun(OnUnit, kw_only=True):
    # A scenario reads it as a LUN's keys at once. The lab does so later, as it looks for the files.
    config: Annotated[dict[str, Any], BY_MODEL]
    announce: bool = False


class RemoveLun(OnUnit, kw_only=True):
    announce: bool = False


class Resize(OnUnit, kw_only=True):
    size: int | str


class InsertDisc(OnUnit, kw_only=True):
    path: FilePath
    force: bool = False


class EjectDisc(OnUnit, kw_only=True):
    force: bool = False


class AddCartridge(OnUnit, kw_only=True):
    cartridge: CartridgeRange
    slot: int | None = None


class ImportCartridge(OnUnit, kw_only=True):
    cartridge: CartridgeRange
    mailslot: int | None = None


class ExportCartridge(OnUnit, kw_only=True):
    mailslot: int


class Hold(OnUnit, kw_only=True):
    """A RESERVE, or with `type` a persistent reservation, or with `register_only` just a key."""

    initiator: InitiatorName = PRETEND_HOST
    type: str | None = None
    key: Annotated[int, Meta(ge=1)] = PRETEND_KEY
    third_party: Annotated[int, Meta(ge=0, le=255)] | None = None
    elements: list[Annotated[int, Meta(ge=0, le=0xFFFF)] | str] | None = None
    register_only: bool = False

    def __post_init__(self) -> None:
        from ..initiator.commands import type_code

        if self.register_only and (self.type or self.third_party is not None or self.elements):
            raise Mistake("a key alone has no type, no third party and no elements", "register_only")
        if self.type and (self.third_party is not None or self.elements):
            raise Mistake("a persistent reservation has no third party and no elements", "type")
        if self.type is not None:
            with at("type"):
                type_code(self.type)
        if self.key >= 2**64:
            raise Mistake("a key has 64 bits", "key")


class Release(OnUnit, kw_only=True):
    initiator: InitiatorName = PRETEND_HOST


class OnPort(Settings, kw_only=True):
    port: int


class SetPortState(OnPort, kw_only=True):
    state: PortStateName
    # What is left out matches every disk.
    lun: Lun | None = None
    target: str | None = None


class OnPath(Settings, kw_only=True):
    """What is left out matches everything."""

    port: int | None = None
    initiator: InitiatorName | None = None


class ClearFaults(Settings, kw_only=True):
    id: int | None = None


class Resume(Settings, kw_only=True):
    id: int | None = None


class Trace(Settings, kw_only=True):
    enabled: bool


REQUESTS: dict[str, type[Settings]] = {
    "reset": Reset,
    "power-cycle": PowerCycle,
    "power-cut": PowerCut,
    "drop": Drop,
    "port-down": OnPort,
    "port-up": OnPort,
    "port-state": SetPortState,
    "silence": OnPath,
    "unsilence": OnPath,
    "ask-logout": AskLogout,
    "add-lun": AddLun,
    "remove-lun": RemoveLun,
    "resize": Resize,
    "insert-disc": InsertDisc,
    "eject-disc": EjectDisc,
    "add-cartridge": AddCartridge,
    "import-cartridge": ImportCartridge,
    "export-cartridge": ExportCartridge,
    "hold": Hold,
    "release": Release,
    "add-fault": Fault,
    "clear-faults": ClearFaults,
    "pause": Pause,
    "resume": Resume,
    "trace": Trace,
}


def with_numbers(body: object, shape: type[Settings]) -> object:
    """JSON has no 0xBEEF and no 2s, so where a number is wanted its text will do.

    A word that is not among a key's choices is refused here, where the message can name them.
    """
    described = inspect.type_info(shape)
    if not isinstance(body, dict) or not isinstance(described, inspect.StructType):
        return body
    parsed = dict(body)
    for field in described.fields:
        kind = field.type.type if isinstance(field.type, inspect.Metadata) else field.type
        word = body.get(field.name)
        if isinstance(kind, inspect.LiteralType) and isinstance(word, str) and word not in kind.values:
            raise Mistake(f"'{word}' is unknown; {suggest(word, map(str, kind.values))}", field.name)
        choices = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
        kinds = {type(each.type if isinstance(each, inspect.Metadata) else each) for each in choices}
        if isinstance(text := body.get(field.name), str) and kinds - {inspect.NoneType} in _NUMERIC:
            with at(field.name):
                parsed[field.name] = parse_seconds(text) if inspect.FloatType in kinds else parse_number(text)
    return parsed

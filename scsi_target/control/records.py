"""What the control API answers with. Each is a plain dictionary, the same as its JSON."""

from typing import Literal, NotRequired, TypedDict

from ..reporting.events import Event, HostRecord, LossRecord


class SessionRecord(HostRecord):
    address: str
    since: str
    pretend: bool
    # These are there only while they are true.
    silent: NotRequired[bool]
    asked_to_log_out: NotRequired[bool]


class KeyRecord(HostRecord):
    key: str


class ReservationRecord(TypedDict):
    kind: Literal["unit", "elements", "persistent"]
    description: str
    holders: list[HostRecord]
    since: str
    third_party: NotRequired[int | None]
    reservation_id: NotRequired[int]
    elements: NotRequired[list[int]]
    type: NotRequired[str]
    key: NotRequired[str]


class CartridgeRecord(TypedDict):
    barcode: str
    type: str
    read_only: bool
    capacity: NotRequired[int]
    used: NotRequired[int]
    blocks: NotRequired[int]


class DiscRecord(TypedDict):
    name: str
    tracks: int
    sectors: int


class DiskRecord(TypedDict):
    blocks: int
    block_size: int
    read_only: bool


class PositionRecord(TypedDict):
    file: NotRequired[int]
    block: int
    partition: NotRequired[int]  # These two only on a tape that has several.
    partitions: NotRequired[int]


class ElementRecord(TypedDict):
    kind: str
    number: int
    address: int
    barcode: str | None
    type: str | None


class AwayRecord(TypedDict):
    barcode: str
    place: str


class BusyRecord(TypedDict):
    activity: str  # What the mechanism is doing now.
    seconds: float  # Until all its work is done, on the lab's clock.


class BufferRecord(TypedDict):
    writes: int
    bytes: int


class DeviceRecord(TypedDict):
    """What a device says of itself. A plug-in's may have other keys."""

    summary: str
    position: NotRequired[PositionRecord]
    busy: NotRequired[BusyRecord]
    buffer: NotRequired[BufferRecord]
    # A tape drive.
    cartridge: NotRequired[CartridgeRecord | None]
    # A changer.
    elements: NotRequired[list[ElementRecord]]
    away: NotRequired[list[AwayRecord]]
    # A disk.
    disk: NotRequired[DiskRecord]
    # A CD-ROM drive.
    disc: NotRequired[DiscRecord | None]
    tray_open: NotRequired[bool]
    audio: NotRequired[str]


class PortStateRecord(TypedDict):
    port: int
    state: str


class LunRecord(DeviceRecord):
    lun: int
    model: str
    vendor: str
    product: str
    serial: str
    ready: bool
    removal_prevented_by: list[str]
    reservations: list[ReservationRecord]
    keys: list[KeyRecord]
    generation: int
    port_states: NotRequired[list[PortStateRecord]]  # Only with `alua`.


class TargetRecord(TypedDict):
    name: str
    hosts: list[SessionRecord]
    luns: list[LunRecord]


class FaultKeys(TypedDict, total=False):
    target: str | None
    lun: int | None
    initiator: str | None
    port: int | None
    opcode: int | str | None
    after: int | None
    times: int | None
    phase: str | None
    sense: str | None
    status: int | str | None
    delay: float | str | None
    drop: bool
    medium_error: int | None
    tape_alert: int | None
    jam: bool
    refuse_login: int | str | None
    redirect: int | None


class FaultRecord(FaultKeys):
    id: int
    fired: int


class PauseRecord(TypedDict):
    id: int
    initiator: str
    target: str | None
    lun: int | None
    opcode: int | str | None
    after: int
    port: NotRequired[int]
    phase: NotRequired[str]  # Only if it is not `command`.
    held: str | None  # The command, once it has come.


class PortRecord(TypedDict):
    port: int
    address: str
    up: bool


class SilenceRecord(TypedDict):
    port: int | None
    initiator: str | None
    connections: int  # Those that it holds, with a session or without.


class StatusRecord(TypedDict):
    version: str
    trace: bool
    ports: list[PortRecord]
    targets: list[TargetRecord]
    faults: list[FaultRecord]
    pauses: list[PauseRecord]
    hazards: list[Event]
    silences: NotRequired[list[SilenceRecord]]  # Only while there is one.


class EventsRecord(TypedDict):
    events: list[Event]
    last_id: int


class Outcome(TypedDict, total=False):
    """The answer to an operation. Most have none of these."""

    id: int
    slot: int
    mailslot: int
    barcode: str
    dropped: int
    asked: int
    cleared: int
    resumed: int
    lost: LossRecord

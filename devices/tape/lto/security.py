"""SECURITY PROTOCOL IN and OUT, with the pages of the Tape Data Encryption protocol.

No refusal here may quote its parameter list, which holds a key.
"""

import struct
from collections.abc import Callable

from scsi_target.gate.command import Request, command, zero_fields
from scsi_target.gate.effects import Aspect, Effect
from scsi_target.gate.nexus import ItlNexus
from scsi_target.media.tape.index import contains
from scsi_target.media.tape.key_runs import KeyLabel, has_encrypted_blocks, key_check, label_at
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Field, Fields, Layout, bits, flag, prefixed, uint
from scsi_target.scsi.sense import CheckCondition, Sense

from .drive import LtoDrive
from .keys import Decryption, Parameters, Scope

_INFORMATION, _ENCRYPTION = 0x00, 0x20  # Protocols.
_SET_ENCRYPTION = 0x0010
_ENCRYPT = 2  # An encryption mode.
_ALGORITHM, _AES_256_GCM, _KEY_SIZE = 1, 0x0001_0014, 32
_ENABLE_RAW_READING = 2
_LONGEST_DESCRIPTORS = {0: 32, 1: 60}  # Of unauthenticated and of authenticated key-associated data.
_DESCRIPTOR = struct.Struct(">BxH")
# What page 0021h can say of the next block.
_UNKNOWN, _NO_BLOCK, _NOT_ENCRYPTED, _READABLE, _LOCKED = 1, 2, 3, 5, 6


class SecurityProtocol(Fields):
    protocol = uint(1)
    page = uint(2, 2)
    in_512 = flag(4, 7)


class SecurityProtocolIn(SecurityProtocol):
    allocation_length = uint(6, 4)


class SecurityProtocolOut(SecurityProtocol):
    length = uint(6, 4)


def _capabilities(drive: LtoDrive, nexus: ItlNexus) -> bytes:
    """It authenticates, tells encrypted blocks from others, and works in hardware with its own nonces."""
    loaded = not drive.not_ready
    flags = bytes([loaded << 7 | 0x3A, loaded << 7 | 0x1C])
    sizes = struct.pack(">3H", *_LONGEST_DESCRIPTORS.values(), _KEY_SIZE)
    # Descriptors are optional, and raw reading is off unless a host turns it on.
    descriptor = flags + sizes + struct.pack(">B7xI", 0xC8, _AES_256_GCM)
    return bytes(16) + bytes([_ALGORITHM, 0]) + prefixed(descriptor, 2)


def _status(drive: LtoDrive, nexus: ItlNexus) -> bytes:
    now, own_scope = drive.keys.of(nexus), drive.keys.scope_of(nexus)
    label, algorithm = now.label or KeyLabel(b""), _ALGORITHM if now.label else 0
    encrypted = not drive.not_ready and any(
        has_encrypted_blocks(drive.loaded.metadata.partition(number).key_runs, image.index)
        for number, image in enumerate(drive.images)
    )
    modes = bytes([own_scope << 5 | now.scope, _ENCRYPT if now.encrypts else 0, now.decryption, algorithm])
    flags = 0x10 | encrypted << 3 | label.raw_reading_disabled  # No library controls the parameters.
    counted = struct.pack(">IBB10x", drive.keys.counter(nexus) % 2**32, flags, label.associated_format)
    return modes + counted + label.associated_data


def _next_block(drive: LtoDrive, nexus: ItlNexus) -> bytes:
    if drive.not_ready:
        raise CheckCondition(drive.not_ready)
    here, index = drive.position, drive.tape.index
    label = label_at(drive.loaded.metadata.partition(drive.partition).key_runs, here)
    if here == len(drive.tape) or contains(index.damaged, here):
        return struct.pack(">QB3x", here, _UNKNOWN)
    if contains(index.filemarks, here) or contains(index.setmarks, here):
        return struct.pack(">QB3x", here, _NO_BLOCK)
    if label is None:
        return struct.pack(">QB3x", here, _NOT_ENCRYPTED)
    status = _READABLE if drive.keys.of(nexus).opens(label) else _LOCKED
    facts = status, _ALGORITHM, label.raw_reading_disabled, label.associated_format
    return struct.pack(">Q4B", here, *facts) + label.associated_data


_PAGES: dict[int, Callable[[LtoDrive, ItlNexus], bytes]] = {
    0x0000: lambda drive, nexus: b"".join(code.to_bytes(2) for code in _PAGES),
    0x0001: lambda drive, nexus: _SET_ENCRYPTION.to_bytes(2),
    0x0010: _capabilities,
    0x0011: lambda drive, nexus: b"\0",  # Keys come as they are, never wrapped.
    0x0012: lambda drive, nexus: (
        bytes([0x01, 0x07, 0, 0x07]) + bytes(8)
    ),  # The lock, each clearing, each scope.
    0x0020: _status,
    0x0021: _next_block,
}
# The list of protocols, and a certificate of no length.
_INFORMATION_PAGES = {0x0000: bytes(6) + prefixed(bytes([_INFORMATION, _ENCRYPTION]), 2), 0x0001: bytes(4)}


@command(
    0xA2,
    "SECURITY PROTOCOL IN",
    Layout(12, SecurityProtocolIn),
    access=Access.READ,
    effect=Effect(reads=Aspect.DATA | Aspect.POSITION),
    validate=zero_fields(SecurityProtocol.in_512),
)
def security_protocol_in(drive: LtoDrive, request: Request[SecurityProtocolIn]) -> bytes:
    cdb = request.cdb
    if cdb.protocol not in (_INFORMATION, _ENCRYPTION):
        raise request.invalid(SecurityProtocol.protocol, "it must be 0, or 32 for encryption")
    known = _PAGES if cdb.protocol == _ENCRYPTION else _INFORMATION_PAGES
    if cdb.page not in known:
        raise request.invalid(SecurityProtocol.page, f"it must be one of {list(known)}")
    if cdb.protocol == _INFORMATION:
        return _INFORMATION_PAGES[cdb.page]
    drive.keys.register(request.nexus)
    return cdb.page.to_bytes(2) + prefixed(_PAGES[cdb.page](drive, request.nexus), 2)


class SetEncryption(Fields):
    page = uint(0, 2)
    length = uint(2, 2)
    scope = bits(4, 7, 5)
    lock = flag(4, 0)
    raw_reading = bits(5, 5, 4)
    supplemental = flag(5, 3)
    ends_with_mount = flag(5, 2)
    ends_with_preemption = flag(5, 1)
    ends_with_reservation = flag(5, 0)
    encryption = uint(6)
    decryption = uint(7)
    algorithm = uint(8)
    key_format = uint(9)
    associated_format = uint(10)
    key_length = uint(18, 2)


_SET = Layout(20, SetEncryption)


def _require(valid: object, field: Field, limit: str) -> None:
    if not valid:
        raise _SET.invalid(field, limit=limit)


def _check_out(drive: LtoDrive, request: Request[SecurityProtocolOut]) -> None:
    request.require_zero(SecurityProtocol.in_512)
    if request.cdb.protocol != _ENCRYPTION:
        raise request.invalid(SecurityProtocol.protocol, "it must be 32, for encryption")
    if request.cdb.page != _SET_ENCRYPTION:
        raise request.invalid(SecurityProtocol.page, "it must be 16")


@command(
    0xB5,
    "SECURITY PROTOCOL OUT",
    Layout(12, SecurityProtocolOut),
    access=Access.WRITE,
    effect=Effect(changes=Aspect.CONDITION),
    validate=_check_out,
)
def security_protocol_out(drive: LtoDrive, request: Request[SecurityProtocolOut]) -> None:
    data = bytes(request.take(request.cdb.length))
    page = _SET.parse(data)
    _require(page.page == _SET_ENCRYPTION, SetEncryption.page, "it must be 16")
    if not _SET.size + page.key_length <= 4 + page.length <= len(data):
        raise CheckCondition(
            Sense.PARAMETER_LIST_LENGTH_ERROR, why="the list ends inside its page or its key"
        )
    _require(page.scope <= max(Scope), SetEncryption.scope, "it must be 0, 1 or 2")
    parameters = Parameters()
    if page.scope != Scope.PUBLIC:
        parameters = _parameters(drive, request.nexus, page, data[: 4 + page.length])
    drive.keys.set(request.nexus, parameters, lock=bool(page.lock))


def _parameters(drive: LtoDrive, nexus: ItlNexus, page: SetEncryption, data: bytes) -> Parameters:
    _require(page.encryption in (0, _ENCRYPT), SetEncryption.encryption, "it must be 0 or 2")
    _require(page.decryption in set(Decryption), SetEncryption.decryption, "it must be 0, 2 or 3")
    _require(not page.supplemental, SetEncryption.supplemental, "the drive holds no supplemental keys")
    reserved = drive.keys.holds_reservation(nexus.initiator)
    if page.ends_with_mount:
        _require(not drive.not_ready, SetEncryption.ends_with_mount, "no tape is loaded")
    if page.ends_with_reservation:
        _require(reserved, SetEncryption.ends_with_reservation, "the host holds no reservation")
    if page.ends_with_preemption:
        persistently = reserved and drive.unit.engine.persistent.type
        _require(persistently, SetEncryption.ends_with_preemption, "the host holds no persistent reservation")
    return Parameters(
        scope=Scope(page.scope),
        owner=nexus.initiator,
        encrypts=bool(page.encryption),
        decryption=Decryption(page.decryption),
        label=_label(page, data) if page.encryption or page.decryption else None,
        ends_with_mount=bool(page.ends_with_mount),
        ends_with_preemption=bool(page.ends_with_preemption),
        ends_with_reservation=bool(page.ends_with_reservation),
    )


def _label(page: SetEncryption, data: bytes) -> KeyLabel:
    _require(page.algorithm == _ALGORITHM, SetEncryption.algorithm, "the only algorithm has the index 1")
    _require(not page.key_format, SetEncryption.key_format, "the key must come as it is")
    _require(page.key_length == _KEY_SIZE, SetEncryption.key_length, f"a key has {_KEY_SIZE} bytes")
    end = _SET.size + _KEY_SIZE
    _require(page.encryption or len(data) == end, SetEncryption.encryption, "descriptors need encryption")
    return KeyLabel(
        key_check(data[_SET.size : end]),
        _descriptors(data, end),
        page.associated_format,
        raw_reading_disabled=page.raw_reading != _ENABLE_RAW_READING,
    )


def _descriptors(data: bytes, at: int) -> bytes:
    """The key-associated data, without the flags that only the drive may set."""
    kept, last = b"", -1
    while at < len(data):
        start = at + _DESCRIPTOR.size
        kind, length = _DESCRIPTOR.unpack(data[at:start].ljust(_DESCRIPTOR.size, b"\xff"))
        if kind <= last or length > _LONGEST_DESCRIPTORS.get(kind, -1) or start + length > len(data):
            why = "a key may have a descriptor 0 of up to 32 bytes, and then a descriptor 1 of up to 60"
            raise CheckCondition(Sense.INVALID_FIELD_IN_PARAMETER_LIST, byte=at, why=why)
        at, last = start + length, kind
        kept += _DESCRIPTOR.pack(kind, length) + data[start:at]
    return kept

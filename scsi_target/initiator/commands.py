"""A named helper for each common command. They only build CDBs, so every form of host shares them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, Literal, NamedTuple, TypeVar

from ..errors import CommandError, suggest
from ..reservations.terms import ReservationType
from ..scsi import transport_id
from ..text.spelling import constant_name
from . import values
from .elements import Element, address

R = TypeVar("R")

SpaceOver = Literal["blocks", "filemarks", "sequential_filemarks", "end_of_data", "setmarks"]

_SPACE_CODES = {"blocks": 0, "filemarks": 1, "sequential_filemarks": 2, "end_of_data": 3, "setmarks": 4}
_PLENTY = 0xFFFF
_THE_REST = 0xFFFF  # As a partition's size.


_FIELD_SIZES = {"B": 1, "H": 2, "T": 3, "I": 4, "Q": 8, "x": 1}


class Call(NamedTuple):
    cdb: bytes
    data: bytes = b""
    read: int = 0
    decode: Callable[[bytes], object] | None = None
    # Set where elements are given by name. It makes the real call from the changer's page of addresses.
    addressed: Callable[[bytes], "Call"] | None = None


def _on_elements(elements: Sequence[Element], build: Callable[..., Call]) -> Call:
    def addressed(page: bytes | None) -> Call:
        return build(*(address(each, page) for each in elements))

    call = addressed(None)
    named = any(isinstance(each, str) and not address(each, None) for each in elements)
    return call._replace(addressed=addressed) if named else call


def _pack(layout: str, *fields: int) -> bytes:
    """Like struct.pack, big-endian, and with T for three bytes."""
    parts = []
    remaining = iter(fields)
    for code in layout:
        size = _FIELD_SIZES[code]
        value = 0 if code == "x" else next(remaining)
        if not 0 <= value < 256**size:
            raise CommandError(f"{value} does not fit in its field of {size} byte(s)")
        parts.append(value.to_bytes(size))
    return b"".join(parts)


def _blocks(opcode_10: int, opcode_16: int, flags: int, lba: int, count: int) -> bytes:
    """The 10-byte form of a command on blocks, unless the numbers need the 16-byte one."""
    if lba < 2**32 and count < 2**16:
        return _pack("BBIxHx", opcode_10, flags, lba, count)
    return _pack("BBQIxx", opcode_16, flags, lba, count)


def _whole_blocks(data: bytes, block_length: int) -> bytes:
    if not 0 < block_length <= 2**20:
        raise CommandError(f"{block_length} is not the length of a block")
    return data + bytes(-len(data) % block_length)


def _reservation(
    opcode: int, party: int | None, elements: bool, number: int, size: int, long_id: bool, data: bytes = b""
) -> Call:
    flags, device = (party is not None) << 4 | elements, party or 0
    if size == 10:
        data = _pack("Q", device) if long_id else data
        cdb = _pack(
            "BBBBxxxHx", opcode | 0x40, flags | long_id << 1, number, 0 if long_id else device, len(data)
        )
        return Call(cdb, data)
    if size != 6 or long_id or not 0 <= device <= 7:
        raise CommandError("`size` is 6 or 10, and only 10 has room for LongID or a SCSI ID above 7")
    return Call(_pack("BBBHx", opcode, flags | device << 1, number, len(data)), data)


def type_code(kind: int | str) -> int:
    if isinstance(kind, int):
        return kind
    if constant_name(kind) not in ReservationType.__members__:
        hint = suggest(kind, map(str.lower, ReservationType.__members__))
        raise CommandError(f"'{kind}' is not a type of persistent reservation; {hint}")
    return ReservationType[constant_name(kind)]


class Commands(ABC, Generic[R]):
    """Each helper gives a Result, or for an AsyncHost an awaitable of one."""

    @abstractmethod
    def _send(self, call: Call) -> R: ...

    def command(self, cdb: bytes | str, *, data: bytes = b"", read: int = 0) -> R:
        """Any CDB, as bytes or in hex, with `data` to send or room to `read` so many bytes."""
        try:
            cdb = bytes.fromhex(cdb) if isinstance(cdb, str) else cdb
        except ValueError:
            raise CommandError(f"'{cdb!s}' is not a CDB in hex") from None
        if not 1 <= len(cdb) <= 16 or (data and read) or not 0 <= read < 2**32:
            raise CommandError("a command has a CDB of up to 16 bytes, and either sends or reads")
        return self._send(Call(cdb, data, read))

    # Any device.

    def test_unit_ready(self) -> R:
        return self._send(Call(bytes(6)))

    def inquiry(self, page: int | None = None) -> R:
        """`value` is an InquiryData, or the bytes of a VPD page."""
        cdb = _pack("BBBHx", 0x12, page is not None, page or 0, 255)
        return self._send(Call(cdb, read=255, decode=values.inquiry if page is None else None))

    def request_sense(self) -> R:
        """`value` is a Sense."""
        return self._send(Call(_pack("BxxxBx", 0x03, 252), read=252, decode=values.sense))

    def report_luns(self) -> R:
        """`value` is a list of numbers."""
        return self._send(Call(_pack("BxxxxxIxx", 0xA0, _PLENTY), read=_PLENTY, decode=values.luns))

    def mode_sense(self, page: int = 0x3F, *, control: int = 0) -> R:
        return self._send(Call(_pack("BxBxBx", 0x1A, control << 6 | page, 255), read=255))

    def mode_select(self, data: bytes, *, save: bool = False) -> R:
        return self._send(Call(_pack("BBxxBx", 0x15, 0x10 | save, len(data)), data))

    def set_block_length(self, length: int, *, density: int = 0, buffered: bool = True) -> R:
        """On a tape drive 0 means variable blocks."""
        return self.mode_select(_pack("xxBBBxxxxT", buffered << 4, 8, density, length))

    def log_sense(self, page: int) -> R:
        return self._send(Call(_pack("BxBxxxxHx", 0x4D, 0x40 | page, _PLENTY), read=_PLENTY))

    def prevent_removal(self) -> R:
        return self._send(Call(_pack("BxxxBx", 0x1E, 1)))

    def allow_removal(self) -> R:
        return self._send(Call(_pack("BxxxBx", 0x1E, 0)))

    # RESERVE and RELEASE.

    def reserve(
        self,
        *,
        third_party: int | None = None,
        elements: list[int | str] | None = None,
        reservation_id: int = 0,
        size: int = 6,
        long_id: bool = False,
    ) -> R:
        """RESERVE(6) or (10): of the unit, or of a changer's `elements`, by address or by name."""

        def build(*addresses: int) -> Call:
            listed = b"".join(_pack("xxHH", 1, each) for each in addresses)
            return _reservation(
                0x16, third_party, elements is not None, reservation_id, size, long_id, listed
            )

        return self._send(_on_elements(elements or (), build))

    def release(
        self,
        *,
        third_party: int | None = None,
        reservation_id: int | None = None,
        size: int = 6,
        long_id: bool = False,
    ) -> R:
        """RELEASE(6) or (10): of the unit, or of the elements under `reservation_id`."""
        return self._send(
            _reservation(0x17, third_party, reservation_id is not None, reservation_id or 0, size, long_id)
        )

    # Persistent reservations. A type is a name such as "write_exclusive", or its code.

    def register(
        self,
        key: int,
        *,
        old_key: int = 0,
        ignore_existing: bool = False,
        aptpl: bool = False,
        all_target_ports: bool = False,
    ) -> R:
        return self._persistent_out(
            6 if ignore_existing else 0, 0, old_key, key, all_target_ports << 2 | aptpl
        )

    def unregister(self, key: int) -> R:
        return self.register(0, old_key=key)

    def persistent_reserve(self, key: int, type: int | str) -> R:
        return self._persistent_out(1, type, key)

    def persistent_release(self, key: int, type: int | str) -> R:
        return self._persistent_out(2, type, key)

    def clear(self, key: int) -> R:
        return self._persistent_out(3, 0, key)

    def preempt(self, key: int, victim: int, type: int | str, *, abort: bool = False) -> R:
        return self._persistent_out(5 if abort else 4, type, key, victim)

    def register_and_move(
        self,
        key: int,
        initiator: str,
        new_key: int,
        *,
        isid: str = "",
        port: int = 1,
        unregister: bool = False,
        aptpl: bool = False,
    ) -> R:
        heir = transport_id.encode(initiator, isid)
        data = _pack("QQxBHI", key, new_key, unregister << 1 | aptpl, port, len(heir)) + heir
        return self._send(Call(_pack("BBxxxIx", 0x5F, 7, len(data)), data))

    def _persistent_out(self, action: int, kind: int | str, key: int, other: int = 0, flags: int = 0) -> R:
        data = _pack("QQxxxxBxxx", key, other, flags)
        return self._send(Call(_pack("BBBxxIx", 0x5F, action, type_code(kind), len(data)), data))

    def read_keys(self) -> R:
        """`value` is a list of keys."""
        return self._send(Call(_pack("BBxxxxxHx", 0x5E, 0, _PLENTY), read=_PLENTY, decode=values.keys))

    def read_reservation(self) -> R:
        """`value` is a PersistentReservation, or None."""
        return self._send(Call(_pack("BBxxxxxHx", 0x5E, 1, 24), read=24, decode=values.reservation))

    def read_full_status(self) -> R:
        """`value` is a list of Registrant."""
        return self._send(Call(_pack("BBxxxxxHx", 0x5E, 3, _PLENTY), read=_PLENTY, decode=values.registrants))

    # Tape.

    def write(self, data: bytes, *, blocks: int | None = None) -> R:
        """One variable block, or so many `blocks` of the length that was set."""
        return self._send(
            Call(_pack("BBTx", 0x0A, blocks is not None, len(data) if blocks is None else blocks), data)
        )

    def read(self, length: int = 2**20, *, blocks: int | None = None, sili: bool = True) -> R:
        """One block of up to `length` bytes, or `length` bytes in so many fixed `blocks`."""
        flags, count = (sili << 1, length) if blocks is None else (1, blocks)
        return self._send(Call(_pack("BBTx", 0x08, flags, count), read=length))

    def write_filemarks(self, count: int = 1, *, immediate: bool = False) -> R:
        return self._send(Call(_pack("BBTx", 0x10, immediate, count)))

    def rewind(self) -> R:
        return self._send(Call(_pack("Bxxxxx", 0x01)))

    def space(self, count: int = 0, over: SpaceOver = "blocks") -> R:
        """A negative count goes backwards."""
        if over not in _SPACE_CODES or not -(2**23) <= count < 2**23:
            raise CommandError(f"SPACE takes a count of 24 bits, over one of {', '.join(_SPACE_CODES)}")
        return self._send(Call(_pack("BBTx", 0x11, _SPACE_CODES[over], count & 0xFF_FFFF)))

    def locate(self, block: int, *, partition: int | None = None) -> R:
        return self._send(Call(_pack("BBxIxBx", 0x2B, (partition is not None) << 1, block, partition or 0)))

    def read_position(self, *, long: bool = False) -> R:
        """`value` is the number of the next block, or in the `long` form a TapePosition."""
        if long:
            return self._send(Call(_pack("BBxxxxxxxx", 0x34, 6), read=32, decode=values.long_position))
        return self._send(Call(_pack("Bxxxxxxxxx", 0x34), read=20, decode=values.position))

    def erase(self, *, long: bool = False) -> R:
        return self._send(Call(_pack("BBxxxx", 0x19, long)))

    def load(self) -> R:
        return self._send(Call(_pack("BxxxBx", 0x1B, 1)))

    def unload(self) -> R:
        return self._send(Call(_pack("BxxxBx", 0x1B, 0)))

    # LTO.

    def select_partitions(self, megabytes: list[int]) -> R:
        """The size of each partition that `format_medium` is to make. One may be 0, for the rest."""
        if not 1 <= len(megabytes) <= 4:
            raise CommandError("a tape has from one to four partitions")
        exponent = 6 if max(megabytes) < _THE_REST else 9
        sizes = [-(-each // 10 ** (exponent - 6)) or _THE_REST for each in megabytes]
        page = _pack("BBBBBBBx", 0x11, 14, 3, len(sizes) - 1, 0x3C, 3, exponent)
        page += _pack("H" * len(sizes), *sizes).ljust(8, b"\0")
        return self.mode_select(_pack("xxBx", 0x10) + page)

    def format_medium(self, *, partitioned: bool = True) -> R:
        """Erase the whole tape, and give it the partitions that were selected, or else just one."""
        return self._send(Call(_pack("BxBxxx", 0x04, partitioned)))

    def allow_overwrite(self, block: int, *, partition: int = 0) -> R:
        """In append-only mode, allow one write at the present position, which this must be."""
        return self._send(Call(_pack("BxBBQxxxx", 0x82, 1, partition, block)))

    def set_encryption(
        self, key: bytes | None, *, name: str = "", local: bool = False, mixed: bool = False
    ) -> R:
        """A key of 32 bytes, or None for none: for all hosts, or with `local` for this one.

        With `mixed`, blocks that are not encrypted can be read too.
        """
        modes = (0, 0) if key is None else (2, 3 if mixed else 2)
        key, label = bytes(32) if key is None else key, name.encode()
        body = _pack("BxBBBxxxxxxxxxH", 0x20 if local else 0x40, *modes, 1, len(key)) + key
        if label:
            body += _pack("xxH", len(label)) + label
        data = _pack("HH", 0x10, len(body)) + body
        return self._send(Call(_pack("BBHxxIxx", 0xB5, 0x20, 0x10, len(data)), data))

    # Changer.

    def read_element_status(self) -> R:
        """`value` is a list of ElementStatus."""
        cdb = _pack("BBHHxTxx", 0xB8, 0x10, 0, 0xFFFF, 2**20)
        return self._send(Call(cdb, read=2**20, decode=values.elements))

    def move_medium(self, source: int | str, destination: int | str, *, transport: int | str = 0) -> R:
        """Each is an element's address, or a name such as "slot 4", "drive 1" or "mailslot 1"."""
        elements = transport, source, destination
        return self._send(_on_elements(elements, lambda *at: Call(_pack("BxHHHxxxx", 0xA5, *at))))

    def position_to_element(self, destination: int | str, *, transport: int | str = 0) -> R:
        elements = transport, destination
        return self._send(_on_elements(elements, lambda *at: Call(_pack("BxHHxxxx", 0x2B, *at))))

    def initialize_element_status(self) -> R:
        return self._send(Call(_pack("Bxxxxx", 0x07)))

    # Disk and CD-ROM.

    def read_capacity(self, *, long: bool = False) -> R:
        """`value` is a Capacity. A disk of more than 2**32 blocks needs the `long` form."""
        if long:
            return self._send(Call(_pack("BBQIxx", 0x9E, 0x10, 0, 32), read=32, decode=values.long_capacity))
        return self._send(Call(_pack("Bxxxxxxxxx", 0x25), read=8, decode=values.capacity))

    def read_blocks(self, lba: int, count: int = 1, *, block_length: int = 2048) -> R:
        """`block_length` is the room for each block. More than the device's own does no harm."""
        return self._send(Call(_blocks(0x28, 0x88, 0, lba, count), read=count * block_length))

    # Disk. Data is filled out with zeros to whole blocks.

    def write_blocks(self, lba: int, data: bytes, *, block_length: int = 512, fua: bool = False) -> R:
        data = _whole_blocks(data, block_length)
        return self._send(Call(_blocks(0x2A, 0x8A, fua << 3, lba, len(data) // block_length), data))

    def write_same(
        self, lba: int, count: int, data: bytes = b"\0", *, block_length: int = 512, unmap: bool = False
    ) -> R:
        """`data` is one block. With `unmap`, a block of zeros makes a hole."""
        return self._send(
            Call(_blocks(0x41, 0x93, unmap << 3, lba, count), _whole_blocks(data, block_length))
        )

    def compare_and_write(self, lba: int, expected: bytes, data: bytes, *, block_length: int = 512) -> R:
        """In one step, write `data` only if the blocks hold what is `expected`."""
        size = len(_whole_blocks(max(expected, data, b"\0", key=len), block_length))
        cdb = _pack("BxQxxxBxx", 0x89, lba, size // block_length)
        return self._send(Call(cdb, expected.ljust(size, b"\0") + data.ljust(size, b"\0")))

    def unmap(self, lba: int, count: int) -> R:
        return self._send(Call(_pack("BxxxxxxHx", 0x42, 24), _pack("HHxxxxQIxxxx", 22, 16, lba, count)))

    def synchronize_cache(self) -> R:
        return self._send(Call(_pack("Bxxxxxxxxx", 0x35)))

    # CD-ROM.

    def read_sectors(self, lba: int, count: int = 1) -> R:
        """Whole 2352-byte sectors, of audio or data."""
        return self._send(Call(_pack("BxITBxx", 0xBE, lba, count, 0xF8), read=count * 2352))

    def read_toc(self) -> R:
        """`value` is a list of TocEntry."""
        return self._send(Call(_pack("BxxxxxxHx", 0x43, 804), read=804, decode=values.toc))

    def play_audio(self, lba: int, count: int) -> R:
        return self._send(Call(_pack("BxIIxx", 0xA5, lba, count)))

    def open_tray(self) -> R:
        return self._send(Call(_pack("BxxxBx", 0x1B, 2)))

    def close_tray(self) -> R:
        return self._send(Call(_pack("BxxxBx", 0x1B, 3)))


class CdbBuilder(Commands[Call]):
    """Helpers that give the command and send nothing."""

    def _send(self, call: Call) -> Call:
        return call


HELPERS = tuple(name for name in vars(Commands) if not name.startswith("_"))

"""The commands that read, write and compare blocks."""

from collections.abc import Callable

from scsi_target.gate.command import Reply, Request, Waiting, command
from scsi_target.gate.effects import ASKS, FLUSHES
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Buffer, QuickLayout, bits, flag, uint, unplaced
from scsi_target.scsi.sense import CheckCondition, Sense

from .blocks import Blocks, count_for_zero, in_sizes, reads_blocks, verifies_blocks, writes_blocks
from .drive import Disk
from .pages import MAX_BYTES

_NO_COMPARISON, _WHOLE, _ONE_BLOCK = 0, 1, 3  # The values of BYTCHK.


class Transfer(Blocks):
    protect = bits(1, 7, 5)
    dpo = flag(1, 4)
    fua = flag(1, 3)


class Short(Transfer):
    """READ(6) and WRITE(6) have none of the flags."""

    protect = unplaced()
    dpo = unplaced()
    fua = unplaced()


class Verify(Transfer):
    fua = unplaced()
    byte_check = bits(1, 2, 1)


def _count(disk: Disk, request: Request[Transfer]) -> int:
    """The blocks that a command is for, once they are known to be there."""
    cdb = request.cdb
    count = cdb.length or count_for_zero(request)
    if cdb.protect:  # The disk has no protection information.
        raise request.invalid(Transfer.protect, "it must be 0")
    disk.check_range(cdb.lba, count)
    if count * disk.block_size > MAX_BYTES:
        raise request.invalid(Transfer.length, f"it may be {MAX_BYTES // disk.block_size} at most")
    return count


def _data_to_write(disk: Disk, request: Request[Transfer]) -> Buffer:
    """A host that sends too little has its whole blocks taken, and is told of the rest by the residual."""
    disk.check_writable()
    data = request.take(_count(disk, request) * disk.block_size, partial=True)
    spare = len(data) % disk.block_size
    return data[:-spare] if spare else data


def _read(disk: Disk, request: Request[Transfer]) -> Reply:
    if not request.cdb.fua:
        return disk.read(request, request.cdb.lba, _count(disk, request))
    lba, count = request.cdb.lba, _count(disk, request)
    disk.flush(request, range(lba, lba + count))
    data = disk.read(request, lba, count)
    return _after_sync(disk, data) if disk.image.needs_sync else data


async def _after_sync(disk: Disk, data: bytes) -> bytes:
    await disk.sync()
    return data


def _write(disk: Disk, request: Request[Transfer]) -> Reply:
    cdb, data = request.cdb, request.data
    lba, count, size = cdb.lba, cdb.length, len(data)
    fits = 0 < size <= MAX_BYTES and size == count * disk.block_size and lba + count <= disk.blocks
    if fits and not (disk.write_protected or cdb.protect):  # The usual write is spared four calls.
        request.taken = size
    else:
        data = _data_to_write(disk, request)
    disk.write(request, lba, data)
    return disk.sync_if_due(cdb.fua)


def _compare(stored: bytes, sent: Buffer) -> None:
    if stored != sent:
        # As one number, the highest bit that differs lies in the first byte that does.
        differences = int.from_bytes(stored) ^ int.from_bytes(sent)
        first = len(stored) - 1 - (differences.bit_length() - 1) // 8
        raise CheckCondition(Sense.MISCOMPARE_DURING_VERIFY, information=first)


def _read_back(disk: Disk, request: Request[Transfer], count: int) -> bytes:
    """For a command that sends the host no data, not even at an error."""
    try:
        return disk.read(request, request.cdb.lba, count)
    except CheckCondition as condition:
        condition.data = b""
        raise


def _from_medium(disk: Disk, request: Request[Transfer], work: Callable[[], Waiting | None]) -> Reply:
    """Do what reads the medium itself, once that has all that is cached (SBC-4, 4.15.7 and 4.15.8)."""
    disk.flush(request, range(request.cdb.lba, request.cdb.lba + request.cdb.length))

    async def flush_first() -> None:
        await disk.sync()
        if pending := work():
            await pending

    return flush_first() if disk.image.needs_sync else work()


def _verify(disk: Disk, request: Request[Verify]) -> Reply:
    count, how = _count(disk, request), request.cdb.byte_check
    if how not in (_NO_COMPARISON, _WHOLE, _ONE_BLOCK):
        raise request.invalid(Verify.byte_check, "it must be 0, 1 or 3")

    def verify() -> None:
        stored = _read_back(disk, request, count)
        if how == _WHOLE:
            _compare(stored, request.take(len(stored)))
        elif how == _ONE_BLOCK:
            _compare(stored, bytes(request.take(disk.block_size)) * count)

    return _from_medium(disk, request, verify) if count else None


def _write_and_verify(disk: Disk, request: Request[Verify]) -> Reply:
    """The data is on the medium by the time it is answered, as with FUA."""
    if request.cdb.byte_check not in (_NO_COMPARISON, _WHOLE):
        raise request.invalid(Verify.byte_check, "it must be 0 or 1")
    data = _data_to_write(disk, request)
    disk.write_through(request, request.cdb.lba, data)
    _compare(_read_back(disk, request, len(data) // disk.block_size), data)
    return disk.sync()


def _or_write(disk: Disk, request: Request[Transfer]) -> Reply:
    data = _data_to_write(disk, request)
    stored = _read_back(disk, request, len(data) // disk.block_size)
    disk.write(request, request.cdb.lba, (int.from_bytes(stored) | int.from_bytes(data)).to_bytes(len(data)))
    return disk.sync_if_due(request.cdb.fua)


@command(
    0x89,
    "COMPARE AND WRITE",
    QuickLayout(16, Transfer, lba=uint(2, 8), length=uint(13)),
    access=Access.WRITE,
    effect=writes_blocks,
    needs_medium=True,
)
def compare_and_write(disk: Disk, request: Request[Transfer]) -> Reply:
    """No other command can come between its two halves, since it does not wait there."""
    disk.check_writable()
    size = request.cdb.length * disk.block_size
    if len(request.data) != 2 * size:
        raise request.invalid(
            Transfer.length, f"that calls for {2 * size} bytes, and {len(request.data)} came"
        )
    count = _count(disk, request)

    def exchange() -> Waiting | None:
        data = request.take(2 * size)
        _compare(_read_back(disk, request, count), data[:size])
        disk.write(request, request.cdb.lba, data[size:])
        return disk.sync_if_due(request.cdb.fua)

    return _from_medium(disk, request, exchange) if request.cdb.fua else exchange()


class Immediate(Blocks):
    immediate = flag(1, 1)


def _synchronize_cache(disk: Disk, request: Request[Immediate]) -> Reply:
    """It syncs the whole image, and waits for that even with IMMED. A count of 0 runs to the last block."""
    lba, count = request.cdb.lba, request.cdb.length
    disk.check_range(lba, count)
    disk.flush(request, range(lba, lba + count if count else disk.blocks))
    return disk.sync()


def _prefetch(disk: Disk, request: Request[Immediate]) -> None:
    """GOOD, and not CONDITION MET, says that the blocks need not be in the cache now."""
    disk.check_range(request.cdb.lba, request.cdb.length)


COMMANDS = (
    *in_sizes("READ", {6: 0x08}, Short, _read, Access.READ, reads_blocks),
    *in_sizes("WRITE", {6: 0x0A}, Short, _write, Access.WRITE, writes_blocks),
    *in_sizes("READ", {10: 0x28, 12: 0xA8, 16: 0x88}, Transfer, _read, Access.READ, reads_blocks),
    *in_sizes("WRITE", {10: 0x2A, 12: 0xAA, 16: 0x8A}, Transfer, _write, Access.WRITE, writes_blocks),
    *in_sizes("VERIFY", {10: 0x2F, 12: 0xAF, 16: 0x8F}, Verify, _verify, Access.READ, verifies_blocks),
    *in_sizes(
        "WRITE AND VERIFY",
        {10: 0x2E, 12: 0xAE, 16: 0x8E},
        Verify,
        _write_and_verify,
        Access.WRITE,
        writes_blocks,
    ),
    *in_sizes("ORWRITE", {16: 0x8B}, Transfer, _or_write, Access.WRITE, writes_blocks),
    *in_sizes(
        "SYNCHRONIZE CACHE", {10: 0x35, 16: 0x91}, Immediate, _synchronize_cache, Access.WRITE, FLUSHES
    ),
    *in_sizes("PRE-FETCH", {10: 0x34, 16: 0x90}, Immediate, _prefetch, Access.READ, ASKS),
    compare_and_write,
)

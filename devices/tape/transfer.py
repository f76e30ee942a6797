"""What the CDBs of reads and writes share."""

from scsi_target.gate.command import MAX_TRANSFER, Request
from scsi_target.scsi.layout import Fields, flag, uint

from .drive import TapeDrive

# Blocks or marks in one READ or WRITE, so that no command holds the others up for long.
MAX_OBJECTS = 2**17


class Transfer(Fields):
    """It counts bytes, fixed blocks or marks."""

    length = uint(2, 3)


class BlockTransfer(Transfer):
    fixed = flag(1, 0)


def fixed_size(drive: TapeDrive, request: Request[BlockTransfer]) -> int:
    """The bytes in a transfer of fixed blocks."""
    size = request.cdb.length * drive.settings.block_length
    if not drive.settings.block_length:
        raise request.invalid(BlockTransfer.fixed, "no block length is set; MODE SELECT sets one")
    if size > MAX_TRANSFER or request.cdb.length > MAX_OBJECTS:
        raise request.invalid(
            BlockTransfer.length, f"one command moves {MAX_OBJECTS} blocks and {MAX_TRANSFER} bytes at most"
        )
    return size

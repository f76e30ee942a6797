"""The mode pages of a CD-ROM drive."""

import struct

from scsi_target.gate.personality import ModePage

ERROR_RECOVERY = 0x01
AUDIO_CONTROL = 0x0E
CAPABILITIES = 0x2A

SINGLE_SPEED = 176.4  # kB/s
TOP_SPEED = round(32 * SINGLE_SPEED)
RECOVERY_SETTINGS = frozenset(bytes.fromhex("00 01 04 05 06 07 10 11 14 15 20 21 24 25 26 27"))


def capabilities(*, locked: bool, speed: int) -> bytes:
    """With 256 volume levels and a buffer of 128 KB."""
    lock_state = 0x02 if locked else 0
    features = bytes([0, 0, 0x70, 0x6F, 0x2D | lock_state, 0x03])
    return features + struct.pack(">4H", TOP_SPEED, 256, 128, speed)


MODE_PAGES = (
    ModePage(ERROR_RECOVERY, bytes.fromhex("00 08 00000000"), bytes.fromhex("37 FF")),
    ModePage(0x02, bytes(14), bytes.fromhex("FF FF")),  # Only the buffer ratios can change.
    ModePage(0x0B, bytes(6)),
    ModePage(0x0D, bytes.fromhex("00 0D 003C 004B"), bytes.fromhex("00 0F")),
    # Immed is set, and SOTC can change. Two ports play one channel each at full volume.
    ModePage(
        AUDIO_CONTROL,
        bytes.fromhex("04 00 00 00 004B 01FF 02FF 0000 0000"),
        bytes.fromhex("02 00 00 00 0000 0FFF 0FFF"),
    ),
    ModePage(CAPABILITIES, capabilities(locked=False, speed=TOP_SPEED)),
)

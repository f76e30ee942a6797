"""The P and Q subcode of each sector (ECMA-130, clause 22), made from the table of contents."""

from binascii import crc_hqx

from scsi_target.media.disc.contents import Disc
from scsi_target.media.disc.sector import LEAD_IN, bcd, to_msf

POSITION = 1  # The ADR of the Q frames that give it.


def _q_without_crc(disc: Disc, lba: int) -> bytes:
    track = disc.track_at(lba)
    relative, absolute = to_msf(abs(lba - track.start)), to_msf(lba + LEAD_IN)
    return bytes([track.control << 4 | POSITION]) + bcd(
        track.number, track.index_at(lba), *relative, 0, *absolute
    )


def formatted_q(disc: Disc, lba: int) -> bytes:
    return _q_without_crc(disc, lba) + bytes(6)


def raw(disc: Disc, lba: int) -> bytes:
    """96 bytes with P in bit 7 and Q in bit 6. R to W are empty."""
    q = _q_without_crc(disc, lba)
    q_bits = int.from_bytes(q) << 16 | crc_hqx(q, 0) ^ 0xFFFF
    pause = 0x80 if disc.track_at(lba).index_at(lba) == 0 else 0
    return bytes(pause | (q_bits >> bit & 1) << 6 for bit in reversed(range(96)))


def none(disc: Disc, lba: int) -> bytes:
    return b""


def r_to_w(disc: Disc, lba: int) -> bytes:
    return bytes(96)

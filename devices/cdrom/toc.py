"""READ TOC and READ SUB-CHANNEL."""

from scsi_target.gate.command import Request, command
from scsi_target.gate.effects import ASKS
from scsi_target.media.disc.contents import Track
from scsi_target.media.disc.sector import LEAD_IN, to_msf
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import Fields, Layout, bits, flag, prefixed, uint

from .drive import CdromDrive
from .effects import MOVES_HEAD
from .subcode import POSITION

_LEAD_OUT = 0xAA
_TABLE, _SESSIONS = range(2)
_ALL, _POSITION, _CATALOG, _ISRC = range(4)


def address(drive: CdromDrive, lba: int, *, msf: bool, relative: bool = False) -> bytes:
    """In logical blocks, or in minutes, seconds and frames. A relative time counts down in a pregap."""
    if msf:
        return bytes([0, *to_msf(abs(lba) if relative else lba + LEAD_IN)])
    return (lba * drive.blocks_per_sector & 0xFFFF_FFFF).to_bytes(4)


def _adr_and_control(track: Track, adr: int = POSITION) -> int:
    return adr << 4 | track.control


class ReadToc(Fields):
    msf = flag(1, 1)
    format = bits(2, 3, 0)
    track = uint(6)
    allocation_length = uint(7, 2)
    vendor_format = bits(9, 7, 6)


@command(
    0x43,
    "READ TOC",
    Layout(10, ReadToc),
    access=Access.READ,
    effect=ASKS,
    needs_medium=True,
)
def read_toc(drive: CdromDrive, request: Request[ReadToc]) -> bytes:
    """The manual has the format in byte 9. Later hosts put it in byte 2, which is taken too."""
    cdb, tracks = request.cdb, drive.disc.tracks

    def entry(track: Track, number: int, lba: int) -> bytes:
        return bytes([0, _adr_and_control(track), number, 0]) + address(drive, lba, msf=bool(cdb.msf))

    form = cdb.format or cdb.vendor_format
    if form == _SESSIONS:
        return prefixed(bytes([1, 1]) + entry(tracks[0], tracks[0].number, tracks[0].start), 2)
    if form != _TABLE:  # Only the DRM-602X has the raw table.
        raise request.invalid(
            ReadToc.format if cdb.format else ReadToc.vendor_format, "the drive has no such format"
        )
    if cdb.track > tracks[-1].number and cdb.track != _LEAD_OUT:
        raise request.invalid(ReadToc.track, f"the last track is {tracks[-1].number}")
    entries = b"".join(
        entry(track, track.number, track.start) for track in tracks if track.number >= cdb.track
    )
    lead_out = entry(tracks[-1], _LEAD_OUT, drive.disc.lead_out)
    return prefixed(bytes([tracks[0].number, tracks[-1].number]) + entries + lead_out, 2)


def _code(text: str) -> bytes:
    """A catalogue number or an ISRC, after the bit that says whether there is one."""
    return bytes([0x80 if text else 0]) + text.encode().ljust(15, b"\0")


class ReadSubChannel(Fields):
    msf = flag(1, 1)
    subq = flag(2, 6)
    format = uint(3)
    track = uint(6)
    allocation_length = uint(7, 2)


@command(
    0x42,
    "READ SUB-CHANNEL",
    Layout(10, ReadSubChannel),
    access=Access.READ,
    effect=MOVES_HEAD,
    needs_medium=True,
)
def read_sub_channel(drive: CdromDrive, request: Request[ReadSubChannel]) -> bytes:
    cdb, disc, body = request.cdb, drive.disc, b""
    if cdb.format > _ISRC:
        raise request.invalid(ReadSubChannel.format, f"it may be {_ISRC} at most")
    named = next((track for track in disc.tracks if track.number == cdb.track), None)
    track_is_valid = named is not None if cdb.format == _ISRC else cdb.track == 0
    if not track_is_valid:
        raise request.invalid(
            ReadSubChannel.track, "it must be a track of the disc for an ISRC, and 0 otherwise"
        )
    if cdb.subq and named:
        body = bytes([_ISRC, _adr_and_control(named, adr=3), named.number, 0]) + _code(named.isrc)
    elif cdb.subq and cdb.format == _CATALOG:
        body = bytes([_CATALOG, 0, 0, 0]) + _code(disc.catalog)
    elif cdb.subq:
        lba = drive.player.position
        track = disc.track_at(lba)
        body = bytes([cdb.format, _adr_and_control(track), track.number, track.index_at(lba)])
        body += address(drive, lba, msf=bool(cdb.msf))
        body += address(drive, lba - track.start, msf=bool(cdb.msf), relative=True)
        if cdb.format == _ALL:
            body += _code(disc.catalog) + _code(track.isrc)
    return bytes([0, drive.player.report()]) + prefixed(body, 2)

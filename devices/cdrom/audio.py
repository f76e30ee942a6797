"""The commands that play, pause, scan and stop audio."""

from scsi_target.gate.command import Command, Handler, Request
from scsi_target.media.disc.contents import Mode, Track
from scsi_target.reservations.terms import Access
from scsi_target.scsi.layout import F, Field, Fields, Layout, bits, flag, sint, uint, unplaced
from scsi_target.scsi.sense import CheckCondition, Sense

from .drive import CdromDrive
from .effects import MOVES_HEAD
from .pages import AUDIO_CONTROL
from .sectors import MsfRange, msf_address, wrong_mode

SCAN_SPEED = 10  # A guess.

_HERE_LBA, _HERE_MSF = 0xFFFF_FFFF, 0xFF_FFFF
_BY_LBA, _BY_TIME, _BY_TRACK = range(3)


class PlayBlocks(Fields):
    lba = uint(2, 4)
    length = unplaced()


class PlayRelative(Fields):
    offset = sint(2, 4)
    track = unplaced()
    length = unplaced()


class PlayTrackIndex(Fields):
    track = uint(4)
    index = uint(5)
    last_track = uint(7)
    last_index = uint(8)


class PauseResume(Fields):
    resume = flag(8, 0)


class Scan(Fields):
    backwards = flag(1, 4)
    top = uint(2)
    address = uint(3, 3)
    address_type = bits(9, 7, 6)


def _audio_around(drive: CdromDrive, lba: int) -> range:
    """The audio that has no data track between it and this sector."""
    data = [track for track in drive.disc.tracks if track.mode is not Mode.AUDIO]
    if any(track.first <= lba < track.end for track in data):
        raise wrong_mode(drive, lba)
    start = max((track.end for track in data if track.end <= lba), default=0)
    stop = min((track.first for track in data if track.first > lba), default=drive.disc.lead_out)
    return range(start, stop)


def _play(drive: CdromDrive, lba: int, count: int) -> None:
    drive.check_range(lba, count)
    if count:
        end, audio = lba + count, _audio_around(drive, lba)
        if drive.unit.mode.current[AUDIO_CONTROL][0] & 0x02:  # SOTC: stop on track crossing.
            end = min(end, drive.disc.track_at(lba).end)
        drive.player.play(lba, range(lba, min(end, audio.stop)), fails_at_end=end > audio.stop)


def _track(drive: CdromDrive, request: Request[Fields], field: Field) -> Track:
    for track in drive.disc.tracks:
        if track.number == request.cdb[field]:
            return track
    raise request.invalid(field, "the disc has no such track")


def _play_blocks(drive: CdromDrive, request: Request[PlayBlocks]) -> None:
    cdb, per_sector = request.cdb, drive.blocks_per_sector
    lba = drive.player.position if cdb.lba == _HERE_LBA else cdb.lba // per_sector
    _play(drive, lba, -(-cdb.length // per_sector))


def _play_relative(drive: CdromDrive, request: Request[PlayRelative]) -> None:
    cdb, per_sector = request.cdb, drive.blocks_per_sector
    track = _track(drive, request, PlayRelative.track)
    _play(drive, track.start + cdb.offset // per_sector, -(-cdb.length // per_sector))


def _play_msf(drive: CdromDrive, request: Request[MsfRange]) -> None:
    start = drive.player.position if request.cdb.start == _HERE_MSF else msf_address(request, MsfRange.start)
    end = msf_address(request, MsfRange.end)
    if end < start:
        raise request.invalid(MsfRange.end, "it must not be before the start")
    _play(drive, start, end - start)


def _play_track_index(drive: CdromDrive, request: Request[PlayTrackIndex]) -> None:
    cdb, first = request.cdb, _track(drive, request, PlayTrackIndex.track)
    starts = [first.first, *first.indexes]
    if cdb.index >= len(starts):
        raise request.invalid(PlayTrackIndex.index, f"the track's last index is {len(starts) - 1}")
    end = drive.disc.lead_out  # A last track or index that is too high means all there is.
    if cdb.last_track <= drive.disc.tracks[-1].number:
        last = _track(drive, request, PlayTrackIndex.last_track)
        end = last.indexes[cdb.last_index] if cdb.last_index < len(last.indexes) else last.end
    if end < starts[cdb.index]:
        raise request.invalid(PlayTrackIndex.last_track, "it must not be before the start")
    _play(drive, starts[cdb.index], end - starts[cdb.index])


def _pause_resume(drive: CdromDrive, request: Request[PauseResume]) -> None:
    if not drive.player.pause_or_resume(resume=bool(request.cdb.resume)):
        raise CheckCondition(Sense.COMMAND_SEQUENCE_ERROR)


def _scan(drive: CdromDrive, request: Request[Scan]) -> None:
    cdb = request.cdb
    if cdb.address_type == _BY_LBA:
        lba = (cdb.top << 24 | cdb.address) // drive.blocks_per_sector
    elif cdb.address_type == _BY_TIME:
        lba = msf_address(request, Scan.address)
    elif cdb.address_type == _BY_TRACK:
        lba = _track(drive, request, Scan.address).start
    else:
        raise request.invalid(Scan.address_type, "it must be 0, 1 or 2")
    drive.check_range(lba, 1)
    drive.player.play(lba, _audio_around(drive, lba), speed=-SCAN_SPEED if cdb.backwards else SCAN_SPEED)


def _stop(drive: CdromDrive, request: Request[Fields]) -> None:
    drive.player.stop_at(drive.player.position)


def _audio(
    opcode: int, name: str, layout: Layout[F], handler: Handler[CdromDrive, F]
) -> Command[CdromDrive, F]:
    """Play changes what every host hears, so it conflicts like a write."""
    return Command(opcode, name, layout, handler, Access.WRITE, needs_medium=True, effect=MOVES_HEAD)


COMMANDS = (
    _audio(0x45, "PLAY AUDIO(10)", Layout(10, PlayBlocks, length=uint(7, 2)), _play_blocks),
    _audio(0xA5, "PLAY AUDIO(12)", Layout(12, PlayBlocks, length=uint(6, 4)), _play_blocks),
    _audio(0x47, "PLAY AUDIO MSF", Layout(10, MsfRange), _play_msf),
    _audio(0x48, "PLAY AUDIO TRACK INDEX", Layout(10, PlayTrackIndex), _play_track_index),
    _audio(
        0x49,
        "PLAY AUDIO TRACK RELATIVE(10)",
        Layout(10, PlayRelative, track=uint(6), length=uint(7, 2)),
        _play_relative,
    ),
    _audio(
        0xA9,
        "PLAY AUDIO TRACK RELATIVE(12)",
        Layout(12, PlayRelative, length=uint(6, 4), track=uint(10)),
        _play_relative,
    ),
    _audio(0x4B, "PAUSE RESUME", Layout(10, PauseResume), _pause_resume),
    _audio(0x4E, "STOP PLAY SCAN", Layout(10, Fields), _stop),
    _audio(0xBA, "SCAN", Layout(12, Scan), _scan),
)

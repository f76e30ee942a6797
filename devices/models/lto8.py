"""IBM's half-height LTO-8 drive, after its LTO SCSI Reference (GA32-0928-06)."""

from scsi_target.commands import inquiry
from scsi_target.gate.personality import DeviceType, Identity, ReservationRules
from scsi_target.media.tape import cartridge_types as media
from scsi_target.media.tape.partitions import MAX_PARTITIONS
from scsi_target.reservations.terms import ReservationType

from ..tape.lto import commands, logs, pages
from ..tape.lto.drive import LtoDrive
from ..tape.model import HOST_ATTRIBUTES, Mechanics

MODEL = commands.LtoModel(
    title="IBM LTO-8",
    identity=Identity(
        device_type=DeviceType.SEQUENTIAL_ACCESS,
        vendor="IBM",
        product="ULT3580-HH8",
        revision="MA21",
        version=6,
        features=bytes.fromhex("01 00 02"),  # PROTECT (4.9.1.1) and CmdQue.
        # From byte 58 the versions SAM-4, SPC-4 and SSC-4.
        tail=bytes(22) + bytes.fromhex("0080 0460 0520").ljust(16, b"\0"),
        vpd={
            0x80: inquiry.serial_page,
            0x83: lambda identity: inquiry.vendor_designator(identity) + inquiry.naa_designator(identity),
            0x86: lambda identity: b"\x08\x01".ljust(60, b"\0"),  # SPT is 001b (4.9.1.1), and SIMPSUP is set.
            0xB0: lambda identity: b"\x01\x00",  # It takes WORM cartridges.
        },
    ),
    device=LtoDrive,
    commands=commands.ALL,
    reservations=ReservationRules(
        third_party_6=False,
        reserve_10=True,
        refused_6=("extent",),
        refused_10=("extent", "third_party"),
        in_actions=frozenset(range(4)),
        out_actions=frozenset(range(7)),
        types=frozenset(map(ReservationType, (3, 6))),
        aptpl=True,
        compatible_reserve=True,
        # READ BLOCK LIMITS, allowing removal, REPORT DENSITY SUPPORT and LOG SENSE.
        passes=frozenset({0x05, 0x1E, 0x44, 0x4D}),
        # On a new path LTFS sends TEST UNIT READY until it conflicts, and then expects no more attentions.
        stops=frozenset({0x00}),
        attentions_first=True,
    ),
    mode_pages=pages.MODE_PAGES,
    log_pages=logs.LOG_PAGES,
    permanent_logs=logs.PERMANENT,
    log_select_takes_list=False,
    sense_length=36,
    # As LTFS has them for this drive.
    timeouts={
        0x01: 600,
        0x04: 3240,
        0x08: 2340,
        0x0A: 1560,
        0x0B: 960,
        0x10: 1680,
        0x13: 54360,
        0x19: 121448,
        0x1B: 960,
        0x1D: 2040,
        0x3B: 540,
        0x3C: 480,
        **dict.fromkeys((0x11, 0x2B, 0x91, 0x92), 2940),
    },
    cartridges=("lto-8", "lto-8-worm", "lto-7", "lto-7-worm", "lto-cleaning"),
    writes=frozenset({media.LTO7, media.LTO_M8, media.LTO8}),
    min_block=1,
    max_block=8 * 2**20,
    mechanics=Mechanics(load=15, unload=24, mean_rewind=59, mean_locate=59, bytes_per_second=300e6),
    buffer_size=512 * 2**20,
    max_buffered_mode=1,
    organization="LTO-CVE",
    max_partitions=MAX_PARTITIONS,
    memory_size=16352,
    date_of_manufacture=b"20180101",
    # With the format's version, the volume coherency information, and two identifiers.
    host_attributes={**HOST_ATTRIBUTES, 0x080B: 16, 0x080C: None, 0x0820: 36, 0x0821: 36},
    announces_tape_at_power_on=True,
    reset_keeps_position=True,
    guesses=(
        "We lacked the chapters of IBM's reference on the CDBs, the pages' layouts and the conflicts. "
        "The layouts are those that LTFS, `stenc`, Linux's `st` and sg3-utils use.",
        "What passes a RESERVE is from HP's guide to its Ultrium drives. We let the same commands pass a "
        "persistent reservation.",
        "The types and actions of persistent reservations, APTPL, and that RESERVE does nothing for a host "
        "with full access.",
        "That TEST UNIT READY conflicts with a persistent reservation, and that unit attentions come before "
        "conflicts. LTFS cannot fail over otherwise.",
        "INQUIRY bytes 2, 6 and 7, the version descriptors, VPD page B0h and the sense length.",
        "The rules for encryption keys: their scopes, the lock, when they are cleared and who is told. Also "
        "the algorithm's index and the longest descriptors.",
        "That append-only mode begins only at the beginning of a partition and ends only with no tape, as "
        "LTFS expects, and that the refusal is 5/26/00.",
        "That 3/31/00 after a write error lasts until the tape is positioned, and that a reset writes out "
        "the buffer.",
        "That a WORM cartridge can be formatted while no partition holds more than a label.",
        "The tracks and the name of the M8 format, the size of the buffer and of the cartridge's memory "
        "chip, the date of manufacture, and that formatting takes as long as loading.",
    ),
    omissions=(
        "Encrypted blocks are stored in the clear: see [LTO](../lto.md#encryption). There is no raw reading, "
        "no external encryption, and no wrapped or supplemental key.",
        "A partition holds 1 TB at most, whatever size it reports.",
        "All hosts share the block length, which a real drive keeps for each.",
        "No mode page can be saved. IBM's own mode pages, VPD pages and log pages from 33h on are missing, "
        "and so are log subpages, dynamic runtime attributes and timestamps. A drive dump is empty.",
        "After a power cycle the drive does not answer 2/3E/00, and the end of data is never missing.",
        "LOAD UNLOAD takes no Hold, and the buffer is not written out when the drive is idle.",
    ),
)

"""The Quantum DLT8000, after its Product Manual (81-60118) and Tandberg's edition of it."""

from scsi_target.commands import inquiry
from scsi_target.gate.personality import DeviceType, Identity, ReservationRules
from scsi_target.media.tape import cartridge_types as media
from scsi_target.reservations.terms import ReservationType
from scsi_target.scsi.layout import ascii_field

from ..tape import commands, logs, pages
from ..tape.commands import TapeModel
from ..tape.drive import TapeDrive
from ..tape.model import Mechanics

MODEL = TapeModel(
    title="Quantum DLT8000",
    identity=Identity(
        device_type=DeviceType.SEQUENTIAL_ACCESS,
        vendor="QUANTUM",
        product="DLT8000",
        revision="0255",
        version=2,
        modifier=1,
        features=bytes.fromhex("00 00 38"),
        tail=b"\x81".ljust(20, b"\0"),  # Product family 8, released firmware.
        serial="CX########",
        vpd={
            0x80: inquiry.serial_page,
            0x83: lambda i: (
                inquiry.vendor_designator(i) + inquiry.eui_designator(i) + inquiry.naa_designator(i)
            ),
            0xC0: lambda identity: bytes(8) + ascii_field("01-Jan-2003 00:00:00", 24),
            0xC1: lambda identity: (b"\x81" + ascii_field(identity.revision, 4)).ljust(0x14, b"\0"),
        },
        command_support_data=True,
    ),
    device=TapeDrive,
    commands=(*commands.BASIC, *commands.DEVICE_IDENTIFIER, *commands.VERIFY),
    reservations=ReservationRules(
        reserve_10=True,
        long_id=True,  # Page 5-208.
        refused_6=("extent",),
        refused_10=("extent",),
        in_actions=frozenset({0, 1}),
        out_actions=frozenset(range(7)),
        types=frozenset(map(ReservationType, (1, 3, 5, 6))),
    ),
    mode_pages=(
        pages.ERROR_RECOVERY,
        pages.DISCONNECT,
        pages.CONTROL,
        pages.compression(algorithm=0x10),
        pages.configuration(setmarks=False, write_delay=0xC8, sew_changes=True),  # Page 5-104.
        pages.one_partition(length=6, recognition=1),
        pages.INFORMATIONAL_EXCEPTIONS,
        pages.page(0x3E, "00 00", survives_reset=True),
    ),
    log_pages={**logs.COMMON, 0x32: logs.dlt_compression, 0x33: logs.dlt_wellness, 0x3E: logs.dlt_status},
    sense_length=30,
    dlt_sense=True,
    cartridges=("dlttape-iv", "dlttape-iiixt", "dlttape-iii", "dlt-cleaning"),
    writes=frozenset({media.DLT2000, media.DLT4000, media.DLT7000, media.DLT8000}),
    min_block=2,
    max_block=0xFF_FFFE,
    mechanics=Mechanics(load=37, unload=17, mean_rewind=60, mean_locate=60, bytes_per_second=6e6),
    buffer_size=8 * 2**20,
    density_aliases={
        code + compressed: (recording, compressed)
        for code, recording in {
            0x80: media.DLT2000,
            0x82: media.DLT4000,
            0x84: media.DLT7000,
            0x88: media.DLT8000,
        }.items()
        for compressed in (False, True)
    },
    max_buffered_mode=1,
    max_speed=3,
    write_delays=range(0x0F, 0x1964 + 1),
    announces_tape_at_power_on=True,
    load_keeps_position=True,
    erases_only_whole_tape=True,
    unverified_opcodes=frozenset(bytes.fromhex("00 01 13 1D 3B A0 A3 A4")),
    guesses=(
        "The shortest block, the sense length, sense bytes 19-28, mode page 11h, the fixed fields of the "
        "other mode pages, and all log pages but 3Eh are those of the DLT7000 in the DX's guide.",
        "As on the DLT7000: a short ERASE does nothing, and a long one works only at the beginning; LOAD "
        "leaves a loaded tape where it is; MODE SENSE gives back a vendor density code; a write delay "
        "below 15 becomes 0.",
        "The sense 5/82/00 for a long ERASE away from the beginning is the DLT-S4's.",
        "The kinds of designator in VPD page 83h, and the content of pages C0h and C1h.",
        "The codes of the persistent reservation actions, apart from READ KEYS.",
        "That it writes the DLT2000, DLT4000 and DLT7000 formats.",
        "The size of the buffer. The times are those of its user's guide, and the speed is from the press.",
    ),
    omissions=(
        "Mode page 3Eh (EEPROM parameters) is empty and takes no settings.",
        "The Speed field is kept, but changes nothing. The SEW bit matters only with `volatile_cache`.",
        "Only the write delay is rounded, and that is not reported even with PER set. Any other value that "
        "is out of range gives 5/26/00.",
        "LOAD with Re-Ten rewinds, where the DLT7000 ignores the bit. Linux takes the tape to be at its "
        "beginning after `mt retension`.",
        "The unit attention 6/28/00 comes after a power cycle, but not in a new session. libiscsi's "
        "`iscsi-ls` would stop at it, and a host that logs in to a tape in use would take it to be rewound.",
        "Linked commands.",
    ),
)

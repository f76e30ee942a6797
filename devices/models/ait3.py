"""The Sony SDX-800V (AIT-3Ex), after versions 1.0 and 1.1 of its manual."""

from scsi_target.commands import inquiry
from scsi_target.gate.personality import DeviceType, Identity, ReservationRules
from scsi_target.media.tape import cartridge_types as media
from scsi_target.reservations.terms import ReservationType
from scsi_target.scsi.layout import ascii_field

from ..tape import commands, logs, pages, sony_logs
from ..tape.commands import TapeModel
from ..tape.drive import TapeDrive
from ..tape.model import Mechanics

MODEL = TapeModel(
    title="Sony SDX-800V (AIT-3Ex)",
    identity=Identity(
        device_type=DeviceType.SEQUENTIAL_ACCESS,
        vendor="SONY",
        product="SDX-800V",
        revision="0100",
        version=3,
        features=bytes.fromhex("00 01 30"),
        tail=bytes(20) + b"\x0c",
        vpd={
            0x80: inquiry.serial_page,
            0x83: lambda identity: inquiry.vendor_designator(identity) + inquiry.eui_designator(identity),
            0xC0: lambda identity: ascii_field(identity.revision, 4) + bytes(4),
        },
        command_support_data=True,
    ),
    device=TapeDrive,
    # Table 6-1 calls VERIFY obsolete.
    commands=(*commands.BASIC, *commands.DEVICE_IDENTIFIER, *commands.ATTRIBUTES),
    reservations=ReservationRules(
        third_party_6=False,
        reserve_10=True,
        long_id=True,
        in_actions=frozenset({0, 1}),
        out_actions=frozenset(range(6)),
        types=frozenset(map(ReservationType, (1, 3, 5))),
        passes=frozenset({0x1E, 0x4D}),
    ),
    mode_pages=(
        pages.DISCONNECT,
        pages.CONTROL,
        pages.compression(algorithm=0x03),
        pages.configuration(setmarks=True, sew_changes=True, rew_changes=True),
        pages.one_partition(length=10, recognition=3),
        pages.INFORMATIONAL_EXCEPTIONS,
        pages.page(0x31, "F3 0A 80 00 00 00 00 00"),  # AIT mode, ABS and ULPBOT, with a chip (6-49).
        pages.page(0x3C, "00 00 00 00"),
    ),
    log_pages={
        **logs.COMMON,
        0x30: sony_logs.tape_usage(sizes=[8] * 12 + [4]),
        0x31: sony_logs.capacity(partitions=64),
        0x33: sony_logs.drive_usage_and_errors,
        0x34: sony_logs.frame_errors(0x34, "write_errors", count=17),
        0x35: sony_logs.frame_errors(0x35, "read_errors", count=17),
        0x39: sony_logs.transfers,
        0x3C: logs.no_parameters,
        0x3D: sony_logs.chip_facts,
        0x3E: logs.no_parameters,
    },
    permanent_logs=sony_logs.PERMANENT,
    logs_of_one_load=sony_logs.OF_ONE_LOAD,
    sense_length=28,
    tells_resets_apart=False,
    cartridges=("ait-3ex", "ait-3", "ait-2", "ait-1", "ait-cleaning"),
    writes=frozenset({media.AIT3EX, media.AIT3}),
    min_block=2,
    max_block=0x80_0000,
    mechanics=Mechanics(load=10, unload=10, mean_rewind=52, mean_locate=27, bytes_per_second=18e6),
    buffer_size=24 * 2**20,
    granularity=2,
    fixed_length_multiple=4,
    space_codes=frozenset(range(5)),
    writes_setmarks=True,
    other_default_formats=frozenset({media.AIT1}),  # Page 6-81.
    organization="SONY",
    max_speed=0,
    holds_cartridge=True,
    guesses=(
        "The revision, the sense length, and the layout of the long form of READ POSITION.",
        "The persistent reservation OUT actions (00h-05h) and types 3 and 5 are those of other AIT drives.",
        "Which commands pass another host's RESERVE, and that RESERVE(6) refuses its obsolete 3rdPty bit.",
        "That it starts in AIT mode, and the widths of the fields in byte 2 of mode page 31h.",
        "That a group in log page 30h is 1 MiB, that each record is an entity in page 39h, the codes in "
        "pages 34h and 35h, and the order of the partitions in page 31h.",
        "That a cartridge that is held in the drive answers 2/3A/00.",
        "The layouts of medium attributes 020Ah-020Dh, 0340h and 0341h are those of the SDX-1100V. The "
        "size of the cartridge's memory chip and the date of manufacture are made up.",
        "That it only reads AIT-2. The manual gives AIT-3Ex two codes, B3h and 3Bh; other manuals say B3h.",
        "The size of the buffer, the speed and all times. The rewind is that of an AIT-1 Turbo drive.",
    ),
    omissions=(
        "Log pages 3Ch and 3Eh are empty. In pages 33h, 39h and 3Dh, what needs a mechanism, compression or "
        "a real chip is 0.",
        "DDS emulation and disaster recovery mode: mode pages 31h and 3Ch cannot be changed. The REW bit is "
        "kept, but changes nothing. The SEW bit matters only with `volatile_cache`.",
        "READ POSITION with BT counts marks too, where the real drive counts only blocks. Linux sets "
        "BT, and this way `mt seek` returns to the very place that `mt tell` named.",
        "Unbuffered mode works, though the manual calls it unsupported, so that each write can be synced.",
        "WRITE ATTRIBUTE needs a loaded tape, not a held one.",
    ),
)

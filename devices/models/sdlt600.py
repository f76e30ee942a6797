"""The Quantum SDLT 600, after its SCSI Interface Guide (81-81200-02)."""

from scsi_target.commands import inquiry, spc
from scsi_target.gate.personality import DeviceType, Identity, ReservationRules
from scsi_target.media.tape import cartridge_types as media
from scsi_target.reservations.terms import ReservationType
from scsi_target.scsi.layout import ascii_field

from ..tape import commands, logs, pages
from ..tape.commands import TapeModel
from ..tape.drive import TapeDrive
from ..tape.model import Mechanics

MODEL = TapeModel(
    title="Quantum SDLT 600",
    identity=Identity(
        device_type=DeviceType.SEQUENTIAL_ACCESS,
        vendor="QUANTUM",
        product="SDLT600",
        revision="3333",
        version=4,
        features=bytes.fromhex("00 01 30"),
        # Product family Ch with released firmware; then from byte 58 the versions SAM-2, SPC-2 and SSC.
        tail=b"\xc1".ljust(22, b"\0") + bytes.fromhex("0040 0260 0200").ljust(16, b"\0"),
        serial="MX##############",
        vpd={
            0x80: inquiry.serial_page,
            0x83: lambda identity: inquiry.vendor_designator(identity) + inquiry.eui_designator(identity),
            0xC0: lambda identity: bytes(16) + ascii_field("01-Jan-2005 00:00:00", 24),
        },
    ),
    device=TapeDrive,
    commands=(
        *commands.BASIC,
        *commands.DEVICE_IDENTIFIER,
        *commands.VERIFY,
        *commands.ATTRIBUTES,
        spc.report_supported_opcodes,
    ),
    # Page 4-230 gives RESERVE(6) its third-party fields, and reserves the bit that others call Extent.
    # By page 4-231 only INQUIRY, REQUEST SENSE and RELEASE pass it.
    reservations=ReservationRules(
        reserve_10=True,
        long_id=True,
        refused_6=("extent",),
        refused_10=("extent",),
        in_actions=frozenset({0, 1, 2}),
        out_actions=frozenset(range(7)),
        types=frozenset(map(ReservationType, (1, 3, 5, 6))),
        aptpl=True,
        compatible_reserve=True,
    ),
    mode_pages=(
        pages.ERROR_RECOVERY,
        pages.DISCONNECT,
        pages.CONTROL,
        pages.compression(algorithm=0x10),
        pages.configuration(setmarks=False),
        pages.one_partition(length=6, recognition=1),
        pages.page(0x18, "05 00 00 00 00 00"),  # The protocol is iSCSI.
        pages.page(0x19, "05 00 00 00 00 00"),
        pages.INFORMATIONAL_EXCEPTIONS,
        pages.page(0x25, "00 00"),
        pages.page(0x3C, "00 00"),
        pages.page(0x3E, "00 00", survives_reset=True),
    ),
    log_pages={
        **logs.COMMON,
        0x0C: logs.sequential_access,
        0x0D: logs.temperature,
        0x32: logs.dlt_compression,
        0x33: logs.dlt_wellness,
        0x3E: logs.dlt_status,
    },
    sense_length=30,
    dlt_sense=True,
    cartridges=("sdlt-ii", "sdlt-i", "vstape-i", "sdlt-cleaning"),
    writes=frozenset({media.SDLT600}),
    min_block=4,
    max_block=0xFF_FFFC,
    mechanics=Mechanics(load=12, unload=12, mean_rewind=77, mean_locate=79, bytes_per_second=36e6),
    buffer_size=64 * 2**20,
    space_codes=frozenset(range(6)),  # Page 4-239.
    fixed_length_multiple=4,  # Page 4-74.
    strict_descriptor=True,
    organization="Quantum",
    erases_only_whole_tape=True,
    immediate_marks_need_buffer=True,  # Page 4-252.
    log_select_takes_list=False,  # Table 4-4.
    unverified_opcodes=frozenset({0x57}),
    guesses=(
        "The shortest block, the sense data's length and vendor bytes, and the persistent reservation "
        "actions are those of the DLT-S4. So are REPORT CAPABILITIES, APTPL, and that RESERVE does nothing "
        "for a host with full access.",
        "As on the DLT7000 and the DLT-S4, a short ERASE does nothing, and a long one gives 5/82/00 away "
        "from the beginning.",
        "That LOAD rewinds a loaded tape, and that a density or length that it refuses gives 5/26/00.",
        "INQUIRY bytes 5-7, the version descriptors and the date in VPD page C0h.",
        "Log pages 00h, 07h, 32h and 3Eh, and the layout of page 33h.",
        "The numbers of tracks and the names in REPORT DENSITY SUPPORT.",
        "The layouts of medium attributes 020Ah-020Dh, 0340h and 0341h are those of Sony's SDX-1100V. The "
        "size of the cartridge's memory chip and the date of manufacture are made up.",
        "The size of the buffer, and all times. The speed is from the Scalar i2000 Planning Guide.",
    ),
    omissions=(
        "The vendor mode pages 25h, 3Ch and 3Eh are empty and take no settings.",
        "REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS.",
    ),
)

"""The Sony SDX-700C (AIT-3), after version 2.1 of its Product Specification Manual."""

from dataclasses import replace

from scsi_target.media.tape import cartridge_types as media

from ..tape import commands, logs, pages, sony_logs
from .ait3 import MODEL as SDX_800V

# Whatever is not given here is as on its successor.
MODEL = replace(
    SDX_800V,
    title="Sony SDX-700C (AIT-3)",
    identity=replace(  # Pages 6-4 and 6-5.
        SDX_800V.identity,
        product="SDX-700C",
        revision="0204",
        version=2,
        vpd={code: SDX_800V.identity.vpd[code] for code in (0x80, 0x83)},
    ),
    commands=(*commands.BASIC, *commands.BLOCK_ADDRESSES, *commands.VERIFY),
    reservations=replace(SDX_800V.reservations, third_party_6=True),
    mode_pages=(  # Page 6-42.
        *(page for page in SDX_800V.mode_pages if page.code in (0x02, 0x0F, 0x10, 0x11, 0x1C)),
        pages.page(0x0A, "00 00 00 40 00 00 00 00 00 00", "01"),
        pages.page(0x31, "33 0A 80 00 00 00 00 00"),  # DDS mode, ABS and ULPBOT, with a chip (6-55).
    ),
    log_pages={  # Pages 6-17, 6-25 and 6-28.
        **SDX_800V.log_pages,
        0x30: sony_logs.tape_usage(sizes=(3, 2, 3, 2, 3, 2, 3, 2, 4, 3, 4, 3, 2)),
        0x31: sony_logs.capacity(partitions=2),
        0x33: sony_logs.drive_usage,
        0x34: sony_logs.frame_errors(0x34, "write_errors", count=7),
        0x35: sony_logs.frame_errors(0x35, "read_errors", count=9),
        0x3D: logs.no_parameters,
    },
    cartridges=("ait-3", "ait-2", "ait-1", "ait-cleaning"),
    writes=frozenset({media.AIT3, media.AIT2}),
    max_block=0xFF_FFFF,  # Page 6-76.
    mechanics=SDX_800V.mechanics._replace(bytes_per_second=12e6),
    buffer_size=18 * 2**20,
    granularity=0,
    fixed_length_multiple=1,
    default_block_length=512,  # Page 6-42.
    unverified_opcodes=frozenset(bytes.fromhex("02 16 17 1B 1E 3B 3C 44 55 56 57 5A 5E 5F A0")),
    guesses=(
        "The revision, VPD page 83h, CmdDt, and the sense length.",
        "Everything about reservations is as on the SDX-800V, except that RESERVE(6) takes a third party.",
        "LOAD UNLOAD, with Hold and under PREVENT, is as on the SDX-800V.",
        "REQUEST BLOCK ADDRESS is the SDX-250V's; past block FFFFFFh it gives 5/2C/00. The CDB of SEEK "
        "BLOCK is that of DDS drives.",
        "The defaults of mode pages 02h, 0Ah, 10h, 11h and 1Ch.",
        "Log pages 31h, 33h and 39h, the codes in pages 34h and 35h, and that a group in page 30h is 1 MiB.",
        "That it writes AIT-2 and only reads AIT-1, and what REPORT DENSITY SUPPORT says.",
        "The size of the buffer, the speed and all times. The rewind is that of an AIT-1 Turbo drive.",
    ),
    omissions=(
        "A tape has one partition, where the real drive can make several. The drive stays in DDS mode, and "
        "so has no mode pages 32h and 33h.",
        "Log pages 3Ch, 3Dh and 3Eh are empty. In pages 33h and 39h, what needs a mechanism or compression "
        "is 0.",
        "The REW bit is kept, but changes nothing. The SEW bit matters only with `volatile_cache`.",
        "Turning decompression off (DDE) gives 5/26/00, where the real drive ignores it.",
        "READ POSITION with BT counts marks too, where the real drive counts only blocks. Linux sets "
        "BT, and this way `mt seek` returns to the very place that `mt tell` named.",
    ),
)

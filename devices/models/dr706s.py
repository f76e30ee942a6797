"""The Pioneer DR-706S, after the SCSI-2 Command Set Reference Manual (OB-U0077C, version 3.1)."""

from scsi_target.commands import diagnostics, mode, spc
from scsi_target.gate.model import Model
from scsi_target.gate.personality import DeviceType, Identity, ReservationRules

from ..cdrom import audio, mechanism, pages, raw_reading, reading, toc
from ..cdrom.config import CdromConfig
from ..cdrom.drive import CdromDrive

MODEL = Model(
    title="Pioneer DR-706S",
    identity=Identity(
        device_type=DeviceType.CD_ROM,
        vendor="PIONEER",
        product="CD-ROM DR-706S",
        revision="1.01",
        version=2,
        features=bytes.fromhex("00 00 10"),
        tail=b" 1997/06/26",
    ),
    device=CdromDrive,
    options=CdromConfig,
    commands=(
        *audio.COMMANDS,
        *mode.MODE_6,
        *mode.MODE_10,
        *raw_reading.READ_CD,
        *raw_reading.READ_CD_DA,
        *reading.COMMANDS,
        diagnostics.read_buffer,
        diagnostics.receive_diagnostic_results,
        diagnostics.send_diagnostic,
        diagnostics.write_buffer,
        mechanism.set_cd_speed,
        mechanism.set_cdrom_speed,
        mechanism.start_stop_unit,
        reading.read_capacity,
        reading.read_header,
        reading.rezero_unit,
        spc.prevent_allow,
        toc.read_sub_channel,
        toc.read_toc,
    ),
    reservations=ReservationRules(
        refused_6=("extent", "reservation_id", "list_length"), passes=frozenset({0x1E})
    ),
    mode_pages=pages.MODE_PAGES,
    tells_resets_apart=False,
    unverified_opcodes=frozenset(
        bytes.fromhex("00 01 08 0B 1B 1C 1D 1E 28 2B 3C 44 45 47 55 5A A5 A8 B9 BB")
    ),
    guesses=(
        "The manual is older than the DR-706S, so we follow what it says of the DR-U drives. The product "
        "name, the revision, INQUIRY bytes 7 and 36-46 and the top speed of 32x are guesses.",
        "Mode page 2Ah has the feature bytes of the DR-U124X. All other pages but 0Dh have guessed defaults.",
        "The CDBs of the vendor commands D8h, D9h and DAh, and that READ TOC has its format in byte 9.",
        "The additional sense codes, apart from 5/24/00 and 5/64/00, and the scan speed of 10x.",
        "That READ CD of any type gives 5/64/00 where it stops between data and audio, and that it gives "
        "one frame of subchannel for LBA FFFFFFFFh, whatever the transfer length.",
        "That INQUIRY, REQUEST SENSE and allowing removal pass another host's RESERVE.",
        "The times to load, to eject and to seek.",
    ),
    omissions=(
        "The vendor commands whose layouts could not be found give 5/20/00: CD AUDIO SCAN (CDh), "
        "READ CD-XA (DBh), READ ALL SUBCODE (DFh), WRITE CDP (E3h) and READ CDP.",
        "Discs with several sessions, CD-Text and the R-W subcode. Every Q frame gives the position; the "
        "catalogue number and ISRC come from READ SUB-CHANNEL.",
        "The real drive has no VPD pages. `vpd: true` adds 00h, 80h and 83h, without which QEMU cannot open "
        "it.",
    ),
)

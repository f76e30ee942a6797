"""The Quantum DX-Series medium changer, after its Software Interface Guide."""

from scsi_target.commands import diagnostics, inquiry, mode, spc
from scsi_target.gate.model import Model
from scsi_target.gate.personality import DeviceType, Identity, ReservationRules

from ..changer import element_status, mode_pages, movement, statistics
from ..changer.config import ChangerConfig
from ..changer.operator_actions import OperatedChanger

MODEL = Model(
    title="Quantum DX-Series medium changer",
    identity=Identity(
        device_type=DeviceType.MEDIUM_CHANGER,
        vendor="ATL",
        product="P1000    6220050",
        revision="0100",
        version=2,
        vpd={0x80: inquiry.serial_page, 0x83: inquiry.vendor_designator},
    ),
    device=OperatedChanger,
    options=ChangerConfig,
    commands=(
        *mode.MODE_6,
        diagnostics.read_buffer,
        diagnostics.send_diagnostic,
        diagnostics.write_buffer,
        element_status.read_element_status,
        element_status.request_volume_element_address,
        element_status.send_volume_tag,
        movement.initialize_element_status,
        movement.initialize_range,
        movement.move_medium,
        movement.position_to_element,
        movement.rezero_unit,
        statistics.log_sense,
        spc.prevent_allow,
    ),
    reservations=ReservationRules(elements=True),
    mode_pages=mode_pages.MODE_PAGES,
    log_pages={statistics.PAGE: statistics.parameters},
    sense_length=24,
    unverified_opcodes=frozenset({0x3B}),
    guesses=(
        "The revision and the serial's form.",
        "The element addresses: transport 0001h, mail slots from 0010h, drives from 0080h, slots from 0100h.",
        "Where the bits of mode pages 00h and 20h lie. The guide gives only their order: AInit is taken to "
        "be bit 7 of byte 2 and NBL bit 4; SER, AC and DLR bits 7, 1 and 0 of byte 2; ADU bit 1 of byte 3.",
        "The parameter codes of log page 30h are those of the ATL ACL 4/52.",
        "That READ ELEMENT STATUS with DVCID gives each drive's serial.",
        "That a drive's descriptor has LU Valid and its LUN, if that is at most 7.",
        "That REQUEST VOLUME ELEMENT ADDRESS goes on after the last element sent, as in Dell's TL2000.",
        "The additional sense for an empty source (5/3B/0E), a prevented removal (5/53/02) and a move from "
        "a loaded drive while ADU is clear (5/3A/00).",
        "The status that `honor_drive_reservations` gives, and that it heeds persistent reservations too.",
        "All times, since a DX keeps its tapes on disks and has no robot. A move takes half of the 26 s in "
        "which Exabyte's Magnum 1x7 swaps two cartridges.",
    ),
    omissions=(
        "AInit, NBL, AC and DLR are kept and saved, but barcodes are always known and drives never dirty. "
        "EXB, which makes a DX imitate an Exabyte library, cannot be set.",
        "ID Valid is never set, since an iSCSI drive has no bus address.",
        "A DX cannot jam and has no sense for it. The `jam` fault gives the standard's 4/15/01.",
        "The guide both describes REQUEST VOLUME ELEMENT ADDRESS and says that the DX refuses it. It works "
        "unless `appendix_e` is set.",
    ),
)

"""The mode pages that tape drives share. Their layouts are SSC's."""

from scsi_target.gate.personality import ModePage

COMPRESSION = 0x0F
CONFIGURATION = 0x10
EXCEPTIONS = 0x1C


def page(code: int, default: str, changeable: str = "", *, survives_reset: bool = False) -> ModePage:
    return ModePage(code, bytes.fromhex(default), bytes.fromhex(changeable), survives_reset=survives_reset)


# EER, with PER changeable; 16 read and 16 write retries.
ERROR_RECOVERY = page(0x01, "08 10 00 00 00 00 10 00 00 00", "04")
# A maximum burst size of 0080h.
DISCONNECT = page(0x02, "00 00 00 00 00 00 00 00 00 80 00 00 00 00", "00 00 00 00 00 00 00 00 FF FF 03")
# RLEC is changeable. TAS is set, since other hosts' aborted commands end with TASK ABORTED.
CONTROL = page(0x0A, "00 00 00 40 00 00", "01")
# DExcpt is set and MRIE is 3.
INFORMATIONAL_EXCEPTIONS = page(EXCEPTIONS, "08 03 00 00 00 00 00 00 00 00", "08 0F")


def compression(algorithm: int) -> ModePage:
    """DCE, DCC and DDE are set, and DCE is changeable."""
    return page(COMPRESSION, f"C0 80 000000{algorithm:02X} 000000{algorithm:02X} 00000000", "80")


def configuration(
    *,
    setmarks: bool,
    write_delay: int = 0x64,
    sew_changes: bool = False,
    rew_changes: bool = False,
    oir_changes: bool = False,
) -> ModePage:
    """BIS, EEG, SEW and compression are set, and RSmk where setmarks exist."""
    default = f"00 00 00 00 {write_delay:04X} {0x40 | setmarks << 5:02X} 00 18 00 00 00 01 00"
    changeable = f"00 00 00 00 FF FF {setmarks << 5 | rew_changes:02X} 00 {sew_changes << 3:02X} 00 00 00 01"
    return page(CONFIGURATION, default, f"{changeable} {oir_changes << 5:02X}")


def one_partition(length: int, recognition: int) -> ModePage:
    return ModePage(0x11, bytes([0, 0, 0, recognition]).ljust(length, b"\0"))

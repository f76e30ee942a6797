"""What passes a RESERVE is from page 164 of HP's guide. That TEST UNIT READY conflicts is what LTFS needs."""

import pytest

from scsi_target import GOOD, RESERVATION_CONFLICT
from tests.devices.tape.lto.support import change
from tests.support import sense

# INQUIRY, REQUEST SENSE, LOG SENSE, REPORT LUNS, REPORT DENSITY SUPPORT, READ BLOCK LIMITS and allowing removal.
HARMLESS = {0x12, 0x03, 0x4D, 0xA0, 0x44, 0x05, 0x1E}
RELEASES, PERSISTENT_IN = {0x17, 0x57}, {0x5E}


@pytest.mark.parametrize("kind", ["RESERVE", 3, 6])
def test_what_passes_a_reservation(start, kind):
    _, holder, other = start()
    listed = holder.command("A3 0C 00 00 0000 00001000 00 00", read=4096).value
    opcodes = set(listed[4::8]) - {0x5F}
    assert (
        holder.reserve() if kind == "RESERVE" else holder.register(1) and holder.persistent_reserve(1, kind)
    )

    passing = {
        code
        for code in opcodes
        if other.command(bytes([code, 0x0C * (code == 0xA3)])) != RESERVATION_CONFLICT
    }

    assert passing == HARMLESS | (RELEASES if kind == "RESERVE" else PERSISTENT_IN)
    assert len(opcodes) > 35 and other.prevent_removal() == RESERVATION_CONFLICT


def test_it_has_no_third_party_and_no_write_exclusive_type(tape):
    assert tape.reserve(third_party=3) == tape.reserve(third_party=3, size=10) == sense("5/24/00")
    assert tape.register(1) and tape.persistent_reserve(1, "write_exclusive") == sense("5/24/00")


def test_with_oir_a_host_must_hold_a_reservation(start):
    """Annex B.6."""
    lab, a, b = start()
    change(a, 0x10, 0, 15, "20").check()
    b.clear_attentions()

    assert (a.write(b"x"), b.rewind(), b.log_sense(0)) == (sense("5/2C/0B"), sense("5/2C/0B"), GOOD)
    assert (a.reserve(), a.write(b"x"), b.rewind(), a.release()) == (GOOD, GOOD, RESERVATION_CONFLICT, GOOD)
    assert (b.register(2), b.rewind(), b.persistent_reserve(2, 3), b.rewind()) == (
        GOOD,
        sense("5/2C/0B"),
        GOOD,
        GOOD,
    )
    assert b.clear(2) and b.rewind() == sense("5/2C/0B")
    lab.reset(0)
    b.clear_attentions()
    assert b.rewind() == GOOD

"""The commands that LTFS 2.4.8 sends, in its order, and what it needs of the answers."""

import struct

import pytest

from scsi_target import GOOD, RESERVATION_CONFLICT, Lab
from tests.devices.tape.lto.support import (
    attribute,
    change,
    locate,
    log,
    megabytes,
    read_attribute,
    select,
    sense_page,
    space,
    where,
    write_attribute,
)
from tests.support import sense

KEY, BLOCK, LAST = 0x106C6F63616C686F, 524_288, 2**64 - 1
INDEX, DATA = 0, 1
ATTRIBUTES = {
    0x0800: 8,
    0x0801: 32,
    0x0802: 8,
    0x0803: 160,
    0x0805: 1,
    0x0806: 32,
    0x080B: 16,
    0x1623: 1,
    0x0808: 160,
}


class Ltfs:
    def __init__(self, host, key=KEY):
        self.tape, self.key, self.indexes = host, key, {}

    def open(self):
        tape = self.tape
        identity = tape.inquiry().value
        assert (identity.device_type, identity.product) == (1, "ULT3580-HH8") and identity.revision >= "HB81"
        self.serial = tape.inquiry(0x80).value[4:]
        tape.command("A3 0C 80 00 0000 00001000 00 00", read=4096)
        tape.test_unit_ready()
        tape.register(self.key, ignore_existing=True).check()
        if reserved := tape.persistent_reserve(self.key, 3):
            tape.allow_removal().check()
            assert int.from_bytes(tape.command("05", read=6).value[1:4]) >= BLOCK
        return reserved

    def load(self, warn=False):
        tape = self.tape
        assert tape.load() and where(tape) == (0, 0)
        header = sense_page(tape, 0x3F)
        assert (header[2], header[3] & 0x80, header[6:9]) == (0x88, 0, b"\0\x08\x5e")
        assert all((tape.test_unit_ready(), tape.prevent_removal(), change(tape, 0x0A, 0xF0, 4, "000000")))
        assert (len(sense_page(tape, 0x10)), len(sense_page(tape, 0x10, 1))) == (32, 48)
        half = min((megabytes(tape)[0] * 10**6 >> 20) // 2, 0xFFFF)
        change(tape, 0x10, 1, 6, f"{half if warn else 0:04X}").check()

    def mkltfs(self):
        tape = self.tape
        assert all((locate(tape, 0), tape.load(), tape.command("0B 00 00 FFFF 00"), tape.load()))
        page = sense_page(tape, 0x11, length=28) + bytes(4)
        page[19], page[20], page[22], page[24:28] = 1, 0x20 | page[20] & 0x1F, 9, b"\0\1\xff\xff"
        assert all((select(tape, page), tape.command("04 00 01"), change(tape, 0x0F, 0, 2, "C0")))
        assert megabytes(tape)[INDEX] > 22
        for partition in (DATA, INDEX):
            assert locate(tape, 0, partition) and where(tape) == (partition, 0)
            assert all(
                (
                    tape.write(b"VOL1".ljust(80)),
                    tape.write_filemarks(),
                    tape.write(b"<label/>"),
                    tape.write_filemarks(),
                )
            )
            assert read_attribute(tape, 0x1623) == sense("5/24/00")
            self._index(partition, b"<empty/>")
        self._note_coherency()
        assert all(write_attribute(tape, code, bytes(size)) for code, size in ATTRIBUTES.items())

    def _index(self, partition, index):
        tape, warnings = self.tape, (GOOD, sense("0/00/07"), sense("0/00/02"))
        assert tape.write_filemarks(immediate=True) in warnings
        self.indexes[partition] = where(tape)[1]
        assert tape.write(index) in warnings and tape.write_filemarks() in warnings

    def _note_coherency(self):
        reference = attribute(self.tape, 0x0009)
        for partition, block in self.indexes.items():
            write_attribute(self.tape, 0x080C, struct.pack(">4sQ58x", reference, block), partition).check()

    def mount(self):
        """Gives the index, or None if the volume needs a full check."""
        tape = self.tape
        for partition in (INDEX, DATA):
            assert (
                locate(tape, 0, partition) and len(tape.read(4096).value) == 80 and tape.read(4096).filemark
            )
            assert tape.read(4096).value == b"<label/>"
        assert change(tape, 0x0F, 0, 2, "C0") and attribute(tape, 0x1623) == b"\0"
        assert len(log(tape, 0x17)[0x0203]) == 16 and 0xFFFF_FFFF not in megabytes(tape, 0x0203)
        coherency = [struct.unpack(">4sQ58x", attribute(tape, 0x080C, each)) for each in (INDEX, DATA)]
        if {reference for reference, _ in coherency} != {attribute(tape, 0x0009)}:
            return None
        self.indexes = {partition: block for partition, (_, block) in enumerate(coherency)}
        index = self._read_index(INDEX, self.indexes[INDEX])
        assert all(len(attribute(tape, code)) == size for code, size in ATTRIBUTES.items())
        return index

    def _read_index(self, partition, block):
        tape = self.tape
        locate(tape, block, partition).check()
        result = tape.read(BLOCK, sili=False)
        assert result.ili and result.information == result.residual == BLOCK - len(result.data)
        assert all((space(tape, 1, -1), space(tape, 1, 1))) and where(tape) == (partition, block)
        return result.data

    def go_to_append(self):
        assert locate(self.tape, LAST, DATA) == sense("8/00/05")
        return where(self.tape)[1]

    def unmount(self, index):
        self.go_to_append()
        self._index(DATA, index)
        locate(self.tape, self.indexes[INDEX] - 1, INDEX).check()
        self._index(INDEX, index)
        self._note_coherency()

    def ltfsck(self):
        """Gives the last index of each partition, if the partition ends with one."""
        tape, found = self.tape, []
        for partition in (INDEX, DATA):
            assert locate(tape, LAST, partition) == sense("8/00/05")
            assert all((space(tape, 1, -2), space(tape, 1, 1)))
            found.append(self._read_index(*where(tape)))
        return found

    def close(self):
        tape = self.tape
        assert all(
            (tape.allow_removal(), change(tape, 0x10, 1, 6, "0000"), tape.persistent_release(self.key, 3))
        )
        assert all((change(tape, 0x0A, 0xF0, 4, "000000"), tape.register(0, ignore_existing=True)))


def formatted(host):
    ltfs = Ltfs(host)
    ltfs.open().check()
    ltfs.load()
    ltfs.mkltfs()
    ltfs.close()
    return mounted(host, b"<empty/>")


def mounted(host, index):
    ltfs = Ltfs(host)
    ltfs.open().check()
    ltfs.load(warn=True)
    assert ltfs.mount() == index
    return ltfs


def test_it_formats_writes_remounts_and_checks(start_lab, tmp_path):
    with Lab("lto", data_dir=tmp_path, fail_on_hazard=True) as lab:
        ltfs = formatted(lab.host(lun=1))
        first = ltfs.go_to_append()
        assert all(ltfs.tape.write(bytes([n]) * BLOCK) for n in range(3))
        ltfs.unmount(b"<one file/>")
        ltfs.close()

    ltfs = mounted(start_lab("lto", data_dir=tmp_path).host(lun=1), b"<one file/>")

    assert locate(ltfs.tape, first + 2, DATA) and ltfs.tape.read(BLOCK).value == b"\2" * BLOCK
    assert ltfs.ltfsck() == [b"<one file/>"] * 2


@pytest.mark.system
def test_a_crash_while_writing_makes_the_next_mount_check_the_volume(serve):
    server = serve("lto")
    ltfs = formatted(server.host(lun=1))
    ltfs.go_to_append()
    ltfs.tape.write(b"not in any index").check()

    server.kill()

    assert mounted(serve("lto").host(lun=1), None)


def test_it_is_told_of_a_full_tape_while_an_index_still_fits(start):
    _, host, _ = start(capacity=100 * 10**6)
    ltfs = formatted(host)
    ltfs.go_to_append()

    while result := host.write(bytes(BLOCK)):
        pass

    assert (result, host.read_position(long=True).data[0]) == (sense("0/00/07"), 0x01)
    ltfs.unmount(bytes(BLOCK - 1))
    assert ltfs.mount() == bytes(BLOCK - 1)


def test_a_second_host_is_refused_and_a_second_path_takes_over(start_lab):
    lab = start_lab("lto")
    spare = lab.host("node", lun=1, port=2)  # It lies idle, and collects unit attentions.
    ltfs, other = formatted(lab.host("node", lun=1)), Ltfs(lab.host("other", lun=1), key=2)
    assert other.open() == RESERVATION_CONFLICT
    assert [each.initiator for each in other.tape.read_full_status().value if each.key == KEY] == [
        "iqn.2026-12.test:node"
    ]
    first = ltfs.go_to_append()
    ltfs.tape.write(b"before").check()

    lab.port_down(1)

    assert spare.inquiry(0x80).value[4:] == ltfs.serial
    assert [spare.test_unit_ready() for _ in range(4)] == [sense("6/2A/01"), *[RESERVATION_CONFLICT] * 3]
    assert all((spare.register(KEY, ignore_existing=True), spare.preempt(KEY, KEY, 3, abort=True)))
    assert where(spare) == (DATA, first + 1) and spare.write(b"after")
    ltfs.tape = spare
    ltfs.unmount(b"<whole/>")
    assert ltfs.mount() == b"<whole/>" and lab.hazards() == []


def test_the_dump_that_it_asks_for_after_an_error_is_empty(tape):
    assert tape.command("1D 10 00 0008 00", data=bytes.fromhex("80 00 0004 0160 0000")) == GOOD
    assert tape.command("3C 03 01 000000 000004 00", read=4).value == bytes(4)
    assert tape.command("1D 10 00 0008 00", data=bytes.fromhex("80 00 0004 0161 0000")) == sense("5/26/00")

"""The quick parser of CDBs, which keeps the fields of the last one."""

import random

from scsi_target.plugin import Fields, QuickLayout, flag, uint


class Read10(Fields):
    fua = flag(1, 3)
    lba = uint(2, 4)
    length = uint(7, 2)


def test_a_cdb_gets_nothing_from_the_one_before_it_and_changes_nothing_in_it():
    layout, dice, cdb = QuickLayout(10, Read10), random.Random(0), bytearray(10)
    parsed, expected = [], []
    for _ in range(500):
        cdb[dice.randrange(10)] ^= 1 << dice.randrange(8)
        parsed.append(layout.parse(bytes(cdb)))
        expected.append((cdb[1] >> 3 & 1, int.from_bytes(cdb[2:6]), int.from_bytes(cdb[7:9])))

    assert [(each.fua, each.lba, each.length) for each in parsed] == expected

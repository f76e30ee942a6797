"""The protocol in memory, under any split of its input and under damaged input."""

from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scsi_target.storage.data_folder import DataFolder
from tests.iscsi.memory import converse
from tests.iscsi.raw import IDENTITY, ISID, NO_TAG, build, text
from tests.iscsi.session import BLOCKS, STREAM


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with closing(DataFolder(tmp_path_factory.mktemp("data"))) as data:
        yield data


@pytest.mark.system
def test_input_split_at_every_byte_gets_the_same_answer(folder):
    whole = converse(folder, [STREAM])
    assert whole.count(BLOCKS[:512]) == 2 and whole[-48] == 0x26

    assert converse(folder, [bytes([byte]) for byte in STREAM]) == whole
    for cut in range(len(STREAM)):
        assert converse(folder, [STREAM[:cut], STREAM[cut:]]) == whole


def test_pdus_that_straddle_the_end_of_the_receive_buffer_arrive_whole(folder):
    pings = [bytes([n]) * (n * 997 % 40_000) for n in range(1, 60)]
    login = build(0x43, 0x87, text(IDENTITY | {"MaxRecvDataSegmentLength": 65536}), lun=ISID + bytes(2))

    sent = converse(folder, [login + b"".join(build(0x40, 0x80, ping, word20=NO_TAG) for ping in pings)])

    assert all(ping in sent for ping in pings)


@pytest.mark.system
@settings(max_examples=500)
@given(st.lists(st.tuples(st.integers(0, len(STREAM) - 1), st.integers(0, 255)), min_size=1, max_size=6))
def test_damaged_input_raises_nothing_leaks_nothing_and_gets_only_whole_pdus(folder, changes):
    stream = bytearray(STREAM)
    for offset, value in changes:
        stream[offset] = value

    sent, at = converse(folder, [bytes(stream)]), 0

    while at < len(sent):
        assert sent[at] & 0x20
        at += 48 + (int.from_bytes(sent[at + 5 : at + 8]) + 3) // 4 * 4
    assert at == len(sent)

"""Our initiator and scenarios against a target that shares none of our code."""

import random

import pytest

from scsi_target import GOOD, RESERVATION_CONFLICT, Chap, Host, LoginError, Sense, TaskResponse
from scsi_target.media.disc.mastering import demo_image
from tests.support import cli, need
from tests.system.tgt import CDROM, DISK, FIRST_TAPE, TGT, tgt


@pytest.fixture
def peer(tmp_path):
    need("tgtd", "tgtadm", "tgtimg")
    (tmp_path / "demo.iso").write_bytes(demo_image())
    with tgt(tmp_path, tmp_path / "demo.iso") as running:
        yield running


@pytest.mark.parametrize(
    "offers", [{}, {"HeaderDigest": "CRC32C", "DataDigest": "CRC32C", "ImmediateData": "No"}]
)
def test_tape_and_cdrom(peer, offers):
    block = random.Random(1).randbytes(1_000_000)
    with Host(peer[0], lun=FIRST_TAPE, offers=offers) as tape:
        assert tape.discover() == {TGT: [peer[0]]}
        assert [tape.write(block), tape.write_filemarks(), tape.rewind()] == [GOOD] * 3
        assert (tape.read(len(block)).data, tape.read(100).filemark) == (block, True)
        assert tape.reserve() == Sense.INVALID_COMMAND_OPERATION_CODE
        assert tape.at(CDROM).read_blocks(16).data == demo_image()[16 * 2048 : 17 * 2048]


def test_digests(peer):
    """Until it is told to take them, tgt answers None to any offer."""
    portal, admin = peer
    for key in ("HeaderDigest", "DataDigest"):
        admin(f"--mode target --op update --tid 1 --name {key} --value CRC32C")

    with Host(portal, TGT, lun=FIRST_TAPE, offers={"HeaderDigest": "CRC32C", "DataDigest": "CRC32C"}) as tape:
        agreed = tape._async._connection.parameters
        assert (agreed.header_digest, agreed.data_digest) == ("CRC32C", "CRC32C")
        assert [tape.write(b"odd size."), tape.rewind()] == [GOOD, GOOD]
        assert tape.read(9).data == b"odd size."


def test_reservations_and_task_management(peer):
    with Host(peer[0], name="a", lun=DISK) as a, Host(peer[0], name="b", lun=DISK) as b:
        assert [a.reserve(), b.reserve(), a.release()] == [GOOD, RESERVATION_CONFLICT, GOOD]
        assert [a.register(7), a.persistent_reserve(7, "exclusive_access")] == [GOOD, GOOD]
        assert (b.read_keys().value, b.read_reservation().value) == ([7], (7, "exclusive_access"))
        assert b.read_blocks(0, block_length=512) == RESERVATION_CONFLICT
        assert b.lun_reset() == TaskResponse.FUNCTION_COMPLETE


def test_mutual_chap(peer):
    portal, admin = peer
    for user, direction in (("host", ""), ("target", "--outgoing")):
        admin(f"--mode account --op new --user {user} --password secret-of-the-{user}")
        admin(f"--mode account --op bind --tid 1 --user {user} {direction}")

    with Host(
        portal, TGT, chap=Chap("host", "secret-of-the-host", Chap("target", "secret-of-the-target"))
    ) as host:
        assert host.inquiry().value.vendor == "IET"
    with pytest.raises(LoginError):
        Host(portal, TGT, chap=Chap("host", "wrong")).login()


def test_the_same_scenario_shows_what_another_target_lacks(peer):
    done = cli("run", "demo", "--portal", peer[0], "--lun", FIRST_TAPE, "--allow-writes", status=1)

    assert "expected GOOD, but got CHECK CONDITION: INVALID COMMAND OPERATION CODE (5/20/00)" in done.stdout

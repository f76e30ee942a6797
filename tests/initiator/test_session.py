"""Our initiator after login, against targets unlike ours. Sections are RFC 7143's."""

import asyncio
import struct

import pytest

from scsi_target import GOOD, TaskFunction, TransportError
from tests.iscsi.raw import NO_TAG


async def begun(peer, work):
    """A request that the target has received."""
    future = asyncio.ensure_future(work)
    await peer.receive()
    return future


async def test_a_request_to_log_out_is_heeded_once_the_commands_have_ended(target):
    """11.9.1, event 1."""
    host, peer = await target.session()
    rewind = await begun(peer, host.rewind())

    peer.event(1, seconds=600)
    assert await peer.is_quiet()
    with pytest.raises(TransportError, match="asked us to log out"):
        await host.rewind()
    peer.send(0x21)
    logout = await peer.receive()
    peer.send(0x26)

    assert (await rewind, logout.opcode, logout.flags, await peer.receive()) == (GOOD, 0x46, 0x80, None)
    assert not host.connected


async def test_a_command_does_not_keep_us_beyond_the_time_allowed(target):
    """11.9.1, event 1."""
    host, peer = await target.session()
    rewind = await begun(peer, host.rewind())

    peer.event(1, seconds=0)

    assert (await peer.receive()).opcode == 0x46
    peer.send(0x26)
    with pytest.raises(TransportError, match="asked us to log out"):
        await rewind


@pytest.mark.parametrize("event", [2, 3])
async def test_notice_of_a_drop_is_a_lost_connection(target, event):
    """7.1.4.3 and 11.9.1."""
    host, peer = await target.session()
    rewind = await begun(peer, host.rewind())

    peer.event(event)

    with pytest.raises(TransportError, match="closed by the target"):
        await rewind
    assert await peer.receive() is None


async def test_a_request_to_negotiate_is_heeded(target):
    """11.9.1, event 4, and 13.12."""
    host, peer = await target.session()

    peer.event(4, seconds=5)
    opening = await peer.receive()
    peer.send(0x24, 0, b"MaxRecvDataSegmentLength=512\0X-a=1\0", word20=3)
    answer = await peer.receive()
    peer.send(0x24)
    ping = await begun(peer, host.ping(bytes(600)))
    peer.send(0x20, data=peer.last.data)

    assert (opening.opcode, opening.data, answer[20], answer.keys) == (0x44, b"", 3, {"X-a": "NotUnderstood"})
    assert len(await ping) == 512


async def test_commands_wait_for_a_window_that_makes_sense(target):
    """4.2.2.1."""
    login, peer = await target.dialled()
    peer.window = 0
    await peer.welcome()
    rewind = asyncio.ensure_future((await login).rewind())

    peer.send(0x20, tag=NO_TAG, window=(9, 5))
    assert await peer.is_quiet() and await peer.is_quiet()
    peer.send(0x20, tag=NO_TAG, window=(1, 1))

    assert (await peer.receive())[24] == 1
    peer.send(0x21)
    assert await rewind == GOOD


async def test_data_in_may_be_empty_repeated_or_out_of_order(target):
    """7.9, 11.7.7 and 13.18."""
    host, peer = await target.session({"DataPDUInOrder": "No"}, offers={"DataPDUInOrder": "No"})
    read = await begun(peer, host.read(8))

    peer.data_in(b"5678", 0, 4)
    peer.data_in(b"????", 0, 4)
    peer.data_in(b"1234", 1, 0)
    peer.data_in(b"", 2, 8, 0x81)

    assert (await read).data == b"12345678"


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda peer: peer.data_in(b"5678", 1, 4, 0x81), "Data-In PDU is missing"),  # 7.9.
        (lambda peer: peer.send(0x21, tail=(1).to_bytes(4)), "Data-In PDU is missing"),  # 7.9.
        (lambda peer: peer.data_in(b"5678", 0, 6, 0x81), "more data"),  # 11.7.6.
        (lambda peer: peer.send(0x31, word20=1, tail=struct.pack(">8xI", 4)), "R2T"),  # 4.2.5.2.
        (lambda peer: peer.send(0x20, word20=1), "both a ping and an answer"),  # 7.7.
        (lambda peer: peer.send(0x23), "opcode 23h"),  # 4.2.4.
    ],
)
async def test_a_protocol_error_ends_the_session(target, mistake, cause):
    host, peer = await target.session()
    read = await begun(peer, host.read(8))

    mistake(peer)

    with pytest.raises(TransportError, match=cause):
        await read
    assert await peer.receive() is None


async def test_rejected_data_leaves_the_command_to_its_response(target):
    """7.3."""
    host, peer = await target.session({"ImmediateData": "No", "InitialR2T": "No"})
    write = await begun(peer, host.write(b"data"))

    peer.send(0x3F, data=(await peer.receive()).header, tag=NO_TAG, response=2)
    assert await peer.is_quiet()
    peer.send(0x21)

    assert await write == GOOD


@pytest.mark.parametrize("cause", ["rejected", "did not answer"])
async def test_a_command_that_is_rejected_or_times_out_is_aborted(target, cause):
    """7.3, 7.11 and 11.5.5."""
    host, peer = await target.session(timeout=20 if cause == "rejected" else 1)
    rewind = await begun(peer, host.rewind())
    command = peer.last
    if cause == "rejected":
        peer.send(0x3F, data=command.header, tag=NO_TAG, response=2)

    abort = await peer.receive()

    assert (abort.opcode, abort.flags, abort[20], abort[32]) == (0x42, 0x81, command[16], command[24])
    with pytest.raises(TransportError, match=cause):
        await rewind


async def test_clear_aca_ends_no_command(target):
    """11.5.1."""
    host, peer = await target.session()
    rewind = await begun(peer, host.rewind())
    tag = peer.last[16]
    clear = await begun(peer, host.task_management(TaskFunction.CLEAR_ACA))

    peer.send(0x22)
    await clear
    peer.send(0x21, tag=tag)

    assert await rewind == GOOD


async def test_a_command_gives_up_on_a_window_that_stays_closed_and_the_next_one_still_goes(target):
    login, peer = await target.dialled(timeout=1)
    peer.window = 0
    await peer.welcome()
    host = await login

    with pytest.raises(TransportError, match="did not answer within 1 s"):
        await host.rewind()

    peer.send(0x20, tag=NO_TAG, window=(1, 1))
    ready = await begun(peer, host.test_unit_ready())
    assert (peer.last.header[32], peer.last[24]) == (0x00, 1)
    peer.send(0x21)
    assert await ready == GOOD


@pytest.mark.parametrize("timeout", [None, float("inf")])
async def test_a_host_may_have_no_timeout(target, timeout):
    host, peer = await target.session(timeout=timeout)
    rewind = await begun(peer, host.rewind())

    peer.send(0x21)

    assert await rewind == GOOD

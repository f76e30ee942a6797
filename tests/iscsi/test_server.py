"""Timers, limits, slow readers and shutdown."""

import asyncio
import os
import random
import signal
import threading

import pytest

from scsi_target import GOOD, RESERVATION_CONFLICT, TransportError
from tests.iscsi.raw import NAME, NO_TAG
from tests.support import CDROM, DLT, SDLT, alone, messages, wait_until

LOOPS = pytest.mark.parametrize("loop", ["uvloop", "asyncio"])


def limited(**limits):
    return alone("dlt8000", power_on_attention=False) | {"limits": limits}


def test_a_dead_host_is_noticed_and_what_it_held_is_freed(start_lab, dial):
    lab = start_lab(limited(login_timeout=2, ping_interval=0.05, ping_timeout=2))
    alive, dead = lab.host("alive"), dial(lab).log_in()
    dead.run("16")
    assert alive.rewind() == RESERVATION_CONFLICT

    ping = dead.receive()

    assert (ping.opcode, ping[16], dead.receive()) == (0x20, NO_TAG, None) and ping[20] != NO_TAG
    assert alive.rewind() == GOOD
    assert "no answer to a ping" in messages(lab, "warning")[0]


def test_pings_wait_for_neither_the_login_timeout_nor_the_ping_timeout(start_lab, dial):
    """11.19, with the answer of 11.18."""
    raw = dial(start_lab(limited(login_timeout=600, ping_interval=0.02, ping_timeout=600))).log_in()

    first = raw.receive()
    second = raw.ask(0x40, 0x80, tag=NO_TAG, word20=first[20])

    assert [(ping.opcode, ping[16], ping[24]) for ping in (first, second)] == [
        (0x20, NO_TAG, raw.welcome[24] + 1)
    ] * 2


def test_a_discovery_session_is_never_pinged(start_lab, dial):
    raw = dial(start_lab(limited(login_timeout=2, ping_interval=0.01)))
    raw.login_step({"InitiatorName": NAME, "SessionType": "Discovery"})

    assert raw.receive() is None


def test_a_login_must_finish_in_time(start_lab, dial):
    lab = start_lab(limited(login_timeout=0.05))

    assert dial(lab).receive() is None
    assert "limits.login_timeout" in messages(lab, "warning")[0]


def test_connections_have_a_limit(start_lab):
    lab = start_lab(limited(connections=2))
    first, _ = lab.host("a"), lab.host("b")

    with pytest.raises(TransportError):
        lab.host("c")
    assert "limits.connections" in messages(lab, "warning")[0]
    first.disconnect()
    assert lab.host("c").rewind() == GOOD


@LOOPS
def test_a_host_that_stops_reading_stalls_only_itself_and_loses_nothing(serve, dial, loop):
    server = serve(env={"SCSI_TARGET_LOOP": loop})
    host, records = server.host(lun=DLT), [random.Random(n).randbytes(2**20) for n in range(40)]
    for record in records:
        host.write(record).check()
    host.rewind().check()
    lazy = dial(server).log_in(MaxRecvDataSegmentLength=2**20, MaxBurstLength=2**20)
    lazy.run("03", lun=DLT)

    for tag in range(40):
        lazy.command("08 00 10 00 00 00", 0xC0, 2**20, lun=DLT, tag=tag)

    assert 0 < wait_until(lambda: host.read_position().value) < 40
    assert host.at(CDROM).read_blocks(16) == GOOD
    assert [lazy.receive().data == record for record in records] == [True] * 40


@pytest.mark.durable
def test_pings_and_other_luns_are_answered_during_a_slow_sync(start_lab, dial, monkeypatch):
    lab, syncing, finish = start_lab(), threading.Event(), threading.Event()
    raw = dial(lab).log_in()
    raw.run("03", lun=DLT)
    other = lab.host("other", lun=SDLT)
    monkeypatch.setattr(os, "fsync", lambda descriptor: (syncing.set(), finish.wait(30)))

    raw.command("10 00 00 00 01 00", lun=DLT)
    assert syncing.wait(20)
    assert raw.is_quiet()
    assert (other.write(b"meanwhile"), other.at(DLT).inquiry()) == (GOOD, GOOD)

    finish.set()
    assert raw.receive().status == 0


@LOOPS
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_tells_the_initiators_keeps_the_data_and_exits_0(serve, dial, number, loop):
    server = serve(env={"SCSI_TARGET_LOOP": loop})
    raw = dial(server).log_in()
    server.host(lun=DLT).write(b"unsynced").check()

    server.process.send_signal(number)

    notice = raw.receive()
    assert (notice.opcode, notice.header[36], raw.receive()) == (0x32, 3, None)
    assert (server.process.wait(), server.process.stdout.read()) == (0, "")
    assert serve().host(lun=DLT).read().data == b"unsynced"


async def test_many_small_reads_at_once_each_get_their_own_block(scsi_lab):
    """Their replies share writes, and a tape reads each block into the same buffer."""
    host, blocks = await scsi_lab.async_host(lun=DLT), [bytes([n]) * 3000 for n in range(100)]
    assert all(await asyncio.gather(*map(host.write, blocks), host.rewind()))

    assert [each.data for each in await asyncio.gather(*(host.read() for _ in blocks))] == blocks

"""The two forms of host, and how their results read."""

import asyncio
import inspect
import socket

import pytest

from scsi_target import (
    CHECK_CONDITION,
    GOOD,
    RESERVATION_CONFLICT,
    AsyncHost,
    CommandError,
    Host,
    LoginError,
    Result,
    Sense,
    Status,
    TaskFunction,
    TaskResponse,
    TransportError,
)
from tests.support import DLT, SDLT, TARGET


def test_results_print_as_names_and_compare_with_them(scsi_lab):
    tape = scsi_lab.host(lun=DLT)
    tape.write_filemarks()
    tape.rewind()

    mark = tape.read(10)

    assert repr(mark) == "CHECK CONDITION: FILEMARK DETECTED (0/00/01), FILEMARK, information 10"
    assert mark == CHECK_CONDITION and mark == Sense.FILEMARK_DETECTED and mark != GOOD and not mark
    assert repr(Result(RESERVATION_CONFLICT)) == "RESERVATION CONFLICT" and Result(GOOD) != Sense.NO_SENSE
    with pytest.raises(CommandError, match="FILEMARK DETECTED"):
        _ = mark.value


def test_sense_in_descriptor_format_from_another_target():
    assert Result(CHECK_CONDITION, bytes.fromhex("72 05 24 00 00 00 00 00")) == Sense.INVALID_FIELD_IN_CDB


def test_the_blocking_host_has_all_that_the_asyncio_one_has():
    def public(kind):
        return {
            name: list(inspect.signature(f).parameters)
            for name, f in inspect.getmembers(kind, inspect.isfunction)
            if name == "__init__" or name[0] != "_"
        }

    assert public(Host) == public(AsyncHost)


def test_a_host_finds_the_only_target_by_itself(scsi_lab):
    with Host(scsi_lab.portal, name="iqn.1993-08.org.example:me", lun=SDLT) as host:
        assert (host.inquiry().value.product, host.ping(b"hello"), host.connected) == (
            "SDLT600",
            b"hello",
            True,
        )
    assert not host.connected


async def test_more_commands_than_the_window_holds_run_in_order(scsi_lab):
    async with await scsi_lab.async_host(lun=DLT) as tape:
        scsi_lab.add_fault(opcode="write", delay=0.05, times=1)

        assert await asyncio.gather(*(tape.write(b"%04d" % n) for n in range(300))) == [GOOD] * 300

        await tape.rewind()
        assert [r.data for r in await asyncio.gather(*(tape.read() for _ in range(300)))] == [
            b"%04d" % n for n in range(300)
        ]


async def test_async_with_does_not_log_in_a_second_time(scsi_lab):
    host = await scsi_lab.async_host(lun=DLT)
    await host.reserve()

    async with host:
        assert scsi_lab.host("other", lun=DLT).rewind() == RESERVATION_CONFLICT


async def test_a_command_that_we_abort_ends_as_aborted(scsi_lab):
    async with await scsi_lab.async_host(lun=DLT) as tape:
        scsi_lab.add_fault(opcode="rewind", delay=3600, times=1)
        slow = asyncio.ensure_future(tape.rewind())
        await tape.ping()

        assert await tape.task_management(TaskFunction.ABORT_TASK) == TaskResponse.FUNCTION_COMPLETE
        assert await slow == Status.TASK_ABORTED
        assert await tape.task_management(TaskFunction.ABORT_TASK) == TaskResponse.TASK_DOES_NOT_EXIST


def test_failures_have_plain_messages(scsi_lab):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(TransportError, match=r"cannot connect .* refused"):
            Host(f"127.0.0.1:{unused.getsockname()[1]}", TARGET).login()
    with pytest.raises(LoginError, match="target not found"):
        Host(scsi_lab.portal, "iqn.2026-12.test:none").login()
    with pytest.raises(TransportError, match="has not logged in"):
        Host(scsi_lab.portal).rewind()
    with pytest.raises(CommandError, match="does not fit"):
        scsi_lab.host().locate(-1)

    impatient = scsi_lab.host(lun=DLT, timeout=2)
    scsi_lab.add_fault(opcode="rewind", delay=3600)
    with pytest.raises(TransportError, match="did not answer within 2 s"):
        impatient.rewind()


def test_a_host_takes_the_arguments_of_an_async_host():
    assert inspect.signature(Host.__init__) == inspect.signature(AsyncHost.__init__)


def test_a_hosts_attributes_can_be_read_and_set_and_a_view_has_its_own_lun(scsi_lab):
    with Host(scsi_lab.portal, name="a", lun=1) as host:
        view = host.at(2)
        host.lun = 4

        assert (host.target, host.name) == (scsi_lab.target, "iqn.2026-12.test:a")
        assert [each.inquiry().value.device_type for each in (host, view)] == [5, 1]
        host.login()
        assert view.connected and view.inquiry()

"""Blocking code that waits for work on the background event loop."""

import asyncio
import concurrent.futures
import signal
import threading

import pytest

from scsi_target.network.event_loop import run


def test_the_caller_gets_the_result_or_the_exception():
    async def divide(by):
        await asyncio.sleep(0)
        return 6 // by

    assert run(divide(2)) == 3
    with pytest.raises(ZeroDivisionError):
        run(divide(0))


def test_work_that_is_cancelled_raises_an_ordinary_exception():
    async def work():
        asyncio.current_task().cancel()
        await asyncio.sleep(60)

    with pytest.raises(concurrent.futures.CancelledError):
        run(work())


def test_an_interrupt_cancels_the_work_and_waits_for_it_to_tidy_up():
    tidied = []

    async def work():
        try:
            while True:  # Python notices a signal late if it comes just as the thread begins to wait.
                signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
                await asyncio.sleep(0.01)
        finally:
            await asyncio.sleep(0.05)
            tidied.append(True)

    def interrupt(*_):
        signal.signal(signal.SIGUSR1, lambda *_: None)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(work())
        assert tidied
    finally:
        signal.signal(signal.SIGUSR1, before)

"""A machine's power, with a stand-in for its guest."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import Mock

import pytest

from scsi_target.errors import GuestError
from scsi_target.linux.machines import machine as machines
from scsi_target.linux.qemu import Ending


class GuestWhoseFirstBootFails:
    def __init__(self):
        self.lives, self.coming_up, self.may_fail = [], threading.Event(), threading.Event()
        self.do = Mock()

    def power_on(self, cable):
        self.lives.append(Future())
        return self.lives[-1]

    def power_off(self):
        if not self.lives[-1].done():
            self.lives[-1].set_result(Ending.KILLED)

    def come_up(self, initiator):
        if not self.coming_up.is_set():
            self.coming_up.set()
            self.may_fail.wait(20)
            raise GuestError("it has stopped")


def test_a_boot_that_a_crash_cut_short_leaves_the_next_boot_alone(monkeypatch):
    guest = GuestWhoseFirstBootFails()
    monkeypatch.setattr(machines, "Guest", lambda starter: guest)
    monkeypatch.setattr(machines, "Link", Mock())
    hub = Mock(plug=lambda name: nullcontext())
    machine = machines.Machine(
        "a", starter=None, hub=hub, addresses={}, reachable=None, folder=Path(), settings=None
    )

    with ThreadPoolExecutor() as pool:
        first = pool.submit(machine.boot)
        assert guest.coming_up.wait(20)
        with pytest.raises(GuestError, match="booting already"):
            machine.boot()
        machine.crash()
        second = pool.submit(machine.boot)
        wait([second], 0.1)  # Its chance to overtake the first.
        guest.may_fail.set()

    assert (type(first.exception()), second.exception(), machine.state) == (GuestError, None, "running")

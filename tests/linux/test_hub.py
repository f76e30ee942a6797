"""The machines' private network, with sockets in place of their network cards."""

import socket
from contextlib import ExitStack, closing

import pytest

from scsi_target.linux.machines.hub import Hub


@pytest.fixture
def hub():
    with closing(Hub()) as hub:
        yield hub


@pytest.fixture
def plug(hub):
    with ExitStack() as stack:

        def plug(name):
            card = stack.enter_context(hub.plug(name))
            card.settimeout(30)
            return card

        yield plug


def test_a_frame_reaches_every_other_machine_whole_and_not_its_sender(plug):
    a, b, c = plug("a"), plug("b"), plug("c")
    frame = bytes(range(256)) * 36

    a.send(frame)
    assert b.recv(2**16) == c.recv(2**16) == frame

    b.send(b"answer")
    assert a.recv(100) == b"answer"
    assert a.family == socket.AF_UNIX and a.getsockname() == a.getpeername() == ""


def test_an_isolated_machine_neither_hears_nor_is_heard(hub, plug):
    a, b, c = plug("a"), plug("b"), plug("c")
    hub.isolated.add("a")

    a.send(b"from a")
    for frame in (b"first", b"second"):  # By the second, the hub has had a's frame too.
        b.send(frame)
        assert c.recv(100) == frame
    hub.isolated.clear()
    c.send(b"later")

    assert a.recv(100) == b.recv(100) == b"later"


def test_a_machine_that_is_off_or_does_not_read_holds_up_nobody(plug):
    a, b, off, _deaf = plug("a"), plug("b"), plug("off"), plug("deaf")
    off.close()

    for number in range(1000):
        a.send(frame := number.to_bytes(1500))
        assert b.recv(1500) == frame

    again = plug("off")
    again.send(b"back")
    assert b.recv(100) == b"back"
    a.send(b"welcome")
    assert again.recv(100) == b"welcome"

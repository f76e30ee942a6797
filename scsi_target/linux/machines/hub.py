"""The machines' private network: an Ethernet hub whose every cable is a socket pair."""

import select
import socket
import threading
from contextlib import suppress

_LARGEST_FRAME = 2**17


class Hub:
    """It repeats each frame to all the other machines. Their network cards drop what is not for them."""

    def __init__(self) -> None:
        self.isolated: set[str] = set()
        self._cables: dict[str, socket.socket] = {}
        self._unplugged: list[socket.socket] = []  # For the thread to close, since it may be using them.
        self._lock = threading.Lock()
        self._bell, self._ringer = socket.socketpair()
        self._thread = threading.Thread(target=self._run, name="scsi-target hub", daemon=True)
        self._thread.start()

    def plug(self, name: str) -> socket.socket:
        """Gives the machine's end of a new cable, which replaces any that it had."""
        ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
        ours.setblocking(False)
        with self._lock:
            if name in self._cables:
                self._unplugged.append(self._cables[name])
            self._cables[name] = ours
        self._ringer.send(b"!")
        return theirs

    def close(self) -> None:
        self._ringer.close()
        self._thread.join()
        for each in (self._bell, *self._cables.values(), *self._unplugged):
            each.close()

    def _run(self) -> None:
        while self._repeat_until_rung():
            pass

    def _repeat_until_rung(self) -> bool:
        """False once the hub is closed."""
        with self._lock:
            cables = dict(self._cables)
            while self._unplugged:
                self._unplugged.pop().close()
        names = {cable.fileno(): name for name, cable in cables.items()}
        poll = select.poll()
        for each in (self._bell, *cables.values()):
            poll.register(each, select.POLLIN)
        while True:
            for descriptor, _ in poll.poll():
                if descriptor not in names:
                    return bool(self._bell.recv(4096))
                self._repeat(names[descriptor], cables)

    def _repeat(self, sender: str, cables: dict[str, socket.socket]) -> None:
        try:
            frame = cables[sender].recv(_LARGEST_FRAME)
        except OSError:
            return
        if sender in self.isolated:
            return
        for name, cable in cables.items():
            if name != sender and name not in self.isolated:
                with suppress(OSError):  # A machine that is off, or too busy, loses the frame.
                    cable.send(frame)

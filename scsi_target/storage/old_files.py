"""Freeing files that have lost their names, where no host waits for it.

Even on another thread that slows the writes beside it, so it is put off for as long as a short job takes.
"""

import contextlib
import os
import threading

PUT_OFF_SECONDS = 4.0
PLENTY_OF_ROOM = 8 * 2**30  # More than a target can write meanwhile.
_ONE_AT_A_TIME = threading.Lock()  # Several at once would take every core from the event loop.


def room_beside(descriptor: int) -> int:
    file_system = os.fstatvfs(descriptor)
    return file_system.f_bavail * file_system.f_frsize


class OldFiles:
    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._hurry = threading.Event()

    def add(self, descriptor: int) -> None:
        """It takes over the descriptor."""
        thread = threading.Thread(target=self._free, args=(descriptor,), name="freeing a file")
        thread.start()
        self._threads = [*(each for each in self._threads if each.is_alive()), thread]

    def free_now(self) -> bool:
        """Gives whether there may now be more room in the file system."""
        threads, self._threads = self._threads, []
        self._hurry.set()
        for thread in threads:
            thread.join()
        self._hurry.clear()
        return bool(threads)

    def _free(self, descriptor: int) -> None:
        with contextlib.suppress(OSError):
            if room_beside(descriptor) >= PLENTY_OF_ROOM:
                with _ONE_AT_A_TIME:  # Its memory is of use at once, to the new file.
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
                self._hurry.wait(PUT_OFF_SECONDS)
        with _ONE_AT_A_TIME, contextlib.suppress(OSError):  # Nobody needs its data any more.
            os.close(descriptor)

"""Audio play as a position that follows the clock. No sound is made."""

from collections.abc import Callable
from enum import IntEnum

from scsi_target.media.disc.sector import FRAMES_PER_SECOND


class AudioStatus(IntEnum):
    PLAYING = 0x11
    PAUSED = 0x12
    COMPLETED = 0x13
    FAILED = 0x14
    NONE = 0x15


_NONE = AudioStatus.NONE  # Every READ sets it, and looking a member up is slow.


class Player:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.stop_at(0)

    def stop_at(self, lba: int) -> None:
        self._status, self._lba = _NONE, lba

    def play(self, lba: int, stretch: range, *, speed: int = 1, fails_at_end: bool = False) -> None:
        """Run from `lba` until the head leaves `stretch`. A negative speed goes backwards."""
        self._status, self._lba, self._since = AudioStatus.PLAYING, lba, self._clock()
        self._stretch, self._speed = stretch, speed
        self._ending = AudioStatus.FAILED if fails_at_end else AudioStatus.COMPLETED

    @property
    def position(self) -> int:
        if self._status is not AudioStatus.PLAYING:
            return self._lba
        # The tiny addend keeps 75 steps of 1/75 s from falling just short of a second.
        lba = self._lba + int((self._clock() - self._since) * FRAMES_PER_SECOND + 1e-6) * self._speed
        if lba not in self._stretch:
            self._status, self._lba = self._ending, self._stretch[-1 if self._speed > 0 else 0]
            return self._lba
        return lba

    @property
    def status(self) -> AudioStatus:
        _ = self.position  # Working it out ends a play that has run its course.
        return self._status

    def report(self) -> AudioStatus:
        """The end of play is told once."""
        status = self.status
        if status in (AudioStatus.COMPLETED, AudioStatus.FAILED):
            self._status = AudioStatus.NONE
        return status

    def pause_or_resume(self, *, resume: bool) -> bool:
        """False if nothing is playing or paused. Resuming ends a scan."""
        lba = self.position
        if self._status not in (AudioStatus.PLAYING, AudioStatus.PAUSED):
            return False
        self._status = AudioStatus.PLAYING if resume else AudioStatus.PAUSED
        self._lba, self._since, self._speed = lba, self._clock(), 1
        return True

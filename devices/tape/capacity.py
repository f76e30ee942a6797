"""Where a tape gives its early warning, and where it ends.

A real tape has room for many of its largest blocks after the warning. A small cartridge has not, so
both places follow the size of the writes that come near them.
"""

from scsi_target.media.tape.cartridge_config import MAX_CAPACITY
from scsi_target.scsi.sense import Sense

_MAX_WARNING_ZONE = 100 * 10**6  # A guess. It is a tenth of the tape if that is less.
_LABELS = 256  # Room for two labels of 80 bytes, and for the filemarks around them.


class Capacity:
    """All its places are offsets in the image."""

    def __init__(self, nominal: int, *, careful: bool = False) -> None:
        self.nominal = nominal
        self._reach = min(nominal, MAX_CAPACITY)  # One image cannot hold all of an LTO tape.
        self._usual_warning = self._reach - max(_LABELS, min(nominal // 10, _MAX_WARNING_ZONE))
        self.early_warning = self._usual_warning  # A write that ends beyond this is warned.
        self.end = self._reach
        # A write that ends two of its sizes before this can simply be stored. With `careful`, none can.
        self.clear_until = 0 if careful else self._usual_warning
        self._zone: int | None = None  # Where the programmable early warning's zone begins.
        self._told_of_zone = False

    def set_programmable_zone(self, size: int) -> None:
        """It lies just before the early warning. A size of 0 means none."""
        zone = max(0, self._usual_warning - size) if size else None
        if zone != self._zone:
            self._zone, self._told_of_zone = zone, False
        if zone is not None:
            self.clear_until = min(self.clear_until, zone)

    def is_past_programmable_warning(self, offset: int) -> bool:
        return self._zone is not None and offset > min(self._zone, self.early_warning)

    def warning_for(self, start: int, stop: int) -> Sense | None:
        """For a write that was stored. The programmable one comes first, and once (IBM's reference, 4.8)."""
        if self.is_past_programmable_warning(stop):
            told = self._told_of_zone and self.is_past_programmable_warning(start)
            self._told_of_zone = True
            if not told:
                return Sense.PROGRAMMABLE_EARLY_WARNING_DETECTED
        return Sense.END_OF_MEDIUM_DETECTED if stop > self.early_warning else None

    def approach(self, start: int, size: int) -> None:
        """Place the warning and the end for a write of `size` bytes at `start`.

        The first write to be warned must be stored: Linux's `st` may have reported it as done already.
        After it there must be room for a trailer, which is one more write of its size, and labels.
        So the warning comes while that still fits. If the write is too large for that, the end gives way.
        """
        if start > self.early_warning:
            return
        stop, trailer = start + size, size + _LABELS
        self.early_warning = self._usual_warning
        if stop + size + trailer > self._reach:
            self.early_warning = min(self._usual_warning, stop - 1)
            self.clear_until = min(self.clear_until, self.early_warning)
        self.end = max(self._reach, stop + trailer)

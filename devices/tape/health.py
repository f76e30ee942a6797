"""What a drive counts and remembers for its log pages."""

from collections import deque
from enum import IntEnum

from scsi_target.scsi.sense import Sense


class Alert(IntEnum):
    """The TapeAlert flags that a drive raises or clears by itself."""

    HARD_ERROR = 3
    READ_FAILURE = 5
    WRITE_FAILURE = 6
    WRITE_PROTECT = 9
    NO_REMOVAL = 10
    CLEANING_MEDIA = 11
    READ_ONLY_FORMAT = 17
    CLEAN_NOW = 20
    CLEAN_PERIODIC = 21
    WORM_OVERWRITE_ATTEMPTED = 60


class Health:
    """The counters only rise. Clearing a log page notes where they stood."""

    COUNTERS = ("written", "read", "blocks_written", "blocks_read", "write_errors", "read_errors")

    def __init__(self) -> None:
        self.written = self.read = self.write_errors = self.read_errors = 0
        self.blocks_written = self.blocks_read = self.loads = self.cleanings = 0
        self.alerts: set[int] = set()
        self.alerts_of_load: set[int] = set()  # Reading the flags does not clear these.
        self.errors: deque[tuple[Sense, int]] = deque(maxlen=16)
        self._cleared: dict[int, dict[str, int]] = {}

    def since_cleared(self, page: int, name: str) -> int:
        total: int = getattr(self, name)
        return total - self._cleared.get(page, {}).get(name, 0)

    def clear(self, page: int) -> None:
        self._cleared[page] = {name: getattr(self, name) for name in self.COUNTERS}

    def note_error(self, sense: Sense, block: int) -> None:
        self.errors.append((sense, block))
        if sense is Sense.WRITE_ERROR:
            self.write_errors += 1
        else:
            self.read_errors += 1

    def note_cleaning(self) -> None:
        self.cleanings += 1
        self.alerts -= {Alert.CLEAN_NOW, Alert.CLEAN_PERIODIC}
        self.alerts.add(Alert.CLEANING_MEDIA)

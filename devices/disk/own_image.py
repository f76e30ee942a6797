"""The image that a disk with no `image` has in the data folder, and `disk.json`, the record of its making."""

import msgspec

from scsi_target.gate.unit import LogicalUnit
from scsi_target.media.disk_image import OWN_DISK
from scsi_target.storage.files import replacing
from scsi_target.storage.state_file import StateFile

# The versions of the record have the same keys. They tell which names page 83h gives by default.
_WITH_T10_NAME, _NEWEST = 1, 2


class _Record(msgspec.Struct):
    """It says that the image beside it was made, so that its loss is noticed."""

    size: int


class OwnImage:
    def __init__(self, unit: LogicalUnit) -> None:
        self._unit = unit
        self.path = unit.folder / OWN_DISK

    def _record(self, version: int = _NEWEST) -> StateFile[_Record]:
        return StateFile.named(self._unit.folder, "disk", _Record, version)

    def check_record(self) -> None:
        """Raise if there is a record that cannot be read."""
        self._record().load()

    def has_t10_name(self) -> bool:
        record = self._record()
        record.load()
        return record.loaded_version == _WITH_T10_NAME

    def create(self, size: int) -> None:
        """In place of an image that was deleted, the new one keeps the old one's names."""
        record = self._record()
        if record.load():
            self._unit.warn(f"it is now a blank disk: {self.path} was deleted")
        with replacing(self.path) as file:
            file.truncate(size)
        self._record(record.loaded_version or _NEWEST).save(_Record(size))

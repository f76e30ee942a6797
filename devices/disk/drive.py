"""The state of a disk: its image, its size and its settings."""

import asyncio
import contextlib
import errno
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from scsi_target.control.records import DeviceRecord
from scsi_target.errors import ControlError, MediaError
from scsi_target.gate.command import Request, Waiting
from scsi_target.gate.device import Device, ModeHeader
from scsi_target.gate.unit import LogicalUnit
from scsi_target.media.disk_image import DiskImage
from scsi_target.media.raw_images import RawImageNote, foreign_format, image_size
from scsi_target.scsi.layout import Buffer, Fields
from scsi_target.scsi.sense import CheckCondition, Sense
from scsi_target.storage.files import is_link

from . import pages
from .config import DEFAULT_SIZE, MAX_SIZE, DiskConfig
from .own_image import OwnImage

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_WP, _DPOFUA = 0x80, 0x10  # In the mode header.
_WCE, _D_SENSE, _SWP = 0x04, 0x04, 0x08


class Disk(Device):
    image: DiskImage  # Meaningful only while `not_ready` is None.

    def __init__(self, unit: LogicalUnit) -> None:
        super().__init__(unit)
        assert isinstance(unit.config, DiskConfig)
        self.config = unit.config
        self.block_size = int(self.config.block_size)
        self.blocks = 0
        self.read_only = self.config.read_only
        self.not_ready = Sense.MEDIUM_NOT_PRESENT
        self.follow_mode_pages()
        self._open = False
        self._note: RawImageNote | None = None
        self._set_vpd(t10_name=bool(self.config.t10_name))

    def _set_vpd(self, *, t10_name: bool) -> None:
        vpd = pages.vital_product_data(
            self.block_size, self.config.blocks_per_physical_block, t10_name=t10_name
        )
        self.unit.identity = replace(self.unit.identity, vpd=vpd)

    def check_start(self) -> None:
        own = OwnImage(self.unit)
        path = Path(self.config.image or own.path)
        if not self.config.image:
            own.check_record()
        if (self.config.image or os.path.lexists(path)) and image_size(path) < self.block_size:
            raise MediaError(f"{path} is smaller than one block; delete it to get a blank disk")

    async def start(self) -> None:
        self.check_start()
        if self.config.image:
            path = self.unit.data_folder.image(self.config.image, read_only=self.read_only)
        else:
            path = self._prepare_own_image()
        self.config.check_format(self.unit.data_folder.path)
        if not self.read_only and not os.access(path, os.W_OK):
            self._protect(path, "this user cannot write to it")
        self.image, self._open = DiskImage(path, writable=not self.read_only), True
        self.blocks, spare = divmod(self.image.size, self.block_size)
        if spare:
            self.unit.warn(f"the last {spare} bytes of {path} are no whole block, so hosts do not see them")
        if self.config.image and not self.read_only:
            self._note = RawImageNote(self.unit.data_folder.path, path)
            self._note.begin(self.image.size)
        self.not_ready = None

    def _prepare_own_image(self) -> Path:
        own, size = OwnImage(self.unit), int(self.config.size or DEFAULT_SIZE)
        path = own.path
        if not os.path.lexists(path):
            own.create(size)
        elif is_link(path):
            self._protect(path, "it is a link, so writing would change another file too; name it as `image`")
        elif self.config.size and path.stat().st_size != size:
            self.unit.warn(
                f"{path} keeps its {path.stat().st_size} bytes; to get `size`, resize or delete it"
            )
        if self.config.t10_name is None:
            self._set_vpd(t10_name=own.has_t10_name())
        return path

    def _protect(self, path: Path, reason: str) -> None:
        self.read_only = self.write_protected = True
        self.unit.warn(f"{path} is write-protected: {reason}")

    async def close(self) -> None:
        if self._open:
            self._open = False
            try:
                if self.image.change:  # A host has been told. A file that was moved still holds its data.
                    with contextlib.suppress(OSError):
                        await asyncio.to_thread(self.image.sync)
                elif self.image.unsynced:
                    await self.sync()
            finally:
                self._note_what_hosts_left()
                self.image.close()

    def _note_what_hosts_left(self) -> None:
        """A file that another program has changed must be judged afresh at the next start."""
        if self._note is None:
            return
        left_as = None
        with contextlib.suppress(OSError, MediaError):
            if self.image.is_as_we_left_it():
                left_as = foreign_format(self.image.path)
        with contextlib.suppress(OSError):  # The note then says that the target was killed.
            self._note.end(self.image.size, left_as)
        if left_as:
            self.config.format = "raw"  # A Lab that is started again may get a new data folder.

    async def resize(self, size: int) -> None:
        """For an operator, who holds the unit's lock."""
        blocks, now = size // self.block_size, self.blocks * self.block_size
        if blocks < self.blocks:
            raise ControlError(f"{self.unit} has {now:,} bytes, and a disk never shrinks")
        if size > MAX_SIZE:
            raise ControlError(f"a disk has {MAX_SIZE // 2**40}TiB at most")
        if blocks == self.blocks:
            return
        if self.read_only:
            raise ControlError(f"{self.unit} is read-only")
        try:
            self.image.grow(blocks * self.block_size)
        except OSError as error:
            raise ControlError(f"cannot grow {self.image.path}: {error.strerror}") from error
        self.blocks = blocks
        self.unit.attend(Sense.CAPACITY_DATA_HAS_CHANGED)
        message = f"an operator grew it from {now:,} to {self.image.size:,} bytes"
        self.unit.report("lun", message, outcome="resized")
        # It has grown by now. A sync that fails is in the log, and hosts hear of it as of any other.
        with contextlib.suppress(CheckCondition, OSError):
            if self._note:
                self._note.begin(self.image.size)
            await self.sync()

    def reset(self, *, power: bool) -> None:
        self.follow_mode_pages()
        if power and self.not_ready is Sense.INITIALIZING_COMMAND_REQUIRED:
            self.not_ready = None

    def follow_mode_pages(self) -> None:
        """Every write asks about these, so they are worked out when the pages change."""
        current = self.unit.mode.current
        self.write_protected = self.read_only or bool(current[pages.CONTROL][2] & _SWP)
        self.caches_writes = bool(current[pages.CACHING][0] & _WCE)

    def encode_sense(self, condition: CheckCondition) -> bytearray:
        """News of a reset or of changed mode pages is always in the fixed format (SPC-4, 4.5.1)."""
        sense = condition.sense
        changes_format = sense.tells_of_reset or sense is Sense.MODE_PARAMETERS_CHANGED
        if self.unit.mode.current[pages.CONTROL][0] & _D_SENSE and not changes_format:
            return condition.encode_descriptors()
        return super().encode_sense(condition)

    def check_writable(self) -> None:
        if self.write_protected:
            raise CheckCondition(Sense.WRITE_PROTECTED)

    def check_range(self, lba: int, count: int) -> None:
        if lba + count > self.blocks or lba >= self.blocks:
            raise self.out_of_range(lba)

    def out_of_range(self, lba: int) -> CheckCondition:
        """For blocks from this one on. It gives the first that is not there (SBC-4, 4.18.1)."""
        return CheckCondition(
            Sense.LOGICAL_BLOCK_ADDRESS_OUT_OF_RANGE,
            information=max(lba, self.blocks),
            why=f"the disk's last block is {self.blocks - 1}",
        )

    def first_bad_block(self, request: Request[Fields], blocks: range) -> int | None:
        """Of those that a command reads."""
        return request.meets("medium_error", blocks)

    def read(self, request: Request[Fields], lba: int, count: int) -> bytes:
        """At a bad block it raises, with the blocks before that one."""
        bad = self.first_bad_block(request, range(lba, lba + count)) if request.injected else None
        try:
            data = self.image.read(
                lba * self.block_size, (count if bad is None else bad - lba) * self.block_size
            )
        except OSError as error:
            self._report("read", error)
            data, bad = b"", lba
        if bad is not None:
            raise CheckCondition(Sense.UNRECOVERED_READ_ERROR, information=bad, data=data)
        return data

    def write(self, request: Request[Fields], lba: int, data: Buffer) -> None:
        """At a bad block it raises, having written those before it."""
        size = self.block_size
        bad = request.meets("medium_error", range(lba, lba + len(data) // size)) if request.injected else None
        try:
            self.image.write(lba * size, data if bad is None else data[: (bad - lba) * size])
        except OSError as error:
            raise self.write_error(error, lba) from error
        if bad is not None:
            raise CheckCondition(Sense.WRITE_ERROR, information=bad)

    def write_through(self, request: Request[Fields], lba: int, data: Buffer) -> None:
        """Write past a volatile cache, if there is one."""
        self.write(request, lba, data)

    def write_error(self, error: OSError, lba: int | None = None) -> CheckCondition:
        self._report("write", error)
        if error.errno in _FULL:
            return CheckCondition(Sense.SPACE_ALLOCATION_FAILED)
        return CheckCondition(Sense.WRITE_ERROR, information=lba)

    def _report(self, verb: str, error: OSError) -> None:
        message = f"cannot {verb} {self.image.path}: {error.strerror}"
        if self.image.change:
            self.not_ready = Sense.MEDIUM_FORMAT_CORRUPTED
            message += "; the disk fails all reads and writes until the target is restarted"
        self.unit.warn(message)

    async def _change_in_thread(self, change: Callable[[], None]) -> None:
        try:
            await asyncio.to_thread(change)
        except OSError as error:
            raise self.write_error(error) from error

    async def deallocate(self, extents: Sequence[range]) -> None:
        def punch() -> None:
            for blocks in extents:
                self.image.deallocate(blocks.start * self.block_size, len(blocks) * self.block_size)

        await self._change_in_thread(punch)

    def flush(self, request: Request[Fields], blocks: range | None = None) -> None:
        """Write these blocks, or all, out of a volatile cache if there is one. A `sync` must follow."""

    async def sync(self) -> None:
        await self._change_in_thread(self.image.sync)

    def sync_if_due(self, fua: int = 0) -> Waiting | None:
        """What a change must wait for before it is answered."""
        return self.sync() if fua or not self.caches_writes else None

    def mode_header(self) -> ModeHeader:
        descriptor = min(self.blocks, 0xFFFF_FFFF).to_bytes(4) + self.block_size.to_bytes(4)
        return ModeHeader(0, _DPOFUA | _WP if self.write_protected else _DPOFUA, descriptor)

    def long_block_descriptor(self) -> bytes:
        return self.blocks.to_bytes(8) + self.block_size.to_bytes(8)

    def select_mode(self, header: ModeHeader, pages_sent: dict[int, bytes], /) -> None:
        """The number of blocks is ignored, since a host cannot change it (SBC-4, 6.5.2.2)."""
        if header.block_descriptor and int.from_bytes(header.block_descriptor[-4:]) != self.block_size:
            raise CheckCondition(Sense.INVALID_FIELD_IN_PARAMETER_LIST, why="the block length cannot change")

    def describe(self) -> DeviceRecord:
        state = ""
        if self.not_ready:
            state = ", failed" if self.not_ready is Sense.MEDIUM_FORMAT_CORRUPTED else ", stopped"
        if self.write_protected:
            state += ", read-only"
        mebibytes = self.blocks * self.block_size / 2**20
        return {
            "summary": f"{mebibytes:,.6g} MiB in blocks of {self.block_size}{state}",
            "disk": {"blocks": self.blocks, "block_size": self.block_size, "read_only": self.write_protected},
        }

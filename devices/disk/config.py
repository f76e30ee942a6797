"""The keys that a disk's LUN takes."""

from collections.abc import Mapping
from pathlib import Path

from scsi_target.media.raw_images import RawImageConfig, image_size
from scsi_target.settings.lun import LunConfig
from scsi_target.settings.structs import Mistake, at
from scsi_target.text.spelling import parse_size

DEFAULT_SIZE = 64 * 2**20
MAX_SIZE = 2**43  # What ext4 can hold in one file, with room to spare.
MAX_EXPONENT = 7  # A physical block has up to 2 to the power of this many blocks.
BLOCK_SIZES = (512, 1024, 2048, 4096)


class DiskConfig(RawImageConfig, kw_only=True):
    size: int | str | None = None
    block_size: int | str = 512
    physical_block_size: int | str | None = None
    volatile_cache: bool = False
    t10_name: bool | None = None  # By default the version of the disk's `disk.json` decides.

    def __post_init__(self) -> None:
        super().__post_init__()
        with at("block_size"):
            self.block_size = parse_size(self.block_size)
            if self.block_size not in BLOCK_SIZES:
                raise Mistake(
                    f"a block has {', '.join(map(str, BLOCK_SIZES[:-1]))} or {BLOCK_SIZES[-1]} bytes"
                )
        if self.physical_block_size is not None:
            with at("physical_block_size"):
                self.physical_block_size = parse_size(self.physical_block_size)
                if self.physical_block_size not in [self.block_size << n for n in range(MAX_EXPONENT + 1)]:
                    raise Mistake(
                        f"a physical block is 1, 2, 4 and so on up to {2**MAX_EXPONENT} blocks "
                        f"of {self.block_size} bytes"
                    )
        if self.format and not self.image:
            raise Mistake("it says what `image` is, so give that too", "format")
        if self.size is not None:
            with at("size"):
                if self.image:
                    raise Mistake("an image has its own size, so give size or image, not both")
                self.size = parse_size(self.size) // self.block_size * self.block_size
                if not 0 < self.size <= MAX_SIZE:
                    raise Mistake(f"a size is from one block to {MAX_SIZE // 2**40}TiB")

    @property
    def blocks_per_physical_block(self) -> int:
        return int(self.physical_block_size or self.block_size) // int(self.block_size)

    def check(self, lun: int, siblings: Mapping[int, LunConfig]) -> None:
        if self.image:
            with at("image"):
                if image_size(Path(self.image)) < int(self.block_size):
                    raise Mistake(f"{self.image} is smaller than one block")

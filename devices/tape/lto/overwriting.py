"""Where append-only mode (4.2.3) and a WORM cartridge (4.14.1) let a host write."""

from bisect import bisect_left

from scsi_target.media.tape.index import TapIndex, contains

_LONGEST_LABEL = 2  # In blocks.


def _only_filemarks_from(index: TapIndex, block: int) -> bool:
    return len(index.entries) - block == len(index.filemarks) - bisect_left(index.filemarks, block)


def is_append_point(index: TapIndex, block: int) -> bool:
    if block == len(index.entries):
        return True
    return _only_filemarks_from(index, block) and (block == 0 or contains(index.filemarks, block - 1))


def worm_allows(index: TapIndex, block: int) -> bool:
    blocks = len(index.entries) - len(index.filemarks)
    replaces_label = block == 0 and blocks <= _LONGEST_LABEL and _only_filemarks_from(index, blocks)
    return replaces_label or is_append_point(index, block)

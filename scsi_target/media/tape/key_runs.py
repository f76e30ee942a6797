"""Which blocks of a partition count as encrypted, and under which key. They are stored in the clear."""

import hmac
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import msgspec

from .index import TapIndex


class KeyLabel(msgspec.Struct, frozen=True):
    """All that a tape knows of a key."""

    check: bytes  # See `key_check`.
    associated_data: bytes = b""  # The descriptors that came with the key, such as its name.
    associated_format: int = 0
    raw_reading_disabled: bool = False


class KeyRun(msgspec.Struct, frozen=True):
    """It reaches up to the next one. A partition's blocks before the first are not encrypted."""

    first: int
    label: KeyLabel | None


def key_check(key: bytes) -> bytes:
    """A value that tells whether two keys are the same, and from which the key cannot be worked out."""
    return hmac.digest(key, b"scsi-target key check 1", "sha256")[:16]


def label_at(runs: Sequence[KeyRun], block: int) -> KeyLabel | None:
    after = bisect_right(runs, block, key=lambda run: run.first)
    return runs[after - 1].label if after else None


def goes_on(runs: Sequence[KeyRun], block: int, label: KeyLabel | None) -> bool:
    """Whether all that is written from here on gets this label as things are."""
    return runs[-1].first <= block and runs[-1].label == label if runs else label is None


def continued(runs: Sequence[KeyRun], block: int, label: KeyLabel | None) -> list[KeyRun]:
    kept = [run for run in runs if run.first < block]
    return kept if goes_on(kept, block, label) else [*kept, KeyRun(block, label)]


def has_encrypted_blocks(runs: Sequence[KeyRun], index: TapIndex) -> bool:
    """A run can outlast its blocks, which an erase or a power cut may have taken."""
    count = len(index.entries)
    for number, run in enumerate(runs, 1):
        end = min(runs[number].first, count) if number < len(runs) else count
        marks = bisect_left(index.filemarks, end) - bisect_left(index.filemarks, run.first)
        if run.label and end - run.first > max(marks, 0):
            return True
    return False

"""Reading the structure of a SIMH .tap file. A scan never changes the file."""

import os
from dataclasses import dataclass

from ...reporting.progress import Advance, ignore
from .format import (
    BAD_RECORD,
    END_OF_MEDIUM,
    ERASE_GAP,
    FILEMARK,
    HALF_GAP,
    PRIVATE_MARKER,
    SCSI2PI_END_OF_DATA,
    SETMARK,
    TapReader,
    stored_size,
)
from .index import LENGTH_BITS, LENGTH_MASK, TapIndex
from .note import Run
from .recovery import Recovery

_PROGRESS_STEP = 2**20
_ALIKE_FOR_A_STRIDE = 8
_FIRST_STRIDE = 128  # In records.
_LONGEST_FOR_A_STRIDE = 10_240  # Beyond this, reading the data costs more than a call for each record.


@dataclass
class Scan:
    index: TapIndex
    torn_bytes: int = 0  # Of a last record whose writing was cut short.


def scan(descriptor: int, progress: Advance = ignore, run: Run | None = None) -> Scan:
    """`run` is what a writer that never closed the file was last writing, if that is known."""
    return _Scanner(descriptor, progress).scan(run)


class _Scanner:
    def __init__(self, descriptor: int, progress: Advance) -> None:
        self._file = TapReader(descriptor)
        self._progress = progress
        self._index = TapIndex()
        self._recovery = Recovery(self._file, self._index, progress)

    def scan(self, run: Run | None) -> Scan:
        index, offset = self._index, 0
        while offset + 4 <= self._file.size:
            self._progress(offset)
            offset = self._plain_records(offset, offset + _PROGRESS_STEP)
            word = self._file.word(offset)
            if word is None:
                break
            if word in (END_OF_MEDIUM, SCSI2PI_END_OF_DATA) and not self._recovery.is_damage(offset):
                index.end = offset
                return Scan(index)
            following = self._marker(offset, word) or self._record(offset, word)
            if following is None:
                looks_torn = word <= LENGTH_MASK and offset + 8 + word + word % 2 > self._file.size
                if looks_torn and run and run.includes(offset, word):
                    break
                if (header := self._recovery.zeroed_header(offset)) is not None:
                    index.cut(len(index.entries) - (offset - header) // 4)
                    offset = header
                following = self._recovery.resynchronize(offset)
                if following is None and looks_torn:
                    break
                index.add_special(index.damaged, offset)
            offset = following or self._file.size
        index.end = offset
        return Scan(index, self._file.size - offset)

    def _plain_records(self, offset: int, stop: int) -> int:
        """Index a run of good records, with one read for each trailer and the header after it."""
        descriptor, append, word = self._file.descriptor, self._index.entries.append, self._file.word(offset)
        alike = 0
        while word and word <= LENGTH_MASK and offset < stop:
            if alike == _ALIKE_FOR_A_STRIDE and word <= _LONGEST_FOR_A_STRIDE:
                offset, alike = self._equal_records(offset, word, stop), 0
                word = self._file.word(offset)
                continue
            trailer = offset + 4 + word + (word & 1)
            pair = os.pread(descriptor, 8, trailer)
            words = int.from_bytes(pair, "little")
            if words & 0xFFFF_FFFF != word or len(pair) < 8:
                break
            append(offset << LENGTH_BITS | word)
            alike = alike + 1 if words >> 32 == word else 0
            offset, word = trailer + 4, words >> 32
        return offset

    def _equal_records(self, offset: int, length: int, stop: int) -> int:
        """Index records of one length many at a time. Each byte of their length words is one slice."""
        step, word, wanted = stored_size(length), length.to_bytes(4, "little"), _FIRST_STRIDE
        while offset < stop:
            piece = os.pread(self._file.descriptor, min(wanted * step, _PROGRESS_STEP), offset)
            good = whole = len(piece) // step
            for place in (*range(4), *range(step - 4, step)):
                column, byte = piece[place : whole * step : step], word[place if place < 4 else place - step]
                good = min(good, whole - len(column.lstrip(bytes([byte]))))
            end = offset + good * step
            entries = range(offset << LENGTH_BITS | length, end << LENGTH_BITS, step << LENGTH_BITS)
            self._index.entries.fromlist(list(entries))  # A third quicker than `extend`.
            offset, wanted = end, wanted * 8
            if good < whole or not whole:
                break
        return offset

    def _marker(self, offset: int, word: int) -> int | None:
        """Take a marker, and return the offset after it."""
        index = self._index
        if word in (FILEMARK, SETMARK):
            index.add_special(index.filemarks if word == FILEMARK else index.setmarks, offset)
        elif word == HALF_GAP:
            return offset + 2
        elif word != ERASE_GAP and (word >> 28 != PRIVATE_MARKER or not self._recovery.is_sound(offset + 4)):
            return None
        return offset + 4

    def _record(self, offset: int, word: int) -> int | None:
        """Take a record of any class whose two length words agree, and return the offset after it."""
        end, index = self._file.record_end(offset, word), self._index
        if end and word <= LENGTH_MASK:
            index.entries.append(offset << LENGTH_BITS | word)
        elif end and word >> 28 in (0, BAD_RECORD):
            index.add_special(index.damaged, offset)
        return end

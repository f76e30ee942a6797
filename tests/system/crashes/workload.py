"""A host that writes over a used tape in every way. It is run as a program, under strace."""

import errno
import os
import random
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from scsi_target import Lab
from scsi_target.media.tape.image import TapImage
from scsi_target.storage import shortening
from tests.support import alone, sense
from tests.tapes import record

LAB = alone("ait3", volatile_cache=True)
LENGTH = 1200  # Of nearly every block, so that the lengths of an old one would frame a new one.
ANNOUNCEMENT = b"step "


def block(number, length=LENGTH):
    """No other block has any part of it, and it has no zeros."""
    return random.Random(number).randbytes(length).replace(b"\0", b"\1")


OLD = [*map(block, range(4)), "mark", *map(block, range(4, 8)), "mark"]
STEPS = [
    # From the beginning. So much is dropped that a new file takes the old one's place.
    *(("write", block(10)), ("write in pieces", block(11)), ("mark", None)),
    *(("write", block(12)), ("write", block(13, 1201)), ("mark with Immed", None)),
    *(("write", block(14)), ("write", block(15)), ("write", block(16)), ("rewind", None)),
    # After a label, which the new file keeps.
    *(("locate", 1), ("write", block(20)), ("write", block(21)), ("mark", None)),
    # Near the end, where the file is truncated.
    *(("locate", 2), ("write in pieces", block(30)), ("write", block(31))),
    # Over blocks that were never flushed.
    *(("locate", 2), ("write", block(40)), ("flush", None)),
    # Over the remains of a write that failed, and over what the drive's buffer lost.
    *(("fill the disk", block(50)), ("write", block(51)), ("flush", None)),
    *(("write", block(60)), ("cut the power", None), ("locate", 4), ("write", block(61))),
    *(("unload", None), ("load", None), ("locate", 1), ("erase", None)),
    *(("rewind", None), ("write", block(70)), ("unload", None)),
]
# Only the note of what is being written tells such a block, once it is torn, from damage.
NESTED = b"".join(record(block(number, 200)) for number in range(80, 86))
STEPS_WITH_NESTED_TAPES = [("write", NESTED), ("write in pieces", NESTED[208:]), ("unload", None)]

_pwrite, _fsync = os.pwrite, os.fsync


def _write_some(descriptor, data, offset):
    return _pwrite(descriptor, data[:500], offset)


def _fail(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _write_short(tape, data, then):
    def write_first(descriptor, pieces, offset):
        return _pwrite(descriptor, b"".join(pieces)[:700], offset)

    with patch("os.pwritev", write_first), patch("os.pwrite", then):
        return tape.write(data)


def _take(lab, tape, step, argument):
    if step == "fill the disk":
        assert _write_short(tape, argument, _fail) == sense("D/00/02")
    elif step == "cut the power":
        lab.power_cut(0)
        tape.clear_attentions()
    else:
        commands = {
            "write": lambda: tape.write(argument),
            "write in pieces": lambda: _write_short(tape, argument, _write_some),
            "mark": tape.write_filemarks,
            "mark with Immed": lambda: tape.command("10 01 000001 00"),
            "flush": lambda: tape.write_filemarks(0),
            "locate": lambda: tape.locate(argument),
            "erase": lambda: tape.command("19 01"),
            "rewind": tape.rewind,
            "unload": tape.unload,
            "load": tape.load,
        }
        commands[step]().check()


def _sync_all_but(ending):
    return lambda fd: os.readlink(f"/proc/self/fd/{fd}").endswith(ending) or _fsync(fd)


def _cut_in_the_index_only(image, number, sync=True):
    image.index.cut(number)
    image.verify = lambda: None


BUGS = {
    "old bytes are written over in place": lambda: patch.object(TapImage, "cut", _cut_in_the_index_only),
    "a truncation is not synced": lambda: patch.object(
        TapImage, "_cut_is_unsynced", property(lambda _: False, lambda *_: None), create=True
    ),
    "the copy is not synced": lambda: patch("os.fsync", _sync_all_but(".tap.scsi-target")),
    "the copy's name is not synced": lambda: patch.object(TapImage, "_sync_name", lambda *_: None),
    "a short write counts as whole": lambda: patch(f"{__name__}._write_some", lambda fd, data, at: len(data)),
}


def main(data_dir, steps, bug=None):
    shortening.LEAST_DROPPED = 4 * LENGTH
    with ExitStack() as stack:
        if bug:
            stack.enter_context(BUGS[bug]())
        lab = stack.enter_context(Lab(LAB, data_dir=Path(data_dir)))
        tape = lab.host()
        for step in globals()[steps]:
            os.write(1, ANNOUNCEMENT + b"begins\n")
            _take(lab, tape, *step)
            os.write(1, ANNOUNCEMENT + b"is answered\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

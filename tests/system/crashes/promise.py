"""What docs/storage.md lets a tape hold after a crash. A tape is a list of blocks and of "mark"."""

_WRITES = ("write", "write in pieces")
_MARKS = ("mark", "mark with Immed")
_FLUSHES = ("mark", "flush", "rewind", "unload", "erase")


def parse(image):
    """As another program reads a SIMH tape: its objects up to the first that is not whole, and the rest."""
    found = []
    while len(image) >= 4:
        length = int.from_bytes(image[:4], "little")
        end = 8 + length + length % 2 if length else 4
        if image[end - 4 : end] != image[:4]:
            break
        found.append(image[4 : 4 + length] if length else "mark")
        image = image[end:]
    return found, image


class Promise:
    def __init__(self, tape):
        self.tape, self.flushed, self.position = list(tape), len(tape), 0
        self.is_flushed = True
        self._before = None  # While a command is unanswered: the tape, and how much of it was flushed.
        self._lost = []  # What the drive's buffer lost may stay in the file until the next write.
        self.failed = []  # The tape as a failed write would have left it. A torn part of that may stay too.

    def begin(self, step, argument):
        self._before, self._step = (self.tape, self.flushed), step
        self._kept = len(self.tape)
        if step in (*_WRITES, *_MARKS, "erase", "fill the disk"):
            added = [argument] if step in _WRITES else ["mark"] if step in _MARKS else []
            self._kept, self.tape = self.position, self.tape[: self.position] + added
            self.position, self.flushed = len(self.tape), min(self.flushed, self.position)
            self.is_flushed = False
            if step == "fill the disk":
                self.failed = [*self.tape, argument]
        elif step == "cut the power":
            self._lost, self.tape = self.tape, self.tape[: self.flushed]
        elif step in ("locate", "rewind", "load"):
            self.position = argument or 0

    def answer(self):
        self._before = None
        if self._step in _FLUSHES:
            self.flushed, self.is_flushed = len(self.tape), True
        if self._step in (*_WRITES, *_MARKS, *_FLUSHES):
            self._lost, self.failed = [], []

    def after_kill(self):
        """Every tape that may be found."""
        return [self.tape, self.tape[: self._kept], self._before[0]] if self._before else [self.tape]

    def after_power_failure(self):
        choices = [(self.tape, self.flushed), self._before or ([], 1), (self._lost, self.flushed)]
        return [tape[:count] for tape, flushed in choices for count in range(flushed, len(tape) + 1)]


def is_image_with_holes(image, whole, flushed_size):
    """Whether it is a leading part of `whole` in which zeros stand for some bytes that were not flushed."""
    return (
        len(image) <= len(whole)
        and image[:flushed_size] == whole[:flushed_size]
        and all(found in (0, written) for found, written in zip(image, whole, strict=False))
    )

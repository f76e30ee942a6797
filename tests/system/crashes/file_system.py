"""What a crash can leave of a folder, worked out from the system calls that strace saw.

It knows nothing of tapes or of the target. A change to a file lasts once the file is synced, and a change to
a name once its folder is. Until then a power failure may keep any of them, in whole or in part.
"""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple

SECTOR = 512
_READING = "read,pread64,preadv,preadv2,getdents64"
# It prints each call that succeeded, whole, with the path behind each descriptor.
STRACE = (
    f"strace -f --seccomp-bpf -qq -z -y -xx -s 100000 -e signal=none -e trace=%file,%desc -e raw={_READING}"
)
_CHANGE_NO_CONTENT = {
    *("access", "faccessat", "faccessat2", "close", "fchmod", "flistxattr", "fgetxattr", "flock", "ioctl"),
    *("fstat", "fstatfs", "lseek", "lstat", "newfstatat", "readlink", "readlinkat", "stat", "statx"),
    "fadvise64",
}
_CALL = re.compile(r"\d+ +(\w+)\((.*)\) += (\w+)")
_HEX = r"((?:\\x..)*)"


class Call(NamedTuple):
    name: str
    arguments: list
    strings: list
    paths: list  # Those behind its descriptors.
    result: int


def calls(log):
    for line in log.splitlines():
        if found := _CALL.match(line):
            name, text, result = found.groups()
            strings, paths = (
                [bytes.fromhex(each.replace("\\x", "")) for each in re.findall(pattern, text)]
                for pattern in (f'"{_HEX}"', f"<{_HEX}>")
            )
            yield Call(name, re.sub(f"<{_HEX}>", "", text).split(", "), strings, paths, int(result, 0))


class Change(NamedTuple):
    offset: int
    data: bytes | None  # None makes the offset the file's size.

    def apply(self, content):
        if self.data is None:
            return content[: self.offset].ljust(self.offset, b"\0")
        before = content[: self.offset].ljust(self.offset, b"\0")
        return before + self.data + content[self.offset + len(self.data) :]

    def sectors(self):
        if self.data is None:
            return [self]
        first = SECTOR - self.offset % SECTOR
        edges = [0, *range(first, len(self.data), SECTOR), len(self.data)]
        return [Change(self.offset + a, self.data[a:b]) for a, b in pairwise(edges)]


class File:
    def __init__(self, content=b""):
        self.content = self.synced = content
        self.unsynced = []

    def change(self, change):
        self.content = change.apply(self.content)
        self.unsynced.append(change)

    def after_power_failure(self, survives, holes):
        content = self.synced
        for part in (part for change in self.unsynced for part in change.sectors()):
            if survives() and (holes or part.offset <= len(content)):
                content = part.apply(content)
        return content


class FileSystem:
    def __init__(self, root, folders):
        """It follows the files in these folders of `root`. What is there now counts as synced."""
        self._root, self._folders = root, [bytes(root / each) for each in folders]
        self._names = {
            str(path.relative_to(root)): File(path.read_bytes())
            for each in folders
            for path in (root / each).iterdir()
        }
        self._synced_names = dict(self._names)
        self._unsynced_names = defaultdict(list)  # By folder. Each change is atomic, and None removes a name.
        self._open = {}  # By descriptor: a file, or the name of a folder.

    def concerns(self, call):
        return any(each.startswith(tuple(self._folders)) for each in call.paths + call.strings[:2])

    def play(self, call):
        """Gives the states that `kill -9` can leave during and after this call."""
        name, arguments = call.name, call.arguments
        states = []
        if name == "openat":
            self._open_file(self._name(call.strings[0]), arguments[2], call.result)
        elif name in ("dup", "dup2", "dup3") or (name == "fcntl" and "DUPFD" in arguments[1]):
            self._open[call.result] = self._open[int(arguments[0])]
        elif name in ("write", "pwrite64", "pwritev", "pwritev2"):
            states = self._write(call)
        elif name == "ftruncate":
            self._open[int(arguments[0])].change(Change(int(arguments[1]), None))
        elif name in ("fsync", "fdatasync"):
            self._sync(self._open[int(arguments[0])])
        elif name in ("rename", "renameat", "renameat2"):
            old, new = map(self._name, call.strings)
            self._change_names({old: None, new: self._names[old]})
        elif name in ("unlink", "unlinkat"):
            self._change_names({self._name(call.strings[0]): None})
        elif name == "fallocate":
            assert arguments[1] == "FALLOC_FL_KEEP_SIZE", call
        else:
            assert name in _CHANGE_NO_CONTENT, f"the model does not know {name}"
        return [*states, self.now()]

    def _name(self, path):
        return str(PurePath(path.decode()).relative_to(self._root))

    def _open_file(self, name, flags, descriptor):
        if "O_CREAT" in flags and not self._names.get(name):
            self._change_names({name: File()})
        self._open[descriptor] = self._names.get(name) or name
        if "O_TRUNC" in flags:
            self._open[descriptor].change(Change(0, None))

    def _write(self, call):
        file, data = self._open[int(call.arguments[0])], b"".join(call.strings)[: call.result]
        if call.name == "write":  # Only new files are written so, from start to end.
            offset = len(file.content)
        else:
            offset = int(call.arguments[-2 if call.name == "pwritev2" else -1])
        whole, torn = file.content, []
        for count in sorted({1, 4, len(data) // 2, len(data) - 4, len(data) - 1}):
            if 0 < count < len(data):
                file.content = Change(offset, data[:count]).apply(whole)
                torn.append(self.now())
        file.content = whole
        file.change(Change(offset, data))
        return torn

    def _change_names(self, change):
        self._names |= change
        self._unsynced_names[str(PurePath(next(iter(change))).parent)].append(change)

    def _sync(self, what):
        if isinstance(what, File):
            what.synced, what.unsynced = what.content, []
        else:
            for change in self._unsynced_names.pop(what, []):
                self._synced_names |= change

    def now(self):
        """Each file's content, by its name."""
        return {name: file.content for name, file in self._names.items() if file}

    def after_power_failure(self, survives, *, holes):
        """`survives` is asked about each unsynced name, size and sector.

        Without `holes`, a file grows only over data that has reached the disk. With them, zeros fill the gaps.
        """
        names = dict(self._synced_names)
        for changes in self._unsynced_names.values():
            for change in changes:
                if survives():
                    names |= change
        return {name: file.after_power_failure(survives, holes) for name, file in names.items() if file}

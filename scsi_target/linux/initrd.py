"""The guest's first files: its modules, BusyBox and the agent."""

import os
import stat
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath

from .inside.root import EARLY
from .inside.system import BUSYBOX, OURS
from .interpreter import pack_agent
from .kernel import Kernel
from .programs import find, output

# The guest's own file systems come before Python, whose loader needs /proc for a library path with $ORIGIN.
_INIT = f"""#!{EARLY}/busybox sh
set -e
cd {EARLY}
for module in modules/*; do ./busybox insmod "$module" || echo "could not load $module"; done
./busybox rm -r modules
./busybox mkdir -p /proc /sys /dev /run outside changes merged
./busybox mount -t proc proc /proc
./busybox mount -t sysfs sys /sys
./busybox mount -t devtmpfs dev /dev
./busybox mount -t tmpfs -o mode=755 run /run
./busybox mount -t tmpfs -o mode=755,size=90% changes changes
./busybox mkdir -p {OURS}/bin changes/files changes/work
./busybox cp busybox {BUSYBOX}
for kind in 9p overlay; do ./busybox grep -qw $kind /proc/filesystems; done
"""
# Programs do this, since a Python may have been built without lzma.
_UNPACKERS = {".xz": ("busybox", "xzcat"), ".gz": ("busybox", "zcat"), ".zst": ("zstd", "-dc")}


def _archive(files: Mapping[str, bytes | Path]) -> bytes:
    """In cpio's "newc" format, of which Linux reads several in a row. A path as the content makes a link."""
    folders = {str(folder) for name in files for folder in PurePath(name).parents[:-1]}
    entries = [(name, stat.S_IFDIR, b"") for name in sorted(folders)]
    for name, content in sorted(files.items()):
        entries.append((name, stat.S_IFLNK if isinstance(content, Path) else stat.S_IFREG, bytes(content)))
    pieces = []
    for number, (name, kind, data) in enumerate([*entries, ("TRAILER!!!", 0, b"")], 1):
        path = os.fsencode(name) + b"\0"
        fields = (number, kind | 0o755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(path), 0)
        header = b"070701" + b"%08x" * len(fields) % fields + path
        pieces += [header, bytes(-len(header) % 4), data, bytes(-len(data) % 4)]
    return b"".join(pieces)


def _unpacked(module: Path) -> bytes:
    if module.suffix not in _UNPACKERS:
        return module.read_bytes()
    program, argument = _UNPACKERS[module.suffix]
    return output([find(program), argument, module])


class Initrd:
    def __init__(self, kernel: Kernel, more_modules: Sequence[str]) -> None:
        self._modules = kernel.module_files(*more_modules)
        agent = pack_agent()
        self._own = _archive(
            {
                "/init": os.fsencode(_INIT + agent.script),
                f"{EARLY}/busybox": Path(find("busybox")).read_bytes(),
                **agent.files,
            }
        )

    def sources(self) -> list[bytes]:
        """All that its content comes from. That is quicker to get than the content."""
        return [self._own, *(each.read_bytes() for each in self._modules)]

    def content(self) -> bytes:
        modules = {
            f"{EARLY}/modules/{number:02}-{path.name.partition('.')[0]}.ko": _unpacked(path)
            for number, path in enumerate(self._modules)
        }
        return _archive(modules) + self._own

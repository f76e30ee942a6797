"""Starting this same Python in the guest.

QEMU cannot save a guest that has mounted our files. So the agent runs from a copy of the few that it needs.
"""

import marshal
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import GuestError
from .inside.system import is_hidden

_PACKAGE = Path(__file__).resolve().parents[2]
_IMPORT = "import sys; sys.path.append(sys.argv[1]); from scsi_target.linux.inside import agent"
_LIST = f"{_IMPORT}, manifest; manifest.main()"
_LOADER = "/lib64/ld-linux-x86-64.so.2"  # The x86-64 ABI gives it this name, which is mostly a link.


class Agent(NamedTuple):
    files: Mapping[str, bytes | Path]  # By path: the content, or where a link leads.
    script: str  # Lines of shell that become the agent.


def _variables() -> dict[str, str]:
    """Those that a Python may need to find its libraries, as one that was moved after its build does."""
    return {
        name: os.pathsep.join(map(os.path.abspath, value.split(os.pathsep)))
        for name in ("LD_LIBRARY_PATH", "PYTHONHOME")
        if (value := os.environ.get(name))
    }


def _exports(variables: Mapping[str, str]) -> str:
    return "".join(f"export {name}={shlex.quote(value)}\n" for name, value in variables.items())


def _python(program: str, code: str) -> list[str]:
    return [program, "-P", "-S", "-X", "utf8", "-c", code, str(_PACKAGE)]


def command_for(module: str) -> list[str]:
    """What runs the `main` of a module of ours that needs only the standard library. It starts quickly."""
    code = (
        f"import sys; sys.path.append(sys.argv[1]); from {module} import main; sys.exit(main(sys.argv[2:]))"
    )
    return _python(sys.executable, code)


def launcher_script(module: str | None = None) -> str:
    """A program that runs scsi-target, or such a module, whatever its caller's environment."""
    words = command_for(module) if module else [sys.executable, "-m", "scsi_target"]
    return f'#!/bin/sh\n{_exports(_variables())}exec {shlex.join(words)} "$@"\n'


def check_interpreter() -> None:
    """An agent that cannot start would show only as a kernel panic, so it is tried here first."""
    for place in map(os.path.realpath, (sys.executable, sys.base_prefix, str(_PACKAGE))):
        if is_hidden(place):
            raise GuestError(
                f"the guest has its own /run and /dev, so it cannot see {place}; "
                "install Python and scsi-target in another folder"
            )
    _manifest(sys.executable)


@cache
def _manifest(python: str) -> bytes:
    words = _python(os.path.realpath(python), _LIST)
    done = subprocess.run(words, env=_variables(), stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        raise GuestError(
            f"{python} does not start with the guest's environment, which has only "
            "LD_LIBRARY_PATH and PYTHONHOME of yours. Use another Python, such as your distribution's",
            output=done.stderr.decode(errors="replace"),
        )
    return done.stdout


def pack_agent() -> Agent:
    program, import_path, files, libraries = marshal.loads(_manifest(sys.executable))
    libraries = [Path(each) for each in libraries]
    for library in libraries:
        files[str(library)] = library.read_bytes()
    for link, library in _links_to(libraries):
        files[str(link)] = library
    if os.path.exists(_LOADER):
        files.setdefault(_LOADER, Path(_LOADER).read_bytes())
    variables = {
        "LD_LIBRARY_PATH": os.pathsep.join(sorted({str(each.parent) for each in libraries})),
        "PYTHONHOME": f"{sys.base_prefix}:{sys.base_exec_prefix}",
        "PYTHONPATH": os.pathsep.join(import_path),
    }
    return Agent(
        files, f"{_exports(variables)}exec {shlex.join(_python(program, f'{_IMPORT}; agent.main()'))}\n"
    )


def _links_to(libraries: list[Path]) -> Iterator[tuple[Path, Path]]:
    """A library is asked for by a name such as libz.so.1, which is mostly a link beside it."""
    for folder in {each.parent for each in libraries}:
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.is_symlink() and (library := folder / os.readlink(entry)) in libraries:
                    yield Path(entry), library

"""Lists all that the agent is made of. It runs outside, in a Python that is started as the guest's is."""

import marshal
import os
import sys


def main() -> None:
    """Prints, in marshal's format, the import path, each module's bytecode and the machine code in use."""
    from importlib.machinery import SourceFileLoader, SourcelessFileLoader
    from importlib.util import MAGIC_NUMBER

    bytecode = {}
    for module in list(sys.modules.values()):
        loader = getattr(module.__spec__, "loader", None) if hasattr(module, "__spec__") else None
        if isinstance(loader, SourceFileLoader | SourcelessFileLoader):
            # With no source beside it, the rest of a .pyc file's header is not looked at.
            content = MAGIC_NUMBER + bytes(12) + marshal.dumps(loader.get_code(loader.name), 2)
            bytecode[os.path.splitext(loader.path)[0] + ".pyc"] = content
    extensions = [
        file
        for module in sys.modules.values()
        if (file := getattr(module, "__file__", None)) and file.endswith(".so")
    ]
    with open("/proc/self/maps", errors="surrogateescape") as maps:
        mappings = [line.rstrip("\n").split(maxsplit=5) for line in maps]
    mapped = [each[-1] for each in mappings if "x" in each[1] and each[-1].startswith("/")]
    program = os.path.realpath("/proc/self/exe")
    marshal.dump((program, sys.path, bytecode, sorted({*mapped, *extensions})), sys.stdout.buffer)

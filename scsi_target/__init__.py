"""An iSCSI target with tape drives, a changer, a CD-ROM and a shared disk, and the kit to test against it.

Each name here is imported when it is first used, so that loading the pytest plug-in costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
    from ._version import __version__ as __version__


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("._version", __name__).__version__
    if name == "explore":
        return import_module(".exploration.entry", __name__).explore
    if name in ("Exploration", "Failure"):
        return getattr(import_module(".exploration.report", __name__), name)
    # Other lower-case names are submodules, which `from . import x` must be left to find.
    if name[0].isupper() or name == "__all__":
        return getattr(import_module("._public", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""The base of all typed settings, and the mistakes that they can have."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Annotated, NamedTuple

import msgspec

from ..errors import ConfigError, ScsiTargetError

Key = tuple[Hashable, ...]

PATH = msgspec.Meta(description="A path, relative to this file.")
FilePath = Annotated[str, PATH]
FACTOR = msgspec.Meta(ge=0, le=1000, description="A factor is a plain number from 0 to 1000, such as 0.1.")
Factor = Annotated[float, FACTOR]


class Settings(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The base of everything that is read from YAML. `__post_init__` may raise Mistake."""


class ChosenBy(NamedTuple):
    """In `Annotated`: the value of one key chooses the subclass that a mapping is read as."""

    key: str
    choose: Callable[[str], type[Settings]]


class Mistake(ConfigError):
    """A wrong value, at a key below the struct that found it."""

    def __init__(self, message: str, *key: Hashable) -> None:
        super().__init__(f"{_dotted(key)}: {message}" if key else message)
        self.message = message
        self.key = key


@contextmanager
def at(*key: Hashable) -> Iterator[None]:
    """Blame this key for any of our errors inside the block."""
    try:
        yield
    except Mistake as mistake:
        raise Mistake(mistake.message, *key, *mistake.key) from None
    except ScsiTargetError as error:
        raise Mistake(str(error), *key) from None


def _dotted(key: Key) -> str:
    return ".".join(map(str, key))

"""Names and sizes as people spell them, and text that is safe to show."""

import os
import re

from ..errors import ConfigError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}
_MAX_DIGITS = 100


def printable(text: str) -> str:
    """Escape whatever could start a new log line, drive a terminal or break XML."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from text such as `10MiB` or `1.5 GB`."""
    if isinstance(size, int):
        return size
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?)\s*((?:[kmgt]i?)?)b?", size.strip().lower())
    if not match:
        raise ConfigError(f"'{size}' is not a size; write it like 500kB, 10MiB or 40GB")
    return int(float(match[1]) * _UNITS[match[2]])


def parse_seconds(text: str) -> float:
    """From a bare number of seconds, or from text such as `500ms`, `2 s` or `1.5min`."""
    match = re.fullmatch(
        r"(.{1,100}?)\s*(ms|s|secs?|seconds?|m|mins?|minutes?|h|hours?|)", text.strip().lower()
    )
    try:
        if match:
            return float(match[1]) * (0.001 if match[2] == "ms" else _SECONDS[match[2][:1]])
    except ValueError:
        pass
    raise ConfigError(f"expected a number of seconds or a time such as 500ms or 2min, not '{text[:80]}'")


def parse_number(text: str) -> int:
    """Decimal, or hex as programmers and manuals write it: 0x0A or 0Ah."""
    word = text.strip().lower()
    if len(word) > _MAX_DIGITS:
        raise ConfigError(f"expected a number, not {len(word)} characters")
    try:
        return int(word[:-1], 16) if word.endswith("h") else int(word, 16 if word.startswith("0x") else 10)
    except ValueError:
        hint = "; hex is written like 0x0A or 0Ah" if re.fullmatch(r"[0-9a-f]{1,16}", word) else ""
        raise ConfigError(f"expected a whole number, not '{text}'{hint}") from None


def code_or_name(value: int | str) -> int | str:
    """An opcode or a status. A byte with a letter in it, such as 0A, can only be hex."""
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"(?i)\d{1,9}|0x[0-9a-f]{1,8}|[0-9a-f]{1,2}h", value.strip()):
        return parse_number(value)
    if re.fullmatch(r"[0-9a-fA-F]{2}", value):
        return int(value, 16)
    return value


def squeezed(name: str) -> str:
    """`DR-706S`, `dr 706s` and `dr706s` are one name."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


def native_path(folder: str | os.PathLike[str], path: str) -> str:
    """Backslashes separate folders, as on Windows, unless a file really has them in its name."""
    return path if os.path.lexists(os.path.join(folder, path)) else path.replace("\\", "/")


def constant_name(text: str) -> str:
    """`Write Exclusive`, `write-exclusive` and `WRITE_EXCLUSIVE` are one name."""
    return re.sub(r"[\s_-]+", "_", text.strip()).upper()

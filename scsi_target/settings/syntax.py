"""From YAML text to its nodes, with a plain message for each way in which the text can be wrong."""

import re

import yaml

from ..errors import ConfigError
from .aliases import find_excess

_MAX_BRACKETS = 32


class _Loader(yaml.SafeLoader):
    def fetch_flow_collection_start(self, TokenClass: type[yaml.Token]) -> None:
        if self.flow_level >= _MAX_BRACKETS:  # PyYAML's time for each token grows with the depth.
            raise RecursionError
        super().fetch_flow_collection_start(TokenClass)


def compose(text: str, name: str) -> yaml.Node | None:
    """The root node, or None for an empty file. `name` is the file's, for messages."""
    # Text pasted from a web page has no-break spaces, and YAML takes them for letters.
    if pasted := re.search(r"(?m)^[ \w-]*:?\xa0", text):
        line = _line_at(text, pasted.start())
        raise ConfigError(f"{name}:{line}: this line has a no-break space where YAML needs a plain one")
    try:
        root: yaml.Node | None = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        began = error.context_mark.line + 1 if error.context_mark else line
        context = f" ({error.context} from line {began})" if error.context and began != line else ""
        hint = _ipv6_hint(text, line) or _tab_hint(text, error)
        raise ConfigError(f"{name}:{line}: not valid YAML: {error.problem}{context}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = _line_at(text, error.position)
        raise ConfigError(f"{name}:{line}: not valid YAML: it holds a control character") from None
    except RecursionError:
        raise ConfigError(f"{name}: not valid YAML: it is nested too deeply") from None
    if root and (excess := find_excess(root)):
        raise ConfigError(f"{name}:{excess.node.start_mark.line + 1}: {excess.cause}")
    return root


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _ipv6_hint(text: str, line: int) -> str:
    written = "".join(text.split("\n")[line - 1 : line])  # Empty if the error is after the last line.
    return "; put an IPv6 address in quotes" if re.search(r"\[[\da-fA-F]*:[\da-fA-F:]*\]", written) else ""


def _tab_hint(text: str, error: yaml.MarkedYAMLError) -> str:
    if "'\\t'" not in str(error.problem) or not error.problem_mark:
        return ""
    before, after = text[: error.problem_mark.index].rpartition("\n")[2], text[error.problem_mark.index :]
    if not after.partition("\n")[0].strip():
        return "; remove the tab at the end of the line"
    return "; put a space in place of the tab" if before.strip() else "; indent with spaces, not tabs"

"""YAML into typed structs, with every mistake traced to its file, line and key.

Each value is read as the type that its key calls for, not as YAML would guess. That is why the
barcode 000010 stays text and is not the octal number 8.
"""

import os
import types
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, TypeVar, Union, cast, get_args, get_origin

import msgspec
import yaml

from ..errors import ConfigError, suggest
from ..text.decoding import decode_file
from ..text.spelling import constant_name, native_path, parse_number, parse_seconds
from .structs import FACTOR, PATH, ChosenBy, Key, Mistake, Settings, at
from .syntax import compose

MAX_FILE = 4 * 2**20
MAX_NUMBER = 100  # Characters.
T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NULL = "tag:yaml.org,2002:null"


@cache
def _fields(shape: type[Settings]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(shape)}


class Document:
    """One YAML file, and the line on which each of its keys stands."""

    def __init__(self, text: str, name: str, folder: Path) -> None:
        self.name = name
        self.folder = folder
        self._lines: dict[Key, int] = {}
        # An alias is the node that it names, so each node is read once however often it is named.
        self._converted: dict[tuple[yaml.Node, object], object] = {}
        self.root = compose(text, name)

    @classmethod
    def open(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as file:
                raw = file.read(MAX_FILE + 1)
        except OSError as error:
            raise ConfigError(f"cannot read {path}: {error.strerror}") from None
        if len(raw) > MAX_FILE:
            raise ConfigError(f"{path} is larger than {MAX_FILE // 2**20} MiB, so it cannot be meant")
        return cls(decode_file(raw), str(path), path.absolute().parent)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Turn a Mistake inside the block into an error with file and line."""
        try:
            yield
        except Mistake as mistake:
            raise ConfigError(f"{self.where(mistake.key)}: {mistake}") from None

    def where(self, key: Key) -> str:
        line = next((self._lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self._lines), 1)
        return f"{self.name}:{line}"

    def read(self, shape: type[T]) -> T:
        with self.located():
            if self.root is None:
                raise Mistake("the file is empty")
            try:
                return cast(T, self.convert(self.root, shape, ()))
            except RecursionError:
                raise Mistake("it is nested too deeply") from None

    def convert(self, node: yaml.Node, shape: object, key: Key) -> object:
        """Read a node as the type `shape`. A field of type `object` keeps its node, to be converted later."""
        self._lines.setdefault(key, node.start_mark.line + 1)
        if (node, shape) not in self._converted:
            self._converted[node, shape] = self._convert(node, shape, key)
        return self._converted[node, shape]

    def _convert(self, node: yaml.Node, shape: object, key: Key) -> object:
        origin, arguments = get_origin(shape), get_args(shape)
        if shape is object:
            return node
        if origin is Annotated and isinstance(arguments[1], ChosenBy):
            return self._struct(node, self._chosen(node, arguments[1], key), key)
        if origin is Annotated and arguments[1] is FACTOR:
            return self._constrained(_plain_number(self.convert(node, str, key)), shape, key)
        if origin is Annotated:
            return self._constrained(self.convert(node, arguments[0], key), shape, key)
        if origin in (Union, types.UnionType):
            return self._either(node, arguments, key)
        if origin is list:
            if not isinstance(node, yaml.SequenceNode):
                raise Mistake("expected a list", *key)
            return [self.convert(item, arguments[0], (*key, n)) for n, item in enumerate(node.value)]
        if origin is dict:
            entries = self.entries(node, arguments[0], key)
            return {name: self.convert(value, arguments[1], (*key, name)) for name, value in entries.items()}
        if isinstance(shape, type) and issubclass(shape, Settings):
            return self._struct(node, shape, key)
        if not isinstance(node, yaml.ScalarNode) or (node.tag == _NULL and not node.value):
            raise Mistake("expected a single value", *key)
        with at(*key):
            return _scalar(node.value, shape)

    def entries(self, node: yaml.Node, key_shape: type[T], key: Key) -> dict[T, yaml.Node]:
        """A mapping's values by key, with `<<` merged in."""
        if node.tag == _NULL:
            return {}
        if not isinstance(node, yaml.MappingNode):
            raise Mistake("expected keys with values", *key)
        merged: dict[T, yaml.Node] = {}
        own: dict[T, yaml.Node] = {}
        for name_node, value in node.value:
            if name_node.tag == "tag:yaml.org,2002:merge":
                sources = value.value if isinstance(value, yaml.SequenceNode) else [value]
                for source in sources:
                    for name, item in self.entries(source, key_shape, key).items():
                        merged.setdefault(name, item)
                continue
            label = name_node.value if isinstance(name_node, yaml.ScalarNode) else "?"
            name = cast(T, self.convert(name_node, key_shape, (*key, label)))
            first = self._lines.get((*key, name))
            self._lines[*key, name] = name_node.start_mark.line + 1
            if name in own:
                raise Mistake(f"this key is a duplicate; it is also on line {first}", *key, name)
            own[name] = value
        return merged | own

    def _chosen(self, node: yaml.Node, chooser: ChosenBy, key: Key) -> type[Settings]:
        value = self.entries(node, str, key).get(chooser.key)
        if not isinstance(value, yaml.ScalarNode):
            raise Mistake(f"the key '{chooser.key}' is missing", *key)
        with at(*key, chooser.key):
            return chooser.choose(value.value)

    def _struct(self, node: yaml.Node, shape: type[Settings], key: Key) -> Settings:
        entries = self.entries(node, str, key)
        fields = _fields(shape)
        for name in entries:
            if name not in fields:
                raise Mistake(f"unknown key; {suggest(name, fields)}", *key, name)
        for name, field in fields.items():
            if field.required and name not in entries:
                raise Mistake(f"the key '{name}' is missing", *key)
        values = {
            fields[name].name: self.convert(value, fields[name].type, (*key, name))
            for name, value in entries.items()
            if value.tag != _NULL or fields[name].required
        }
        with at(*key):
            return shape(**values)

    def _either(self, node: yaml.Node, shapes: tuple[object, ...], key: Key) -> object:
        if node.tag == _NULL and type(None) in shapes:
            return None
        choices = [shape for shape in shapes if shape is not type(None)]
        fitting = [shape for shape in choices if isinstance(node, _node_type(shape))] or choices
        for shape in fitting[:-1]:
            try:
                return self.convert(node, shape, key)
            except Mistake:
                continue
        return self.convert(node, fitting[-1], key)

    def path(self, written: str) -> str:
        """Where a path in the file leads."""
        return os.path.normpath(self.folder / os.path.expanduser(native_path(self.folder, written)))

    def _constrained(self, value: object, shape: object, key: Key) -> object:
        if PATH in get_args(shape) and isinstance(value, str):
            if "\0" in value:
                raise Mistake("a path cannot hold a NUL", *key)
            with at(*key):
                return self.path(value)
        try:
            return msgspec.convert(value, shape)
        except msgspec.ValidationError as error:
            msgspec_says = str(error).replace("`", "").replace("Expected", "expected")
            rule = get_args(shape)[1].description or msgspec_says
            raise Mistake(f"{value!r} will not do: {rule}", *key) from None


def _node_type(shape: object) -> type[yaml.Node]:
    if get_origin(shape) is list:
        return yaml.SequenceNode
    is_struct = isinstance(shape, type) and issubclass(shape, Settings)
    return yaml.MappingNode if is_struct or get_origin(shape) is dict else yaml.ScalarNode


def _plain_number(text: object) -> object:
    """Anything else, such as a time, stays text and so is refused."""
    try:
        return float(str(text))
    except ValueError:
        return text


def _scalar(text: str, shape: object) -> object:
    word = text.strip().lower()
    if "\ufffd" in text:
        raise Mistake("this value is not UTF-8; save the file as UTF-8")
    if shape is str:
        return text
    if get_origin(shape) is Literal:
        choices = {constant_name(choice): choice for choice in get_args(shape)}
        if constant_name(text) not in choices:
            raise Mistake(f"'{text}' is unknown; {suggest(text, get_args(shape))}")
        return choices[constant_name(text)]
    if shape is bool:
        if word not in _BOOLEANS:
            raise Mistake(f"expected true or false, not '{text}'")
        return _BOOLEANS[word]
    if shape is bytes:
        try:
            return bytes.fromhex(word)
        except ValueError:  # The text is not quoted, since it may be most of an encryption key.
            raise Mistake("expected bytes in hex, each as two of the digits 0-9 and a-f") from None
    if len(word) > MAX_NUMBER:
        raise Mistake(f"expected a number, not {len(word)} characters")
    # Every fraction but a factor is a time.
    return parse_seconds(text) if shape is float else parse_number(text)

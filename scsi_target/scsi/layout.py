"""Fixed-size CDBs and parameter data, declared by byte and bit as the manuals draw them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar, cast, overload

from .sense import CheckCondition, Sense

Buffer = bytes | bytearray | memoryview


@dataclass(frozen=True)
class Field:
    """Where a number lies. On a class of Fields it is this, and on a parsed instance the number."""

    start: int  # In bits, from the top of byte 0.
    width: int
    signed: bool = False
    name: str = ""

    @property
    def end(self) -> int:
        return self.start + self.width

    def named(self, name: str) -> "Field":
        return Field(self.start, self.width, self.signed, name)

    if TYPE_CHECKING:

        @overload
        def __get__(self, parsed: None, owner: object) -> Self: ...
        @overload
        def __get__(self, parsed: "Fields", owner: object) -> int: ...
        def __get__(self, parsed: object, owner: object) -> Self | int: ...


def bits(byte: int, high: int, low: int) -> Field:
    return Field(byte * 8 + 7 - high, high - low + 1)


def flag(byte: int, bit: int) -> Field:
    return bits(byte, bit, bit)


def uint(byte: int, size: int = 1) -> Field:
    return Field(byte * 8, size * 8)


def sint(byte: int, size: int) -> Field:
    return Field(byte * 8, size * 8, signed=True)


def unplaced() -> Field:
    """A field that lies elsewhere in each size of a command. A Layout places it, or else it reads as 0."""
    return Field(0, 0)


class Fields:
    """The base of a typed CDB or parameter list, whose class attributes are its fields."""

    def __init_subclass__(cls) -> None:
        for name, field in list(vars(cls).items()):
            if isinstance(field, Field):
                setattr(cls, name, field.named(name))

    def __getitem__(self, field: Field | str) -> int:
        value: int = vars(self)[field if isinstance(field, str) else field.name]
        return value


class _Codec(Protocol):
    """What we use of bitstruct, which has no type annotations."""

    def unpack(self, data: Buffer, /) -> dict[str, int]: ...

    def pack(self, values: dict[str, int], /) -> bytes: ...


def _format(size: int, fields: Collection[Field]) -> tuple[str, list[str]]:
    """bitstruct's format and names, for fields that follow one another."""
    parts, position = [], 0
    for field in fields:
        parts += [("p", field.start - position), ("s" if field.signed else "u", field.width)]
        position = field.end
    parts.append(("p", size * 8 - position))
    return "".join(f"{kind}{width}" for kind, width in parts if width), [field.name for field in fields]


class _FieldByField:
    """A slow codec, for what the quick one cannot take: fields that overlap, or have more than 64 bits."""

    def __init__(self, size: int, fields: Collection[Field]) -> None:
        import bitstruct

        self._size = size
        self._codecs: list[_Codec] = [bitstruct.compile(*_format(size, [field])) for field in fields]

    def unpack(self, data: Buffer) -> dict[str, int]:
        return {name: value for codec in self._codecs for name, value in codec.unpack(data).items()}

    def pack(self, values: dict[str, int]) -> bytes:
        whole = 0
        for codec in self._codecs:
            whole |= int.from_bytes(codec.pack(values))
        return whole.to_bytes(self._size)


F_co = TypeVar("F_co", bound=Fields, covariant=True)
F = TypeVar("F", bound=Fields)


class Layout(Generic[F_co]):
    """Named fields in `size` bytes. Bits outside every field are ignored, and built as zero.

    That is how the LUN that SCSI-2 hosts put in bits 7-5 of CDB byte 1 goes unnoticed.
    With a class of Fields, what it parses is typed, and keywords place that class's unplaced fields.
    """

    @overload
    def __init__(self: "Layout[Any]", size: int, /, **fields: Field) -> None: ...
    @overload
    def __init__(self: "Layout[F]", size: int, shape: type[F], /, **fields: Field) -> None: ...
    def __init__(self, size: int, shape: type[Fields] | None = None, /, **fields: Field) -> None:
        declared = {
            name: field
            for base in reversed(shape.__mro__ if shape else ())
            for name, field in vars(base).items()
            if isinstance(field, Field)
        }
        if shape and (unknown := fields.keys() - declared.keys()):
            raise TypeError(f"{shape.__name__} has no field {', '.join(unknown)}")
        self.size = size
        in_order = sorted((declared | fields).items(), key=lambda item: item[1].start)
        self.fields = {name: field.named(name) for name, field in in_order if field.width}
        self._absent = dict.fromkeys(declared.keys() - self.fields.keys(), 0)
        self._shape = cast(type[F_co], shape or Fields)

    @cached_property
    def _codec(self) -> _Codec:
        import bitstruct.c  # A start does not need it.

        fields = self.fields.values()
        overlap = any(first.end > second.start for first, second in pairwise(fields))
        if overlap or any(field.width > 64 for field in fields):
            return _FieldByField(self.size, fields)
        return cast(_Codec, bitstruct.c.compile(*_format(self.size, fields)))

    def parse(self, data: Buffer) -> F_co:
        if len(data) < self.size:
            why = f"the parameter list has {len(data)} bytes, but needs {self.size}"
            raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why=why)
        parsed = self._shape()
        values = parsed.__dict__ = self._codec.unpack(data)
        if self._absent:
            values |= self._absent
        return parsed

    def build(self, **values: int) -> bytes:
        """A field that is not given is 0."""
        return self._codec.pack(dict.fromkeys(self.fields, 0) | values)

    def has(self, field: Field) -> bool:
        return field.name in self.fields

    def invalid(
        self,
        name: Field | str,
        sense: Sense = Sense.INVALID_FIELD_IN_PARAMETER_LIST,
        offset: int = 0,
        *,
        limit: str = "",
    ) -> CheckCondition:
        """The refusal that points at one field."""
        field = self.fields[name if isinstance(name, str) else name.name]
        bit = 7 - field.start % 8 if field.width % 8 else None
        byte = offset + field.start // 8
        why = f"`{field.name}` in byte {byte} of the parameter list is wrong"
        if limit:
            why += f": {limit}"
        return CheckCondition(sense, byte=byte, bit=bit, why=why)

    def used_bits(self) -> bytes:
        return self.build(**{name: -1 if f.signed else 2**f.width - 1 for name, f in self.fields.items()})


class QuickLayout(Layout[F_co]):
    """For CDBs that hold an address. They never repeat, so the gate does not keep what it has parsed."""

    def __init__(self: "QuickLayout[F]", size: int, shape: type[F], /, **fields: Field) -> None:
        super().__init__(size, shape, **fields)


def ascii_field(text: str, size: int) -> bytes:
    """Left-aligned and padded with spaces."""
    return text.encode("ascii", "replace")[:size].ljust(size)


def prefixed(data: Buffer, size: int) -> bytes:
    """`data` after a `size`-byte count of its bytes."""
    return len(data).to_bytes(size) + data

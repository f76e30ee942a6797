"""Fixed-size CDBs and parameter data, declared by byte and bit as the manuals draw them."""

from dataclasses import dataclass
from functools import cached_property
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
    """What we use of construct, which has no type annotations."""

    def parse(self, data: bytes) -> dict[str, int]: ...

    def build(self, values: dict[str, int]) -> bytes: ...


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
        import construct

        members, position = [], 0
        for field in self.fields.values():
            value = construct.Default(construct.BitsInteger(field.width, signed=field.signed), 0)
            members += [construct.Padding(field.start - position), field.name / value]
            position = field.start + field.width
        return cast(_Codec, construct.BitStruct(*members, construct.Padding(self.size * 8 - position)))

    def parse(self, data: Buffer) -> F_co:
        if len(data) < self.size:
            why = f"the parameter list has {len(data)} bytes, but needs {self.size}"
            raise CheckCondition(Sense.PARAMETER_LIST_LENGTH_ERROR, why=why)
        values, parsed = self._codec.parse(bytes(data[: self.size])), self._shape()
        vars(parsed).update(self._absent, **{name: values[name] for name in self.fields})
        return parsed

    def build(self, **values: int) -> bytes:
        return bytes(self._codec.build(values))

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

    @cached_property
    def _shifts(self) -> list[tuple[str, int, int]]:
        return [
            (name, self.size * 8 - f.start - f.width, (1 << f.width) - 1) for name, f in self.fields.items()
        ]

    def used_bits(self) -> bytes:
        return sum(mask << shift for _, shift, mask in self._shifts).to_bytes(self.size)


class QuickLayout(Layout[F_co]):
    """For CDBs that hold an address, so that they never repeat and the cache of parsed CDBs cannot help.

    It takes unsigned fields only.
    """

    def __init__(self: "QuickLayout[F]", size: int, shape: type[F], /, **fields: Field) -> None:
        super().__init__(size, shape, **fields)
        # The widest field is taken for the address. The others seldom change, so their last values are kept.
        self._address = _, shift, mask = max(self._shifts, key=lambda each: each[2], default=("", 0, 0))
        self._other_bits = int.from_bytes(self.used_bits()) & ~(mask << shift)
        self._last: tuple[int, dict[str, int]] = -1, {}

    def parse(self, data: Buffer) -> F_co:
        whole = int.from_bytes(data[: self.size])
        others, values = self._last
        if whole & self._other_bits != others:
            values = self._absent.copy()
            for name, shift, mask in self._shifts:
                values[name] = whole >> shift & mask
            self._last = whole & self._other_bits, values
        parsed = self._shape()
        values = parsed.__dict__ = values.copy()
        name, shift, mask = self._address
        values[name] = whole >> shift & mask
        return parsed


def ascii_field(text: str, size: int) -> bytes:
    """Left-aligned and padded with spaces."""
    return text.encode("ascii", "replace")[:size].ljust(size)


def prefixed(data: Buffer, size: int) -> bytes:
    """`data` after a `size`-byte count of its bytes."""
    return len(data).to_bytes(size) + data

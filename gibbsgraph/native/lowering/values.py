"""The kinds of value that compiled code has, and the values themselves."""

import struct
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, TypeAlias


class Unsupported(Exception):
    """Something outside the subset. The lowering adds its file and line."""


class Kind(Enum):
    """Each value is the letter that stands for the kind in a signature."""

    TRUTH = "b"
    WHOLE = "i"
    REAL = "r"
    REALS = "R"
    INTEGERS = "I"
    STREAM = "S"
    NOTHING = "-"

    __hash__ = object.__hash__  # Enum's own is slow, and kinds are looked up all the time

    @property
    def llvm(self) -> str:
        return _LLVM.get(self, "ptr")

    def __str__(self) -> str:
        return self.name.lower()


TRUTH, WHOLE, REAL, REALS, INTEGERS, STREAM, NOTHING = Kind
_LLVM = {TRUTH: "i1", WHOLE: "i64", REAL: "double", NOTHING: "void"}
NUMBERS = (TRUTH, WHOLE, REAL)  # each converts to those after it
ELEMENTS = {REALS: REAL, INTEGERS: WHOLE, STREAM: WHOLE}

Reals: TypeAlias = Annotated[Any, "float64"]
Integers: TypeAlias = Annotated[Any, "int64"]
Stream: TypeAlias = Annotated[Any, "uint64"]
ANNOTATIONS: dict[Any, Kind] = {
    int: WHOLE,
    float: REAL,
    Reals: REALS,
    Integers: INTEGERS,
    Stream: STREAM,
    None: NOTHING,
}
POINTERS = {"float64": REALS, "int64": INTEGERS, "uint64": STREAM}  # by numpy's dtype


@dataclass(slots=True)
class Scalar:
    """A register or a literal. `constant` is its value, if that is known while compiling."""

    kind: Kind
    text: str
    constant: float | None = None

    def __str__(self) -> str:
        return f"{self.kind.llvm} {self.text}"


@dataclass(slots=True)
class Static:
    """A Python object that exists only while compiling, such as a module or a function."""

    thing: Any


Value: TypeAlias = "Scalar | Static | tuple[Value, ...]"
Type: TypeAlias = "Kind | tuple[Type, ...]"
NONE = Scalar(NOTHING, "")


def literal(number: float) -> Scalar:
    if isinstance(number, bool):
        return Scalar(TRUTH, str(int(number)), number)
    if isinstance(number, int):
        return Scalar(WHOLE, str(number), number)
    return Scalar(REAL, "0x" + struct.pack(">d", number).hex(), number)


def scalar(value: Value) -> Scalar:
    if not isinstance(value, Scalar) or value.kind is NOTHING:
        raise Unsupported("a number or an array is needed here")
    return value


def type_of(value: Value) -> Type:
    if isinstance(value, Static):
        raise Unsupported(f"{value.thing!r} is neither a number nor an array")
    return tuple(map(type_of, value)) if isinstance(value, tuple) else value.kind


def wider(first: Type, second: Type) -> Type:
    """The narrowest type that holds the values of both."""
    if first == second:
        return first
    if first in NUMBERS and second in NUMBERS:
        return REAL if REAL in (first, second) else WHOLE
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return tuple(map(wider, first, second))
    raise Unsupported(f"one value cannot be both {first} and {second}")


def llvm_type(kind: Type) -> str:
    return "{" + ", ".join(map(llvm_type, kind)) + "}" if isinstance(kind, tuple) else kind.llvm


def leaves(value: Value) -> list[Scalar]:
    if isinstance(value, tuple):
        return [leaf for part in value for leaf in leaves(part)]
    return [scalar(value)]

"""The values of R's data notation, and the few functions that write them down."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from gibbsgraph import limits
from gibbsgraph.errors import DataError
from gibbsgraph.files.cells import Array, join_parts, shorten, to_numbers
from gibbsgraph.files.r_factors import MISSING, as_text, codes_of, labels_of, sorted_levels
from gibbsgraph.files.text import DataLimitError


class Spelling(Enum):
    """Who could have written an array's dimensions this way."""

    R = auto()
    WINBUGS = auto()
    EITHER = auto()


@dataclass(frozen=True)
class Vector:
    """Values in the file's order. Only the place where they stand settles how they fill a shape."""

    values: Array
    shape: tuple[int, ...] | None = None
    spelling: Spelling = Spelling.R
    integer: bool = False  # Written as 2L, 2:3 or as.integer(), which WinBUGS cannot read.
    levels: tuple[str, ...] | None = None  # Of a factor, whose values are its codes.

    @property
    def plain(self) -> Array:
        """The values, or a factor's labels."""
        return self.values if self.levels is None else labels_of(self.values, self.levels)

    @property
    def text(self) -> Array:
        return as_text(self.plain, integer=self.integer)


Items = list[tuple[str | None, "Value"]]
Value = Vector | Items | None


class Budget:
    """Bounds the values that a short text such as 1:1e13 can ask for, over a whole file."""

    def __init__(self) -> None:
        self.spent = 0.0

    def spend(self, count: float) -> None:
        self.spent += count
        if not self.spent <= limits.MAX_ELEMENTS:
            raise DataLimitError(
                f"this asks for {self.spent:,.0f} values, past the limit of "
                f"{limits.MAX_ELEMENTS:,} (gibbsgraph.limits.MAX_ELEMENTS). Check the sizes."
            )


def unusable(kind: str) -> Vector:
    """A value that holds no data. As text, it is an error only if the model uses it."""
    return Vector(np.array([f"an R {kind}"]))


def numbers_of(value: Value) -> Array:
    values = _vector(value).values
    if values.dtype.kind != "f":
        raise DataError("expected numbers here, not text.")
    return values


def sequence(start: Value, stop: Value, budget: Budget, step: float | None = None) -> Vector:
    first, last = _number(start), _number(stop)
    if step is None:
        step = 1.0 if last >= first else -1.0
    if step == 0 or (last - first) / step < 0:
        raise DataError("the step of this sequence does not lead to its end.")
    steps = (last - first) / step + 1e-10  # R allows the same rounding error.
    budget.spend(steps + 1)
    return Vector(first + step * np.arange(int(steps) + 1), integer=True)


def concatenate(items: Items, budget: Budget) -> Value:
    parts = [_vector(value) for _, value in items if value is not None]
    if any(part.spelling is not Spelling.R for part in parts):
        raise DataError("c() cannot hold an array with .Dim. Write its values out.")
    if not parts:
        return None
    kinds = {part.levels for part in parts}
    if len(kinds) > 1 and None not in kinds:
        raise DataError("R's versions differ on c() of factors with other levels. Use factor().")
    arrays = [part.values for part in parts]
    if any(array.dtype.kind != "f" for array in arrays):
        arrays = [as_text(part.values, integer=part.integer) for part in parts]
    levels = parts[0].levels if len(kinds) == 1 else None
    return Vector(join_parts(arrays), integer=all(part.integer for part in parts), levels=levels)


def _vector(value: Value) -> Vector:
    if not isinstance(value, Vector):
        raise DataError(f"expected values here, not {'NULL' if value is None else 'a list'}.")
    return value


def _number(value: Value) -> float:
    values = numbers_of(value)
    if values.size != 1 or not np.isfinite(values[0]):
        raise DataError("expected one finite number here.")
    return float(values[0])


def _counts(value: Value) -> Array:
    values = numbers_of(value)
    if not np.all((values >= 0) & (values < 2**53) & (values == np.floor(values))):
        raise DataError("a size must be a whole number, 0 or more.")
    return values.astype(np.int64)


def _count(value: Value) -> int:
    _number(value)
    return int(_counts(value)[0])


def _shape(value: Value) -> tuple[int, ...]:
    counts = _counts(value)
    if not 1 <= counts.size <= limits.MAX_AXES:
        raise DataError(f"an array must have from 1 to {limits.MAX_AXES} dimensions.")
    shape = tuple(counts.tolist())
    Budget().spend(math.prod(float(max(length, 1)) for length in shape))
    return shape


def _bind(items: Items, *parameters: str) -> dict[str, Value]:
    """Match arguments to parameters by name and then by position. NULL counts as not given."""
    bound: dict[str, Value] = {}
    for name, value in items:
        if name is not None:
            matches = [parameter for parameter in parameters if parameter.startswith(name)]
            if len(matches) != 1 or matches[0] in bound:
                raise DataError(f"the argument {name!r} is repeated or not supported here.")
            bound[matches[0]] = value
    free = [parameter for parameter in parameters if parameter not in bound]
    unnamed = [value for name, value in items if name is None]
    if len(unnamed) > len(free):
        raise DataError("this call has too many arguments. Is a c(...) missing?")
    bound.update(zip(free, unnamed, strict=False))
    return {name: value for name, value in bound.items() if value is not None}


def _structure(items: Items, budget: Budget) -> Value:
    named = dict(items)
    content = [value for name, value in items if name in (None, ".Data")]
    dimensions = [value for name, value in items if name in (".Dim", "dim")]
    if len(content) != 1 or len(dimensions) > 1:
        raise DataError("structure() takes one c(...) of values and at most one .Dim.")
    for name in named:
        if name and name not in (".Dim", "dim") and name.lower().lstrip(".") in ("dim", "dims"):
            raise DataError(f"{name!r} is not how dimensions are given. Write .Dim.")
    if isinstance(content[0], list):
        names = named.get(".Names", named.get("names"))
        if isinstance(names, Vector) and names.values.size == len(content[0]):
            return [
                (str(name) or None, item[1])
                for name, item in zip(names.values, content[0], strict=True)
            ]
        return content[0]
    classes = _vector(named["class"]).text.tolist() if named.get("class") else []
    if "integer64" in classes:  # Its bits are stored as if they were a float's.
        return unusable("integer64, which needs as.numeric()")
    if not dimensions or dimensions[0] is None:
        levels = named.get("levels") or named.get(".Label")
        return _with_levels(content[0], levels) if "factor" in classes and levels else content[0]
    values, shape = _vector(content[0]).values, _shape(dimensions[0])
    if values.size != math.prod(shape):
        raise DataError(
            f"the dimensions {' x '.join(map(str, shape))} need {math.prod(shape)} values, "
            f"but there are {values.size}."
        )
    if ".Data" in named:
        spelling = Spelling.WINBUGS if ".Dim" in named else Spelling.EITHER
    else:
        only_r = "dim" in named or ".Dimnames" in named or _vector(dimensions[0]).integer
        spelling = Spelling.R if only_r else Spelling.EITHER
    return Vector(values, shape, spelling)


def _with_levels(codes: Value, levels: Value) -> Vector:
    values, labels = numbers_of(codes), tuple(_vector(levels).text.tolist())
    if ((values < 1) | (values > len(labels))).any():
        raise DataError(f"a factor of {len(labels)} levels needs codes from 1 to {len(labels)}.")
    return Vector(values, integer=True, levels=labels)


def _recycle(data: Value, shape: tuple[int, ...], budget: Budget) -> Array:
    values = np.array([np.nan]) if data is None else _vector(data).plain
    size = math.prod(shape)
    if values.size == size:
        return values
    if values.size == 0 or size < values.size or size % values.size:
        raise DataError(f"{values.size} values do not fill {' x '.join(map(str, shape))}.")
    budget.spend(size * values.itemsize / 8)
    return np.tile(values, size // values.size)


def _matrix(items: Items, budget: Budget) -> Value:
    given = _bind(items, "data", "nrow", "ncol", "byrow", "dimnames")
    size = _vector(given["data"]).values.size if "data" in given else 1
    columns = _count(given["ncol"]) if "ncol" in given else None
    rows = _count(given["nrow"]) if "nrow" in given else -(-size // (columns or 1))
    if columns is None:
        columns = -(-size // (rows or 1))
    values = _recycle(given.get("data"), (rows, columns), budget)
    if "byrow" in given and _number(given["byrow"]):
        values = values.reshape(rows, columns).ravel(order="F")
    return Vector(values, (rows, columns))


def _array(items: Items, budget: Budget) -> Value:
    given = _bind(items, "data", "dim", "dimnames")
    shape = _shape(given.get("dim"))
    return Vector(_recycle(given.get("data"), shape, budget), shape)


def _repeat(items: Items, budget: Budget) -> Value:
    given = _bind(items, "x", "times", "length.out", "each")
    values = _vector(given.get("x")).values
    weight = values.itemsize / 8
    if "each" in given:
        budget.spend(weight * values.size * _count(given["each"]))
        values = np.repeat(values, _count(given["each"]))
    if "length.out" in given:
        budget.spend(max(weight, 1) * _count(given["length.out"]))
        if values.size == 0:
            raise DataError("rep() has nothing to repeat.")
        values = values[np.arange(_count(given["length.out"])) % values.size]
    elif "times" in given:
        times = _counts(given["times"])
        if times.size not in (1, values.size):
            raise DataError("rep() takes one count, or one for each value.")
        budget.spend(weight * times.sum(dtype=float) * (values.size if times.size == 1 else 1))
        values = np.tile(values, times[0]) if times.size == 1 else np.repeat(values, times)
    return Vector(values, levels=_vector(given["x"]).levels)


def _seq(items: Items, budget: Budget) -> Value:
    given = _bind(items, "from", "to", "by")
    step = _number(given["by"]) if "by" in given else None
    return sequence(given.get("from"), given.get("to"), budget, step)


def _factor(items: Items, budget: Budget) -> Value:
    given = _bind(items, "x", "levels", "labels", "ordered")
    vector = _vector(given.get("x"))
    cells = vector.text.tolist()
    if "levels" in given:
        levels = _given_levels(vector, _vector(given["levels"]))
    elif vector.levels is not None:
        used = set(cells)
        levels = [level for level in vector.levels if level in used]
    elif (found := sorted_levels(vector.values, integer=vector.integer)) is not None:
        levels = found
    elif to_numbers(cells) is None:
        return Vector(vector.values)  # As text, it is an error only if the model uses it.
    else:
        raise DataError("the order of this factor's levels depends on R's locale. Give levels =.")
    codes = codes_of(cells, levels)
    if "labels" in given:
        labels = _vector(given["labels"]).text.tolist()
        if len(labels) == 1 < len(levels):
            labels = [f"{labels[0]}{number + 1}" for number in range(len(levels))]
        if len(labels) != len(levels):
            raise DataError(f"this factor has {len(levels)} levels, but {len(labels)} labels.")
        levels = list(dict.fromkeys(labels))  # Levels with one label become one level.
        codes = codes_of(labels_of(codes, tuple(labels)).tolist(), levels)
    return Vector(codes, integer=True, levels=tuple(levels))


def _given_levels(vector: Vector, given: Vector) -> list[str]:
    numeric = [each.plain.dtype.kind == "f" for each in (vector, given)]
    spelled = as_text(given.plain, integer=vector.integer if all(numeric) else given.integer)
    levels = [level for level in spelled.tolist() if level != MISSING]
    if len(set(levels)) < len(levels):
        raise DataError("a level of this factor is given twice.")
    # Numbers and text are matched by spelling, and TRUE or 100000L has lost its own by now.
    if numeric[0] != numeric[1] and (others := set(vector.text.tolist()) - {MISSING, *levels}):
        raise DataError(
            f"{shorten(min(others))} is not among this factor's levels. Write the values and the "
            "levels both as numbers or both as text."
        )
    return levels


def _as_factor(items: Items, budget: Budget) -> Value:
    """Unlike factor(), it keeps the levels that a factor does not use."""
    vector = _vector(_bind(items, "x").get("x"))
    return vector if vector.levels is not None else _factor([(None, vector)], budget)


def _data_frame(items: Items, budget: Budget) -> Value:
    options = {"stringsAsFactors", "row.names", "check.names", "check.rows"}
    as_factors = dict(items).get("stringsAsFactors")
    columns = [(name, _vector(value)) for name, value in items if name not in options]
    if any(name is None or column.shape for name, column in columns):
        raise DataError("each column of data.frame() must be a vector with a name.")
    rows = max((column.values.size for _, column in columns), default=0)
    frame: Items = []
    for name, column in columns:
        column = replace(column, values=_recycle(Vector(column.values), (rows,), budget))
        coded = as_factors and _number(as_factors) and column.values.dtype.kind != "f"
        frame.append((name, _factor([(None, column)], budget) if coded else column))
    return frame


def _as_numeric(items: Items, budget: Budget) -> Vector:
    vector = _vector(concatenate([(None, _bind(items, "x").get("x"))], budget))
    if (
        vector.values.dtype.kind != "f"
        and (values := to_numbers(vector.values.tolist())) is not None
    ):
        return Vector(values)
    return Vector(numbers_of(vector))


def _as_integer(items: Items, budget: Budget) -> Value:
    vector = _as_numeric(items, budget)
    return replace(vector, values=np.trunc(vector.values), integer=True)


def _zeros(items: Items, budget: Budget) -> Value:
    given = _bind(items, "length")
    length = _count(given["length"]) if given else 0
    budget.spend(length)
    return Vector(np.zeros(length))


FUNCTIONS: dict[str, Callable[[Items, Budget], Value]] = {
    "c": concatenate,
    "list": lambda items, budget: items,
    "structure": _structure,
    "matrix": _matrix,
    "array": _array,
    "rep": _repeat,
    "seq": _seq,
    "factor": _factor,
    "ordered": _factor,
    "as.factor": _as_factor,
    "as.ordered": _as_factor,
    "data.frame": _data_frame,
    "as.character": lambda items, budget: Vector(_vector(_bind(items, "x").get("x")).text),
    "as.integer": _as_integer,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    **dict.fromkeys(["integer", "numeric", "double", "logical", "character"], _zeros),
}

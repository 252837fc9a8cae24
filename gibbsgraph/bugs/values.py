"""Array values: a typical element, and an index for each axis. Axes of length 1 are dropped."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import (
    ONE,
    TRUE,
    ZERO,
    Array,
    Const,
    Expr,
    Index,
    Operand,
    Ref,
    is_op,
    table,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.limits import require_size


class Mismatch(Exception):
    """Arguments do not fit. Whoever catches it knows the place in the text."""


class Ragged(Exception):
    """A length differs between the rows of a plate, which must be split by `lengths`."""

    def __init__(self, lengths: NDArray[Any]) -> None:
        self.lengths = lengths


RANDOM_LENGTH = (
    "A range with a random end has no fixed length. It can stand only inside sum, prod, mean, sd, "
    "min, max, inprod and length, in a product with %*%, or as the weights of dcat."
)


@dataclass(frozen=True)
class Window:
    """The part of an axis that a range with a random end covers: `length` places from `start`."""

    start: Expr
    length: Expr
    span: Expr  # the last place less the first, as it was written

    def covers(self, place: Expr) -> Expr:
        return build.all_of(
            build.less_equal(self.start, place) if self.start is not ZERO else TRUE,
            build.less(place, self.start + self.length),
        )


def _difference(first: Expr, second: Expr) -> Expr:
    """With the terms that they share cancelled."""
    weights: dict[Expr, float] = defaultdict(float)
    waiting = [(1.0, first), (-1.0, second)]
    while waiting:
        weight, term = waiting.pop()
        number, rest = build.split_number(term)
        if is_op(rest, "add"):
            waiting += [(weight * number, arg) for arg in rest.args]
        else:
            weights[rest] += weight * number
    return build.add(*(weight * term for term, weight in weights.items()))


@dataclass(frozen=True, eq=False)
class Axis:
    """A ragged axis has its length in each row both as a formula and as numbers.

    The axis of a range with a random end runs over every place that the range can reach, and its
    `window` says which of them count.
    """

    index: Index
    count: Expr | None = None
    lengths: NDArray[Any] | None = None
    window: Window | None = None

    @property
    def length(self) -> Expr:
        if self.window:
            return self.window.length
        return Const(self.index.extent) if self.count is None else self.count

    @property
    def extent(self) -> int:
        """The one length that all rows share."""
        if self.window:
            raise Mismatch(RANDOM_LENGTH)
        if self.lengths is not None:
            raise Ragged(self.lengths)
        return self.index.extent

    def place_in(self, other: Axis) -> Expr:
        """The place on a matching axis that goes with this axis's index."""
        if self.window and other.window:
            return self.index + _difference(other.window.start, self.window.start)
        return self.index

    def matches(self, other: Axis) -> bool:
        if self.window or other.window:
            spans = [axis.window.span for axis in (self, other) if axis.window]
            if len(spans) < 2 or _difference(*spans) is not ZERO:
                raise Mismatch(
                    "These arrays may differ in length, since a range has a random end. Give "
                    "each the same range, as in inprod(x[1:n], w[1:n])."
                )
            return True
        if self.lengths is not None and other.lengths is not None:
            return bool(np.all(self.lengths == other.lengths)) or self.extent == other.extent
        return self.extent == other.extent


@dataclass(frozen=True, eq=False)
class Value:
    body: Expr
    axes: tuple[Axis, ...] = ()
    transposed: bool = False  # a vector that t() has made a row

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(axis.index for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.extent for axis in self.axes)

    @property
    def length(self) -> Expr:
        return build.multiply(*(axis.length for axis in self.axes))

    def at(self, *position: Operand) -> Expr:
        places = map(build.lift, position)
        return substitute(self.body, dict(zip(self.indices, places, strict=True)))

    def rectangular(self) -> Value:
        """This value, once the plate is split so that each axis has one length."""
        for axis in self.axes:
            if axis.window:
                raise Mismatch(RANDOM_LENGTH)
            if axis.lengths is not None:
                raise Ragged(axis.lengths)
        return self

    def renamed(self) -> Value:
        """The same value on indices of its own."""
        axes = tuple(replace(axis, index=axis.index.copy()) for axis in self.axes)
        return replace(self, body=self.at(*(axis.index for axis in axes)), axes=axes)

    def matches(self, other: Value) -> bool:
        if len(self.axes) != len(other.axes):
            return self.shape == other.shape  # a ragged axis may have length 1 in some rows
        return all(map(Axis.matches, self.axes, other.axes))

    def reduce(self, name: str) -> Expr:
        body = self.body
        for axis in reversed(self.axes):
            if axis.window:
                body = build.where(axis.window.covers(axis.index), body, build.NEUTRAL[name])
            body = build.reduce_over(name, axis.index, body, axis.count)
        return body

    def padded(self) -> Value:
        """A vector of random length as one of fixed length, with zeros after its last element."""
        if len(self.axes) != 1 or (window := self.axes[0].window) is None:
            return self
        axis = replace(self.axes[0], window=None)
        inside = build.less(axis.index, window.length)
        return Value(build.where(inside, self.at(axis.index + window.start), 0), (axis,))

    def scalar(self, what: str) -> Expr:
        if self.shape:
            raise Mismatch(f"{what} must be a single number, but is {describe(self.shape)}.")
        return self.body

    def array(self, rank: int, what: str) -> Array:
        """As a vector or a square matrix, for a family or a function of arrays."""
        if not self.shape:
            return Array(tuple(Index(name, 1, 1) for name in "kl"[:rank]), self.body)
        if len(self.shape) != rank or len(set(self.shape)) > 1 or 0 in self.shape:
            wanted = "a vector" if rank == 1 else "a square matrix"
            raise Mismatch(f"{what} must be {wanted}, but is {describe(self.shape)}.")
        return Array(self.indices, self.body)


def describe(shape: Sequence[int]) -> str:
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a single number"
    return f"a {' x '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def over(axes: Sequence[Axis | Index], body: Expr) -> Value:
    """A value on these axes, less those of length 1."""
    every = [axis if isinstance(axis, Axis) else Axis(axis) for axis in axes]
    require_size("An array in the model", [axis.index.extent for axis in every])
    single = {axis.index: ZERO for axis in every if axis.length is ONE}
    return Value(substitute(body, single), tuple(a for a in every if a.index not in single))


def elementwise(name: str, function: Callable[..., Expr], *values: Value) -> Value:
    """Arrays must have one shape; a single number goes with every element."""
    arrays = [value for value in values if value.axes]
    if not arrays:
        return Value(function(*(value.body for value in values)))
    first = arrays[0]
    for other in arrays[1:]:
        if not first.matches(other):
            shapes = f"{describe(first.shape)} and {describe(other.shape)}"
            raise Mismatch(f"The arguments of {name} must have one shape, but are {shapes}.")
    bodies = [
        value.at(*map(Axis.place_in, first.axes, value.axes)) if value.axes else value.body
        for value in values
    ]
    return Value(function(*bodies), first.axes, any(value.transposed for value in arrays))


def flatten(value: Value) -> Value:
    """The elements as a vector, with the first index running fastest."""
    if len(value.axes) < 2:
        return Value(value.body, value.axes)
    shape = value.shape
    index = Index(value.indices[0].name, math.prod(shape), 1)
    if not index.extent:
        return over([index], ZERO)
    steps = [build.call("floor", index / math.prod(shape[:axis])) for axis in range(len(shape))]
    places = [build.call("modulo", step, n) for step, n in zip(steps, shape, strict=True)]
    return over([index], value.at(*places))


def numbers(values: Any, name: str = "c") -> Value:
    index = Index("k", len(values), 1)
    if len(values) == 1:
        return Value(Const(values[0]))
    return over([index], Ref(table(name, values), (index,)))


def concatenate(*values: Value) -> Value:
    parts = [part for part in map(flatten, values) if 0 not in part.shape]
    if len(parts) == 1:
        return parts[0]
    constants = [p.body.value for p in parts if isinstance(p.body, Const) and not p.axes]
    if len(constants) == len(parts):
        return numbers(constants)
    starts = np.cumsum([0] + [math.prod(part.shape) for part in parts]).tolist()
    index = Index("k", starts[-1], 1)

    def choose(first: int, last: int) -> Expr:
        if last - first > 1:
            middle = (first + last) // 2
            test = build.less(index, starts[middle])
            return build.where(test, choose(first, middle), choose(middle, last))
        part = parts[first]
        if not part.axes:
            return part.body
        # Even a branch that is not taken stays in range.
        place = build.call("maximum", index - starts[first], 0)
        return part.at(build.call("minimum", place, part.shape[0] - 1))

    return over([index], choose(0, len(parts)))

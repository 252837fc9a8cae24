"""From the terms of the syntax tree to array values, on one plate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import Evaluator, grid, shape_of
from gibbsgraph.algebra.nodes import ONE, ZERO, Const, Expr, Index, Ref, Variable, table
from gibbsgraph.bugs.fixed import NotFixedError
from gibbsgraph.bugs.functions import FUNCTIONS, call_function, require_count
from gibbsgraph.bugs.plates import Plate
from gibbsgraph.bugs.probability import PROBABILITY_FUNCTIONS, call_probability
from gibbsgraph.bugs.reach import Reach, is_random
from gibbsgraph.bugs.tree import Call, Loop, Name, Number, Place, Term
from gibbsgraph.bugs.values import (
    Axis,
    Mismatch,
    Ragged,
    Value,
    Window,
    concatenate,
    elementwise,
    flatten,
    over,
)
from gibbsgraph.errors import LimitError, ModelError, UnknownNameError, suggest
from gibbsgraph.limits import require_size

if TYPE_CHECKING:
    from gibbsgraph.bugs.scope import Scope

_ELSEWHERE = {
    "cut": "It has no joint distribution. Fit the two parts of the model one after the other.",
    "mexp": "It belongs to the msm module of JAGS.",
    "dmstate": "It belongs to the msm module of JAGS.",
    "dscaled.gamma": "Give the standard deviation a half-t prior: dt(0, 1 / s^2, df) T(0,).",
    "dscaled.wishart": "It belongs to the glm module of JAGS. Use dwish.",
    "car.normal": "It belongs to GeoBUGS. Write the field as a Factor in a Python model.",
}


def unknown(kind: str, call: Call, known: Sequence[str]) -> ModelError:
    if call.name in _ELSEWHERE:
        return call.place.error(f"{call.name} is not supported. {_ELSEWHERE[call.name]}")
    message = f"There is no {kind} named {call.name!r}.{suggest(call.name, known)}"
    return call.place.error(message, UnknownNameError)


@contextmanager
def at_place(place: Place) -> Iterator[None]:
    """Show this place in errors that have none yet."""
    try:
        yield
    except Mismatch as mismatch:
        raise place.error(str(mismatch)) from None
    except LimitError as error:
        raise (error if "\n" in str(error) else place.error(str(error), LimitError)) from None


class Reader:
    """Reads the terms of one relation."""

    def __init__(self, scope: Scope, plate: Plate) -> None:
        self.scope, self.plate = scope, plate
        self._letters = cycle([name for name in "klmhuv" if name not in plate.counters] or "k")

    def value(self, term: Term) -> Value:
        if isinstance(term, Number):
            return Value(Const(term.value))
        with at_place(term.place):
            if isinstance(term, Call):
                return self._call(term)
            if term.name in self.plate.counters and not term.subscripts:
                return Value(self.plate.counters[term.name])
            variable = self.scope.variable(term)
            return self._cells(variable, self._subscripts(term, variable))

    def scalar(self, term: Term, what: str) -> Expr:
        with at_place(term.place):
            return self.value(term).scalar(what)

    def target(self, name: Name) -> Value:
        """The elements on the left of a relation, with indices that depend on data alone."""
        variable = self.scope.variable(name)
        subscripts = self._subscripts(name, variable, left=True)
        return self._cells(variable, [self.fixed_subscript(each, name) for each in subscripts])

    def fixed_subscript(self, subscript: Value, name: Name) -> Value:
        rest, offset = build.split_offset(subscript.body)
        if isinstance(rest, Index) and offset.is_integer():
            return subscript
        if any(axis.count is not None for axis in subscript.axes) and not subscript.body.reads:
            return subscript
        indices = self.plate.domain + subscript.rectangular().indices
        what = f"An index of {name.name} on the left"
        values = self.whole(subscript.body, name.place, what, subscript.indices)
        return Value(_frozen(subscript.body, values, indices, name.name), subscript.axes)

    def whole(
        self, expr: Expr, place: Place, what: str, axes: Sequence[Index] = ()
    ) -> NDArray[Any]:
        """Whole numbers that the data decide, with an axis for each loop and each of `axes`."""
        indices = (*self.plate.domain, *axes)
        require_size(what, [index.extent for index in indices if index in expr.free])
        values = _whole(self.scope.fixed(expr, grid(indices), place, what), place, what)
        return values.reshape((1,) * (len(indices) - values.ndim) + values.shape)

    def _subscripts(self, name: Name, variable: Variable, left: bool = False) -> list[Value]:
        terms = name.subscripts or (None,) * len(variable.shape)
        if len(terms) != len(variable.shape):
            rank = len(variable.shape)
            raise name.place.error(
                f"{name.name} has {rank} dimension{'s' * (rank != 1)}, "
                f"{self.scope.describe(variable)}, but {len(terms)} here."
            )
        subscripts = []
        for term, extent in zip(terms, variable.shape, strict=True):
            if term is None:
                index = Index(next(self._letters), extent, 1)
                subscripts.append(over([index], index + 1))
            elif isinstance(term, Call) and term.name == ":" and not left:
                subscripts.append(self._slice(term, variable.name, extent))
            else:
                subscripts.append(flatten(self.value(term)))
        return subscripts

    def _slice(self, call: Call, name: str, extent: int) -> Value:
        """A range that is a subscript on the right, where its ends may be random."""
        try:
            return self.value(call)
        except NotFixedError:
            ends = [self.scalar(term, "Each end of a range") for term in call.arguments]
            random = [is_random(self.scope, (v.name for v in end.reads)) for end in ends]
            if not any(random):
                raise
        reach, domain, limits, checked = Reach(self.scope), self.plate.domain, [], list(ends)
        for side, (end, term) in enumerate(zip(ends, call.arguments, strict=True)):
            if random[side]:
                low, high = reach.of(end, grid(domain))
                limit = np.floor(high.clip(0, extent)) if side else np.ceil(low.clip(1, extent + 1))
                limits.append(np.array(limit, ndmin=len(domain)))
                checked[side] = build.call("checked", end - 1, extent) + 1
                if np.any(high > extent if side else low < 1):
                    # A look-up is checked under its table's name, which the error then gives.
                    places = table(f"a range of {name}", np.arange(1, extent + 1))
                    checked[side] = Ref(places, (end - 1,))
            else:
                limits.append(self.whole(end, term.place, "Each end of a range"))
                ends[side] = checked[side] = _frozen(end, limits[side], domain, "end")
        return self._window(ends, checked, limits)

    def _window(self, ends: list[Expr], checked: list[Expr], limits: list[NDArray[Any]]) -> Value:
        """The range between `ends`, on an axis that runs between `limits` in each row."""
        (first, last), (low, high), (least, most) = ends, checked, limits
        domain, lengths = self.plate.domain, np.maximum(most - least + 1, 0)
        origin = _tabled(least, domain, "start")
        index = Index(next(self._letters), int(lengths.max()), 1)
        # An end outside the array stops the run, unless the range is empty and reads nothing.
        filled = build.less_equal(first, last)
        start = build.where(filled, low, first) - origin if first.reads else ZERO
        window = Window(start, build.where(filled, high - low + 1, 0), last - first)
        count = _tabled(lengths, domain, "length")
        axis = Axis(index) if isinstance(count, Const) else Axis(index, count, lengths)
        return over([replace(axis, window=window)], index + origin)

    def _cells(self, variable: Variable, subscripts: Sequence[Value]) -> Value:
        axes = [axis for subscript in subscripts for axis in subscript.axes]
        return over(axes, Ref(variable, tuple(subscript.body - 1 for subscript in subscripts)))

    def _call(self, call: Call) -> Value:
        special = {":": self._range, "dim": self._dim, "rep": self._repeat}
        if call.name in special:
            count = 1 if call.name == "dim" else 2
            require_count(call.name, len(call.arguments), count, count)
            return special[call.name](call)
        if call.name not in FUNCTIONS and call.name not in PROBABILITY_FUNCTIONS:
            raise unknown("function", call, [*FUNCTIONS, *PROBABILITY_FUNCTIONS, *special])
        arguments = [self.value(term) for term in call.arguments]
        if call.name == "*" and any(logs := list(map(self.scope.is_logarithm, call.arguments))):
            # 0 * log(0) is 0 in JAGS, and likelihoods written by hand rely on it.
            weight, logarithm = arguments if logs[1] else arguments[::-1]
            return elementwise("*", build.weigh, weight, logarithm)
        return (call_function if call.name in FUNCTIONS else call_probability)(call.name, arguments)

    def _range(self, call: Call) -> Value:
        what, domain, end = "Each end of a range", self.plate.domain, call.arguments[1]
        first, last = (self.scalar(term, what) for term in call.arguments)
        starts = self.whole(first, call.arguments[0].place, what)
        lengths = np.maximum(self.whole(last, end.place, what) - starts + 1, 0)
        require_size("This range", [lengths.max()])
        count = _frozen(build.call("maximum", last - first + 1, 0), lengths, domain, "length")
        first = _frozen(first, starts, domain, "start")
        named = first is ONE and isinstance(end, Name) and not end.subscripts
        label = end.name if named and isinstance(end, Name) and isinstance(count, Const) else None
        start = int(first.value) if isinstance(first, Const) else 0
        index = Index(next(self._letters), int(lengths.max()), start, label)
        return over(
            [index if isinstance(count, Const) else Axis(index, count, lengths)], index + first
        )

    def _dim(self, call: Call) -> Value:
        (term,) = call.arguments
        if isinstance(term, Name) and term.name not in self.plate.counters:
            lengths = [each.length for each in self._subscripts(term, self.scope.variable(term))]
        else:
            lengths = [axis.length for axis in self.value(term).axes]
        return concatenate(*map(Value, lengths or [ONE]))

    def _repeat(self, call: Call) -> Value:
        """One count repeats the whole vector, and a count for each element repeats that."""
        source, times = (flatten(self.value(term)) for term in call.arguments)
        length, what = (source.shape or (1,))[0], "The count of rep"
        if times.shape not in ((), source.shape):
            raise Mismatch(f"rep needs one count, or one for each of its {length} elements.")
        counts = self.whole(times.body, call.place, what, times.indices)
        counts = np.broadcast_to(counts, counts.shape[: len(self.plate.domain)] + times.shape)
        if counts.min(initial=0) < 0:
            raise Mismatch(f"{what} must not be negative, but is {counts.min():g}.")
        for column in np.moveaxis(counts, -1, 0) if times.axes else [counts]:
            if np.ptp(column):
                raise Ragged(column)
        counts = counts[(0,) * len(self.plate.domain)]
        total = counts.sum() * (1 if times.axes else length)
        require_size("The result of rep", [total])
        index = Index(next(self._letters), int(total), 1)
        if not source.axes or not total:
            return over([index], source.body if total else ZERO)
        if not times.axes:
            return over([index], source.at(build.call("modulo", index, length)))
        places = table("rep", np.repeat(np.arange(length), counts.astype(np.int64)))
        return over([index], source.at(Ref(places, (index,))))

    def loop(self, loop: Loop) -> Plate:
        """The plate inside a loop. Ragged loops are listed row by row."""
        plate, name, place = self.plate, loop.counter.name, loop.values.place
        what = f"The loop over {name}"
        values = flatten(self.value(loop.values))
        (axis,) = values.axes or (Axis(Index(name, 1)),)
        rest, offset = build.split_offset(values.body)
        regular = rest is axis.index or (rest is ZERO and not values.axes)
        if axis.count is None and regular and abs(offset) < 2**53 and offset.is_integer():
            return plate.inside(Index(name, axis.extent, int(offset), axis.index.label))
        kept = plate.first_axis(values.body.free | axis.length.free)
        outer, inner = shape_of(plate.domain[:kept]), shape_of(plate.domain[kept:])
        lengths = self.whole(axis.length, place, what)
        lengths = np.broadcast_to(lengths.reshape(lengths.shape[kept:]), inner)
        require_size(what, [*outer, lengths.sum()])
        counts = lengths.astype(np.int64).ravel()
        rows = np.repeat(np.arange(len(counts)), counts)
        steps = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        points = plate.points(kept, rows) | {axis.index: steps}
        taken = _whole(self.scope.fixed(values.body, points, place, what), place, what)
        taken = np.broadcast_to(taken, rows.shape)
        if not inner and len(rows) and np.all(np.diff(taken) == 1):
            return plate.inside(Index(name, len(rows), int(taken[0])))
        return plate.listed(kept, rows, added={name: taken})


def _whole(values: NDArray[Any], place: Place, what: str) -> NDArray[Any]:
    if np.any(np.abs(values) >= 2**53):
        message = f"{what} must be below the limit of 2^53, but is {np.abs(values).max():g}."
        raise place.error(message, LimitError)
    rounded = np.asarray(np.rint(values), float)
    if (wrong := ~(np.abs(values - rounded) < 1e-8)).any():
        raise place.error(f"{what} must be a whole number, but is {values[wrong][0]:g}.")
    return rounded


def _frozen(expr: Expr, values: NDArray[Any], indices: Sequence[Index], name: str) -> Expr:
    """An expression with these whole values that reads no node."""
    varies = not values.size or np.ptp(values)
    if varies and not expr.reads and np.all(Evaluator(grid(indices))(expr) == values):
        return expr
    return _tabled(values, indices, name)


def _tabled(values: NDArray[Any], indices: Sequence[Index], name: str) -> Expr:
    """Whole values with an axis for each index, of length 1 where they do not depend on it."""
    if values.size and not np.ptp(values):
        return Const(values.flat[0])
    used = [index for index, length in zip(indices, values.shape, strict=True) if length != 1]
    return Ref(table(name, values.squeeze().astype(np.int64)), tuple(used))

"""Interval arithmetic row by row: how low and how high an expression goes as one variable ranges.

`algebra.bounds` gives one interval for all rows and all states. This is for one state, in which
the elements of one variable may lie anywhere between two arrays.
"""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.build import NEUTRAL
from gibbsgraph.algebra.evaluate import Evaluator, State
from gibbsgraph.algebra.nodes import Expr, Op, Reduce, Ref, Symbol, Variable
from gibbsgraph.algebra.operators import operator

Ends = tuple[Any, Any]

# Other real unknowns get a little room, so that a result holds on a set of positive probability.
_RELATIVE_ROOM, _LEAST_ROOM = 1e-9, 1e-300
_REDUCERS = {"sum": "add", "product": "multiply", "max": "maximum", "min": "minimum"}


def around(values: Any) -> Ends:
    room = np.where(np.isfinite(values), _RELATIVE_ROOM * np.abs(values) + _LEAST_ROOM, 0)
    return values - room, values + room


class Enclosure:
    """Call it with an expression, for ends that broadcast as the symbols' values do."""

    def __init__(
        self, symbols: Mapping[Symbol, Any], state: State, variable: Variable, ends: Ends
    ) -> None:
        self._symbols, self._state, self._variable, self._ends = symbols, state, variable, ends
        self._at_state = Evaluator(symbols, state)
        self._known: dict[Expr, Ends] = {}

    def __call__(self, expr: Expr) -> Ends:
        if expr not in self._known:
            with np.errstate(all="ignore"):
                low, high = self._enclosed(expr)
            self._known[expr] = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN is no bound
        return self._known[expr]

    def _enclosed(self, expr: Expr) -> Ends:
        if self._variable not in expr.reads:
            value = np.asarray(self._at_state(expr), float)
            return around(value) if expr.reads and not bounds(expr).whole else (value, value)
        if isinstance(expr, Op):
            return _operation(expr.name, [self(arg) for arg in expr.args])
        if isinstance(expr, Reduce):
            return self._reduced(expr)
        if isinstance(expr, Ref) and not any(self._variable in arg.reads for arg in expr.args):
            states = ({**self._state, self._variable: end} for end in self._ends)
            low, high = (Evaluator(self._symbols, state)(expr) for state in states)
            return low, high
        return -math.inf, math.inf

    def _reduced(self, expr: Reduce) -> Ends:
        count, neutral = self._at_state(expr.count), NEUTRAL[expr.name]
        total: Ends = neutral, neutral
        for place in np.arange(expr.index.extent):
            symbols = {**self._symbols, expr.index: place}
            ends = Enclosure(symbols, self._state, self._variable, self._ends)(expr.body)
            low, high = (np.where(place < count, end, neutral) for end in ends)
            total = _operation(_REDUCERS[expr.name], [total, (low, high)])
        return total


def _hull(corners: list[Any]) -> Ends:
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _product(a: Ends, b: Ends) -> Ends:
    return _hull([np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b])


def _magnitude(low: Any, high: Any) -> Ends:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)


def _operation(name: str, args: list[Ends]) -> Ends:
    (low, high), last, function = args[0], args[-1], operator(name)
    match name:
        case "add" | "maximum" | "minimum" | "and" | "or":  # each rises with every argument
            least, most = (function.evaluate(*ends) for ends in zip(*args, strict=True))
            return least, most
        case "multiply" | "weigh":
            return reduce(_product, args)
        case "divide":
            apart = (last[0] > 0) | (last[1] < 0)
            inverse = np.where(apart, 1 / last[1], -np.inf), np.where(apart, 1 / last[0], np.inf)
            return _product(args[0], inverse)
        case "power":
            even = (last[0] == last[1]) & (last[0] % 2 == 0)
            base = [
                np.where(even, a, b) for a, b in zip(_magnitude(low, high), args[0], strict=True)
            ]
            ends = _hull([np.float_power(x, y) for x in base for y in last])
            return np.where(base[0] >= 0, ends[0], -np.inf), np.where(base[0] >= 0, ends[1], np.inf)
        case "where":
            yes, no = (low > 0) | (high < 0), (low == 0) & (high == 0)
            either = _hull([*args[1], *last])
            least, most = (
                np.where(yes, args[1][k], np.where(no, last[k], either[k])) for k in (0, 1)
            )
            return least, most
        case "less" | "less_equal":
            return function.evaluate(high, last[0]), function.evaluate(low, last[1])
        case "not":
            return 1 - high, 1 - low
        case "abs":
            return _magnitude(low, high)
    if not function.slope:
        return function.values.low, function.values.high
    least, most = (function.evaluate(end) for end in (low, high)[:: function.slope])
    return least, most

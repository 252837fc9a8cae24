"""Evaluating an expression with numpy, over all the rows of a plate at once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.build import NEUTRAL
from gibbsgraph.algebra.nodes import Apply, Const, Expr, Index, Op, Reduce, Ref, Symbol, Variable
from gibbsgraph.algebra.operators import operator

State: TypeAlias = Mapping[Variable, NDArray[Any]]

_CHUNK = 2_000_000  # the most numbers that one slab of a reduction holds
_REDUCERS: dict[str, Any] = {
    "sum": np.add,
    "product": np.multiply,
    "max": np.maximum,
    "min": np.minimum,
}


def grid(indices: Sequence[Index], trailing: int = 0) -> dict[Symbol, NDArray[Any]]:
    """Each index's values along an axis of its own."""
    return {
        index: np.arange(index.extent).reshape([-1] + [1] * (len(indices) - 1 - axis + trailing))
        for axis, index in enumerate(indices)
    }


def shape_of(indices: Sequence[Index]) -> tuple[int, ...]:
    return tuple(index.extent for index in indices)


def evaluate(
    expr: Expr,
    domain: Sequence[Index] = (),
    state: State | None = None,
    symbols: Mapping[Symbol, Any] | None = None,
) -> NDArray[Any]:
    """The expression's values, as a read-only array with one axis for each index of the domain."""
    values = Evaluator(grid(domain) | dict(symbols or {}), state)(expr)
    return np.broadcast_to(values, shape_of(domain))


def evaluate_draws(expr: Expr, domain: Sequence[Index], draws: State, count: int) -> NDArray[Any]:
    """`evaluate` at `count` states, which lie along the first axis of each array and the result."""
    batch = np.arange(count).reshape([-1] + [1] * len(domain))
    values = Evaluator(grid(domain), draws, batch)(expr)
    return np.broadcast_to(values, (count, *shape_of(domain)))


class Evaluator:
    """Evaluates at symbols' values that broadcast together.

    With `batch`, each array of the state has one more leading axis, and `batch` indexes it. An
    index out of range reads the nearest element, so that an unchosen branch is harmless, and one
    that is NaN gives NaN.
    """

    def __init__(
        self,
        symbols: Mapping[Symbol, Any],
        state: State | None = None,
        batch: NDArray[Any] | None = None,
    ) -> None:
        self.symbols, self.state, self.batch = symbols, state or {}, batch
        self.depth = max([0 if batch is None else batch.ndim, *map(np.ndim, symbols.values())])
        self._known: dict[Expr, Any] = {}
        self._outer: Evaluator | None = None
        self._own: frozenset[Symbol] = frozenset()

    def __call__(self, expr: Expr) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.asarray(self._value(expr))

    def _inner(self, symbols: Mapping[Symbol, Any]) -> Evaluator:
        inner = Evaluator({**self.symbols, **symbols}, self.state, self.batch)
        inner._outer, inner._own = self, frozenset(symbols)
        return inner

    def _value(self, expr: Expr) -> Any:
        if self._outer is not None and not expr.free & self._own:
            return self._outer._value(expr)
        if expr in self._known:
            return self._known[expr]
        value = self._compute(expr)
        if np.size(value) <= _CHUNK or not isinstance(expr, Op | Ref):
            self._known[expr] = value
        return value

    def _compute(self, expr: Expr) -> Any:
        match expr:
            case Const():
                return np.float64(expr.value)
            case Symbol():
                return self.symbols[expr]
            case Op():
                args = [self._value(arg) for arg in expr.args]
                if expr.name == "multiply":
                    args[0] = np.asarray(args[0], float)  # whole numbers must not overflow
                return operator(expr.name).evaluate(*args)
            case Ref():
                return self._read(expr)
            case Reduce():
                return self._reduce(expr)
            case Apply():
                return self._apply(expr)
        raise TypeError(f"{expr!r} is not a scalar")

    def _read(self, expr: Ref) -> Any:
        variable = expr.variable
        values = self.state.get(variable, variable.values)
        if values is None:
            raise KeyError(variable)
        if variable.size == 0:
            return np.float64(np.nan)
        leading = [self.batch] if self.batch is not None and variable in self.state else []
        return _take(values, leading, [self._value(arg) for arg in expr.args], variable.shape)

    def _reduce(self, expr: Reduce) -> Any:
        index, reducer = expr.index, _REDUCERS[expr.name]
        count = self._value(expr.count)
        if expr.name == "sum" and index not in expr.body.free:
            return np.where(count > 0, count * self._value(expr.body), 0.0)
        shapes = [np.shape(self.symbols[symbol]) for symbol in expr.free]
        rows = math.prod(
            np.broadcast_shapes(() if self.batch is None else self.batch.shape, *shapes)
        )
        step = max(1, _CHUNK // max(rows, 1))
        total = np.float64(NEUTRAL[expr.name])
        for first in range(0, index.extent, step):
            part = np.arange(first, min(first + step, index.extent))
            part = part.reshape([-1] + [1] * self.depth)
            body = self._inner({index: part})._value(expr.body)
            body = np.where(part < count, body, NEUTRAL[expr.name])
            total = reducer(total, reducer.reduce(body, axis=0))
        return total

    def _apply(self, expr: Apply) -> Any:
        array, rank = expr.array, len(expr.array.indices)
        body = self._inner(grid(array.indices, self.depth))._value(array.body)
        full = np.broadcast_shapes(np.shape(body), array.shape + (1,) * self.depth)
        stack = np.moveaxis(np.broadcast_to(body, full), range(rank), range(-rank, 0))
        result = _array_function(expr.name, np.array(stack, float))
        leading: list[Any] = list(np.indices(full[rank:], sparse=True))
        position = [self._value(arg) for arg in expr.position]
        return _take(result, leading, position, array.shape[: len(position)])


def _take(values: Any, leading: list[Any], position: list[Any], shape: tuple[int, ...]) -> Any:
    places, unknown = [], []
    for place, extent in zip(position, shape, strict=True):
        place = np.clip(place, 0, extent - 1)
        if place.dtype.kind == "f":
            if (missing := np.isnan(place)).any():
                unknown.append(missing)
                place = np.where(missing, 0, place)
            place = place.astype(np.int64)
        places.append(place)
    result = values[(*leading, *places)]
    for missing in unknown:
        result = np.where(missing, np.nan, result)
    return result


def _log_symmetric(logs: NDArray[Any]) -> NDArray[Any]:
    """The logs of the elementary symmetric polynomials of degree 1, 2, ..."""
    sums = np.full((*logs.shape[:-1], logs.shape[-1] + 1), -np.inf)
    sums[..., 0] = 0
    for item in range(logs.shape[-1]):
        sums[..., 1:] = np.logaddexp(sums[..., 1:], sums[..., :-1] + logs[..., item, None])
    return sums[..., 1:]


def _array_function(name: str, stack: NDArray[Any]) -> NDArray[Any]:
    if name == "sort":
        return np.sort(stack)
    if name in ("order", "rank"):
        order = np.argsort(stack, kind="stable")
        return order if name == "order" else np.argsort(order)
    if name == "log_symmetric":
        return _log_symmetric(np.log(stack))
    identity = np.eye(stack.shape[-1])
    valid = np.isfinite(stack).all(axis=(-2, -1), keepdims=True)
    stack = np.where(valid, stack, identity)
    if name == "inverse":
        valid &= np.linalg.slogdet(stack)[0][..., None, None] != 0
        return np.where(valid, np.linalg.inv(np.where(valid, stack, identity)), np.nan)
    scale = np.sqrt(np.abs(np.diagonal(stack, axis1=-2, axis2=-1)))
    scaled = np.nan_to_num(stack / scale[..., None] / scale[..., None, :])
    valid &= (np.abs(scaled - scaled.mT) <= 1e-7).all(axis=(-2, -1), keepdims=True)
    valid &= np.linalg.eigvalsh(scaled)[..., :1, None] > 1e-15
    factor = np.where(valid, np.linalg.cholesky(np.where(valid, stack, identity)), np.nan)
    if name == "cholesky":
        return factor
    return np.asarray(2 * np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1))

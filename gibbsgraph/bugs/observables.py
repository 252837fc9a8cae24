"""dinterval, dround, dsum and sum: functions whose result may be observed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import grid, shape_of
from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, Array, Expr, Index, Ref, table
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.bugs.distributions import DISTRIBUTIONS
from gibbsgraph.bugs.expressions import Reader
from gibbsgraph.bugs.fixed import label, targets
from gibbsgraph.bugs.tree import Call
from gibbsgraph.bugs.values import flatten
from gibbsgraph.distributions.family import Condition
from gibbsgraph.errors import DataError
from gibbsgraph.ir.rows import restrict
from gibbsgraph.ir.statements import Assignment, Define, Factor, Statement

OBSERVABLES = ("dinterval", "dround", "dsum", "sum")
_SINGLE_PRECISION = 1e-6  # rounded data may have passed through 32-bit floats
_MOST_SLACK = 0.01  # of the last digit, so that a large number's extra digit is still noticed


def given_values(reader: Reader, statement: Assignment) -> NDArray[Any]:
    """What is observed of a statement's target, over its domain and block."""
    known = reader.scope.work_out([statement.variable])[statement.variable]
    return np.asarray(known.reshape(-1)[targets(statement)])


def between(
    lower: Expr, x: Expr, upper: Expr, above: Callable[[Expr, Expr], Expr], source: str
) -> tuple[Condition, ...]:
    conditions = []
    if lower is not MINUS_INFINITY:
        text = f"the value must be above the lower bound that {source} sets"
        conditions.append(Condition(above(lower, x), text, (), x))
    if upper is not INFINITY:
        text = f"the value must not be above the upper bound that {source} sets"
        conditions.append(Condition(build.less_equal(x, upper), text, (), x))
    return tuple(conditions)


def observe(reader: Reader, define: Define, call: Call) -> list[Statement]:
    """A constraint on the arguments where the result is observed, and a function elsewhere."""
    if reader.scope.unobserved:
        return [define]
    values = given_values(reader, define)
    seen = ~np.isnan(values)
    if not seen.any():
        return [define]
    observation = _Observation(reader, define, call, values, seen)
    lower = {"dinterval": observation.interval, "dround": observation.rounded}
    factors = lower.get(call.name, observation.total)()
    return factors if seen.all() else [*factors, restrict(define, ~seen)]


class _Observation:
    def __init__(
        self, reader: Reader, define: Define, call: Call, values: NDArray[Any], seen: NDArray[Any]
    ) -> None:
        self.reader, self.define, self.call, self.seen = reader, define, call, seen
        self.values = np.where(seen, values, 0)
        self.source = f"{define.name} ~ {call.name}"

    def _column(self, name: str, values: NDArray[Any]) -> Expr:
        return Ref(table(name, values), self.define.domain)

    def _require(self, valid: NDArray[Any], wanted: str) -> None:
        if (wrong := self.seen & ~valid).any():
            row = int(np.argmax(wrong))
            position = np.unravel_index(targets(self.define).flat[row], self.define.variable.shape)
            element = label(self.define.name, [int(place) for place in position])
            message = f"{element} is {self.values.flat[row]:g}, but must be {wanted}."
            raise self.call.place.error(message, DataError)

    def _fixed(self, expr: Expr, rows: NDArray[Any], what: str, default: float) -> NDArray[Any]:
        """An expression's values on some rows, and the default on the others."""
        domain = self.define.domain
        points = {i: np.broadcast_to(at, rows.shape)[rows] for i, at in grid(domain).items()}
        values = np.full(shape_of(domain), default)
        if rows.any():
            values[rows] = self.reader.scope.fixed(expr, points, self.call.place, what)
        return values

    def _bounded(self, lower: Expr, upper: Expr, rows: NDArray[Any]) -> list[Statement]:
        x = self.reader.scalar(self.call.arguments[0], f"The first argument of {self.call.name}")
        conditions = between(lower, x, upper, build.less, self.source)
        factor = Factor(self.define.domain, self.define.name, conditions=conditions)
        if isinstance(x, Ref) and self._is_stochastic(x):
            factor = Factor(factor.domain, x.variable.name, conditions=conditions, censors=x)
        return [restrict(factor, rows)] if rows.any() else []

    def _is_stochastic(self, x: Ref) -> bool:
        definers = self.reader.scope.definers.get(x.variable.name, [])
        drawn = [r.stochastic and getattr(r.value, "name", "") in DISTRIBUTIONS for r in definers]
        return bool(drawn) and all(drawn) and not any(arg.reads for arg in x.args)

    def _within(self, lower: NDArray[Any], upper: NDArray[Any]) -> list[Statement]:
        ends = [
            self._column(name, values) if np.any(values != none.value) else none
            for name, values, none in (("lower", lower, MINUS_INFINITY), ("upper", upper, INFINITY))
        ]
        return self._bounded(ends[0], ends[1], self.seen)

    def interval(self) -> list[Statement]:
        cuts = flatten(self.reader.value(self.call.arguments[1])).array(1, "The cut points")
        (count,), y, seen = cuts.shape, self.values, self.seen
        self._require((y >= 0) & (y <= count) & (y == np.floor(y)), f"one of 0 to {count}")
        y = y.astype(np.int64)
        lower, upper = (
            element(cuts, self._column(self.define.name, np.clip(place, 0, count - 1)))
            for place in (y - 1, y)
        )
        if not cuts.reads:
            return self._within(
                self._fixed(lower, seen & (y > 0), "A cut point", -np.inf),
                self._fixed(upper, seen & (y < count), "A cut point", np.inf),
            )
        return [
            *self._bounded(MINUS_INFINITY, upper, seen & (y == 0)),
            *self._bounded(lower, upper, seen & (y > 0) & (y < count)),
            *self._bounded(lower, INFINITY, seen & (y == count)),
            *self._rising(cuts),
        ]

    def _rising(self, cuts: Array) -> list[Statement]:
        """Random cut points must stay in order, even round a category that nobody is in."""
        step = Index("cut", cuts.shape[0] - 1, 1)
        test = build.less(element(cuts, step), element(cuts, step + 1))
        condition = Condition(test, f"the cut points of {self.source} must rise")
        domain = (*(index for index in self.define.domain if index in cuts.free), step)
        return [Factor(domain, self.define.name, conditions=(condition,))]

    def rounded(self) -> list[Statement]:
        what = "The number of digits of dround"
        digits = self._fixed(self.reader.scalar(self.call.arguments[1], what), self.seen, what, 0.0)
        up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
        units = np.rint(self.values * up / down)
        slack = np.minimum(_SINGLE_PRECISION * (np.abs(units) + 0.01), _MOST_SLACK)
        gap = np.abs(units - self.values * up / down)
        self._require(gap <= slack, "rounded to the digits given")
        lower, upper = ((units + half) * down / up for half in (-0.5, 0.5))
        # A half goes to the even neighbour, which matters when counts are rounded.
        even = units % 2 == 0
        return self._within(
            np.where(even, np.nextafter(lower, -np.inf), lower),
            np.where(even, upper, np.nextafter(upper, -np.inf)),
        )

    def total(self) -> list[Statement]:
        total, name = self.define.value, self.define.name
        test = build.equal(total, self._column(name, self.values))
        condition = Condition(test, f"the sum must equal {name}", (), total)
        return [restrict(Factor(self.define.domain, name, conditions=(condition,)), self.seen)]

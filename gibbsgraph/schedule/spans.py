"""Interval arithmetic row by row, which tells where a density is zero by the model's structure.

`algebra.bounds` gives one interval for a whole plate. Here each end is an expression in the data
and the indices, so that one row of a table can be zero while the next is positive. Ends may be
open: a beta value is never exactly 1, so 1 minus it is never exactly 0.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.build import all_of, any_of, call, equal, less, where
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import (
    FALSE,
    INFINITY,
    MINUS_INFINITY,
    ONE,
    TRUE,
    ZERO,
    Const,
    Expr,
    Op,
    Reduce,
    Ref,
    Variable,
    is_op,
    table,
)
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.statements import Draw

_RISING = ("exp", "expm1", "expit", "normal_cdf", "softplus", "tanh", "arctan")


@dataclass(frozen=True)
class End:
    value: Expr
    reached: Expr  # false only if the expression almost surely stays clear of the value


@dataclass(frozen=True)
class Span:
    low: End
    high: End

    @staticmethod
    def closed(low: Expr, high: Expr) -> "Span":
        return Span(End(low, TRUE), End(high, TRUE))


@dataclass(frozen=True)
class Verdict:
    """Tests on the data: whether something holds in every state, and whether it may in some."""

    sure: Expr
    possible: Expr

    def __and__(self, other: "Verdict") -> "Verdict":
        return Verdict(all_of(self.sure, other.sure), all_of(self.possible, other.possible))

    def __or__(self, other: "Verdict") -> "Verdict":
        return ~(~self & ~other)

    def __invert__(self) -> "Verdict":
        return Verdict(call("not", self.possible), call("not", self.sure))


_CERTAIN = Verdict(TRUE, TRUE)


class Spans:
    """What can be said of expressions whatever the values of a joint density's unknowns."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        self._spans: dict[Expr, Span] = {}
        self._finite: dict[Expr, Verdict] = {}
        self._elements: dict[Variable, list[Variable]] = {}

    def finite(self, density: Expr) -> Verdict:
        """Whether a log density is above minus infinity."""
        if density not in self._finite:
            self._finite[density] = self._find_finite(density)
        return self._finite[density]

    def holds(self, test: Expr) -> Verdict:
        """Whether it is not zero."""
        if not test.reads:
            return Verdict(build.truth(test), build.truth(test))
        if bounds(test).nonzero:
            return _CERTAIN
        args = test.args
        if is_op(test, "not"):
            return ~self.holds(args[0])
        if is_op(test, "and", "or"):
            first, second = map(self.holds, args)
            return first & second if is_op(test, "and") else first | second
        if isinstance(test, Reduce) and test.name == "min" and bounds(test.body).low >= 0:
            return _in_every_row(test, self.holds(test.body))
        if is_op(test, "less"):
            return self._less(*args)
        if is_op(test, "less_equal"):
            return ~self._less(args[1], args[0])
        left, right = args if is_op(test, "equal", "not_equal") else (test, ZERO)
        apart = self._less(left, right) | self._less(right, left)
        return ~apart if is_op(test, "equal") else apart

    def _less(self, left: Expr, right: Expr) -> Verdict:
        a, b = self._span(left), self._span(right)
        touching = all_of(a.high.reached, b.low.reached)
        clear = where(
            touching, less(a.high.value, b.low.value), build.less_equal(a.high.value, b.low.value)
        )
        return Verdict(clear, call("not", build.less_equal(b.high.value, a.low.value)))

    def _find_finite(self, expr: Expr) -> Verdict:
        args = expr.args
        if not expr.reads:
            known = less(call("abs", expr), INFINITY)
            return _CERTAIN if bounds(expr).finite else Verdict(known, known)
        if is_op(expr, "where"):
            test, yes, no = self.holds(args[0]), self.finite(args[1]), self.finite(args[2])
            return (test & yes) | (~test & no) | (yes & no)
        if is_op(expr, "weigh"):
            return ~self.holds(args[0]) | self.finite(args[1])
        if is_op(expr, "log", "log1p"):
            return self._less(ZERO if is_op(expr, "log") else Const(-1), args[0])
        if is_op(expr, "log1mexp"):
            return self._less(args[0], ZERO)
        if isinstance(expr, Reduce) and expr.name == "sum":
            return _in_every_row(expr, self.finite(expr.body))
        if is_op(expr, "add", "multiply", "divide"):
            return reduce(Verdict.__and__, map(self.finite, args))
        if isinstance(expr, Ref) and expr.variable.constant and not bounds(expr).finite:
            return Verdict(FALSE, TRUE)
        return _CERTAIN

    def _span(self, expr: Expr) -> Span:
        if expr not in self._spans:
            self._spans[expr] = self._find_span(expr) if expr.reads else Span.closed(expr, expr)
        return self._spans[expr]

    def _find_span(self, expr: Expr) -> Span:
        if isinstance(expr, Ref) and not expr.variable.constant:
            return self._of_element(expr)
        if isinstance(expr, Reduce) and expr.name == "sum":
            body = self._span(expr.body)
            return Span(*(_summed(expr, end) for end in (body.low, body.high)))
        if is_op(expr, *build.TRUTH_OPERATORS):
            verdict = self.holds(expr)
            return Span.closed(verdict.sure, verdict.possible)
        return (self._of_operation(expr) if isinstance(expr, Op) else None) or _of_plate(expr)

    def _of_operation(self, expr: Op) -> Span | None:
        name, args = expr.name, expr.args
        if name == "add":
            return reduce(_sum, map(self._span, args))
        if name in ("multiply", "weigh"):
            return reduce(_product, map(self._span, args))
        if name == "divide" and bounds(args[1]).low >= 0:
            return self._of_ratio(*args)
        if name == "where":
            test, yes, no = self.holds(args[0]), self._span(args[1]), self._span(args[2])
            either = _chosen(test.possible, yes, no), _chosen(test.sure, yes, no)
            return _hull([end for span in either for end in (span.low, span.high)])
        if name in ("minimum", "maximum"):
            a, b = map(self._span, args)
            return Span(_extreme(name, [a.low, b.low]), _extreme(name, [a.high, b.high]))
        if name == "power" and not args[1].reads and bounds(args[0]).low >= 0:
            base, flat = self._span(args[0]), equal(args[1], 0)
            ends = (base.low, base.high)
            return _hull([End(end.value ** args[1], any_of(end.reached, flat)) for end in ends])
        if name in _RISING:
            inner = self._span(args[0])
            return Span(*(End(call(name, e.value), e.reached) for e in (inner.low, inner.high)))
        return None

    def _of_ratio(self, top: Expr, bottom: Expr) -> Span:
        if top is not ONE and is_op(bottom, "add") and top in bottom.args and bounds(top).positive:
            others = list(bottom.args)
            others.remove(top)
            rest = build.add(*others)
            if bounds(rest).low >= 0:  # so that odds / (1 + odds) stays below 1
                return self._of_ratio(ONE, 1 + rest / top)
        below = self._span(bottom)
        inverse = Span(*(End(1 / call("abs", e.value), e.reached) for e in (below.high, below.low)))
        return _product(self._span(top), inverse)

    def _of_element(self, ref: Ref) -> Span:
        if ref.variable not in self._elements:
            self._elements[ref.variable] = self._tabulate(ref.variable)
        tables = self._elements[ref.variable]
        if any(arg.reads for arg in ref.args):
            low, high, _, _ = (each.interval for each in tables)
            reached = (Const(each.interval.high) for each in tables[2:])
            return Span(*map(End, (Const(low.low), Const(high.high)), reached))
        parts = [
            Const(t.interval.low) if t.interval.low == t.interval.high else Ref(t, ref.args)
            for t in tables
        ]
        return Span(End(parts[0], parts[2]), End(parts[1], parts[3]))

    def _tabulate(self, variable: Variable) -> list[Variable]:
        """By element: the two ends, and whether each is reached."""
        whole = variable.interval
        low_reached = -math.inf < whole.low and not (whole.low == 0 and whole.nonzero)
        facts = np.empty((variable.size, 4))
        facts[:] = whole.low, whole.high, low_reached, whole.high < math.inf
        for draw in self._joint.unknowns:
            if draw.variable is variable:
                self._fill(facts, draw)
        if variable in self._joint.constants.fixed:
            fixed = self._joint.constants.fixed[variable].ravel()
            facts[fixed, :2] = self._joint.constants.values[variable].ravel()[fixed, None]
            facts[fixed, 2:] = 1
        return [table("span", column.reshape(variable.shape)) for column in facts.T]

    def _fill(self, facts: np.ndarray, draw: Draw) -> None:
        places, ends = target_elements(draw), (bounds(draw.ends[0]).low, bounds(draw.ends[1]).high)
        facts[places] = *ends, *(draw.family.discrete and math.isfinite(end) for end in ends)
        if draw.family.structure == "simplex":
            weight = element(draw.parameters[0], *draw.block)
            present = Verdict(FALSE, TRUE)
            if draw.variable not in weight.reads:
                present = self._less(ZERO, weight)
            sure, possible = (
                evaluate(test, draw.domain + draw.block) != 0
                for test in (present.sure, present.possible)
            )
            alone = sure.sum(axis=-1, keepdims=True) == sure
            facts[places, 1:] = np.stack([possible, ~sure, alone | ~possible], axis=-1)


def _of_plate(expr: Expr) -> Span:
    whole = bounds(expr)
    low, high = (
        End(Const(end), Const(math.isfinite(end) and not (end == 0 and whole.nonzero)))
        for end in (whole.low, whole.high)
    )
    return Span(low, high)


def _every(over: Reduce, test: Expr) -> Expr:
    if test is TRUE:
        return TRUE
    return less(0, build.reduce_over("min", over.index, test, over.count))


def _in_every_row(over: Reduce, verdict: Verdict) -> Verdict:
    return Verdict(_every(over, verdict.sure), _every(over, verdict.possible))


def _summed(over: Reduce, end: End) -> End:
    return End(
        build.reduce_over("sum", over.index, end.value, over.count), _every(over, end.reached)
    )


def _sum(a: Span, b: Span) -> Span:
    pairs = (a.low, b.low), (a.high, b.high)
    return Span(*(End(x.value + y.value, all_of(x.reached, y.reached)) for x, y in pairs))


def _product(a: Span, b: Span) -> Span:
    return _hull([_corner(x, y) for x in (a.low, a.high) for y in (b.low, b.high)])


def _corner(x: End, y: End) -> End:
    zero = [equal(end.value, 0) for end in (x, y)]
    reached = all_of(x.reached, y.reached), all_of(x.reached, zero[0]), all_of(y.reached, zero[1])
    return End(where(any_of(*zero), 0, x.value * y.value), any_of(*reached))


def _chosen(test: Expr, yes: Span, no: Span) -> Span:
    pairs = (yes.low, no.low), (yes.high, no.high)
    return Span(
        *(End(where(test, x.value, y.value), where(test, x.reached, y.reached)) for x, y in pairs)
    )


def _hull(ends: list[End]) -> Span:
    return Span(_extreme("minimum", ends), _extreme("maximum", ends))


def _extreme(name: str, ends: list[End]) -> End:
    value = call(name, *(end.value for end in ends))
    if value in (INFINITY, MINUS_INFINITY):
        return End(value, FALSE)
    return End(value, any_of(*(all_of(end.reached, equal(end.value, value)) for end in ends)))

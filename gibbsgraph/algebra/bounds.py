"""Interval arithmetic: proving that a condition holds, or that an index stays in range.

The ends are computed by the same rounded operations as the values, and rounding keeps order, so the
values stay between them. `nonzero` is about real numbers: exp(x) has it, though it may underflow.
"""

import math
import sys
from dataclasses import replace
from functools import reduce

import numpy as np

from gibbsgraph.algebra.interval import ANYTHING, BOOLEAN, Interval
from gibbsgraph.algebra.nodes import Apply, Const, Expr, Op, Reduce, Ref, Symbol, is_op
from gibbsgraph.algebra.operators import operator

_SMALLEST, _LARGEST = math.ulp(0.0), sys.float_info.max
_TRUE, _FALSE = Interval(1, 1, whole=True), Interval(0, 0, whole=True)


def bounds(expr: Expr, known: dict[Expr, Interval] | None = None) -> Interval:
    """An interval that holds the expression wherever it is defined."""
    known = {} if known is None else known
    if expr not in known:
        known[expr] = _bounds(expr, known)
    return known[expr]


def always(test: Expr) -> bool:
    return bounds(test).nonzero


def within(index: Expr, extent: int) -> bool:
    interval = bounds(index)
    return interval.whole and interval.low >= 0 and interval.high < extent


def _bounds(expr: Expr, known: dict[Expr, Interval]) -> Interval:
    match expr:
        case Const():
            return Interval(expr.value, expr.value, expr.value.is_integer())
        case Symbol():
            return expr.interval
        case Ref():
            return expr.variable.interval
        case Op():
            return _operation(expr, [bounds(arg, known) for arg in expr.args], known)
        case Reduce():
            return _reduction(expr.name, bounds(expr.count, known), bounds(expr.body, known))
        case Apply(name="sort"):
            return bounds(expr.array.body, known)
        case Apply(name="rank" | "order"):
            return expr.array.indices[0].interval
    return ANYTHING


def _reduction(name: str, count: Interval, body: Interval) -> Interval:
    if name == "sum":
        return _signed_sum(count, body)
    if name == "product":
        high = 1 if body.high <= 1 else math.inf
        return Interval(0, high, body.whole, body.nonzero) if body.low >= 0 else ANYTHING
    return body if count.low >= 1 else ANYTHING


def _signed_sum(count: Interval, body: Interval) -> Interval:
    total = _product(count, body)
    one_sided = body.low >= 0 or body.high <= 0
    return Interval(total.low, total.high, total.whole, total.nonzero and one_sided)


def _sum(a: Interval, b: Interval) -> Interval:
    same_side = (a.low >= 0 and b.low >= 0) or (a.high <= 0 and b.high <= 0)
    nonzero = same_side and (a.nonzero or b.nonzero)
    return Interval(a.low + b.low, a.high + b.high, a.whole and b.whole, nonzero)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)]
    return _hull(corners, a, b, a.whole and b.whole, a.nonzero and b.nonzero)


def _hull(corners: list[float], a: Interval, b: Interval, whole: bool, nonzero: bool) -> Interval:
    """Of a product or a quotient, whose corners may all have overflowed or underflowed."""
    low, high = min(*corners, _LARGEST), max(*corners, -_LARGEST)
    if low == high == 0 and (a.low or a.high) and (b.low or b.high):
        low, high = -_SMALLEST, _SMALLEST
    return Interval(low, high, whole, nonzero)


def _quotient(a: Interval, b: Interval, infinite: bool) -> Interval:
    """Each corner is one division, as in a sweep: 49 * (1 / 49) would fall short of 1."""
    nonzero = a.nonzero and not infinite
    if not (b.low >= 0 < b.high or b.high <= 0 > b.low):
        return Interval(nonzero=nonzero) if a.low or a.high else Interval(0, 0)
    side = 1 if b.high > 0 else -1
    corners = [
        0.0 if not x or math.isinf(y) else x / y if y else x * side * math.inf
        for x in (a.low, a.high)
        for y in (b.low, b.high)
    ]
    return _hull(corners, a, b, False, nonzero)


def _magnitude(a: Interval) -> Interval:
    return Interval(max(a.low, -a.high, 0), max(a.high, -a.low), a.whole, a.nonzero)


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent.low == exponent.high and exponent.low % 2 == 0:
        base = _magnitude(base)
    whole = base.whole and exponent.whole and exponent.low >= 0
    if base.low < 0:
        return Interval(whole=whole)
    with np.errstate(all="ignore"):
        corners = np.float_power([[base.low], [base.high]], [exponent.low, exponent.high])
    low, high = min(float(corners.min()), _LARGEST), float(corners.max())
    return Interval(low, max(high, _SMALLEST) if base.high else high, whole, base.nonzero)


def _comparison(name: str, a: Interval, b: Interval) -> Interval:
    if name in ("equal", "not_equal"):
        same = a.low == a.high == b.low == b.high
        apart = _below(a, b) or _below(b, a)
        return BOOLEAN if same == apart else _TRUE if same == (name == "equal") else _FALSE
    if _below(a, b) or (name == "less_equal" and a.high <= b.low):
        return _TRUE
    return _FALSE if _below(b, a) or (name == "less" and b.high <= a.low) else BOOLEAN


def _below(a: Interval, b: Interval) -> bool:
    return a.high < b.low or (a.high == b.low == 0 and (a.nonzero or b.nonzero))


def _operation(expr: Op, args: list[Interval], known: dict[Expr, Interval]) -> Interval:
    first, last = args[0], args[-1]
    match expr.name:
        case "add":
            return reduce(_sum, args)
        case "multiply" if len(args) == 2 and expr.args[0] is expr.args[1]:
            return _power(first, Interval(2, 2, whole=True))
        case "multiply" | "weigh":
            return reduce(_product, args)
        case "divide":
            return _quotient(first, last, _may_be_infinite(expr.args[1], last, known))
        case "power":
            return _power(first, last)
        case "where":
            return args[1] if first.nonzero else last if first == _FALSE else args[1] | last
        case "checked":
            return Interval(max(first.low, 0), min(first.high, last.high - 1), whole=True)
        case "equal" if first.whole and expr.args[1] is Op("floor", expr.args[:1]):
            return _TRUE
        case "less" | "less_equal" | "equal" | "not_equal":
            return _comparison(expr.name, first, last)
        case "and" | "minimum":
            signed = (first.positive and last.positive) or first.negative or last.negative
            low, high = min(first.low, last.low), min(first.high, last.high)
            return Interval(low, high, first.whole and last.whole, signed)
        case "or" | "maximum":
            low, high = max(first.low, last.low), max(first.high, last.high)
            return Interval(low, high, first.whole and last.whole, first.positive or last.positive)
        case "not":
            return Interval(1 - first.high, 1 - first.low, whole=True)
        case "abs":
            return _magnitude(first)
        case "modulo" if last.positive:
            whole = first.whole and last.whole
            return Interval(0, last.high - whole, whole)
        case "without_slope":
            return first
    result = _monotone(expr.name, first)
    if result.nonzero and _may_be_infinite(expr.args[0], first, known):
        return replace(result, nonzero=False)  # as in exp(log(0))
    return result


def _may_be_infinite(expr: Expr, interval: Interval, known: dict[Expr, Interval]) -> bool:
    """Whether it can be infinite itself, as opposed to having no bound.

    That takes infinite data, or the log of or a division by a count or data that may be 0.
    """

    def may_be_zero(node: Expr) -> bool:
        if bounds(node, known).nonzero:
            return False
        if is_op(node, "multiply", "weigh", "where"):
            return any(map(may_be_zero, node.args[is_op(node, "where") :]))
        return not node.reads or bounds(node, known).whole

    def is_source(node: Expr) -> bool:
        if isinstance(node, Const) or (isinstance(node, Ref) and node.variable.constant):
            return not bounds(node, known).finite
        return is_op(node, "log", "divide") and may_be_zero(node.args[-1])

    return not interval.finite and any(map(is_source, expr.walk()))


def _monotone(name: str, argument: Interval) -> Interval:
    function = operator(name)
    if not function.slope:
        return function.values
    with np.errstate(all="ignore"):
        ends = function.evaluate(np.array([argument.low, argument.high], float))[:: function.slope]
    low, high = np.fmax(ends[0], function.values.low), np.fmin(ends[1], function.values.high)
    if function.costly:  # far out, these round to a limit that they never reach
        low = min(low, math.nextafter(function.values.high, -math.inf))
        high = max(high, math.nextafter(function.values.low, math.inf))
    return Interval(float(low), float(high), function.values.whole, function.values.nonzero)

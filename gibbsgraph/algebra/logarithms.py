"""Logs of probabilities, in forms that keep their digits where a link comes close to 0 or 1.

`1 - z * expit(37)` rounds to 0, and so does `normal_cdf(10) - normal_cdf(9)`. Each rule here is an
identity that moves the logarithm on to the link itself, or takes a subtraction out of its argument.
A logarithm that no rule improves is left as it was written.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.interval import Interval
from gibbsgraph.algebra.nodes import ONE, TRUE, ZERO, Const, Expr, Index, Op, Ref, is_op
from gibbsgraph.algebra.polynomials import UNIT, Expansion
from gibbsgraph.algebra.rewrite import rebuild, transform

_SYMMETRIC = ("expit", "normal_cdf")  # 1 - f(x) is f(-x)
_LINKS = (*_SYMMETRIC, "exp")
_MOST_CASES = 24  # each case of one logarithm is a branch to compile
_MOST_ROWS = 5_000_000  # of the data that is searched for a case that no row takes


def accurate_logs(expr: Expr) -> Expr:
    """The same function, with each logarithm of a probability in its most accurate form."""
    if not any(is_op(node, *_LINKS) for node in expr.walk()):
        return expr
    return transform(expr, lambda node: accurate_log(node) if is_op(node, "log") else node)


def accurate_log(log: Expr) -> Expr:
    """Another form of one `log` node, or that node."""
    value = log.args[0]
    if not value.reads or not _links(value):
        return log
    return _Rules().log(_mapped(value, _link_form), TRUE)


def accurate_test(test: Expr) -> Expr:
    """0 <= F(a) - F(b) as b <= a, which needs no F and cannot saturate. Other tests are kept."""
    if not (is_op(test, "less_equal") and test.args[0] is ZERO and _links(test.args[1])):
        return test
    log = _Rules().improved(_mapped(test.args[1], _link_form), TRUE)
    return (log and _where_defined(log)) or test


def _where_defined(log: Expr) -> Expr | None:
    """The test that an accurate log has a value, if only the order of arguments decides that."""
    args = log.args
    if is_op(log, "log1mexp", "log_normal_between"):
        ends = (ZERO, args[0]) if len(args) == 1 else args[::-1]
        return build.call("not", build.less(*ends))  # two infinite cut points are in order too
    if is_op(log, "where", "add"):
        choice = is_op(log, "where")
        tests = [test for arg in args[choice:] if (test := _where_defined(arg))]
        if len(tests) < len(args) - choice:
            return None
        return build.where(args[0], *tests) if choice else build.all_of(*tests)
    partial = ("log", "log1mexp", "log_normal_between")
    undefined = (is_op(node, *partial) or node is Const(math.nan) for node in log.walk())
    return None if any(undefined) else TRUE


def _operands(node: Expr) -> range:
    """The places of the arguments of which a value is built, as opposed to tests and exponents."""
    if is_op(node, "add", "multiply", "divide"):
        return range(len(node.args))
    return range(1, 3) if is_op(node, "where") else range(is_op(node, "power"))


def _parts(value: Expr) -> Iterator[Expr]:
    """The value and all that it is built of, each before its own parts."""
    seen, stack = set(), [value]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            stack.extend(node.args[place] for place in reversed(_operands(node)))


def _links(value: Expr) -> list[Op]:
    return [node for node in _parts(value) if isinstance(node, Op) and node.name in _LINKS]


def _mapped(value: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Rebuilt with each of its parts changed, the innermost first."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            places = _operands(node)
            args = [visit(arg) if k in places else arg for k, arg in enumerate(node.args)]
            done[node] = change(rebuild(node, args))
        return done[node]

    return visit(value)


def _given(value: Expr, part: Expr, number: Expr) -> Expr:
    return _mapped(value, lambda node: number if node is part else node)


def _link_form(node: Expr) -> Expr:
    """A link that was written out by hand, or is hidden by a power or a choice."""
    args = node.args
    if is_op(node, "divide") and is_op(args[1], "add"):
        odds, offset = build.split_offset(args[1])
        if offset == 1 and is_op(odds, "exp"):
            factors = list(args[0].args) if is_op(args[0], "multiply") else [args[0]]
            if odds not in factors:
                return args[0] * build.call("expit", -odds.args[0])
            factors.remove(odds)
            return build.multiply(*factors, build.call("expit", odds.args[0]))
    if is_op(node, "power") and not isinstance(args[1], Const) and bounds(args[0]).low >= 0:
        log = None if is_op(args[0], "exp") else _Rules().improved(args[0], TRUE)
        return node if log is None else build.call("exp", build.weigh(args[1], log))
    if is_op(node, "where"):
        for name in _SYMMETRIC:
            if is_op(args[1], name) and is_op(args[2], name):
                return build.call(name, build.where(args[0], args[1].args[0], args[2].args[0]))
    return node


def _data_values(expr: Expr, guard: Expr) -> NDArray[Any] | None:
    """Its values in all the rows where the guard holds; None unless the data alone give them."""
    free = expr.free | guard.free
    nodes = dict.fromkeys((*expr.walk(), *guard.walk()))
    indices = [node for node in nodes if isinstance(node, Index) and node in free]
    if expr.reads or len(indices) < len(free) or math.prod(shape_of(indices)) > _MOST_ROWS:
        return None
    return np.asarray(evaluate(expr, indices)[evaluate(guard, indices) != 0])


def _possible(test: Expr, guard: Expr) -> bool:
    values = _data_values(test, guard)
    return values is None or bool(values.any())


def _as_end(node: Expr, guard: Expr) -> Expr:
    """Data that is all 0 or all 1 as that number. Ordinal models pad their links with such."""
    if isinstance(node, Ref) and node.variable.constant:
        values = _data_values(node, guard)
        interval = node.variable.interval if values is None else Interval.of(values)
        if interval.low == interval.high and interval.low in (0, 1):
            return Const(interval.low)
    return node


class _Rules:
    """Each takes a value, and a test on the data that holds wherever its log is wanted."""

    def __init__(self) -> None:
        self._cases_left = _MOST_CASES

    def improved(self, value: Expr, guard: Expr) -> Expr | None:
        """The log of the value, or None if there is nothing better than to compute it first."""
        if not _links(value):
            return None
        plain = build.log(_mapped(value, lambda node: _as_end(node, guard)))
        if not is_op(plain, "log"):
            return plain
        value = plain.args[0]
        if is_op(value, "multiply", "divide", "power") and (found := self._factors(value, guard)):
            return found
        for part in _parts(value):
            if is_op(part, "where") and (part is value or self._cases_left > 0):
                self._cases_left -= part is not value
                return self._cases(value, part.args[0], guard)
        return self._switched(value, guard) or _difference(value) or self._nearer_end(value, guard)

    def log(self, value: Expr, guard: Expr) -> Expr:
        return self.improved(value, guard) or build.log(value)

    def _factors(self, value: Expr, guard: Expr) -> Expr | None:
        """log(a * b) is log a + log b, if either is known not to be negative."""
        args = value.args
        if is_op(value, "power"):
            base = self.improved(args[0], guard) if bounds(args[0]).low >= 0 else None
            return base and build.weigh(args[1], base)
        for place, factor in enumerate(args[:1] if is_op(value, "divide") else args):
            rest = rebuild(value, [ONE if k == place else arg for k, arg in enumerate(args)])
            signed = bounds(factor).low >= 0 or bounds(rest).low >= 0
            if signed and not is_op(factor, "exp") and (log := self.improved(factor, guard)):
                return log + self.log(rest, guard)
        return None

    def _cases(self, value: Expr, test: Expr, guard: Expr) -> Expr | None:
        """The log of a choice is a choice of logs."""

        def chosen(place: int) -> Expr:
            return _mapped(
                value, lambda n: n.args[place] if is_op(n, "where") and n.args[0] is test else n
            )

        cases = [(chosen(1), guard), (chosen(2), guard)]
        if not test.reads:
            sides = zip(cases, (test, build.call("not", test)), strict=True)
            cases = [
                (c, build.all_of(guard, side)) for (c, _), side in sides if _possible(side, guard)
            ]
        logs = [self.improved(*case) for case in cases]
        if not any(logs):
            return None
        both = [log or build.log(case[0]) for log, case in zip(logs, cases, strict=True)]
        return build.where(test, both[0], both[-1])

    def _switched(self, value: Expr, guard: Expr) -> Expr | None:
        """The same for a part that is 0 or 1: log(1 - z p) is z log(1 - p)."""
        switch = next(filter(_is_switch, _parts(value)), None)
        if switch is None or self._cases_left <= 0 or not is_op(value, "add"):
            return None
        self._cases_left -= 1
        values = [_given(value, switch, number) for number in (ONE, ZERO)]
        logs = [self.improved(each, guard) for each in values]
        if not any(logs):
            return None
        on, off = (log or build.log(each) for log, each in zip(logs, values, strict=True))
        if on is ZERO or off is ZERO:
            return build.weigh(switch, on) + build.weigh(1 - switch, off)
        return build.where(build.truth(switch), on, off)

    def _nearer_end(self, value: Expr, guard: Expr) -> Expr | None:
        """1 - s * expit(x) is (1 - s) + s * expit(-x), in which nothing cancels."""
        line = _line(value) if is_op(value, "add") else None
        if line is None:
            return None
        far = self.log(line.share, guard) + build.log(line.tail)
        if line.base is ZERO:
            return far
        near = Op("log", (line.value if line.cancels else value,))
        if not line.base.reads and _possible(vanishes := build.equal(line.base, 0), guard):
            return build.where(vanishes, far, near)
        return near if line.cancels else None


def _is_switch(node: Expr) -> bool:
    if isinstance(node, Const) or _operands(node):
        return False
    interval = bounds(node)
    return interval.whole and interval.low >= 0 and interval.high <= 1


def _difference(value: Expr) -> Expr | None:
    """log(F(a) - F(b)), for a distribution function F or the exponential."""
    expansion = Expansion()
    terms = dict(expansion.of(value))
    offset = terms.pop(UNIT, 0.0)
    if len(terms) != 2 or any([power for _, power in monomial] != [1] for monomial in terms):
        return None
    signed = sorted((sign, number) for monomial, sign in terms.items() for number, _ in monomial)
    (_, lower), (_, upper) = ((sign, expansion.atoms[number]) for sign, number in signed)
    if not (isinstance(upper, Op) and upper.name in _LINKS and is_op(lower, upper.name)):
        return None
    a, b, form = upper.args[0], lower.args[0], (offset, signed[0][0], signed[1][0])
    if upper.name in _SYMMETRIC and form in ((1, -1, -1), (-1, 1, 1)):
        a, b = (-a, b) if offset == 1 else (a, -b)
    elif form != (0, -1, 1):
        return None
    if upper.name == "normal_cdf":
        return build.call("log_normal_between", b, a)
    # In an ordinal model the predictor cancels, which leaves one value for each category.
    gap = expansion.expression(expansion.of(b - a))
    rest = build.call("log1mexp", gap if gap.reads < (b - a).reads else b - a)
    if upper.name == "exp":
        return a + rest
    return rest - build.call("softplus", -a) - build.call("softplus", b)


@dataclass(frozen=True)
class _Line:
    """base + share * tail, where the tail is a link or its complement, and the share is positive.

    The form as it was written `cancels` if it subtracts to reach a small tail.
    """

    base: Expr
    share: Expr
    tail: Expr
    cancels: bool

    @property
    def value(self) -> Expr:
        inner = _line(self.base)
        base = inner.value if inner and inner.cancels else self.base
        return base + self.share * self.tail


def _line(value: Expr) -> _Line | None:
    for link in _links(value):
        slope = _slope(value, link)
        if slope is None or not (bounds(slope).low >= 0 or bounds(slope).high <= 0):
            continue
        rising = bounds(slope).low >= 0
        base = _given(value, link, ZERO if rising else ONE)
        base = base if Expansion().of(base) else ZERO
        if rising:
            negated = (n for n in _parts(value) if build.split_number(n)[0] < 0)
            return _Line(base, slope, link, any(link in _parts(node) for node in negated))
        if link.name in _SYMMETRIC:
            return _Line(base, -slope, build.call(link.name, -link.args[0]), True)
        if bounds(link).high <= 1:  # it is near 1 only by chance, which is not worth an expm1
            return _Line(base, -slope, 1 - link, False)
    return None


def _slope(value: Expr, link: Expr) -> Expr | None:
    """The coefficient of the link, if the value is linear in it."""
    if value is link:
        return ONE
    inside = [k for k in _operands(value) if link in _parts(value.args[k])]
    if is_op(value, "add"):
        slopes = [slope for k in inside if (slope := _slope(value.args[k], link))]
        return build.add(*slopes) if len(slopes) == len(inside) else None
    linear = len(inside) == 1 if is_op(value, "multiply") else is_op(value, "divide")
    if not linear or (is_op(value, "divide") and inside != [0]):
        return None
    slope = _slope(value.args[inside[0]], link)
    return slope and rebuild(
        value, [slope if k in inside else arg for k, arg in enumerate(value.args)]
    )

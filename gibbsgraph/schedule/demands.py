"""The comparisons that must hold for a term's density to be positive.

A model can demand that a + b equal 5 in many ways: by a constraint, by a binomial whose p is 1, or
by an observed Bernoulli whose p is a test. Here they all become plain comparisons.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always, bounds
from gibbsgraph.algebra.nodes import (
    FALSE,
    MINUS_INFINITY,
    TRUE,
    ZERO,
    Const,
    Expr,
    Index,
    Op,
    Reduce,
    Ref,
    is_op,
)
from gibbsgraph.graph.joint import Term
from gibbsgraph.schedule.spans import Spans

_STEPS = ("floor", "ceil", "trunc", "round", "sign", "modulo", *build.TRUTH_OPERATORS)


@dataclass(frozen=True, eq=False)
class Demand:
    """The test holds in the rows of `indices` where `guard`, which depends on data alone, does.

    The test is `equal`, `less` or `less_equal`. If the demand is not `certain`, it binds only in
    some states. The term holds it as `written`, an expression and the value that this must have.
    """

    term: Term
    indices: tuple[Index, ...]
    guard: Expr = TRUE
    certain: bool = True
    test: Expr = TRUE
    written: tuple[Expr, Expr] | None = None

    def under(self, test: Expr) -> "Demand":
        if test.reads:
            return replace(self, certain=False)
        return replace(self, guard=build.all_of(self.guard, test))

    def within(self, node: Reduce) -> "Demand":
        full = node.count is Const(node.index.extent)
        inner = replace(self, indices=(*self.indices, node.index))
        return inner if full else inner.under(build.less(node.index, node.count))


def find_demands(term: Term, spans: Spans) -> list[Demand]:
    found = list(_finite(term.log_density, Demand(term, term.domain), spans))
    for condition in term.conditions:
        found += _holds(condition.test, Demand(term, term.domain + condition.indices))
    return [demand for demand in found if demand.guard is not FALSE]


def stepped(expr: Expr) -> frozenset[Ref]:
    """The references to unknowns that lie under a step, such as a comparison or a rounding."""
    steps = [node for node in expr.walk() if node.reads and is_op(node, *_STEPS)]
    return frozenset(
        node
        for step in steps
        for node in step.walk()
        if isinstance(node, Ref) and not node.variable.constant
    )


def _is_single(expr: Expr) -> bool:
    """Whether it is a value or 1 minus a value, so that fixing it ties nothing to anything."""
    return isinstance(expr, Ref) or isinstance(build.negated(expr) + 1, Ref)


def _is_test(expr: Expr) -> bool:
    interval = bounds(expr)
    return interval.whole and interval.low >= 0 and interval.high <= 1


def _branches(test: Expr, yes: Expr, no: Expr) -> list[tuple[Expr, Expr, Expr]]:
    """For each side of a `where`: its test, its value, and the other side's value."""
    return [(test, yes, no), (build.call("not", test), no, yes)]


def _finite(expr: Expr, place: Demand, spans: Spans) -> Iterator[Demand]:
    """What it takes for a log density to be above minus infinity."""
    args = expr.args
    if not expr.reads:
        return
    if is_op(expr, "add", "multiply"):
        for arg in args:
            yield from _finite(arg, place, spans)
    elif is_op(expr, "log"):
        yield from _holds(args[0], place)
        factors = args[0].args if is_op(args[0], "multiply") else args
        signed = [factor for factor in factors if not bounds(factor).positive]
        if len(signed) == 1 and is_op(signed[0], "add") and bounds(signed[0]).whole:
            yield from _compared(build.less(0, signed[0]), place)
    elif is_op(expr, "weigh"):
        yield from _finite(args[1], place.under(args[0]), spans)
        if args[0].reads and not args[1].reads:
            yield from _fails(args[0], place.under(build.equal(args[1], MINUS_INFINITY)))
        elif args[0].reads and not _is_single(args[0]):
            finite = spans.finite(args[1])
            never, maybe = (build.call("not", test) for test in (finite.possible, finite.sure))
            yield from _fails(args[0], place.under(never))
            if all(variable.interval.whole for variable in args[1].reads):
                sometimes = place.under(build.all_of(maybe, finite.possible))
                yield from _fails(args[0], replace(sometimes, certain=False))
    elif is_op(expr, "where"):
        for test, taken, other in _branches(*args):
            forced = other is MINUS_INFINITY and bool(test.reads)
            yield from _holds(test, place) if forced else ()
            yield from _finite(taken, place if forced else place.under(test), spans)
    elif isinstance(expr, Reduce) and expr.name == "sum" and expr.index not in place.indices:
        yield from _finite(expr.body, place.within(expr), spans)


def _holds(expr: Expr, place: Demand) -> Iterator[Demand]:
    """What it takes for an expression not to be zero."""
    args = expr.args
    if not expr.reads or always(expr):
        return
    if is_op(expr, "and", "multiply") or (is_op(expr, "minimum") and bounds(expr).low >= 0):
        for arg in args:
            yield from _holds(arg, place)
    elif is_op(expr, "or") and not (args[0].reads and args[1].reads):
        known, rest = sorted(args, key=lambda arg: bool(arg.reads))
        yield from _holds(rest, place.under(build.call("not", known)))
    elif is_op(expr, "not"):
        yield from _fails(args[0], place)
    elif is_op(expr, "divide") or (is_op(expr, "not_equal") and args[1] is ZERO):
        yield from _holds(args[0], place)
    elif is_op(expr, "equal", "less", "less_equal"):
        yield from _compared(expr, replace(place, written=(expr, TRUE)))
    elif is_op(expr, "where"):
        for test, taken, other in _branches(*args):
            forced = other is ZERO and bool(test.reads)
            yield from _holds(test, place) if forced else ()
            yield from _holds(taken, place if forced else place.under(test))
    elif isinstance(expr, Reduce):
        every = expr.name == "product" or (expr.name == "min" and bounds(expr.body).low >= 0)
        if every and expr.index not in place.indices:
            yield from _holds(expr.body, place.within(expr))
    elif is_op(expr, "add") and _is_test(complement := build.negated(expr) + 1):
        yield from _fails(complement, place)
    elif _is_test(expr) and (
        is_op(expr, "modulo") or (isinstance(expr, Ref) and expr.variable.constant)
    ):
        yield replace(place, test=Op("equal", (expr, TRUE)))


def _fails(expr: Expr, place: Demand) -> Iterator[Demand]:
    """What it takes for an expression to be zero."""
    args = expr.args
    if not expr.reads or place.guard is FALSE:
        return
    if is_op(expr, "or") or (is_op(expr, "add", "maximum") and _are_tests(args)):
        for arg in args:
            yield from _fails(arg, place)
    elif is_op(expr, "not"):
        yield from _holds(args[0], place)
    elif is_op(expr, "abs") or (is_op(expr, "power") and bounds(args[1]).positive):
        yield from _fails(args[0], place)
    elif is_op(expr, "multiply") and len(moving := [arg for arg in args if arg.reads]) == 1:
        known = build.multiply(*(arg for arg in args if not arg.reads))
        yield from _fails(moving[0], place.under(known))
    elif is_op(expr, "where") and args[2] is ZERO and always(args[1]):
        yield from _fails(args[0], place)
    elif is_op(expr, "where") and args[1] is ZERO and always(args[2]):
        yield from _holds(args[0], place)
    elif is_op(expr, "less", "less_equal", "not_equal"):
        assert isinstance(expr, Op)
        opposite = {"less": "less_equal", "less_equal": "less", "not_equal": "equal"}[expr.name]
        yield from _compared(Op(opposite, args[::-1]), replace(place, written=(expr, FALSE)))
    elif is_op(expr, "add") and len(args) == 2 and _are_tests((build.negated(expr) + 1,)):
        yield from _holds(build.negated(expr) + 1, place)
    elif not is_op(expr, *build.TRUTH_OPERATORS):
        yield replace(place, test=Op("equal", (expr, ZERO)))


def _are_tests(exprs: tuple[Expr, ...]) -> bool:
    return all(is_op(expr, *build.TRUTH_OPERATORS) for expr in exprs)


def _all_needed(total: Expr, least: float, name: str) -> list[tuple[float, Expr]]:
    """The signed tests in a sum of tests, if the comparison leaves it only its greatest value."""
    parts = [build.split_number(arg) for arg in total.args if not isinstance(arg, Const)]
    if not is_op(total, "add") or not _are_tests(tuple(part for _, part in parts)):
        return []
    size = bounds(total)
    return parts if size.whole and least + (name == "less") == size.high else []


def _compared(test: Expr, place: Demand) -> Iterator[Demand]:
    """A comparison, with any test, extreme, absolute value or square on one side undone."""
    assert isinstance(test, Op)
    left, right = test.args
    inner = replace(place, written=None)
    for least, total in [(left, right), (right, left)][: 1 + (test.name == "equal")]:
        if isinstance(least, Const) and (tests := _all_needed(total, least.value, test.name)):
            for sign, part in tests:
                yield from _holds(part, inner) if sign > 0 else _fails(part, inner)
            return
    if test.name == "equal":
        if right is build.call("floor", left) or left is build.call("floor", right):
            return
        moving, known = (left, right) if left.reads else (right, left)
        if not known.reads and _is_test(moving) and not isinstance(moving, Ref | Reduce):
            if not is_op(moving, "add"):
                yield from _holds(moving, inner.under(build.equal(known, 1)))
                yield from _fails(moving, inner.under(build.equal(known, 0)))
                return
        elif known is ZERO and is_op(moving, "abs", "power"):
            yield from _fails(moving, place)
            return
    elif is_op(left, "maximum") or is_op(right, "minimum"):
        for low in left.args if is_op(left, "maximum") else (left,):
            for high in right.args if is_op(right, "minimum") else (right,):
                yield from _holds(build.call(test.name, low, high), place)
        return
    elif left is ZERO and is_op(right, "add", "multiply"):  # as BUGS's step(c - abs(x)) is
        parts = right.args if is_op(right, "add") else (right,)
        moving = -build.add(*(part for part in parts if part.reads))
        if is_op(moving, "abs", "power"):
            left, right = moving, build.add(*(part for part in parts if not part.reads))
    folded = is_op(left, "abs") or (is_op(left, "power") and left.args[1] is Const(2))
    if test.name != "equal" and folded and not right.reads:
        reach = right if is_op(left, "abs") else right**0.5
        yield replace(place, test=Op(test.name, (left.args[0], reach)))
        yield replace(place, test=Op(test.name, (-reach, left.args[0])))
    else:
        yield replace(place, test=test)

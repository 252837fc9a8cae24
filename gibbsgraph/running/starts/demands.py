"""The tests that a state must pass for a term's density to be positive."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always, bounds
from gibbsgraph.algebra.nodes import (
    INFINITY,
    TRUE,
    Const,
    Expr,
    Index,
    Op,
    Reduce,
    Ref,
    Variable,
    is_op,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.graph.joint import Term
from gibbsgraph.running.starts.faults import live_conditions

_DOMAINS = {
    "logit": (0, 1),
    "normal_quantile": (0, 1),
    "arcsin": (-1, 1),
    "arccos": (-1, 1),
    "arctanh": (-1, 1),
    "arccosh": (1, math.inf),
}

Needs = Iterator[tuple[tuple[Index, ...], Expr, Expr]]


@dataclass(frozen=True)
class Demand:
    """A test that must hold at every value of the indices.

    One that is `proved` holds whenever each node is in its interval, unless a number underflows.
    """

    indices: tuple[Index, ...]
    test: Expr
    proved: bool

    @property
    def sides(self) -> set[Variable]:
        """The variables that it bounds or fixes directly."""
        compares = is_op(self.test, "less", "less_equal", "equal")
        return {arg.variable for arg in self.test.args if compares and isinstance(arg, Ref)}


def find_demands(term: Term) -> list[Demand]:
    """Its conditions, and what its logarithms, divisions and random indices need."""
    tests = list(_needs(term.log_density, term.domain, TRUE, True, set()))
    tests += [(term.domain + c.indices, TRUE, c.test) for c in live_conditions(term)]
    demands = []
    for indices, guard, whole_test in tests:
        for part in conjuncts(whole_test):
            test = part if guard is TRUE else build.any_of(build.call("not", guard), part)
            if test.reads:
                used = tuple(index for index in dict.fromkeys(indices) if index in test.free)
                demands.append(Demand(used, test, always(part)))
    return list(dict.fromkeys(demands))


def _needs(
    expr: Expr, indices: tuple[Index, ...], guard: Expr, finite: bool, seen: set[object]
) -> Needs:
    """Tests, each with its indices and a guard, for a value to be `finite` or else just defined."""
    if (expr, indices, guard, finite) in seen:
        return
    seen.add((expr, indices, guard, finite))
    if not expr.reads:
        if finite and guard.reads and not bounds(expr).finite:  # such as the log of a rate of 0
            yield indices, guard, build.less(build.call("abs", expr), INFINITY)
        return

    def under(arg: Expr, test: Expr = TRUE, strict: bool = finite) -> Needs:
        return _needs(arg, indices, build.all_of(guard, test), strict, seen)

    if isinstance(expr, Reduce):
        index = expr.index.copy()
        reached = TRUE if expr.count is Const(index.extent) else build.less(index, expr.count)
        body, strict = substitute(expr.body, {expr.index: index}), finite and expr.name == "sum"
        yield from _needs(body, (*indices, index), build.all_of(guard, reached), strict, seen)
    elif is_op(expr, "where"):
        test, yes, no = expr.args
        yield from under(test, strict=False)
        yield from under(yes, test)
        yield from under(no, build.call("not", test))
    elif is_op(expr, "weigh"):
        yield from under(expr.args[0])
        yield from under(expr.args[1], expr.args[0])
    elif isinstance(expr, Op | Ref):
        own, passed = _own_need(expr, finite) if isinstance(expr, Op) else (TRUE, 0)
        yield indices, guard, own
        for place, arg in enumerate(expr.args):
            yield from under(arg, strict=finite and place < passed)


def _own_need(expr: Op, finite: bool) -> tuple[Expr, int]:
    """What an operation needs of its arguments, and how many of them must be finite if it is."""
    first, last = expr.args[0], expr.args[-1]
    match expr.name:
        case "add" | "multiply" | "abs":
            return TRUE, len(expr.args)
        case "checked":
            return build.all_of(build.less_equal(0, first), build.less(first, last)), 0
        case "log":
            return (build.less if finite else build.less_equal)(0, first), 0
        case name if name in _DOMAINS:
            low, high = _DOMAINS[name]
            return build.all_of(build.less_equal(low, first), build.less_equal(first, high)), 0
        case "log1p" if finite:
            return build.less(-1, first), 0
        case "log1mexp" if finite:
            return build.less(first, 0), 0
        case "log_normal_between" if finite:
            return build.less(first, last), 0
        case "divide" if finite:
            return build.truth(last), 1
        case "power" if isinstance(last, Const):
            rooted = TRUE if last.value.is_integer() else build.less_equal(0, first)
            return rooted, int(last.value > 0)
    return TRUE, 0

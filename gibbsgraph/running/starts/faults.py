"""Measuring how far a state is from having a positive density, row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import Evaluator, State, evaluate, grid, shape_of
from gibbsgraph.algebra.nodes import Expr, Reduce, is_op
from gibbsgraph.algebra.rewrite import rebuild
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.distributions.family import Condition
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.ownership import first_true
from gibbsgraph.graph.supports import describe_row
from gibbsgraph.ir.program import Program

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Faults:
    """By flat row of a term: how many of its demands fail, and by how much in all."""

    count: NDArray[Any]
    gap: NDArray[Any]
    log_density: float

    @property
    def penalty(self) -> NDArray[Any]:
        return np.asarray(self.count + np.log1p(self.gap))


def live_conditions(term: Term) -> list[Condition]:
    """Proved ones too, since a proof assumes that every value is in its support."""
    return [condition for condition in term.statement.conditions if condition.test.reads]


def _broken(test: Expr, value: Evaluator) -> NDArray[np.bool_]:
    """A sum of real numbers can equal its total only to within rounding."""
    broken = np.asarray(value(test) == 0)
    if is_op(test, "equal") and broken.any() and not bounds(test.args[0] - test.args[1]).whole:
        left, right = map(value, test.args)
        size = sum(value(_magnitude(side)) for side in test.args)
        with np.errstate(all="ignore"):
            return np.asarray(broken & ~(np.abs(left - right) < _ROUNDING * size))
    return broken


def _magnitude(expr: Expr) -> Expr:
    """The sum of the sizes of a sum's parts."""
    if is_op(expr, "add", "multiply") or (isinstance(expr, Reduce) and expr.name == "sum"):
        kept = expr.args[:1] if isinstance(expr, Reduce) else ()
        return rebuild(expr, [*kept, *map(_magnitude, expr.args[len(kept) :])])
    return build.call("abs", expr)


def measure(term: Term, state: State) -> Faults:
    rows = term.statement.rows
    density = evaluate(term.log_density, term.domain, state).reshape(rows)
    count, gap = np.where(np.isfinite(density), 0.0, 1.0), np.zeros(rows)
    for condition in live_conditions(term):
        indices = term.domain + condition.indices
        value = Evaluator(grid(indices), state)
        for test in conjuncts(condition.test):
            if (broken := _broken(test, value)).any():
                size = 0.0
                if is_op(test, "less", "less_equal", "equal"):
                    with np.errstate(all="ignore"):
                        size = np.nan_to_num(
                            np.abs(value(test.args[0]) - value(test.args[1])), posinf=0
                        )
                for sums, amount in ((count, broken), (gap, broken * size)):
                    sums += np.broadcast_to(amount, shape_of(indices)).reshape(rows, -1).sum(axis=1)
    with np.errstate(all="ignore"):
        return Faults(count, gap, float(density.sum()))


def explain_fault(program: Program, term: Term, state: State) -> str:
    for condition in live_conditions(term):
        broken = evaluate(condition.test, term.domain + condition.indices, state) == 0
        if broken.any():
            return describe_row(program, term.statement, first_true(broken), condition, state)
    broken = ~np.isfinite(evaluate(term.log_density, term.domain, state))
    return describe_row(program, term.statement, first_true(broken), None, state)

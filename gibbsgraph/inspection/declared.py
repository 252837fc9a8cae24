"""The joint density as the user declared it, against which the compiler's forms are tested.

It comes from the statements, with every normaliser and every condition, and not from the terms.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.logarithms import accurate_log, accurate_test
from gibbsgraph.algebra.nodes import Expr, Index, Variable, is_op
from gibbsgraph.algebra.rewrite import transform
from gibbsgraph.graph.joint import Term
from gibbsgraph.running.starts.faults import live_conditions

State = dict[Variable, NDArray[Any]]
Rows = tuple[tuple[Index, ...], Expr]  # a log density, to be summed over the indices

TOLERANCE = 1e-7
_LEAST_PLAIN_CHANCE = 1e-6  # below it, a difference from 1 has too few digits left for the test
_NUDGE = 1 + 2.0**-48  # a few roundings of every value
_LARGEST_ROUNDING = 1e-3  # a nudge that changes one row by more has met a bound or a jump
_ROUNDING = 1e-13  # of a sum, relative to the sizes of its parts
# So far below the present log density no chain goes, and a declared probability may round to 0.
_UNDERFLOW = 100.0


@dataclass(frozen=True)
class Height:
    """A log density at one state, and how far rounding may have moved it."""

    value: float
    rounding: float = 0.0

    @staticmethod
    def of(value: float) -> "Height":
        return Height(value, _ROUNDING * abs(value))


def declared_rows(term: Term) -> Rows:
    def with_digits(node: Expr) -> Expr:
        if not is_op(node, "log"):
            return node
        plain = build.less(_LEAST_PLAIN_CHANCE, node.args[0])
        return build.where(plain, node, accurate_log(node))

    return term.domain, transform(term.statement.log_density, with_digits)


def allowed(terms: Iterable[Term], state: State) -> bool:
    """Whether every declared condition holds, those that the compiler proved too."""
    return all(
        evaluate(test, term.domain + condition.indices, state).all()
        for term in terms
        for condition in live_conditions(term)
        for test in {condition.test, accurate_test(condition.test)}  # the first may saturate
    )


def height(densities: Iterable[Rows], state: State) -> Height:
    """Far from zero, the last bits of the values matter. A nudge to them shows how much."""
    nudged = {v: values if v.interval.whole else values * _NUDGE for v, values in state.items()}
    value = rounding = 0.0
    with np.errstate(all="ignore"):
        for indices, density in densities:
            rows = evaluate(density, indices, state)
            moved = np.abs(evaluate(density, indices, nudged) - rows)
            value += rows.sum()
            rounding += _ROUNDING * np.abs(rows).sum() + moved[moved < _LARGEST_ROUNDING].sum()
    return Height(value, rounding) if np.isfinite(value) else Height(-np.inf)


def worst_gap(pairs: Sequence[tuple[Height, Height]]) -> float:
    """How far some declared and derived heights are from differing by one constant, relatively."""
    finite = [pair for pair in pairs if np.isfinite(pair[0].value)]
    least = finite[0][1].value - _UNDERFLOW if finite else -np.inf
    pairs = [pair for pair in pairs if np.isfinite(pair[0].value) or not pair[1].value < least]
    if any(np.isfinite(exact.value) != np.isfinite(other.value) for exact, other in pairs):
        return np.inf
    worst = 0.0
    for exact, other in finite[1:]:
        first, first_other = finite[0]
        rise = exact.value - first.value
        rounding = sum(each.rounding for each in (exact, other, first, first_other))
        gap = abs(rise - (other.value - first_other.value))
        worst = max(worst, gap / (1 + abs(rise) + rounding / TOLERANCE))
    return float(worst)

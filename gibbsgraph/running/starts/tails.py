"""Refusing a flat prior along which the density never falls.

Interval arithmetic proves that for most such models. It cannot see terms cancel, as they do when a
t's degrees of freedom grow. A tail that is level at every size that a float can hold is refused
too, since no chain could sample it whether it is proper or not.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gibbsgraph.algebra.enclosures import Enclosure, around
from gibbsgraph.algebra.evaluate import evaluate, grid
from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, Expr, Index, Variable, is_op
from gibbsgraph.errors import ModelError
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.graph.recursion import fed_groups
from gibbsgraph.graph.sites import Site
from gibbsgraph.running.starts.trial import State

_DISTANCES = 10.0 ** np.arange(6, 301, 3)
_OVERFLOWING = 1e290  # beyond it, a density that is not a number has only overflowed
_MOST_ELEMENTS, _MOST_ROWS = 100, 2_000_000  # others are left to the slice steps, which stop too
_ROUNDING = 2.0**-48  # of a log density, relative to the sizes of its parts
_NUDGE = 1e-9  # takes the other unknowns off any special value, such as a multiplier of 0


def require_falling_tails(joint: Joint, state: State) -> None:
    """An improper posterior, such as that of a separated logistic regression, is an error."""
    for draw in joint.unknowns:
        if draw.family.proper or fed_groups(joint, Site.rows_of(draw)):
            continue
        terms = [term for term in joint.terms if draw.variable in term.reads]
        count = min(_MOST_ELEMENTS, _MOST_ROWS // (1 + sum(t.statement.rows for t in terms)))
        signs = [-1] * (draw.lower is MINUS_INFINITY) + [1] * (draw.upper is INFINITY)
        for element, sign in product(target_elements(draw).ravel()[:count], signs):
            tail = _Tail(terms, state, draw.variable, element, sign)
            if not tail.is_level(_DISTANCES[:2]):  # which spares most tails the rest
                continue
            if tail.has_a_floor():
                verdict, reach = "is", "infinity"
            elif tail.is_level(_DISTANCES):
                verdict, reach = "seems", f"{_DISTANCES[-1]:.0e}, near the end of floating point"
            else:
                continue
            raise ModelError(
                f"The posterior {verdict} improper: "
                f"{joint.program.element_label(draw.variable, element)} has a flat prior, and the "
                f"density does not fall as it goes to {'-' * (sign < 0)}{reach}. "
                "Give it a proper prior, or both bounds."
            )


@dataclass(frozen=True)
class _Tail:
    """One element going to infinity on one side, with everything else near a state."""

    terms: list[Term]
    state: State
    node: Variable
    element: int
    sign: int

    def has_a_floor(self) -> bool:
        """Whether the density is proved to stay above some positive level all along it."""
        low, high = map(np.array, around(self.state[self.node]))
        ends = sorted([self.sign * _DISTANCES[0], self.sign * np.inf])
        low.reshape(-1)[self.element], high.reshape(-1)[self.element] = ends

        def least(expr: Expr, indices: tuple[Index, ...]) -> Any:
            return Enclosure(grid(indices), self.state, self.node, (low, high))(expr)[0]

        return all(
            np.all(least(term.log_density, term.domain) > -np.inf)
            and all(np.all(least(c.test, term.domain + c.indices) > 0) for c in term.conditions)
            for term in self.terms
        )

    def is_level(self, distances: Any) -> bool:
        """Whether the log density at each distance is within 1 of the highest before it."""
        highest = -np.inf
        state = {
            v: values if v.interval.whole else np.array(values + _NUDGE * (1 + np.abs(values)))
            for v, values in self.state.items()
        }
        for distance in distances:
            state[self.node].reshape(-1)[self.element] = self.sign * distance
            with np.errstate(all="ignore"):
                height, rounding = self._height(state)
                if np.isnan(height) and distance > _OVERFLOWING:
                    return True
                if not (height > -np.inf and height + rounding >= highest - 1):
                    return False
                highest = max(highest, height - rounding)
        return True

    def _height(self, state: State) -> tuple[float, float]:
        height = size = 0.0
        for term in self.terms:
            tests = [c for c in term.conditions if self.node in c.test.reads]
            if not all(evaluate(c.test, term.domain + c.indices, state).all() for c in tests):
                return -np.inf, 0.0
            density = term.log_density
            for part in density.args if is_op(density, "add") else [density]:
                rows = evaluate(part, term.domain, state)
                height, size = height + rows.sum(), size + np.abs(rows).sum()
        return height, _ROUNDING * size

"""Looking far along each flat prior, for a density that never falls."""

from itertools import pairwise

import numpy as np

from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, Variable
from gibbsgraph.errors import ModelError
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.running.starts.faults import measure
from gibbsgraph.running.starts.trial import State

# The near ones are free of cancellation, and the far ones are past any mode.
_DISTANCES = (1e6, 1e9, 1e30, 1e100)
_MOST_ELEMENTS, _MOST_ROWS = 100, 2_000_000


def require_falling_tails(joint: Joint, state: State) -> None:
    """An improper posterior, such as that of a separated logistic regression, is an error."""
    stored = {statement.variable for statement in joint.stored}
    for draw in joint.unknowns:
        if draw.family.proper or any(term.reads & stored for term in joint.terms):
            continue
        terms = [term for term in joint.terms if draw.variable in term.reads]
        count = min(_MOST_ELEMENTS, _MOST_ROWS // (1 + sum(t.statement.rows for t in terms)))
        signs = [-1] * (draw.lower is MINUS_INFINITY) + [1] * (draw.upper is INFINITY)
        for element in target_elements(draw).ravel()[:count]:
            for sign in signs:
                if _never_falls(terms, state, draw.variable, element, sign):
                    raise ModelError(
                        f"The posterior is improper: "
                        f"{joint.program.element_label(draw.variable, element)} has a flat prior, "
                        f"and the density does not fall as it goes to {'-' * (sign < 0)}infinity. "
                        "Give it a proper prior, or both bounds."
                    )


def _never_falls(terms: list[Term], state: State, node: Variable, element: int, sign: int) -> bool:
    def height(distance: float) -> float:
        moved = state[node].copy()
        moved.reshape(-1)[element] = sign * distance
        faults = [measure(term, state | {node: moved}) for term in terms]
        valid = not any(each.count.any() for each in faults)
        return sum(each.log_density for each in faults) if valid else np.nan

    return all(far >= near - 1 for near, far in pairwise(map(height, _DISTANCES)))

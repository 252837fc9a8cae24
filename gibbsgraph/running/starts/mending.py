"""Meeting smooth inequalities that interval arithmetic cannot see through, by least squares."""

from collections.abc import Iterator

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import ZERO, Expr, Index, is_op
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.running.starts.faults import live_conditions
from gibbsgraph.running.starts.trial import Trial, Values

_LARGEST_DESCENT = 2_000_000  # entries of its Jacobian


def inequalities(trial: Trial) -> Iterator[tuple[tuple[Index, ...], Expr]]:
    for term in trial.joint.terms:
        for condition in live_conditions(term):
            for test in conjuncts(condition.test):
                if is_op(test, "less", "less_equal") and test.reads:
                    yield term.domain + condition.indices, test


def _gaps(test: Expr) -> list[Expr]:
    """Expressions that must be below 0 for a test to hold, as far as it is made of inequalities."""
    if is_op(test, "and", "multiply"):
        return [gap for part in test.args for gap in _gaps(part)]
    if is_op(test, "or") and not test.args[0].reads:  # a guard of the data's
        return [build.where(test.args[0], -1, gap) for gap in _gaps(test.args[1])]
    if not (is_op(test, "less", "less_equal") and test.reads):
        return []
    left, right = test.args
    inner = _gaps(right) if is_op(test, "less") and left is ZERO else []  # as in the ones trick
    smooth = not any(
        is_op(node, *build.TRUTH_OPERATORS) and node.reads for node in (left - right).walk()
    )
    return inner or [left - right] * smooth


def descend(trial: Trial, rng: np.random.Generator) -> None:
    """Move all continuous scalars at once, by least squares on how far inequalities fail."""
    demands = [demand for each in trial.layout.demands.values() for demand in each]
    tests = [(demand.indices, gap) for demand in demands for gap in _gaps(demand.test)]
    movable = {
        draw: trial.movable(draw)
        for draw in trial.joint.unknowns
        if draw.family.structure != "simplex"
        and not draw.family.discrete
        and any(draw.variable in test.reads for _, test in tests)
    }
    start = np.concatenate([[], *(trial.read(draw)[mask] for draw, mask in movable.items())])

    def excess(point: Values) -> Values:
        parts = np.split(point, np.cumsum([mask.sum() for mask in movable.values()]))
        for (draw, mask), part in zip(movable.items(), parts, strict=False):
            values = trial.read(draw).copy()
            values[mask] = part
            trial.write(draw, values)
        trial.refresh()
        gaps = [evaluate(gap, indices, trial.state).ravel() for indices, gap in tests]
        joined: Values = np.concatenate([[], *gaps])
        return np.nan_to_num(joined, nan=0.0, posinf=0.0, neginf=-1e300)

    gaps = excess(start)
    if not (gaps > 0).any() or not 0 < len(start) * len(gaps) <= _LARGEST_DESCENT:
        return
    from scipy.optimize import least_squares

    point, room = start, rng.uniform(0.2, 1, len(gaps))
    for margin in (0.1, 1e-3, 1e-5, 1e-8):
        with np.errstate(all="ignore"):
            point = least_squares(
                lambda x, m=margin: np.maximum(excess(x) + m * room, 0),
                point,
                xtol=1e-14,
                gtol=1e-14,
                max_nfev=100,
            ).x
        if (excess(point) < 0).all():
            return
    excess(start)

"""Three ways to move a trial state into the region where the joint density is positive."""

from collections.abc import Iterator

import numpy as np

from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Expr, Index, Ref, Variable, is_op
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.reads import flat_elements
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.starts.faults import Faults, live_conditions, measure
from gibbsgraph.running.starts.proposals import inside, propose
from gibbsgraph.running.starts.trial import Trial, Values

_ROUNDS = 250
_PATIENCE = 60  # rounds with no progress
_LARGEST_DESCENT = 2_000_000  # entries of its Jacobian


def inequalities(trial: Trial) -> Iterator[tuple[tuple[Index, ...], Expr]]:
    for term in trial.joint.terms:
        for condition in live_conditions(term):
            for test in conjuncts(condition.test):
                if is_op(test, "less", "less_equal") and test.reads:
                    yield term.domain + condition.indices, test


def pull_inside(trial: Trial, rng: np.random.Generator) -> None:
    """Move each element that is plainly outside a bound, as a censored value is, inside it."""
    whole = {
        draw.variable: draw.family.discrete
        for draw in trial.joint.unknowns
        if draw.family.structure == "free"
    }
    ends: dict[Variable, Values] = {}
    for indices, test in inequalities(trial):
        for side, tighten in enumerate((np.fmax, np.fmin)):
            cell, bound = test.args[1 - side], evaluate(test.args[side], indices, trial.state)
            if (
                isinstance(cell, Ref)
                and cell.variable in whole
                and not any(a.reads for a in cell.args)
            ):
                variable = cell.variable
                both = ends.setdefault(
                    variable, np.outer([-np.inf, np.inf], np.ones(variable.size))
                )
                strictly = whole[variable] * is_op(test, "less") * (0.5 - side) * 1e-6
                tighten.at(
                    both[side], flat_elements(cell, indices).ravel(), bound.ravel() + strictly
                )
    for variable, (lower, upper) in ends.items():
        if whole[variable]:
            lower, upper = np.ceil(lower), np.floor(upper)
        flat, movable = trial.state[variable].reshape(-1), np.isnan(trial.held[variable].ravel())
        wrong = ((flat < lower) | (flat > upper)) & (lower <= upper) & movable
        if wrong.any():
            low, high = lower[wrong], upper[wrong]
            step = np.fmax(np.fmin(np.abs(low), np.abs(high)) / 5, 1e-3 + whole[variable])
            with np.errstate(invalid="ignore"):
                moved = inside(low, high, step, rng.uniform(0.1, 0.9, len(low)))
            flat[wrong] = np.rint(moved) if whole[variable] else moved
            trial.refresh()


def descend(trial: Trial, rng: np.random.Generator) -> None:
    """Move all continuous scalars at once, by least squares on how far inequalities fail."""
    tests = list(inequalities(trial))
    movable = {
        draw: np.isnan(trial.kept(draw))
        for draw in trial.joint.unknowns
        if draw.family.structure == "free"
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
        gaps = [
            evaluate(t.args[0] - t.args[1], indices, trial.state).ravel() for indices, t in tests
        ]
        joined: Values = np.concatenate([[], *gaps])
        return np.nan_to_num(joined, nan=0.0, posinf=0.0, neginf=-1e300)

    gaps = excess(start)
    if not (gaps > 0).any() or not 0 < len(start) * len(gaps) <= _LARGEST_DESCENT:
        return
    from scipy.optimize import least_squares

    room = rng.uniform(0.2, 1, len(gaps))
    for margin in (0.1, 1e-3, 1e-5, 1e-8):
        with np.errstate(all="ignore"):
            point = least_squares(
                lambda x, m=margin: np.maximum(excess(x) + m * room, 0),
                start,
                xtol=1e-14,
                gtol=1e-14,
                max_nfev=100,
            ).x
        if (excess(point) < 0).all():
            return
    excess(start)


def search(trial: Trial, rng: np.random.Generator) -> float:
    """A random search that keeps what makes no row's neighbours worse. Gives the penalty left."""
    faults, least, since = trial.faults(), np.inf, 0
    for turn in range(_ROUNDS + 1):
        penalty = sum(float(each.penalty.sum()) for each in faults.values())
        least, since = (penalty, 0) if penalty < least else (least, since + 1)
        if penalty == 0 or since > _PATIENCE or turn == _ROUNDS:
            break
        for draw in trial.joint.unknowns:
            _try_moves(trial, draw, faults, rng)
    return penalty


def _try_moves(
    trial: Trial, draw: Draw, faults: dict[Term, Faults], rng: np.random.Generator
) -> None:
    near, current, kept = trial.layout.neighbours(draw), trial.read(draw), trial.kept(draw)

    def around(field: str) -> Values:
        sums = (
            np.bincount(own, getattr(faults[t], field)[rows], draw.rows) for t, rows, own in near
        )
        return np.asarray(sum(sums, np.zeros(draw.rows)))

    def write(values: Values, rows: Values) -> None:
        chosen = rows.reshape(current.shape[: len(draw.domain)] + (1,) * len(draw.block))
        trial.write(draw, np.where(chosen, values, current))
        trial.refresh()
        faults.update({term: measure(term, trial.state) for term, _, _ in near})

    before = around("penalty")
    if not before.any() or not np.isnan(kept).any():
        return
    tried = (before > 0) & (rng.random(draw.rows) < rng.choice([1, 0.5, 1 / draw.rows]))
    proposal = propose(draw, trial.state, rng, 10 ** rng.uniform(-1, 3), kept)
    if not draw.block and rng.random() < 0.5:
        gap = around("gap").reshape(current.shape) * rng.choice([1, 1, rng.uniform(0.1, 2)])
        nudged = current + rng.choice([-1, 1], current.shape) * np.where(gap > 0, gap, rng.normal())
        nudged = np.rint(nudged) if draw.family.discrete else nudged
        interval = draw.variable.interval
        allowed = np.isnan(kept) & (nudged >= interval.low) & (nudged <= interval.high)
        proposal = np.where(allowed, nudged, proposal)
    tried &= np.isfinite(proposal).reshape(draw.rows, -1).all(axis=1)
    write(proposal, tried)
    write(proposal, tried & (around("penalty") <= before))

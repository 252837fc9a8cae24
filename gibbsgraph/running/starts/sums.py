"""Moving a trial state so that each observed sum of latent values is met."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Expr, Index, Ref
from gibbsgraph.running.starts.trial import Trial, Values
from gibbsgraph.schedule.cells import Cells
from gibbsgraph.schedule.equalities import find_equalities, limits, linear_form, spacing

_ROUNDS = 60
_ROUNDING = 1e-13  # of a sum, relative to the sizes of its parts
_MOST_SOLVED_CELLS = 50_000
_MOST_BRANCHES = 2000

Inequalities = Sequence[tuple[tuple[Index, ...], Expr]]


def meet_sums(trial: Trial, rng: np.random.Generator, inequalities: Inequalities) -> None:
    equalities = find_equalities(trial.joint)
    unmet = [e for e in equalities if not evaluate(e.test, e.indices, trial.state).all()]
    read = {variable for equality in unmet for variable in equality.test.reads}
    read |= {
        v for equality in equalities if equality.test.reads & read for v in equality.test.reads
    }
    draws = [
        draw
        for draw in trial.joint.unknowns
        if draw.variable in read and draw.family.structure in ("free", "total")
    ]
    if not draws:
        return
    from scipy.sparse import vstack

    cells = Cells(trial.joint, draws)
    forms = {
        e: form for e in equalities if (form := linear_form(e, cells)) is not None and form.nnz
    }
    if not forms:
        return
    matrix, steps = vstack(list(forms.values()), format="csr"), spacing(cells)
    start, held = (
        np.concatenate([state[v].ravel()[found] for v, found in cells.elements.items()])
        for state in (trial.state, trial.held)
    )
    gaps = np.concatenate([evaluate(e.gap, e.indices, trial.state).ravel() for e in forms])
    if not (np.isfinite(gaps).all() and np.isfinite(start).all()):
        return
    fixed = ~np.isnan(held) | np.isnan(steps)
    # Bounds that other unknowns set are given up if need be, since those can move as well.
    for tests in (
        inequalities,
        [(i, t) for i, t in inequalities if not all(a.reads for a in t.args)],
    ):
        lower, upper = (np.where(fixed, start, end) for end in _ends(trial, cells, tests, steps))
        problem = matrix, matrix @ start - gaps, start, lower, upper, np.nan_to_num(steps)
        values = _share_out(rng, *problem)
        values = _solve(*problem) if values is None else values
        if values is not None:
            for variable, found in cells.elements.items():
                trial.state[variable].reshape(-1)[found] = values[cells.numbers[variable][found]]
            trial.refresh()
            return


def _ends(trial: Trial, cells: Cells, tests: Inequalities, steps: Values) -> list[Values]:
    ends = [np.array(end, float) for end in limits(cells)]
    for indices, test in tests:
        for side, tighten in enumerate((np.fmax, np.fmin)):
            cell, other = test.args[1 - side], test.args[side]
            direct = isinstance(cell, Ref) and not any(arg.reads for arg in cell.args)
            if direct and isinstance(cell, Ref) and cell.variable in cells.elements:
                found = cells.at(cell, indices)
                bound = evaluate(other, indices, trial.state).ravel()[found >= 0]
                found = found[found >= 0]
                inset = (0.5 - side) * 1e-6 * (getattr(test, "name", "") == "less")
                tighten.at(ends[side], found, bound + inset * (steps[found] > 0))
    return ends


def _is_met(matrix: Any, totals: Values, values: Values) -> Values:
    return np.asarray(
        np.abs(totals - matrix @ values) <= _ROUNDING * (abs(matrix) @ np.abs(values))
    )


def _share_out(
    rng: np.random.Generator,
    matrix: Any,
    totals: Values,
    start: Values,
    lower: Values,
    upper: Values,
    steps: Values,
) -> Values | None:
    """Where no two sums share a cell: give each cell a part of its sum's shortfall."""
    members, weights = matrix.indices, matrix.data
    if np.bincount(members).max() > 1:
        return None
    rows = np.repeat(np.arange(len(totals)), np.diff(matrix.indptr))
    values, whole, unit = start.copy(), steps[members] > 0, np.where(steps, steps, 1)[members]
    empty = np.diff(matrix.indptr) == 0
    for _ in range(_ROUNDS):
        unmet = ~(_is_met(matrix, totals, values) | empty)
        if not unmet.any():
            return values
        short = ((totals - matrix @ values) * unmet)[rows]
        way, need = np.sign(short * weights), np.abs(short / weights)
        room = np.where(way > 0, (upper - values)[members], (values - lower)[members]).clip(0)
        # A continuous value stops short of its bound, where its density may be zero.
        room = np.where(whole, np.floor(room / unit) * unit, 0.8 * room)
        room = np.minimum(room, need)
        offered = np.bincount(rows, room * np.abs(weights))[rows]
        move = room * np.minimum(1, np.abs(short) / np.maximum(offered, 1e-300))
        # Systematic rounding keeps the sum of the whole moves.
        wanted = np.where(whole, move / unit, 0)
        running = np.cumsum(wanted) + rng.random()
        rounded = np.diff(np.floor(running), prepend=0) * unit
        values[members] += way * np.where(whole, np.where(rounded <= room, rounded, 0), move)
    return None


def _solve(
    matrix: Any, totals: Values, start: Values, lower: Values, upper: Values, steps: Values
) -> Values | None:
    """The nearest point that meets the sums, as an integer programme in steps up and down."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import hstack

    if len(start) > _MOST_SOLVED_CELLS:
        return None
    unit, whole, used = np.where(steps, steps, 1), np.tile(steps > 0, 2), np.diff(matrix.indptr) > 0
    room = np.concatenate([(upper - start) / unit, (start - lower) / unit]).clip(0)
    scaled, short = matrix[used].multiply(unit), (totals - matrix @ start)[used]
    for share in (0.9, 1 - 1e-6):
        found = milp(
            np.ones(len(room)),
            constraints=LinearConstraint(hstack([scaled, -scaled]), short, short),
            integrality=whole,
            bounds=Bounds(0, np.where(whole, np.floor(room), share * room)),
            options={"node_limit": _MOST_BRANCHES, "mip_rel_gap": 0.9},
        ).x
        if found is not None:
            up, down = np.where(whole, np.rint(found), found).reshape(2, -1)
            return np.asarray(start + unit * (up - down))
    return None

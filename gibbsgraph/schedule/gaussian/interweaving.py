"""The pass that adds non-centred steps for normal layers that are in no Gaussian block.

Given a weakly informed layer, its scale and location can hardly move. Given the standardised
layer they can, so a sweep that has both kinds of step mixes whichever is the case.
"""

from collections.abc import Sequence

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import ONE, ZERO, Expr, Variable
from gibbsgraph.algebra.sums import reduce_rows
from gibbsgraph.conjugacy.quadratic import NotOfTheForm, quadratic_form
from gibbsgraph.distributions.continuous import FLAT, NORMAL
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.floors import Floor, reach_a_floor
from gibbsgraph.schedule.gaussian.parts import separate
from gibbsgraph.schedule.gaussian.scalars import (
    density_in,
    feeding_recursions,
    few_scalars,
    scalars_of,
)
from gibbsgraph.schedule.gaussian.updates import Interweaving, Scan, Standardised

_FEWEST_ROWS = 4
_ENOUGH = 1.0


def interweave(draft: Draft, available: Sequence[Draw]) -> None:
    """`available` are the draws that were open before any Gaussian block took them."""
    joint, layers = draft.joint, dict[Variable, list[Draw]]()
    feeding = feeding_recursions(joint)
    floored = {u.layer.variable for u in draft.sweep() if isinstance(u, Floor)}
    for draw in draft.open:
        if draw.family in (NORMAL, FLAT) and not draw.truncated and draw.variable not in feeding:
            layers.setdefault(draw.variable, []).append(draw)
    for variable, draws in layers.items():
        if sum(draw.rows for draw in draws) < _FEWEST_ROWS and variable not in floored:
            continue
        # A series that has shrunk to a point can move only if its first value carries the rest.
        anchors = [d for d in draws if d.rows == 1 and not _reads_itself(d) and variable in floored]
        anchor = anchors[0] if anchors and any(map(_reads_itself, draws)) else None
        forms = _standardised(joint, variable, draws, anchor)
        parts = [form.spread for form in forms] + [form.centre for form in forms]
        parents = [d for part in parts for d in available if d.variable in part.reads]
        parents = [d for d in parents if d.variable is not variable or d is anchor]
        moved = few_scalars(joint, [draw for draw in parents if draw.rows < _FEWEST_ROWS])
        if not moved:
            continue
        written = {variable, *(draw.variable for draw in moved)}
        jacobian = [reduce_rows("sum", f.domain, ONE, build.log(f.spread)) for f in forms]
        density = build.add(density_in(joint.terms, written), *jacobian)
        scan = Scan(scalars_of(moved, written), density, _ENOUGH, reach_a_floor(draft, moved))
        why = f"{variable.name!r} cannot be integrated out, and may hold its parents back"
        draft.add(draws, Interweaving(layers=tuple(forms), scan=scan, why=why))


def _reads_itself(draw: Draw) -> bool:
    return any(draw.variable in parameter.reads for parameter in draw.parameters)


def _standardised(
    joint: Joint, variable: Variable, draws: Sequence[Draw], anchor: Draw | None
) -> list[Standardised]:
    """Any centre and spread that are free of the rows that they place give a valid step."""
    normal = [draw for draw in draws if draw.family is NORMAL]
    if normal and not any(map(_reads_itself, normal)):
        return [
            Standardised(d.domain, d.cell, d.parameters[0], d.parameters[1] ** -0.5) for d in normal
        ]
    scale = _field_scale(joint, variable, draws)
    if scale is None:
        return []
    centre = scalars_of([anchor], set())[0].cell if anchor else ZERO
    return [Standardised(d.domain, d.cell, centre, scale**-0.5) for d in draws if d is not anchor]


def _field_scale(joint: Joint, variable: Variable, draws: Sequence[Draw]) -> Expr | None:
    """The precision that multiplies the squares of a path or a spatial prior."""
    mask = np.ones(variable.shape, bool)
    for term in joint.terms:
        if variable in term.reads and (
            term.statement in draws or isinstance(term.statement, Factor)
        ):
            try:
                products = quadratic_form({variable: mask}, [term])
            except NotOfTheForm:
                continue
            for product in products:
                own = frozenset(product.indices)
                scale = separate(product.weight, lambda expr, own=own: not expr.free & own)[0]
                if product.left is product.right and scale.reads and product.guard is ONE:
                    return build.call("abs", scale)
    return None

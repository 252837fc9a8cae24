"""The pass that lets counts trade values when the data may all but fix their sum.

With `y ~ dnorm(a + b, 10000)` no state is impossible, but neither count can take a step alone. The
same is true of a sum that is pressed against a bound. The moves that keep a sum are added beside
the plain updates, which still move the sum itself.
"""

from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.nodes import ZERO, Const, Expr, Index, Op, Reduce, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.graph.joint import Term
from gibbsgraph.ir.rows import select_rows
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.cells import Cells
from gibbsgraph.schedule.demands import find_demands
from gibbsgraph.schedule.discrete import names_of
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.equalities import Equality, find_equalities, gap_form
from gibbsgraph.schedule.jumps import swept_draws
from gibbsgraph.schedule.moving_supports import jumping_variables
from gibbsgraph.schedule.spans import Spans
from gibbsgraph.schedule.sum_moves import SumMoves, sum_moves, unnested
from gibbsgraph.schedule.tables import Unsuited

# A second parameter at which a step of 1 in the first costs a factor of e**2 in the density.
_TIGHT = {"Normal": 4, "LogNormal": 4, "Laplace": 2}
_MOST_OVERLAPPING = 100  # cells; solving for more is too slow for a move that may not be needed


def trade_within_tight_sums(draft: Draft) -> None:
    joint, spans = draft.joint, Spans(draft.joint)
    chosen = draft.options.updates
    counts = [d for d in swept_draws(draft) if d.family.discrete and d.name not in chosen]
    if not counts:
        return
    stored = jumping_variables(joint) & {statement.variable for statement in joint.stored}
    variables = {draw.variable for draw in counts}
    kept = {source for u in draft.sweep() if isinstance(u, SumMoves) for source in u.kept}
    # A count that is drawn from a stock presses its sum with the earlier ones against that stock.
    takers = [d for d in counts if d.ends[1].reads and d.rows <= _MOST_OVERLAPPING]
    takers *= draft.options.optimize  # single steps do get everywhere, if slowly
    passed_over = {*swept_draws(draft), *kept} - {*takers}
    for term in joint.terms:
        if term.statement in passed_over or not term.reads & (variables | stored):
            continue
        sums = [
            _sum_in_rows(term, *found)
            for found in _pressed(term, spans)
            if found[0].reads & stored or _may_read_several(found[0], variables)
        ]
        read = {variable for each in sums for variable in each.test.reads}
        near = [
            d for d in counts if d.variable in read or (read & stored and Cells(joint, [d]).fed())
        ]
        if not near or (term.statement in takers and sum(d.rows for d in near) > _MOST_OVERLAPPING):
            continue
        if sums := _suited(sums, cells := Cells(joint, near), term.statement in takers):
            why = f"{names_of([term.statement])} may all but fix their sum"
            if term.statement in takers:
                sums, why = [_outermost(each, cells) for each in sums], "they may use up a stock"
            totals = [e for e in find_equalities(joint) if e.is_total and e.term.statement in near]
            with suppress(Unsuited):
                draft.add(near, sum_moves(cells, sums + totals, why))


def _pressed(term: Term, spans: Spans) -> Iterator[tuple[Expr, tuple[Index, ...], Expr]]:
    """What the term bounds, or may see with a small error; each with its indices and guard."""
    draw = term.statement
    if isinstance(draw, Draw) and draw.family.name in _TIGHT:
        mean, sharpness = draw.parameters
        most = Const(bounds(sharpness).high) if sharpness.reads else sharpness
        yield _innermost(mean), draw.domain, build.less_equal(_TIGHT[draw.family.name], most)
    for demand in find_demands(term, spans):
        if is_op(demand.test, "less", "less_equal"):
            yield demand.test.args[0] - demand.test.args[1], demand.indices, demand.guard


def _innermost(mean: Expr) -> Expr:
    """Whatever keeps a + b also keeps log(a + b + 1)."""
    moving = [arg for arg in mean.args if arg.reads]
    return _innermost(moving[0]) if isinstance(mean, Op) and len(moving) == 1 else mean


def _sum_in_rows(term: Term, value: Expr, indices: tuple[Index, ...], guard: Expr) -> Equality:
    indices, mapping = select_rows(indices, evaluate(guard, indices) != 0)
    return Equality((term,), indices, Op("equal", (substitute(value, mapping), ZERO)), False, {})


def _outermost(sums: Equality, cells: Cells) -> Equality:
    """Without the rows that lie within a longer one, as a running total's earlier rows do."""
    form: Any = gap_form(sums, cells)
    held = (form.toarray() != 0) * 1
    sizes = held.sum(axis=1)
    inner = ((held @ held.T == sizes[:, None]) & (sizes[:, None] < sizes)).any(axis=1)
    indices, mapping = select_rows(sums.indices, ~inner.reshape(shape_of(sums.indices)))
    return replace(sums, indices=indices, test=substitute(sums.test, mapping))


def _may_read_several(expr: Expr, variables: Set[Variable]) -> bool:
    nodes = [node for node in expr.walk() if node.reads & variables]
    refs = [node for node in nodes if isinstance(node, Ref) and node.variable in variables]
    return len(refs) > 1 or any(isinstance(node, Reduce) for node in nodes)


def _suited(sums: Sequence[Equality], cells: Cells, any_sign: bool) -> list[Equality]:
    """The sums of several counts with whole weights, unless they overlap widely."""
    from scipy.sparse import vstack

    forms: dict[Equality, Any] = {}
    for each in sums:
        form = gap_form(each, cells) if each.rows else None
        if form is not None and np.diff(form.indptr).max() > 1:
            weights = form.data * np.sign(form.data if any_sign else form.data[0])
            if ((weights > 0) & (weights == np.floor(weights))).all():
                forms[each] = form
    if forms and cells.count > _MOST_OVERLAPPING:
        shared = np.bincount(unnested(vstack([*forms.values()], format="csr")).indices)
        return [*forms] * int(shared.max() == 1)
    return [*forms]

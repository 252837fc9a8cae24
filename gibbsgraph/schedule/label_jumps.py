"""The pass that gives a jump to a label that sets the prior of a latent child.

If x is Normal(100 z, 1), or has a spike or a slab as z says, then x all but fixes z, although no
value is impossible. The plain updates may never leave the first value of z. This pass comes late,
so that the jump is judged by the terms that other passes have rewritten, and hinders none of them.
"""

from contextlib import suppress

import numpy as np

from gibbsgraph.graph.recursion import fed_groups
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.cells import listed_values
from gibbsgraph.schedule.demands import stepped
from gibbsgraph.schedule.discrete import names_of
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.jumps import Jump, can_follow, jump, row_budget, swept_draws
from gibbsgraph.schedule.lineage import Lineage, spread
from gibbsgraph.schedule.moving_supports import FEW_CHILDREN
from gibbsgraph.schedule.tables import Unsuited


def jump_with_children(draft: Draft) -> None:
    joint, draws = draft.joint, swept_draws(draft)
    jumping = {update.head.variable for update in draft.sweep() if isinstance(update, Jump)}
    listed = listed_values(draws)
    able = [draw for draw in draws if draw.variable not in listed and can_follow(joint, draw)]
    steps = {ref.variable for draw in able for p in draw.parameters for ref in stepped(p)}
    for head in draws:
        is_label = head.family.discrete or head.variable in steps
        if not is_label or head.block or head.variable in jumping:
            continue
        fed = {s.variable for g in fed_groups(joint, Site.rows_of(head)) for s in g.statements}
        children = [
            draw
            for draw in able
            if any(parameter.reads & {head.variable, *fed} for parameter in draw.parameters)
            # One count follows another by single steps.
            if head.variable in listed or not draw.family.discrete
        ]
        if children:
            with suppress(Unsuited):
                _add_jumps(draft, head, children, able)


def _add_jumps(draft: Draft, head: Draw, children: list[Draw], able: list[Draw]) -> None:
    """One with the children, and one with their descendants too if those are few."""
    lineage, most = Lineage(draft.joint), row_budget(draft.joint)
    own = lineage.rows_of(head)
    changed = spread(own, [lineage.definitions], most)[0]
    reached = changed @ lineage.edges((child, None) for child in children)
    rows = np.flatnonzero(reached.sum(axis=1))
    near = (own + reached)[rows]
    deep = lineage.edges((draw, None) for draw in able)
    everyone, whole = spread(near, [deep], FEW_CHILDREN * near.nnz)
    why = f"{names_of(children)} may lie where only one of its values is plausible"
    for moved in [near, everyone][: bool(len(rows)) + (whole and everyone.nnz > near.nnz)]:
        update = jump(lineage, head, rows, moved, why)
        if sum(len(lists.entries) for lists in update.reach.term_rows.values()) <= most:
            draft.add([head], update)

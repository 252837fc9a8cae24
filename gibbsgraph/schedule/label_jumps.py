"""The pass that gives a jump to a label that sets the prior of a latent child.

If x is Normal(100 z, 1), or has a spike or a slab as z says, then x all but fixes z, although no
value is impossible. The plain updates may never leave the first value of z. This pass comes late,
so that the jump is judged by the terms that other passes have rewritten, and hinders none of them.
"""

from contextlib import suppress

import numpy as np

from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.cells import listed_values
from gibbsgraph.schedule.discrete import names_of
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.jumps import Jump, can_follow, jump, row_budget, swept_draws
from gibbsgraph.schedule.lineage import Lineage, spread
from gibbsgraph.schedule.moving_supports import FEW_CHILDREN
from gibbsgraph.schedule.tables import Unsuited


def jump_with_children(draft: Draft) -> None:
    joint, draws = draft.joint, swept_draws(draft)
    jumping = {update.head.variable for update in draft.sweep() if isinstance(update, Jump)}
    heads = [d for d in draws if d.family.discrete and not d.block and d.variable not in jumping]
    if not heads:
        return
    listed = listed_values(draws)
    able = [draw for draw in draws if draw.variable not in listed and can_follow(joint, draw)]
    for head in heads:
        children = [
            draw
            for draw in able
            if any(head.variable in parameter.reads for parameter in draw.parameters)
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
    reached = own @ lineage.edges((child, head.variable) for child in children)
    rows = np.flatnonzero(reached.sum(axis=1))
    near = (own + reached)[rows]
    deep = lineage.edges((draw, None) for draw in able)
    everyone, whole = spread(near, [deep], FEW_CHILDREN * near.nnz)
    why = f"{names_of(children)} may lie where only one of its values is plausible"
    for moved in [near, everyone][: bool(len(rows)) + (whole and everyone.nnz > near.nnz)]:
        update = jump(lineage, head, rows, moved, why)
        if sum(len(lists.entries) for lists in update.reach.term_rows.values()) <= most:
            draft.add([head], update)

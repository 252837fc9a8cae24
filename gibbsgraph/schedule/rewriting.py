"""What the passes that replace terms of the joint density have in common."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Expr, Ref, Variable, table
from gibbsgraph.algebra.rewrite import transform
from gibbsgraph.algebra.sums import row_data
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.conjugacy.totals import ChildLists, Totals
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.ir.rows import list_rows
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.updates import DirectDraw


@dataclass(frozen=True, eq=False, kw_only=True)
class Redraw(DirectDraw):
    """An exact draw, outside the chain, of what the chain has integrated out."""

    kind = "redraw"
    marginal: str

    @property
    def details(self) -> tuple[str, ...]:
        return (
            f"The chain runs without it, on {self.marginal}.",
            "It is drawn from its conditional for each kept draw, if anything monitored needs it.",
        )


class Standing:
    """Which unknowns are still to be given an update, and which terms may still be replaced."""

    def __init__(self, draft: Draft) -> None:
        self.waiting = [*draft.open, *(draw for block in draft.requested for draw in block)]
        self._taken = {name for update in draft.sweep() for name in update.nodes}
        self._taken |= {statement.name for statement in draft.joint.stored}

    def untouched(self, term: Term) -> bool:
        """Whether no update so far relies on the term, directly or through a recursion."""
        return all(v.role == "node" and v.name not in self._taken for v in term.reads)

    def draws_of(self, variables: Collection[Variable]) -> list[Draw]:
        return [draw for draw in self.waiting if draw.variable in variables]


def conjugate(joint: Joint, draw: Draw) -> bool:
    """Whether a continuous draw's conditional has a name."""
    return not draw.family.discrete and derive(joint, draw).match is not None


def stands_alone(joint: Joint, draw: Draw) -> bool:
    """Whether the draw is no part of a recursion."""
    return any(g.statements == (draw,) and g.order is None for g in joint.groups)


def rewritten(
    joint: Joint, terms: Mapping[Term, Sequence[Term]], draws: Mapping[Draw, Draw | None]
) -> Joint:
    """With these terms and draws replaced; a draw that maps to None is taken out."""
    groups = []
    for group in joint.groups:
        statements = [draws.get(s, s) if isinstance(s, Draw) else s for s in group.statements]
        if kept := tuple(s for s in statements if s is not None):
            groups.append(replace(group, statements=kept))
    new_terms = tuple(new for term in joint.terms for new in terms.get(term, [term]))
    return replace(joint, terms=new_terms, groups=tuple(groups))


def written_out(expr: Expr, totals: Totals) -> Expr:
    """With each total as a table if it depends on data alone, and else as a sum over children."""

    def tabulate(node: Expr) -> Expr:
        if not (isinstance(node, Ref) and node.variable in totals):
            return node
        total = totals[node.variable]
        link = total.link
        if not link.key or any(part.reads for part in (link.guard, total.body, *link.key)):
            return node
        return Ref(table(node.variable.name, total.accumulate({})), node.args)

    return totals.gathered(transform(expr, tabulate), ChildLists(totals.site))


def merge_equal_rows(factor: Factor) -> Factor:
    """One row, times their number, for all the rows that have the same data."""
    domain = factor.domain
    kinds = np.zeros(factor.rows, np.int64)
    for leaf in row_data([expr for _, expr in factor.inputs()], frozenset(domain)):
        values, codes = np.unique(evaluate(leaf, domain).ravel(), return_inverse=True)
        distinct, kinds = np.unique(kinds * len(values) + codes, return_inverse=True)
        if len(distinct) > 0.75 * factor.rows:
            return factor
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    merged = factor.over(*list_rows(domain, first))
    weight = Ref(table(f"rows_{factor.name}", counts), merged.domain)
    return replace(merged, log_density=build.multiply(weight, merged.log_density))

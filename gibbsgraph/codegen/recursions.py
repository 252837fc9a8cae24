"""Code that recomputes only the part of a stored recursion that one row of a site reaches."""

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import MINUS_INFINITY, Const, Expr, Index, Ref, table
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.algebra.sums import fold_data, reduce_rows
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.reach import Lists, Reach
from gibbsgraph.ir.rows import list_rows
from gibbsgraph.ir.statements import Define


def row_density(term: Term) -> Expr:
    tests = [reduce_rows("min", c.indices, Const(1), c.test) for c in term.conditions]
    return build.where(build.all_of(*tests), term.log_density, MINUS_INFINITY)


def whole_term(term: Term) -> Expr:
    """A term's log density over all its rows, and minus infinity if a condition fails."""
    return build.sum_over(term.domain, row_density(term))


def reached_term(term: Term, lists: Lists, position: Expr) -> Expr:
    """As `whole_term`, over the rows that the site's row at `position` reaches."""
    if not len(lists.entries):
        return Const(0)
    (entry,), mapping = list_rows(term.domain, lists.entries)
    counts = np.diff(lists.starts)
    child = Index("child", int(counts.max()))
    first = Ref(table("first", lists.starts[:-1]), (position,))
    body = substitute(fold_data(substitute(row_density(term), mapping)), {entry: first + child})
    return build.reduce_over("sum", child, body, Ref(table("count", counts), (position,)))


def write_reached(code: Emitter, reach: Reach, position: Expr) -> None:
    which, rows = reach.order[reach.turns.entries].T
    starts = table("first_turn", reach.turns.starts)
    limits = ", ".join(bare(code.whole(Ref(starts, (position + k,)))) for k in (0, 1))
    turn, places = Index("turn", len(rows)), np.unique(which).tolist()
    written = [statement.variable for statement in reach.statements]
    with code.loop(turn, limits, written, len(rows) / (starts.size - 1)):
        for place in places:
            statement = reach.statements[place]
            (row,), mapping = list_rows(statement.domain, np.where(which == place, rows, 0))
            statement = statement.over((row,), mapping).over((turn,), {row: turn})
            assert isinstance(statement, Define)
            is_next = build.equal(Ref(table("statement", which), (turn,)), place)
            with code.when(is_next if len(places) > 1 else Const(1)):
                code.assign(statement.cell, code.real(statement.value))

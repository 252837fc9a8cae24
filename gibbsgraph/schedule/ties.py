"""Finding the draws that may be unable to move one at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.nodes import Const, Expr, Ref, is_op
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.links import Bundle
from gibbsgraph.ir.statements import Density, Draw
from gibbsgraph.schedule.cells import Cells, clauses, connected, listed_values
from gibbsgraph.schedule.equalities import Equality, find_equalities, linear_form
from gibbsgraph.schedule.spans import Spans
from gibbsgraph.schedule.tables import Table, Unsuited, tables_of

_LARGEST_EXAMINED = 5_000_000  # entries of one table


@dataclass(frozen=True)
class Tie:
    draws: list[Draw]
    sources: list[Density]  # the statements that tie them


def find_ties(joint: Joint, draws: Sequence[Draw]) -> list[Tie]:
    """Among these draws, given the joint density's other unknowns."""
    if not draws:
        return []
    examined, found = _table_ties(joint, draws)
    found += _equality_ties(joint, draws, examined)
    return [
        Tie(group, list(dict.fromkeys(source for source, tied in found if tied[0] in group)))
        for group in connected([tied for _, tied in found], draws)
    ]


Found = tuple[Density, list[Draw]]


def may_vanish(clause: Bundle) -> bool:
    """Whether some values of the references could make its density zero."""
    variables = {read.variable for read in clause.reads}

    def vanishes(node: Expr) -> bool:
        if isinstance(node, Const) or (isinstance(node, Ref) and node.variable.constant):
            return not bounds(node).finite
        if is_op(node, "log"):
            return bool(node.reads & variables) and not bounds(node.args[0]).positive
        return is_op(node, "log1p", "log1mexp") and bool(node.reads & variables)

    return bool(clause.tests) or any(vanishes(n) for value in clause.values for n in value.walk())


def _table_ties(joint: Joint, draws: Sequence[Draw]) -> tuple[set[Density], list[Found]]:
    """Zeros in the tables of listed values; and the statements on which that is the last word.

    A value is safe if a cell can always move to it. With the cells that have one moved there, the
    rest can reach any state, unless two of them share a table whose zeros depend on both.
    """
    values = listed_values(draws)
    suspects = list(filter(may_vanish, clauses(joint.terms, values.keys())))
    if not any(len(clause.refs) > 1 for clause in suspects):
        return set(), []
    cells = Cells(joint, [draw for draw in draws if draw.variable in values])
    spans, examined, skipped = Spans(joint), set(), set()
    sizes = cells.each(len(values[variable]) for variable in cells.variables)
    safe, binding = np.arange(sizes.max()) < sizes[:, None], []
    for clause in suspects:
        tables = None
        with suppress(Unsuited):
            tables = tables_of(clause, cells, values)
        if tables is None or any(each.size > _LARGEST_EXAMINED for each in tables):
            skipped.add(clause.statement)
            continue
        examined.add(clause.statement)
        for each in tables:
            binding.append((each.statement, each.cells[_mark_unsafe(each, spans, safe)]))
    stuck, found = np.asarray(~safe.any(axis=1)), []
    for statement, rows in binding:
        rows = rows[stuck[rows].sum(axis=1) > 1]
        if len(rows):
            found.append((statement, cells.draws_of(rows[stuck[rows]])))
    others = {draw.variable for draw in draws} - values.keys()
    mixed = {term.statement for term in joint.terms if term.reads & others}
    return examined - skipped - mixed, found


def _mark_unsafe(each: Table, spans: Spans, safe: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Gives the rows whose possible values are not simply all combinations of each cell's.

    An entry that is zero in only some states of the other unknowns counts against the table both
    ways: as one that a chain may be in, and as one that it may be unable to move to.
    """
    verdict, shape = spans.finite(each.value), (-1, *shape_of(each.options))
    sure, possible = (
        (evaluate(test, each.varying + each.options) != 0).reshape(shape)
        for test in (verdict.sure, verdict.possible)
    )
    axes, box = range(1, sure.ndim), np.ones_like(sure)
    for axis, column in zip(axes, each.cells.T, strict=True):
        others = tuple(other for other in axes if other != axis)
        box &= possible.any(axis=others, keepdims=True)
        elsewhere = possible.sum(axis=axis, keepdims=True) > possible
        rows, options = np.nonzero(np.asarray((elsewhere & ~sure).any(axis=others))[each.places])
        safe[column[rows], options] = False
    return np.asarray((box != sure).any(axis=tuple(axes))[each.places])


def _equality_ties(joint: Joint, draws: Sequence[Draw], examined: set[Density]) -> Iterator[Found]:
    equalities = [e for e in find_equalities(joint) if not examined >= set(e.sources)]
    read = {variable for equality in equalities for variable in equality.test.reads}
    for equality in equalities:
        if feeding := _tied_through_recursion(joint, draws, equality):
            yield from ((source, feeding) for source in equality.sources)
    if not (inside := [draw for draw in draws if draw.variable in read]):
        return
    cells = Cells(joint, inside)
    discrete = np.array([draw.family.discrete for draw in inside])[cells.owner]
    for equality in equalities:
        rows, found = cells.pairs(equality.reads(cells))
        if not len(found) or (
            equality.is_total and cells.draws_of(found) == [equality.term.statement]
        ):
            continue  # a draw's own update keeps its own total
        # Whole functions of continuous values, such as a rounded sum, leave them room to move.
        roomy = all(bounds(side).whole for side in equality.test.args)
        counts = np.bincount(rows)[rows]
        tied = (
            (counts > 1) & (np.bincount(rows, discrete[found])[rows] > 0) if roomy else counts > 1
        )
        if not roomy and linear_form(equality, cells) is not None:
            tied |= ~discrete[found]
        if tied.any():
            yield from ((source, cells.draws_of(found[tied])) for source in equality.sources)


def _tied_through_recursion(joint: Joint, draws: Sequence[Draw], equality: Equality) -> list[Draw]:
    if equality.test.reads.isdisjoint(statement.variable for statement in joint.stored):
        return []
    tied = [
        draw
        for draw in draws
        if draw.variable in equality.test.reads
        or any(
            s.variable in equality.test.reads
            for g in Cells(joint, [draw]).fed()
            for s in g.statements
        )
    ]
    return tied if sum(draw.rows for draw in tied) > 1 else []

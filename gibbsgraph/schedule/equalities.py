"""Demands that two expressions be equal, and the matrix of those that are linear."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.nodes import (
    ONE,
    TRUE,
    ZERO,
    Expr,
    Index,
    Op,
    Ref,
    Symbol,
    Variable,
    is_op,
    table,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.conjugacy.statistics import Splitter
from gibbsgraph.distributions.discrete import FINITE
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.pieces import pieces
from gibbsgraph.graph.reads import Read, find_reads, target_elements
from gibbsgraph.ir.rows import select_rows
from gibbsgraph.ir.statements import Define, Density, Draw
from gibbsgraph.schedule.cells import Cells, Numbers, element_at, listed_values
from gibbsgraph.schedule.demands import Demand, find_demands
from gibbsgraph.schedule.spans import Spans
from gibbsgraph.schedule.windows import Window, find_windows


@dataclass(frozen=True, eq=False)
class Equality:
    """The test holds in every row wherever the density is positive.

    One that is not `certain` binds only in some states, or leaves the two sides a little room.
    `given` holds what may be written in place of parts of a term, as long as the test holds.
    """

    terms: tuple[Term, ...]
    indices: tuple[Index, ...]
    test: Expr
    certain: bool
    given: Mapping[Term, Mapping[Expr, Expr]]

    @property
    def term(self) -> Term:
        return self.terms[0]

    @property
    def sources(self) -> list[Density]:
        return [term.statement for term in self.terms]

    @property
    def gap(self) -> Expr:
        return self.test.args[0] - self.test.args[1]

    @property
    def rows(self) -> int:
        return math.prod(shape_of(self.indices))

    @property
    def is_total(self) -> bool:
        """Whether it is a multivariate family's own total."""
        return isinstance(self.term.statement, Draw) and bool(self.term.statement.block)

    def reads(self, cells: Cells) -> list[Read]:
        return [r for r in find_reads(self.test, self.indices) if r.variable in cells.elements]


_FOUND: WeakKeyDictionary[Joint, list[Equality]] = WeakKeyDictionary()


def find_equalities(joint: Joint) -> list[Equality]:
    """Those that are written as such, and those that a family or two inequalities amount to."""
    if joint not in _FOUND:
        spans, stored = Spans(joint), {statement.variable for statement in joint.stored}
        demands = [demand for term in joint.terms for demand in find_demands(term, spans)]
        found = [e for demand in demands if is_op(demand.test, "equal") for e in _stated(demand)]
        for window in find_windows([d for d in demands if not _is_bound(d.test, stored)]):
            found += _closed(window)
        _FOUND[joint] = found
    return _FOUND[joint]


def _is_bound(test: Expr, stored: set[Variable]) -> bool:
    """Whether it only compares one drawn value with data."""
    moving = [side for side in test.args if side.reads]
    return len(moving) == 1 and isinstance(moving[0], Ref) and not test.reads & stored


def _stated(demand: Demand) -> Iterator[Equality]:
    used = demand.test.free | demand.guard.free
    indices = tuple(index for index in demand.indices if index in used)
    rows = evaluate(demand.guard, indices) != 0
    if rows.any():
        given = _given([demand], demand.guard if not rows.all() else TRUE)
        yield _equality([demand], indices, rows, demand.test, demand.certain, given)


def _closed(window: Window) -> Iterator[Equality]:
    """The rows in which a window admits one value, and those in which it admits too few."""
    width, demands = window.high - window.low, window.demands
    test = Op("equal", (window.core, Ref(table("total", window.low), window.indices)))
    if (shut := width == 0).any():
        given = _given(demands, TRUE) if shut.all() else {}
        yield _equality(demands, window.indices, shut, test, True, given)
    # A latent draw's own support is left to its parents' jumps, which take it along.
    own = all(isinstance(s := d.term.statement, Draw) and not s.variable.constant for d in demands)
    if not own and (narrow := (width > 0) & (width < window.room)).any():
        yield _equality(demands, window.indices, narrow, test, False, {})


def _equality(
    demands: Sequence[Demand],
    indices: tuple[Index, ...],
    rows: NDArray[np.bool_],
    test: Expr,
    certain: bool,
    given: Mapping[Term, Mapping[Expr, Expr]],
) -> Equality:
    indices, mapping = select_rows(indices, rows)
    test = Op("equal", tuple(substitute(side, mapping) for side in test.args))
    terms = tuple(dict.fromkeys(demand.term for demand in demands))
    return Equality(terms, indices, test, certain, given if certain else {})


def _given(demands: Iterable[Demand], rows: Expr) -> dict[Term, dict[Expr, Expr]]:
    given: dict[Term, dict[Expr, Expr]] = {}
    for demand in demands:
        if demand.written and (rows is not TRUE or _in_all_rows(demand)):
            node, value = demand.written
            if rows.free <= set(demand.term.domain):
                given.setdefault(demand.term, {})[node] = build.where(rows, value, node)
    return given


def _in_all_rows(demand: Demand) -> bool:
    return bool(evaluate(demand.guard, demand.indices).all())


def without_tests(term: Term, given: Mapping[Expr, Expr]) -> Term:
    """The term, given the values of some of its tests."""
    conditions = [condition.substitute(given) for condition in term.conditions]
    kept = tuple(condition for condition in conditions if condition.test is not ONE)
    return Term(term.statement, substitute(term.log_density, given), kept)


def linear_form(equality: Equality, cells: Cells) -> Any:
    """`gap_form`, for an equality that always binds; else None."""
    return gap_form(equality, cells) if equality.certain else None


def gap_form(equality: Equality, cells: Cells) -> Any:
    """A sparse matrix of rows by cells that gives the gap, but for a constant; or None.

    A stored recursion is unrolled, by putting each definition in place of what it defines.
    """
    from scipy.sparse import coo_array

    definitions = _stale_definitions(cells, equality.test)
    numbers, size = dict(cells.numbers), cells.count
    for statement in definitions:
        own = numbers.setdefault(statement.variable, np.full(statement.variable.size, -1))
        numbers[statement.variable] = own = own.copy()
        own[target_elements(statement).ravel()] = size + np.arange(statement.rows)
        size += statement.rows
    rows, columns, weights, first = [], [], [], 0
    for value, indices in [(equality.gap, equality.indices)] + [
        (statement.value, statement.domain) for statement in definitions
    ]:
        if (entries := _entries(value, indices, numbers)) is None:
            return None
        rows.append(first + entries[0])
        columns.append(entries[1])
        weights.append(entries[2])
        first += math.prod(shape_of(indices))
    places = np.concatenate(rows), np.concatenate(columns)
    whole = coo_array((np.concatenate(weights), places), shape=(first, size)).tocsr()
    pending, steps = whole[: equality.rows], whole[equality.rows :]
    matrix = pending[:, : cells.count]
    while (pending := pending[:, cells.count :]).nnz:
        pending = pending @ steps
        matrix = matrix + pending[:, : cells.count]
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix if np.isfinite(matrix.data).all() else None


def _stale_definitions(cells: Cells, expr: Expr) -> list[Define]:
    """The stored definitions through which the cells reach the expression."""
    read, found = set(expr.reads), []
    for group in reversed(cells.fed()):
        if any(statement.variable in read for statement in group.statements):
            found += [s for s in group.statements if isinstance(s, Define)]
            read.update(variable for statement in found for variable in statement.value.reads)
    return found


def _entries(
    expr: Expr, domain: tuple[Index, ...], numbers: Mapping[Variable, Numbers]
) -> tuple[Numbers, Numbers, NDArray[Any]] | None:
    """Rows, columns and weights, if it is linear in the numbered elements with data for weights."""
    unknown = Symbol("x")
    rows: list[Numbers] = [np.zeros(0, np.int64)]
    columns, weights = rows[:], [np.zeros(0)]
    for piece in pieces(expr, numbers.keys()):
        ref, *others = (
            n for n in piece.value.walk() if isinstance(n, Ref) and n.variable in numbers
        )
        line = Splitter(unknown).powers(substitute(piece.value, {ref: unknown}))
        indices = domain + piece.indices
        if others or line is None or not line.keys() <= {0, 1} or not ref.free <= set(indices):
            return None
        slope = line.get(1, ZERO)
        if any(part.reads for part in (slope, piece.guard, *ref.args)):
            return None
        elements = element_at(ref, indices, piece.guard)
        found = np.where(elements >= 0, numbers[ref.variable][elements], -1)
        rows.append(np.flatnonzero(found >= 0) // math.prod(shape_of(piece.indices)))
        columns.append(found[found >= 0])
        weights.append(evaluate(slope, indices).ravel()[found >= 0])
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)


def spacing(cells: Cells) -> NDArray[Any]:
    """The distance between each cell's neighbouring values: 0 if continuous, NaN if uneven."""
    steps = []
    for draw in cells.draws:
        step = float(draw.family.discrete)
        if draw.family is FINITE:
            gaps = np.diff(listed_values([draw]).get(draw.variable, [0, np.nan]))
            step = 1.0 if not len(gaps) else gaps[0] if np.ptp(gaps) == 0 else np.nan
            exact = step * 1024 == np.floor(step * 1024)  # so that steps add up without rounding
            step = step if exact else np.nan
        steps.append(step)
    return np.take(steps, cells.owner)


def limits(cells: Cells) -> tuple[NDArray[Any], NDArray[Any]]:
    """Bounds on each cell that hold in every state."""
    intervals = [variable.interval for variable in cells.variables]
    return cells.each(i.low for i in intervals), cells.each(i.high for i in intervals)

"""Moves along which every observed sum stays as it is."""

import math
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.distributions.discrete import CATEGORICAL, as_array
from gibbsgraph.graph.joint import Term
from gibbsgraph.ir.statements import Density
from gibbsgraph.schedule.cells import Cells, Numbers
from gibbsgraph.schedule.equalities import (
    Equality,
    gap_form,
    limits,
    spacing,
    without_tests,
)
from gibbsgraph.schedule.tables import Unsuited
from gibbsgraph.schedule.updates import Update

_MOST_OVERLAPPING = 900  # cells that sums link together, for their directions to be solved for

Direction = Sequence[tuple[int, float]]  # cells, each with its step


@dataclass(frozen=True)
class Moves:
    """Move m takes the `cells` from `starts[m]` on by their `steps`, times one slice draw.

    If its line of `partners` names some moves (the first, and how many), its one cell trades with
    the cell of another of those, picked at random. Their steps are then their coefficients.
    """

    whole: bool
    starts: Numbers
    cells: Numbers
    steps: NDArray[Any]
    partners: Numbers
    count: int  # moves past this are only there to be partners


@dataclass(frozen=True, eq=False, kw_only=True)
class SumMoves(Update):
    kind = "sum-preserving"
    cells: Cells
    moves: Sequence[Moves]
    terms: Sequence[Term]  # without the tests that the moves keep true
    kept: Sequence[Density]  # the statements of those tests
    doubt: str = ""  # why the moves might not reach every state

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.cells.names

    @property
    def details(self) -> tuple[str, ...]:
        names = ", ".join(dict.fromkeys(repr(statement.name) for statement in self.kept))
        return (
            f"Each slice step moves two or more values together, so that the sums of {names} "
            "stay as they are.",
        )


def sum_moves(cells: Cells, equalities: Sequence[Equality], why: str) -> SumMoves:
    """Moves that keep the gap of each equality that is linear in the cells."""
    from scipy.sparse import vstack

    steps = spacing(cells)
    if np.isnan(steps).any() or any(
        d.family.structure not in ("free", "total") for d in cells.draws
    ):
        raise Unsuited("their values are neither evenly spaced nor free to vary")
    changed = {*cells.variables, *(s.variable for g in cells.fed() for s in g.statements)}
    forms = {
        equality: form
        for equality in equalities
        if equality.test.reads & changed
        and (form := gap_form(equality, cells)) is not None
        and form.nnz
    }
    if not forms:
        raise Unsuited("what ties them is not a sum")
    moves, doubt = _find_moves(vstack(list(forms.values()), format="csr"), steps, cells)
    if any(map(_has_gaps, cells.draws)):
        doubt = "some of their values have probability zero"
    terms = [
        without_tests(term, dict(ChainMap(*(dict(e.given.get(term, {})) for e in forms))))
        for term in cells.joint.terms
    ]
    kept = [source for equality in forms for source in equality.sources]
    return SumMoves(cells=cells, moves=moves, terms=terms, kept=kept, doubt=doubt, why=why)


def _has_gaps(draw: Any) -> bool:
    if draw.family is not CATEGORICAL:
        return False
    weights = as_array(draw.parameters[0]).body
    return not weights.reads and not bounds(weights).positive


def _find_moves(matrix: Any, steps: NDArray[Any], cells: Cells) -> tuple[list[Moves], str]:
    if np.bincount(matrix.indices).max() > 1:
        matrix = unnested(matrix)
    # A cell that is alone in a sum is known, and so is no part of any other.
    movable = np.ones(cells.count, bool)
    while (alone := np.diff(matrix.indptr) == 1).any():
        movable[matrix.indices[matrix.indptr[:-1][alone]]] = False
        matrix.data *= movable[matrix.indices]
        matrix.eliminate_zeros()
    sums = np.bincount(matrix.indices, minlength=cells.count)
    row_of = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    directions: list[Direction] = [
        [(cell, steps[cell] or 1.0)] for cell in np.flatnonzero(movable & (sums == 0)).tolist()
    ]
    simple, doubt = np.ones(matrix.nnz, bool), ""
    if (sums > 1).any():
        for rows, members in _overlapping(matrix, sums):
            simple[
                matrix.indptr[rows].repeat(lengths := np.diff(matrix.indptr)[rows])
                + _ranks(lengths)
            ] = False
            found, complete = _solve(matrix[rows][:, members], members, steps[members])
            directions += found
            doubt = doubt if complete else "their sums overlap, as the two margins of a table do"
    trades = row_of[simple], matrix.indices[simple].astype(np.int64), matrix.data[simple]
    doubt = doubt or _doubt_about_trades(*trades, steps, cells)
    moves = [_trades(*trades, steps, whole) for whole in (True, False)]
    moves += [
        _fixed([d for d in directions if (steps[d[0][0]] > 0) == whole], whole)
        for whole in (True, False)
    ]
    return [each for each in moves if each.count], doubt


def unnested(matrix: Any) -> Any:
    """The same sums, with each taken out of any other that holds it whole.

    A running total that is seen at several times then fixes one sum between each time and the next.
    """
    from scipy.sparse import csr_array

    rows: list[dict[int, float]] = []
    led: dict[int, list[dict[int, float]]] = {}  # the rows so far, by their first cell
    for place in np.argsort(np.diff(matrix.indptr), kind="stable"):
        span = slice(*matrix.indptr[place : place + 2])
        row = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        for first in list(row):
            for inner in led.get(first, ()):
                ratio = row.get(first, 0.0) / inner[first]
                if ratio and all(row.get(cell) == ratio * size for cell, size in inner.items()):
                    for cell in inner:
                        del row[cell]
        if row:
            rows.append(row)
            led.setdefault(min(row), []).append(row)
    cells = [cell for row in rows for cell in row]
    weights = [weight for row in rows for weight in row.values()]
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((weights, cells, starts), shape=(len(rows), matrix.shape[1]))


def _ranks(lengths: Numbers) -> Numbers:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _overlapping(matrix: Any, sums: Numbers) -> list[tuple[Numbers, Numbers]]:
    """The rows and cells of each group of sums that share cells."""
    from scipy.sparse import block_array
    from scipy.sparse.csgraph import connected_components

    count = matrix.shape[0]
    labels = connected_components(block_array([[None, matrix], [matrix.T, None]]), directed=False)[
        1
    ]
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(labels))[:-1])
    shared = [groups[label] for label in np.unique(labels[count:][sums > 1])]
    return [(group[group < count], group[group >= count] - count) for group in shared]


def _solve(matrix: Any, members: Numbers, steps: NDArray[Any]) -> tuple[list[Direction], bool]:
    """Directions that keep overlapping sums, and whether they surely reach every state."""
    whole = steps > 0
    if len(members) > _MOST_OVERLAPPING or whole.any() != whole.all():
        return [], False
    scale = np.where(whole, steps, 1.0)
    basis = _null_space(tuple(map(tuple, (matrix.toarray() * scale).tolist())), bool(whole.any()))
    directions: list[Direction] = [
        [(int(members[k]), step * scale[k]) for k, step in vector] for vector in basis
    ]
    return directions, len(basis) < 2 or not whole.any()


@cache
def _null_space(rows: tuple[tuple[float, ...], ...], whole: bool) -> list[Direction]:
    from sympy import QQ
    from sympy.polys.matrices import DomainMatrix

    exact = [[QQ(*Fraction(repr(value)).as_integer_ratio()) for value in row] for row in rows]
    matrix = DomainMatrix(exact, (len(rows), len(rows[0])), QQ).to_sparse()
    basis: list[Direction] = []
    for vector in matrix.nullspace().to_list():
        entries = {
            k: Fraction(int(v.numerator), int(v.denominator)) for k, v in enumerate(vector) if v
        }
        unit = max(map(abs, entries.values()))
        if whole:
            top = math.gcd(*(value.numerator for value in entries.values()))
            unit = Fraction(top, math.lcm(*(value.denominator for value in entries.values())))
        basis.append([(k, float(value / unit)) for k, value in entries.items()])
    return basis


def _doubt_about_trades(
    rows: Numbers, members: Numbers, weights: NDArray[Any], steps: NDArray[Any], cells: Cells
) -> str:
    """Trades between pairs reach every state if each step of one cell is a step of any other."""
    if not len(rows):
        return ""
    whole, unit = steps[members] > 0, np.abs(weights) * steps[members]
    size, discrete = np.bincount(rows)[rows], np.bincount(rows, whole)[rows]
    uneven = unit != unit[np.searchsorted(rows, rows)]
    if (uneven & (discrete == size) & ((size > 2) | (unit != np.floor(unit)))).any():
        return "their sum has unequal weights"
    bounded = np.isfinite(np.subtract(*limits(cells))[members])
    if (~whole & bounded & (discrete > 0) & (size > 2)).any():
        return "their sum mixes counts with bounded values"
    return ""


def _trades(
    rows: Numbers, members: Numbers, weights: NDArray[Any], steps: NDArray[Any], whole: bool
) -> Moves:
    """A discrete cell trades with any other in its sum, and a continuous one with its own kind."""
    discrete = steps[members] > 0
    keep = np.bincount(rows, discrete)[rows] > 0 if whole else ~discrete
    keep &= np.bincount(rows, keep)[rows] > 1
    rows, members, weights, discrete = rows[keep], members[keep], weights[keep], discrete[keep]
    first, size = np.searchsorted(rows, rows), np.bincount(rows)[rows]
    # One of a pair takes the turn, and a continuous cell takes none among whole steps.
    turn = discrete == whole
    turn &= (size > 2) | (np.arange(len(rows)) == first) | ~turn[first]
    order = np.concatenate([np.flatnonzero(turn), np.arange(len(rows))])
    partners = np.stack([first + turn.sum(), size], axis=1)[order]
    starts = np.arange(len(order) + 1)
    return Moves(whole, starts, members[order], weights[order], partners, int(turn.sum()))


def _fixed(directions: Sequence[Direction], whole: bool) -> Moves:
    starts = np.cumsum([0, *map(len, directions)])
    cells = np.array([cell for direction in directions for cell, _ in direction], np.int64)
    steps = np.array([step for direction in directions for _, step in direction], float)
    partners = np.zeros((len(directions), 2), np.int64)
    return Moves(whole, starts, cells, steps, partners, len(directions))

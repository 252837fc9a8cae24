"""The pass that replaces a normal term's many rows by a few, with the same sum of squares.

A residual is a sum of data times atoms, such as `a[g[i]]`, `b` or `exp(c[g[i]])`. Rows whose atoms
are the same form a cell. Orthogonalising within each cell leaves one row for each atom that differs
between cells. What remains has only shared atoms, and shrinks to one row for each of those. Nothing
is multiplied out, so data far from zero keeps its digits.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.nodes import ONE, ZERO, Const, Expr, Index, Reduce, Ref, is_op, table
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.algebra.sums import row_data
from gibbsgraph.distributions.continuous import LOG_NORMAL, NORMAL
from gibbsgraph.graph.joint import Term
from gibbsgraph.ir.rows import list_rows
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.gaussian.parts import Numbers, Reals, separate
from gibbsgraph.schedule.rewriting import Standing, rewritten

_FEWEST_ROWS = 100
_WORTHWHILE = 0.7  # the share of the rows that may remain
_MOST_LOCAL, _MOST_ATOMS, _LARGEST_TABLE = 12, 2_000, 200_000_000
_SLAB = 2_000_000
# What is left of a column is dropped if it is no more than the rounding of the subtractions that
# left it. That changes the data by its last two bits, as any orthogonalisation does.
_ROUNDING = 2.0**-50


@dataclass(frozen=True, eq=False)
class Compressed(Term):
    observations: int = 0  # the rows that it and its fellows stand for


@dataclass(frozen=True)
class _Summand:
    """data * atom, summed over the indices."""

    data: Expr
    atom: Expr
    indices: tuple[Index, ...] = ()

    @property
    def width(self) -> int:
        return math.prod(shape_of(self.indices))


def compress_rows(draft: Draft) -> None:
    if not draft.options.optimize:
        return
    standing, new = Standing(draft), {}
    for term in draft.joint.terms:
        draw = term.statement
        normal = isinstance(draw, Draw) and draw.family in (NORMAL, LOG_NORMAL)
        if normal and term.reads and draw.rows >= _FEWEST_ROWS and standing.untouched(term):
            assert isinstance(draw, Draw)
            plain = draw.variable.constant and not draw.truncated
            if plain and term.log_density is draw.log_density and (some := _compressed(term, draw)):
                new[term] = some
    if new:
        draft.joint = rewritten(draft.joint, new, {})


def _summands(expr: Expr) -> Iterator[_Summand]:
    data, rest = separate(expr, lambda part: not part.reads)
    if is_op(rest, "add"):
        inner: Iterable[_Summand] = (s for arg in rest.args for s in _summands(arg))
    elif isinstance(rest, Reduce) and rest.name == "sum" and rest.count is Const(rest.index.extent):
        index = rest.index.copy()
        body = substitute(rest.body, {rest.index: index})
        inner = (replace(s, indices=(index, *s.indices)) for s in _summands(body))
    else:
        inner = [_Summand(ONE, rest)]
    for summand in inner:
        yield replace(summand, data=data * summand.data)


def _cells(leaves: Iterable[Expr], domain: Sequence[Index], within: Numbers) -> Numbers:
    """Number the rows so that those with one number agree in `within` and in every leaf."""
    for leaf in leaves:
        values = evaluate(leaf, domain).ravel()
        low, high = values.min(), values.max()
        if high - low < len(values) and (values == np.floor(values)).all():
            codes = (values - low).astype(np.int64)
        else:
            codes = np.unique(values, return_inverse=True)[1]
        codes += within * (codes.max() + 1)
        if codes.max() < 4 * len(codes):
            within = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        else:
            within = np.unique(codes, return_inverse=True)[1]
    return within


def _examples(cells: Numbers) -> Numbers:
    rows = np.zeros(cells.max() + 1, np.int64)
    rows[cells] = np.arange(len(cells))
    return rows


def _compressed(term: Term, draw: Draw) -> list[Term] | None:
    domain, own, (mean, precision) = draw.domain, frozenset(draw.domain), draw.parameters
    value = draw.target if draw.family is NORMAL else build.log(draw.target)
    weight, scale = separate(precision, lambda part: not part.reads)
    summands = list(_summands(mean))
    known = [build.sum_over(s.indices, s.data * s.atom) for s in summands if not s.atom.reads]
    summands = [summand for summand in summands if summand.atom.reads]
    if sum(summand.width for summand in summands) > min(_MOST_ATOMS, _LARGEST_TABLE / draw.rows):
        return None
    if any(
        is_op(node, "checked")
        or (isinstance(node, Ref) and any(a.reads and a.free & own for a in node.args))
        for node in term.log_density.walk()
    ):
        return None  # an index that changes puts a row in another cell
    outer = row_data([scale, *(condition.test for condition in term.conditions)], own)
    local = [s for s in summands if not set(row_data([s.atom], own)) <= set(outer)]
    shared = [summand for summand in summands if summand not in local]
    local_width, shared_width = (sum(s.width for s in some) for some in (local, shared))
    if local_width > _MOST_LOCAL:
        return None
    classes = _cells(outer, domain, np.zeros(draw.rows, np.int64))
    cells = _cells(row_data([s.atom for s in local], own), domain, classes)
    most = _WORTHWHILE * draw.rows - (classes.max() + 1) * max(shared_width, 1)
    if (cells.max() + 1) * bool(local) > most:
        return None
    weights = np.asarray(evaluate(weight, domain), float).ravel()
    if not (weights > 0).all():
        return None
    columns = _columns([*local, *shared, _Summand(value - build.add(*known), ONE)], domain)
    if not np.isfinite(columns).all():
        return None
    if not (weights == 1).all():
        columns *= np.sqrt(weights)
    del weights
    inner = _orthogonalise(columns, cells, local_width)
    if np.count_nonzero(inner.any(axis=2)) > most:
        return None
    triangles = _triangles(columns[local_width:], classes)
    del columns
    rewriter = _Rewriter(draw, scale)
    terms = [
        rewriter.squares([*local, *shared], inner, _examples(cells)),
        rewriter.squares(shared, triangles[:, :-1], _examples(classes)),
        rewriter.remainder(
            term, triangles[:, -1, -1] ** 2, np.bincount(classes), _examples(classes)
        ),
    ]
    return [each for each in terms if each is not None]


def _columns(summands: Sequence[_Summand], domain: tuple[Index, ...]) -> Reals:
    columns = np.empty((sum(summand.width for summand in summands), math.prod(shape_of(domain))))
    first = 0
    for summand in summands:
        values = evaluate(summand.data, summand.indices + domain)
        columns[first : first + summand.width].reshape(values.shape)[...] = values
        first += summand.width
    return columns


def _orthogonalise(columns: Reals, cells: Numbers, count: int) -> Reals:
    """Gram-Schmidt within each cell, on the first columns and in place. Gives each cell's R."""
    size = int(cells.max()) + 1 if count else 0
    found = np.zeros((size, count, len(columns)))
    before = [_lengths(column, cells) for column in columns[:count]]
    for k in range(count):
        unit = columns[k]
        length = _lengths(unit, cells)
        length[length <= _ROUNDING * before[k]] = 0
        unit /= np.where(length > 0, length, np.inf)[cells]
        found[:, k, k] = length
        for later in range(k + 1, len(columns)):
            for _ in range(2):  # the second takes out the first one's rounding
                along = np.bincount(cells, unit * columns[later])
                columns[later] -= along[cells] * unit
                found[:, k, later] += along
    return found


def _lengths(column: Reals, cells: Numbers) -> Reals:
    """Each cell's norm. Scaling first keeps the squares of tiny or huge data in range."""
    largest = np.full(cells.max() + 1, np.finfo(float).tiny)
    np.maximum.at(largest, cells, np.abs(column))
    return np.asarray(largest * np.sqrt(np.bincount(cells, (column / largest[cells]) ** 2)))


def _triangles(columns: Reals, classes: Numbers) -> Reals:
    """The R of each class's rows."""
    width = len(columns)
    if classes.max() >= width**2:
        return _orthogonalise(columns, classes, width)
    found, step = np.zeros((classes.max() + 1, width, width)), max(_SLAB // width, 4 * width)
    for number, triangle in enumerate(found):
        for first in range(0, len(classes), step):
            rows = columns[:, first : first + step][:, classes[first : first + step] == number]
            triangle[...] = np.linalg.qr(np.concatenate([triangle, rows.T]), mode="r")
    return found


@dataclass(frozen=True)
class _Rewriter:
    """The new terms keep a normal draw as their statement, from which rules take their names."""

    draw: Draw
    scale: Expr

    def _term(self, domain: Any, value: Ref, mean: Expr, scale: Expr, density: Expr) -> Compressed:
        parameters = mean, scale
        statement = Draw(domain, value, NORMAL, parameters, line=self.draw.line)
        return Compressed(statement, density, (), observations=self.draw.rows)

    def squares(self, summands: Sequence[_Summand], rows: Reals, examples: Numbers) -> Term | None:
        """`rows` has each cell's rows: the atoms' coefficients, and then the value."""
        cells, places = np.nonzero(rows.any(axis=2))
        if not len(cells):
            return None
        kept, name = rows[cells, places], self.draw.name
        domain, mapping = list_rows(self.draw.domain, examples[cells])
        parts, first = [], 0
        for summand in summands:
            values = kept[:, first : first + summand.width].reshape(-1, *shape_of(summand.indices))
            data = Ref(table(f"design_{name}", values), domain + summand.indices)
            parts.append(build.sum_over(summand.indices, data * substitute(summand.atom, mapping)))
            first += summand.width
        value, mean = Ref(table(name, kept[:, -1]), domain), build.add(*parts)
        scale = substitute(self.scale, mapping)
        return self._term(domain, value, mean, scale, -0.5 * scale * (value - mean) ** 2)

    def remainder(
        self, term: Term, squares: Reals, counts: Numbers, examples: Numbers
    ) -> Term | None:
        """The normalisers, and the squares that no atom can explain."""
        domain, mapping = list_rows(self.draw.domain, examples)
        name, scale = self.draw.name, substitute(self.scale, mapping)
        value = Ref(table(name, np.sqrt(squares)), domain)
        count = Ref(table(f"rows_{name}", counts), domain)
        density = 0.5 * count * build.log(scale) - 0.5 * scale * value**2
        conditions = tuple(c.map(lambda expr: substitute(expr, mapping)) for c in term.conditions)
        found = replace(self._term(domain, value, ZERO, scale, density), conditions=conditions)
        return found if found.reads else None

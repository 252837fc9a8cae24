"""Which elements an expression reads, row by row."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import Evaluator, evaluate, grid, shape_of
from gibbsgraph.algebra.nodes import TRUE, Const, Expr, Index, Reduce, Ref, Symbol, Variable, is_op
from gibbsgraph.algebra.rewrite import binders, rebuild, substitute
from gibbsgraph.ir.rows import Kind
from gibbsgraph.ir.statements import Assignment, Statement
from gibbsgraph.limits import require_size, require_terms

_SLAB = 2**20  # places that are evaluated at once; their temporaries then take tens of megabytes
_LONG_TABLE = (
    "It has an entry for each row and each element that the row reads. Write a running total as "
    "a recursion, such as s[i] <- s[i - 1] + x[i], or as a gg.Serial node."
)


@dataclass(frozen=True)
class Slab:
    """A piece of a grid of indices, which starts at `first` along the first axis."""

    points: dict[Symbol, NDArray[Any]]
    shape: tuple[int, ...]
    first: int = 0

    def values(self, expr: Expr) -> NDArray[Any]:
        return np.broadcast_to(Evaluator(self.points)(expr), self.shape)


@dataclass(frozen=True)
class Read:
    """One occurrence of a reference.

    `inner` are the indices bound around it. It is evaluated only where `guard`, which depends on
    data alone, is true. An index that is random may read anything in its interval.
    """

    ref: Ref
    domain: tuple[Index, ...]
    inner: tuple[Index, ...] = ()
    guard: Expr = TRUE

    @property
    def variable(self) -> Variable:
        return self.ref.variable

    @property
    def random(self) -> bool:
        return any(arg.reads for arg in self.ref.args)

    @cached_property
    def varying(self) -> tuple[Index, ...]:
        """The indices on which the set of elements that may be read depends."""
        used = self.guard.free.union(*(arg.free for arg in self.ref.args if not arg.reads))
        return tuple(index for index in self.domain + self.inner if index in used)

    def _span(self, axis: int) -> range:
        interval, extent = bounds(self.ref.args[axis]), self.variable.shape[axis]
        first = math.ceil(min(max(interval.low, 0), extent))
        return range(first, math.floor(max(min(interval.high, extent - 1), -1)) + 1)

    def _require_size(self, indices: Sequence[Index]) -> None:
        what = f"The table of reads of {self.variable.name!r}"
        require_size(what, shape_of(indices), _LONG_TABLE)

    def slabs(self, indices: Sequence[Index]) -> Iterator[Slab]:
        """The grid of these indices in order, cut along the first into pieces of bounded size."""
        shape = shape_of(indices)
        require_terms(self.variable.name, shape)
        if not shape:
            yield Slab({}, ())
            return
        points, step = grid(indices), max(1, _SLAB // max(math.prod(shape[1:]), 1))
        for first in range(0, max(shape[0], 1), step):
            part = points[indices[0]][first : first + step]
            yield Slab(points | {indices[0]: part}, (len(part), *shape[1:]), first)

    def _places(self, slab: Slab) -> tuple[NDArray[Any], dict[int, NDArray[Any]]]:
        """Where on a grid the read happens, and there, its place on each axis that is fixed."""
        happens = slab.values(self.guard) != 0
        places = {axis: slab.values(arg) for axis, arg in enumerate(self.ref.args) if not arg.reads}
        for axis, place in places.items():
            happens = happens & (place >= 0) & (place < self.variable.shape[axis])
        return happens, {axis: place[happens].astype(np.int64) for axis, place in places.items()}

    @cached_property
    def touched(self) -> NDArray[np.bool_]:
        """A mask of the elements that some row may read."""
        mask = np.zeros(self.variable.shape, bool)
        self._require_size(self.varying)
        for happens, places in map(self._places, self.slabs(self.varying)):
            if happens.any() and all(index.extent for index in self.domain + self.inner):
                spans = {axis: self._span(axis) for axis in range(mask.ndim) if axis not in places}
                boxes = {axis: slice(span.start, span.stop) for axis, span in spans.items()}
                mask[tuple((places | boxes)[axis] for axis in range(mask.ndim))] = True
        return mask

    def pairs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Flat numbers of rows, and of an element that each may read."""
        inner = tuple(index for index in self.inner if index in self.varying)
        indices = self.domain + inner
        self._require_size(indices)
        happens, places = self._places(Slab(grid(indices), shape_of(indices)))
        rows = np.flatnonzero(happens) // max(math.prod(shape_of(inner)), 1)
        shape = self.variable.shape
        elements, offsets = np.zeros(len(rows), np.int64), np.zeros(1, np.int64)
        for axis in range(len(shape)):
            stride = math.prod(shape[axis + 1 :])
            if axis in places:
                elements += places[axis] * stride
            else:
                offsets = np.add.outer(
                    offsets, np.array(self._span(axis), np.int64) * stride
                ).ravel()
        require_size(f"The table of reads of {self.variable.name!r}", (len(rows), len(offsets)))
        return np.repeat(rows, len(offsets)), np.add.outer(elements, offsets).ravel()


def branches(
    node: Expr, scope: tuple[Index, ...]
) -> Iterator[tuple[Expr, tuple[Index, ...], Expr]]:
    """Each argument, the indices that the node binds for it, and when it is evaluated."""
    bound = binders(node)
    if is_op(node, "where") and not node.args[0].reads:
        test, yes, no = node.args
        yield from ((test, (), TRUE), (yes, (), test), (no, (), build.call("not", test)))
    elif bound:
        fresh = tuple(index.copy() if index in scope else index for index in bound)
        renamed = {old: new for old, new in zip(bound, fresh, strict=True) if old is not new}
        test = TRUE
        if isinstance(node, Reduce):
            yield node.count, (), TRUE
            if node.count is not Const(node.index.extent):
                test = build.less(fresh[0], node.count)
        yield substitute(node.args[-1], renamed), fresh, test
    else:
        yield from ((arg, (), TRUE) for arg in node.args)


def find_reads(expr: Expr, domain: Sequence[Index], of: Variable | None = None) -> list[Read]:
    """Every reference under an expression, or those to one changing variable."""
    found: list[Read] = []
    seen: set[tuple[Expr, tuple[Index, ...], Expr]] = set()
    rows = tuple(domain)

    def visit(node: Expr, inner: tuple[Index, ...], guard: Expr) -> None:
        if (of is not None and of not in node.reads) or (node, inner, guard) in seen:
            return
        seen.add((node, inner, guard))
        for arg, bound, test in branches(node, rows + inner):
            visit(arg, inner + bound, build.all_of(guard, test))
        if isinstance(node, Ref) and of in (None, node.variable):
            found.append(Read(node, rows, inner, guard))

    visit(expr, (), TRUE)
    return found


def replace_reads(expr: Expr, domain: Sequence[Index], change: Callable[[Read], Expr]) -> Expr:
    """Replace each reference to a changing variable, its own indices first."""
    done: dict[tuple[Expr, tuple[Index, ...], Expr], Expr] = {}
    rows = tuple(domain)

    def visit(node: Expr, inner: tuple[Index, ...], guard: Expr) -> Expr:
        if not node.reads:
            return node
        if (node, inner, guard) not in done:
            done[node, inner, guard] = rewrite(node, inner, guard)
        return done[node, inner, guard]

    def rewrite(node: Expr, inner: tuple[Index, ...], guard: Expr) -> Expr:
        parts = list(branches(node, rows + inner))
        args = [visit(arg, inner + bound, build.all_of(guard, test)) for arg, bound, test in parts]
        result = rebuild(node, args, parts[-1][1] or None) if parts else node
        if isinstance(node, Ref) and isinstance(result, Ref) and not node.variable.constant:
            return change(Read(result, rows, inner, guard))
        return result

    return visit(expr, (), TRUE)


def replace_in_statement(statement: Kind, change: Callable[[Read], Expr]) -> Kind:
    """`replace_reads` on every input."""

    def replace(expr: Expr) -> Expr:
        extra = [index for indices, _ in statement.inputs() for index in indices]
        loose = tuple(dict.fromkeys(index for index in extra if index in expr.free))
        return replace_reads(expr, statement.domain + loose, change)

    return statement.map_inputs(replace)


def input_reads(statement: Statement) -> list[Read]:
    reads = [
        Read(read.ref, statement.domain, indices + read.inner, read.guard)
        for indices, expr in statement.inputs()
        for read in find_reads(expr, statement.domain + indices)
    ]
    return list(dict.fromkeys(reads))


def target_elements(statement: Assignment) -> NDArray[np.int64]:
    """The flat numbers of the elements defined, shaped as the domain and then the block."""
    return flat_elements(statement.cell, statement.domain + statement.block)


def flat_elements(cell: Ref, indices: Sequence[Index]) -> NDArray[np.int64]:
    place = build.flat_position(cell.args, cell.variable.shape)
    return evaluate(place, indices).astype(np.int64)

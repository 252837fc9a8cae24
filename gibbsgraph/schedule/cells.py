"""The unknown scalars of several draws as one list, and the parts of the density that read them."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import ONE, TRUE, Const, Expr, Index, Reduce, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import substitute, transform
from gibbsgraph.algebra.sums import conjuncts, reduce_rows
from gibbsgraph.conjugacy.scalar_rules import options_of
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.links import Bundle
from gibbsgraph.graph.ordering import Group
from gibbsgraph.graph.pieces import pieces
from gibbsgraph.graph.reads import Read, find_reads, target_elements
from gibbsgraph.graph.recursion import fed_groups, stored_groups
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Draw

Numbers = NDArray[np.int64]

_LONGEST_UNROLLED = 10
_COMBINE = {"sum": "add", "product": "multiply", "max": "maximum", "min": "minimum"}


class Cells:
    """Cells are numbered variable by variable, in the order of their elements."""

    def __init__(self, joint: Joint, draws: Sequence[Draw]) -> None:
        self.joint, self.draws = joint, list(draws)
        owners: dict[Variable, Numbers] = {}
        for place, draw in enumerate(draws):
            owner = owners.setdefault(draw.variable, np.full(draw.variable.size, -1))
            owner[target_elements(draw)[joint.free(draw)]] = place
        self.elements = {variable: np.flatnonzero(owner >= 0) for variable, owner in owners.items()}
        self.owner = np.concatenate([owners[v][found] for v, found in self.elements.items()])
        self.count = len(self.owner)
        self.first: dict[Variable, int] = {}
        self.numbers: dict[Variable, Numbers] = {}  # by element; -1 for one that is no cell
        first = 0
        for variable, found in self.elements.items():
            self.first[variable], self.numbers[variable] = first, np.full(variable.size, -1)
            self.numbers[variable][found] = first + np.arange(len(found))
            first += len(found)

    @property
    def variables(self) -> list[Variable]:
        return list(self.elements)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.elements)

    def each(self, by_variable: Iterable[float]) -> NDArray[Any]:
        """A number for each cell, from one for each variable."""
        return np.repeat(list(by_variable), [len(found) for found in self.elements.values()])

    def at(self, ref: Ref, indices: Sequence[Index], when: Expr = TRUE) -> Numbers:
        """The cell that each row reads through a reference that is not random, or -1."""
        elements = element_at(ref, indices, when)
        return np.where(elements >= 0, self.numbers[ref.variable][elements], -1)

    def pairs(self, reads: Iterable[Read]) -> tuple[Numbers, Numbers]:
        """Rows, each with a cell that it may read; distinct, and sorted by row."""
        codes = [np.zeros(0, np.int64)]
        for read in reads:
            rows, elements = read.pairs()
            cells = self.numbers[read.variable][elements]
            codes.append((rows * self.count + cells)[cells >= 0])
        return np.divmod(np.unique(np.concatenate(codes)), self.count)

    def draws_of(self, cells: Numbers) -> list[Draw]:
        return [self.draws[place] for place in np.flatnonzero(np.bincount(self.owner[cells]))]

    def fed(self) -> list[Group]:
        """The stored definitions that go stale when a cell changes, parents first."""
        if not self.joint.stored:
            return []
        groups = [g for draw in self.draws for g in fed_groups(self.joint, Site.rows_of(draw))]
        stale = {group.statements[0] for group in groups}
        return [group for group in stored_groups(self.joint) if group.statements[0] in stale]


def element_at(ref: Ref, indices: Sequence[Index], when: Expr = TRUE) -> Numbers:
    """The flat element that each row reads through a reference that is not random, or -1."""
    inside, flat = evaluate(when, indices) != 0, np.zeros((), np.int64)
    for arg, extent in zip(ref.args, ref.variable.shape, strict=True):
        place = evaluate(arg, indices)
        inside = inside & (place >= 0) & (place < extent)
        flat = flat * extent + np.where(inside, place, 0).astype(np.int64)
    return np.where(inside, flat, -1).ravel()


def listed_values(draws: Iterable[Draw]) -> dict[Variable, NDArray[Any]]:
    """The values of each variable whose draws all pick from one short list."""
    lists: dict[Variable, list[NDArray[Any] | None]] = {}
    for draw in draws:
        lists.setdefault(draw.variable, []).append(_listed(draw))
    return {
        variable: first
        for variable, (first, *others) in lists.items()
        if first is not None and all(o is not None and np.array_equal(o, first) for o in others)
    }


def _listed(draw: Draw) -> NDArray[Any] | None:
    interval = draw.variable.interval
    options = None if draw.block else options_of(draw, interval)
    if options is None or options.reads or options.free:
        return None
    values = np.unique(evaluate(options.body, options.indices)).astype(float)
    # Conditions that the interval proves are no longer in the terms, so it must hold.
    values = values[(interval.low <= values) & (values <= interval.high)]
    return values if len(values) else None


def clauses(terms: Iterable[Term], variables: Set[Variable]) -> list[Bundle]:
    """The pieces and tests that read the variables, gathered by their rows and references."""
    found: dict[Any, Bundle] = {}
    for term in terms:
        if term.reads.isdisjoint(variables):
            continue
        for extra, guard, expr, is_test in _parts(term, variables):
            indices = term.domain + extra
            known = build.all_of(*(test for test in conjuncts(guard) if not test.reads))
            reads = [
                Read(read.ref, indices, read.inner, build.all_of(known, read.guard))
                for read in find_reads(expr, indices)
                if read.variable in variables
            ]
            if reads:
                key = (term, extra, guard, frozenset(read.ref for read in reads))
                bundle = found.setdefault(key, Bundle(term.statement, indices, guard))
                (bundle.tests if is_test else bundle.values).append(expr)
                bundle.reads = list(dict.fromkeys(bundle.reads + reads))
    return list(found.values())


def clause_density(clause: Bundle) -> Expr:
    """Of one row, where its guard holds."""
    return build.where(build.all_of(*clause.tests), build.add(*clause.values), -np.inf)


def _parts(
    term: Term, variables: Set[Variable]
) -> Iterator[tuple[tuple[Index, ...], Expr, Expr, bool]]:
    for piece in pieces(term.log_density, variables):
        for part in _multiplied_out(_unrolled(piece.value, variables), variables):
            yield piece.indices, piece.guard, part, False
    for condition in term.conditions:
        picking = _picking(condition.test, variables)
        rows = tuple(index for index in condition.indices if index in picking)
        others = [index for index in condition.indices if index not in picking]
        test = reduce_rows("min", others, ONE, condition.test)
        yield rows, TRUE, _unrolled(test, variables), True


def _multiplied_out(expr: Expr, variables: Set[Variable]) -> list[Expr]:
    """A value times the sum of its neighbours, as one product for each neighbour."""
    inside = [arg for arg in expr.args if arg.reads & variables]
    if is_op(expr, "multiply") and len(inside) == 2 and all(bounds(a).finite for a in inside):
        for place, arg in enumerate(expr.args):
            if is_op(arg, "add") and sum(bool(part.reads & variables) for part in arg.args) > 1:
                others = expr.args[:place] + expr.args[place + 1 :]
                return [build.multiply(*others, part) for part in arg.args]
    return [expr]


def _picking(expr: Expr, variables: Set[Variable]) -> set[Expr]:
    """The indices that choose among the variables' elements."""
    refs = [node for node in expr.walk() if isinstance(node, Ref) and node.variable in variables]
    return {symbol for ref in refs for symbol in ref.free}


def _unrolled(expr: Expr, variables: Set[Variable]) -> Expr:
    """With each short reduction over the variables' elements written out."""

    def visit(node: Expr) -> Expr:
        picks = isinstance(node, Reduce) and node.index in _picking(node.body, variables)
        return written_out(node) if picks else node

    return transform(expr, visit)


def written_out(node: Expr) -> Expr:
    """A short reduction as one operation on all its parts. Anything else stays as it is."""
    if (
        isinstance(node, Reduce)
        and node.index.extent <= _LONGEST_UNROLLED
        and node.count is Const(node.index.extent)
        and sum(1 for _ in node.walk()) < 200
    ):
        parts = [substitute(node.body, {node.index: Const(k)}) for k in range(node.index.extent)]
        return build.call(_COMBINE[node.name], *parts)
    return node


def connected(groups: Iterable[Sequence[Draw]], order: Sequence[Draw]) -> list[list[Draw]]:
    """Merge the groups that share a draw. The result follows `order`."""
    sets = nx.utils.UnionFind()
    for group in groups:
        sets.union(*group)
    merged: dict[Draw, list[Draw]] = {}
    members = set(sets)
    for draw in order:
        if draw in members:
            merged.setdefault(sets[draw], []).append(draw)
    return list(merged.values())

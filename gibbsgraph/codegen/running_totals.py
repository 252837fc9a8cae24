"""Sums across a site's elements, kept up to date as each is drawn instead of taken again.

With them, a pass over the p coefficients of a regression costs N p, and not N p².
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always, bounds
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import FALSE, Const, Expr, Index, Op, Reduce, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import rebuild, substitute
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.placement import Placement
from gibbsgraph.graph.sites import Site

_MOST_TOTALS = 20_000_000
_SHORTEST_SUM = 6
_POLYNOMIAL = ("add", "multiply", "where", *build.TRUTH_OPERATORS)
_STEPS = ("floor", "ceil", "trunc", "round", "sign", "modulo", *build.TRUTH_OPERATORS)


class RunningTotals:
    """`at_row` gives an expression in the site's indices in terms of the loop that visits it."""

    def __init__(
        self, code: Emitter, site: Site, loop: Sequence[Index], at_row: Callable[[Expr], Expr]
    ) -> None:
        self._code, self._site, self._at_row = code, site, at_row
        self._row = frozenset((*site.domain, *loop))
        self._totals: dict[Expr, tuple[Ref, Expr]] = {}  # by sum: its array, and the row's share

    @property
    def arrays(self) -> list[Variable]:
        return [total.variable for total, _ in self._totals.values()]

    def use_in(self, expr: Expr, exact: bool = False) -> Expr:
        """The expression as it is inside `without_row`.

        Adding and taking away rounds, so under a comparison only sums of whole numbers are kept.
        """
        done: dict[tuple[Expr, bool], Expr] = {}

        def visit(node: Expr, exact: bool) -> Expr:
            if node.free.isdisjoint(self._row):
                return node
            if (node, exact) not in done:
                inner = exact or isinstance(node, Ref) or is_op(node, *_STEPS)
                kept = self._kept(node, exact) if isinstance(node, Reduce) else None
                done[node, exact] = kept or rebuild(node, [visit(arg, inner) for arg in node.args])
            return done[node, exact]

        return visit(expr, exact)

    def _kept(self, node: Reduce, exact: bool) -> Expr | None:
        index, cell = node.index, self._site.cell
        if node.name != "sum" or node.count is not Const(index.extent):
            return None
        hits = {build.equal(index, place): axis for axis, place in enumerate(cell.args)}
        hit = next((test for test in node.body.walk() if test in hits), None)
        if hit is None or not always(build.less(cell.args[hits[hit]], index.extent)):
            return None
        here = {index: cell.args[hits[hit]]}
        others, own = substitute(node.body, {hit: FALSE}), substitute(node.body, here)
        if others is Const(0):
            return own
        whole = build.sum_over([index], others)
        outer = tuple(s for s in whole.walk() if isinstance(s, Index) and s in whole.free)
        reads = [r for r in others.walk() if isinstance(r, Ref) and r.variable is cell.variable]
        if (
            index.extent < _SHORTEST_SUM
            or len(outer) < len(whole.free)
            or not whole.free.isdisjoint(self._row)
            or any(read.args[hits[hit]] is not index for read in reads)
            or math.prod(shape_of(outer)) > _MOST_TOTALS
            or not _can_be_taken_away(others, index.extent, exact)
            # Beside a term that is 1e16 times larger, the others would be lost for good.
            or self._code.forms.extreme(whole)
        ):
            return None
        if whole not in self._totals:
            total = Ref(self._code.scratch("running_total", *shape_of(outer)), outer)
            self._totals[whole] = total, self._at_row(substitute(others, here))
        return self._totals[whole][0] + own

    def fill(self) -> None:
        code = self._code
        for whole, (total, _) in self._totals.items():
            with code.loops(_indices(total), [total.variable]):
                code.assign(total, code.real(whole))

    @contextmanager
    def without_row(self) -> Iterator[None]:
        self._change("-=")
        yield
        self._change("+=")

    def _change(self, operator: str) -> None:
        code = self._code
        for total, share in self._totals.values():
            with code.loops(_indices(total), [total.variable]):
                code.line(f"{code.element(total)} {operator} {bare(code.real(share))}")
                code.changed(total.variable)


def _indices(total: Ref) -> list[Index]:
    return [index for index in total.args if isinstance(index, Index)]


def _can_be_taken_away(summand: Expr, count: int, exact: bool) -> bool:
    """Whether it is safe anywhere, finite, and no bigger than a polynomial in the state."""
    size = bounds(summand)
    if not Placement().safe(summand) or any(v.role != "node" for v in summand.reads):
        return False
    if size.whole and max(-size.low, size.high) * count < 2**52:
        return True
    nodes = list(summand.walk())
    polynomial = all(is_op(n, *_POLYNOMIAL) for n in nodes if isinstance(n, Op))
    data = [bounds(n) for n in nodes if isinstance(n, Const | Ref) and not n.reads]
    return not exact and polynomial and all(interval.finite for interval in data)

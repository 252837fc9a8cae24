"""The pass that lets a scalar with a long range of values reach all of them.

A slice step only looks nearby, so it stays in the mode where it starts. A change point has many
modes. Every value is weighed where that is cheap, and otherwise a random spread of them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import (
    INFINITY,
    MINUS_INFINITY,
    Expr,
    Index,
    Op,
    Reduce,
    Symbol,
    is_op,
)
from gibbsgraph.algebra.operators import operator
from gibbsgraph.conjugacy.conditional import log_kernel
from gibbsgraph.conjugacy.kernel import Kernel
from gibbsgraph.conjugacy.scalar_rules import MOST_OPTIONS
from gibbsgraph.conjugacy.totals import ChildLists
from gibbsgraph.distributions.discrete import FINITE
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.cells import listed_values
from gibbsgraph.schedule.demands import stepped
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.jumps import jump, swept_draws
from gibbsgraph.schedule.level_jumps import level_jump
from gibbsgraph.schedule.lineage import Lineage
from gibbsgraph.schedule.staircases import Rows, split_rows
from gibbsgraph.schedule.tables import Unsuited
from gibbsgraph.schedule.updates import Enumeration, Slice, Sliced, StateSlice, Update

# Costs are counted in additions.
_COSTLY = 20  # a logarithm, an exponential or the like
_NOTING = 10  # one step of one row, in the running sums
_LANES = 4  # a plain loop over rows does this many at a time
_FREE = 200_000  # a sweep that costs this takes under a second for 10,000 draws
_SLICE_EVALUATIONS = 8  # of a slice step over whole numbers, which stepping out makes long
_WORTH_BEING_EXACT = 4  # times the cost of a slice step
_FEWEST_WORTH_SUMMING = 16  # options; with fewer, the sums cost more than they save


@dataclass(frozen=True, eq=False, kw_only=True)
class RangeUpdate(Update):
    """The expressions are in terms of the site's indices, and `unknown` stands for its value."""

    site: Site
    unknown: Symbol
    lower: Expr
    upper: Expr
    density: Expr
    count: int  # of the values that are weighed

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.site.name,)


@dataclass(frozen=True, eq=False, kw_only=True)
class RangeDraw(RangeUpdate):
    """An exact draw. The `staircases` add to the density, by running sums."""

    kind = "enumeration"
    first: float
    values: NDArray[Any] | None  # in rising order, unless they are first, first + 1, ...
    staircases: Sequence[Rows]

    @property
    def details(self) -> tuple[str, ...]:
        sums = (
            "Running sums over the rows that compare it with a threshold give all the weights in "
            "one pass.",
        )
        every = f"Each of its {self.count:,} values is weighed, and one is drawn exactly."
        return (every, *(sums if self.staircases else ()))


class RangeSearch(RangeUpdate):
    """A Gibbs step among the current value and one from each other part of the range."""

    kind = "range search"

    @property
    def details(self) -> tuple[str, ...]:
        return (
            f"Its range is cut into {self.count:,} equal parts. A random value of each is weighed "
            "against the current one, so that it can leave a local mode.",
        )


def search_long_ranges(draft: Draft) -> None:
    for draw in list(draft.open):
        if draw.family.discrete and not draw.block:
            _plan_whole(draft, draw)
    # A real change point. A joint move may have claimed its slice step, but is just as local.
    backing = [u for u in draft.sweep() if isinstance(u, Sliced) and u.period is not None]
    for draw in [*draft.open, *(update.derivation.site.draw for update in backing)]:
        if not draw.family.discrete and draw.variable.interval.finite and _is_compared(draft, draw):
            kernel = draft.plain(draw).derivation.kernel
            if kernel and kernel.leftovers and _has_staircases(kernel):
                draft.add([draw], _search(kernel, math.inf))
                if both := level_jump(draft.joint, draw, swept_draws(draft)):
                    draft.add([draw], both)


def _is_compared(draft: Draft, draw: Draw) -> bool:
    exprs = [term.log_density for term in draft.joint.terms if draw.variable in term.reads]
    return any(ref.variable is draw.variable for expr in exprs for ref in stepped(expr))


def _plan_whole(draft: Draft, draw: Draw) -> None:
    interval = draw.variable.interval
    if draw.family is not FINITE and interval.high - interval.low < _FEWEST_WORTH_SUMMING:
        return
    plain = draft.plain(draw)
    kernel = plain.derivation.kernel
    if isinstance(plain, StateSlice):
        if interval.finite and not listed_values([draw]):
            _add_jump(draft, draw, "a slice step through a recursion would stay in one mode")
    elif kernel is None or not isinstance(plain, Slice | Enumeration):
        return
    elif not kernel.interval.finite:
        if _is_compared(draft, draw):
            _add_jump(draft, draw, "a slice step would stay in one mode of a change point")
    elif (exact := _exact(kernel)) is not None:
        evaluation, cost = _cost(_density(kernel), kernel.unknown), _exact_cost(exact)
        affordable = max(_FREE / draw.rows, _WORTH_BEING_EXACT * _SLICE_EVALUATIONS * evaluation)
        if isinstance(plain, Enumeration):
            if exact.staircases and cost < exact.count * evaluation / _LANES:
                draft.claim([draw], replace(exact, why=plain.why))
        elif cost <= affordable and not _may_leave_range(exact):
            draft.claim([draw], exact)
        else:
            draft.add([draw], _search(kernel, exact.count))
        long = exact.count > MOST_OPTIONS or exact.staircases
        rugged = long and interval.finite and kernel.leftovers
        if rugged and (both := level_jump(draft.joint, draw, swept_draws(draft))):
            draft.add([draw], both)


def _may_leave_range(update: RangeDraw) -> bool:
    """Whether a value that a chain would never come to could put a random index out of range."""
    return any(is_op(n, "checked") and update.unknown in n.free for n in update.density.walk())


def _add_jump(draft: Draft, draw: Draw, why: str) -> None:
    lineage = Lineage(draft.joint)
    with suppress(Unsuited):
        update = jump(lineage, draw, np.arange(draw.rows), lineage.rows_of(draw), why)
        draft.add([draw], replace(update, tries=_SLICE_EVALUATIONS))


def _density(kernel: Kernel) -> Expr:
    """Between the kernel's bounds."""
    unbounded = replace(kernel, lower=MINUS_INFINITY, upper=INFINITY)
    return log_kernel(unbounded, ChildLists(kernel.site))


def _ends(kernel: Kernel) -> tuple[Expr, Expr]:
    """Tests that the unknown's interval proves are in no term, so the ends must keep within it."""
    lower, upper = (
        kernel.totals.gathered(end, ChildLists(kernel.site)) for end in (kernel.lower, kernel.upper)
    )
    interval = kernel.interval
    return build.call("maximum", lower, interval.low), build.call("minimum", upper, interval.high)


def _has_staircases(kernel: Kernel) -> bool:
    return any(rows.cuts for rows in split_rows(_density(kernel), kernel.unknown))


def _exact(kernel: Kernel) -> RangeDraw | None:
    site, unknown, (lower, upper) = kernel.site, kernel.unknown, _ends(kernel)
    values = None
    if site.draw.family is FINITE:
        if (values := listed_values([site.draw]).get(site.variable)) is None:
            return None
        first, count = float(values[0]), len(values)
    else:
        first = math.ceil(kernel.interval.low)
        count = max(math.floor(kernel.interval.high) - first + 1, 1)
    parts = split_rows(_density(kernel), unknown)
    return RangeDraw(
        site=site,
        unknown=unknown,
        lower=lower,
        upper=upper,
        density=build.add(*(rows.total for rows in parts if not rows.cuts)),
        count=count,
        first=first,
        values=values,
        staircases=[rows for rows in parts if rows.cuts],
        why="its whole range is cheap to weigh, and a slice step could stay in one mode",
    )


def _search(kernel: Kernel, values: float) -> RangeSearch:
    density, (lower, upper) = _density(kernel), _ends(kernel)
    affordable = _FREE / kernel.site.rows / (_cost(density, kernel.unknown) + _COSTLY)
    return RangeSearch(
        site=kernel.site,
        unknown=kernel.unknown,
        lower=lower,
        upper=upper,
        density=density,
        count=int(min(max(affordable, _SLICE_EVALUATIONS), values)),
        why="a slice step could stay in one mode, and it has too many values to weigh them all",
    )


def _exact_cost(update: RangeDraw) -> float:
    """For one row of the site."""
    cost = update.count * (_cost(update.density, update.unknown) + _COSTLY / _LANES)
    for rows in update.staircases:
        steps = (len(rows.cuts) + 1) * (_cost(rows.value, update.unknown) + _NOTING)
        searches = sum(_cost(cut, update.unknown) for cut in rows.cuts if cut.reads)
        cost += math.prod(shape_of(rows.indices)) * (steps + searches * math.log2(update.count))
    return cost


def _cost(expr: Expr, unknown: Symbol) -> float:
    """Of one evaluation; what no loop around it changes is computed once, and is not counted."""
    seen: set[Expr] = set()

    def visit(node: Expr, loops: frozenset[Symbol | Index]) -> float:
        if node in seen or not node.args or node.free.isdisjoint(loops):
            return 0
        seen.add(node)
        if isinstance(node, Reduce) and unknown in node.free:
            return node.index.extent * (1 + visit(node.body, loops | {node.index}))
        own = _COSTLY if isinstance(node, Op) and operator(node.name).costly else 1
        return own + sum(visit(arg, loops) for arg in node.args)

    return visit(expr, frozenset([unknown]))

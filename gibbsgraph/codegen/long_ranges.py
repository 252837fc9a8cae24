"""Code for draws over the whole of a long range: of every value, or of a random spread of them."""

from contextlib import ExitStack

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.nodes import MINUS_INFINITY, Array, Expr, Index, Ref, Symbol, is_op, table
from gibbsgraph.algebra.rewrite import element, substitute
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.codegen.draws import NO_OPTION, store_option
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.jumps import nan_out_of_range
from gibbsgraph.kernels.ranges import SUMS_AN_OPTION
from gibbsgraph.schedule.long_ranges import RangeDraw, RangeSearch, RangeUpdate
from gibbsgraph.schedule.staircases import Rows


def _bounded(update: RangeUpdate) -> Expr:
    x = update.unknown
    inside = build.all_of(build.less_equal(update.lower, x), build.less_equal(x, update.upper))
    return build.where(inside, update.density, MINUS_INFINITY)


def write_range_search(code: Emitter, update: RangeSearch) -> None:
    site, count = update.site, code.size(update.count)
    tried, logs = (
        code.pointer(code.scratch(name, update.count)) for name in ("tried", "log_weight")
    )
    with code.loops(site.domain, [site.variable]):
        ends = (bare(code.real(end)) for end in (update.lower, update.upper))
        rest = code.element(site.cell), *ends, str(int(site.draw.family.discrete))
        code.line(code.call("spread_candidates", code.rng, tried, count, *rest))
        with code.loop(Index("part", update.count)) as part:
            code.bind(update.unknown, code.let("value", f"{tried}[{part}]"))
            code.line(f"{logs}[{part}] = {bare(code.real(nan_out_of_range(_bounded(update))))}")
        picked = code.let("picked", code.call("draw_from_logs", code.rng, logs, count))
        code.fail_if(f"not {picked} >= 0.0", site.variable, NO_OPTION, code.offset(site.cell))
        code.assign(site.cell, f"{tried}[int({picked})]")


def write_range_draw(code: Emitter, update: RangeDraw) -> None:
    _Writer(code, update).write()


class _Writer:
    """Options are numbered from 0, and those from `first` up to `last` are within the bounds."""

    def __init__(self, code: Emitter, update: RangeDraw) -> None:
        self.code, self.update, self.count = code, update, code.size(update.count)
        option = Index("k", update.count)
        listed = update.values is not None
        value = Ref(table("option", update.values), (option,)) if listed else option + update.first
        self.options = Array((option,), value)
        self.first, self.last = "0", self.count

    def write(self) -> None:
        code, update, site = self.code, self.update, self.update.site
        logs = code.pointer(code.scratch("log_weight", update.count))
        with code.loops(site.domain, [site.variable]):
            if update.staircases:
                self._limit()
                sums = code.pointer(code.scratch("running_sum", SUMS_AN_OPTION * update.count))
                for rows in update.staircases:
                    self._add_rows(rows, sums)
                code.line(code.call("total_steps", sums, self.count, logs))
            with code.loop(self.options.indices[0]) as k:
                density = substitute(_bounded(update), {update.unknown: self.options.body})
                sign = "+=" if update.staircases else "="
                code.line(f"{logs}[{k}] {sign} {bare(code.real(density))}")
            picked = code.call("draw_from_logs", code.rng, logs, self.count)
            store_option(code, site.cell, self.options, picked)

    def _limit(self) -> None:
        """A row need not be defined beyond the bounds, so it is not evaluated there."""
        code, update = self.code, self.update
        if update.values is None:
            first = build.call("ceil", update.lower) - update.first
            last = build.call("floor", update.upper) - update.first + 1
            self.first = code.let("first", f"min({bare(code.whole(first))}, {self.count} - 1)")
            self.last = code.let("last", f"max({bare(code.whole(last))}, {self.first} + 1)")

    def _at(self, expr: Expr, option: str) -> Expr:
        """The expression at the option that this code numbers."""
        index, value = (
            Index("option", self.update.count),
            Symbol("value", self.update.unknown.interval),
        )
        self.code.bind(index, option)
        self.code.bind(value, self.code.let("value", self.code.real(element(self.options, index))))
        return substitute(expr, {self.update.unknown: value})

    def _add_rows(self, rows: Rows, sums: str) -> None:
        code, count = self.code, len(rows.cuts)
        cuts = code.pointer(code.scratch("cut", count + 2, fill=0))
        heights = code.pointer(code.scratch("height", count + 1))
        tests = conjuncts(rows.guard)
        with ExitStack() as stack:
            for place, index in enumerate(rows.indices):
                ends = [t for t in tests[:1] if _ends_loop(t, index, rows.indices[place:])]
                limit = bare(code.whole(ends[0].args[1])) if ends else None
                stack.enter_context(
                    code.loop(index, limit and f"min({limit}, {code.size(index.extent)})")
                )
                tests = tests[len(ends) :]
            stack.enter_context(code.when(build.all_of(*tests)))
            for place, test in enumerate(rows.cuts, 1):
                cut = self._search(test) if test.reads else code.whole(self._tabulate(test))
                code.line(f"{cuts}[{place}] = {bare(cut)}")
            code.line(code.call("order_cuts", cuts, str(count), self.first, self.last))
            with (
                code.loop(Index("step", count + 1)) as step,
                code.block(f"if {cuts}[{step}] < {cuts}[{step} + 1]:", conditional=True),
            ):
                height = code.real(self._at(rows.value, f"{cuts}[{step}]"))
                code.line(f"{heights}[{step}] = {bare(height)}")
            code.line(code.call("add_steps", cuts, heights, str(count), sums, self.count))

    def _search(self, test: Expr) -> str:
        """The first option at which the test has flipped, by halving."""
        code = self.code
        low, high = code.let("low", self.first), code.let("high", self.last)
        before = code.let("before", bare(code.real(self._at(test, low))))
        with code.block(f"while {high} - {low} > 1:", np.log2(self.update.count), True):
            middle = code.let("middle", f"({low} + {high}) >> 1")
            same = code.let("same", f"{code.real(self._at(test, middle))} == {before}")
            code.line(f"{low} = {middle} if {same} else {low}")
            code.line(f"{high} = {high} if {same} else {middle}")
        return high

    def _tabulate(self, test: Expr) -> Expr:
        """The same for a test on data, which can be done now and for all rows at once."""
        update, (option,) = self.update, self.options.indices
        indices = [node for node in test.walk() if isinstance(node, Index) and node in test.free]

        def at(options: np.ndarray) -> np.ndarray:
            values = update.first + options if update.values is None else update.values[options]
            return evaluate(test, indices, symbols={update.unknown: values})

        low, high = (np.full(shape_of(indices), end) for end in (0, option.extent))
        before = at(low)
        while (high - low > 1).any():
            middle = (low + high) >> 1
            same = at(middle) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return Ref(table("cut", high), tuple(indices))


def _ends_loop(test: Expr, index: Index, inner: tuple[Index, ...]) -> bool:
    """Whether it is index < count, with a whole count that is known before the loop."""
    if not is_op(test, "less") or test.args[0] is not index:
        return False
    return bounds(test.args[1]).whole and test.args[1].free.isdisjoint(inner)

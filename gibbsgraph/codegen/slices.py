"""Code for slice sampling, where no conditional has a name."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import (
    INFINITY,
    MINUS_INFINITY,
    ZERO,
    Expr,
    Index,
    Ref,
    Variable,
    table,
)
from gibbsgraph.algebra.rewrite import rebuild
from gibbsgraph.codegen.draws import store, store_option, write_groups, written_by
from gibbsgraph.codegen.edge_draws import count_too_deep
from gibbsgraph.codegen.edge_steps import Coordinate, count_at_a_bound
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.recursions import reached_term, whole_term, write_reached
from gibbsgraph.codegen.staging import Stages, write_stages
from gibbsgraph.codegen.visiting import Visit
from gibbsgraph.conjugacy.conditional import log_kernel
from gibbsgraph.conjugacy.kernel import Kernel
from gibbsgraph.conjugacy.scalar_rules import options_of
from gibbsgraph.conjugacy.statistics import Splitter
from gibbsgraph.graph.links import state_links
from gibbsgraph.graph.reach import find_reach
from gibbsgraph.graph.recursion import fed_groups
from gibbsgraph.kernels.coordinates import SLICE_PERIOD
from gibbsgraph.kernels.slice import SLICE_WORK
from gibbsgraph.schedule.updates import Slice, Sliced, StateSlice

NO_SLICE = (
    "the slice sampler found no value of positive density, or ran off to infinity. The posterior "
    "may be improper: check that the data informs every flat prior"
)
_EVALUATIONS = 4  # in a typical step
_MOST_STAGES = 5  # more would take longer to compile than they are worth


@contextmanager
def slice_loop(
    code: Emitter,
    current: str,
    ends: tuple[str, str],
    width: str,
    whole: bool = False,
    writes: Sequence[Variable] = (),
) -> Iterator[tuple[str, Callable[[str], None]]]:
    """Gives the name of the value being tried, and a function to call with its log density.

    After the loop that name holds the new value, or NaN. `width` is an element of a scratch array.
    """
    work = code.pointer(code.scratch("slice", SLICE_WORK))
    start = code.call("slice_start", code.rng, work, current, *ends, str(int(whole)), width)
    value = code.let("value", start)
    code.line(code.call("slice_pace", code.rng, work, code.sweep, code.warmup))

    def report(log_density: str) -> None:
        code.line(f"{value} = {code.call('slice_step', code.rng, work, bare(log_density))}")

    with code.block(f"while {work}[0] != 0.0:", _EVALUATIONS, writes=writes):
        yield value, report
    with code.block(f"if {code.sweep} < {code.warmup}:", conditional=True):
        code.line(f"{width} = {code.call('slice_width', work, code.sweep)}")


@contextmanager
def coordinate_loop(
    code: Emitter,
    current: str,
    ends: tuple[str, str],
    width: str,
    unit: bool,
    writes: Sequence[Variable] = (),
) -> Iterator[tuple[str, Callable[[str], None]]]:
    """`slice_loop` for a value's log or, if it is a `unit`, logit. The density is the value's."""
    start, lower, upper = (code.call("position_of", each) for each in (current, *ends))
    coordinate = code.let("coordinate", "0.0")
    jacobian = code.call("log_position_slope", coordinate, str(int(unit)))
    with slice_loop(code, start, (lower, upper), width, False, writes) as (position, report):
        placing = f"{coordinate} = {code.call('coordinate_at', position)}"
        code.line(placing)
        yield coordinate, lambda log_density: report(f"{log_density} + {jacobian}")
    code.line(placing)


def _skip_sweeps(code: Emitter, update: Sliced) -> None:
    if update.period is not None:
        period = f"int({code.pointer(update.period)}[{SLICE_PERIOD}])"
        with code.block(f"if {code.sweep} % {period} != 0:", conditional=True):
            code.line("return 0")


def write_slice(code: Emitter, update: Slice) -> None:
    _skip_sweeps(code, update)
    kernel, visit = update.derivation.kernel, Visit(code, update)
    assert kernel is not None
    if kernel.discrete:
        lower, upper = visit.ready(kernel.lower, kernel.upper)
        density = visit.with_running_totals(log_kernel(kernel, visit.lists))
    else:
        lower, upper, summed = visit.ready(kernel.lower, kernel.upper, _summed_part(kernel))
        by_row = kernel.totals.gathered(_row_part(kernel), visit.lists)
        density = summed + visit.with_running_totals(by_row)
    widths = code.pointer(code.scratch("width", visit.site.rows, fill=1.0))
    scale, cell = Coordinate.of(code, visit.site.variable), visit.cell
    held = code.carry(kernel.unknown, cell.variable) if scale else None
    density = code.forms.careful(density)
    stages = Stages([kernel.unknown], _MOST_STAGES + 1)
    staged = stages.cut(density)
    if len(stages) > _MOST_STAGES:
        stages, staged = Stages([], 0), density
    moving = Stages.buffers(stages.during)
    with visit.rows([*Stages.buffers(stages.before), *moving]):
        with code.verbatim():
            write_stages(code, stages.before)
        width, ends = (
            f"{widths}[{code.whole(visit.position)}]",
            (code.real(lower), code.real(upper)),
        )
        place = code.offset(cell)
        if scale:
            loop = coordinate_loop(
                code, scale.at(place), scale.ends(*ends), width, scale.unit, moving
            )
        else:
            loop = slice_loop(code, code.element(cell), ends, width, kernel.discrete, moving)
        with loop as (value, report):
            code.bind(kernel.unknown, code.let("held", scale.value(value)) if scale else value)
            if held:
                code.bind(held, value)
            with code.verbatim():
                write_stages(code, stages.during)
                report(code.real(staged))
        if scale:
            code.fail_if(scale.ran_off(value, visit.site.draw), cell.variable, NO_SLICE, place)
            code.assign_coordinate(cell, value)
            count_too_deep(code, cell, value)
        else:
            store(code, cell, value, NO_SLICE)
            count_at_a_bound(code, visit.site.draw, value, (lower, upper))


def _summed_part(kernel: Kernel) -> Expr:
    """The terms whose sums over children do not depend on the value being tried."""
    x, current = kernel.unknown, kernel.site.cell
    others = [build.weigh(c, s) for s, c in kernel.coefficients.items() if s not in (x, x**2)]
    # As a difference from the current value, a quadratic keeps its precision far from zero.
    quadratic = (x - current) * (kernel.coefficient(x) + kernel.coefficient(x**2) * (x + current))
    return build.add(quadratic, *others)


def _row_part(kernel: Kernel) -> Expr:
    splitter, totals = Splitter(kernel.unknown), kernel.totals

    def straightened(expr: Expr) -> Expr:
        """With each linear predictor as offset + slope * x, whose parts leave the slice's loop."""
        if not splitter.mentions(expr):
            return expr
        line = splitter.powers(expr)
        if line is not None and line.keys() <= {0, 1}:
            return line.get(0, ZERO) + line.get(1, ZERO) * kernel.unknown
        return rebuild(expr, [straightened(arg) for arg in expr.args])

    parts = [totals.over(link, straightened(value)) for link, value in kernel.leftovers]
    parts += [
        totals.over(link, build.where(test, 0, MINUS_INFINITY)) for link, test in kernel.unsolved
    ]
    return build.add(*parts)


class _StateMoves:
    """Moves of one site that are tried by writing them into the state."""

    def __init__(self, code: Emitter, update: StateSlice) -> None:
        self.code, self.visit = code, Visit(code, update)
        derivation, joint = update.derivation, update.joint
        self.site, totals = derivation.site, derivation.totals
        self.groups = fed_groups(joint, self.site)
        self.written = [self.site.variable, *written_by(self.groups)]
        stale = [term for term in joint.terms if term.reads & set(written_by(self.groups))]
        counted = {term.statement for term in stale}
        links = state_links([b for b in derivation.bundles if b.statement not in counted])
        parts = [
            totals.over(k, build.where(build.all_of(*k.tests), k.value, MINUS_INFINITY))
            for k in links
        ]
        self.reach = reach = find_reach(self.site, self.groups, stale)
        parts += [
            reached_term(t, reach.term_rows[t], self.visit.position) if reach else whole_term(t)
            for t in stale
        ]
        self.density = totals.gathered(build.add(*parts), self.visit.lists)
        self.state = code.pointer(self.site.variable)
        self.scale = Coordinate.of(code, self.site.variable)
        self.free = joint.free(self.site.draw).reshape(self.site.draw.rows, -1)

    def put(self, values: dict[str, str]) -> None:
        """For a node that carries its logarithm, the values are coordinates."""
        for place, value in values.items():
            if self.scale:
                self.scale.put(place, value)
            else:
                self.code.line(f"{self.state}[{place}] = {value}")
        self.code.changed(self.site.variable)
        self._recompute()

    def _recompute(self) -> None:
        if self.reach:
            write_reached(self.code, self.reach, self.visit.position)
        else:
            write_groups(self.code, self.groups)

    def slide(
        self,
        current: str,
        ends: tuple[str, str],
        place: str,
        values: Callable[[str], dict[str, str]],
        jacobian: Callable[[str], str] = lambda _: "",
    ) -> None:
        code, whole = self.code, self.site.draw.family.discrete
        width = f"{code.pointer(code.scratch('width', self.site.variable.size, fill=1.0))}[{place}]"
        if self.scale:  # a transfer's coordinate is the logit of one part's share
            unit = self.scale.unit or bool(self.site.block)
            loop = coordinate_loop(code, current, ends, width, unit, self.written)
        else:
            loop = slice_loop(code, current, ends, width, whole, self.written)
        with loop as (value, report):
            self.put(values(value))
            report(code.real(self.density) + jacobian(value))
        code.fail_if(f"not abs({value}) < inf", self.site.variable, NO_SLICE, place)
        self.put(values(value))
        if self.scale:
            count_too_deep(code, self.site.cell, value)

    def scalars(self) -> None:
        code, draw, cell = self.code, self.site.draw, self.site.cell
        place = code.let("place", code.offset(cell))
        lower, upper = (MINUS_INFINITY, -MINUS_INFINITY) if draw.block else draw.ends
        if (options := options_of(draw, draw.variable.interval)) is None:
            ends = code.let("lower", code.real(lower)), code.let("upper", code.real(upper))
            current = f"{self.state}[{place}]"
            if scale := self.scale:
                ends = scale.ends(*ends)
                self.slide(scale.at(place), ends, place, lambda t: {place: t})
            else:
                self.slide(current, ends, place, lambda value: {place: value})
                count_at_a_bound(code, draw, current, (lower, upper))
            return
        logs = code.pointer(code.scratch("log_weight", *options.shape))
        inside = build.all_of(build.less_equal(lower, cell), build.less_equal(cell, upper))
        with code.loop(options.indices[0], writes=self.written) as k:
            self.put({place: code.real(options.body)})
            code.line(
                f"{logs}[{k}] = {code.real(build.where(inside, self.density, MINUS_INFINITY))}"
            )
        store_option(
            code,
            cell,
            options,
            code.call("draw_from_logs", code.rng, logs, code.size(options.shape[0])),
        )
        self._recompute()

    @contextmanager
    def _listed(
        self, keep: np.ndarray, *cells: np.ndarray
    ) -> Iterator[tuple[str, str, list[Callable[[str], str]]]]:
        """Loop over the kept cells of a row. Gives the turn, their count, and lookups by turn."""
        code, row = self.code, self.visit.position
        order = np.argsort(~keep, axis=1, kind="stable")
        count = code.let("count", code.whole(Ref(table("movable", keep.sum(axis=1)), (row,))))
        start = code.let("start", code.whole(row * keep.shape[1]))
        tables = [code.pointer(table("cell", np.take_along_axis(c, order, 1)), True) for c in cells]
        lookups = [f"{name}[{start} + {{}}]".format for name in tables]
        with code.loop(Index("turn", keep.shape[1]), count, self.written) as turn:
            yield turn, count, list(lookups)

    def transfers(self) -> None:
        """Move mass between each free part and another, chosen at random."""
        code, state = self.code, self.state
        keep = self.free & (self.free.sum(axis=1, keepdims=True) > 1)
        with self._listed(keep, self.site.elements) as (turn, count, (cell,)):
            skip = code.call("random_below", code.rng, f"{count} - 1")
            a, b = (
                code.let("a", cell(turn)),
                code.let("b", cell(f"({turn} + 1 + {skip}) % {count}")),
            )
            both = code.let("both", f"{state}[{a}] + {state}[{b}]")
            if self.site.draw.family.discrete:
                most, ends = self.site.draw.ends[1], ("0.0", both)
                if most is not INFINITY:
                    ends = (
                        f"max(0.0, {both} - {code.real(most)})",
                        f"min({both}, {code.real(most)})",
                    )
                self.slide(f"{state}[{a}]", ends, a, lambda x: {a: x, b: f"{both} - {x}"})
                return
            with code.block(f"if {state}[{a}] > 0.0 and {state}[{b}] > 0.0:", conditional=True):
                if self.scale:
                    self._transfer_logs(self.scale, a, b)
                    return
                self.slide(
                    f"math.log({state}[{a}]) - math.log({state}[{b}])",
                    ("-700.0", "700.0"),
                    a,
                    lambda x: {
                        a: f"{both} / (1.0 + math.exp(-{x}))",
                        b: f"{both} / (1.0 + math.exp({x}))",
                    },
                    lambda _: f" + math.log({state}[{a}]) + math.log({state}[{b}])",
                )

    def _transfer_logs(self, scale: Coordinate, a: str, b: str) -> None:
        """The same move of two parts that carry their logarithms."""
        code = self.code
        first, second = code.let("log_a", scale.at(a)), code.let("log_b", scale.at(b))
        both = code.let("log_both", code.call("log_add", first, second))
        self.slide(
            f"{first} - {second}",
            ("-inf", "inf"),
            a,
            lambda t: {
                a: f"{both} - {code.call('softplus', f'-{t}')}",
                b: f"{both} - {code.call('softplus', t)}",
            },
        )

    def shears(self) -> None:
        """Move a matrix with no observed entry as `kernels.shears` describes."""
        code, size = self.code, self.site.block[0].extent
        n, factor = code.size(size), code.pointer(code.scratch("factor", size, size))
        cells = code.pointer(table("cell", self.site.elements), True)
        cells = code.let(
            "cells", code.call("shift", cells, code.whole(self.visit.position * size**2))
        )
        with (
            code.loop(Index("a", size), writes=self.written) as a,
            code.loop(Index("b", size), f"{a} + 1", self.written) as b,
            code.block(
                f"if {code.call('factor_cells', self.state, cells, n, factor)}:", None, True
            ),
        ):

            def shear(distance: str) -> dict[str, str]:
                code.line(code.call("shear_cells", self.state, cells, n, factor, a, b, distance))
                return {}

            growth = code.let("growth", f"2.0 * ({n} - {b}) if {a} == {b} else 0.0")
            place = code.let("place", f"{cells}[{a} * {n} + {b}]")
            self.slide("0.0", ("-inf", "inf"), place, shear, lambda x: f" + {growth} * {x}")

    def symmetric_entries(self) -> None:
        code, size = self.code, self.site.block[0].extent
        elements, free = (a.reshape(-1, size, size) for a in (self.site.elements, self.free))
        keep = free & free.mT & np.tri(size, dtype=bool)
        flat = (array.reshape(-1, size * size) for array in (keep, elements, elements.mT))
        with self._listed(*flat) as (turn, _, (cell, mirror)):
            a, b = code.let("a", cell(turn)), code.let("b", mirror(turn))
            ends = (f"0.0 if {a} == {b} else -inf", "inf")
            self.slide(f"{self.state}[{a}]", ends, a, lambda x: {a: x, b: x})


def write_state_slice(code: Emitter, update: StateSlice) -> None:
    _skip_sweeps(code, update)
    moves, site = _StateMoves(code, update), update.derivation.site
    with moves.visit.rows(moves.written):
        if not site.block:
            moves.scalars()
        elif site.draw.family.structure == "positive_definite" and moves.free.all():
            moves.shears()
        elif site.draw.family.structure == "positive_definite":
            moves.symmetric_entries()
        else:
            moves.transfers()

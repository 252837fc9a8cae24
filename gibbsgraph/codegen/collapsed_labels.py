"""Code that draws labels from counts, and then the parents that those counts stand for."""

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import ZERO, Array, Expr, Index, Ref, Variable
from gibbsgraph.algebra.rewrite import element, substitute
from gibbsgraph.codegen.draws import NO_OPTION, draw_block, draw_scalar
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.visiting import Visit
from gibbsgraph.conjugacy.conditional import Derivation, log_kernel
from gibbsgraph.schedule.collapsed_labels import CollapsedLabels, Parent
from gibbsgraph.schedule.updates import SiteUpdate


class _Tally:
    """A parent's counts, apart from its prior's shapes so that adding and taking away are exact."""

    def __init__(self, code: Emitter, update: CollapsedLabels, parent: Parent) -> None:
        self.code, self.parent, self.label = code, parent, update.label
        self.visit = _visit(code, update, parent.derivation)
        shape, self._here = parent.counts.shape, parent.counted.args
        self.counts, self.base = parent.counts, code.scratch("shape", *shape)
        # A row's total matters only if the label picks the row.
        self.normalised = any(self.label in arg.free for arg in parent.counted.args[:-1])
        self.totals, self.base_totals, self.scales = (
            code.scratch(name, *shape[:-1]) for name in ("row_count", "row_shape", "row_scale")
        )

    @property
    def arrays(self) -> list[Variable]:
        return [self.counts, self.totals, self.scales, self.base, self.base_totals]

    def _row(self) -> tuple[Expr, ...]:
        return self.visit.cell.args[: len(self.counts.shape) - 1]

    def clear(self) -> None:
        code, row, (base,) = self.code, self._row(), self.visit.ready(self.parent.base)
        part = Index("part", self.counts.shape[-1])
        with code.loops((*self.visit.domain, part), self.arrays):
            code.assign(Ref(self.base, (*row, part)), code.real(element(base, part)))
            code.assign(Ref(self.counts, (*row, part)), "0.0")

    def enter_row(self) -> None:
        """Name the parts of the row's place that its label does not change."""
        self._here = tuple(
            arg if self.label in arg.free else _named(self.code, "place", arg, extent)
            for arg, extent in zip(self.parent.counted.args, self.counts.shape, strict=True)
        )

    def _place(self, label: Expr) -> tuple[Expr, ...]:
        return tuple(substitute(arg, {self.label: label}) for arg in self._here)

    def count(self, label: Expr, sign: str, with_total: bool = True) -> None:
        code, place = self.code, self._place(label)
        code.line(f"{code.element(Ref(self.counts, place))} {sign}= 1.0")
        code.changed(self.counts)
        if self.normalised and with_total:
            self._set_total(place[:-1], f"{code.element(Ref(self.totals, place[:-1]))} {sign} 1.0")

    def _set_total(self, row: tuple[Expr, ...], total: str) -> None:
        code = self.code
        total = code.let("total", total)
        scale = code.let("scale", f"1.0 / ({code.element(Ref(self.base_totals, row))} + {total})")
        code.assign(Ref(self.totals, row), total)
        code.assign(Ref(self.scales, row), scale)

    def total_rows(self) -> None:
        code, row, part = self.code, self._row(), Index("part", self.counts.shape[-1])
        if self.normalised:
            with code.loops(self.visit.domain, self.arrays):
                base, count = (
                    build.sum_over([part], Ref(array, (*row, part)))
                    for array in (self.base, self.counts)
                )
                code.assign(Ref(self.base_totals, row), code.real(base))
                self._set_total(row, bare(code.real(count)))

    def _shape(self, place: tuple[Expr, ...]) -> Expr:
        return Ref(self.base, place) + Ref(self.counts, place)

    def weight(self, label: Expr) -> Expr:
        place = self._place(label)
        return self._shape(place) * (Ref(self.scales, place[:-1]) if self.normalised else 1)

    def redraw(self) -> None:
        code, row, cell, block = self.code, self._row(), self.visit.cell, self.visit.site.block
        with self.visit.rows():
            if block:
                alpha = Array(block, self._shape((*row, *block)))
                draw_block(code, "draw_dirichlet", [alpha], cell, block)
            else:
                shapes = [self._shape((*row, build.lift(side))) for side in (1, 0)]
                draw_scalar(code, "draw_beta", shapes, cell)


def _named(code: Emitter, hint: str, place: Expr, extent: int) -> Index:
    """Read once, since after any store the compiler would have to read it again."""
    index = Index(hint, extent)
    code.bind(index, code.let(hint, bare(code.whole(place))))
    return index


def _visit(code: Emitter, update: CollapsedLabels, derivation: Derivation) -> Visit:
    return Visit(code, SiteUpdate(joint=update.joint, derivation=derivation))


def write_collapsed_labels(code: Emitter, update: CollapsedLabels) -> None:
    tallies = [_Tally(code, update, parent) for parent in update.parents]
    visit, arrays = _visit(code, update, update.labels), [a for t in tallies for a in t.arrays]
    for tally in tallies:
        tally.clear()

    def enter_row() -> Expr:
        """The label that the row has now."""
        for tally in tallies:
            tally.enter_row()
        option = visit.cell - element(update.options, 0)
        return element(update.options, _named(code, "now", option, update.options.shape[0]))

    with code.loops(visit.domain, arrays):
        current = enter_row()
        for tally in tallies:
            tally.count(current, "+", with_total=False)
    for tally in tallies:
        tally.total_rows()
    with visit.rows(arrays):
        current = enter_row()
        for tally in tallies:
            tally.count(current, "-")
        chosen = element(update.options, _draw_label(code, update, visit, tallies))
        code.assign(visit.cell, code.real(chosen))
        for tally in tallies:
            tally.count(chosen, "+")
    for tally in tallies:
        tally.redraw()


def _draw_label(
    code: Emitter, update: CollapsedLabels, visit: Visit, tallies: list[_Tally]
) -> Index:
    kernel, options, (option,) = update.labels.kernel, update.options, update.options.indices
    assert kernel is not None
    running = code.pointer(code.scratch("running", option.extent))
    weight = build.multiply(*(tally.weight(options.body) for tally in tallies))
    rest = substitute(log_kernel(kernel, visit.lists), {kernel.unknown: options.body})
    if rest is not ZERO:
        with code.loop(option) as k:
            code.line(f"{running}[{k}] = {bare(code.real(rest))}")
        code.line(code.call("weights_from_logs", running, code.size(option.extent)))
    total = code.let("total", "0.0")
    with code.loop(option) as k:
        code.line(f"{total} += {code.real(weight)}" + f" * {running}[{k}]" * (rest is not ZERO))
        code.line(f"{running}[{k}] = {total}")
    code.fail_if(
        f"not 0.0 < {total} < inf", visit.site.variable, NO_OPTION, code.offset(visit.cell)
    )
    target = code.let("target", f"{code.call('uniform', code.rng)} * {total}")
    picked, chosen = code.let("picked", "0"), option.copy()
    with code.loop(Index("k", option.extent - 1)) as k:
        code.line(f"{picked} += {running}[{k}] < {target}")
    code.bind(chosen, picked)
    return chosen

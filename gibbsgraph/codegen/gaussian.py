"""Code for Gaussian blocks, and for steps of the scalars that govern a normal layer."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import Expr, Index, Ref, Variable, table
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.slices import NO_SLICE
from gibbsgraph.kernels import block_layout as at
from gibbsgraph.kernels import scalar_scan as words
from gibbsgraph.kernels.block_factor import DOUBTFUL
from gibbsgraph.kernels.edges import NEAR_ONE
from gibbsgraph.schedule.gaussian.parts import Numbers
from gibbsgraph.schedule.gaussian.updates import GaussianBlock, Interweaving, Scan

_TRIALS = 4
# A step of a scale spans at most this much of the log scale. Further off, a block's integral is the
# difference of two huge numbers, unless the block is first redrawn, as in a far-reaching scan.
_WINDOW, _FAR_WINDOW = 14.0, 150.0
# A typical state has a gain of 1 for each element, and a redraw takes many digits off a larger one.
_NEARBY_GAIN, _MOST_REDRAWS = 30, 5
# A scan steps values, not coordinates, so it keeps a node that carries one clear of the edges.
_LEAST, _MOST = 1e-140, 1e140


class _Scanner:
    def __init__(self, code: Emitter, scan: Scan) -> None:
        self.code, self.scan, self.count = code, scan, str(len(scan.scalars))
        self.starts = [words.SCAN_HEAD + words.SCALAR_WORDS * k for k in range(len(scan.scalars))]
        memory = np.zeros(self.starts[-1] + words.SCALAR_WORDS)
        memory[np.add(self.starts, words.WIDTH)] = 1.0
        memory[np.add(self.starts, words.ENOUGH)] = scan.enough
        memory[np.add(self.starts, words.WINDOW)] = _FAR_WINDOW if scan.far_reaching else _WINDOW
        for start, scalar in zip(self.starts, scan.scalars, strict=True):
            unit = code.forms.units.get(scalar.cell.variable)
            held = (-np.inf, np.inf) if unit is None else (_LEAST, NEAR_ONE if unit else _MOST)
            memory[[start + words.LEAST, start + words.MOST]] = held
        self.memory = code.pointer(Variable("scan", memory.shape, memory, "scratch"))

    @property
    def due(self) -> str:
        return self.code.call("scan_due", self.memory, self.count, self.code.sweep)

    @contextmanager
    def trials(self, writes: Sequence[Variable] = ()) -> Iterator[Callable[[str], None]]:
        """A loop that puts values in the state. Gives a function to call with their log density."""
        code, memory = self.code, self.memory
        scalars = list(zip(self.starts, self.scan.scalars, strict=True))
        for start, scalar in scalars:
            given = {words.VALUE: scalar.cell, words.LOWER: scalar.lower, words.UPPER: scalar.upper}
            for word, expr in given.items():
                code.line(f"{memory}[{start + word}] = {bare(code.real(expr))}")
        more = code.let("more", "1")

        def report(height: str) -> None:
            arguments = code.rng, memory, self.count, height, code.sweep, code.warmup
            code.line(f"{more} = {code.call('scan_step', *arguments)}")

        written = [*self.scan.variables, *writes]
        with code.block(f"while {more} > 0:", _TRIALS * len(scalars), writes=written):
            for start, scalar in scalars:
                code.assign(scalar.cell, f"{memory}[{start + words.VALUE}]")
            yield report
        for number, scalar in enumerate(self.scan.scalars):
            cell = scalar.cell
            code.fail_if(f"{more} == {-1 - number}", cell.variable, NO_SLICE, code.offset(cell))


def _lookup(name: str, numbers: Numbers, index: Index, code: Emitter) -> str:
    if (np.diff(numbers) == 1).all():
        return f"{code.size(int(numbers[0]), 'first')} + {code.whole(index)}"
    return code.whole(Ref(table(name, numbers), (index,)))


class _BlockWriter:
    def __init__(self, code: Emitter, update: GaussianBlock) -> None:
        self.code, self.update, self.layout = code, update, update.layout
        self.numbers = code.pointer(table("layout", self.layout.numbers), True)
        self.work = code.pointer(code.scratch("block", self.layout.work))
        self.tables = self.numbers, code.pointer(table("fixed", self.layout.reals)), self.work
        self.moving = frozenset(update.scan.variables if update.scan else ())
        ends = np.cumsum([len(elements) for elements in update.elements.values()])
        places = np.split(self.layout.pattern.place, ends[:-1])
        self.places = dict(zip(update.elements, places, strict=True))

    def copy_state(self, inwards: bool) -> None:
        code, first = self.code, self.layout.numbers[at.STATE]
        for variable, elements in self.update.elements.items():
            index = Index("element", len(elements))
            with code.loop(index):
                own = f"{code.pointer(variable)}[{_lookup('element', elements, index, code)}]"
                held = (
                    f"{self.work}[{_lookup('place', first + self.places[variable], index, code)}]"
                )
                code.line(f"{held} = {own}" if inwards else f"{own} = {held}")

    def refresh(self, stage: int) -> None:
        code = self.code
        for column, first in self.layout.fills:
            if bool(column.expr.reads & self.moving) == (stage == at.EACH_TRIAL):
                position = build.flat_position(column.indices, shape_of(column.indices))
                with code.loops(column.indices):
                    place = f"{code.size(first, 'first')} + {code.whole(position)}"
                    code.line(f"{self.work}[{place}] = {bare(code.real(column.expr))}")
        if stage in self.layout.stages:
            code.line(code.call("refresh_block", *self.tables, str(stage)))

    def factor(self, result: str, marginal: bool) -> None:
        code = self.code
        self.refresh(at.EACH_TRIAL)
        for number, scale in enumerate(self.layout.scales):
            place = f"{self.numbers}[{at.SCALES}] + {number}"
            code.line(f"{self.work}[{place}] = {bare(code.real(scale))}")
        pattern, tables = self.layout.pattern, (self.numbers, self.work)
        code.line(code.call("assemble_block", *self.tables, "1"))
        kept = code.let(
            "kept", code.call("factor_sparse" if len(pattern.rows) else "factor_diagonal", *tables)
        )
        code.line(code.call("reduce_border", *tables, "0", f"{self.numbers}[{at.BORDER}] + 1"))
        sound = f"{kept} > {DOUBTFUL} and {code.call('factor_tail', *tables)} > {DOUBTFUL}"
        code.line(f"{result} = nan")
        # A scan tries extreme scales, so it soon needs the slow way, and should not pause for it.
        slow = "refactor_block" if self.update.scan else "rarely_refactor_block"
        with code.block(f"if ({sound}) or {code.call(slow, *self.tables)}:", conditional=True):
            code.line(f"{result} = {code.call('integrate_block', *tables, str(int(marginal)))}")

    def factor_nearby(self, integral: str) -> None:
        """The marginal `factor`, about a state that is typical of the scales being tried."""
        code, variables = self.code, list(self.update.elements)
        left = code.let("redraws", str(_MOST_REDRAWS))
        with code.block(f"while {left} >= 0:", _MOST_REDRAWS, writes=variables):
            self.factor(integral, marginal=True)
            gain = f"{self.work}[{self.numbers}[{at.GAIN}]]"
            most = f"{_NEARBY_GAIN} * {self.numbers}[{at.ELEMENTS}]"
            far = f"{integral} == {integral} and {gain} > {most}"
            code.line(f"{left} = {left} - 1 if {far} else -1")
            with code.block(f"if {left} >= 0:", conditional=True):
                drawn = code.call("draw_block", code.rng, self.numbers, self.work)
                with code.block(f"if {drawn} != 0:", conditional=True):
                    self.copy_state(inwards=False)
                code.changed(*variables)
                self.copy_state(inwards=True)
                self.refresh(at.EACH_SWEEP)

    def draw(self, factored: str) -> None:
        code, elements = self.code, self.update.elements
        names = ", ".join(repr(variable.name) for variable in elements)
        text = (
            f"the joint precision of {names} is singular or not finite. The posterior may be "
            "improper: the data must determine every combination of the nodes with flat priors. "
            "Give them proper priors, or drop one that is redundant"
        )
        with code.block(f"if {factored} != {factored}:", conditional=True):
            failed = code.let("failed", f"int({self.work}[{self.numbers}[{at.FAILED}]])")
            for variable, places in self.places.items():
                by_place = np.full(self.layout.pattern.elements, -1)
                by_place[places] = elements[variable]
                element = f"{code.pointer(table('element_at', by_place), True)}[{failed}]"
                code.fail_if(f"{element} >= 0", variable, text, element)
        drawn = code.call("draw_block", code.rng, self.numbers, self.work)
        text = f"the joint draw of {names} is not finite. Check that no expression overflows"
        code.fail_if(f"{drawn} == 0", next(iter(elements)), text)


def write_gaussian_block(code: Emitter, update: GaussianBlock) -> None:
    block = _BlockWriter(code, update)
    block.copy_state(inwards=True)
    block.refresh(at.EACH_SWEEP)
    integral = code.let("integral", "0.0")
    if update.scan is None:
        block.factor(integral, marginal=False)
    else:
        scanner = _Scanner(code, update.scan)
        redrawn = list(update.elements) if update.scan.far_reaching else []
        due = code.let("due", scanner.due)
        with code.block(f"if not {due}:", conditional=True):
            block.factor(integral, marginal=False)
        with code.block("else:", conditional=True), scanner.trials(redrawn) as report:
            if redrawn:
                block.factor_nearby(integral)
            else:
                block.factor(integral, marginal=True)
            report(f"{integral} + {code.real(update.scan.density)}")
    block.draw(integral)
    block.copy_state(inwards=False)


def write_interweaving(code: Emitter, update: Interweaving) -> None:
    scanner = _Scanner(code, update.scan)
    with code.block(f"if not {scanner.due}:", conditional=True):
        code.line("return 0")
    values: list[Expr] = []
    for layer in update.layers:
        standard = Ref(code.scratch("standard", *shape_of(layer.domain)), layer.domain)
        with code.loops(layer.domain, [standard.variable]):
            code.assign(standard, code.real((layer.cell - layer.centre) / layer.spread))
        values.append(layer.centre + layer.spread * standard)
    variable = update.layers[0].cell.variable
    with scanner.trials([variable]) as report:
        for layer, value in zip(update.layers, values, strict=True):
            with code.loops(layer.domain, [variable]):
                code.assign(layer.cell, code.real(value))
        report(code.real(update.scan.density))

"""Code for the jump of a change point that takes its levels along."""

from collections.abc import Iterator

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import Index
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.jumps import nan_out_of_range
from gibbsgraph.codegen.recursions import whole_term
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.level_jumps import Level, LevelJump


def write_level_jump(code: Emitter, update: LevelJump) -> None:
    _Writer(code, update).write()


class _Writer:
    """Attempt 0 proposes nothing. It only finds how many spreads each level is from its centre."""

    def __init__(self, code: Emitter, update: LevelJump) -> None:
        self.code, self.update = code, update
        self.written = [update.head.variable, *(level.site.variable for level in update.levels)]
        count = sum(level.site.rows for level in update.levels)
        self.old, self.spread, self.distance = (
            code.pointer(code.scratch(name, count)) for name in ("old", "spread", "distance")
        )

    def write(self) -> None:
        code, update = self.code, self.update
        row = tuple(index.copy() for index in update.head.domain)
        head = update.head.over(row, dict(zip(update.head.domain, row, strict=True)))
        density = nan_out_of_range(build.add(*map(whole_term, update.terms)))
        with code.loops(row, self.written):
            before = code.let("before", "0.0")
            with code.loop(Index("attempt", update.tries + 1), writes=self.written) as attempt:
                current = code.let("current", code.element(head.cell))
                with code.block(f"if {attempt} > 0:", conditional=True):
                    kernel = "propose_anywhere" if head.family.discrete else "draw_uniform"
                    code.assign(head.cell, code.call(kernel, code.rng, *self._ends(head)))
                self._find_centres()
                after = self._place(attempt)
                with code.block(f"if {after} > -inf:", conditional=True):
                    code.line(f"{after} += {bare(code.real(density))}")
                level = f"{before} - {code.call('standard_exponential', code.rng)}"
                with code.block(f"if {attempt} == 0 or {level} < {after} < inf:", conditional=True):
                    code.line(f"{before} = {after} if {after} > -inf else inf")
                with code.block("else:", conditional=True):
                    code.assign(head.cell, current)
                    for each, slot in self._cells():
                        code.assign(each.site.cell, f"{self.old}[{slot}]")

    def _ends(self, draw: Draw) -> tuple[str, str]:
        low, high = bounds(draw.ends[0]).low, bounds(draw.ends[1]).high
        if draw.family.discrete:
            low, high = np.ceil(low), np.floor(high)
        return self.code.real(build.lift(low)), self.code.real(build.lift(high))

    def _cells(self) -> Iterator[tuple[Level, str]]:
        """Loop over the cells of each level. Gives the level, and the cell's place among all."""
        first = 0
        for level in self.update.levels:
            domain = level.site.domain
            with self.code.loops(domain, self.written):
                yield level, self.code.whole(build.flat_position(domain, shape_of(domain)) + first)
            first += level.site.rows

    def _find_centres(self) -> None:
        """They must not depend on the levels' own values, so the search has a fixed start."""
        code = self.code
        for level, slot in self._cells():
            code.line(f"{self.old}[{slot}] = {code.element(level.site.cell)}")
            code.assign(level.site.cell, repr(level.start))
        with code.loop(Index("round", self.update.rounds), writes=self.written):
            for level, slot in self._cells():
                centre, spread = map(nan_out_of_range, (level.centre, level.spread))
                code.expect(centre, spread)
                code.line(f"{self.spread}[{slot}] = {bare(code.real(spread))}")
                code.assign(level.site.cell, code.real(centre))

    def _place(self, attempt: str) -> str:
        """Gives the name of the log Jacobian, which is -inf if a level has left its support."""
        code, total = self.code, self.code.let("after", "0.0")
        for level, slot in self._cells():
            centre = code.let("centre", code.element(level.site.cell))
            old, spread, distance = (f"{a}[{slot}]" for a in (self.old, self.spread, self.distance))
            with code.block(f"if {attempt} == 0:", conditional=True):
                code.line(f"{distance} = ({old} - {centre}) / {spread}")
            value = code.let(
                "value", f"{old} if {attempt} == 0 else {centre} + {spread} * {distance}"
            )
            code.assign(level.site.cell, value)
            low, high = self._ends(level.site.draw)
            code.line(f"{total} += math.log({spread}) if {low} < {value} < {high} else -inf")
        return total

"""Code for slice steps along directions that keep some sums."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import Expr, Index, table
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.codegen.draws import write_groups, written_by
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.recursions import row_density, whole_term, write_reached
from gibbsgraph.codegen.slices import NO_SLICE, slice_loop
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.links import Bundle
from gibbsgraph.graph.reach import Lists, Reach, lists_of
from gibbsgraph.ir.rows import list_rows
from gibbsgraph.schedule.cells import Cells, clause_density, clauses
from gibbsgraph.schedule.equalities import limits, spacing
from gibbsgraph.schedule.lineage import Lineage, spread
from gibbsgraph.schedule.sum_moves import Moves, SumMoves

_LONGEST_LISTS = 5_000_000  # entries, which take a few seconds to find


def write_sum_moves(code: Emitter, update: SumMoves) -> None:
    if update.moves:
        writer = _Writer(code, update)
        for moves in update.moves:
            writer.write(moves)


@dataclass(frozen=True)
class _Listed:
    """Rows of the density, and for each cell those that it alters."""

    indices: tuple[Index, ...]
    density: Expr
    rows: Lists


def _reach(cells: Cells, stale: Sequence[Term]) -> Reach | None:
    """The part of the recursions that each cell reaches; None if that is a large share of them."""
    lineage, rows = Lineage(cells.joint), sum(statement.rows for statement in cells.joint.stored)
    turns = np.concatenate([lineage.turns_of(*pair) for pair in cells.elements.items()])
    own = lineage.matrix(np.arange(cells.count), turns, (cells.count, lineage.count))
    # A move alters two cells or more, so lists pay only where each reaches under a quarter.
    most = min(cells.count * rows / 4, _LONGEST_LISTS)
    reached, whole = spread(own, [lineage.definitions], most)
    if not whole:
        return None
    term_rows = {term: lists_of(reached @ lineage.term_rows(term)) for term in stale}
    return Reach(lineage.statements, lineage.order, lists_of(reached > own), term_rows)


class _Writer:
    def __init__(self, code: Emitter, update: SumMoves) -> None:
        self.code, self.cells, self.groups = code, update.cells, update.cells.fed()
        self.written = [*self.cells.variables, *written_by(self.groups)]
        stale = [term for term in update.terms if term.reads & set(written_by(self.groups))]
        self.listed: list[_Listed] = []
        self.reached = _reach(self.cells, stale) if self.groups else None
        self.everywhere = build.add(*(() if self.reached else map(whole_term, stale)))
        for term, lists in self.reached.term_rows.items() if self.reached else ():
            self.listed.append(_Listed(term.domain, row_density(term), lists))
        for clause in clauses(
            [t for t in update.terms if t not in stale], set(self.cells.variables)
        ):
            if any(set(read.varying) & set(clause.indices) for read in clause.reads):
                rows, cells = self.cells.pairs(clause.reads)
                starts = np.cumsum([0, *np.bincount(cells, minlength=self.cells.count)])
                lists = Lists(starts, rows[np.argsort(cells, kind="stable")])
                self.listed.append(_Listed(clause.indices, _row_density(clause), lists))
            else:
                self.everywhere += build.sum_over(clause.indices, _row_density(clause))
        self.longest = max(2, *(int(np.diff(moves.starts).max()) for moves in update.moves))
        self.moved = code.pointer(code.scratch("moved", self.longest, fill=0))
        self.origin, self.direction, self.reach = (
            code.pointer(code.scratch(name, self.longest))
            for name in ("origin", "direction", "reach")
        )
        self.limits = code.pointer(table("limits", np.stack(limits(self.cells), axis=1)))
        self.elements = self._whole("element", np.concatenate([*self.cells.elements.values()]))

    def _whole(self, name: str, numbers: np.ndarray) -> str:
        return self.code.pointer(table(name, numbers), True)

    def write(self, moves: Moves) -> None:
        code = self.code
        widths = code.pointer(code.scratch("width", moves.count, fill=1.0))
        arrays = (
            self._whole("start", moves.starts),
            self._whole("cell", moves.cells),
            code.pointer(table("step", moves.steps)),
            self._whole("partner", moves.partners),
            code.pointer(table("spacing", spacing(self.cells))),
        )
        with code.loop(Index("move", moves.count), writes=self.written) as move:
            chosen = code.call(
                "choose_direction", code.rng, move, *arrays, self.moved, self.direction
            )
            count = code.let("count", chosen)
            self._each_cell(count, lambda k, state: f"{self.origin}[{k}] = {state}")
            line = self.moved, self.origin, self.direction
            code.line(code.call("find_reach", count, *line, self.limits, self.reach))
            adders = [self._gather(clause, count) for clause in self.listed]
            ends, width = (f"{self.reach}[0]", f"{self.reach}[1]"), f"{widths}[{move}]"
            with slice_loop(code, "0.0", ends, width, moves.whole, self.written) as (value, report):
                self._put(count, value)
                total = code.let("log_density", bare(code.real(self.everywhere)))
                for add_rows in adders:
                    add_rows(total)
                report(total)
            with code.block(f"if not abs({value}) < inf:", conditional=True):
                self._fail()
            self._put(count, value)

    @contextmanager
    def _variable(self, place: int, cell: str) -> Iterator[None]:
        """The branch for the cells of one variable."""
        code, variables = self.code, self.cells.variables
        if len(variables) == 1:
            yield
            return
        header = "else:"
        if place + 1 < len(variables):
            end = code.size(self.cells.first[variables[place + 1]], "end")
            header = f"{'elif' if place else 'if'} {cell} < {end}:"
        with code.block(header, conditional=True):
            yield

    def _each_cell(self, count: str, line: Callable[[str, str], str]) -> None:
        code = self.code
        with code.loop(Index("k", self.longest), count) as k:
            cell = code.let("cell", f"{self.moved}[{k}]")
            for place, variable in enumerate(self.cells.variables):
                with self._variable(place, cell):
                    code.line(line(k, f"{code.pointer(variable)}[{self.elements}[{cell}]]"))

    def _put(self, count: str, distance: str) -> None:
        def line(k: str, state: str) -> str:
            parts = (
                f"{self.moved}[{k}]",
                f"{self.origin}[{k}]",
                f"{distance} * {self.direction}[{k}]",
            )
            return f"{state} = {self.code.call('moved_value', *parts, self.limits)}"

        self._each_cell(count, line)
        self.code.changed(*self.cells.variables)
        if self.reached is None:
            write_groups(self.code, self.groups)
            return
        with self.code.loop(Index("k", self.longest), count, self.written) as k:
            cell = Index("cell", self.cells.count)
            self.code.bind(cell, self.code.let("cell", f"{self.moved}[{k}]"))
            write_reached(self.code, self.reached, cell)

    def _fail(self) -> None:
        cell = f"{self.moved}[0]"
        for place, variable in enumerate(self.cells.variables):
            with self._variable(place, cell):
                self.code.fail_if("True", variable, NO_SLICE, f"{self.elements}[{cell}]")

    def _gather(self, clause: _Listed, count: str) -> Callable[[str], None]:
        """List the clause's rows that the move alters. Gives the writer of their sum."""
        code, size = self.code, math.prod(shape_of(clause.indices))
        rows = clause.rows.entries
        lists = self._whole("first", clause.rows.starts), self._whole("row", rows)
        seen, out = (code.pointer(code.scratch(name, size, fill=0)) for name in ("seen", "altered"))
        found = code.let("found", code.call("gather_rows", count, self.moved, *lists, seen, out))
        (row,), mapping = clause.indices[:1] or (Index("row", 1),), dict[Any, Expr]()
        if len(clause.indices) > 1:
            (row,), mapping = list_rows(clause.indices, np.arange(size))
        density = substitute(clause.density, mapping)
        trips = max(1.0, 2 * len(rows) / self.cells.count)

        def add_rows(total: str) -> None:
            with code.loop(Index("entry", size), found, trips=trips) as entry:
                code.bind(row, code.let(row.name, f"{out}[{entry}]"))
                code.line(f"{total} += {bare(code.real(density))}")

        return add_rows


def _row_density(clause: Bundle) -> Expr:
    return build.where(clause.guard, clause_density(clause), 0)

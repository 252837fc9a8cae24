"""Code for jumps: propose a row's value, draw its followers from their priors, and judge."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always, bounds
from gibbsgraph.algebra.nodes import (
    INFINITY,
    MINUS_INFINITY,
    ONE,
    Array,
    Expr,
    Index,
    Ref,
    Variable,
    is_op,
    table,
)
from gibbsgraph.algebra.rewrite import element, transform
from gibbsgraph.algebra.sums import reduce_rows
from gibbsgraph.codegen.draws import write_row
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.recursions import reached_term
from gibbsgraph.distributions.discrete import CATEGORICAL, FINITE, as_array, total
from gibbsgraph.distributions.multivariate import MULTINOMIAL
from gibbsgraph.graph.reach import Lists
from gibbsgraph.ir.rows import list_rows
from gibbsgraph.ir.statements import Assignment, Draw
from gibbsgraph.schedule.jumps import Jump


def write_jump(code: Emitter, update: Jump) -> None:
    _Writer(code, update).write()


def nan_out_of_range(expr: Expr) -> Expr:
    """With NaN for what a random index reads outside its array, so that the value is refused.

    A far proposal may have next to no prior mass. If a chain can really get there, the node's own
    update reports the index.
    """

    def guard(node: Expr) -> Expr:
        checked = [arg.args for arg in node.args if is_op(arg, "checked")]
        tests = [t for i, size in checked for t in (build.less_equal(0, i), build.less(i, size))]
        return build.where(build.all_of(*tests), node, np.nan)

    return transform(expr, guard)


class _Writer:
    def __init__(self, code: Emitter, update: Jump) -> None:
        self.code, self.update, self.written = code, update, list(update.saved)
        (self.row,), mapping = list_rows(update.head.domain, update.rows)
        self.head = update.head.over((self.row,), mapping)
        terms = update.reach.term_rows.items()
        density = build.add(*(reached_term(term, rows, self.row) for term, rows in terms))
        self.density = nan_out_of_range(density)
        self._kept: dict[Variable, str] = {}
        self._strides = code.scratch("stride", len(update.reach.turns.entries), fill=1.0)

    def write(self) -> None:
        code = self.code
        with code.loop(self.row, writes=self.written):
            if self.update.walks:
                self._tune()
            before = code.let("before", bare(code.real(self.density)))
            with code.loop(Index("attempt", self.update.tries), writes=self.written):
                self._copy(lambda state, kept: f"{kept} = {state}")
                possible = self._propose()
                self._follow(possible)
                after = code.let("after", "-inf")
                with code.block(f"if {possible}:", conditional=True):
                    code.line(f"{after} = {bare(code.real(self.density))}")
                level = f"{before} - {code.call('standard_exponential', code.rng)}"
                with code.block(f"if {level} < {after} < inf:", conditional=True):
                    code.line(f"{before} = {after}")
                with code.block("else:", conditional=True):
                    self._copy(lambda state, kept: f"{state} = {kept}")
                    code.changed(*self.written)

    @contextmanager
    def _each(self, lists: Lists, name: str) -> Iterator[tuple[Index, str, str]]:
        """Loop over the head row's entries. Gives their index, its name, and the first of them."""
        code, starts = self.code, table("first", lists.starts)
        first, last = (bare(code.whole(Ref(starts, (self.row + k,)))) for k in (0, 1))
        first, entry = code.let("first", first), Index(name, len(lists.entries))
        with code.loop(
            entry, f"{first}, {last}", self.written, entry.extent / self.row.extent
        ) as k:
            yield entry, k, first

    def _copy(self, line: Callable[[str, str], str]) -> None:
        code = self.code
        for variable, lists in self.update.saved.items():
            elements = code.pointer(table("element", lists.entries), True)
            with self._each(lists, "entry") as (_, entry, first):
                for array in self._arrays(variable):
                    if array not in self._kept:
                        most = int(np.diff(lists.starts).max())
                        self._kept[array] = code.pointer(code.scratch(f"old_{array.name}", most))
                    state = f"{code.pointer(array)}[{elements}[{entry}]]"
                    code.line(line(state, f"{self._kept[array]}[{entry} - {first}]"))

    def _arrays(self, variable: Variable) -> list[Variable]:
        """A node that carries its logarithm has that put back too."""
        memory = self.code.memory
        carried = variable in memory.carrying.carried
        return [variable, memory.coordinates(variable)] if carried else [variable]

    def _propose(self) -> str:
        """Write the head's new value. Gives the name of a flag: whether the jump may go on."""
        code, head = self.code, self.head
        if head.block:
            return code.let("possible", "True")
        current = code.element(head.cell)
        low, high = bounds(head.ends[0]).low, bounds(head.ends[1]).high
        if head.family is FINITE:
            values = as_array(head.parameters[0])
            option = values.indices[0].copy()
            picked = code.call("random_below", code.rng, code.size(option.extent))
            code.bind(option, code.let("picked", picked))
            proposal = code.real(element(values, option))
        elif head.family.discrete:
            ends = (code.real(build.lift(end)) for end in (np.ceil(low), np.floor(high)))
            proposal = code.call("propose_whole", code.rng, current, *ends)
        else:
            spread = head.family.typical(head.parameters)[1]
            proposal = code.call(
                "propose_real", code.rng, current, code.real(ONE if spread.reads else spread)
            )
        value = code.let("value", proposal)
        low_text, high_text = (code.real(build.lift(end)) for end in (low, high))
        possible = code.let("possible", f"{low_text} <= {value} <= {high_text}")
        with code.block(f"if {possible}:", conditional=True):
            code.assign(head.cell, value)
        return possible

    def _follow(self, possible: str) -> None:
        code = self.code
        for statement, turn in self._followers():
            with code.block(f"if {possible}:", conditional=True):
                if self.update.walks and isinstance(statement, Draw):
                    self._walk(statement, turn, possible)
                    continue
                code.line(f"{possible} = {bare(code.test(_can_be_drawn(statement)))}")
                with code.block(f"if {possible}:", conditional=True):
                    write_row(code, statement)

    def _walk(self, draw: Draw, turn: str, possible: str) -> None:
        code = self.code
        stride = f"{code.pointer(self._strides)}[{turn}]"
        value = code.let(
            "value", code.call("propose_near", code.rng, code.element(draw.cell), stride)
        )
        low, high = (
            code.real(build.lift(end))
            for end in (bounds(draw.ends[0]).low, bounds(draw.ends[1]).high)
        )
        code.line(f"{possible} = {low} < {value} < {high}")
        with code.block(f"if {possible}:", conditional=True):
            code.assign(draw.cell, value)

    def _tune(self) -> None:
        """A follower's stride is a running mean of how far it moves from one sweep to the next."""
        code = self.code
        last = code.pointer(code.scratch("last", self._strides.size))
        with code.block(f"if {code.sweep} < {code.warmup}:", conditional=True):
            for statement, turn in self._followers():
                stride, now = f"{code.pointer(self._strides)}[{turn}]", code.element(statement.cell)
                moved = f"{now} - {last}[{turn}]"
                code.line(f"{stride} = {code.call('tuned_stride', stride, moved, code.sweep)}")
                code.line(f"{last}[{turn}] = {now}")

    def _followers(self) -> Iterator[tuple[Assignment, str]]:
        """Loop over the head row's turns. Gives each statement in its branch, and the turn."""
        code, reach = self.code, self.update.reach
        if not len(reach.turns.entries):
            return
        which, rows = reach.order[reach.turns.entries].T
        places, lookup = np.unique(which).tolist(), table("statement", which)
        with self._each(reach.turns, "turn") as (turn, name, _):
            for place in places:
                statement = reach.statements[place]
                (row,), mapping = list_rows(statement.domain, np.where(which == place, rows, 0))
                statement = statement.over((row,), mapping).over((turn,), {row: turn})
                statement = statement.map_inputs(nan_out_of_range)
                is_next = build.equal(Ref(lookup, (turn,)), place) if len(places) > 1 else ONE
                with code.when(is_next):
                    yield statement, name


def _can_be_drawn(statement: Assignment) -> Expr:
    """If its prior does not exist, the proposal has density zero. That is no error in the model."""
    if not isinstance(statement, Draw):
        return ONE
    family, parameters = statement.family, statement.parameters
    tests = [
        reduce_rows("min", condition.indices, ONE, condition.test)
        for condition in statement.parameter_conditions
        if condition.test.reads and not always(condition.test)
    ]
    scalars = [p for p in parameters if p.reads and not isinstance(p, Array)]
    tests += [build.less(build.call("abs", p), INFINITY) for p in scalars]
    if family in (CATEGORICAL, MULTINOMIAL):
        tests.append(build.less(0, total(parameters[family.parameters.index("p")])))
    if statement.truncated:
        mass = family.log_mass(parameters, statement.lower, statement.upper)
        compare = build.less_equal if family.discrete else build.less
        tests += [compare(*statement.ends), build.less(MINUS_INFINITY, mass)]
    return build.all_of(*tests)

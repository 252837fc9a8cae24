"""Moving a trial to a nearby state that meets every demand, by propagating constraints."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import Evaluator, evaluate, grid, shape_of
from gibbsgraph.algebra.interval import BOOLEAN, Interval
from gibbsgraph.algebra.nodes import Array, Expr, Index, Ref, Symbol, Variable
from gibbsgraph.algebra.rewrite import binders, substitute
from gibbsgraph.distributions.discrete import FINITE, Choice
from gibbsgraph.ir.statements import Define, Draw
from gibbsgraph.kernels import narrowing as code
from gibbsgraph.running.starts.demands import Demand
from gibbsgraph.running.starts.doubt import in_doubt
from gibbsgraph.running.starts.grounding import Grounder, is_opaque
from gibbsgraph.running.starts.network import Network, TooLarge
from gibbsgraph.running.starts.proposals import shares, typical
from gibbsgraph.running.starts.trial import Layout, State, Trial, Values

_MOST_CELLS = 3  # of a table: a child and two parents, as in a pedigree
_SMALL_TABLE = 27  # entries in a row; up to here a table costs no more than the rules it replaces
_MOST_ENTRIES = 20_000_000  # of one demand's tables


def propagate(
    trial: Trial, demands: Iterable[Demand], opened: set[Variable], rng: np.random.Generator
) -> None:
    """Only the `opened` variables move. Each element stays where it is if the demands let it."""
    _Problem(trial, demands, opened, proving=False).solve(rng)
    trial.refresh()


def forced_values(layout: Layout, held: State, demands: Iterable[Demand]) -> State | None:
    """The only possible value of each element, or NaN; None if no state is possible."""
    return _Problem(Trial(layout, held), demands, set(held), proving=True).forced()


def _is_count(draw: Draw) -> bool:
    return draw.family.discrete and not (draw.block or isinstance(draw.family, Choice))


class _Problem:
    """A network in which the `opened` variables are unknown.

    One that is `proving` takes nothing from the trial but the values that are held.
    """

    def __init__(
        self, trial: Trial, demands: Iterable[Demand], opened: set[Variable], proving: bool
    ) -> None:
        self._trial, self._proving, self._network = trial, proving, Network()
        self._draws = trial.joint.unknowns
        self._stored = [
            s for group in trial.layout.stored for s in group.statements if isinstance(s, Define)
        ]
        self._open = opened & {draw.variable for draw in self._draws}
        while fed := {s.variable for s in self._stored if s.value.reads & self._open} - self._open:
            self._open |= fed
        self._whole = _staying_in(Interval(whole=True), self._stored, trial)
        self._switches = _staying_in(BOOLEAN, self._stored, trial)
        self._real = {draw.variable for draw in self._draws if not draw.family.discrete}
        self._twins: dict[tuple[tuple[Index, ...], Expr], Values] = {}
        self._slots: dict[Variable, Values] = {}
        self._grounders: dict[tuple[Index, ...], Grounder] = {}
        self._options: dict[Variable, Values] = {}
        self._demands = {d: self._table_cells(d) for d in demands if d.test.reads & self._open}

    def forced(self) -> State | None:
        self._write_rules()
        if (ends := self._network.narrowed()) is None:
            return None
        lower, upper = ends.T
        values = np.where(lower == upper, lower, np.nan)
        return self._trial.held | {v: values[slots] for v, slots in self._slots.items()}

    def _write_rules(self) -> dict[Draw, Values]:
        """Gives the slots of each count's centre, where that depends on other unknowns."""
        for demand, cells in self._demands.items():
            with suppress(TooLarge):  # then the final check of the state has to vouch for it
                if cells:
                    self._tabulate(demand, cells)
                else:
                    self._network.require(self._ground(demand.indices, demand.test))
        counts = [d for d in self._draws if _is_count(d) and not self._proving]
        waiting: list[Define | Draw] = [*self._stored, *counts]
        centres = {}
        while reached := [s for s in waiting if s.variable in self._slots]:
            waiting = [s for s in waiting if s not in reached]
            for s in reached:
                with suppress(TooLarge):
                    if isinstance(s, Define):
                        cell, value = (self._ground(s.domain, e) for e in (s.cell, s.value))
                        self._network.equate(cell, value)
                    elif (centre := s.family.typical(s.parameters)[0]).reads & self._open:
                        centres[s] = self._ground(s.domain, centre)
        return centres

    def solve(self, rng: np.random.Generator) -> None:
        """Real unknowns go first, the most widely shared leading; then the rest, parents first."""
        trial, centres, lines = self._trial, self._write_rules(), []
        draws = [draw for draw in self._draws if draw.variable in self._slots]
        for draw in draws:
            elements, variable = trial.layout.elements[draw], draw.variable
            spread = np.ones(())
            if draw.family.structure == "free" and not isinstance(draw.family, Choice):
                spread = np.nan_to_num(typical(draw, trial.state)[1], nan=1.0, posinf=np.inf)
            columns = (
                self._slots[variable].ravel()[elements],
                np.where(trial.pinned.get(draw, False), 0, centres.get(draw, 0)),
                np.nan_to_num(trial.read(draw)),
                np.where(np.isinf(spread), 1.0, spread) + draw.family.discrete,
                rng.uniform(0.05, 0.95, elements.shape),
                trial.layout.stages[variable].ravel()[elements],
                np.inf if draw.family.discrete else variable.size,
            )
            lines.append(np.stack(np.broadcast_arrays(*columns), -1).reshape(-1, len(columns)))
        if not lines:
            return
        table = np.concatenate(lines)
        order = np.lexsort(table[:, 5:].T)
        found = np.empty(len(table))
        found[order] = self._network.solve(table[order, :2].astype(np.int64), table[order, 2:5])
        parts = np.split(found, np.cumsum([len(line) for line in lines])[:-1])
        for draw, part in zip(draws, parts, strict=True):
            old = trial.read(draw)
            new = np.where(np.isnan(part), old.ravel(), part + 0.0).reshape(old.shape)
            if draw.family.structure == "simplex":  # its condition allows the total some leeway
                new = shares(new, trial.kept(draw))
            trial.write(draw, new)

    def _ground(self, indices: tuple[Index, ...], expr: Expr) -> Values:
        if indices not in self._grounders:
            self._grounders[indices] = Grounder(
                self._network, grid(indices), self._trial.state, self._open, self._slots_of
            )
        return self._grounders[indices](expr)

    def _slots_of(self, variable: Variable) -> Values:
        if variable not in self._slots:
            trial = self._trial
            interval = BOOLEAN if variable in self._switches else variable.interval
            held = trial.held[variable].ravel().copy()
            kind = np.full(variable.size, code.WHOLE if variable in self._whole else code.REAL)
            for draw in self._draws:
                if draw.variable is variable:
                    elements = trial.layout.elements[draw]
                    if not self._proving:
                        held[elements] = np.where(trial.movable(draw), np.nan, trial.read(draw))
                    if not draw.family.discrete:
                        kind[elements] = code.REAL_UNKNOWN
                    elif draw.family is not FINITE:
                        kind[elements] = code.WHOLE
            options = self._options.get(variable)
            if any(d.variable is variable and d.family is FINITE for d in self._draws):
                options = self._listing(variable, _MOST_ENTRIES // variable.size)
            least = max(interval.low, code.TINY) if interval.positive else interval.low
            low, high = (np.where(np.isnan(held), end, held) for end in (least, interval.high))
            stages = trial.layout.stages[variable].ravel()
            slots = self._network.slots(low, high, kind, stages, options)
            self._slots[variable] = slots.reshape(variable.shape)
        return self._slots[variable]

    def _listing(self, variable: Variable, most: int) -> Values | None:
        """The values that a discrete variable may take, if there are no more than `most`."""
        draws, interval = [d for d in self._draws if d.variable is variable], variable.interval
        if any(s.variable is variable for s in self._stored):
            return None
        if all(draw.family is FINITE for draw in draws):
            lists = [(d.domain, FINITE.options(d.parameters)[0]) for d in draws]
            found = [evaluate(a.body, rows + a.indices, self._trial.state) for rows, a in lists]
            values = np.unique(np.concatenate([each.ravel() for each in found])).astype(float)
            return values if len(values) <= most else None
        if not (interval.whole and interval.high - interval.low < most):
            return None
        return np.arange(math.ceil(interval.low), math.floor(interval.high) + 1.0)

    def _is_switch(self, expr: Expr) -> bool:
        """Whether it is 0 or 1 in every state."""
        refs = (node for node in expr.walk() if isinstance(node, Ref))
        interval = bounds(expr, {ref: BOOLEAN for ref in refs if ref.variable in self._switches})
        return interval | BOOLEAN == BOOLEAN

    def _cells(
        self, expr: Expr, rows: set[Index], known: dict[Expr, list[Expr] | None]
    ) -> list[Expr] | None:
        """The unknown elements under it, but for a switch in place of each sum or recursion."""
        if not expr.reads & self._open:
            return []
        if isinstance(expr, Ref) and expr.variable in self._open:
            if self._proving and expr.variable in self._real:
                return []  # it is left in doubt
            fixed = expr.free <= rows and not any(arg.reads & self._open for arg in expr.args)
            return [expr] if fixed else None
        for arg in expr.args:
            if arg not in known:
                known[arg] = self._cells(arg, rows, known)
        if all(known[arg] is not None for arg in expr.args):
            return list(dict.fromkeys(cell for arg in expr.args for cell in known[arg] or ()))
        is_scalar = not isinstance(expr, Array | Ref) and expr.free <= rows
        return [expr] if is_scalar and self._is_switch(expr) else None

    def _values_of(self, cell: Expr, most: int) -> Values | None:
        if isinstance(cell, Ref) and cell.variable not in self._switches:
            return self._listing(cell.variable, most)
        return np.arange(2.0)

    def _table_cells(self, demand: Demand) -> list[Expr]:
        """The cells over whose values a demand is tabulated; none if intervals serve it better."""
        rows = set(demand.indices).difference(*map(binders, demand.test.walk()))
        cells = self._cells(demand.test, rows, {}) or []
        if len(cells) > _MOST_CELLS or demand.test in cells:
            return []
        most = _MOST_ENTRIES // math.prod(shape_of(demand.indices))
        # A label has no order for an interval to make use of.
        labels = {d.variable for d in self._draws if isinstance(d.family, Choice)}
        refs = (node for node in demand.test.walk() if isinstance(node, Ref))
        indexes = any(arg.reads & self._open for ref in refs for arg in ref.args)
        if not (indexes or labels & demand.test.reads or is_opaque(demand.test)):
            most = min(most, _SMALL_TABLE)
        listings = [self._values_of(cell, most) for cell in cells]
        if math.prod(math.inf if values is None else len(values) for values in listings) > most:
            return []
        for cell, values in zip(cells, listings, strict=True):
            if isinstance(cell, Ref) and values is not None:
                self._options[cell.variable] = values
        return cells

    def _listed(self, indices: tuple[Index, ...], cell: Expr) -> tuple[Values, Values]:
        """A cell's slots and its options."""
        slots = self._ground(indices, cell)
        if isinstance(cell, Ref):
            return slots, self._options[cell.variable]
        if (indices, cell) not in self._twins:
            self._twins[indices, cell] = self._network.listed_twin(slots, np.arange(2.0))
        return self._twins[indices, cell], np.arange(2.0)

    def _tabulate(self, demand: Demand, cells: list[Expr]) -> None:
        rows = shape_of(demand.indices)
        slots, options = zip(*(self._listed(demand.indices, cell) for cell in cells), strict=True)
        values = {cell: Symbol("option") for cell in cells}
        symbols = grid(demand.indices, len(cells))
        symbols |= dict(zip(values.values(), np.ix_(*options), strict=True))
        test, state = substitute(demand.test, values), self._trial.state
        if self._proving:
            test, state = in_doubt(test), self._trial.held
        passed = Evaluator(symbols, state)(test) != 0
        if passed.all():
            return
        allowed = np.broadcast_to(passed, rows + tuple(map(len, options)))
        allowed = allowed.reshape(math.prod(rows), -1)
        binding = ~allowed.all(axis=1)
        bound = [np.broadcast_to(each, rows).ravel()[binding] for each in slots]
        self._network.tabulate(bound, allowed[binding])


def _staying_in(interval: Interval, stored: Sequence[Define], trial: Trial) -> set[Variable]:
    """The stored variables that lie in an interval by induction: each step does, if earlier do."""

    def fits(other: Interval) -> bool:
        return other | interval == interval

    inside = {s.variable for s in stored}
    inside = {v for v in inside if fits(Interval.of(np.nan_to_num(trial.held[v])))}
    for draw in trial.joint.unknowns:
        lower, upper = map(bounds, draw.ends)
        if not fits(Interval(lower.low, upper.high, draw.family.discrete and lower.whole)):
            inside.discard(draw.variable)
    refs = [node for s in stored for node in s.value.walk() if isinstance(node, Ref)]
    while True:
        known: dict[Expr, Interval] = {ref: interval for ref in refs if ref.variable in inside}
        broken = {s.variable for s in stored if not fits(bounds(s.value, known))} & inside
        if not broken:
            return inside
        inside -= broken

"""Making the rest of a model follow a new order of a mixture's components.

The nodes with an axis over the components have been reordered already. Other latent nodes may hold
a component's value too, as p does in P <- c(p, 1 - p). They are solved for, so that each component
keeps its distribution. Deterministic nodes are then computed again.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import Array, Const, Expr, Index, Ref, Variable
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.distributions.discrete import BERNOULLI, CATEGORICAL, as_array
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import find_reads
from gibbsgraph.ir.statements import Density, Draw
from gibbsgraph.running.components import Place, Symmetry, written_places
from gibbsgraph.running.trace import Trace
from gibbsgraph.workflow.draws import Posterior, Values, cells_of
from gibbsgraph.workflow.formulas import recomputed

_MOST_CELLS_SOLVED = 1000  # each is a pass over the draws, and one component's values are few
_ROUNDING, _NEAR_ZERO = 1e-6, 1e-12  # relative and absolute: what a solved value may lose
_PURPOSE = "Relabelling"

Cell: TypeAlias = tuple[Variable, int]
Guess: TypeAlias = tuple[dict[str, Values], set[Cell]]  # draws, and the cells that are new in them


@dataclass
class Followed:
    """What became of the nodes that were not simply reordered, by name."""

    draws: dict[str, Values] = field(default_factory=dict)  # worked out again
    lost: list[str] = field(default_factory=list)  # deterministic, with no way to work them out
    unmoved: list[str] = field(default_factory=list)  # latent, and perhaps in the old order
    unjudged: list[str] = field(default_factory=list)  # deterministic, with no formula at hand
    unequal: list[str] = field(default_factory=list)  # their distribution is not what it was


@dataclass(frozen=True)
class _Argument:
    """An argument of a distribution, with the indices `components` in place of the labels."""

    statement: Density
    value: Expr
    components: tuple[Index, ...]

    @property
    def indices(self) -> tuple[Index, ...]:
        free = (n for n in self.value.walk() if isinstance(n, Index) and n in self.value.free)
        return tuple(dict.fromkeys((*self.components, *free)))


def first_value(joint: Joint, label: Variable, count: int) -> float:
    """The value of a label that picks the first of `count` components."""
    values = label.interval
    return values.low if values.high - values.low + 1 == count else joint.program.index_base


def follow(
    joint: Joint,
    before: Trace,
    after: Trace,
    labels: Sequence[str],
    axes: Mapping[str, Sequence[int]],
    order: Values,
) -> Followed:
    """New component k of a draw in `after` was `order[chain, draw, k]` in `before`."""
    nodes = joint.program.variables
    own = [nodes[name] for name in labels]
    places = [(nodes[name], axis) for name, listed in axes.items() for axis in listed]
    latent = {draw.variable for draw in joint.unknowns}
    others = latent - {*own, *(variable for variable, _ in places)}
    arguments = list(_open_arguments(joint, own, places, order.shape[2]))
    solver, result = _Solver(before, after, order), Followed()
    for argument in arguments:
        if argument.components:
            solver.solve(argument, others)
    unmoved: set[Variable] = set()
    for argument in arguments:
        if not solver.holds(argument):
            statement = argument.statement
            suspects = set(argument.value.reads & others if argument.components else ())
            if isinstance(statement, Draw) and statement.variable in others:
                suspects = suspects or {statement.variable}
            unmoved |= suspects
            fixed_weights = statement.name in labels and not argument.value.reads
            if not suspects and not fixed_weights and solver.can_check(argument):
                result.unequal.append(statement.name)
    # A recursion is not inlined, so no argument shows what it was computed from.
    for formula in joint.stored:
        parents = formula.value.reads & latent
        if formula.name in axes and parents <= others:
            unmoved |= parents
    solved = {variable for variable, _ in solver.solved} - unmoved
    result.draws = {v.name: solver.draws[v.name] for v in solved}
    result.unmoved = [name for name, variable in nodes.items() if variable in unmoved]

    # A formula that was reordered with its parents is judged again, now that others have changed.
    picked = {place for label in own for place in written_places(joint, label, order.shape[2])}
    given = [place for place in places if place[0] in latent or place in picked]
    derived = Symmetry(joint, own, given, solved | unmoved).derived
    stale = [
        v for v, found in derived.items() if found is None or {*found} != {*axes.get(v.name, ())}
    ]
    current = replace(after, draws=after.draws | result.draws)
    result.draws |= recomputed(joint, current, stale, unmoved)
    result.lost = [variable.name for variable in stale if variable.name not in result.draws]
    return result


def _open_arguments(
    joint: Joint, labels: Sequence[Variable], places: Sequence[Place], count: int
) -> Iterator[_Argument]:
    """The arguments of distributions that algebra does not prove to be as they were."""
    symmetry, moved = Symmetry(joint, labels, places), {variable for variable, _ in places}
    for statement in (term.statement for term in joint.terms):
        if isinstance(statement, Draw) and statement.variable in moved:
            continue  # a prior may tell the components apart
        for value, options in _arguments(statement, labels):
            refs = [n for n in value.walk() if isinstance(n, Ref) and n.variable in labels]
            if not (refs or options or (value.reads & moved and isinstance(statement, Draw))):
                continue
            if symmetry.indices(value) == set(options):
                continue
            indices = {ref: Index("component", count) for ref in refs}
            value = substitute(
                value, {r: k + first_value(joint, r.variable, count) for r, k in indices.items()}
            )
            yield _Argument(statement, value, (*indices.values(), *options))


def _arguments(
    statement: Density, labels: Sequence[Variable]
) -> list[tuple[Expr, tuple[Index, ...]]]:
    """As the user wrote them. A label's are its weights, with the index that runs over them."""
    if not isinstance(statement, Draw):
        return [(expr, ()) for _, expr in statement.inputs()]
    if statement.variable in labels and statement.family is BERNOULLI:
        option, chance = Index("component", 2), statement.parameters[0]
        return [(build.where(build.equal(option, 1), chance, 1 - chance), (option,))]
    if statement.variable in labels and statement.family is CATEGORICAL:
        weights = as_array(statement.parameters[0])
        return [(weights.body, weights.indices)]
    values = [*(value for _, value in statement.written[1]), statement.lower, statement.upper]
    return [(value.body if isinstance(value, Array) else value, ()) for value in values]


class _Solver:
    """Changes latent nodes until an argument has, for each component, the value that it had.

    A change is only a guess until it has been checked at every draw.
    """

    def __init__(self, before: Trace, after: Trace, order: Values) -> None:
        self._order = Variable("", order.shape[2:])  # read as a node is, under a name that none has
        self._before = Posterior(replace(before, draws=before.draws | {"": order}), _PURPOSE)
        self._after, self.draws = after, after.draws | {"": order}
        self._same = (order == np.arange(order.shape[2])).all(axis=2)
        self.solved: set[Cell] = set()

    def _posterior(self, draws: dict[str, Values]) -> Posterior:
        return Posterior(replace(self._after, draws=draws), _PURPOSE)

    def _wanted(self, argument: _Argument) -> Expr:
        return substitute(argument.value, {k: Ref(self._order, (k,)) for k in argument.components})

    def can_check(self, argument: _Argument) -> bool:
        return self._before.has(argument.value.reads)

    def holds(self, argument: _Argument, draws: dict[str, Values] | None = None) -> bool:
        if not self.can_check(argument):
            return False
        value, wanted, indices = argument.value, self._wanted(argument), argument.indices
        reads, cells = value.reads | {self._order}, cells_of(value, indices)
        now = self._posterior(draws or self.draws)
        return all(
            np.allclose(
                new.values(value, indices),
                old.values(wanted, indices),
                _ROUNDING,
                _NEAR_ZERO,
                equal_nan=True,
            )
            for old, new in zip(
                self._before.parts(reads, cells), now.parts(reads, cells), strict=True
            )
        )

    def solve(self, argument: _Argument, others: set[Variable]) -> None:
        unknowns = {v for v in argument.value.reads & others if not v.interval.whole}
        if not unknowns or not self.can_check(argument) or self.holds(argument):
            return
        for guess in (self._cell_by_cell, self._negated):
            draws, cells = guess(argument, unknowns)
            if cells and self.holds(argument, draws):
                self.draws, self.solved = draws, self.solved | cells
                return

    def _cell_by_cell(self, argument: _Argument, unknowns: set[Variable]) -> Guess:
        """For components that each bring in one more unknown, in which they are linear."""
        indices, draws = argument.indices, dict(self.draws)
        cells: set[Cell] = set()
        if math.prod(shape_of(indices)) > _MOST_CELLS_SOLVED:
            return draws, cells
        draws |= {v.name: np.array(draws[v.name], float, order="C") for v in unknowns}
        wanted = self._before.by_chain(self._before.evaluate(self._wanted(argument), indices))
        now = self._posterior(draws)
        for place in np.ndindex(shape_of(indices)):
            value = substitute(argument.value, dict(zip(indices, map(Const, place), strict=True)))
            fresh = _cells(value, unknowns) - cells - self.solved
            if len(fresh) != 1:
                continue
            cells |= fresh
            ((variable, flat),) = fresh
            column = draws[variable.name].reshape(*now.lead, -1)[:, :, flat]
            drawn, heights = column.copy(), []
            for trial in (0, 1):
                column[...] = trial
                heights.append(now.by_chain(now.evaluate(value, ())))
            with np.errstate(all="ignore"):
                root = (wanted[:, :, *place] - heights[0]) / (heights[1] - heights[0])
            root = root.clip(variable.interval.low, variable.interval.high)
            column[...] = np.where(self._same | ~np.isfinite(root), drawn, root)
        return draws, cells

    def _negated(self, argument: _Argument, unknowns: set[Variable]) -> Guess:
        """For the coefficients of the log odds of one of two components."""
        cells, draws = _cells(argument.value, unknowns, argument.indices), dict(self.draws)
        if cells & self.solved or any(variable.interval.low >= 0 for variable in unknowns):
            return draws, set()
        draws |= {v.name: np.array(draws[v.name], float, order="C") for v in unknowns}
        for variable, flat in cells:
            draws[variable.name].reshape(*self._same.shape, -1)[~self._same, flat] *= -1
        return draws, cells


def _cells(expr: Expr, variables: set[Variable], domain: Sequence[Index] = ()) -> set[Cell]:
    reads = [read for read in find_reads(expr, domain) if read.variable in variables]
    return {(read.variable, int(flat)) for read in reads for flat in np.flatnonzero(read.touched)}

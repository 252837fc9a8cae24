"""The variables of one block: their shapes, their statements, and what is fixed about them.

Each of these can need the others, as when a loop's end is a sum over another array, so each is
worked out on demand and kept.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import networkx
import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import Evaluator
from gibbsgraph.algebra.nodes import Expr, Symbol, Variable
from gibbsgraph.bugs import relations, shapes
from gibbsgraph.bugs.expressions import Reader, at_place
from gibbsgraph.bugs.fixed import Known, NotFixedError, Task, explain_gap, gaps, solve
from gibbsgraph.bugs.plates import Plate
from gibbsgraph.bugs.tree import Call, Loop, Name, Place, Relation, Term
from gibbsgraph.errors import UnknownNameError, suggest
from gibbsgraph.files.data import require_numbers
from gibbsgraph.ir.statements import Define, Statement


class Scope:
    def __init__(
        self,
        block: Sequence[Relation],
        declarations: Sequence[Name],
        data: Mapping[str, Any],
        unobserved: bool = False,
        withheld: Collection[str] = (),
    ) -> None:
        self.withheld = withheld  # wholly observed nodes whose values were left out of the data
        self.block, self.data, self.unobserved = block, data, unobserved
        self.declared = {name.name: name for name in declarations}
        self.definers: dict[str, list[Relation]] = {}
        self.ranks: dict[str, int] = {}  # how many subscripts a name is written with
        for relation in block:
            self.definers.setdefault(relation.target.name, []).append(relation)
            for name in relation.names():
                if name.subscripts:
                    self.ranks.setdefault(name.name, len(name.subscripts))
        self.variables: dict[str, Variable] = {}
        self.known: Known = {}
        self._plates: dict[Loop, list[Plate]] = {}
        self._statements: dict[Relation, list[Statement]] = {}
        self._tasks: dict[Statement, Task] = {}
        self._logarithms: set[str] = set()
        self._settled: set[Variable] = set()
        self._active: set[object] = set()
        self._stuck: set[Relation] = set()

    def lower(self) -> dict[Relation, list[Statement]]:
        """Every relation's statements. Inputs go first, which keeps the recursion shallow."""
        needs = networkx.DiGraph()
        needs.add_nodes_from(self.definers)
        for relation in self.block:
            needs.add_edges_from((relation.target.name, name.name) for name in relation.names())
        names = networkx.dfs_postorder_nodes(needs)
        ordered = [relation for name in names for relation in self.definers.get(name, ())]
        for relation in ordered:
            if self.is_logarithm(relation.value):
                self._logarithms.add(relation.target.name)
        for relation in ordered:
            self.statements(relation)
        return {relation: self._statements[relation] for relation in self.block}

    def is_logarithm(self, term: Term) -> bool:
        """Whether a term is on the log scale, where it may be infinite in a valid state."""
        if not isinstance(term, Call):
            return isinstance(term, Name) and term.name in self._logarithms
        if term.name in ("+", "-", "*"):
            return any(map(self.is_logarithm, term.arguments))
        return term.name.partition(".")[0] in ("log", "logit", "logdensity")

    @contextmanager
    def _working_on(self, key: object, place: Place, what: str) -> Iterator[None]:
        if key in self._active:
            raise place.error(f"{what} depends on itself, so the model has a cycle.", NotFixedError)
        self._active.add(key)
        try:
            with at_place(place):
                yield
        finally:
            self._active.remove(key)

    def variable(self, mention: Name) -> Variable:
        name = mention.name
        if name not in self.variables:
            if name not in self.data and name not in self.definers:
                nearest = suggest(name, [*self.data, *self.definers])
                raise mention.place.error(
                    f"{name!r} is not in the data, and no relation defines it.{nearest}",
                    UnknownNameError,
                )
            with self._working_on(name, mention.place, name):
                given = require_numbers(name, self.data[name]) if name in self.data else None
                shape = shapes.shape_of_variable(self, mention, given)
            values = None if given is None else np.array(given, float, order="C").reshape(shape)
            role: Any = "node" if name in self.definers else "data"
            self.variables[name] = Variable(name, shape, values, role)
        return self.variables[name]

    def describe(self, variable: Variable) -> str:
        source = "in the data" if variable.name in self.data else "where it is defined"
        return f"[{','.join(map(str, variable.shape))}] {source}"

    def plates(self, loops: Sequence[Loop]) -> list[Plate]:
        """The rows of a nest of loops: nearly always one plate, and none if a loop is empty."""
        plates = [Plate()]
        for loop in loops:
            if loop not in self._plates:
                with self._working_on(loop, loop.values.place, "The length of this loop"):
                    self._plates[loop] = self._enter(plates, loop)
            plates = self._plates[loop]
        return plates

    def _enter(self, plates: Sequence[Plate], loop: Loop) -> list[Plate]:
        parts = [p.each_part(lambda part: Reader(self, part).loop(loop)) for p in plates]
        return [plate for group in parts for plate in group if not plate.empty]

    def statements(self, relation: Relation) -> list[Statement]:
        if relation not in self._statements:
            with self._working_on(relation, relation.target.place, relation.target.name):
                self._statements[relation] = [
                    statement
                    for plate in self.plates(relation.loops)
                    for group in plate.each_part(
                        lambda part: relations.lower(Reader(self, part), relation)
                    )
                    for statement in group
                ]
            self._stuck.clear()
        return self._statements[relation]

    def work_out(self, variables: Iterable[Variable]) -> Known:
        """Fill in what the data and `<-` decide of these nodes. The rest stays NaN."""
        stack = sorted(set(variables) - self._settled, key=lambda variable: variable.name)
        seen, tasks, complete = set(stack), [], True
        while stack:
            variable = stack.pop()
            if variable not in self.known:
                given = variable.values
                self.known[variable] = np.full(variable.shape, np.nan if given is None else given)
            for relation in self.definers.get(variable.name, ()):
                if relation.stochastic:
                    continue
                found = self._tasks_of(relation)
                complete &= found is not None
                for task in found or ():
                    tasks.append(task)
                    fresh = (
                        set().union(*(each.reads for each in task.inputs)) - seen - self._settled
                    )
                    seen |= fresh
                    stack.extend(sorted(fresh, key=lambda variable: variable.name))
        solve(tasks[::-1], self.known)
        if complete:
            self._settled |= seen
        return self.known

    def _tasks_of(self, relation: Relation) -> list[Task] | None:
        """None if the relation itself waits for what is being worked out."""
        if relation in self._active or relation in self._stuck:
            return None
        with suppress(NotFixedError), at_place(relation.target.place):
            defines = [each for each in self.statements(relation) if isinstance(each, Define)]
            for define in defines:
                if define not in self._tasks:
                    self._tasks[define] = Task(define)
            return [self._tasks[define] for define in defines]
        self._stuck.add(relation)
        return None

    def fixed(
        self, expr: Expr, points: Mapping[Symbol, Any], place: Place, what: str
    ) -> NDArray[Any]:
        """The values of an expression that must be known before sampling."""
        shape = np.broadcast_shapes(*(np.shape(points[symbol]) for symbol in expr.free))
        if 0 in shape:
            return np.zeros(shape)
        at = Evaluator(points, self.work_out(expr.reads))
        missing = at(gaps(expr))
        if missing.any():
            used = {symbol: points[symbol] for symbol in expr.free}
            missing, *columns = np.broadcast_arrays(missing, *used.values())
            first = int(np.argmax(missing != 0))
            point = {s: column.flat[first] for s, column in zip(used, columns, strict=True)}
            cause = explain_gap(expr, point, self.known)
            raise place.error(f"{what} must be known from the data, but {cause}.", NotFixedError)
        return at(expr)

"""Writing an expression as a polynomial in the model's elements, for many rows at once.

Sums and products are written out term by term, and stored definitions are followed to their ends.
Data becomes coefficients, with one number for each row. Where the rows would give polynomials of
different shapes, as when they take different branches, `RowsDiffer` asks for them separately.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import Evaluator, shape_of
from gibbsgraph.algebra.identities import Algebra, Budget, RowsDiffer, Unproved, key
from gibbsgraph.algebra.nodes import Apply, Const, Expr, Index, Op, Reduce, Ref, Symbol, Variable
from gibbsgraph.algebra.polynomials import UNIT, Polynomial, constant, scaled
from gibbsgraph.graph.constants import Constants
from gibbsgraph.graph.ownership import NOBODY
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.statements import Assignment, Define, Draw

_VISIT = 20  # what one node costs, in the units of a budget
_DEEPEST = 8  # definitions followed inside one another, which Python's stack limits


class Facts:
    """What is known of elements: which are fixed, parts of a simplex, or stored definitions."""

    def __init__(self, statements: Sequence[Assignment], constants: Constants) -> None:
        """`statements` are the unknown draws and the stored definitions."""
        self.constants = constants
        self.statements = [
            s for s in statements if not isinstance(s, Draw) or s.family.structure == "simplex"
        ]
        self._places: dict[Variable, NDArray[np.int64]] = {}
        self._cells: dict[int, NDArray[np.int64]] = {}

    def cells(self, number: int) -> NDArray[np.int64]:
        """The elements that a statement defines, with a line for each of its rows."""
        if number not in self._cells:
            statement = self.statements[number]
            self._cells[number] = target_elements(statement).reshape(statement.rows, -1)
        return self._cells[number]

    def places(self, variable: Variable) -> NDArray[np.int64]:
        """For each element: the statement that tells of it, and its row and place in the row."""
        if variable not in self._places:
            places = self._places[variable] = np.full((3, variable.size), NOBODY)
            for number, statement in enumerate(self.statements):
                if statement.variable is variable:
                    cells = self.cells(number)
                    places[0, cells], places[1:, cells] = number, np.indices(cells.shape)
        return self._places[variable]


@dataclass(frozen=True, eq=False)
class _Column:
    """A whole number for each row. Equal columns are one object."""

    values: NDArray[np.int64]


Place = int | _Column
Bindings = Mapping[Symbol, Place]


class _TooDeep(Exception):
    """An element to be written out first, so that a long recursion needs no deep stack."""

    def __init__(self, variable: Variable, place: Place) -> None:
        self.element = variable, place


def _values(place: Place) -> Any:
    return place.values if isinstance(place, _Column) else np.int64(place)


def _same(values: Any) -> Any:
    """The one value that all the rows have."""
    first = np.ravel(values)[0]
    if np.ndim(values) and (values != first).any():
        raise RowsDiffer(values)
    return first


def _number(values: Any) -> Polynomial:
    values = np.asarray(values, float)
    first = float(values.flat[0])
    return constant(first if not values.ndim or (values == first).all() else values)


class Unroller:
    def __init__(self, facts: Facts, budget: Budget) -> None:
        self.algebra = Algebra(budget)
        self._facts, self._budget, self._depth = facts, budget, 0
        self._columns: dict[bytes, _Column] = {}
        self._known: dict[Hashable, Polynomial] = {}
        self._series: dict[Hashable, dict[int, Polynomial]] = {}

    def polynomial(self, expr: Expr, rows: Mapping[Index, NDArray[Any]]) -> Polynomial:
        """`rows` has the value of each free index in each row."""
        bindings: Bindings = {index: self._place(values) for index, values in rows.items()}
        waiting: list[tuple[Variable, Place]] = []
        while True:
            self._depth = 0
            try:
                if not waiting:
                    return self._value(expr, bindings)
                self._element(*waiting[-1])
                waiting.pop()
            except _TooDeep as deep:
                waiting.append(deep.element)

    def _place(self, values: Any) -> Place:
        values = np.asarray(values, np.int64)
        if not values.ndim or (values == values[0]).all():
            return int(values.flat[0])
        return self._columns.setdefault(values.tobytes(), _Column(values))

    def _data(self, expr: Expr, bindings: Bindings) -> Any:
        if isinstance(expr, Symbol):
            return _values(bindings[expr])
        return Evaluator({symbol: _values(bindings[symbol]) for symbol in expr.free})(expr)

    def _value(self, expr: Expr, bindings: Bindings) -> Polynomial:
        if isinstance(expr, Const):
            return constant(expr.value)
        where = expr, frozenset((symbol, bindings[symbol]) for symbol in expr.free)
        if where not in self._known:
            self._budget.spend(_VISIT)
            self._known[where] = self._written_out(expr, bindings)
        return self._known[where]

    def _written_out(self, expr: Expr, bindings: Bindings) -> Polynomial:
        if not expr.reads:
            return _number(self._data(expr, bindings))
        if isinstance(expr, Op):
            return self._operation(expr, bindings)
        if isinstance(expr, Reduce):
            places = np.arange(int(_same(self._data(expr.count, bindings))))
            terms = self._terms(expr, expr.body, places, bindings)
            if expr.name in ("sum", "product"):
                return (self.algebra.add if expr.name == "sum" else self.algebra.multiply)(terms)
            return self.algebra.opaque(expr.name, frozenset(map(key, terms)))
        if isinstance(expr, Apply):
            outer = frozenset((symbol, bindings[symbol]) for symbol in expr.array.free)
            position = (key(self._value(arg, bindings)) for arg in expr.position)
            return self.algebra.opaque(expr.name, expr.array, outer, *position)
        assert isinstance(expr, Ref)
        if any(arg.reads for arg in expr.args):
            position = (key(self._value(arg, bindings)) for arg in expr.args)
            return self.algebra.opaque(expr.variable, "at", *position)
        flat = 0
        for arg, extent in zip(expr.args, expr.variable.shape, strict=True):
            # An index is out of range only in a branch that is not taken, or to stop the run.
            place = np.fmin(np.fmax(self._data(arg, bindings), 0), extent - 1)
            flat = flat * extent + place.astype(np.int64)
        return self._element(expr.variable, self._place(flat))

    def _terms(
        self, reduction: Reduce, body: Expr, places: NDArray[Any], bindings: Bindings
    ) -> list[Polynomial]:
        """The body at these values of the index. Running sums and products share their terms."""
        index = reduction.index
        if not len(places) or body is Const(build.NEUTRAL[reduction.name]):
            return []
        if isinstance(body, Op) and body.name == "where" and not body.args[0].reads:
            test, yes, no = body.args
            symbols = {s: _values(bindings[s]) for s in test.free - {index}}
            holds = Evaluator(symbols | {index: places[:, None]})(test) != 0
            holds = np.broadcast_to(holds, np.broadcast_shapes(holds.shape, (len(places), 1)))
            if (differ := (holds != holds[:, :1]).any(axis=1)).any():
                raise RowsDiffer(holds[np.argmax(differ)])
            chosen = (yes, places[holds[:, 0]]), (no, places[~holds[:, 0]])
            return [term for case in chosen for term in self._terms(reduction, *case, bindings)]
        outer = frozenset((symbol, bindings[symbol]) for symbol in body.free - {index})
        series = self._series.setdefault((body, index, outer), {})
        wanted = places.tolist()
        for place in wanted:
            if place not in series:
                series[place] = self._value(body, {**bindings, index: place})
        return [series[place] for place in wanted]

    def _operation(self, expr: Op, bindings: Bindings) -> Polynomial:
        algebra, name = self.algebra, expr.name
        if name == "where" and not expr.args[0].reads:
            holds = _same(self._data(expr.args[0], bindings) != 0)
            return self._value(expr.args[1 if holds else 2], bindings)
        args = [self._value(arg, bindings) for arg in expr.args]
        first, last = args[0], args[-1]
        match name:
            case "add":
                return algebra.add(args)
            case "multiply" | "weigh":
                return algebra.multiply(args)
            case "divide":
                return algebra.multiply([first, algebra.power(last, -1)])
            case "power":
                exponent = last.get(UNIT, 0.0)
                if last.keys() <= {UNIT} and np.all(exponent % 1 == 0):
                    return algebra.power(first, int(_same(exponent)))
                return algebra.exp(algebra.multiply([last, algebra.log(first)]))
            case "where":
                test = algebra.opaque("holds", key(first))
                gap = algebra.add([args[1], scaled(last, -1.0)])
                return algebra.add([last, algebra.multiply([test, gap])])
            case "exp":
                return algebra.exp(first)
            case "expm1":
                return algebra.add([algebra.exp(first), constant(-1.0)])
            case "log":
                return algebra.log(first)
            case "log1p":
                return algebra.log(algebra.add([constant(1.0), first]))
            case "softplus":
                return algebra.log(algebra.add([constant(1.0), algebra.exp(first)]))
            case "expit" | "normal_cdf":
                return algebra.distribution(name, first)
        return algebra.opaque(name, *map(key, args))

    def _element(self, variable: Variable, place: Place) -> Polynomial:
        if (variable, place) not in self._known:
            self._known[variable, place] = self._from_facts(variable, place)
        return self._known[variable, place]

    def _from_facts(self, variable: Variable, place: Place) -> Polynomial:
        facts, flat = self._facts, _values(place)
        if not variable.size:
            raise Unproved
        fixed = facts.constants.fixed[variable].reshape(-1)
        if _same(fixed[flat]):
            return _number(facts.constants.values[variable].reshape(-1)[flat])
        numbers, rows, positions = facts.places(variable)[:, flat]
        if (number := int(_same(numbers))) == NOBODY:
            return self.algebra.opaque(variable, place)
        statement = facts.statements[number]
        if isinstance(statement, Define):
            if self._depth == _DEEPEST:
                raise _TooDeep(variable, place)
            own = np.unravel_index(rows, shape_of(statement.domain)) if statement.domain else ()
            self._depth += 1
            bindings: Bindings = dict(zip(statement.domain, map(self._place, own), strict=True))
            value = self._value(statement.value, bindings)
            self._depth -= 1
            return value
        # The last unknown part of a simplex is what the others leave.
        cells, position = facts.cells(number), int(_same(positions))
        later = range(position + 1, cells.shape[1])
        if not all(_same(fixed[cells[rows, k]]) for k in later):
            return self.algebra.opaque(variable, place)
        others = (self._place(cells[rows, k]) for k in range(cells.shape[1]) if k != position)
        parts = [self._element(variable, other) for other in others]
        return self.algebra.complement(self.algebra.add(parts))

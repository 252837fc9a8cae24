"""From expressions to formulas."""

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.interval import ANYTHING
from gibbsgraph.algebra.nodes import (
    Apply,
    Array,
    Const,
    Expr,
    Index,
    Op,
    Reduce,
    Ref,
    Symbol,
    Variable,
    is_op,
    table,
)
from gibbsgraph.algebra.notation import tidy
from gibbsgraph.algebra.notation.arithmetic import compare, divide, multiply, subtract
from gibbsgraph.algebra.notation.formulas import (
    ONE,
    ZERO,
    Call,
    Counter,
    Formula,
    Name,
    Number,
    Span,
)
from gibbsgraph.algebra.notation.rows import distinct_rows, listed

Scope: TypeAlias = dict[Expr, Formula]  # what the indices stand for
# Operators that exist for the sake of accuracy, and what each is the logarithm of.
_LOGARITHMS: dict[str, Callable[[Formula], Formula]] = {
    "log1p": lambda x: tidy.add(ONE, x),
    "softplus": lambda x: tidy.add(ONE, tidy.call("exp", x)),
    "log1mexp": lambda x: subtract(ONE, tidy.call("exp", x)),
    "log_normal_cdf": lambda x: tidy.call("normal_cdf", x),
}
LONGEST = 3000  # nodes; inlining can double an expression with each definition


def written_size(expr: Expr) -> int:
    """How many nodes the expression has once the parts that it shares are written out."""
    sizes: dict[Expr, int] = {}

    def size(node: Expr) -> int:
        if node not in sizes:
            sizes[node] = 1 + sum([size(arg) for arg in node.args])
        return sizes[node]

    return size(expr)


class Transcriber:
    """`names` are the user's, which no table may take. The `symmetric` matrices are known to be.

    `origin` gives the node whose observed part an array holds; the two are written alike.
    """

    def __init__(
        self,
        base: int = 0,
        names: Collection[str] = (),
        symmetric: Collection[str] = (),
        origin: Callable[[Variable], Variable] | None = None,
    ) -> None:
        self.base, self.names, self._symmetric, self._origin = base, names, symmetric, origin
        self._tables: dict[Variable, Variable] = {}

    def open(
        self, indices: Iterable[Index], exprs: Sequence[Expr], scope: Scope
    ) -> tuple[list[Counter], list[Formula]]:
        """Add to the scope counters for the indices of these expressions; also returns tests.

        An index that only lists rows of the user's own indices gives way to those.
        """
        counters: list[Counter] = []
        tests: list[Formula] = []
        for index in indices:
            if found := self._listed(index, exprs, scope):
                counters += found[0]
                tests += found[1]
            elif index.name == "row" and not index.start:
                counters.append(self.counted(index, scope))
            else:
                counters.append(_counter(index))
                scope[index] = subtract(counters[-1], Number(index.start))
        return counters, tests

    def _listed(
        self, row: Index, exprs: Sequence[Expr], scope: Scope
    ) -> tuple[list[Counter], list[Formula]] | None:
        users = dict.fromkeys(n for expr in exprs for n in expr.walk() if row in n.args)
        lookups = [n for n in users if isinstance(n, Ref) and n.args == (row,)]
        own = [n.variable.stands_for for n in lookups if n.variable.stands_for is not None]
        if not own or len(own) < len(users) or row in exprs:
            return None
        columns = [np.asarray(lookup.variable.values) for lookup in lookups]
        rows = distinct_rows(np.column_stack(columns) + [index.start for index in own])
        if rows is None or len(rows) != row.extent:
            return None
        counters, tests = listed([_counter(index) for index in own], rows)
        for lookup, index, counter in zip(lookups, own, counters, strict=True):
            scope[lookup] = subtract(counter, Number(index.start))
        return counters, tests

    def formula(self, expr: Expr, scope: Scope) -> Formula:
        if written_size(expr) > LONGEST:
            read = dict.fromkeys(n.variable for n in expr.walk() if isinstance(n, Ref))
            names = dict.fromkeys(v.name for v in read if v.role != "table")
            return Call("long_formula_in", [Name(name) for name in names])
        return tidy.add(self._value(expr, scope))

    def test(self, expr: Expr, scope: Scope) -> Formula:
        if not isinstance(expr, Op) or expr.name not in build.TRUTH_OPERATORS:
            return compare("not_equal", self.formula(expr, scope), ZERO)
        read = self.test if expr.name in ("and", "or", "not") else self.formula
        return tidy.call(expr.name, *(read(arg, scope) for arg in expr.args))

    def _value(self, expr: Expr, scope: Scope) -> Formula:
        if expr in scope:
            return scope[expr]
        match expr:
            case Const():
                return Number(expr.value)
            case Symbol():
                return Name(expr.name)
            case Ref():
                return self._element(expr.variable, self._places(expr.args, scope))
            case Reduce():
                return self._reduction(expr, dict(scope))
            case Array():
                inner = dict(scope)
                counters = [self.counted(index, inner) for index in expr.indices]
                return tidy.over("array", counters, [], tidy.add(self._value(expr.body, inner)))
            case Apply():
                array = self._value(expr.array, scope)
                body = array.args[0]
                symmetric = expr.name == "inverse" and isinstance(body, Name) and body.symmetric
                symmetric = symmetric and set(body.args[-2:]) == body.free - array.free
                return Call(expr.name, [array, *self._places(expr.position, scope)], symmetric)
        assert isinstance(expr, Op)
        return self._operation(expr, scope)

    def counted(self, index: Index, scope: Scope) -> Counter:
        """A counter along an array's axis, which starts where the user's arrays do."""
        counter = Counter(index.name, Span(self.base, self.base + index.extent - 1))
        scope[index] = subtract(counter, Number(self.base))
        return counter

    def _places(self, args: Sequence[Expr], scope: Scope) -> list[Formula]:
        return [tidy.add(self._value(arg, scope), Number(self.base)) for arg in args]

    def _element(self, variable: Variable, places: Sequence[Formula]) -> Formula:
        start = 0 if variable.stands_for is None else variable.stands_for.start
        if variable.role == "table":
            variable = self._table(variable, start)
        symmetric = variable.role != "table" and variable.name in self._symmetric
        interval = ANYTHING if self._origin is None else self._origin(variable).interval
        return subtract(Name(variable.name, places, variable, symmetric, interval), Number(start))

    def _table(self, variable: Variable, start: int) -> Variable:
        """With a name of its own; a table of an index's values counts as the index does."""
        if variable not in self._tables:
            stem = variable.name if variable.name.isidentifier() else "table"
            stem += "_of" * (variable.stands_for is not None)
            taken = {shown.name for shown in self._tables.values()}
            names = (f"{stem}{number if number > 1 else ''}" for number in itertools.count(1))
            name = next(name for name in names if name not in self.names and name not in taken)
            values = np.asarray(variable.values)
            self._tables[variable] = table(name, values + start if start else values)
        return self._tables[variable]

    def _reduction(self, expr: Reduce, scope: Scope) -> Formula:
        if expr.count is Const(expr.index.extent):
            counters, tests = self.open([expr.index], [expr.body], scope)
        else:
            counters, _ = self.open([expr.index], [], scope)
            tests = [self.test(build.less(expr.index, expr.count), scope)]
        return tidy.over(expr.name, counters, tests, self._value(expr.body, scope))

    def _operation(self, expr: Op, scope: Scope) -> Formula:
        if expr.name in build.TRUTH_OPERATORS:
            return tidy.guarded([self.test(expr, scope)], ONE)
        if expr.name == "checked":
            return self._value(expr.args[0], scope)
        if is_op(expr, "where"):
            branches = [self._value(arg, scope) for arg in expr.args[1:]]
            return tidy.cases(self.test(expr.args[0], scope), *branches)
        args = [self._value(arg, scope) for arg in expr.args]
        if expr.name == "add":
            return tidy.add(*args)
        if expr.name in ("multiply", "weigh"):
            return multiply(*args)
        if expr.name == "divide":
            return divide(*args)
        if expr.name == "log_rising":
            ends = tidy.add(*args), args[0]
            return subtract(*(tidy.call("log_gamma", end) for end in ends))
        if expr.name in _LOGARITHMS:
            return tidy.call("log", _LOGARITHMS[expr.name](args[0]))
        return tidy.call(expr.name, *args)


def _counter(index: Index) -> Counter:
    return Counter(index.name, Span(index.start, index.start + index.extent - 1, index.label))

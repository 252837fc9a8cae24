"""The least and the greatest value that the random end of a range can take, row by row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import Evaluator, grid, shape_of
from gibbsgraph.algebra.nodes import Expr, Op, Reduce, Ref, Symbol, Variable, is_op, table
from gibbsgraph.algebra.operators import operator
from gibbsgraph.bugs.fixed import NotFixedError, targets
from gibbsgraph.ir.statements import Assignment, Define, Draw

if TYPE_CHECKING:
    from gibbsgraph.bugs.scope import Scope

Ends: TypeAlias = tuple[Expr, Expr]  # both depend on data alone


def is_random(scope: Scope, names: Iterable[str]) -> bool:
    """Whether one of these names is stochastic, or is computed from one. Observations are fixed."""
    seen, waiting = set(scope.withheld), list(names)
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for relation in scope.definers.get(name, ()):
                if relation.stochastic:
                    return True
                waiting += [each.name for each in relation.names()]
    return False


class Reach:
    """Interval arithmetic on whole arrays. What it cannot bound is infinite."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._nodes: dict[Variable, tuple[Variable, Variable] | None] = {}

    def of(self, expr: Expr, points: Mapping[Symbol, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        low, high = map(Evaluator(points), self._ends(expr))
        return np.fmax(low, -math.inf), np.fmin(high, math.inf)  # NaN proves nothing

    def _ends(self, expr: Expr) -> Ends:
        if not expr.reads:
            return expr, expr
        if isinstance(expr, Ref) and not any(arg.reads for arg in expr.args):
            if tables := self._tables(expr.variable):
                return Ref(tables[0], expr.args), Ref(tables[1], expr.args)
        elif isinstance(expr, Ref) and (tables := self._tables(expr.variable)):
            return build.lift(tables[0].interval.low), build.lift(tables[1].interval.high)
        elif isinstance(expr, Reduce) and expr.name != "product":
            low, high = self._ends(expr.body)
            name, index, count = expr.name, expr.index, expr.count
            return build.reduce_over(name, index, low, count), build.reduce_over(
                name, index, high, count
            )
        elif isinstance(expr, Op) and (ends := self._operation(expr)):
            return ends
        interval = bounds(expr)
        return build.lift(interval.low), build.lift(interval.high)

    def _operation(self, expr: Op) -> Ends | None:
        lows, highs = zip(*map(self._ends, expr.args), strict=True)
        if is_op(expr, "add", "maximum", "minimum") or operator(expr.name).slope == 1:
            return build.call(expr.name, *lows), build.call(expr.name, *highs)
        if is_op(expr, "checked"):
            return build.call("maximum", lows[0], 0), build.call("minimum", highs[0], highs[1] - 1)
        if is_op(expr, "where"):
            return build.call("minimum", *lows[1:]), build.call("maximum", *highs[1:])
        if is_op(expr, "multiply") or (is_op(expr, "divide") and not expr.args[1].reads):
            low, high = lows[0], highs[0]
            for pair in zip(lows[1:], highs[1:], strict=True):
                corners = [build.call(expr.name, a, b) for a in (low, high) for b in pair]
                low, high = build.call("minimum", *corners), build.call("maximum", *corners)
            return low, high
        return None

    def _tables(self, variable: Variable) -> tuple[Variable, Variable] | None:
        """Each element's ends. None for a node whose ends are being worked out."""
        if variable.constant:
            return variable, variable
        if variable not in self._nodes:
            self._nodes[variable] = None
            low, high = np.full(variable.size, -math.inf), np.full(variable.size, math.inf)
            for statement in self._statements(variable):
                indices = statement.domain + statement.block
                ends = statement.ends if isinstance(statement, Draw) else ()
                ends = (statement.value,) * 2 if isinstance(statement, Define) else ends
                for side, (values, end) in enumerate(zip((low, high), ends, strict=True)):
                    found = self.of(end, grid(indices))[side]
                    values[targets(statement)] = np.broadcast_to(found, shape_of(indices))
            known = self._scope.work_out([variable])[variable]
            least, most = (
                table(variable.name, np.where(np.isnan(known), end.reshape(known.shape), known))
                for end in (low, high)
            )
            self._nodes[variable] = least, most
        return self._nodes[variable]

    def _statements(self, variable: Variable) -> list[Assignment]:
        found = []
        for relation in self._scope.definers.get(variable.name, ()):
            with suppress(NotFixedError):  # the relation is the one being read
                found += self._scope.statements(relation)
        return [s for s in found if isinstance(s, Assignment) and s.variable is variable]

"""Evaluating expressions at every draw of a trace."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import Evaluator, grid, shape_of
from gibbsgraph.algebra.nodes import Expr, Index, Variable
from gibbsgraph.errors import SettingsError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.running.trace import Trace

Values = NDArray[Any]
_CHUNK = 1_000_000


def observed_names(joint: Joint) -> list[str]:
    return observed_in(joint.program)


def observed_in(program: Program) -> list[str]:
    """The random nodes that were seen, wholly, in part or only between bounds."""
    statements = program.statements
    censored = {s.name for s in statements if isinstance(s, Factor) and s.censors is not None}
    names = [
        s.name
        for s in statements
        if isinstance(s, Draw)
        and (s.name in censored or not np.isnan(np.asarray(s.variable.values, float)).all())
    ]
    return list(dict.fromkeys(names))


class Posterior:
    """A trace's draws, with chains and draws on one axis."""

    def __init__(self, trace: Trace, purpose: str) -> None:
        self._trace, self._purpose = trace, purpose
        first = next(iter(trace.draws.values()), None)
        self.lead: tuple[int, ...] = (0, 0) if first is None else first.shape[:2]
        self.count = math.prod(self.lead)

    def has(self, variables: Iterable[Variable]) -> bool:
        return all(variable.name in self._trace.draws for variable in variables)

    def of(self, variable: Variable) -> Values:
        if not self.has([variable]):
            raise SettingsError(
                f"{self._purpose} needs the draws of {variable.name!r}, which this fit did not "
                "keep. Sample again with it in monitor=."
            )
        return self._trace.draws[variable.name].reshape(self.count, *variable.shape)

    def evaluate(
        self, expr: Expr, domain: Sequence[Index], more: Mapping[Variable, Values] | None = None
    ) -> Values:
        """One row for each draw, then the domain's axes. So have the arrays in `more`."""
        given = dict(more or {})
        wanted = sorted(expr.reads - given.keys(), key=lambda variable: variable.name)
        given |= {variable: self.of(variable) for variable in wanted}
        result = np.empty((self.count, *shape_of(domain)))
        step = max(1, _CHUNK // max(math.prod(shape_of(domain)), 1))
        for first in range(0, self.count, step):
            last = min(first + step, self.count)
            state = {v: np.asarray(values[first:last], float) for v, values in given.items()}
            batch = np.arange(last - first).reshape([-1] + [1] * len(domain))
            result[first:last] = Evaluator(grid(domain), state, batch)(expr)
        return result

    def by_chain(self, values: Values) -> Values:
        return values.reshape(*self.lead, *values.shape[1:])

"""Evaluating expressions at every draw of a trace."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import evaluate_draws, shape_of
from gibbsgraph.algebra.nodes import Apply, Expr, Index, Variable
from gibbsgraph.errors import SettingsError
from gibbsgraph.graph.dag import observed_in
from gibbsgraph.graph.joint import Joint
from gibbsgraph.running.room import require_room
from gibbsgraph.running.trace import Trace

Values = NDArray[Any]
_CHUNK = 1_000_000  # numbers in one piece of work, so that its temporaries stay small


def observed_names(joint: Joint) -> list[str]:
    return observed_in(joint.program)


def cells_of(expr: Expr, domain: Sequence[Index]) -> int:
    """The size of the largest array that evaluating it makes for one draw."""
    matrices = [node.array for node in expr.walk() if isinstance(node, Apply)]
    spans = [[*m.indices, *(i for i in m.free if isinstance(i, Index))] for m in matrices]
    return max(math.prod(shape_of(indices)) for indices in (domain, *spans))


@dataclass(frozen=True)
class Part:
    """Some consecutive draws. Each array of the state has a row for each."""

    rows: slice
    state: dict[Variable, Values]

    def values(self, expr: Expr, domain: Sequence[Index]) -> Values:
        return evaluate_draws(expr, domain, self.state, self.rows.stop - self.rows.start)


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

    def parts(self, reads: Iterable[Variable], cells: int) -> Iterator[Part]:
        """The draws a few at a time, for work that takes `cells` numbers for each draw."""
        given = {v: self.of(v) for v in sorted(reads, key=lambda variable: variable.name)}
        step = max(1, _CHUNK // max(1, cells, *(variable.size for variable in given)))
        for first in range(0, self.count, step):
            rows = slice(first, min(first + step, self.count))
            yield Part(rows, {v: np.asarray(values[rows], float) for v, values in given.items()})

    def pieces(self, expr: Expr, domain: Sequence[Index]) -> Iterator[tuple[slice, Values]]:
        """Some of the draws, and for each of them the expression's values in one flat row."""
        for part in self.parts(expr.reads, cells_of(expr, domain)):
            values = part.values(expr, domain)
            yield part.rows, values.reshape(len(values), -1)

    def evaluate(self, expr: Expr, domain: Sequence[Index]) -> Values:
        """One row for each draw, then the domain's axes."""
        result = np.empty((self.count, math.prod(shape_of(domain))))
        for rows, values in self.pieces(expr, domain):
            result[rows] = values
        return result.reshape(self.count, *shape_of(domain))

    def require_room(self, cells: int) -> None:
        """For a result that has `cells` numbers for each draw."""
        require_room(
            f"{self._purpose} of {cells:,} values for each of {self.count:,} draws",
            8 * cells * self.count,
            "Keep fewer draws, with a smaller draws= and a larger thin=. To predict, you can "
            "also give data= a part of the rows in each call.",
        )

    def by_chain(self, values: Values) -> Values:
        return values.reshape(*self.lead, *values.shape[1:])

"""A state that is being worked on until a chain can start from it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reads import Read, find_reads, target_elements
from gibbsgraph.graph.recursion import stored_groups
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.forward import ForwardPass
from gibbsgraph.running.starts.faults import Faults, live_conditions, measure

Values = NDArray[Any]
State = dict[Variable, Values]
Neighbours = list[tuple[Term, Values, Values]]


class Layout:
    """What all the trials of one model share."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.elements = {draw: target_elements(draw) for draw in joint.unknowns}
        self.stored = stored_groups(joint)
        self._neighbours: dict[Draw, Neighbours] = {}

    @cached_property
    def recompute(self) -> ForwardPass:
        return ForwardPass(self.joint, self.stored)

    def neighbours(self, draw: Draw) -> Neighbours:
        """For each term: some of its rows, each paired with a row of the draw that bears on it."""
        if draw not in self._neighbours:
            found = [(term, self._pairs(term, draw)) for term in self.joint.terms]
            self._neighbours[draw] = [
                (term, *np.divmod(codes, draw.rows)) for term, codes in found if len(codes)
            ]
        return self._neighbours[draw]

    def _pairs(self, term: Term, draw: Draw) -> Values:
        if any(s.variable in term.reads for group in self.stored for s in group.statements):
            return np.arange(term.statement.rows * draw.rows)
        exprs = [((), term.log_density), *((c.indices, c.test) for c in live_conditions(term))]
        reads = {
            Read(read.ref, term.domain, extra + read.inner, read.guard)
            for extra, expr in exprs
            for read in find_reads(expr, term.domain + extra, draw.variable)
        }
        row_of, codes = Site.rows_of(draw).row_of_element(), [np.zeros(0, np.int64)]
        for rows, cells in (read.pairs() for read in reads):
            codes.append((rows * draw.rows + row_of[cells])[row_of[cells] >= 0])
        return np.unique(np.concatenate(codes))


class Trial:
    """`held` has the values that must stay as they are, and NaN elsewhere."""

    def __init__(self, layout: Layout, held: State) -> None:
        self.layout, self.joint, self.held = layout, layout.joint, held
        self.state = {variable: values.copy() for variable, values in held.items()}
        for draw in layout.elements:
            # Compiled definitions may index by any node, so all are in range from the first.
            interval = draw.variable.interval
            neutral = np.clip(0.0 if interval.whole else 0.5, interval.low, interval.high)
            self.write(draw, np.where(np.isnan(self.kept(draw)), neutral, self.kept(draw)))

    def read(self, draw: Draw) -> Values:
        return np.asarray(self.state[draw.variable].reshape(-1)[self.layout.elements[draw]])

    def kept(self, draw: Draw) -> Values:
        return np.asarray(self.held[draw.variable].reshape(-1)[self.layout.elements[draw]])

    def write(self, draw: Draw, values: Values) -> None:
        self.state[draw.variable].reshape(-1)[self.layout.elements[draw]] = values

    def refresh(self) -> None:
        """Recompute the stored definitions, if compiled code can safely read the state."""
        if self.layout.stored and self.in_range():
            self.layout.recompute(self.state)

    def in_range(self) -> bool:
        """Whether compiled code can safely read the state."""
        return all(self._in_range(draw) for draw in self.layout.elements)

    def _in_range(self, draw: Draw) -> bool:
        values, interval = self.read(draw), draw.variable.interval
        return bool(((interval.low <= values) & (values <= interval.high)).all())

    def faults(self) -> dict[Term, Faults]:
        return {term: measure(term, self.state) for term in self.joint.terms}

    def log_density(self) -> float:
        faults = self.faults().values()
        valid = not any(each.count.any() for each in faults)
        return sum(each.log_density for each in faults) if valid else -np.inf

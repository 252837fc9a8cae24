"""A state that is being worked on until a chain can start from it."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.graph.recursion import stored_groups
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.forward import ForwardPass
from gibbsgraph.running.starts.demands import Demand, find_demands
from gibbsgraph.running.starts.faults import Faults, measure

Values = NDArray[Any]
State = dict[Variable, Values]


class Layout:
    """What all the trials of one model share."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.elements = {draw: target_elements(draw) for draw in joint.unknowns}
        self.stored = stored_groups(joint)

    @cached_property
    def recompute(self) -> ForwardPass:
        return ForwardPass(self.joint, self.stored)

    @cached_property
    def demands(self) -> dict[Term, list[Demand]]:
        return {term: find_demands(term) for term in self.joint.terms}

    @cached_property
    def unproved(self) -> list[Demand]:
        every = (demand for each in self.demands.values() for demand in each)
        return list(dict.fromkeys(demand for demand in every if not demand.proved))

    @cached_property
    def stages(self) -> State:
        """Each element's place in an order that has parents first; 0 for one that is fixed."""
        stages, first = {v: np.zeros(v.shape) for v in self.joint.blank_state()}, 1
        for group in self.joint.groups:
            for place, statement in enumerate(group.statements):
                rows = np.arange(statement.rows)
                if group.order is not None:
                    own = np.flatnonzero(group.order[:, 0] == place)
                    rows[group.order[own, 1]] = own
                elements = target_elements(statement).reshape(statement.rows, -1)
                stages[statement.variable].reshape(-1)[elements] = first + rows[:, None]
            first += sum(statement.rows for statement in group.statements)
        return stages


class Trial:
    """`held` has the values that must stay as they are, and NaN elsewhere."""

    def __init__(self, layout: Layout, held: State) -> None:
        self.layout, self.joint, self.held = layout, layout.joint, held
        self.state = {variable: values.copy() for variable, values in held.items()}
        self.pinned: dict[Draw, Values] = {}  # masks of the elements that were placed by their data
        for draw in layout.elements:
            # Compiled definitions may index by any node, so all are in range from the first.
            interval = draw.variable.interval
            neutral = np.clip(0.0 if interval.whole else 0.5, interval.low, interval.high)
            self.write(draw, np.where(np.isnan(self.kept(draw)), neutral, self.kept(draw)))

    def copy(self) -> "Trial":
        twin = copy.copy(self)
        twin.state = {variable: values.copy() for variable, values in self.state.items()}
        twin.pinned = dict(self.pinned)
        return twin

    def read(self, draw: Draw) -> Values:
        return np.asarray(self.state[draw.variable].reshape(-1)[self.layout.elements[draw]])

    def kept(self, draw: Draw) -> Values:
        return np.asarray(self.held[draw.variable].reshape(-1)[self.layout.elements[draw]])

    def movable(self, draw: Draw) -> Values:
        """A mask of the elements that may be moved one by one; of a matrix, only the diagonal."""
        free = np.isnan(self.kept(draw))
        if draw.family.structure == "positive_definite":
            free &= np.eye(free.shape[-1], dtype=bool)
        return np.asarray(free)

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

    def assess(self) -> tuple[float, list[Term]]:
        """The log density, and the terms that have an impossible row."""
        faults = self.faults()
        broken = [term for term, each in faults.items() if each.count.any()]
        return -np.inf if broken else sum(each.log_density for each in faults.values()), broken

"""A chain's state as the model sees it: which elements move, and their values at a few sweeps."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.generate import generate
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.kernels.driver import LEAP_MODES
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.inits import Given
from gibbsgraph.running.modes.structure import density_work, is_linear_hierarchy
from gibbsgraph.running.trace import NodeInfo
from gibbsgraph.schedule.updates import Custom, Forward, Schedule

Values = NDArray[Any]
Draws = dict[Variable, Values]  # each is (draw, *shape)
Attend = Callable[[], None]  # called now and then; it raises to stop the work

# A few of many labels differ between chains by chance. A real mode shows in their parameters too.
_MOST_TELLING_LABELS = 32
# Two ranges are apart if the gap between them is over this share of the narrower one's width.
_GAP = 0.25
_SWEEPS_BETWEEN_CALLS = 16


@dataclass(frozen=True)
class Ranges:
    """The least and the greatest value that each telling element took."""

    low: Values
    high: Values

    @classmethod
    def of(cls, draws: Values) -> "Ranges":
        return cls(draws.min(axis=0), draws.max(axis=0))

    def gaps(self, other: "Ranges") -> Values:
        """Positive for each element whose two ranges are apart."""
        gap = np.maximum(self.low - other.high, other.low - self.high)
        return np.asarray(gap - _GAP * np.minimum(self.high - self.low, other.high - other.low))

    def apart(self, other: "Ranges") -> bool:
        return bool((self.gaps(other) > 0).any())


def group(ranges: Sequence[Ranges]) -> list[list[int]]:
    """Their places, in groups. Each joins the first group whose first member it is close to."""
    groups: list[list[int]] = []
    for place, each in enumerate(ranges):
        home = next((found for found in groups if not ranges[found[0]].apart(each)), None)
        if home is None:
            groups.append([place])
        else:
            home.append(place)
    return groups


def advance(chain: Chain, sweeps: int, attend: Attend) -> None:
    """Sweep on this thread until this many are done in all."""
    while chain.sweeps < sweeps:
        attend()
        chain.run_to(min(sweeps, chain.sweeps + _SWEEPS_BETWEEN_CALLS))


class StateReader:
    """Reads the chains of one schedule.

    `moving` has the flat places of the elements that a sweep moves. The `telling` ones among them
    are compared between chains, as one list.
    """

    def __init__(self, schedule: Schedule, nodes: Mapping[str, NodeInfo]) -> None:
        self.schedule, self.joint, self._nodes = schedule, schedule.joint, nodes
        self._redraws = [update for update in schedule.after if not isinstance(update, Forward)]
        integrated_out = {name for update in self._redraws for name in update.nodes}
        places: dict[Variable, list[Values]] = {}
        for draw in self.joint.unknowns:
            if draw.name not in integrated_out:
                free = target_elements(draw)[self.joint.free(draw)]
                places.setdefault(draw.variable, []).append(free)
        self.moving = {v: np.sort(np.concatenate(parts)) for v, parts in places.items()}
        self.discrete = {draw.variable for draw in self.joint.unknowns if draw.family.discrete}
        self.telling = {
            variable: places
            for variable, places in self.moving.items()
            if variable not in self.discrete or len(places) <= _MOST_TELLING_LABELS
        } or self.moving
        firsts = accumulate((variable.size for variable in self.moving), initial=0)
        # Where the moving elements are in a chain's `ranges`.
        self.columns = {v: at + self.moving[v] for v, at in zip(self.moving, firsts, strict=False)}
        self._telling_columns = np.concatenate(
            [np.arange(0), *(self.columns[v] for v in self.telling)]
        )

    @cached_property
    def work(self) -> int:
        return density_work(self.joint)

    @cached_property
    def trials_can_help(self) -> bool:
        """There are none under a user's own update, whose cost and effects are unknown."""
        users_own = any(isinstance(update, Custom) for update in self.schedule.sweep)
        return not users_own and not is_linear_hierarchy(self.joint)

    @property
    def least_spread(self) -> float:
        """The log density of a normal posterior of this size has this standard deviation."""
        return math.sqrt(sum(map(len, self.telling.values())) / 2)

    @cached_property
    def labels(self) -> set[Variable]:
        """The nodes that choose among a mixture's unknown components."""
        return {v for v in self.discrete if self._nodes[v.name].selects}

    @cached_property
    def components(self) -> set[Variable]:
        names = {name for v in self.labels for name, _ in self._nodes[v.name].selects}
        return {variable for variable in self.moving if variable.name in names}

    def leaves_room(self, given: Given) -> bool:
        """Whether starts that keep these values can differ."""
        return any(
            variable not in given or np.isnan(given[variable].ravel()[places]).any()
            for variable, places in self.moving.items()
        )

    def telling_values(self, draws: Draws) -> Values:
        """A row for each draw."""
        parts = [draws[v].reshape(-1, v.size)[:, places] for v, places in self.telling.items()]
        return np.concatenate(parts, axis=1)

    def watched_ranges(self, chain: Chain) -> Ranges:
        return Ranges(*chain.ranges.take(self._telling_columns, axis=1))

    @cached_property
    def spans(self) -> dict[Variable, slice]:
        """Where each variable lies in the list of telling elements."""
        ends = np.cumsum([len(places) for places in self.telling.values()]).tolist()
        return {
            v: slice(end - len(places), end)
            for (v, places), end in zip(self.telling.items(), ends, strict=True)
        }

    def draws(self, chain: Chain, count: int, thin: int, attend: Attend) -> Draws:
        """The present state, and then further ones of a copy. The chain itself is left as it is.

        What the sweep integrates out is stale in a chain, so it is drawn here.
        """
        copy = Chain.restored(chain.machine, chain.memory, chain.number)
        if copy.leaps is not None:
            copy.leaps[LEAP_MODES] = 0  # so that the draws are of the mode that it is in
        variables = {s.variable: None for s in (*self.joint.unknowns, *self.joint.stored)}
        draws = {variable: np.empty((count, *variable.shape)) for variable in variables}
        for row in range(count):
            advance(copy, chain.sweeps + row * thin, attend)
            state = copy.state
            if self._redraws:
                redrawing = Chain(self._redrawing, copy.rng, state)
                redrawing.run_to(1)
                state = redrawing.state
            for variable, values in draws.items():
                values[row] = state[variable.name]
        return {v: np.broadcast_to(x, (count, *v.shape)) for v, x in self._blank.items()} | draws

    @cached_property
    def _blank(self) -> Draws:
        """The fixed elements of deterministic nodes, which a random index may read, are here."""
        return self.joint.blank_state()

    @cached_property
    def _redrawing(self) -> Machine:
        return Machine(generate(self.joint, Schedule(self.joint, self._redraws)))

"""Finding the latent elements that never moved, though the data do not fix them.

A continuous element must move. A discrete one that held one value in every chain is cleared if
constraint propagation proves that it has no other, or if its own update could have left that
value. For one that is left, a trial chain is started at another value. The element is frozen only
if that start exists, does not come back, and has some weight.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.errors import SamplingError, StartError
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.modes.comparing import relabelled
from gibbsgraph.running.modes.launching import PROBE, SETTLING_SWEEPS, Launcher
from gibbsgraph.running.modes.neighbours import Neighbours
from gibbsgraph.running.modes.state import Attend, Draws, Values, advance
from gibbsgraph.running.modes.weighing import look_at, possible
from gibbsgraph.running.modes.wording import frozen_message, stuck_message
from gibbsgraph.schedule.cells import clauses, listed_values
from gibbsgraph.schedule.elimination import Elimination, StateList
from gibbsgraph.schedule.paths import PathDraw
from gibbsgraph.schedule.ties import may_vanish
from gibbsgraph.schedule.updates import Custom

_NAMED_ELEMENTS = 4
_ROUNDED = 1e-290, 1 - 1e-15  # a value beyond these may move without its float showing it
_MOST_VALUES = 4  # other values that are tried for one element
_SPLITS = 3  # two tied elements are changed together in every one of them 1 time in 8
_LINGERING = 10  # sweeps after which a trial chain that has not come back is first weighed
_MOST_SEARCHES, _MOST_PROBES = 6, 2  # for one node


class Sticking:
    def __init__(self, launcher: Launcher, attend: Attend) -> None:
        self.launcher, self.reader, self.attend = launcher, launcher.reader, attend
        self.joint, self._neighbours = launcher.reader.joint, Neighbours(launcher, attend)

    def findings(self, chains: Sequence[Chain]) -> tuple[list[str], list[str]]:
        """Messages, and the names of the nodes that are stuck at different values."""
        stuck: dict[Variable, Values] = {}
        frozen: dict[Variable, Values] = {}
        ever_still = np.logical_or.reduce([np.equal(*chain.ranges) for chain in chains])
        for variable, places in self.reader.moving.items() if ever_still.any() else ():
            if not ever_still[columns := self.reader.columns[variable]].any():
                continue
            low, high = np.stack([chain.ranges.take(columns, axis=1) for chain in chains], axis=1)
            still = low == high
            if variable not in self.reader.discrete:
                still &= self._must_move(variable, places, low)
            differ = still.all(axis=0) & (low != low[0]).any(axis=0)
            if variable not in self.reader.labels:  # whose components may be in another order
                stuck[variable] = places[differ]
            if variable in self.reader.discrete:
                suspects = places[still.all(axis=0) & ~differ]
                frozen[variable] = self._frozen(variable, suspects, chains[0])
            else:
                frozen[variable] = places[still.any(axis=0) & ~differ]
        messages = []
        if elements := self._listed(stuck):
            messages.append(stuck_message(elements))
        if elements := self._listed(frozen):
            messages.append(frozen_message(elements))
        return messages, [variable.name for variable, places in stuck.items() if len(places)]

    def _listed(self, found: Mapping[Variable, Values]) -> str:
        """Each node has its turn before any has a second."""
        label = self.joint.program.element_label
        labels = [
            label(variable, places[turn])
            for turn in range(_NAMED_ELEMENTS)
            for variable, places in found.items()
            if turn < len(places)
        ][: max(_NAMED_ELEMENTS, sum(len(places) > 0 for places in found.values()))]
        return ", ".join(labels) + " and others" * (sum(map(len, found.values())) > len(labels))

    def _must_move(self, variable: Variable, places: Values, values: Values) -> Values:
        """Not a value at a bound, such as a zero in a simplex, nor a simplex's only free part."""
        interval, alone = variable.interval, np.zeros(variable.size, bool)
        for draw in self.joint.unknowns:
            if draw.variable is variable and draw.family.structure == "simplex":
                alone[target_elements(draw)] = self.joint.free(draw).sum(-1, keepdims=True) == 1
        at_bound = ((interval.low == 0) & (values < _ROUNDED[0])) | (
            (interval.high == 1) & (values > _ROUNDED[1])
        )
        return np.asarray(~at_bound & ~alone[places])

    def _frozen(self, variable: Variable, suspects: Values, chain: Chain) -> Values:
        """One of the suspects that is shown to be frozen, or none."""
        whole_node = len(suspects) == len(self.reader.moving[variable])
        # A mixture's labels may all be certain, but other nodes seldom are in every element.
        doubtful = whole_node and variable not in self.reader.labels
        doubtful |= variable.name in self._users_own
        if not len(suspects) or not (doubtful or self._obstacles[variable]):
            return suspects[:0]
        if (forced := self.launcher.starter.forced().get(variable)) is not None:
            suspects = suspects[~forced.ravel()[suspects]]
        if not len(suspects):
            return suspects
        state = self.reader.draws(chain, 1, 1, self.attend)
        probed = list(islice(self._blocked(variable, suspects, state), _MOST_PROBES))
        for place in probed or (suspects[:_MOST_PROBES].tolist() if doubtful else []):
            if self._has_other_state(variable, place, chain, whole_node):
                return np.array([place])
        return suspects[:0]

    @cached_property
    def _users_own(self) -> set[str]:
        sweep = self.reader.schedule.sweep
        return {name for update in sweep if isinstance(update, Custom) for name in update.nodes}

    @cached_property
    def _obstacles(self) -> dict[Variable, list[Term]]:
        """For each discrete node, the terms by which other unknowns may hold it in place."""
        return {v: self._obstacles_of(v) for v in self.reader.discrete & self.reader.moving.keys()}

    def _obstacles_of(self, variable: Variable) -> list[Term]:
        stored = {definition.variable for definition in self.joint.stored}
        if any(variable in definition.value.reads for definition in self.joint.stored):
            return [term for term in self.joint.terms if term.reads & (stored | {variable})]
        terms = [
            term
            for term in self.joint.terms
            if variable in term.reads and any(map(may_vanish, clauses([term], {variable})))
        ]
        drawn_whole = any(
            isinstance(update, PathDraw | Elimination | StateList)
            and variable.name in update.nodes
            and not any(self._reaches_out(term, update.nodes) for term in terms)
            for update in self.reader.schedule.sweep
        )
        return [] if drawn_whole else terms

    def _reaches_out(self, term: Term, block: Sequence[str]) -> bool:
        """Whether the term's zeros may depend on an unknown outside an exact joint draw."""
        outside = {variable for variable in term.reads if variable.name not in block}
        limits = [c.test.reads for c in term.conditions if not c.test.reads <= outside]
        child = any(term.statement.name == variable.name for variable in outside)
        return child or bool(outside & self.reader.discrete.union(*limits))

    def _other_values(self, variable: Variable, values: Values) -> Values:
        """For each value, a column of the nearest others; NaN where there are no more."""
        draws = [draw for draw in self.joint.unknowns if draw.variable is variable]
        steps = np.array([1, -1, 2, -2])[:_MOST_VALUES, None]
        if (listed := listed_values(draws).get(variable)) is None:
            others, interval = values + steps, variable.interval
            others[(others < interval.low) | (others > interval.high)] = np.nan
        else:
            places = np.searchsorted(listed, values) + steps[: len(listed) - 1]
            others = listed[places % len(listed)]
        return np.take_along_axis(others, np.argsort(np.isnan(others), 0, kind="stable"), 0)

    def _blocked(self, variable: Variable, suspects: Values, state: Draws) -> Iterator[int]:
        """Suspects that can take no other value by themselves, found by changing many at once."""
        terms, now = self._obstacles[variable], state[variable].ravel()
        if any(variable in definition.value.reads for definition in self.joint.stored):
            yield from suspects.tolist()  # only compiled code recomputes a recursion
            return
        others = self._other_values(variable, now[suspects])

        def allows(chosen: Values, choice: int = 0) -> bool:
            changed = now.copy()
            changed[suspects[chosen]] = others[choice, chosen]
            trial = state | {variable: changed.reshape(1, *variable.shape)}
            return all(possible(term, trial).all() for term in terms)

        if not terms or not len(others):
            return
        rng, open_ = np.random.default_rng(0), ~np.isnan(others[0])
        sides = rng.random((_SPLITS, len(suspects))) < 0.5
        searches = 0
        for side in (*sides, *~sides):
            while searches < _MOST_SEARCHES and not allows(chosen := np.flatnonzero(side & open_)):
                searches += 1
                while len(chosen) > 1:
                    first, second = np.array_split(chosen, 2)
                    chosen = second if allows(first) else first
                open_[chosen] = False
                if len(chosen) and not any(allows(chosen, k) for k in range(len(others))):
                    yield int(suspects[chosen[0]])

    def _has_other_state(self, variable: Variable, place: int, chain: Chain, hold: bool) -> bool:
        """Unless the node is held at first, a rough start of the others may push it back."""
        held = chain.state[variable.name].flat[place]
        for other in self._other_values(variable, np.array([held]))[:, 0]:
            given = np.full(variable.shape, np.nan)
            given.flat[place] = other
            with suppress(StartError, SamplingError):
                if np.isnan(other):
                    break
                probe = self.launcher.start({variable: given}, 0, PROBE, place)
                probe = self._neighbours.adapted(probe, variable) if hold else probe
                if self._stays_away(probe, chain, variable, place):
                    return True
        return False

    def _stays_away(self, probe: Chain, chain: Chain, variable: Variable, place: int) -> bool:
        """Whether the element keeps off the chain's value for long, at a state of some weight."""
        held = chain.state[variable.name].flat[place]
        for sweeps in range(1, SETTLING_SWEEPS + 1):
            advance(probe, sweeps, self.attend)
            if probe.state[variable.name].flat[place] == held:
                return False
            if sweeps in (_LINGERING, SETTLING_SWEEPS):
                settled, found = (look_at(self.reader, c, self.attend) for c in (chain, probe))
                away = found.draws[variable].reshape(-1, variable.size)[:, place] != held
                swapped = variable in self.reader.labels and relabelled(self.reader, settled, found)
                # Early on the probe may still be on its way back, so it must do better then.
                early = sweeps == _LINGERING
                heavy = found.rivals(settled) if early else not settled.outweighs(found)
                if heavy and away.all() and not swapped:
                    return True
        return False

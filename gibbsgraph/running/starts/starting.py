"""Finding starting values that are valid, moderate and dispersed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Index, Op, Variable
from gibbsgraph.errors import StartError
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.ordering import Group
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.starts.climbing import Team, climb, find_teams
from gibbsgraph.running.starts.demands import Demand
from gibbsgraph.running.starts.faults import explain_fault
from gibbsgraph.running.starts.mending import descend, inequalities
from gibbsgraph.running.starts.pinning import Pinner
from gibbsgraph.running.starts.propagation import forced_values, propagate
from gibbsgraph.running.starts.proposals import Strata, propose
from gibbsgraph.running.starts.sums import meet_sums
from gibbsgraph.running.starts.tails import require_falling_tails
from gibbsgraph.running.starts.tied_values import TiedValues
from gibbsgraph.running.starts.trial import Layout, State, Trial, Values
from gibbsgraph.running.starts.uses import LINK_LIMITS, Width, find_links, find_widths

_REACHES = (1.0, 0.3, 0.03, 1e-3, 1e-5)  # shares of a moderate step, tried in turn
_LAST_RESORTS = (0.3, 0.03, 1.0, 3.0)  # the same, once propagation alone has failed
_PASSES = 3  # over a recursion; each carries the parents' values one step further
_THOROUGH_ROWS = 2_000_000  # that a last resort may spend on carrying them to the end
_ROUGHNESS = 1e3  # the log density that a state may give up to lie near its data


@dataclass(frozen=True)
class _Candidate:
    proposal: Trial  # as it was before propagation
    trial: Trial
    log_density: float
    broken: list[Term]

    def failed(self) -> list[Demand]:
        state, demands = self.trial.state, self.trial.layout.demands
        doubted = (demand for term in self.broken for demand in demands[term])
        return [d for d in doubted if not evaluate(d.test, d.indices, state).all()]


class Starter:
    """Scatters each node about its prior's centre, then moves what is impossible."""

    def __init__(self, joint: Joint) -> None:
        self.joint, self._layout = joint, Layout(joint)
        self._redraw_tied = TiedValues(joint)
        self._seems_proper = False
        self._central: tuple[State, _Candidate, float] | None = None

    def start(
        self,
        rng: np.random.Generator,
        given: Mapping[Variable, Values],
        number: int | None = None,
        seed: int | None = None,
    ) -> State:
        """`given` values that are not NaN are kept.

        The chains of one run pass their `number` and the run's `seed`, to be spread apart.
        """
        held = self.joint.blank_state()
        for variable in held.keys() & given.keys():
            held[variable] = np.where(np.isnan(held[variable]), given[variable], held[variable])
        found = self._find(rng, held, Strata(number, seed))
        if found.broken:
            raise self._failure(found, bool(given))
        state = self._near_data(found, rng).trial.state
        if not self._seems_proper:
            require_falling_tails(self.joint, state)
            self._seems_proper = True
        return state

    def forced(self) -> dict[Variable, Values]:
        """Masks of the elements that the data are proved to leave only one value."""
        return self._forced

    @cached_property
    def _forced(self) -> dict[Variable, Values]:
        blank = self.joint.blank_state()
        found = forced_values(self._layout, blank, self._layout.unproved) or blank
        return {variable: np.asarray(~np.isnan(values)) for variable, values in found.items()}

    @cached_property
    def _widths(self) -> dict[Draw, Width]:
        return find_widths(self.joint)

    @cached_property
    def _folded_teams(self) -> list[Team]:
        folded = [d for d, width in self._widths.items() if width is Width.FOLDED]
        return [
            team
            for draw in reversed(folded)
            if not draw.family.discrete
            for team in find_teams(self._layout, draw, self.joint.terms)
        ]

    @cached_property
    def _pinner(self) -> Pinner:
        return Pinner(self._layout)

    def _find(self, rng: np.random.Generator, held: State, strata: Strata) -> _Candidate:
        centre, strain = self._centre(held)
        if centre.broken:
            demands = [*self._layout.unproved, *centre.failed()]
            if forced_values(self._layout, held, demands) is None:
                return centre
        # A start far worse than the priors' centres would only waste the warm-up.
        floor = centre.log_density - 1e3 - 10 * abs(centre.log_density)
        tried = []
        for trial in self._scattered(rng, held, strata):
            if self._strain(trial) <= 1 + strain:
                tried.append(self._mended(trial, rng))
                if not tried[-1].broken and tried[-1].log_density >= floor:
                    return tried[-1]
        if not centre.broken:
            return replace(centre, trial=centre.trial.copy())
        for reach in _LAST_RESORTS:
            trial = self._proposed(rng, held, strata, reach, wide=reach > 1, thorough=True)
            descend(trial, rng)
            self._redraw_tied(trial, rng)
            tried.append(self._mended(trial, rng))
            if not tried[-1].broken:
                return tried[-1]
        return min(tried, key=lambda each: _fault_count(each.trial))

    def _scattered(self, rng: np.random.Generator, held: State, strata: Strata) -> Iterator[Trial]:
        """Trials that lie ever nearer to the priors' centres."""
        if any(self._widths.values()):
            trial = self._proposed(rng, held, strata, 1.0, wide=True)
            # From far out on a slope, the first slice step could land in either mode.
            for team in self._folded_teams:
                climb(trial, team, rng.standard_normal(len(team.members)))
            trial.refresh()
            yield trial
        for reach in _REACHES:
            yield self._proposed(rng, held, strata, reach)

    def _centre(self, held: State) -> tuple[_Candidate, float]:
        """The trial with no scatter, and its strain. It is the same for every chain."""
        if self._central is None or not all(
            np.array_equal(values, self._central[0][variable], equal_nan=True)
            for variable, values in held.items()
        ):
            rng = np.random.default_rng(0)
            trial = self._proposed(rng, held, Strata(None, None), 0.0)
            self._central = held, self._mended(trial, rng), self._strain(trial)
        return self._central[1:]

    @cached_property
    def _links(self) -> list[tuple[tuple[Index, ...], Op]]:
        return find_links(self.joint)

    def _strain(self, trial: Trial) -> float:
        """The largest argument of a link function, as a share of what counts as extreme."""
        sizes = (
            np.abs(evaluate(link.args[0], indices, trial.state)) / LINK_LIMITS[link.name]
            for indices, link in self._links
        )
        return max((size[np.isfinite(size)].max(initial=0) for size in sizes), default=0.0)

    def _proposed(
        self,
        rng: np.random.Generator,
        held: State,
        strata: Strata,
        reach: float,
        wide: bool = False,
        thorough: bool = False,
    ) -> Trial:
        trial, places = Trial(self._layout, held), {d: k for k, d in enumerate(self.joint.unknowns)}
        for group in self.joint.groups:
            draws = [s for s in group.statements if isinstance(s, Draw)]
            noise = {d: strata.noise(places[d], trial.kept(d).shape, rng) for d in draws}
            depth = 1 if group.order is None or not draws else len(group.order)
            if depth > 1:
                _level_out(trial, group)
            seed = rng.integers(2**62)
            # With the same noise each time, repeated passes settle a recursion a step at a time.
            for _ in range(min(depth, max(_PASSES, _THOROUGH_ROWS // depth * thorough))):
                same = np.random.default_rng(seed)
                for draw in draws:
                    width = self._widths[draw] if wide else Width.MODERATE
                    kept = trial.kept(draw)
                    values = propose(draw, trial.state, same, reach, kept, noise[draw], width)
                    trial.write(draw, np.where(np.isfinite(values), values, trial.read(draw)))
                if len(draws) < len(group.statements):
                    trial.refresh()
        return trial

    def _mended(self, trial: Trial, rng: np.random.Generator) -> _Candidate:
        """Real unknowns are given leave to move only as the others prove not to be enough."""
        meet_sums(trial, rng, list(inequalities(trial)))
        found = _Candidate(trial, trial, *trial.assess())
        if not found.broken:
            return found
        demands = dict.fromkeys(self._layout.unproved)
        opened = {draw.variable for draw in self.joint.unknowns if draw.family.discrete}
        for widening in range(3):
            failed = found.failed()
            before = len(opened), len(demands)
            demands |= dict.fromkeys(failed)
            opened = opened.union(*(d.test.reads if widening else d.sides for d in failed))
            opened |= set(trial.state) if widening == 2 else set()
            if failed and (not widening or before != (len(opened), len(demands))):
                twin = trial.copy()
                propagate(twin, demands, opened, rng)
                found = _Candidate(trial, twin, *twin.assess())
        return found

    def _near_data(self, found: _Candidate, rng: np.random.Generator) -> _Candidate:
        pinned = [self._mended(trial, rng) for trial in self._pinner.pinned(found.proposal, rng)]
        stretch = self._pinner.stretch
        best = max(pinned, key=lambda each: each.log_density + stretch(each.trial), default=found)
        floor = found.log_density - _ROUGHNESS * self._pinner.size
        return best if best.log_density >= floor else found

    def _failure(self, found: _Candidate, given: bool) -> StartError:
        broken = found.broken
        # A value outside its own support breaks its children too, and they read more nodes.
        term = min(broken, key=lambda term: len(term.log_density.reads)) if given else broken[0]
        advice = "Check that the data is possible under the model, or give starting values."
        if given:
            advice = "Correct the starting values, or leave them out."
        fault = explain_fault(self.joint.program, term, found.trial.state)
        return StartError(f"No valid starting point was found. {fault} {advice}")


def _fault_count(trial: Trial) -> float:
    return sum(float(each.penalty.sum()) for each in trial.faults().values())


def _level_out(trial: Trial, group: Group) -> None:
    """Begin a recursion flat, at the level of the elements that it starts from."""
    for draw in group.statements:
        if isinstance(draw, Draw) and draw.family.structure == "free":
            stages, values = trial.layout.stages[draw.variable], trial.state[draw.variable]
            earlier = stages < stages.reshape(-1)[trial.layout.elements[draw]].min()
            if len(known := np.sort(values[earlier & np.isfinite(values)])):
                kept = trial.kept(draw)
                trial.write(draw, np.where(np.isnan(kept), known[len(known) // 2], kept))

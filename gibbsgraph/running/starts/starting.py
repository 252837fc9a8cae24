"""Finding starting values that are dispersed, and at which the joint density is positive."""

from collections.abc import Mapping

import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.errors import StartError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.starts.faults import explain_fault
from gibbsgraph.running.starts.mending import descend, inequalities, pull_inside, search
from gibbsgraph.running.starts.proposals import propose
from gibbsgraph.running.starts.sums import meet_sums
from gibbsgraph.running.starts.tails import require_falling_tails
from gibbsgraph.running.starts.tied_values import TiedValues
from gibbsgraph.running.starts.trial import Layout, State, Trial, Values

_REACHES = (1.0, 0.3, 0.03, 1e-3, 1e-5)
_ATTEMPTS = 4


class Starter:
    """Proposes each node given its parents, then mends the rows that are impossible."""

    def __init__(self, joint: Joint) -> None:
        self.joint, self._layout = joint, Layout(joint)
        self._redraw_tied = TiedValues(joint)
        self._seems_proper = False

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
        state = self._find(rng, given)
        if not self._seems_proper:
            require_falling_tails(self.joint, state)
            self._seems_proper = True
        return state

    def _find(self, rng: np.random.Generator, given: Mapping[Variable, Values]) -> State:
        held = self.joint.blank_state()
        for variable in held.keys() & given.keys():
            held[variable] = np.where(np.isnan(held[variable]), given[variable], held[variable])
        centre = self._proposed(rng, held, 0.0).log_density()
        for reach in _REACHES if np.isfinite(centre) else ():
            # A start far worse than the priors' centres would only waste the warm-up.
            trial = self._proposed(rng, held, reach)
            if trial.log_density() > centre - 1e3 - 10 * abs(centre):
                return trial.state
        failures = []
        for attempt in range(_ATTEMPTS):
            trial = self._proposed(rng, held, 0.3 ** (attempt + 1), thorough=attempt > 0)
            if attempt % 2:
                descend(trial, rng)
            if attempt:  # An exact draw is not dispersed, so the search has the first try.
                self._redraw_tied(trial, rng)
            failures.append((search(trial, rng), trial))
            if failures[-1][0] == 0:
                return trial.state
        raise self._failure(min(failures, key=lambda failure: failure[0])[1], bool(given))

    def _failure(self, trial: Trial, given: bool) -> StartError:
        broken = [term for term, faults in trial.faults().items() if faults.count.any()]
        # A value outside its own support breaks its children too, and they read more nodes.
        term = min(broken, key=lambda term: len(term.log_density.reads)) if given else broken[0]
        advice = "Check that the data is possible under the model, or give starting values."
        if given:
            advice = "Correct the starting values, or leave them out."
        found = explain_fault(self.joint.program, term, trial.state)
        return StartError(f"No valid starting point was found. {found} {advice}")

    def _proposed(
        self, rng: np.random.Generator, held: State, reach: float, thorough: bool = False
    ) -> Trial:
        trial = Trial(self._layout, held)
        for group in self.joint.groups:
            draws = [s for s in group.statements if isinstance(s, Draw)]
            depth = 1 if group.order is None or not draws else len(group.order)
            seed = rng.integers(2**62)
            # With the same noise each time, repeated passes settle a recursion a step at a time.
            for _ in range(min(depth, max(3, 2_000_000 // depth * thorough))):
                noise = np.random.default_rng(seed)
                for draw in draws:
                    trial.write(draw, propose(draw, trial.state, noise, reach, trial.kept(draw)))
                if len(draws) < len(group.statements):
                    trial.refresh()
        pull_inside(trial, rng)
        meet_sums(trial, rng, list(inequalities(trial)))
        return trial

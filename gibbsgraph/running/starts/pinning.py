"""Starting the states of a recursion near the data that they explain.

A path drawn from the prior may crash or run flat, and a chain is slow to leave such a path. One
that follows its data is too rough, which a few sweeps put right.
"""

from collections.abc import Iterator

import numpy as np

from gibbsgraph.distributions.discrete import Choice
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.starts.climbing import Team, climb, find_teams
from gibbsgraph.running.starts.trial import Layout, Trial, Values

_SCATTER = 0.3  # of a peak's width; the data's own noise is in the path already


class Pinner:
    def __init__(self, layout: Layout) -> None:
        joint = layout.joint
        draws = [(t, t.statement) for t in joint.terms if isinstance(t.statement, Draw)]
        seen = [(term, draw) for term, draw in draws if draw.variable.constant]
        serial = {s.variable for g in joint.groups if g.order is not None for s in g.statements}
        states = [d for d in joint.unknowns if d.variable in serial and _has_distances(d)]
        # Data that continue the recursion itself, around a gap in a series, are its prior.
        own = {variable.name for variable in serial}
        seen = [(term, draw) for term, draw in seen if draw.name not in own]
        self._states = [t for d in states for t in find_teams(layout, d, (t for t, _ in seen))]
        surveys = {term for team in self._states for term, _, _ in team.rows}
        levels = {
            variable
            for term, draw in seen
            if term in surveys and not draw.block and not isinstance(draw.family, Choice)
            for variable in draw.family.typical(draw.parameters)[0].reads - serial
        }
        self._levels: list[Team] = []
        for draw in joint.unknowns:
            if draw.variable in levels and _has_distances(draw) and not draw.family.discrete:
                terms = [term for term, own_draw in draws if term in surveys or own_draw is draw]
                self._levels += find_teams(layout, draw, terms)
        self.size = sum(len(team.members) for team in self._states)

    def pinned(self, trial: Trial, rng: np.random.Generator) -> Iterator[Trial]:
        """With the other unknowns as they are; then with those that scale the data fitted first.

        The first of those to be fitted takes up most of the misfit, so both orders are offered.
        """
        orders = [[], self._levels, self._levels[::-1]][: 1 + len(self._levels)]
        for levels in orders if self._states else ():
            twin = trial.copy()
            for team in levels:
                climb(twin, team, rng.standard_normal(len(team.members)))
            for team in self._states:
                found = climb(twin, team, _SCATTER * rng.standard_normal(len(team.members)))
                blank = np.zeros(twin.layout.elements[team.draw].shape, bool)
                twin.pinned.setdefault(team.draw, blank).reshape(-1)[team.members] = found
            for draw, mask in twin.pinned.items():
                _fill_gaps(twin, draw, mask)
            if any(mask.any() for mask in twin.pinned.values()):
                twin.refresh()
                yield twin

    def stretch(self, trial: Trial) -> float:
        """What turns a log density into that of the positive states' logarithms.

        Without it, a path would seem the better for being scaled down.
        """
        draws = {team.draw: None for team in self._states if not team.draw.family.discrete}
        positive = (trial.read(draw) for draw in draws if draw.variable.interval.positive)
        return sum(float(np.log(values[values > 0]).sum()) for values in positive)


def _has_distances(draw: Draw) -> bool:
    """Whether a value can be near another; labels and indicators are left to the first sweep."""
    interval = draw.variable.interval
    few = draw.family.discrete and interval.high - interval.low <= 1
    return draw.family.structure == "free" and not isinstance(draw.family, Choice) and not few


def _fill_gaps(trial: Trial, draw: Draw, pinned: Values) -> None:
    """A real state with no data lies between the pinned ones of the rows before and after it."""
    if draw.family.discrete or pinned.all() or not pinned.any():
        return
    values, open_ = (each.reshape(draw.rows, -1) for each in (trial.read(draw), trial.kept(draw)))
    for column, known, kept in zip(values.T, pinned.reshape(values.shape).T, open_.T, strict=True):
        gaps = ~known & np.isnan(kept)
        if known.any():
            column[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(known), column[known])
    trial.write(draw, values.reshape(pinned.shape))

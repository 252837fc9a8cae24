"""Other peaks of each real scalar's conditional density, from which trials may start.

Scattered starts miss a mode whose basin is narrow or far away: the other root of a curve, or the
data that a heavy-tailed prior disagrees with. A scan along one scalar shows such basins cheaply.
"""

from dataclasses import replace
from heapq import nlargest

import numpy as np

from gibbsgraph.algebra.interval import Interval
from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.running.modes.neighbours import Label
from gibbsgraph.running.modes.state import Draws, StateReader, Values
from gibbsgraph.running.modes.weighing import possible_heights
from gibbsgraph.schedule.updates import Slice

# Distances from the present value and from each bound. They grow by 4% at a time.
_STEPS = np.geomspace(1e-4, 1e6, 600)
_MOST_SCALARS = 8  # that are scanned; in a small model each takes a few milliseconds
_MOST_PEAKS = 4  # as many modes as chains can leap between
_VALLEY = 1.0  # a shallower dip in log density is no barrier, and may be rounding


def other_peaks(reader: StateReader, state: Draws) -> list[Label]:
    """The highest few that lie along one scalar from this state."""
    sliced = {name for u in reader.schedule.sweep if isinstance(u, Slice) for name in u.nodes}
    scalars = [
        (variable, place)
        for variable, places in sorted(reader.moving.items(), key=lambda item: len(item[1]))
        if variable.name in sliced and variable not in reader.discrete
        for place in places[:_MOST_SCALARS]
    ]
    found = [
        (rise, Label(variable, int(place), value))
        for variable, place in scalars[:_MOST_SCALARS]
        for rise, value in _scan(reader, state, variable, place)
    ]
    return [label for _, label in nlargest(_MOST_PEAKS, found, key=lambda peak: peak[0])]


def _grid(now: float, interval: Interval) -> Values:
    anchors = [[now], *([end] for end in (interval.low, interval.high) if np.isfinite(end))]
    values = np.unique(np.add(anchors, np.concatenate([-_STEPS, [0], _STEPS])))
    return np.asarray(values[(interval.low < values) & (values < interval.high)])


def _scan(
    reader: StateReader, state: Draws, variable: Variable, place: int
) -> list[tuple[float, float]]:
    """The rise to each peak that a valley parts from the present value, and the peak's value."""
    now = state[variable].reshape(-1)[place]
    values = _grid(now, variable.interval)
    states = {v: np.broadcast_to(x, (len(values), *v.shape)) for v, x in state.items()}
    states[variable] = states[variable].copy()
    states[variable].reshape(len(values), -1)[:, place] = values
    terms = tuple(term for term in reader.joint.terms if variable in term.reads)
    with np.errstate(all="ignore"):
        heights = possible_heights(replace(reader.joint, terms=terms), states)
    own = min(int(np.searchsorted(values, now)), len(values) - 1)
    found: list[tuple[float, float]] = []
    for side in (slice(own, None), slice(own, None, -1)):
        path = heights[side]
        valley = np.minimum.accumulate(path) + _VALLEY
        is_peak = (path > np.roll(path, 1)) & (path >= np.append(path[1:], -np.inf))
        is_peak &= path > valley
        found += zip(path[is_peak] - path[0], values[side][is_peak], strict=True)
    return found

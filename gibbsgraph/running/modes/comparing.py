"""Whether two chains are in different modes, and whether the user could see the difference."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from gibbsgraph.running.modes.state import Ranges, StateReader
from gibbsgraph.running.modes.weighing import Mode, at_draws, possible_heights

# A slice step crosses a dip of this depth in about one sweep of 150.
_VALLEY = 5.0
_POINTS_BETWEEN = 15


def distinct(reader: StateReader, modes: Sequence[Mode]) -> list[list[int]]:
    """Their places, in groups that are one mode but for labels; the heaviest first."""
    groups: list[list[int]] = []
    for place in np.argsort([-mode.weight for mode in modes], kind="stable").tolist():
        alike = (each for each in groups if not _differ(reader, modes[each[0]], modes[place]))
        if (home := next(alike, None)) is None:
            groups.append([place])
        else:
            home.append(place)
    return groups


def _differ(reader: StateReader, heavier: Mode, other: Mode) -> bool:
    # A weight is not a number where a value is rounded to a bound, and then nothing is claimed.
    if not (heavier.ranges.apart(other.ranges) and math.isfinite(heavier.weight + other.weight)):
        return False
    if heavier.far_above(other):
        return True
    return not relabelled(reader, heavier, other) and _valley_between(reader, heavier, other)


def relabelled(reader: StateReader, first: Mode, second: Mode) -> bool:
    """Whether they have the same components in another order.

    What belongs to a mixture without an element for each component, such as a label or the weight
    of one of two, is taken to follow the components.
    """
    if not (first.level_with(second) or (first.rivals(second) and second.rivals(first))):
        return False
    apart = first.ranges.gaps(second.ranges) > 0
    differing = {v: span for v, span in reader.spans.items() if apart[span].any()}

    def reordered(span: slice) -> bool:
        a, b = (np.sort(mode.values[:, span], axis=1) for mode in (first, second))
        return not Ranges.of(a).apart(Ranges.of(b))

    parts = {v: span for v, span in differing.items() if v in reader.components and v.shape}
    return bool(differing) and all(map(reordered, (parts or differing).values()))


def _valley_between(reader: StateReader, first: Mode, second: Mode) -> bool:
    """Whether the density dips on the way between them, as it does not along a straight ridge."""
    share, line = np.linspace(0, 1, _POINTS_BETWEEN + 2), {}
    for variable, draws in first.draws.items():
        along = share.reshape([-1] + [1] * len(variable.shape))
        along = along.round() if variable in reader.discrete else along
        line[variable] = draws[-1] + along * (second.draws[variable][-1] - draws[-1])
    densities = possible_heights(reader.joint, line)
    return bool(densities[1:-1].min() < min(densities[0], densities[-1]) - _VALLEY)


def shows_in(reader: StateReader, kept: Collection[str], first: Mode, second: Mode) -> bool:
    """Whether the kept nodes may differ between two modes.

    They do not where the modes mirror each other, as the signs of factor loadings do, and the user
    has kept only what no such change affects.
    """
    joint = reader.joint
    drawn = {s.variable for s in (*joint.unknowns, *joint.stored)}
    pairs = [(first.draws[v], second.draws[v]) for v in drawn if v.name in kept]
    outputs = [output for output in joint.outputs if output.name in kept]
    unseen = set(kept) - {v.name for v in drawn} - {output.name for output in outputs}
    for output in outputs:
        if not output.value.reads <= drawn:
            return True
        a, b = (at_draws(output.value, output.domain, mode.draws) for mode in (first, second))
        pairs.append((a, b))
    with np.errstate(all="ignore"):
        return bool(unseen) or any(Ranges.of(a).apart(Ranges.of(b)) for a, b in pairs)

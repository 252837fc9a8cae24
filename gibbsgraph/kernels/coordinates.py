"""Unbounded coordinates for the scalars of a joint move, and the chain rule through them.

A `point` is a header and then sections, each with one entry for each scalar. Generated code passes
each member's scalars between the point and the state: `elements[slot]` is a slot's place in its
node. While READING is set, the state gives the coordinates; otherwise they give the state.

A normal effect b with mean m and precision t has the coordinate z = (b - centre) / spread, where
the centre and spread are those that b would have after one observation of precision h at r / h.
With h = 0 that is the non-centred form, and with a large h the centred one. With the data's own h
and r there is no funnel between b and t.

A scale that may be near 0 has, on the log scale, a long left tail and a wall on the right. Warm-up
bends its coordinate at a knee, so that it is logarithmic below the knee and linear above.
"""

import math
from math import inf

from gibbsgraph.kernels.abi import Integers, Reals, inline_kernel, kernel, shift, vector_kernel
from gibbsgraph.kernels.special import expit, fast_log, log1mexp, softplus

# EXTRA is the log Jacobian plus the effects' own log densities.
RUNNING, SIZE, READING, EXTRA = range(4)
HEADER = 4
FREE, GRADIENT, VALUE, KEPT, LOWER, UPPER, SLOPE, PULL = range(8)
INFORMATION, EVIDENCE, PRECISION, MEAN, SPREAD = range(8, 13)  # h, r, t, m and spread
BEND, KNEE = range(13, 15)
SECTIONS = 15
_STRAIGHT, _MAY_BEND, _BENT = range(3)
# A move's own work array starts with how often its members' slice steps run, now and at least.
SLICE_PERIOD, LONGEST_PERIOD = range(2)
_RUNAWAY = 1e150


@inline_kernel
def section(point: Reals, which: int, first: int) -> Reals:
    return shift(point, HEADER + which * int(point[SIZE]) + first)


@kernel
def copy_reals(source: Reals, target: Reals, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@kernel
def start_move(point: Reals) -> None:
    point[RUNNING], point[READING], point[EXTRA] = 1.0, 1.0, 0.0


@kernel
def keep_point(point: Reals) -> None:
    """Have the move end at the values last placed, unless it keeps later ones."""
    copy_reals(section(point, VALUE, 0), section(point, KEPT, 0), int(point[SIZE]))


@kernel
def place_kept(point: Reals, state: Reals, elements: Integers, first: int, count: int) -> None:
    kept = section(point, KEPT, 0)
    for slot in range(first, first + count):
        state[elements[slot]] = kept[slot]


@kernel
def _unbounded(value: float, lower: float, upper: float) -> float:
    above = math.log(value - lower) if lower > -inf else 0.0
    below = math.log(upper - value) if upper < inf else 0.0
    return above - below if lower > -inf or upper < inf else value


@kernel
def place_scalars(point: Reals, state: Reals, elements: Integers, first: int, count: int) -> None:
    """A scalar with one bound moves on the log scale, and one with two on the logit scale."""
    free, values, kept = section(point, FREE, 0), section(point, VALUE, 0), section(point, KEPT, 0)
    lowers, uppers = section(point, LOWER, 0), section(point, UPPER, 0)
    slopes, pulls = section(point, SLOPE, 0), section(point, PULL, 0)
    bends, knees = section(point, BEND, 0), section(point, KNEE, 0)
    reading, extra = point[READING] != 0.0, 0.0
    for slot in range(first, first + count):
        lower, upper = lowers[slot], uppers[slot]
        if reading:
            kept[slot] = state[elements[slot]]
            free[slot] = _unbounded(kept[slot], lower, upper)
            if bends[slot] == _BENT:
                ratio = math.exp(free[slot] - knees[slot])
                free[slot] = ratio + log1mexp(-ratio)
        value, slope, pull = free[slot], 1.0, 0.0
        bent_slope, bent_pull = 1.0, 0.0
        if bends[slot] == _BENT:
            ratio, rise = softplus(value), expit(value)
            value, bent_slope = knees[slot] + math.log(ratio), rise / ratio
            bent_pull = 1.0 - rise - bent_slope
            extra += math.log(bent_slope)
        if lower > -inf and upper < inf:
            small = math.exp(-abs(value))
            share = small / (1.0 + small)
            slope, pull = (upper - lower) * share * (1.0 - share), 1.0 - 2.0 * share
            if value > 0.0:
                value, pull = upper - (upper - lower) * share, -pull
            else:
                value = lower + (upper - lower) * share
            extra += math.log(slope)
        elif lower > -inf or upper < inf:
            pull = 1.0 if lower > -inf else -1.0
            extra += pull * value
            slope = math.exp(pull * value)
            value = lower + slope if lower > -inf else upper - slope
        if not (lower < value < upper and abs(value) < _RUNAWAY):
            value, extra = kept[slot], -inf
        value = kept[slot] if reading else value
        state[elements[slot]] = values[slot] = value
        slopes[slot], pulls[slot] = slope * bent_slope, pull * bent_slope + bent_pull
    point[EXTRA] += extra


@kernel
def collect_scalars(
    point: Reals, adjoint: Reals, elements: Integers, first: int, count: int
) -> None:
    """Take the derivatives by the state's elements, and leave zeros for the next evaluation."""
    gradient = section(point, GRADIENT, 0)
    slopes, pulls = section(point, SLOPE, 0), section(point, PULL, 0)
    for slot in range(first, first + count):
        gradient[slot] = adjoint[elements[slot]] * slopes[slot] + pulls[slot]
        adjoint[elements[slot]] = 0.0


@vector_kernel
def _normal_log_density(point: Reals, first: int, count: int) -> float:
    """From the coordinates. Under a tiny spread the values round to their means, and would seem
    to fit them perfectly."""
    free, spread = section(point, FREE, first), section(point, SPREAD, first)
    h, r = section(point, INFORMATION, first), section(point, EVIDENCE, first)
    precision, mean = section(point, PRECISION, first), section(point, MEAN, first)
    total = 0.0
    for k in range(count):
        gap = free[k] + (r[k] - h[k] * mean[k]) * spread[k]
        share = precision[k] * spread[k] * spread[k]
        total += fast_log(share) - share * gap * gap
    return 0.5 * total


@kernel
def place_effects(
    point: Reals,
    state: Reals,
    elements: Integers,
    first: int,
    count: int,
    precision: Reals,
    mean: Reals,
) -> None:
    """The arrays `precision` and `mean` start at the first of these effects."""
    free, values = section(point, FREE, first), section(point, VALUE, first)
    h, r = section(point, INFORMATION, first), section(point, EVIDENCE, first)
    spread, kept = section(point, SPREAD, first), section(point, KEPT, first)
    copy_reals(precision, section(point, PRECISION, first), count)
    copy_reals(mean, section(point, MEAN, first), count)
    for k in range(count):
        spread[k] = 1.0 / math.sqrt(precision[k] + h[k])
    if point[READING] != 0.0:
        for k in range(count):
            values[k] = kept[k] = state[elements[first + k]]
            free[k] = (values[k] - mean[k]) / spread[k] - (r[k] - h[k] * mean[k]) * spread[k]
    else:
        for k in range(count):
            value = mean[k] + spread[k] * (free[k] + (r[k] - h[k] * mean[k]) * spread[k])
            if not abs(value) < _RUNAWAY:
                value, point[EXTRA] = kept[k], -inf
            values[k] = state[elements[first + k]] = value
    point[EXTRA] += _normal_log_density(point, first, count)


@kernel
def collect_effects(
    point: Reals,
    adjoint: Reals,
    elements: Integers,
    first: int,
    count: int,
    by_precision: Reals,
    by_mean: Reals,
) -> None:
    """As `collect_scalars`, and write the derivatives by each precision and mean."""
    free, values = section(point, FREE, first), section(point, VALUE, first)
    h, r = section(point, INFORMATION, first), section(point, EVIDENCE, first)
    precision, mean = section(point, PRECISION, first), section(point, MEAN, first)
    spreads, pulls = section(point, SPREAD, first), section(point, PULL, first)
    gradient = section(point, GRADIENT, first)
    for k in range(count):
        pull = pulls[k] = adjoint[elements[first + k]]
        adjoint[elements[first + k]] = 0.0
        gap, spread = values[k] - mean[k], spreads[k]
        by_gap, variance = pull - precision[k] * gap, spread * spread
        drift = variance * ((r[k] - h[k] * mean[k]) * variance + 0.5 * free[k] * spread)
        gradient[k] = by_gap * spread
        by_mean[k] = pull - by_gap * h[k] * variance
        by_precision[k] = 0.5 * (h[k] * variance / precision[k] - gap * gap) - by_gap * drift


@kernel
def learn_knee(point: Reals, slot: int, share: float) -> None:
    """Move the knee towards the present value. Near an upper bound there is no wall to ease."""
    bend, knee = section(point, BEND, slot), section(point, KNEE, slot)
    if bend[0] != _STRAIGHT:
        lower, upper = section(point, LOWER, slot)[0], section(point, UPPER, slot)[0]
        knee[0] += share * (_unbounded(section(point, KEPT, slot)[0], lower, upper) - knee[0])
        bend[0] = _BENT if upper == inf or knee[0] < -1.0 else _MAY_BEND


@kernel
def learn_effect(point: Reals, slot: int, curvature: float, share: float) -> None:
    """Move an effect's h and r towards the children's, given the curvature along its coordinate."""
    spread = section(point, SPREAD, slot)[0]
    if spread > 0.0:
        h, r = section(point, INFORMATION, slot), section(point, EVIDENCE, slot)
        information = max(h[0] + (curvature - 1.0) / (spread * spread), 0.0)
        evidence = section(point, PULL, slot)[0] + information * section(point, VALUE, slot)[0]
        if abs(information) + abs(evidence) < _RUNAWAY:
            h[0] += share * (information - h[0])
            r[0] += share * ((evidence if information > 0.0 else 0.0) - r[0])

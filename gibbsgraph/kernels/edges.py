"""Values that lie too near an end of their support for a float to hold them.

Such a value is stored as the nearest float inside the support, and its coordinate is kept beside
it. The coordinate is the logit of a value between 0 and 1, and otherwise the logarithm. A reader
trusts the coordinate only where the value is at an edge and the two agree, so code that writes a
value alone leaves nothing stale behind.
"""

import math
from math import inf, nan

from gibbsgraph.kernels.abi import Integers, Reals, Stream, kernel
from gibbsgraph.kernels.continuous import BELOW_ONE, HUGE, TINY, log_of_gamma, positive
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.special import expit, logit, softplus
from gibbsgraph.kernels.stream import standard_exponential

LOG_HUGE = math.log(HUGE)
# Above this, 1 - x has fewer than six digits left, and a density there is a power of 1 - x.
NEAR_ONE = 1.0 - 2.0**-33
_LOG_GAP = math.log(1.0 - NEAR_ONE)
# Beyond this coordinate, (a - 1) log x is rounded by more than a log density can bear.
DEEPEST = 1e13
_ROUNDING = 2.0**-52
KNEE = 8.0  # a step's position is nearly the coordinate itself for values of ordinary size


@kernel
def held_exp(logarithm: float) -> float:
    """The exponential, within the range that draws keep to. Only minus infinity gives 0."""
    return 0.0 if logarithm == -inf else positive(math.exp(logarithm))


@kernel
def held_expit(coordinate: float) -> float:
    """The inverse of the logit, strictly between 0 and 1."""
    if coordinate > 0.0:
        return min(1.0 - expit(-coordinate), BELOW_ONE)
    return positive(expit(coordinate))


@kernel
def carried_log(x: float, coordinate: float) -> float:
    """log x."""
    if (0.0 < x <= TINY and coordinate < -LOG_HUGE) or (x >= HUGE and coordinate > LOG_HUGE):
        return coordinate
    return math.log(x)


@kernel
def _is_near_one(x: float, coordinate: float) -> int:
    return 1 if NEAR_ONE < x < 1.0 and abs(1.0 - x - expit(-coordinate)) <= _ROUNDING else 0


@kernel
def carried_log_gap(x: float, coordinate: float) -> float:
    """log(1 - x)."""
    return -softplus(coordinate) if _is_near_one(x, coordinate) else math.log(1.0 - x)


@kernel
def carried_gap(x: float, coordinate: float) -> float:
    """1 - x."""
    return positive(expit(-coordinate)) if _is_near_one(x, coordinate) else 1.0 - x


@kernel
def carried_logit(x: float, coordinate: float) -> float:
    """log(x / (1 - x))."""
    if x <= TINY:
        return carried_log(x, coordinate)
    return coordinate if _is_near_one(x, coordinate) else logit(x)


@kernel
def position_of(coordinate: float) -> float:
    """Where a step finds a coordinate.

    A tail of shape a is 1 / a long in the coordinate, but of the same length in the position
    whatever a is. So one step size suits every shape.
    """
    return KNEE * math.asinh(clamp(coordinate, -DEEPEST, DEEPEST) / KNEE)


@kernel
def coordinate_at(position: float) -> float:
    return KNEE * math.sinh(position / KNEE)


@kernel
def log_position_slope(coordinate: float, unit: int) -> float:
    """The log of the value's derivative by the position."""
    stretch = 0.5 * math.log1p(coordinate * coordinate / (KNEE * KNEE))
    if unit:
        return stretch - abs(coordinate) - 2.0 * math.log1p(math.exp(-abs(coordinate)))
    return stretch + coordinate


@kernel
def _depth(rng: Stream, shape: float) -> float:
    """How far beyond an edge a value lies, on the log scale, under a power law of this shape."""
    return min(standard_exponential(rng) / shape, HUGE) if shape > 0.0 else 0.0


@kernel
def draw_below_tiny(rng: Stream, shape: float) -> float:
    """log x, given x <= TINY, where the density is in proportion to x^(shape - 1)."""
    return -LOG_HUGE - _depth(rng, shape)


@kernel
def draw_above_huge(rng: Stream, shape: float) -> float:
    """log x, given x >= HUGE, where the density is in proportion to x^(-shape - 1)."""
    return LOG_HUGE + _depth(rng, shape)


@kernel
def draw_near_one(rng: Stream, shape: float) -> float:
    """logit x, given x > NEAR_ONE, where the density is in proportion to (1 - x)^(shape - 1)."""
    log_gap = _LOG_GAP - _depth(rng, shape)
    return math.log1p(-math.exp(log_gap)) - log_gap


@kernel
def draw_log_gamma(rng: Stream, shape: float) -> float:
    """The logarithm of Gamma(shape, 1)."""
    return log_of_gamma(rng, shape) if 0.0 < shape < inf else nan


# A joint move sees only the positions of a node that carries coordinates, and passes them through
# the array of coordinates. These kernels convert the scalars `elements[first:first + count]`.
# `unit` says that the coordinates are logits.


@kernel
def read_positions(
    state: Reals, coordinates: Reals, elements: Integers, first: int, count: int, unit: int
) -> None:
    for slot in range(first, first + count):
        k = elements[slot]
        x, held = state[k], coordinates[k]
        coordinates[k] = position_of(carried_logit(x, held) if unit else carried_log(x, held))


@kernel
def place_coordinates(
    state: Reals, coordinates: Reals, elements: Integers, first: int, count: int, unit: int
) -> float:
    """Gives the log Jacobian."""
    total = 0.0
    for slot in range(first, first + count):
        k = elements[slot]
        coordinate = coordinates[k] = coordinate_at(coordinates[k])
        state[k] = held_expit(coordinate) if unit else held_exp(coordinate)
        total += log_position_slope(coordinate, unit)
        if not abs(coordinate) <= DEEPEST:
            total = -inf
    return total


@kernel
def pull_coordinates(
    adjoint: Reals, coordinates: Reals, elements: Integers, first: int, count: int, unit: int
) -> None:
    """Turn derivatives by the values into derivatives by the positions, the Jacobian's too.

    The slopes are held in range as the values are, so that they cancel the 1 / x of a logarithm.
    """
    for slot in range(first, first + count):
        k = elements[slot]
        if unit:
            x, gap = positive(expit(coordinates[k])), positive(expit(-coordinates[k]))
            adjoint[k] = adjoint[k] * x * gap + (gap - x)
        else:
            adjoint[k] = adjoint[k] * held_exp(coordinates[k]) + 1.0
        slope = math.hypot(1.0, coordinates[k] / KNEE)
        adjoint[k] = adjoint[k] * slope + coordinates[k] / (KNEE * KNEE * slope)

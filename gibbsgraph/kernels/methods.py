"""General methods for drawing and integrating, each built around one family's own functions.

A `height(d, parameters)` is a log density at offset d from some anchor, less its value there.
Working in offsets keeps far tails and huge shapes from cancelling. The function is bound when the
kernel is built, because compiled code does not pass functions around.
"""

import math
from collections.abc import Callable
from math import inf, nan
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.kernels.abi import Stream, kernel
from gibbsgraph.kernels.machine import (
    STACK_LENGTH,
    bits_of,
    clamp,
    from_bits,
    out_of_line,
    stack_reals,
)
from gibbsgraph.kernels.stream import TRIES, standard_exponential, uniform

Parameters: TypeAlias = tuple[float, ...]
Height: TypeAlias = Callable[[float, Parameters], float]

_SEARCH_STEPS = 2200  # Enough to double or halve across every float.
_ORDER = 32


@kernel
def exponential_within(rng: Stream, rate: float, width: float) -> float:
    """A draw in proportion to exp(-rate x) on (0, width), for a rate >= 0."""
    out_of_line()
    fall = rate * width
    if fall < 1e-17:
        return uniform(rng) * width
    return -math.log1p(uniform(rng) * math.expm1(-fall)) / rate


def concave_sampler(height: Height, whole: bool = False) -> Callable[..., float]:
    """Rejection sampling of an offset, for a concave height whose greatest value is at 0.

    The envelope is flat out to where the height has dropped by about 1, and then follows the
    chord through that point. `scale` is a guess at that distance, and affects only the speed.
    """
    margin = 0.5 if whole else 0.0

    @kernel
    def reach(parameters: Parameters, sign: float, step: float, end: float) -> tuple[float, float]:
        """The length of one side's flat part, and the drop there (infinite if it has no tail)."""
        out_of_line()
        near, far = 0.0, inf
        step = step if 0.0 < step < inf else 1.0
        for _ in range(_SEARCH_STEPS):
            step = clamp(np.ceil(step) if whole else step, 0.0, end)
            drop = -height(sign * step, parameters)
            if step == end and drop <= 3.0:
                return step, inf
            if 0.4 <= drop <= 3.0 or step == far:
                return step, drop
            if drop < 0.4:
                near = step
            else:
                far = step
            step = 2.0 * near if far == inf else 0.5 * (near + far)
            if step == near:
                step = far
        return nan, nan

    @kernel
    def draw(rng: Stream, parameters: Parameters, scale: float, low: float, high: float) -> float:
        out_of_line()
        left, left_drop = reach(parameters, -1.0, scale, -low)
        right, right_drop = reach(parameters, 1.0, scale, high)
        flat = left + right + 2.0 * margin
        left_tail = left * math.exp(-left_drop) / left_drop
        total = flat + left_tail + right * math.exp(-right_drop) / right_drop
        if not total < inf:
            return nan
        for _ in range(TRIES):
            place = uniform(rng) * total
            d, ceiling = place - left - margin, 0.0
            if place > flat:
                excess = standard_exponential(rng)
                if place < flat + left_tail:
                    d, ceiling = -margin - left * (1.0 + excess / left_drop), -left_drop - excess
                else:
                    d, ceiling = margin + right * (1.0 + excess / right_drop), -right_drop - excess
            if whole:
                d = np.rint(d)
            if low <= d <= high and ceiling - height(d, parameters) < standard_exponential(rng):
                return d
        return nan

    return draw


def convex_sampler(height: Height) -> Callable[..., float]:
    """Adaptive rejection sampling under the chords of a convex height on [low, high].

    `low` may be -inf, and then `slope` is the height's slope in that limit.
    """

    @kernel
    def draw(rng: Stream, parameters: Parameters, slope: float, low: float, high: float) -> float:
        out_of_line()
        points, heights, sums = stack_reals(), stack_reals(), stack_reals()
        points[0], points[1] = low, high
        heights[0] = height(low, parameters) if low > -inf else -inf
        heights[1] = height(high, parameters)
        top = heights[0] if heights[0] > heights[1] else heights[1]
        if not (abs(top) < inf and high < inf and (low > -inf or slope > 0.0)):
            return nan
        pieces = 1
        for _ in range(TRIES):
            total = 0.0
            for i in range(pieces):
                width, fall = points[i + 1] - points[i], abs(heights[i + 1] - heights[i])
                length = width * -math.expm1(-fall) / fall if fall > 0.0 else width
                peak = heights[i] if heights[i] > heights[i + 1] else heights[i + 1]
                total += math.exp(peak - top) * (length if width < inf else 1.0 / slope)
                sums[i] = total
            target = uniform(rng) * total
            i = 0
            while i < pieces - 1 and sums[i] < target:
                i += 1
            width = points[i + 1] - points[i]
            tilt = (heights[i + 1] - heights[i]) / width if width < inf else slope
            end = i + 1 if tilt > 0.0 else i
            offset = exponential_within(rng, abs(tilt), width)
            d: float = points[end] - offset if tilt > 0.0 else points[end] + offset
            if d <= points[i] or d >= points[i + 1]:
                return d
            value = height(d, parameters)
            if heights[end] + tilt * (d - points[end]) - value < standard_exponential(rng):
                return d
            if pieces + 1 < STACK_LENGTH:
                pieces += 1
                j = pieces
                while j > i + 1:
                    points[j], heights[j] = points[j - 1], heights[j - 1]
                    j -= 1
                points[j], heights[j] = d, value
        return nan

    return draw


def _clenshaw_curtis(order: int) -> NDArray[np.float64]:
    """Quadrature weights on [0, 1] for the nodes (1 - cos(πj / order)) / 2."""
    k = np.arange(1, order // 2 + 1)
    terms = np.where(2 * k == order, 1.0, 2.0) / (4 * k * k - 1)
    waves = np.cos(2 * np.pi * np.outer(np.arange(order + 1), k) / order)
    weights: NDArray[np.float64] = (1 - (waves * terms).sum(axis=1)) / order
    weights[[0, -1]] /= 2
    return weights


_NODES = np.sin(np.pi * np.arange(_ORDER + 1) / (2 * _ORDER)) ** 2
_WEIGHTS = _clenshaw_curtis(_ORDER)
_ERROR_WEIGHTS = _WEIGHTS.copy()  # The difference from the rule on every other node
_ERROR_WEIGHTS[::2] -= _clenshaw_curtis(_ORDER // 2)


def integrator(height: Height) -> Callable[..., float]:
    """`base` plus the log integral of exp(height), for a height with one peak, near 0."""

    @kernel
    def integrate(
        parameters: Parameters, base: float, scale: float, low: float, high: float
    ) -> float:
        out_of_line()
        if not base > -inf:
            return base
        tolerance = 1e-11 + 1e-14 * abs(base)  # Heights are no more accurate than their base.
        scale = scale if 0.0 < scale < inf else 1.0
        total, position, width, sign, end = 0.0, 0.0, 3.0 * scale, 1.0, high
        for _ in range(4 * _SEARCH_STEPS):
            width = clamp(width, 0.0, end - position)
            panel = error = value = 0.0
            for j in range(_ORDER + 1 if width > 0.0 else 0):
                value = height(sign * (position + width * _NODES[j]), parameters)
                value = math.exp(clamp(value, -inf, 50.0))
                panel += width * _WEIGHTS[j] * value
                error += width * _ERROR_WEIGHTS[j] * value
            if not panel < inf:
                break
            if abs(error) > tolerance * (total + panel):
                width *= 0.5
                continue
            total += panel
            position += width
            width *= 2.0
            if position >= end or value * position <= 1e-17 * total:
                if sign < 0.0:
                    return base + math.log(total)
                position, width, sign, end = 0.0, 3.0 * scale, -1.0, -low
        return nan

    return integrate


def truncator(
    draw: Callable[..., float], log_mass: Callable[..., float], whole: bool = False
) -> Callable[..., float]:
    """A truncated draw: a few plain ones, and then the inverse of `log_mass` by bisection."""

    @kernel
    def truncate(rng: Stream, parameters: Parameters, lower: float, upper: float) -> float:
        out_of_line()
        if not lower <= upper:
            return nan
        for _ in range(50):
            x = draw(rng, *parameters)
            if x != x or lower <= x <= upper:
                return x
        if lower == upper and not whole:
            return lower if abs(lower) < inf else nan
        target = math.log(uniform(rng)) + log_mass(*parameters, lower, upper)
        if not target > -inf:
            return nan
        # Floats are in the same order as their bits, so 64 halvings find the very float.
        first, last = clamp(lower, -1e300, 1e300), clamp(upper, -1e300, 1e300)
        below = bits_of(abs(first)) * (1 if first > 0.0 else -1) - 1
        above = bits_of(abs(last)) * (1 if last > 0.0 else -1)
        while below + 1 < above:
            middle = (below >> 1) + (above >> 1) + (below & above & 1)
            x = math.copysign(from_bits(abs(middle)), float(middle))
            mass = log_mass(*parameters, lower, x)
            if mass != mass:
                return nan
            if mass >= target:
                above, last = middle, x
            else:
                below, first = middle, x
            if whole and np.floor(last) - 1.0 < first:
                break
        return float(clamp(np.floor(last) if whole else last, lower, upper))

    return truncate

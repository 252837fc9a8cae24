"""The gamma family and its relatives on an interval, with the generalised inverse Gaussian.

On the scale of log x, each of their log densities is concave, or convex at a negative rate.
"""

import math
from math import inf, nan

from gibbsgraph.kernels.abi import Stream, kernel
from gibbsgraph.kernels.continuous import HUGE, TINY, both_positive, gamma_from_one
from gibbsgraph.kernels.intervals import (
    has_point,
    join_tails,
    log_ratio,
    no_mass,
    offsets_from,
    stretch,
)
from gibbsgraph.kernels.machine import clamp, out_of_line
from gibbsgraph.kernels.methods import Parameters, concave_sampler, convex_sampler, integrator
from gibbsgraph.kernels.special import exp_excess, log_poisson_term
from gibbsgraph.kernels.stream import standard_exponential


@kernel
def _gig_height(d: float, parameters: Parameters) -> float:
    """`rising` and `falling` are the sizes of the terms in x and in 1 / x at the anchor."""
    out_of_line()
    slope, rising, falling = parameters
    height = slope * d
    if rising > 0.0:
        height -= rising * exp_excess(d) if d < 700.0 else math.exp(math.log(rising) + d)
    if falling > 0.0:
        height -= falling * exp_excess(-d) if d > -700.0 else math.exp(math.log(falling) - d)
    return height


@kernel
def _growth_height(d: float, parameters: Parameters) -> float:
    shape, growth = parameters
    return shape * d + growth * math.expm1(d)


_draw_gig_offset = concave_sampler(_gig_height)
_draw_growth_offset = convex_sampler(_growth_height)
_integrate_gig = integrator(_gig_height)


@kernel
def draw_truncated_gig(
    rng: Stream, p: float, a: float, b: float, lower: float, upper: float
) -> float:
    """In proportion to x^(p - 1) exp(-(a x + b / x) / 2), for a >= 0 and b >= 0."""
    out_of_line()
    lower = clamp(lower, 0.0, inf)
    if not (abs(p) < inf and 0.0 <= a < inf and 0.0 <= b < inf and has_point(lower, upper)):
        return nan
    if (lower == 0.0 and b == 0.0 and p <= 0.0) or (upper == inf and a == 0.0 and p >= 0.0):
        return nan
    root = abs(p) + math.hypot(p, math.sqrt(a) * math.sqrt(b))
    mode = root / abs(a) if p > 0.0 else b / root if b > 0.0 else 0.0
    anchor = clamp(mode, lower, upper)
    if not 0.0 < anchor < inf:  # The mode is beyond the floats.
        return stretch(anchor, 0.0, lower, upper) if upper > 0.0 else nan
    rising, falling = 0.5 * a * anchor, 0.5 * b / anchor
    slope = 0.0 if anchor == mode else p - rising + falling
    if abs(slope) == inf:
        return float(anchor)
    scale = 1.0 / (math.sqrt(0.5 * (rising + falling)) + abs(slope))
    low, high = log_ratio(lower, anchor), log_ratio(upper, anchor)
    offset = _draw_gig_offset(rng, (slope, rising, falling), scale, low, high)
    return stretch(anchor, offset, lower, upper)


@kernel
def draw_gig(rng: Stream, p: float, a: float, b: float) -> float:
    """In proportion to x^(p - 1) exp(-(a x + b / x) / 2)."""
    return draw_truncated_gig(rng, p, a, b, 0.0, inf)


@kernel
def _try_gamma(rng: Stream, shape: float, low: float, high: float) -> float:
    """A few cheap tries at Gamma(shape, 1) on [low, high]. NaN if they all miss."""
    if shape >= 1.0 and low < shape - 0.5 * math.sqrt(shape):
        for _ in range(6):
            x = gamma_from_one(rng, shape)
            if low <= x <= high:
                return x
    elif low > 0.1:
        # An exponential proposal, of the best rate, touches the density at low + step.
        step, gap = 1.0, low - shape
        if shape > 1.0:
            step = 2.0 * low / (gap + math.sqrt(gap * gap + 4.0 * low))
        for _ in range(6):
            excess = standard_exponential(rng) * step
            allowed = standard_exponential(rng)
            if shape > 1.0:
                r = (excess - step) / (low + step)
                kept = (shape - 1.0) * r * r < allowed * (2.0 if r > 0.0 else 2.0 + 2.0 * r)
                kept = kept or (shape - 1.0) * (r - math.log1p(r)) < allowed
            else:
                kept = (1.0 - shape) * math.log1p(excess / low) < allowed
            if kept and low + excess <= high:
                return low + excess
    return nan


@kernel
def draw_truncated_gamma(
    rng: Stream, shape: float, rate: float, lower: float, upper: float
) -> float:
    """In proportion to x^(shape - 1) exp(-rate x), for a shape and a rate of any sign."""
    lower = clamp(lower, 0.0, inf)
    if not (abs(shape) < inf and abs(rate) < inf and has_point(lower, upper) and upper > 0.0):
        return nan
    if rate < 0.0:
        if upper == inf:
            return nan
        low = log_ratio(lower, upper)
        offset = _draw_growth_offset(rng, (shape, -rate * upper), shape, low, 0.0)
        return stretch(upper, offset, lower, upper)
    if shape < 1e9 and rate * lower < 1e9 and rate * upper > 0.5 * shape and rate > 0.0:
        x = _try_gamma(rng, shape, rate * lower, rate * upper) / rate
        if x == x:
            return float(clamp(clamp(x, TINY, HUGE), lower, upper))
    return draw_truncated_gig(rng, shape, 2.0 * rate, 0.0, lower, upper)


@kernel
def draw_truncated_inverse_gamma(
    rng: Stream, shape: float, scale: float, lower: float, upper: float
) -> float:
    """In proportion to x^(-shape - 1) exp(-scale / x), for a shape and a scale of any sign."""
    lower = clamp(lower, 0.0, inf)
    if not (lower <= upper and upper > 0.0):
        return nan
    x = 1.0 / draw_truncated_gamma(rng, shape, scale, 1.0 / upper, 1.0 / abs(lower))
    return float(clamp(clamp(x, TINY, HUGE), lower, upper))


@kernel
def draw_truncated_chi_squared(rng: Stream, df: float, lower: float, upper: float) -> float:
    return draw_truncated_gig(rng, 0.5 * df, 1.0, 0.0, lower, upper) if df > 0.0 else nan


@kernel
def draw_truncated_generalized_gamma(
    rng: Stream, r: float, rate: float, power: float, lower: float, upper: float
) -> float:
    lower = clamp(lower, 0.0, inf)
    if not (both_positive(r, rate) and 0.0 < power < inf and has_point(lower, upper) and upper > 0):
        return nan
    # The offsets are those of log((rate x)^power / r), which no power can overflow.
    shift = math.log(rate) - math.log(r) / power
    low, high = power * (math.log(lower) + shift), power * (math.log(upper) + shift)
    anchor = clamp(0.0, low, high)
    slope, rising = -r * math.expm1(anchor), r * math.exp(anchor)
    if rising == inf:
        return float(lower)
    scale = 1.0 / (math.sqrt(0.5 * rising) + abs(slope))
    offset = _draw_gig_offset(rng, (slope, rising, 0.0), scale, low - anchor, high - anchor)
    return stretch(1.0, (anchor + offset) / power - shift, lower, upper)


@kernel
def log_gamma_height(shape: float, t: float) -> float:
    """The log density of t = log(X / shape), for X ~ Gamma(shape, 1)."""
    return math.log(shape) + log_poisson_term(shape, shape) + _gig_height(t, (0.0, shape, 0.0))


@kernel
def _log_gamma_tail(shape: float, t: float, split: float) -> float:
    """The log tail below t if t < split, by its series, else above, by its continued fraction."""
    out_of_line()
    if abs(t) == inf:
        return -inf
    z = shape * math.exp(t)
    if t < split:
        term = total = 1.0
        for k in range(1, 400):
            term *= z / (shape + k)
            total += term
            if term < 1e-17 * total:
                return log_gamma_height(shape, t) + math.log(total / shape)
        return nan
    b = z + 1.0 - shape
    total = d = 1.0 / b
    c = inf
    for k in range(1, 400):
        a = k * (shape - k)
        b += 2.0
        d, c = 1.0 / (b + a * d), b + a / c
        total *= c * d
        if abs(c * d - 1.0) < 5e-16:
            return log_gamma_height(shape, t) + math.log(total)
    return nan


@kernel
def log_standard_gamma_mass(shape: float, low: float, high: float, width: float) -> float:
    """The log mass of low <= log(X / shape) <= high, for X ~ Gamma(shape, 1)."""
    out_of_line()
    if shape < TINY:
        return nan
    if shape < 1e5:
        split = math.log1p(1.0 / shape)
        at_low, at_high = _log_gamma_tail(shape, low, split), _log_gamma_tail(shape, high, split)
        mass = join_tails(low - split, high - split, at_low, at_high)
        if mass == mass:
            return mass
    anchor = clamp(0.0, low, high)
    if abs(anchor) == inf:
        return -inf
    slope, rising = -shape * math.expm1(anchor), math.exp(math.log(shape) + anchor)
    low, high = offsets_from(anchor, low, high, width)
    base, scale = log_gamma_height(shape, anchor), 1.0 / (math.sqrt(rising) + abs(slope))
    return _integrate_gig((slope, rising, 0.0), base, scale, low, high)


@kernel
def _log_scaled(x: float, rate: float, shape: float) -> float:
    """log(rate x / shape)."""
    if TINY < rate * x < HUGE:
        return log_ratio(rate * x, shape)
    return math.log(x) + log_ratio(rate, shape)


@kernel
def log_mass_gamma(shape: float, rate: float, lower: float, upper: float) -> float:
    if not both_positive(shape, rate):
        return nan
    lower = clamp(lower, 0.0, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    low, high = _log_scaled(lower, rate, shape), _log_scaled(upper, rate, shape)
    return log_standard_gamma_mass(shape, low, high, log_ratio(upper, lower))


@kernel
def log_mass_chi_squared(df: float, lower: float, upper: float) -> float:
    return log_mass_gamma(0.5 * df, 0.5, lower, upper)


@kernel
def log_mass_inverse_gamma(shape: float, scale: float, lower: float, upper: float) -> float:
    if not both_positive(shape, scale):
        return nan
    lower = clamp(lower, 0.0, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    low, high = -_log_scaled(upper, shape, scale), -_log_scaled(lower, shape, scale)
    return log_standard_gamma_mass(shape, low, high, log_ratio(upper, lower))


@kernel
def log_mass_generalized_gamma(
    r: float, rate: float, power: float, lower: float, upper: float
) -> float:
    if not (both_positive(r, rate) and 0.0 < power < inf):
        return nan
    lower = clamp(lower, 0.0, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    low = power * _log_scaled(lower, rate, 1.0) - math.log(r)
    high = power * _log_scaled(upper, rate, 1.0) - math.log(r)
    return log_standard_gamma_mass(r, low, high, power * log_ratio(upper, lower))

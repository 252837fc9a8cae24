"""Draws and log masses on an interval, for families whose distribution function is elementary."""

import math
from math import inf, nan

from gibbsgraph.kernels.abi import Stream, kernel
from gibbsgraph.kernels.continuous import (
    HUGE,
    TINY,
    both_positive,
    bounded,
    draw_uniform,
    is_located,
)
from gibbsgraph.kernels.intervals import has_point, log_add, log_ratio, no_mass, stretch
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.methods import exponential_within
from gibbsgraph.kernels.special import LOG_TWO, expit, log1mexp, softplus
from gibbsgraph.kernels.stream import uniform


@kernel
def draw_truncated_uniform(
    rng: Stream, minimum: float, maximum: float, lower: float, upper: float
) -> float:
    if not -inf < minimum <= maximum < inf:
        return nan
    return draw_uniform(rng, clamp(lower, minimum, inf), clamp(upper, -inf, maximum))


@kernel
def log_mass_uniform(minimum: float, maximum: float, lower: float, upper: float) -> float:
    if not -inf < minimum < maximum < inf:
        return nan
    lower, upper = clamp(lower, minimum, inf), clamp(upper, -inf, maximum)
    if not lower < upper:
        return no_mass(lower, upper)
    return log_ratio(0.5 * upper - 0.5 * lower, 0.5 * maximum - 0.5 * minimum)


@kernel
def draw_truncated_exponential(rng: Stream, rate: float, lower: float, upper: float) -> float:
    """In proportion to exp(-rate x), for a rate of any sign. The interval is not clipped at 0."""
    if rate == 0.0:
        return draw_uniform(rng, lower, upper)
    start = lower if rate > 0.0 else upper
    if not (abs(rate) < inf and abs(start) < inf and lower <= upper):
        return nan
    distance = clamp(exponential_within(rng, abs(rate), upper - lower), 0.0, HUGE)
    x = start + math.copysign(distance, rate)
    return float(clamp(clamp(x, TINY, inf) if lower == 0.0 else x, lower, upper))


@kernel
def log_mass_exponential(rate: float, lower: float, upper: float) -> float:
    if not 0.0 < rate < inf:
        return nan
    lower = clamp(lower, 0.0, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    return float(log1mexp(-rate * (upper - lower)) - rate * lower)


@kernel
def draw_power(rng: Stream, shape: float, lower: float, upper: float) -> float:
    """In proportion to x^(shape - 1) on the positive part of the interval, for any shape."""
    lower = clamp(lower, 0.0, inf)
    anchor = upper if shape > 0.0 else lower
    if not (abs(shape) < inf and 0.0 < anchor < inf and lower <= upper):
        return nan
    distance = exponential_within(rng, abs(shape), log_ratio(upper, lower))
    return stretch(anchor, -distance if shape > 0.0 else distance, lower, upper)


@kernel
def draw_truncated_pareto(
    rng: Stream, shape: float, minimum: float, lower: float, upper: float
) -> float:
    if not both_positive(shape, minimum):
        return nan
    return draw_power(rng, -shape, clamp(lower, minimum, inf), upper)


@kernel
def log_mass_pareto(shape: float, minimum: float, lower: float, upper: float) -> float:
    if not both_positive(shape, minimum):
        return nan
    lower = clamp(lower, minimum, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    return log1mexp(-shape * log_ratio(upper, lower)) - shape * log_ratio(lower, minimum)


@kernel
def draw_truncated_monomial(
    rng: Stream, shape: float, maximum: float, lower: float, upper: float
) -> float:
    if not both_positive(shape, maximum):
        return nan
    return draw_power(rng, shape, lower, clamp(upper, -inf, maximum))


@kernel
def log_mass_monomial(shape: float, maximum: float, lower: float, upper: float) -> float:
    if not both_positive(shape, maximum):
        return nan
    lower, upper = clamp(lower, 0.0, inf), clamp(upper, -inf, maximum)
    if not lower < upper:
        return no_mass(lower, upper)
    return log1mexp(-shape * log_ratio(upper, lower)) + shape * log_ratio(upper, maximum)


@kernel
def _log_weibull_hazard(shape: float, rate: float, lower: float, upper: float) -> float:
    """log(rate upper^shape - rate lower^shape)."""
    return math.log(rate) + shape * math.log(upper) + log1mexp(-shape * log_ratio(upper, lower))


@kernel
def draw_truncated_weibull(
    rng: Stream, shape: float, rate: float, lower: float, upper: float
) -> float:
    lower = clamp(lower, 0.0, inf)
    if not (both_positive(shape, rate) and has_point(lower, upper) and upper > 0.0):
        return nan
    hazard = _log_weibull_hazard(shape, rate, lower, upper) if upper < inf else inf
    if hazard < -40.0:
        excess = hazard + math.log(uniform(rng))
    else:
        excess = math.log(exponential_within(rng, 1.0, math.exp(hazard)))
    offset = log_add(shape * math.log(lower), excess - math.log(rate)) / shape
    return stretch(1.0, offset, lower, upper)


@kernel
def log_mass_weibull(shape: float, rate: float, lower: float, upper: float) -> float:
    if not both_positive(shape, rate):
        return nan
    lower = clamp(lower, 0.0, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    survival = -rate * math.pow(lower, shape)
    if upper == inf:
        return survival
    hazard = _log_weibull_hazard(shape, rate, lower, upper)
    return survival + (hazard if hazard < -40.0 else log1mexp(-math.exp(hazard)))


@kernel
def draw_truncated_laplace(
    rng: Stream, location: float, rate: float, lower: float, upper: float
) -> float:
    if not (is_located(location, rate) and has_point(lower, upper)):
        return nan
    peak = clamp(location, lower, upper)
    left, right = -math.expm1(rate * (lower - peak)), -math.expm1(rate * (peak - upper))
    if uniform(rng) * (left + right) < left:
        x = peak - exponential_within(rng, rate, peak - lower)
    else:
        x = peak + exponential_within(rng, rate, upper - peak)
    return float(clamp(bounded(x), lower, upper))


@kernel
def log_mass_laplace(location: float, rate: float, lower: float, upper: float) -> float:
    if not is_located(location, rate):
        return nan
    if not lower < upper:
        return no_mass(lower, upper)
    peak: float = clamp(location, lower, upper)
    sides = -math.expm1(rate * (lower - peak)) - math.expm1(rate * (peak - upper))
    return math.log(sides) - LOG_TWO - rate * abs(peak - location)


@kernel
def draw_truncated_logistic(
    rng: Stream, location: float, scale: float, lower: float, upper: float
) -> float:
    if not (is_located(location, scale) and has_point(lower, upper)):
        return nan
    low, high = (lower - location) / scale, (upper - location) / scale
    if low > 40.0 or high < -40.0:  # The tails are exponential to rounding.
        distance = scale * exponential_within(rng, 1.0, (upper - lower) / scale)
        x = lower + distance if low > 0.0 else upper - distance
    else:
        u = uniform(rng)
        below = (1.0 - u) * expit(low) + u * expit(high)
        above = (1.0 - u) * expit(-low) + u * expit(-high)
        x = location + scale * math.log(below / above)
    return float(clamp(bounded(x), lower, upper))


@kernel
def log_mass_logistic(location: float, scale: float, lower: float, upper: float) -> float:
    if not is_located(location, scale):
        return nan
    if not lower < upper:
        return no_mass(lower, upper)
    ends = softplus((lower - location) / scale) + softplus((location - upper) / scale)
    return log1mexp((lower - upper) / scale) - ends


@kernel
def _cauchy_angle(low: float, high: float, width: float) -> float:
    """atan(high) - atan(low)."""
    if -low > high:
        low, high = -high, -low
    if high <= 1.0:
        return math.atan2(width, 1.0 + low * high)
    return math.atan2(width / high if high < inf else 1.0, 1.0 / high + low)


@kernel
def draw_truncated_cauchy(
    rng: Stream, location: float, scale: float, lower: float, upper: float
) -> float:
    if not (is_located(location, scale) and has_point(lower, upper)):
        return nan
    low, high = (lower - location) / scale, (upper - location) / scale
    angle = uniform(rng) * _cauchy_angle(low, high, (upper - lower) / scale)
    if low > 1.0:  # In a tail, angles keep their digits when measured from infinity.
        z = 1.0 / math.tan(math.atan(1.0 / high) + angle)
    elif high < -1.0:
        z = 1.0 / math.tan(math.atan(1.0 / low) - angle)
    else:
        z = math.tan(math.atan(low) + angle)
    return float(clamp(bounded(location + scale * z), lower, upper))


@kernel
def log_mass_cauchy(location: float, scale: float, lower: float, upper: float) -> float:
    if not is_located(location, scale):
        return nan
    if not lower < upper:
        return no_mass(lower, upper)
    low, high = (lower - location) / scale, (upper - location) / scale
    return math.log(_cauchy_angle(low, high, (upper - lower) / scale) / math.pi)

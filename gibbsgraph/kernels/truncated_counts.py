"""Draws and log masses on an interval, for the families of counts.

Bounds are inclusive, and need not be whole numbers.
"""

import math
from collections.abc import Callable
from math import inf, nan

import numpy as np

from gibbsgraph.kernels.abi import Stream, inline_kernel, kernel
from gibbsgraph.kernels.continuous import HUGE, both_positive
from gibbsgraph.kernels.discrete import (
    draw_bernoulli,
    draw_beta_binomial,
    draw_discrete_uniform,
    draw_negative_binomial,
    is_count,
)
from gibbsgraph.kernels.intervals import has_point, log_add, log_ratio
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.methods import (
    Height,
    Parameters,
    concave_sampler,
    exponential_within,
    truncator,
)
from gibbsgraph.kernels.special import LOG_TWO, log1mexp, log_poisson_term, logit
from gibbsgraph.kernels.truncated_beta import log_logit_mass
from gibbsgraph.kernels.truncated_gamma import log_standard_gamma_mass

MOST_TERMS = 10_000_000  # A sum that needs more gives NaN.


@inline_kernel
def whole_range(lower: float, upper: float, least: float, most: float) -> tuple[float, float]:
    """The first and last whole numbers of an interval within a support."""
    return clamp(np.ceil(lower), least, inf) + 0.0, clamp(np.floor(upper), -inf, most) + 0.0


@inline_kernel
def no_count(first: float, last: float) -> float:
    """The log mass of a range with no whole number: -inf, or NaN if a bound is NaN."""
    return -inf if first == first and last == last else nan


def _count_mass(log_term: Height, log_tail: Callable[..., float]) -> Callable[..., float]:
    """The log mass of first..last within a support 0..most.

    `log_tail(k, sign, parameters)` is log P(X >= k) for a positive sign, else log P(X < k).
    """

    @kernel
    def mass(parameters: Parameters, first: float, last: float, most: float) -> float:
        if not has_point(first, last):
            return no_count(first, last)
        count = last - first + 1.0
        if first == 0.0 and last == most:
            return 0.0
        if count <= 12.0:
            total = -inf
            for k in range(int(count)):
                total = log_add(total, log_term(first + k, parameters))
            return total
        larger = log_tail(first, 1.0, parameters) if first > 0.0 else 0.0
        if last == most or larger == -inf:
            return larger
        if larger < -LOG_TWO:
            smaller = log_tail(last + 1.0, 1.0, parameters)
        else:
            larger = log_tail(last + 1.0, -1.0, parameters)
            smaller = log_tail(first, -1.0, parameters) if first > 0.0 else -inf
        if smaller == -inf:
            return larger
        if larger - smaller < 0.05:
            # The tails cancel where the terms are nearly level, and there a parabola fits them.
            middle = log_term(0.5 * (first + last), parameters)
            left = clamp(log_term(first, parameters) - middle, -1.0, 1.0)
            right = clamp(log_term(last, parameters) - middle, -1.0, 1.0)
            if abs(left) + abs(right) < 0.02 or larger - smaller < 1e-5:
                bend = (math.expm1(left) + math.expm1(right)) * (count + 1.0) / (count - 1.0)
                return middle + math.log(count) + math.log1p(bend / 6.0)
        return larger + log1mexp(smaller - larger)

    return mass


@kernel
def draw_truncated_bernoulli(rng: Stream, p: float, lower: float, upper: float) -> float:
    if not log_mass_bernoulli(p, lower, upper) > -inf:
        return nan
    return 1.0 if lower > 0.0 else 0.0 if upper < 1.0 else draw_bernoulli(rng, p)


@kernel
def log_mass_bernoulli(p: float, lower: float, upper: float) -> float:
    if not 0.0 <= p <= 1.0:
        return nan
    first, last = whole_range(lower, upper, 0.0, 1.0)
    if not first <= last:
        return no_count(first, last)
    return math.log(p) if first == 1.0 else math.log1p(-p) if last == 0.0 else 0.0


@kernel
def draw_truncated_discrete_uniform(
    rng: Stream, minimum: float, maximum: float, lower: float, upper: float
) -> float:
    if not -inf < minimum <= maximum < inf:
        return nan
    return draw_discrete_uniform(rng, clamp(lower, minimum, inf), clamp(upper, -inf, maximum))


@kernel
def log_mass_discrete_uniform(minimum: float, maximum: float, lower: float, upper: float) -> float:
    least, most = whole_range(minimum, maximum, -inf, inf)
    if not -inf < least <= most < inf:
        return nan
    first, last = whole_range(lower, upper, least, most)
    if not first <= last:
        return no_count(first, last)
    return math.log((last - first + 1.0) / (most - least + 1.0))


@kernel
def draw_truncated_geometric(rng: Stream, p: float, lower: float, upper: float) -> float:
    first, last = whole_range(lower, upper, 0.0, 0.0 if p == 1.0 else inf)
    if not (0.0 < p <= 1.0 and has_point(first, last)):
        return nan
    excess = clamp(exponential_within(rng, -math.log1p(-p), last - first + 1.0), 0.0, HUGE)
    return float(clamp(first + np.floor(excess), first, last))


@kernel
def log_mass_geometric(p: float, lower: float, upper: float) -> float:
    if not 0.0 < p <= 1.0:
        return nan
    first, last = whole_range(lower, upper, 0.0, inf)
    if not has_point(first, last):
        return no_count(first, last)
    slope = math.log1p(-p)
    return (first * slope if first > 0.0 else 0.0) + log1mexp((last - first + 1.0) * slope)


@kernel
def _poisson_term(k: float, parameters: Parameters) -> float:
    return log_poisson_term(k, parameters[0])


@kernel
def _poisson_tail(k: float, sign: float, parameters: Parameters) -> float:
    t = log_ratio(parameters[0], k)
    return log_standard_gamma_mass(k, -inf if sign > 0.0 else t, t if sign > 0.0 else inf, inf)


@kernel
def _poisson_height(d: float, parameters: Parameters) -> float:
    """Terms are taken about the anchor and then tilted, since in a far tail they would cancel."""
    anchor, base, tilt = parameters
    return log_poisson_term(anchor + d, anchor + 0.5) - base + tilt * d


_poisson_mass = _count_mass(_poisson_term, _poisson_tail)
_draw_poisson_offset = concave_sampler(_poisson_height, whole=True)


@kernel
def draw_truncated_poisson(rng: Stream, rate: float, lower: float, upper: float) -> float:
    first, last = whole_range(lower, upper, 0.0, 0.0 if rate == 0.0 else inf)
    if not (0.0 <= rate < inf and has_point(first, last)):
        return nan
    if first == last:
        return first
    anchor: float = clamp(np.floor(rate), first, last)
    tilt = log_ratio(rate, anchor + 0.5)
    parameters = anchor, log_poisson_term(anchor, anchor + 0.5), tilt
    scale = 1.0 / (math.sqrt(0.5 / (anchor + 0.5)) + abs(tilt))
    return anchor + _draw_poisson_offset(rng, parameters, scale, first - anchor, last - anchor)


@kernel
def log_mass_poisson(rate: float, lower: float, upper: float) -> float:
    if not 0.0 <= rate < inf:
        return nan
    most = 0.0 if rate == 0.0 else inf
    first, last = whole_range(lower, upper, 0.0, most)
    return _poisson_mass((rate,), first, last, most)


@kernel
def _log_split_term(k: float, rest: float, p: float, q: float) -> float:
    """The log binomial probability of k successes and `rest` failures, where q = 1 - p."""
    n = k + rest
    return log_poisson_term(k, n * p) + log_poisson_term(rest, n * q) - log_poisson_term(n, n)


@kernel
def _binomial_term(k: float, parameters: Parameters) -> float:
    n, p = parameters
    return _log_split_term(k, n - k, p, 1.0 - p)


@kernel
def _binomial_tail(k: float, sign: float, parameters: Parameters) -> float:
    n, p = parameters
    t = logit(p)
    return log_logit_mass(k, n - k + 1.0, -inf if sign > 0.0 else t, t if sign > 0.0 else inf, inf)


@kernel
def _binomial_height(d: float, parameters: Parameters) -> float:
    anchor, rest, base, tilt = parameters
    terms = log_poisson_term(anchor + d, anchor + 0.5) + log_poisson_term(rest - d, rest + 0.5)
    return terms - base + tilt * d


_binomial_mass = _count_mass(_binomial_term, _binomial_tail)
_draw_binomial_offset = concave_sampler(_binomial_height, whole=True)


@kernel
def draw_truncated_binomial(rng: Stream, n: float, p: float, lower: float, upper: float) -> float:
    first, last = whole_range(lower, upper, n if p == 1.0 else 0.0, 0.0 if p == 0.0 else n)
    if not (is_count(n) and 0.0 <= p <= 1.0 and first <= last):
        return nan
    if first == last:
        return first
    anchor: float = clamp(np.floor((n + 1.0) * p), first, last)
    rest = n - anchor
    tilt = log_ratio(p * (rest + 0.5), (1.0 - p) * (anchor + 0.5))
    parameters = anchor, rest, _binomial_height(0.0, (anchor, rest, 0.0, 0.0)), tilt
    scale = 1.0 / (math.sqrt(0.5 / (anchor + 0.5) + 0.5 / (rest + 0.5)) + abs(tilt))
    offset = _draw_binomial_offset(rng, parameters, scale, first - anchor, last - anchor)
    return float(clamp(anchor + offset, first, last))


@kernel
def log_mass_binomial(n: float, p: float, lower: float, upper: float) -> float:
    if not (is_count(n) and 0.0 <= p <= 1.0):
        return nan
    first, last = whole_range(lower, upper, 0.0, n)
    if p == 0.0 or p == 1.0:
        return 0.0 if first <= n * p <= last else no_count(first, last)
    return _binomial_mass((n, p), first, last, n)


@kernel
def _negative_binomial_term(k: float, parameters: Parameters) -> float:
    n, p, q = parameters
    return log_ratio(n, n + k) + _log_split_term(n, k, p, q)


@kernel
def _negative_binomial_tail(k: float, sign: float, parameters: Parameters) -> float:
    t = logit(parameters[1])
    return log_logit_mass(parameters[0], k, t if sign > 0.0 else -inf, inf if sign > 0 else t, inf)


_negative_binomial_mass = _count_mass(_negative_binomial_term, _negative_binomial_tail)


@kernel
def log_mass_negative_binomial(n: float, p: float, lower: float, upper: float) -> float:
    if not (0.0 <= n < inf and 0.0 < p <= 1.0):
        return nan
    most = 0.0 if n == 0.0 or p == 1.0 else inf
    first, last = whole_range(lower, upper, 0.0, most)
    return _negative_binomial_mass((n, p, 1.0 - p), first, last, most)


_truncate_negative_binomial = truncator(
    draw_negative_binomial, log_mass_negative_binomial, whole=True
)


@kernel
def draw_truncated_negative_binomial(
    rng: Stream, n: float, p: float, lower: float, upper: float
) -> float:
    first, last = whole_range(lower, upper, 0.0, inf)
    return _truncate_negative_binomial(rng, (n, p), first, last)


@kernel
def log_mass_beta_binomial(a: float, b: float, n: float, lower: float, upper: float) -> float:
    """A sum over the interval, so its time is in proportion to the interval's length."""
    if not (both_positive(a, b) and is_count(n)):
        return nan
    first, last = whole_range(lower, upper, 0.0, n)
    if not first <= last:
        return no_count(first, last)
    if first == 0.0 and last == n:
        return 0.0
    if last - first > MOST_TERMS:
        return nan
    # It is one negative binomial given its sum with another, at any common p.
    p, q = (a + b) / (a + b + n), n / (a + b + n)
    base = _negative_binomial_term(first, (a, p, q)) + _negative_binomial_term(n - first, (b, p, q))
    base -= _negative_binomial_term(n, (a + b, p, q))
    term = total = 1.0
    for step in range(int(last - first)):
        k = first + step
        term *= (n - k) / (k + 1.0) * ((k + a) / (n - k - 1.0 + b))
        total += term
        if total > 1e5:
            base += math.log(total)
            term, total = term / total, 1.0
    return base + math.log(total)


_truncate_beta_binomial = truncator(draw_beta_binomial, log_mass_beta_binomial, whole=True)


@kernel
def draw_truncated_beta_binomial(
    rng: Stream, a: float, b: float, n: float, lower: float, upper: float
) -> float:
    first, last = whole_range(lower, upper, 0.0, n)
    return _truncate_beta_binomial(rng, (a, b, n), first, last)

"""The noncentral chi-squared, t and hypergeometric families, whose densities are not closed."""

import math
from collections.abc import Callable
from math import inf, nan

import numpy as np

from gibbsgraph.kernels.abi import Stream, kernel
from gibbsgraph.kernels.continuous import HUGE, TINY, draw_gamma, draw_normal, is_located
from gibbsgraph.kernels.discrete import draw_poisson, is_count
from gibbsgraph.kernels.intervals import log_add, log_ratio, no_mass
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.methods import (
    Height,
    Parameters,
    concave_sampler,
    integrator,
    truncator,
)
from gibbsgraph.kernels.special import LOG_ROOT_TWO_PI, LOG_TWO, log_poisson_term
from gibbsgraph.kernels.truncated_counts import MOST_TERMS, no_count, whole_range
from gibbsgraph.kernels.truncated_gamma import log_gamma_height, log_mass_gamma
from gibbsgraph.kernels.truncated_normal import log_standard_normal_mass

_MOST_NONCENTRALITY = 1e24  # Past this, floats cannot tell the mixture's components apart.


def _poisson_mixture(log_component: Height) -> Callable[..., float]:
    """The log mean of component(df / 2 + J) for J ~ Poisson(noncentrality / 2).

    The sum starts from the J that is likeliest given x. A wide, smooth sum is the same to rounding
    when taken in strides, so the number of terms is bounded.
    """

    @kernel
    def mix(df: float, noncentrality: float, x: float, parameters: Parameters) -> float:
        pull = math.sqrt(noncentrality) * math.sqrt(x)
        start = np.floor(0.5 * pull * (pull / (0.5 * df + math.hypot(0.5 * df, pull))))
        stride = clamp(np.floor(math.sqrt(start) / 3.0), 1.0, inf)
        total, j, step = -inf, start, stride
        for _ in range(1000):
            term = -inf
            if j >= 0.0:
                term = log_poisson_term(j, 0.5 * noncentrality)
                term += log_component(0.5 * df + j, parameters)
                total = log_add(total, term)
            if not term > total - 40.0:
                if step < 0.0:
                    break
                j, step = start, -stride
            j += step
        return total + math.log(stride)

    return mix


@kernel
def _chi_squared_density(shape: float, parameters: Parameters) -> float:
    return log_poisson_term(shape, 0.5 * parameters[0]) + log_ratio(shape, parameters[0])


@kernel
def _chi_squared_mass(shape: float, parameters: Parameters) -> float:
    return log_mass_gamma(shape, 0.5, parameters[0], parameters[1])


_mix_densities = _poisson_mixture(_chi_squared_density)
_mix_masses = _poisson_mixture(_chi_squared_mass)


@kernel
def draw_noncentral_chi_squared(rng: Stream, df: float, noncentrality: float) -> float:
    if not df > 0.0:
        return nan
    return draw_gamma(rng, 0.5 * df + draw_poisson(rng, 0.5 * noncentrality), 0.5)


@kernel
def log_density_noncentral_chi_squared(x: float, df: float, noncentrality: float) -> float:
    if not (0.0 < df < inf and 0.0 <= noncentrality < _MOST_NONCENTRALITY and x == x):
        return nan
    if x == 0.0 and df <= 2.0:
        return inf if df < 2.0 else -LOG_TWO - 0.5 * noncentrality
    return _mix_densities(df, noncentrality, x, (x,)) if 0.0 < x < inf else -inf


@kernel
def log_mass_noncentral_chi_squared(
    df: float, noncentrality: float, lower: float, upper: float
) -> float:
    if not (0.0 < df < inf and 0.0 <= noncentrality < _MOST_NONCENTRALITY):
        return nan
    lower = clamp(lower, 0.0, inf)
    if not lower < upper:
        return no_mass(lower, upper)
    return _mix_masses(df, noncentrality, clamp(df + noncentrality, lower, upper), (lower, upper))


_truncate_chi_squared = truncator(draw_noncentral_chi_squared, log_mass_noncentral_chi_squared)


@kernel
def draw_truncated_noncentral_chi_squared(
    rng: Stream, df: float, noncentrality: float, lower: float, upper: float
) -> float:
    if not upper > 0.0:
        return nan
    x = _truncate_chi_squared(rng, (df, noncentrality), lower, upper)
    return float(clamp(clamp(x, TINY, inf), lower, upper))


@kernel
def draw_noncentral_t(rng: Stream, mean: float, precision: float, df: float) -> float:
    """Normal(mean, precision) divided by S, where df S² is chi-squared."""
    x = draw_normal(rng, mean, precision) / math.sqrt(draw_gamma(rng, 0.5 * df, 0.5 * df))
    return float(clamp(x, -HUGE, HUGE))


@kernel
def _t_integrand(d: float, parameters: Parameters) -> float:
    """The joint log density of log S and the interval, or the point if its width is 0."""
    anchor, base, df, shift, low, high, width = parameters
    t = anchor + d
    s = clamp(math.exp(t), 1e-320, HUGE)
    weight = LOG_TWO + log_gamma_height(0.5 * df, 2.0 * t) - base
    if width == 0.0:
        return float(weight + t - 0.5 * (low * s - shift) ** 2 - LOG_ROOT_TWO_PI)
    return weight + log_standard_normal_mass(low * s - shift, high * s - shift, width * s)


_integrate_t = integrator(_t_integrand)


@kernel
def _average_over_scale(df: float, shift: float, low: float, high: float, width: float) -> float:
    """Climb to the integrand's one peak, from where it is for a single point, and integrate."""
    x = clamp(shift, low, high)
    radius = math.hypot(math.sqrt(df), x)
    pull = 0.5 * shift * (x / radius)
    root = abs(pull) + math.hypot(pull, math.sqrt(df + 1.0))
    anchor = log_ratio(root if pull > 0.0 else (df + 1.0) / root, radius)
    parameters = 0.0, 0.0, df, shift, low, high, width
    base = _t_integrand(anchor, parameters)
    step = 1.0 / math.sqrt(df + 1.0)
    for _ in range(300):
        left = _t_integrand(anchor - step, parameters)
        right = _t_integrand(anchor + step, parameters)
        if left > base or right > base:
            anchor, base = (anchor - step, left) if left > right else (anchor + step, right)
            step *= 1.5
        elif 2.0 * base - left - right > 1.0:
            step *= 0.5
        else:
            break
    return _integrate_t((anchor, base, df, shift, low, high, width), base, step, -inf, inf)


@kernel
def log_density_noncentral_t(x: float, mean: float, precision: float, df: float) -> float:
    if not (is_located(mean, precision) and 0.0 < df < inf and x == x):
        return nan
    root = math.sqrt(precision)
    if abs(x * root) == inf:
        return -inf
    return _average_over_scale(df, mean * root, x * root, x * root, 0.0) + math.log(root)


@kernel
def log_mass_noncentral_t(
    mean: float, precision: float, df: float, lower: float, upper: float
) -> float:
    if not (is_located(mean, precision) and 0.0 < df < inf):
        return nan
    if not lower < upper:
        return no_mass(lower, upper)
    root = math.sqrt(precision)
    low, high, width = lower * root, upper * root, (upper - lower) * root
    if width == 0.0 or low == inf or high == -inf:
        return -inf
    return _average_over_scale(df, mean * root, low, high, width)


_truncate_t = truncator(draw_noncentral_t, log_mass_noncentral_t)


@kernel
def draw_truncated_noncentral_t(
    rng: Stream, mean: float, precision: float, df: float, lower: float, upper: float
) -> float:
    return _truncate_t(rng, (mean, precision, df), lower, upper)


@kernel
def _hypergeometric_mode(n1: float, n2: float, m1: float, psi: float) -> float:
    """The likeliest count, or NaN if the parameters are invalid."""
    counts = is_count(n1) and is_count(n2) and is_count(m1) and m1 <= n1 + n2 < 2.0**53
    if not (counts and 0.0 < psi < inf):
        return nan
    first, last = whole_range(m1 - n2, m1, 0.0, n1)
    while first < last:
        k = first + np.floor(0.5 * (last - first))
        if psi * (n1 - k) * (m1 - k) > (k + 1.0) * (n2 - m1 + k + 1.0):
            first = k + 1.0
        else:
            last = k
    return first


@kernel
def _hypergeometric_height(d: float, parameters: Parameters) -> float:
    """The log probability of k + d over that of k, from the four cells of the table."""
    n1, n2, m1, psi, k = parameters
    height = d * math.log(psi)
    for cell, move in ((k, d), (n1 - k, -d), (m1 - k, -d), (n2 - m1 + k, d)):
        height += log_poisson_term(cell + move, cell + 0.5) - log_poisson_term(cell, cell + 0.5)
        height -= move * math.log(cell + 0.5)
    return height


_draw_hypergeometric_offset = concave_sampler(_hypergeometric_height, whole=True)


@kernel
def draw_truncated_hypergeometric(
    rng: Stream, n1: float, n2: float, m1: float, psi: float, lower: float, upper: float
) -> float:
    least, most = whole_range(m1 - n2, m1, 0.0, n1)
    first, last = whole_range(lower, upper, least, most)
    k: float = clamp(_hypergeometric_mode(n1, n2, m1, psi), first, last)
    if not first <= k <= last:
        return nan
    scale = math.sqrt(clamp(k - least, 0.0, most - k) + 1.0)
    return k + _draw_hypergeometric_offset(rng, (n1, n2, m1, psi, k), scale, first - k, last - k)


@kernel
def draw_hypergeometric(rng: Stream, n1: float, n2: float, m1: float, psi: float) -> float:
    """In proportion to C(n1, x) C(n2, m1 - x) psi^x."""
    return draw_truncated_hypergeometric(rng, n1, n2, m1, psi, 0.0, inf)


@kernel
def _sum_hypergeometric(parameters: Parameters, first: float, last: float) -> float:
    """The probability of first..last over that of k, its likeliest count."""
    n1, n2, m1, psi, k = parameters
    total = rising = falling = 1.0
    for step in range(MOST_TERMS):
        up, down = k + step, k - step
        rising *= psi * ((n1 - up) * (m1 - up) / ((up + 1.0) * (n2 - m1 + up + 1.0)))
        falling *= down * (n2 - m1 + down) / ((n1 - down + 1.0) * (m1 - down + 1.0)) / psi
        rising = rising if up < last else 0.0
        falling = falling if down > first else 0.0
        total += rising + falling
        if not rising + falling > 1e-18 * total:
            return total
    return nan


@kernel
def log_mass_hypergeometric(
    n1: float, n2: float, m1: float, psi: float, lower: float, upper: float
) -> float:
    """Its time is in proportion to the standard deviation."""
    mode = _hypergeometric_mode(n1, n2, m1, psi)
    if mode != mode:
        return nan
    least, most = whole_range(m1 - n2, m1, 0.0, n1)
    first, last = whole_range(lower, upper, least, most)
    if not first <= last:
        return no_count(first, last)
    k = clamp(mode, first, last)
    part = _sum_hypergeometric((n1, n2, m1, psi, k), first, last)
    part /= _sum_hypergeometric((n1, n2, m1, psi, mode), least, most)
    return math.log(part) + _hypergeometric_height(k - mode, (n1, n2, m1, psi, mode))


@kernel
def log_density_hypergeometric(x: float, n1: float, n2: float, m1: float, psi: float) -> float:
    return log_mass_hypergeometric(n1, n2, m1, psi, x, x)

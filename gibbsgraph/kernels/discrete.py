"""Draws from the families of counts, as floats. Invalid parameters give NaN."""

import math
from math import inf, nan

import numpy as np

from gibbsgraph.kernels.abi import Stream, inline_kernel, kernel
from gibbsgraph.kernels.continuous import HUGE, draw_beta, draw_gamma
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.special import log_poisson_term
from gibbsgraph.kernels.stream import TRIES, random_below, standard_exponential, uniform

LARGEST_COUNT = 2.0**63 - 1024.0  # the largest float that a 64-bit integer can hold


@inline_kernel
def is_count(n: float) -> int:
    return (n >= 0.0) & (n < inf) & (n == float(np.floor(n)))


@kernel
def draw_bernoulli(rng: Stream, p: float) -> float:
    if not 0.0 <= p <= 1.0:
        return nan
    return 1.0 if uniform(rng) < p else 0.0


@kernel
def draw_poisson(rng: Stream, rate: float) -> float:
    """By inversion at small rates, else by Hörmann's transformed rejection."""
    if not 0.0 <= rate < inf:
        return nan
    if rate < 10.0:
        mass = math.exp(-rate)
        u = uniform(rng)
        k = 0.0
        while u > mass and mass > 1e-18:
            u -= mass
            k += 1.0
            mass *= rate / k
        return k
    b = 0.931 + 2.53 * math.sqrt(rate)
    a = -0.059 + 0.02483 * b
    for _ in range(TRIES):
        u = uniform(rng) - 0.5
        v = uniform(rng)
        edge = 0.5 - abs(u)
        k = float(np.floor((2.0 * a / edge + b) * u + 0.43 + rate))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return k
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if k >= 0.0 and math.log(height) <= log_poisson_term(k, rate):
            return k
    return nan


@kernel
def draw_binomial(rng: Stream, n: float, p: float) -> float:
    """By inversion at small means, else by Hörmann's transformed rejection."""
    if not (is_count(n) and 0.0 <= p <= 1.0):
        return nan
    rare = p if p <= 0.5 else 1.0 - p
    mean = n * rare
    k = 0.0
    if mean < 10.0:
        mass = math.exp(n * math.log1p(-rare))
        odds = rare / (1.0 - rare)
        u = uniform(rng)
        while u > mass and mass > 1e-18 and k < n:
            u -= mass
            mass *= odds * (n - k) / (k + 1.0)
            k += 1.0
        return k if p <= 0.5 else n - k
    spread = math.sqrt(mean * (1.0 - rare))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * rare
    mode = np.floor(mean + rare)
    for _ in range(TRIES):
        u = uniform(rng) - 0.5
        v = uniform(rng)
        edge = 0.5 - abs(u)
        k = float(np.floor((2.0 * a / edge + b) * u + 0.5 + mean))
        if k < 0.0 or k > n:
            continue
        if edge < 0.07 or v > 0.92 - 4.2 / b:
            ratio = log_poisson_term(k, mean) + log_poisson_term(n - k, n - mean)
            ratio -= log_poisson_term(mode, mean) + log_poisson_term(n - mode, n - mean)
            if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) > ratio:
                continue
        return k if p <= 0.5 else n - k
    return nan


@kernel
def draw_negative_binomial(rng: Stream, n: float, p: float) -> float:
    """The failures before the n-th success, for any real n >= 0."""
    if not (0.0 <= n < inf and 0.0 < p <= 1.0):
        return nan
    if n == 0.0 or p == 1.0:
        return 0.0
    return draw_poisson(rng, draw_gamma(rng, n, p / (1.0 - p)))


@kernel
def draw_geometric(rng: Stream, p: float) -> float:
    """The failures before the first success."""
    if not 0.0 < p <= 1.0:
        return nan
    return float(clamp(np.floor(standard_exponential(rng) / -math.log1p(-p)), 0.0, HUGE))


@kernel
def draw_discrete_uniform(rng: Stream, minimum: float, maximum: float) -> float:
    """Uniform on the whole numbers from minimum to maximum, inclusive."""
    first: float = np.ceil(minimum) + 0.0  # Adding 0 clears the sign of -0.
    last: float = np.floor(maximum)
    if not -inf < first <= last < inf:
        return nan
    if last - first < 2.0**53:
        return first + random_below(rng, int(last - first) + 1)
    u = uniform(rng)
    return float(clamp(np.floor((1.0 - u) * first + u * last), first, last))


@kernel
def draw_beta_binomial(rng: Stream, a: float, b: float, n: float) -> float:
    return draw_binomial(rng, n, draw_beta(rng, a, b))

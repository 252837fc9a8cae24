"""The rising factorial, of which the marginals of gamma, beta and Dirichlet layers are made."""

import math
from math import nan

from gibbsgraph.kernels.abi import inline_kernel, kernel

_STIRLING_FROM = 16.0


@inline_kernel
def _stirling_rest(x: float) -> float:
    inverse = 1.0 / x
    z = inverse * inverse
    return inverse * (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z / 1188))))


@kernel
def log_rising(start: float, count: float) -> float:
    """log Γ(start + count) - log Γ(start), which stays accurate however large `start` is."""
    end = start + count
    if not start > 0.0:
        return nan
    if 0.0 <= count <= 24.0 and count == int(count) and start < 1e12:
        product = 1.0
        for step in range(int(count)):
            product *= start + step
        return math.log(product)
    if min(start, end) < _STIRLING_FROM:
        return math.lgamma(end) - math.lgamma(start)
    leading = (start - 0.5) * math.log1p(count / start) + count * (math.log(end) - 1.0)
    return leading + (_stirling_rest(end) - _stirling_rest(start))

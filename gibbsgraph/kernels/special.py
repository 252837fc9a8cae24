"""Special functions of one argument."""

import math

from gibbsgraph.kernels.abi import inline_kernel, kernel
from gibbsgraph.kernels.machine import bits_of, clamp, from_bits, select

LOG_TWO = math.log(2.0)
LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
ROOT_HALF = math.sqrt(0.5)

# log 2 in two parts. The first is short enough that its product with an exponent is exact.
_LOG_TWO_HIGH = 6.93147180369123816490e-01
_LOG_TWO_LOW = 1.90821492927058770002e-10
# Adding this rounds a float to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inline_kernel
def fast_exp(x: float) -> float:
    """exp(x) within 2 ulp, with no branch or call, so that a loop over it vectorises."""
    # Arithmetic that underflows is slow on many processors, so certain zeros skip it.
    vanishes = x < -745.2
    x = clamp(select(vanishes, 0.0, x), -746.0, 710.0)
    shifted = x * (1.0 / LOG_TWO) + _ROUNDER
    whole = shifted - _ROUNDER
    r = (x - whole * _LOG_TWO_HIGH) - whole * _LOG_TWO_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    # Two factors make up the power of two, which alone could be out of range.
    biased = (bits_of(shifted) + 2046) & 4095
    half = biased >> 1
    value = series * from_bits(half << 52) * from_bits((biased - half) << 52)
    return float(select(vanishes, 0.0, value))


@inline_kernel
def fast_log(x: float) -> float:
    """log(x) within 2 ulp, with no branch or call, so that a loop over it vectorises."""
    subnormal = x < 2.0**-1022
    bits = bits_of(x * select(subnormal, 2.0**54, 1.0)) + ((1023 << 52) - _ROOT_HALF_BITS)
    exponent = from_bits(((bits >> 52) & 4095) | _ROUNDER_BITS) - _ROUNDER
    exponent -= select(subnormal, 1077.0, 1023.0)
    f = from_bits((bits & (2**52 - 1)) + _ROOT_HALF_BITS) - 1.0
    s = f / (2.0 + f)  # log(1 + f) = 2 atanh(s)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    middle = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
    series = z * (low + z4 * (middle + z4 * (2 / 19 + z * (2 / 21))))
    half_square = 0.5 * f * f
    small = half_square - (s * (half_square + series) + exponent * _LOG_TWO_LOW)
    value = select(x < math.inf, exponent * _LOG_TWO_HIGH - (small - f), x)
    return float(select(x > 0.0, value, select(x == 0.0, -math.inf, math.nan)))


@kernel
def log_gamma(x: float) -> float:
    """log |Γ(x)|."""
    return math.lgamma(x)


@kernel
def digamma(x: float) -> float:
    total = 0.0
    if x <= 0.0:
        fraction = x % 1.0
        if fraction == 0.0 or x == -math.inf:
            return math.nan
        total = -math.pi / math.tan(math.pi * (x if x > -0.5 else fraction))
        x = 1.0 - x
    while x < 12.0:
        total -= 1.0 / x
        x += 1.0
    z = 1.0 / (x * x)
    series = 1 / 252 - z * (1 / 240 - z * (1 / 132 - z * (691 / 32760 - z / 12)))
    return total + math.log(x) - 0.5 / x - z * (1 / 12 - z * (1 / 120 - z * series))


@kernel
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def expit(x: float) -> float:
    small = math.exp(-abs(x))
    return (1.0 if x > 0.0 else small) / (1.0 + small)


@kernel
def logit(p: float) -> float:
    if 0.3 < p < 0.7:
        return math.log1p((2.0 * p - 1.0) / (1.0 - p))
    return math.log(p / (1.0 - p))


@kernel
def log1mexp(x: float) -> float:
    """log(1 - exp(x))."""
    return math.log(-math.expm1(x)) if x > -LOG_TWO else math.log1p(-math.exp(x))


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * ROOT_HALF)


@kernel
def log_normal_cdf(x: float) -> float:
    """The logarithm of the standard normal distribution function."""
    if x > 0.0:
        return math.log1p(-0.5 * math.erfc(x * ROOT_HALF))
    if x > -35.0:
        return math.log(0.5 * math.erfc(-x * ROOT_HALF))
    z = 1.0 / (x * x)
    series = z * (-1.0 + z * (3.0 + z * (-15.0 + z * (105.0 + z * (-945.0 + z * 10395.0)))))
    return -0.5 * x * x - math.log(-x) - LOG_ROOT_TWO_PI + math.log1p(series)


@kernel
def log_normal_between(lower: float, upper: float) -> float:
    """The log probability that a standard normal value lies between two ends."""
    if lower + upper > 0.0:  # the mirror image has the same mass, in a tail that keeps its digits
        lower, upper = -upper, -lower
    if upper > -35.0:
        return math.log(0.5 * (math.erfc(-upper * ROOT_HALF) - math.erfc(-lower * ROOT_HALF)))
    high, low = log_normal_cdf(upper), log_normal_cdf(lower)
    return -math.inf if low == high else high + log1mexp(low - high)


@kernel
def normal_quantile(p: float) -> float:
    if not 0.0 < p < 1.0:
        return -math.inf if p == 0.0 else math.inf if p == 1.0 else math.nan
    if 0.2 < p < 0.8:
        x = (p - 0.5) * 2.6
        for _ in range(3):  # Halley's method
            step = (0.5 * math.erf(x * ROOT_HALF) - (p - 0.5)) * math.exp(
                0.5 * x * x + LOG_ROOT_TWO_PI
            )
            x -= step / (1.0 + 0.5 * x * step)
        return x
    target = math.log(p if p < 0.5 else 1.0 - p)
    x = -math.sqrt(-2.0 * target - math.log(1.0 - 4.0 * target))
    for _ in range(3):  # Halley's method on the log scale, where far tails are nearly parabolas
        value = log_normal_cdf(x)
        slope = math.exp(-0.5 * x * x - LOG_ROOT_TWO_PI - value)
        step = (value - target) / slope
        x -= step / (1.0 + 0.5 * step * (x + slope))
    return x if p < 0.5 else -x


@kernel
def exp_excess(x: float) -> float:
    """exp(x) - 1 - x, accurate near 0."""
    if abs(x) > 0.03:
        return math.expm1(x) - x
    series = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    return x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * series)))


@kernel
def log_poisson_term(count: float, mean: float) -> float:
    """log(mean^count exp(-mean) / count!) for any real count >= 0, accurate when both are huge.

    Gamma, beta and binomial densities are all sums of such terms.
    """
    if count == 0.0 or mean == math.inf:
        return -mean
    if count < 30.0 or mean < 1e-3 * count:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    v = (0.5 * count - 0.5 * mean) / (0.5 * count + 0.5 * mean)
    if abs(v) < 0.03:
        w = v * v
        series = 2 / 3 + w * (2 / 5 + w * (2 / 7 + w * (2 / 9 + w * (2 / 11))))
        deviance = (count - mean) * v + count * v * w * series
    else:
        deviance = count * math.log(count / mean) + (mean - count)
    z = 1.0 / (count * count)
    stirling = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z / 1680))) / count
    return -deviance - stirling - 0.5 * math.log(count) - LOG_ROOT_TWO_PI

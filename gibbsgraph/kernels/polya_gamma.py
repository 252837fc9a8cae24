"""Pólya-Gamma draws.

The work is on X = 4 PG(b, 2z), whose density is cosh(z)^b exp(-z² x / 2) times an alternating
series that does not depend on z. Every draw is exact.
"""

import math
from math import inf, nan

from gibbsgraph.kernels.abi import Reals, Stream, inline_kernel, kernel
from gibbsgraph.kernels.continuous import gamma_from_one, positive
from gibbsgraph.kernels.discrete import draw_poisson
from gibbsgraph.kernels.machine import next_word, out_of_line, select, stack_stream
from gibbsgraph.kernels.polya_gamma_strips import (
    AREAS,
    DECAY,
    EDGES_AND_SHARES,
    LEVELS,
    LEVELS_A_UNIT,
    SPLIT,
    STRIPS,
)
from gibbsgraph.kernels.stream import (
    TRIES,
    _copy_stream,
    standard_exponential,
    standard_normal,
    uniform,
)

_FEW_UNITS = 24  # Up to here, a sum of draws at b = 1 is the quickest way.
LARGEST_SHAPE = 1e9
_HALF_PI = math.pi / 2
# Terms (weight, power, decay) of weight x^power exp(-decay x). Their sum is below `_jump_height`,
# and is above it once the envelope is added. They were fitted to make the envelope small.
_JUMPS = ((1.2331, 0.0, 0.06544), (1.0396, 1.0626, 1.22524), (28.29, 3.37421, 6.50355))
_ENVELOPE = (0.0024, 0.0, -0.77)
_JUMP_MASSES = tuple(w * math.gamma(p + 0.5) / math.sqrt(2 * math.pi) for w, p, _ in _JUMPS)


@inline_kernel
def passage_time(rng: Stream, b: float, z: float) -> float:
    """Inverse Gaussian with mean b / z and shape b², in a form that holds at z = 0."""
    normal = standard_normal(rng)
    half, drift = 0.5 * normal * normal, b * z
    root = drift + half + math.sqrt(half * (half + 2.0 * drift))
    return float(select(uniform(rng) * (root + drift) < root, b * (b / root), root / (z * z)))


@kernel
def _unit_density(x: float, tilt: float) -> float:
    """f(x) exp(-tilt x), at b = 1. Later terms of the series are below rounding."""
    out_of_line()
    if x < SPLIT:
        q, first = math.exp(-4.0 / x), math.exp(-0.5 / x - tilt * x) / math.sqrt(_HALF_PI * x**3)
    else:
        q, first = math.exp(-(math.pi**2) * x), _HALF_PI * math.exp(-(DECAY + tilt) * x)
    cube = q * q * q
    return first * (1.0 - 3.0 * q + cube * (5.0 - 7.0 * cube))


@kernel
def _settle(rng: Stream, level: int, strip: int, x: float, height: float, tilt: float) -> float:
    """Judge a point that is not surely under the density. Gives 0 if it is not."""
    out_of_line()
    place = 2 * (level * STRIPS + strip)
    edge = EDGES_AND_SHARES[place]
    if strip < STRIPS - 1:
        height /= EDGES_AND_SHARES[place + 2] - edge
    else:
        rate, excess = DECAY + 0.5 * (level / LEVELS_A_UNIT) ** 2, standard_exponential(rng)
        x = edge + excess / rate
        height *= rate * math.exp(-excess)
    return x if height * AREAS[level] < _unit_density(x, tilt) else 0.0


@inline_kernel
def _propose(rng: Stream, level: int, z: float) -> tuple[int, float, float, bool]:
    """A strip, a point in it, and whether that is surely under the density."""
    word = next_word(rng)
    strip = word & (STRIPS - 1)
    place = 2 * (level * STRIPS + strip)
    edge, sure = EDGES_AND_SHARES[place], EDGES_AND_SHARES[place + 1]
    share = (((word >> 12) & (2**52 - 1)) + 0.5) * 2.0**-52
    x = edge + share * (EDGES_AND_SHARES[place + 2] - edge)
    height, more_tilt = uniform(rng), 0.5 * (z * z - (level / LEVELS_A_UNIT) ** 2)
    return strip, x, height, height < sure * (1.0 - more_tilt * x)


@kernel
def _sum_of_units(rng: Stream, count: int, z: float) -> float:
    """A sum of draws at b = 1, by rejection from the strips of the next lower level of z."""
    level, total = int(z * LEVELS_A_UNIT), 0.0
    for _ in range(TRIES * count):
        strip, x, height, under = _propose(rng, level, z)
        if not under:
            x = _settle(rng, level, strip, x, height, 0.5 * z * z)
        total += x
        count -= x > 0.0
        if count == 0:
            return total
    return nan


@kernel
def _sum_of_far_units(rng: Stream, count: int, z: float) -> float:
    """Past the last level, by rejection from the first term of f's left form, which bounds f."""
    out_of_line()
    total = 0.0
    for _ in range(TRIES * count):
        x, height = passage_time(rng, 1.0, z), uniform(rng)
        if (x < SPLIT and height < 0.99) or x < 0.05:
            kept = True
        else:
            kept = height * math.exp(-0.5 / x) < _unit_density(x, 0.0) * math.sqrt(_HALF_PI * x**3)
        if kept:
            total += x
            count -= 1
            if count == 0:
                return total
    return nan


@kernel
def _jump_height(x: float) -> float:
    """h(x), where X has jumps of size x at the rate b (1/x + h(x)) exp(-rate x) / √(2πx)."""
    out_of_line()
    if x < SPLIT:
        q = math.exp(-2.0 / x)
        return (math.expm1(DECAY * x) - 2.0 * math.exp(DECAY * x) * (q - q**4 + q**9)) / x
    q = math.exp(-(math.pi**2) * x)
    return (math.sqrt(2.0 * math.pi * x) * (1.0 + q + q**3 + q**6) - 1.0) / x


@kernel
def _fitted_height(x: float) -> float:
    total = 0.0
    for weight, power, decay in _JUMPS:
        total += weight * x**power * math.exp(-decay * x)
    return total


@kernel
def _sum_of_jumps(rng: Stream, b: float, z: float) -> float:
    """A draw at any b, as the value at time b of a process with independent jumps.

    The jumps at the rate 1/x add up to an inverse Gaussian. Those of each fitted term are gamma
    variables and Poisson in number, so they add up to one gamma. Only the rest, about one for each
    400 of b, are drawn singly, by thinning the envelope.
    """
    out_of_line()
    rate = DECAY + 0.5 * z * z
    total = passage_time(rng, b, math.sqrt(2.0 * rate))
    for term in range(len(_JUMPS)):
        shape, falling = _JUMPS[term][1] + 0.5, rate + _JUMPS[term][2]
        scale = falling**-shape if term else 1.0 / math.sqrt(falling)
        shape *= draw_poisson(rng, b * _JUMP_MASSES[term] * scale)
        if shape >= 1.0:
            total += gamma_from_one(rng, shape) / falling
        elif shape > 0.0:
            total += 0.5 * standard_normal(rng) ** 2 / falling
    weight, _, decay = _ENVELOPE
    time = b * weight / math.sqrt(2.0 * (rate + decay)) - standard_exponential(rng)
    while time > 0.0:
        x = positive(0.5 * standard_normal(rng) ** 2 / (rate + decay))
        if uniform(rng) * weight * math.exp(-decay * x) < _jump_height(x) - _fitted_height(x):
            total += x
        time -= standard_exponential(rng)
    return total


@kernel
def _draw_otherwise(rng: Stream, b: float, z: float) -> float:
    out_of_line()
    if not (0.0 < b <= LARGEST_SHAPE and z < inf):
        return 0.0 if b == 0.0 and z < inf else nan
    if z > 20.0 and 2.0 * z - math.log(b) > 40.0:  # The first term is all but exp(-40) of it.
        x = passage_time(rng, b, z) if b * z < 1e40 and z < 1e150 else b / z
    elif b <= 6.0 and b == int(b):
        x = _sum_of_far_units(rng, int(b), z)
    else:
        x = _sum_of_jumps(rng, b, z)
    return positive(0.25 * x)


@kernel
def draw_polya_gamma(rng: Stream, b: float, z: float) -> float:
    """PG(b, z) for a real b from 0 to `LARGEST_SHAPE`, and NaN beyond."""
    z = 0.5 * abs(z)
    if z < LEVELS / LEVELS_A_UNIT and 1.0 <= b <= _FEW_UNITS and b == int(b):
        return 0.25 * _sum_of_units(rng, int(b), z)
    return _draw_otherwise(rng, b, z)


@kernel
def fill_unit_polya_gamma(rng: Stream, values: Reals, n: int) -> int:
    """Replace each z by a draw of PG(1, z). Gives 0 if some z is not finite."""
    local = stack_stream()  # a copy that nothing can alias stays in registers
    _copy_stream(rng, local)
    for i in range(n):
        z = 0.5 * abs(values[i])
        if not z < inf:
            return 0
        if z < LEVELS / LEVELS_A_UNIT:
            level = int(z * LEVELS_A_UNIT)
            strip, x, height, under = _propose(local, level, z)
            if under:
                values[i] = 0.25 * x
                continue
            _copy_stream(local, rng)
            x = _settle(rng, level, strip, x, height, 0.5 * z * z)
            x = x if x > 0.0 else _sum_of_units(rng, 1, z)
        else:
            _copy_stream(local, rng)
            x = _sum_of_far_units(rng, 1, z)
        values[i] = positive(0.25 * x)
        _copy_stream(rng, local)
    _copy_stream(local, rng)
    return 1

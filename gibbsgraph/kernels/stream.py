"""A chain's random stream (xoshiro256++), and its uniform, normal and exponential draws."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.kernels.abi import Reals, Stream, inline_kernel, kernel
from gibbsgraph.kernels.machine import next_word, out_of_line, stack_stream

# The cap on every rejection loop. Each accepts often enough that chance never reaches it.
TRIES = 10_000

_LAYERS = 256
_STEP = 2.0**-52
_MANTISSA = 2**52 - 1
_NORMAL_TAIL = 3.6541528853610088
_EXPONENTIAL_TAIL = 7.69711747013105


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], start: float, tail: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The edges and heights of layers of equal area. The lowest holds the tail past `start`."""
    area = start * density(start) + tail
    edges = [area / density(start), start]
    while len(edges) < _LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return np.array(edges), np.array([density(edge) for edge in edges])


_NORMAL_EDGES, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-0.5 * x * x),
    lambda height: math.sqrt(-2 * math.log(height)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)
_EXPONENTIAL_EDGES, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x),
    lambda height: -math.log(height),
    _EXPONENTIAL_TAIL,
    math.exp(-_EXPONENTIAL_TAIL),
)


def new_stream(seed: np.random.SeedSequence) -> NDArray[np.uint64]:
    """The four words of a new stream."""
    return seed.generate_state(4, np.uint64).astype(np.uint64)


@inline_kernel
def uniform(rng: Stream) -> float:
    """Uniform on the open interval (0, 1)."""
    return (float((next_word(rng) >> 12) & _MANTISSA) + 0.5) * _STEP


@kernel
def _finish_normal(rng: Stream, layer: int, x: float) -> float:
    """Settle a point that lies outside the core of its layer."""
    out_of_line()
    for _ in range(TRIES):
        if layer == 0:
            excess = -math.log(uniform(rng)) / _NORMAL_TAIL
            if -2.0 * math.log(uniform(rng)) > excess * excess:
                return math.copysign(_NORMAL_TAIL + excess, x)
            continue
        low = _NORMAL_HEIGHTS[layer]
        if low + uniform(rng) * (_NORMAL_HEIGHTS[layer + 1] - low) < math.exp(-0.5 * x * x):
            return x
        word = next_word(rng)
        layer = word & 255
        x = ((word >> 11) + 0.5) * _STEP * _NORMAL_EDGES[layer]
        if abs(x) < _NORMAL_EDGES[layer + 1]:
            return float(x)
    return math.nan


@inline_kernel
def standard_normal(rng: Stream) -> float:
    word = next_word(rng)
    layer = word & 255
    x: float = ((word >> 11) + 0.5) * _STEP * _NORMAL_EDGES[layer]
    if abs(x) < _NORMAL_EDGES[layer + 1]:
        return x
    return _finish_normal(rng, layer, x)


@kernel
def _finish_exponential(rng: Stream, layer: int, x: float) -> float:
    """Settle a point that lies outside the core of its layer."""
    out_of_line()
    if layer == 0:
        return _EXPONENTIAL_TAIL - math.log(uniform(rng))
    low = _EXPONENTIAL_HEIGHTS[layer]
    if low + uniform(rng) * (_EXPONENTIAL_HEIGHTS[layer + 1] - low) < math.exp(-x):
        return x
    return -math.log(uniform(rng))


@inline_kernel
def standard_exponential(rng: Stream) -> float:
    """Exponential with rate 1, and never 0."""
    word = next_word(rng)
    layer = word & 255
    x: float = (((word >> 12) & _MANTISSA) + 0.5) * _STEP * _EXPONENTIAL_EDGES[layer]
    if x < _EXPONENTIAL_EDGES[layer + 1]:
        return x
    return _finish_exponential(rng, layer, x)


@inline_kernel
def _copy_stream(source: Stream, target: Stream) -> None:
    target[0], target[1], target[2], target[3] = source[0], source[1], source[2], source[3]


@kernel
def fill_uniform(rng: Stream, out: Reals, n: int) -> None:
    """The same values as n calls of `uniform`."""
    local = stack_stream()  # A copy that `out` cannot alias stays in registers.
    _copy_stream(rng, local)
    for i in range(n):
        out[i] = uniform(local)
    _copy_stream(local, rng)


@kernel
def fill_normal(rng: Stream, out: Reals, n: int) -> None:
    """The same values as n calls of `standard_normal`."""
    local = stack_stream()
    _copy_stream(rng, local)
    for i in range(n):
        word = next_word(local)
        layer = word & 255
        x = ((word >> 11) + 0.5) * _STEP * _NORMAL_EDGES[layer]
        if abs(x) >= _NORMAL_EDGES[layer + 1]:
            _copy_stream(local, rng)
            x = _finish_normal(rng, layer, x)
            _copy_stream(rng, local)
        out[i] = x
    _copy_stream(local, rng)


@kernel
def random_below(rng: Stream, n: int) -> int:
    """Uniform on 0, ..., n - 1, and 0 if n is not positive."""
    if n <= 1:
        return 0
    for _ in range(TRIES):
        word = next_word(rng) & (2**63 - 1)
        value: int = word % n
        if word - value <= (2**63 - 1) - (n - 1):  # The last, partial run of n would bias it.
            return value
    return 0

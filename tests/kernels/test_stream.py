import numpy as np
import pytest
from scipy import stats

from gibbsgraph.kernels.abi import kernel
from gibbsgraph.kernels.machine import next_word
from gibbsgraph.kernels.stream import (
    fill_normal,
    fill_uniform,
    random_below,
    standard_exponential,
    standard_normal,
    uniform,
)
from tests.kernels.checks import LEVEL, fit, stream


@kernel
def word(rng):
    return next_word(rng)


@kernel
def fill_exponential(rng, out, n):
    for i in range(n):
        out[i] = standard_exponential(rng)


def test_the_published_xoshiro256_plus_plus_sequence():
    rng = np.array([1, 2, 3, 4], dtype=np.uint64)
    assert [word(rng) % 2**64 for _ in range(10)] == [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
        14011001112246962877,
        12406186145184390807,
        15849039046786891736,
        10450023813501588000,
    ]


def test_seeds_give_their_own_streams():
    assert (stream(1) == stream(1)).all()
    assert (stream(1) != stream(2)).all()


def test_uniform_excludes_both_ends():
    assert uniform(np.array([0, 1, 0, 0], dtype=np.uint64)) == 2.0**-53
    assert uniform(np.array([0, 0, 0, 2**64 - 1], dtype=np.uint64)) == 1 - 2.0**-53


@pytest.mark.parametrize(
    ("fill", "reference", "wrong"),
    [
        (fill_uniform, stats.uniform(), stats.beta(1, 1.01)),
        (fill_normal, stats.norm(), stats.norm(0, 1.005)),
        (fill_exponential, stats.expon(), stats.expon(0, 1.01)),
    ],
)
def test_shape_and_tails(fill, reference, wrong):
    draws = np.empty(4_000_000)
    fill(stream(), draws, len(draws))
    tail = np.geomspace(5e-6, 0.004, 12)
    edges = reference.ppf([*tail, *np.linspace(0.005, 0.995, 199), *(1 - tail[::-1])])
    assert fit(draws, edges, np.diff([0, *reference.cdf(edges), 1])) > LEVEL
    assert fit(draws, edges, np.diff([0, *wrong.cdf(edges), 1])) < LEVEL


@pytest.mark.parametrize(
    ("fill", "draw"), [(fill_uniform, uniform), (fill_normal, standard_normal)]
)
def test_a_fill_equals_single_draws(fill, draw):
    first, second, out = stream(), stream(), np.empty(5000)
    fill(first, out, len(out))
    assert out.tolist() == [draw(second) for _ in out]
    assert (first == second).all()


@pytest.mark.parametrize("n", [3, 3 * 2**61])
def test_random_below_has_no_bias(n):
    rng = stream()
    thirds = np.array([3 * random_below(rng, n) // n for _ in range(20_000)])
    assert set(thirds) == {0, 1, 2}
    assert fit(thirds, [0, 1], [1 / 3] * 3) > LEVEL
    assert random_below(rng, 0) == random_below(rng, -5) == 0

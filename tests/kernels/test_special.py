from math import inf, nan

import numpy as np
import pytest
from scipy import special

from gibbsgraph.kernels.abi import vector_kernel
from gibbsgraph.kernels.special import fast_exp, fast_log, log_poisson_term
from gibbsgraph.native.engine import optimised
from gibbsgraph.native.lowering.module import lower
from gibbsgraph.native.lowering.values import Kind
from tests.kernels.checks import KERNELS
from tests.kernels.references import mp

POSITIVE = [*np.geomspace(1e-300, 1e300, 61), *np.linspace(0.013, 40, 150), inf, nan]
REALS = [*POSITIVE, 0.0, *(-x for x in POSITIVE)]
UNIT = [*np.geomspace(1e-320, 0.1, 80), *np.linspace(0, 1, 101), 0.5 + 1e-12, 1 - 1e-15, -1, 2, nan]


@pytest.mark.parametrize(
    ("name", "reference", "points"),
    [
        ("log_gamma", special.gammaln, [*POSITIVE, 0.0, -2.5]),
        ("digamma", special.digamma, [*POSITIVE, -1e-9, -0.3, -2.7, -1000.25, -3.0]),
        ("softplus", lambda x: np.logaddexp(0, x), REALS),
        ("expit", special.expit, REALS),
        ("logit", special.logit, UNIT),
        ("normal_cdf", special.ndtr, REALS),
        ("log_normal_cdf", special.log_ndtr, REALS),
        ("normal_quantile", special.ndtri, UNIT),
        (
            "log1mexp",
            lambda x: float(mp.log(-mp.expm1(x)) if x > -1 else mp.log1p(-mp.exp(x))),
            [0.0, *(-x for x in POSITIVE[:-1])],
        ),
    ],
)
def test_against_a_reference(name, reference, points):
    with np.errstate(all="ignore"):
        expected = [reference(x) for x in points]
    actual = [KERNELS[name](float(x)) for x in points]
    np.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-305)


@pytest.mark.parametrize("count", [0, 0.001, 7, 29.5, 30, 1e3, 1e15])
@pytest.mark.parametrize("ratio", [1e-200, 0.01, 0.93, 0.95, 1, 1 + 1e-7, 50])
def test_log_poisson_term(count, ratio):
    mean = (count or 1.0) * ratio
    expected = count * mp.log(mean) - mean - mp.loggamma(mp.mpf(count) + 1)
    assert log_poisson_term(float(count), float(mean)) == pytest.approx(float(expected), rel=1e-13)


@pytest.mark.parametrize(("function", "reference"), [(fast_exp, np.exp), (fast_log, np.log)])
def test_fast_functions_are_within_two_ulp_and_vectorise(function, reference):
    @vector_kernel
    def apply(values, out, n):
        for i in range(n):
            out[i] = function(values[i])

    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, inf, -inf, nan, 5e-324, 709.78, 709.79, -745.13, -745.14, 1.0]
    any_float = rng.integers(0, 2**64, 100_000, dtype=np.uint64).view(np.float64)
    x = np.concatenate([edges, any_float, rng.uniform(-750, 715, 10**5), rng.uniform(0, 2, 10**5)])
    actual = np.empty_like(x)
    apply(x, actual, len(x))
    with np.errstate(all="ignore"):
        expected = reference(x.astype(np.longdouble)).astype(float)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(actual[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(actual[finite], expected[finite], 2)
    assert " x double>" in str(optimised(lower(apply, [Kind.REALS, Kind.REALS, Kind.WHOLE])[0]))

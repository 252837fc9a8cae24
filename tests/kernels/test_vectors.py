from math import inf, isnan, nan

import numpy as np
import pytest
from scipy import special, stats

from gibbsgraph.kernels import vectors
from tests.kernels.checks import LEVEL, cuts, errors_from, fit, stream

SIZE = 20_000
MATRIX = np.array([[2.0, 0.9, -0.4], [0.9, 1.0, 0.2], [-0.4, 0.2, 3.0]])
INVERSE = np.linalg.inv(MATRIX)
MEAN = np.array([1.0, -2.0, 0.5])
DIRECTIONS = [*np.eye(3), np.array([1.0, -2.0, 1.5])]


def repeat(draw, *arguments, n=3, length=None, size=SIZE, work=True):
    """Many draws, with a check that the inputs are unchanged and `work` is not overrun."""
    copies = [np.array(x, dtype=float).ravel() if np.ndim(x) else float(x) for x in arguments]
    rng, out, space = stream(), np.empty((size, length or n)), np.full(4 * n * n + 4 * n + 1, -7.0)
    for row in out:
        draw(rng, *copies, n, row, *([space] if work else []))
    for copy, original in zip(copies, arguments, strict=True):
        np.testing.assert_array_equal(np.ravel(copy), np.ravel(original))
    assert space[-1] == -7
    return out


def follows(draws, reference):
    edges = cuts(reference.rvs(2000, random_state=0), -inf, inf)
    return fit(draws, edges, np.diff([0, *reference.cdf(edges), 1])) > LEVEL


@pytest.mark.parametrize(
    ("draw", "weights"),
    [
        *(
            (vectors.draw_categorical, np.array([0, 1, 0, 3, 4, 0]) * s)
            for s in (1.0, 4e307, 5e-324)
        ),
        (vectors.draw_from_logs, np.array([nan, 0, -inf, np.log(3), np.log(4), -800]) - 1e5),
    ],
)
def test_labels(draw, weights):
    rng = stream()
    labels = np.array([draw(rng, weights.copy(), 6) for _ in range(SIZE)])
    assert set(labels) == {1, 3, 4}
    assert fit(labels, [1, 3], [1 / 8, 3 / 8, 4 / 8]) > LEVEL


def test_labels_with_no_valid_weights():
    for weights in ([], [0, 0], [1, -1, 5], [1, nan], [1, inf]):
        assert isnan(vectors.draw_categorical(stream(), np.array(weights, float), len(weights)))
    for logs in ([], [-inf, -inf], [nan], [0, inf]):
        assert isnan(vectors.draw_from_logs(stream(), np.array(logs, float), len(logs)))


@pytest.mark.parametrize(
    "alpha", [(2, 0, 3.5, 1), (0.3, 0, 4, 0.7), (0.2, 0.5, 0, 0.4), (1e9, 2, 1)]
)
def test_dirichlet(alpha):
    draws = repeat(vectors.draw_dirichlet, alpha, n=len(alpha), work=False)
    np.testing.assert_allclose(draws.sum(axis=1), 1)
    for part, shape in zip(draws.T, alpha, strict=True):
        assert follows(part, stats.beta(shape, sum(alpha) - shape)) if shape else not part.any()


@pytest.mark.parametrize("scale", [1e-3, 1e-310])
def test_dirichlet_with_tiny_shapes(scale):
    alpha = scale * np.array([1, 2, 5])
    draws = repeat(vectors.draw_dirichlet, alpha, work=False)
    assert 0 < draws.min() < draws.max() < 1
    assert errors_from(draws, [1 / 8, 2 / 8, 5 / 8]) < 5
    if scale > 1e-300:
        below = special.betainc(alpha[0], alpha[1:].sum(), 1e-200)
        assert fit(draws[:, 0], [1e-200], [below, 1 - below]) > LEVEL


@pytest.mark.parametrize("total", [7, 10**9])
def test_multinomial(total):
    draws = repeat(vectors.draw_multinomial, total, [1, 0, 3, 4, 0], n=5, work=False)
    assert (draws.sum(axis=1) == total).all()
    assert not draws[:, [1, 4]].any()
    for column, p in [(0, 1 / 8), (2, 3 / 8), (3, 4 / 8)]:
        assert follows(draws[:, column], stats.binom(total, p))


@pytest.mark.parametrize(
    ("draw", "arguments", "family"),
    [
        (vectors.draw_multivariate_normal, (MEAN, MATRIX), stats.norm),
        (vectors.draw_canonical_normal, (MATRIX @ MEAN, MATRIX), stats.norm),
        (vectors.draw_multivariate_t, (MEAN, MATRIX, 2.5), lambda *rest: stats.t(2.5, *rest)),
    ],
)
def test_projections_of_vectors(draw, arguments, family):
    draws = repeat(draw, *arguments)
    for v in DIRECTIONS:
        assert follows(draws @ v, family(MEAN @ v, np.sqrt(v @ INVERSE @ v)))
    assert not follows(draws @ v, family(MEAN @ v, 1.1 * np.sqrt(v @ INVERSE @ v)))


def test_a_nearly_singular_precision():
    precision = [[1, 1 - 1e-12], [1 - 1e-12, 1]]
    draws = repeat(vectors.draw_multivariate_normal, [0, 0], precision, n=2)
    assert follows(draws @ [1, 1], stats.norm(0, 1))
    assert follows(draws @ [1, -1], stats.norm(0, np.sqrt(2e12)))


@pytest.mark.parametrize("df", [2.1, 3, 40])
def test_quadratic_forms_of_wishart_matrices(df):
    wishart = repeat(vectors.draw_wishart, df, MATRIX, length=9).reshape(-1, 3, 3)
    inverse = repeat(vectors.draw_inverse_wishart, df, MATRIX, length=9).reshape(-1, 3, 3)
    for v in DIRECTIONS:
        assert follows(wishart @ v @ v / (v @ INVERSE @ v), stats.chi2(df))
        assert follows((v @ MATRIX @ v) / (inverse @ v @ v), stats.chi2(df - 2))
    assert not follows(wishart @ v @ v / (v @ INVERSE @ v), stats.chi2(df + 1))
    for draws in (wishart, inverse):
        assert (draws == draws.transpose(0, 2, 1)).all()
        assert np.isfinite(np.linalg.cholesky(draws)).all()


@pytest.mark.parametrize(
    ("draw", "arguments", "options"),
    [
        (vectors.draw_dirichlet, ([1, -1, 1],), {"work": False}),
        (vectors.draw_dirichlet, ([0, 0, 0],), {"work": False}),
        (vectors.draw_dirichlet, ([1, 1, nan],), {"work": False}),
        (vectors.draw_multinomial, (2.5, [1, 1, 1]), {"work": False}),
        (vectors.draw_multinomial, (2, [3, -1, 1]), {"work": False}),
        (vectors.draw_multinomial, (2, [0, 0, 0]), {"work": False}),
        (vectors.draw_multivariate_normal, (MEAN, -MATRIX), {}),
        (vectors.draw_multivariate_normal, ([0, inf, 0], MATRIX), {}),
        (vectors.draw_canonical_normal, ([0, nan, 0], MATRIX), {}),
        (vectors.draw_multivariate_t, (MEAN, MATRIX, 0), {}),
        (vectors.draw_wishart, (2, MATRIX), {"length": 9}),
        (vectors.draw_wishart, (5, np.ones((3, 3))), {"length": 9}),
        (vectors.draw_inverse_wishart, (nan, MATRIX), {"length": 9}),
    ],
)
def test_invalid_arguments_fill_the_output_with_nan(draw, arguments, options):
    assert np.isnan(repeat(draw, *arguments, size=1, **options)).all()

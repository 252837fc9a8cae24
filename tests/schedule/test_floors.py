"""A layer whose variance may come very near zero, against quadrature of its marginal density."""

import numpy as np
import pytest
from scipy import special, stats

import gibbsgraph as gg
from tests.proofs import assert_mean, sample

Y = np.array([0.3, -0.5, 1.2, 0.8, -0.1])
LEVELS = (np.arange(4000) + 0.5) / 4000


def quiet(model, draws=5000, **options):
    fit = sample(model, draws, compiled=options)
    assert not fit._trace.notes
    return fit


def share_above(variances, log_likelihood, cut=0.5):
    """`variances` are equally likely under the prior."""
    weights = np.exp(log_likelihood(np.minimum(variances, 1e100)))
    return weights @ (variances > cut) / weights.sum()


def exchangeable(variances, location_variance=100):
    within, n = 1 + variances, len(Y)
    between = within + n * location_variance
    logs = (n - 1) * np.log(within) + np.log(between)
    return -0.5 * (logs + n * Y.var() / within + n * Y.mean() ** 2 / between)


def layered(prior, precision, mean="m", shift=0.0):
    text = f"""model {{
      x ~ {prior}; m ~ dnorm({shift}, 0.01); above <- 1 / ({precision}) > 0.5
      for (j in 1:5) {{ a[j] ~ dnorm({mean}, {precision}); y[j] ~ dnorm(a[j] + m - {mean}, 1) }}
    }}"""
    return gg.parse_bugs(text.replace(" + m - m", "").replace(" - 0,", ","), {"y": Y + shift})


def small_variance():
    with gg.Model() as model:
        v, m = gg.Gamma("v", 0.05, rate=0.05), gg.Normal("m", 0, sd=10)
        gg.Normal("y", gg.Normal("a", m, var=v, size=5), sd=1, observed=Y)
    return model


@pytest.mark.parametrize("options", [{}, {"scan": "random"}, {"blocks": [["a", "m"]]}])
def test_a_variance_near_zero(options):
    fit = quiet(small_variance(), **options)
    assert_mean(fit["v"] > 0.5, 0.0333, 5e-5)
    variances = stats.gamma.ppf(LEVELS, 0.05, scale=20)
    assert_mean(fit["v"] < 1e-40, 1 - share_above(variances, exchangeable, 1e-40), 5e-4)


@pytest.mark.parametrize(
    ("model", "variances"),
    [
        (("dgamma(0.05, 0.05)", "pow(x, -2)"), stats.gamma.ppf(LEVELS, 0.05, scale=20) ** 2),
        (("dgamma(0.005, 0.01)", "1 / x"), stats.gamma.ppf(LEVELS, 0.005, scale=100)),
        (("dgamma(0.005, 0.01)", "1 / x", "0"), stats.gamma.ppf(LEVELS, 0.005, scale=100)),
        (("dgamma(0.05, 0.05)", "1 / x", "m", 1e6), stats.gamma.ppf(LEVELS, 0.05, scale=20)),
        (("dpar(0.02, 0.1)", "x"), 10 * LEVELS**50),
        (("dnorm(0, 0.001)", "exp(x)"), np.exp(stats.norm.ppf(LEVELS) * 1000**0.5)),
    ],
)
def test_other_spellings(model, variances):
    assert_mean(quiet(layered(*model))["above"], share_above(variances, exchangeable), 5e-4)


def test_a_multivariate_layer():
    with gg.Model() as model:
        v, m = gg.Gamma("v", 0.05, rate=0.05), gg.Normal("m", 0, sd=10)
        a = gg.MultivariateNormal("a", m * np.ones(5), cov=v * np.eye(5))
        gg.Normal("y", a, sd=1, observed=Y)
    assert_mean(quiet(model)["v"] > 0.5, 0.0333, 5e-5)


@pytest.mark.filterwarnings("ignore:'v' shrank")
def test_a_log_normal_layer():
    with gg.Model() as model:
        v, m = gg.Gamma("v", 0.05, rate=0.05), gg.Normal("m", 0, sd=10)
        gg.Normal("y", gg.log(gg.LogNormal("a", m, var=v, size=5)), sd=1, observed=Y)
    assert_mean(sample(model)["v"] > 0.5, 0.0333, 5e-5)


def test_two_layers():
    with gg.Model() as model:
        v, w = gg.Gamma("v", 0.05, rate=0.05), gg.InverseGamma("w", 0.05, scale=0.05)
        a = gg.Normal("a", gg.Normal("m", 0, sd=10), var=v, size=5)
        gg.Normal("y", gg.Normal("b", a, precision=w), sd=1, observed=Y)
    each = stats.gamma.ppf(LEVELS[2::4], 0.05, scale=20)
    sums = (each[:, None] + each).ravel()
    fit = quiet(model)
    assert_mean(fit["v"] + 1 / fit["w"] > 0.5, share_above(sums, exchangeable), 1e-3)


def test_a_random_walk():
    text = """model {
      v ~ dgamma(0.05, 0.05); x[1] ~ dnorm(0, 0.01)
      for (t in 2:5) { x[t] ~ dnorm(x[t - 1], 1 / v) }
      for (t in 1:5) { y[t] ~ dnorm(x[t], 1) }
    }"""
    steps = np.minimum.outer(np.arange(5), np.arange(5))

    def log_likelihood(variances):
        covariance = 100 + np.eye(5) + variances[:, None, None] * steps
        return -0.5 * (np.linalg.slogdet(covariance)[1] + np.linalg.inv(covariance) @ Y @ Y)

    exact = share_above(stats.gamma.ppf(LEVELS, 0.05, scale=20), log_likelihood)
    assert_mean(quiet(gg.parse_bugs(text, {"y": Y}))["v"] > 0.5, exact, 5e-4)


def test_children_that_are_not_normal():
    counts = np.array([1, 4, 2, 0, 3])
    with gg.Model() as model:
        v, m = gg.Gamma("v", 0.05, rate=0.5), gg.Normal("m", 0, sd=1)
        gg.Poisson("y", gg.exp(gg.Normal("a", m, var=v, size=5)), observed=counts)
    nodes, weights = special.roots_hermitenorm(40)

    def log_likelihood(variances):
        rates = np.exp(nodes[:, None] + np.sqrt(variances)[:, None, None] * nodes)
        given_m = np.prod([stats.poisson.pmf(n, rates) @ weights for n in counts], axis=0)
        return np.log(given_m @ weights)

    exact = share_above(stats.gamma.ppf(LEVELS[2::4], 0.05, scale=2), log_likelihood, 0.01)
    assert_mean(quiet(model)["v"] > 0.01, exact, 1e-3)


def test_the_plain_sweep_says_that_it_is_stuck():
    with pytest.warns(gg.GibbsGraphWarning, match="'v' shrank 'a' to within rounding"):
        sample(small_variance(), compiled={"optimize": False})


@pytest.mark.parametrize(
    ("prior", "precision"),
    [("dgamma(0.001, 0.001)", "x"), ("dunif(0, 100)", "pow(x, -2)"), ("dgamma(1, 1)", "1 / x")],
)
def test_the_usual_priors_need_no_floor(prior, precision):
    assert "floor" not in [step.kind for step in layered(prior, precision).compile().schedule]


@pytest.mark.parametrize("serial", [False, True])
def test_a_short_layer_or_series_still_moves_once_it_has_shrunk(serial):
    """Its children are not normal, so it cannot be integrated out."""
    y, rng = np.array([-3.3, -1.8, 0.5]), np.random.default_rng(0)
    with gg.Model() as model:
        v = gg.Gamma("v", 0.05, rate=1)
        if serial:
            step = lambda a, t: gg.Normal.dist(a[t - 1], var=v)  # noqa: E731
            a = gg.Serial("a", 3, first=gg.Normal.dist(0, sd=2), step=step)
        else:
            a = gg.Normal("a", gg.Normal("m", 0, sd=2), var=v, size=3)
        gg.StudentT("y", 4, a, scale=1, observed=y)
    variances = rng.gamma(0.05, size=(2_000_000, 1))
    steps = np.sqrt(variances) * rng.normal(size=(len(variances), 3))
    steps = np.cumsum(steps * [0, 1, 1], axis=1) if serial else steps
    values = rng.normal(0, 2, variances.shape) + steps
    weights = np.prod(1 + (y - values) ** 2 / 4, axis=1) ** -2.5
    fit = quiet(model)
    assert_mean(fit["a"], np.average(values, axis=0, weights=weights), 0.004)
    for cut in (0.1, 1e-30):
        assert_mean(fit["v"] > cut, np.average(variances[:, 0] > cut, weights=weights), 0.002)

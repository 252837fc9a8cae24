"""A shape may grow without bound where the data allow the limiting family."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.graph.joint import analyse
from tests.proofs import assert_mean, sample

COUNTS, REALS = [3, 5, 4, 2, 6, 4, 3, 9, 1, 5], [0.3, -1.2, 2.5, 0.1, -0.4, 0.9, -3.1, 0.2, 1, -1]
lgamma, log = mpmath.loggamma, mpmath.log


def negative_binomial(r, y=3):
    return lgamma(y + r) - lgamma(r) - lgamma(y + 1) + r * log(r / (r + 4)) + y * log(4 / (r + 4))


def student(r):
    return lgamma((r + 1) / 2) - lgamma(r / 2) - log(r * mpmath.pi * (1 + 9 / r) ** (r + 1)) / 2


def beta_binomial(r):
    return log(120 * mpmath.beta(3 + r, 7 + 2 * r) / mpmath.beta(r, 2 * r))


def fisher(a, b):
    powers = a * log(3 * a) + b * log(b) - (a + b) * log(3 * a + b)
    return powers / 2 - log(3 * mpmath.beta(a / 2, b / 2))


@pytest.mark.parametrize(
    ("family", "exact"),
    [
        ("dnegbin(r / (r + 4), r)", negative_binomial),
        ("dnegbin(1 / (1 + 4 / r), r)", negative_binomial),
        ("dnegbin(1 - 4 / (r + 4), r)", negative_binomial),
        ("dt(0, 1, r)", student),
        ("dbetabin(r, 2 * r, 10)", beta_binomial),
        ("df(r, 9)", lambda r: fisher(r, mpmath.mpf(9))),
        ("df(2, r)", lambda r: fisher(mpmath.mpf(2), r)),
    ],
)
@pytest.mark.parametrize("shape", [0.01, 2.5, 1e8, 1e17, 1e100])
def test_a_density_keeps_its_digits(family, exact, shape):
    joint = analyse(gg.parse_bugs(f"model {{ r ~ dexp(1)  y ~ {family} }}", {"y": 3})._lower())
    (term,) = (term for term in joint.terms if term.statement.name == "y")
    found = evaluate(term.log_density, (), {joint.program.variables["r"]: np.array(shape)})
    with mpmath.workdps(150):
        assert found == pytest.approx(float(exact(mpmath.mpf(shape))), abs=1e-11)


@pytest.mark.parametrize("prior", [0.01, 0.001])
@pytest.mark.parametrize(
    ("family", "y", "density"),
    [
        ("dnegbin(r / (r + 4), r)", COUNTS, lambda y, r: stats.nbinom.logpmf(y, r, r / (r + 4))),
        ("dt(0, tau, r)", REALS, stats.t.logpdf),
    ],
    ids=["negative binomial", "t"],
)
def test_a_vague_dispersion_keeps_its_mass_at_the_limit(family, y, density, prior):
    """Under the vaguer prior, half of that mass is beyond the floats."""
    text = f"""model {{ a ~ dgamma({prior}, {prior})  r <- 1 / a  tau ~ dgamma(1e8, 1e8)
      for (i in 1:10) {{ y[i] ~ {family} }} }}"""
    edges = np.linspace(-14, 8, 2201)  # of log a; below them the limiting family holds
    mass = np.diff(stats.gamma.cdf(np.exp(edges), prior, scale=1 / prior), prepend=0)
    weights = mass * np.exp(density(np.array(y)[:, None], np.exp(0.005 - edges)).sum(axis=0))
    fit = sample(gg.parse_bugs(text, {"y": y}), 4000)
    assert_mean(fit["a"] > np.exp(-7), weights[edges > -6.995].sum() / weights.sum())
    lowest = stats.gamma.cdf(1e-250, prior, scale=1 / prior) / mass[0]
    assert_mean(fit["a"] < 1e-250, lowest * weights[0] / weights.sum())


def test_the_concentration_of_sticks_is_conjugate():
    text = "model { a ~ dgamma(1, 1)  for (i in 1:2) { y[i] ~ dbeta(1, a) } }"
    model = gg.parse_bugs(text, {"y": [0.5, 0.75]})
    assert [step.kind for step in model.compile().schedule] == ["direct"]
    assert_mean(sample(model, 2000)["a"], 3 / (1 + np.log(8)))


@pytest.mark.parametrize("optimize", [True, False])
@pytest.mark.parametrize("by_mean", [True, False])
def test_missing_and_predicted_counts_keep_their_mean(by_mean, optimize):
    with gg.Model() as model:
        r = 1 / gg.Gamma("a", 0.001, rate=10)
        given = {"mean": 4} if by_mean else {"p": r / (r + 4)}
        gg.NegativeBinomial("y", r, **given, observed=COUNTS)
        gg.NegativeBinomial("new", r, **given)
    fit = sample(model, 2000, compiled={"optimize": optimize})
    assert_mean(fit["new"], 4)
    assert_mean(fit.predict(seed=1)["y"][..., 0], 4)


def test_a_truncated_count_has_its_normaliser_at_the_limit():
    text = """model { u ~ dunif(20, 200)  m ~ dgamma(2, 1)
      for (i in 1:3) { y[i] ~ dnegbin(1 / (1 + m * exp(-u)), exp(u)) T(1, ) } }"""
    fit, m = sample(gg.parse_bugs(text, {"y": [1, 1, 2]}), 2000), np.linspace(1e-4, 12, 12_000)
    assert_mean(fit["u"], 110)
    assert_mean(fit["m"], np.average(m, weights=m**5 * np.exp(-m) / np.expm1(m) ** 3))

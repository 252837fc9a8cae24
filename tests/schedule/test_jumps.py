"""Labels whose values move the support of other unknowns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import gibbsgraph as gg
from gibbsgraph.schedule import jumps
from tests.proofs import assert_joint_distribution, assert_mean, sample
from tests.schedule.exact import assert_exact, frozen_warnings, listing

pytestmark = pytest.mark.filterwarnings("ignore:.*has a random bound")
BOTH = pytest.mark.parametrize("optimize", [True, False])


def window(y, low, high, sd):
    """The density of y, if it is normal around a value that is uniform from low to high."""
    return (stats.norm.cdf(high, y, sd) - stats.norm.cdf(low, y, sd)) / np.subtract(high, low)


def mean_of(values, weights):
    return np.asarray(weights) @ np.asarray(values) / np.sum(weights, axis=-1)


def quiet(model, optimize=True, draws=2000, **options):
    compiled = {"optimize": optimize, **options}
    assert model.compile(**compiled)._runner.schedule.warnings == []
    return sample(model, draws, chains=2, warmup=300, compiled=compiled)


def disjoint():
    text = "model { z ~ dbern(0.1)\n x ~ dunif(2 * z, 2 * z + 1)\n y ~ dnorm(x, 4) }"
    return gg.parse_bugs(text, data={"y": 2.2})


@BOTH
def test_disjoint_supports(optimize):
    fit = quiet(disjoint(), optimize)
    assert_mean(fit["z"], 0.8907, 5e-5)
    assert (np.floor(fit["x"]) == 2 * fit["z"]).all()


def test_explain_tells_of_the_jump():
    assert "moves the support of 'x'" in disjoint().explain("z")


@BOTH
@pytest.mark.parametrize("width", [1.0, 1.001])
def test_a_plate_of_categorical_labels_whose_supports_touch(optimize, width):
    y, p, low = np.array([0.2, 1.0, 2.4, 1.7]), np.array([0.6, 0.3, 0.1]), np.arange(3.0)
    with gg.Model() as model:
        z = gg.Categorical("z", p, size=4)
        x = gg.Uniform("x", gg.Data("low", low)[z], z + width)
        gg.Normal("y", x, sd=0.6, observed=y)
    exact = mean_of(low, p * window(y[:, None], low, low + width, 0.6))
    assert_mean(quiet(model, optimize)["z"], exact)


@BOTH
def test_one_label_for_the_sign_of_several_values(optimize):
    text = """model { z ~ dbern(0.3)
      for (i in 1:3) { x[i] ~ dnorm(0, 1) T(low[z + 1], high[z + 1])\n y[i] ~ dnorm(x[i], 1) } }"""
    y = np.array([0.8, -0.4, 0.5])
    model = gg.parse_bugs(text, data={"y": y, "low": [-50, 0], "high": [0, 50]})
    weights = [0.7, 0.3] * stats.norm.cdf(np.outer([-1, 1], y) / np.sqrt(2)).prod(axis=1)
    assert_mean(quiet(model, optimize)["z"], mean_of([0, 1], weights))


@BOTH
def test_a_count_as_the_label(optimize):
    text = "model { n ~ dpois(6)\n x ~ dunif(n, n + 0.5)\n y ~ dnorm(x, 0.25) }"
    n = np.arange(60)
    exact = mean_of(n, stats.poisson.pmf(n, 6) * window(9, n, n + 0.5, 2))
    assert_mean(quiet(gg.parse_bugs(text, data={"y": 9}), optimize)["n"], exact)


@BOTH
@pytest.mark.parametrize(
    ("child", "given"),
    [
        ("dpois(30 * z)", stats.poisson(30)),
        ("dbin(0.9, 35 * z)", stats.binom(35, 0.9)),
        ("dbin(0.9 * z, 35)", stats.binom(35, 0.9)),
        ("dnegbin(1 - 0.5 * z, 30)", stats.nbinom(30, 0.5)),
    ],
)
def test_a_count_that_must_be_zero(optimize, child, given):
    model = gg.parse_bugs(
        f"model {{ z ~ dbern(0.4)\n k ~ {child}\n y ~ dnorm(k, 0.01) }}", data={"y": 16}
    )
    k = np.arange(150)
    weights = [0.6 * stats.norm.pdf(16, 0, 10), 0.4 * given.pmf(k) @ stats.norm.pdf(16, k, 10)]
    assert_mean(quiet(model, optimize)["z"], mean_of([0, 1], weights))


@BOTH
def test_a_discrete_child_of_a_count(optimize):
    with gg.Model() as model:
        z = gg.Poisson("z", 1.0, size=2)
        gg.Normal("y", gg.DiscreteUniform("k", 10 * z, 10 * z + 5), sd=6, observed=[8.0, 27.0])
    z = np.arange(20)
    seen = stats.norm.pdf(np.array([8, 27])[:, None, None], 10 * z[:, None] + np.arange(6), 6)
    assert_mean(quiet(model, optimize)["z"], mean_of(z, stats.poisson.pmf(z, 1) * seen.sum(axis=2)))


@BOTH
def test_many_two_valued_children(optimize):
    with gg.Model() as model:
        b = gg.Bernoulli("b", 0.6 * gg.Bernoulli("z", 0.5), size=40)
        gg.Normal("y", gg.sum(b), sd=10, observed=13.0)
    k = np.arange(41)
    weights = [stats.norm.pdf(13, 0, 10), stats.binom.pmf(k, 40, 0.6) @ stats.norm.pdf(13, k, 10)]
    assert_mean(quiet(model, optimize)["z"], mean_of([0, 1], weights))


@BOTH
@pytest.mark.parametrize("grandchild", ["dnorm(x, 10000)", "dunif(x - 0.01, x + 0.01)"])
def test_a_grandchild_that_stays_close(optimize, grandchild):
    text = f"""model {{ z ~ dbern(0.1)\n x ~ dunif(2 * z, 2 * z + 1)\n w ~ {grandchild}
      v ~ dnorm(w, 10000)\n y ~ dnorm(v, 4) }}"""
    weights = [0.9, 0.1] * window(2.2, [0, 2], [1, 3], np.sqrt(0.25 + 2e-4))
    fit = quiet(gg.parse_bugs(text, data={"y": 2.2}), optimize)
    assert_mean(fit["z"], mean_of([0, 1], weights), 1e-4)


@BOTH
def test_a_label_that_copies_another(optimize):
    text = "model { a ~ dbern(0.1)\n z ~ dbern(a)\n x ~ dunif(2 * z, 2 * z + 1)\n y ~ dnorm(x, 4) }"
    assert_mean(quiet(gg.parse_bugs(text, data={"y": 2.2}), optimize)["a"], 0.8907, 5e-5)


@BOTH
@pytest.mark.parametrize("step", [[[0.8, 0.2], [0.3, 0.7]], [[0.7, 0.3], [0, 1]]])
def test_labels_that_form_a_chain(optimize, step):
    text = """model { z[1] ~ dcat(step[1, ])\n for (t in 2:4) { z[t] ~ dcat(step[z[t - 1], ]) }
      for (t in 1:4) { x[t] ~ dunif(z[t], z[t] + 1)\n y[t] ~ dnorm(x[t], 2) } }"""
    y, step = np.array([1.4, 2.6, 1.8, 2.2]), np.array(step)

    def log_density(z):
        return np.log(step[np.r_[0, z[:-1] - 1], z - 1] * window(y, z, z + 1, 0.5**0.5)).sum()

    fit = quiet(gg.parse_bugs(text, data={"y": y, "step": step}), optimize)
    assert_exact(fit["z"], *listing([(1, 2)] * 4, log_density))


def test_a_support_that_a_recursion_moves():
    text = """model { s[1] <- 0\n for (t in 1:3) { z[t] ~ dbern(0.3)\n s[t + 1] <- s[t] + z[t] }
      x ~ dunif(s[4], s[4] + 1)\n y ~ dnorm(x, 1) }"""
    s = np.arange(4)
    exact = mean_of(s, stats.binom.pmf(s, 3, 0.3) * window(2.5, s, s + 1, 1))
    assert_mean(quiet(gg.parse_bugs(text, data={"y": 2.5}))["z"].sum(axis=-1), exact)


@BOTH
@pytest.mark.parametrize(
    "confined",
    [
        "x ~ dnorm(0, 1) I(2 * z - 2, 2 * z)",
        "x ~ dnorm(0, 1)\n one ~ dbern(step(x - 2 * z + 2) * step(2 * z - x))",
        "x ~ dnorm(0, 1)\n one ~ dunif(x - 2 * z + 1, x - 2 * z + 3)",
    ],
)
def test_a_constraint_that_reads_the_label(optimize, confined):
    data = {"y": 0.7} | ({"one": 1} if "one" in confined else {})
    model = gg.parse_bugs(f"model {{ z ~ dbern(0.3)\n {confined}\n y ~ dnorm(x, 1) }}", data=data)
    weights = [0.7, 0.3] * np.diff(stats.norm.cdf([-2, 0, 2], 0.35, 0.5**0.5))
    assert_mean(quiet(model, optimize)["z"], mean_of([0, 1], weights))


@BOTH
def test_a_label_that_is_the_sign_of_a_real_number(optimize):
    with gg.Model() as model:
        gg.Normal("y", gg.Bernoulli("b", gg.Normal("a", 0.5, sd=1) > 0), sd=1, observed=-0.5)
    assert_mean(quiet(model, optimize)["b"], special.expit(special.logit(stats.norm.cdf(0.5)) - 1))


def test_a_proposal_with_no_prior_for_its_child_is_refused():
    text = "model { n ~ dpois(2)\n x ~ dunif(n, top[n + 1])\n y ~ dnorm(x, 1) }"
    n, top = np.arange(3), np.r_[1, 2, 3, np.zeros(40)]
    exact = mean_of(n, stats.poisson.pmf(n, 2) * window(1, n, n + 1, 1))
    model = gg.parse_bugs(text, data={"y": 1, "top": top})
    assert_mean(sample(model, 4000, init={"n": 1, "x": 1.5})["n"], exact)


@pytest.mark.parametrize(
    "child", ["dunif(1000 * z - 1000, 1000 * z)", "dnorm(0, 1.0E-8) I(1000 * z - 1000, 1000 * z)"]
)
def test_data_that_pin_the_child_where_the_supports_touch(child):
    text = f"model {{ z ~ dbern(0.3)\n x ~ {child}\n y ~ dnorm(x, 10000) }}"
    draws = quiet(gg.parse_bugs(text, data={"y": 0.005}))["z"]
    assert np.abs(np.diff(draws)).mean() > 0.05
    assert_mean(draws, mean_of([0, 1], [0.7, 0.3] * stats.norm.cdf([-0.5, 0.5])))


def test_a_label_that_is_a_vector():
    text = """model { z[1:3] ~ dmulti(p, 1)\n x ~ dunif(inprod(z, low), inprod(z, low) + 1)
      y ~ dnorm(x, 1) }"""
    p, low = np.array([0.5, 0.3, 0.2]), np.array([0, 2, 4])
    fit = quiet(gg.parse_bugs(text, data={"y": 2, "p": p, "low": low}))
    assert_mean(fit["z"], mean_of(np.eye(3), p * window(2, low, low + 1, 1)))


def test_a_listed_child_that_its_own_child_holds_back():
    with gg.Model() as model:
        z = gg.Bernoulli("z", 0.5)
        w = gg.Normal("w", gg.DiscreteUniform("k", 10 * z, 10 * z + 5), sd=0.3)
        gg.Normal("y", w, sd=4, observed=6.0)
    weights = stats.norm.pdf(6, np.add.outer([0, 10], range(6)), np.hypot(4, 0.3)).sum(axis=1)
    assert_mean(quiet(model)["z"], mean_of([0, 1], weights))


def overlapping():
    with gg.Model() as model:
        z = gg.Categorical("z", [0.5, 0.3, 0.2], size=2)
        x = gg.Exponential("x", rate=2, lower=z, upper=1.2 + 1.5 * z)
        gg.Normal("y", x, sd=2, observed=[0.0, 1.0])
    return model


def test_joint_distribution_of_followers_that_walk(monkeypatch):
    assert "moves 'x' a little" in " ".join(overlapping().explain("z").split())
    assert_joint_distribution(overlapping(), "jump")
    real = jumps.jump

    def as_if_drawn_from_the_prior(*arguments, walks=False):
        return replace(real(*arguments), walks=walks)

    monkeypatch.setattr(jumps, "jump", as_if_drawn_from_the_prior)
    with pytest.raises(AssertionError):
        assert_joint_distribution(overlapping(), "jump")


def hierarchy():
    with gg.Model() as model:
        w, m = gg.Beta("w", 2, 2), gg.Normal("m", 0, sd=1)
        z = gg.Bernoulli("z", w, size=3)
        x = gg.Uniform("x", m + z, m + 1 + 2 * z)
        k = gg.Poisson("k", 4 * z)
        gg.Normal("y", gg.Normal("v", x, sd=0.5) + 0.2 * k, sd=1, observed=[0.0, 1.0, 2.0])
    return model


@pytest.mark.parametrize("options", [{}, {"optimize": False, "scan": "random"}])
def test_joint_distribution(options):
    assert_joint_distribution(hierarchy(), "jump", **options)


def test_a_jump_that_counts_a_followers_prior_twice_is_caught(monkeypatch):
    monkeypatch.setattr(jumps, "_without_followers", lambda rows, own: rows)
    with pytest.raises(AssertionError):
        assert_joint_distribution(hierarchy(), "jump")


def test_a_jump_that_forgets_the_data_is_caught(monkeypatch):
    real = jumps.Lineage.term_rows
    monkeypatch.setattr(
        jumps.Lineage,
        "term_rows",
        lambda self, term: real(self, term) * (term.statement.name != "y"),
    )
    with pytest.raises(AssertionError):
        assert_mean(sample(disjoint(), 1000)["z"], 0.8907)


@pytest.mark.parametrize(
    "rest",
    [
        "x ~ dflat() T(2 * z, 2 * z + 1)\n y ~ dnorm(x, 1)",
        "x ~ dunif(2 * z, 2 * z + 1)\n w ~ dnorm(0, 1)\n y ~ dsum(x, w)",
    ],
)
def test_what_a_jump_cannot_free_is_warned_of(rest):
    model = gg.parse_bugs(f"model {{ z ~ dbern(0.5)\n {rest} }}", data={"y": 1.5})
    (message,), _ = frozen_warnings(model)
    assert "'z' and 'x'" in message

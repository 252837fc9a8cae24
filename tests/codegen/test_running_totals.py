"""Sums that are kept up to date give the same sweep as sums that are taken afresh."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import betaln

import gibbsgraph as gg
from tests.proofs import assert_joint_distribution, assert_mean, sample

X = np.random.default_rng(0).normal(size=(9, 7))
PLAIN = {"optimize": False}


def selection():
    chosen, size = gg.Bernoulli("chosen", 0.4, size=7), gg.Gamma("x", 2, rate=2, size=7)
    gg.Normal("y", X @ (chosen * size), sd=1, observed=X[:, 0])


def logistic():
    gg.Bernoulli("y", logit=X @ gg.Normal("x", 0, sd=1, size=7), observed=X[:, 0] > 0)


def two_axes():
    logit = X @ gg.Normal("x", 0, sd=1, size=(7, 2))
    gg.Categorical("y", logit=logit, observed=X[:, 0] > 0)


def centred():
    x = gg.Normal("x", 0, sd=1, size=7)
    gg.Poisson("y", gg.exp(x - gg.mean(x)), observed=np.arange(7))


@pytest.mark.parametrize("declare", [selection, logistic, two_axes, centred])
def test_the_draws_are_the_same_as_with_fresh_sums(declare, monkeypatch):
    with gg.Model() as model:
        declare()
    assert "running_total" in model.compile(**PLAIN).source
    assert_joint_distribution(model, **PLAIN)
    kept = sample(model, 10, warmup=0, compiled=PLAIN)["x"]
    monkeypatch.setattr("gibbsgraph.codegen.running_totals._SHORTEST_SUM", 100)
    assert "running_total" not in model.compile(**PLAIN).source
    assert kept == approx(sample(model, 10, warmup=0, compiled=PLAIN)["x"])


def test_a_sum_of_reals_under_a_comparison_is_taken_afresh():
    with gg.Model() as model:
        chosen = gg.Bernoulli("chosen", 0.5, size=7)
        gg.Constraint("budget", np.linspace(0.1, 0.7, 7) @ chosen <= 1)
    assert "running_total" not in model.compile(**PLAIN).source


@pytest.mark.parametrize("optimize", [True, False])
def test_gammas_of_tiny_shape_are_divided_by_their_true_sum(optimize):
    text = """model { a ~ dexp(1)
      for (k in 1:6) { g[k] ~ dgamma(a, 1)\n p[k] <- g[k] / sum(g[]) }
      for (i in 1:25) { y[i] ~ dcat(p[]) } }"""
    a = np.linspace(1e-5, 10, 200_000)
    weights = np.exp(-a + betaln(a + 25, 5 * a) - betaln(a, 5 * a))
    fit = sample(gg.parse_bugs(text, {"y": [2] * 25}), 5000, compiled={"optimize": optimize})
    assert_mean(fit["a"], weights @ a / weights.sum())

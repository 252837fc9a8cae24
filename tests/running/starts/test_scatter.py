"""Starts are dispersed where that may show a second mode, and moderate where it could do harm."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.running.starts.starting import Starter
from tests.running.starts.test_propagation import starts

pytestmark = pytest.mark.filterwarnings("ignore::gibbsgraph.errors.GibbsGraphWarning")


def first_draws(sampler, seed, name, sweeps=20, **settings):
    settings |= {"seed": seed, "monitor": [name], "cores": 1, "progress": False}
    return sampler.sample(sweeps, warmup=0, **settings)[name]


@pytest.mark.parametrize(
    ("text", "middle"),
    [
        ("x ~ dnorm(3, 0.01)\n y ~ dnorm(x * x, 1)", 0),
        ("x ~ dnorm(3, 1.0E-6)\n y ~ dnorm(pow(x - 20, 2), 1)", 20),
        ("x ~ dunif(-10, 20)\n y ~ dpois(exp(abs(x)))", 0),
        ("x ~ dnorm(3, 0.01)\n b ~ dnorm(3, 0.01)\n y ~ dnorm(x * b, 1)", 0),
        ("m ~ dnorm(3, 0.01)\n x ~ dnorm(m, 1)\n y ~ dnorm(x * x, 1)", 0),
    ],
)
def test_four_chains_start_in_both_modes(text, middle):
    joint = gg.parse_bugs(f"model {{ {text} }}", data={"y": 25})._joint()
    starter, x = Starter(joint), joint.program.variables["x"]
    for seed in range(10):
        rngs = np.random.default_rng(seed).spawn(4)
        found = [starter.start(rng, {}, k, seed)[x] for k, rng in enumerate(rngs)]
        assert min(found) < middle < max(found)


def test_a_start_does_not_depend_on_the_number_of_chains():
    with gg.Model() as model:
        gg.Normal("y", gg.Normal("x", 3, sd=10) ** 2, sd=1, observed=25.0)
    sampler = model.compile()
    few, many = (first_draws(sampler, 5, "x", chains=chains) for chains in (3, 6))
    np.testing.assert_array_equal(few, many[:3])


def test_vague_priors_give_moderate_logits():
    text = """model { w ~ dunif(0, 1)\n m ~ dnorm(0, 0.001)\n tau ~ dgamma(0.001, 0.001)
      for (i in 1:300) { z[i] ~ dbern(w)\n e[i] ~ dnorm(m, tau)
        y[i] ~ dbin(z[i] * ilogit(e[i]), 50) } }"""
    model = gg.parse_bugs(text, data={"y": [1, 1, 2, 3, 5, 8, 12, 20, 30, 1] * 10 + [0] * 200})
    assert np.abs(starts(model, 20)["e"]).max() < 5
    sampler = model.compile()
    assert all(np.isfinite(first_draws(sampler, seed, "m", 2)).all() for seed in range(5))


def test_a_large_covariate_does_not_saturate_a_link():
    with gg.Model() as model:
        slope = gg.Normal("slope", 0, sd=100)
        gg.Bernoulli("y", gg.expit(slope * np.array([500.0, 2000])), observed=[0, 1])
    assert 0 < np.abs(starts(model, 8)["slope"] * 2000).max() < 15


def test_only_a_vague_positive_prior_starts_near_one():
    with gg.Model() as model:
        known = gg.LogNormal("known", np.log(1000), sd=0.7)
        vague = gg.Uniform("vague", 0, 1e4)
        gg.Normal("y", 0, sd=known + vague, observed=900.0)
    found = starts(model)
    assert (np.abs(np.log(found["known"] / 1000)) < 1).all()
    assert (found["vague"] < 5).all()


def test_a_stock_starts_along_its_survey():
    text = """model { r ~ dlnorm(-1.2, 4)\n K ~ dlnorm(6.9, 2)\n log.q ~ dunif(-12, 0)
      s ~ dunif(0.01, 1)\n B[1] ~ dlnorm(0, pow(s, -2))
      for (t in 2:30) { B[t] ~ dlnorm(
        log(max(B[t - 1] + r * B[t - 1] * (1 - B[t - 1]) - 150 / K, 0.001)), pow(s, -2)) }
      for (t in 1:30) { survey[t] ~ dlnorm(log.q + log(K * B[t]), 100) } }"""
    survey = 10 * np.exp(-np.sin(np.arange(30) / 10))
    gaps = np.where(np.arange(30) % 7 == 3, np.nan, survey)
    found = starts(gg.parse_bugs(text, data={"survey": gaps}), 8)
    expected = found["B"] * (found["K"] * np.exp(found["log.q"]))[:, None]
    assert (np.abs(np.log(expected / survey)) < 0.2).all()
    assert (found["B"] > 0.01).all()


def test_log_volatilities_follow_the_returns_and_a_zero_does_not_run_off():
    h = 3 * np.sin(np.arange(200) / 15)
    y = np.exp(h / 2) * np.random.default_rng(0).choice([-1, 1], 200)
    y[50] = 0
    with gg.Model() as model:
        sigma = gg.HalfNormal("sigma", sd=1)
        path = gg.Serial(
            "h",
            200,
            first=gg.Normal.dist(0, sd=3),
            step=lambda h, t: gg.Normal.dist(0.9 * h[t - 1], sd=sigma),
        )
        gg.Normal("y", 0, sd=gg.exp(path / 2), observed=y)
    assert (np.abs(starts(model)["h"] - h) < 2).all()


def test_a_squared_node_climbs_beside_a_sum_of_other_nodes():
    with gg.Model() as model:
        x, weights = gg.Normal("x", 0, sd=10), gg.Exponential("weights", rate=1, size=3)
        gg.Normal("y", x * x + gg.sum(weights), sd=1, observed=[100.0, 101.0])
    assert (np.abs(np.abs(starts(model)["x"]) - 10) < 1).all()

"""A latent node that never moves is named, monitored or not, unless the data fix it."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.results.convergence import convergence_messages
from tests.running.modes.told import sort_out, told

SURVIVAL = """model {
  phi ~ dunif(0, 1)
  p ~ dunif(0, 1)
  for (i in 1:N) {
    z[i, 1] <- 1
    for (t in 2:T) {
      z[i, t] ~ dbern(phi * z[i, t - 1])
      y[i, t] ~ dbern(p * z[i, t])
    }
  }
}"""


@pytest.mark.parametrize("optimize", [True, False])
@pytest.mark.parametrize("all_return", [True, False])
def test_states_that_the_data_fix_are_no_alarm(optimize, all_return, tmp_path):
    rng = np.random.default_rng(1)
    y = np.cumprod(rng.random((60, 6)) < 0.9, axis=1) * (rng.random((60, 6)) < 0.5)
    y[:, -1] |= all_return
    sampler = gg.parse_bugs(SURVIVAL, {"N": 60, "T": 6, "y": y}).compile(optimize=optimize)
    assert told(sampler, checkpoint=tmp_path)[1] == {}
    assert sort_out(convergence_messages(gg.load(tmp_path)._trace)) == {}


def test_a_certain_label_is_no_alarm():
    text = """model {
      z ~ dbern(0.5)  x ~ dnorm(50 * z, 1)  y ~ dnorm(x, 1)
      k ~ dpois(1.0E-9)  w ~ dnorm(k, 1)
    }"""
    fit, said = told(gg.parse_bugs(text, {"y": 50, "w": 0}), init={"z": 1})
    assert (fit["z"] == 1).all() and not fit["k"].any() and said == {}


def test_a_zero_in_a_simplex_is_no_alarm():
    text = "model { p[1:3] ~ ddirch(a[])  y ~ dcat(p[]) }"
    assert told(gg.parse_bugs(text, {"a": [1, 0, 1], "y": 1}))[1] == {}


def pairs(totals):
    """With `a` made to move alone, a pair that has a total cannot move."""
    text = """model {
      m ~ dnorm(0, 1)
      for (i in 1:N) { a[i] ~ dpois(1)  b[i] ~ dpois(1)  w[i] ~ dnorm(m + a[i] + b[i], 1) }
      for (k in 1:K) { y[k] ~ dsum(a[tied[k]], b[tied[k]]) }
    }"""
    data = {
        "N": 200,
        "w": np.ones(200),
        "K": len(totals),
        "tied": [*totals],
        "y": [*totals.values()],
    }
    return gg.parse_bugs(text, data).compile(updates={"a": "slice"})


def only(row, value):
    return np.where(np.arange(1, 201) == row, value, np.nan)


@pytest.mark.parametrize("chains", [1, 2])
def test_one_frozen_element_is_found_among_fixed_and_moving_ones(chains):
    sampler = pairs({**dict.fromkeys(range(1, 100), 0), 137: 1})
    _, said = told(sampler, 200, init={"a": only(137, 1)}, chains=chains, monitor="m")
    assert said.keys() == {"frozen"} and "a[137], b[137] never moved" in said["frozen"]


@pytest.mark.parametrize("monitor", ["m", None])
def test_chains_stuck_at_different_values_are_told_once(monitor):
    starts = [{"a": only(7, value)} for value in (0, 3)]
    fit, said = told(pairs({7: 3}), 200, init=starts, chains=2, monitor=monitor)
    assert said.keys() == {"stuck"} and "a[7], b[7]," in said["stuck"]
    assert sum("stuck at" in text for text in convergence_messages(fit._trace)) == 1


@pytest.mark.parametrize("node", ["x", "k"])
def test_an_update_that_leaves_an_element_alone_is_found(node):
    with gg.Model() as model:
        x, k = gg.Normal("x", 0, sd=1, size=3), gg.Bernoulli("k", 0.5, size=3)
        gg.Normal("y", x + k + gg.Normal("m", 0, sd=1), sd=3, observed=[0, 1, 2])

    def lazy(rng, values):
        return np.where([1, 0, 1], rng.integers(2, size=3), values[node])

    sampler = model.compile(updates={node: lazy})
    _, said = told(sampler, 100, warmup=50, init={node: [0, 1, 0]}, monitor="m")
    assert said.keys() == {"frozen"} and f"{node}[1] never moved" in said["frozen"]


def test_a_label_that_its_latent_child_holds_is_named(monkeypatch):
    monkeypatch.setattr("gibbsgraph.schedule.label_jumps._add_jumps", lambda *_: None)
    with gg.Model() as model:
        z = gg.Bernoulli("z", 0.5)
        x = gg.Normal("x", 100 * z, sd=1)
        gg.Normal("y", x + gg.Normal("m", 0, sd=1), sd=100, observed=50)
    # So short a warm-up has no survey, which would find the second mode.
    _, said = told(model, warmup=50, init={"z": 0, "x": 0}, monitor="m")
    assert said.keys() == {"frozen"} and "z never moved" in said["frozen"]


def test_a_rough_start_of_the_others_does_not_clear_a_frozen_node():
    text = """model { v[1:2] ~ dmulti(c(0.4, 0.6), 1)
      for (i in 1:2) { c[i] ~ dpois(3)  y[i] ~ dt(v[i] + c[i], 1e4, 100) } }"""
    sampler = gg.parse_bugs(text, data={"y": [2, 3]}).compile()
    for seed in range(4):
        said = told(sampler, warmup=0, init={"v": [0, 1], "c": [2, 2]}, seed=seed)[1]
        assert "v[" in said["frozen"]

"""Starting values are valid and dispersed, and a user's impossible ones are refused."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.running.starts.starting import Starter
from tests.proofs import sample


def starts(declare, count=6):
    with gg.Model() as model:
        declare()
    starter = Starter(model._joint())
    states = [starter.start(np.random.default_rng(seed), {}) for seed in range(count)]
    return {v.name: np.array([state[v] for state in states]) for v in states[0]}


def far_away():
    x = gg.Normal("x", 0, sd=1)
    gg.Constraint("window", abs(x - 1e4) < 1e-2)


def ordered():
    gg.Constraint("order", gg.diff(gg.Normal("x", 0, sd=1, size=30)) > 0)


def in_a_disc():
    x = gg.Flat("x", size=2)
    gg.Constraint("disc", gg.sum((x - 50) ** 2) < 1)


def censored():
    bounds = np.linspace(10, 5000, 200)
    gg.Exponential(
        "x",
        rate=gg.Gamma("r", 1, rate=1),
        observed=gg.Censored([None] * 200, lower=bounds, upper=bounds + 0.1),
    )


def unknown_total():
    gg.Binomial("y", gg.Poisson("x", 3), 0.5, observed=[400, 450])


def huge_covariate():
    gg.Poisson("y", gg.exp(gg.Normal("x", 0, sd=1000) * np.array([1e3, 5e3])), observed=[1, 2])


def one_way_chain():
    x = gg.MarkovChain("x", [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], size=60)
    gg.Normal("y", x, sd=1, observed=np.zeros(60))


@pytest.mark.parametrize(
    ("declare", "valid"),
    [
        (far_away, lambda x: abs(x - 1e4) < 1e-2),
        (ordered, lambda x: np.diff(x) > 0),
        (in_a_disc, lambda x: ((x - 50) ** 2).sum(axis=1) < 1),
        (censored, lambda x: abs(x - np.linspace(10, 5000, 200) - 0.05) < 0.05),
        (unknown_total, lambda x: x >= 450),
        (huge_covariate, lambda x: 5e3 * x < 10),
        (one_way_chain, lambda x: np.isin(np.diff(x), [0, 1])),
    ],
)
def test_starts_are_valid_and_differ(declare, valid):
    x = starts(declare)["x"]
    assert valid(x).all()
    assert len(np.unique(x, axis=0)) > 3


@pytest.fixture
def model():
    with gg.Model() as model:
        rate = gg.Gamma("rate", 2, rate=1, size=2)
        gg.Deterministic("total", gg.sum(rate))
        gg.Poisson("y", rate, observed=[1, 2])
    return model


def test_given_values_are_kept_and_nan_is_left_open(model):
    rate = model._joint().program.variables["rate"]
    state = Starter(model._joint()).start(np.random.default_rng(0), {rate: np.array([7, np.nan])})
    assert state[rate][0] == 7
    assert state[rate][1] > 0


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ({"rate": [1, -3]}, r"rate\[1\] = -3 is impossible"),
        ({"rate": [1, np.inf]}, r"rate\[1\] is inf"),
        ({"rate": [1, 2, 3]}, r"shape \(3,\)"),
        ({"rat": 1}, "Did you mean 'rate'"),
        ({"total": 1}, "'total' is not sampled"),
        ([{}, {}], "2 sets of starting values for 4 chains"),
    ],
)
def test_an_impossible_start_is_refused(model, init, message):
    with pytest.raises(gg.GibbsGraphError, match=message):
        sample(model, 10, init=init)

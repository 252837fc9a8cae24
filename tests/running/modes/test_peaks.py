"""Modes that scattered starts miss are found by a scan along each scalar."""

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from tests.proofs import assert_mean
from tests.running.modes.told import told

X = np.linspace(-30, 130, 800_001)
CASES = {
    "a heavy-tailed prior far from the data": (
        "x ~ dt(0, 1, 4)  y ~ dt(x, 0.8, 4)",
        100,
        lambda: stats.t.pdf(X, 4) * stats.t.pdf(100, 4, X, 0.8**-0.5),
    ),
    "both sides of a hump": (
        "x ~ dexp(0.3)  y ~ dnorm(x * exp(-x), 10000)",
        0.2,
        lambda: stats.expon.pdf(0.3 * X) * stats.norm.pdf(0.2, X * np.exp(-X), 0.01),
    ),
    "three roots": (
        "x ~ dnorm(1, 0.04)  y ~ dnorm(pow(x, 3) - 9 * x, 4)",
        1,
        lambda: stats.norm.pdf(X, 1, 5) * stats.norm.pdf(1, X**3 - 9 * X, 0.5),
    ),
}


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("case", CASES)
def test_every_mode_gets_its_weight(case, chains):
    text, y, density = CASES[case]
    sampler, weights = gg.parse_bugs(f"model {{ {text} }}", {"y": y}).compile(), density()
    for seed in range(3):
        fit, said = told(sampler, 4000, chains=chains, seed=seed)
        assert said.keys() == {"leaps"}
        assert_mean(fit["x"], weights @ X / weights.sum())


def test_a_lone_chain_leaves_the_smaller_of_two_clusters():
    y = np.r_[np.linspace(-0.4, 0.4, 5), np.linspace(49.6, 50.4, 6)]
    with gg.Model() as model:
        gg.StudentT("y", 3, gg.Normal("x", 0, sd=1000), scale=0.3, observed=y)
    assert_mean(told(model, 2000, chains=1)[0]["x"], 50, 0.01)

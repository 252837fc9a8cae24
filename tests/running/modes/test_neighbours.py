"""A label that its neighbours hold in place still finds its other values."""

import numpy as np
import pytest
from scipy import special, stats

import gibbsgraph as gg
from gibbsgraph.running.inits import given_starts
from gibbsgraph.running.modes import launching, search
from tests.proofs import assert_mean
from tests.running.modes.told import told

X = np.linspace(-3, 3, 31)
Y = 5 - 2 * X - np.maximum(X - 0.1, 0)
NOISE, PRIOR = 0.01, 30.0
BENT_LINE = f"""model {{
  k ~ dcat(even[])
  for (i in 1:31) {{ y[i] ~ dnorm(a + b[1 + (i > k)] * (x[i] - x[k]), {NOISE**-2}) }}
  a ~ dnorm(0, {PRIOR**-2})
  for (j in 1:2) {{ b[j] ~ dnorm(0, {PRIOR**-2}) }}
}}"""


def exact_mean_of_the_bend():
    logs = []
    for x in X:
        design = np.column_stack([X**0, np.minimum(X - x, 0), np.maximum(X - x, 0)])
        covariance = PRIOR**2 * design @ design.T + NOISE**2 * np.eye(len(X))
        logs.append(stats.multivariate_normal(cov=covariance).logpdf(Y))
    return special.softmax(logs) @ np.arange(1, len(X) + 1)


@pytest.fixture(scope="module")
def bent_line():
    return gg.parse_bugs(BENT_LINE, {"x": X, "y": Y, "even": X**0}).compile()


@pytest.fixture(autouse=True)
def every_start_in_one_mode(monkeypatch):
    usual = launching.Launcher.start

    def start(launcher, given, number, *purpose):
        if purpose != (launching.NEXT_DOOR,):
            values = {"k": 16, "a": 5, "b": [-2, -3]}
            (given,) = given_starts(launcher.reader.joint, values, 1)
        return usual(launcher, given, number, *purpose)

    monkeypatch.setattr(launching.Launcher, "start", start)


def test_a_bend_between_two_points_is_found_at_both(bent_line):
    fit, said = told(bent_line, 3000, monitor=["k"])
    assert "leaps" in said
    assert_mean(fit["k"], exact_mean_of_the_bend())


def test_the_sweep_alone_stays_at_one(bent_line, monkeypatch):
    monkeypatch.setattr(search, "_NEXT_DOOR_TRIALS", 0)
    assert exact_mean_of_the_bend() > 16.2
    assert (told(bent_line, monitor=["k"])[0]["k"] == 16).all()

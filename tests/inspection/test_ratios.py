"""The density-ratio test catches a fault that is planted in the compiler's own terms."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.algebra import logarithms
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.graph import joint
from gibbsgraph.inspection import check, ratios
from gibbsgraph.schedule import censoring, layers
from gibbsgraph.schedule.gaussian import compression
from tests.graph.test_weights import acidity


@pytest.fixture(autouse=True)
def _only_density_ratios(monkeypatch):
    monkeypatch.setattr(check, "_joint_distribution", lambda *_: (None, "it is slow"))


def failures(model):
    return [outcome.subject for outcome in model.check().outcomes if outcome.passed is False]


def recursive_weights():
    text = """model {
        r ~ dbeta(2, 2); p[1] <- 1; for (k in 2:4) { p[k] <- r * p[k - 1] }
        y ~ dcat(p)
    }"""
    return gg.parse_bugs(text, {"y": 3})


def weighted_simplex():
    with gg.Model() as model:
        shares = gg.Dirichlet("w", np.ones(3))
        gg.Multinomial("y", 9, (shares + 0.1) * np.array([1, 2, 3]), observed=[2, 3, 4])
    return model


@pytest.mark.parametrize(
    ("make", "name"), [(acidity, "pK"), (recursive_weights, "r"), (weighted_simplex, "w")]
)
def test_a_dropped_normaliser_is_caught(make, name, monkeypatch):
    assert failures(make()) == []
    monkeypatch.setattr(joint, "sums_to_one", lambda *_: True)
    assert failures(make()) == [f"{name!r} (slice)"]


def switched():
    return gg.parse_bugs(
        "model { e ~ dnorm(2, 0.1); z ~ dbern(0.5); y ~ dbin(z * ilogit(9 * e), 5) }", {"y": 3}
    )


def test_a_wrong_form_of_a_logarithm_is_caught(monkeypatch):
    assert failures(switched()) == []
    right = logarithms._Rules._switched
    monkeypatch.setattr(
        logarithms._Rules, "_switched", lambda *args: (log := right(*args)) and 1.01 * log
    )
    assert "'e' (slice)" in failures(switched())


def layer(kind="gamma"):
    with gg.Model() as model:
        size = gg.Gamma("size", 3, rate=1)
        if kind == "gamma":
            gg.Poisson("y", gg.Gamma("x", size, rate=2, size=4), observed=[0, 3, 1, 7])
        elif kind == "beta":
            gg.Binomial("y", 9, gg.Beta("x", size, 2, size=4), observed=[0, 3, 1, 7])
        else:
            shares = gg.Dirichlet("x", size * np.ones((2, 3)))
            gg.Multinomial("y", 5, shares, observed=[[1, 0, 4], [2, 2, 1]])
    return model


def lifetimes():
    text = """model {
        m ~ dnorm(0, 1); k ~ dexp(1)
        for (i in 1:3) { t[i] ~ dweib(k, exp(m)); late[i] ~ dinterval(t[i], 2) }
    }"""
    return gg.parse_bugs(text, {"t": [1, None, None], "late": [0, 1, 1]})


def regression(level=0.0):
    x = np.random.default_rng(0).normal(size=(2, 300))
    with gg.Model() as model:
        mean = gg.Normal("a", level, sd=1) + gg.Normal("b", 0, sd=1) * x[0]
        gg.Normal("y", mean, precision=gg.Gamma("tau", 2, rate=2), observed=level + x[1])
    return model


def scaled_result(function):
    return lambda *args: 1.001 * function(*args)


@pytest.mark.parametrize(
    ("make", "module", "name", "plant"),
    [
        *(
            (lambda kind=kind: layer(kind), layers, "_rising", scaled_result)
            for kind in ("gamma", "beta", "dirichlet")
        ),
        (lifetimes, censoring, "_from_hazard", lambda f: lambda rate, time: f(rate / 2, time)),
        (regression, compression, "_triangles", scaled_result),
        (lambda: regression(1e8), compression, "_triangles", scaled_result),
    ],
)
def test_a_fault_in_the_terms_of_a_pass_is_caught(make, module, name, plant, monkeypatch):
    assert not [subject for subject in failures(make()) if "optimiser" in subject]
    monkeypatch.setattr(module, name, plant(getattr(module, name)))
    assert [subject for subject in failures(make()) if "optimiser" in subject]


def test_a_probability_that_underflows_as_declared_is_no_fault():
    text = """model { s ~ dunif(0, 200)
      for (k in 1:4) { f[k] <- exp(-pow(25 * k - 12.5, 2) / (2 * s * s)) }
      for (k in 1:4) { share[k] <- f[k] / sum(f[]) }
      for (i in 1:4) { band[i] ~ dcat(share[]) }
      n ~ dpois(s) }"""
    model = gg.parse_bugs(text, {"band": [1, 2, 3, 4], "n": 3})
    density, rng = model._joint(), np.random.default_rng(0)
    (draw,) = density.unknowns
    states = [density.blank_state() | {draw.variable: np.array(2.5)}] * 5
    assert ratios.ratio_error(density, derive(density, draw), states, rng) < 1e-7

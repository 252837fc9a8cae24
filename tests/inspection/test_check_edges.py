"""`check` runs on priors that reach the limits of floats, and catches a clamp that is planted."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.codegen import draws
from gibbsgraph.codegen.memory import Carrying
from gibbsgraph.inspection import geweke
from tests.codegen.test_carrying import near_certain
from tests.schedule.test_floors import small_variance


def joint_outcome(model, **choices):
    (outcome,) = (o for o in model.check(**choices).outcomes if o.test == "joint distribution")
    return outcome


def sparse_weights():
    with gg.Model() as model:
        w = gg.Dirichlet("w", gg.Gamma("a", 2, rate=1000) * np.ones(4))
        gg.Normal("y", gg.Categorical("z", w, size=5), sd=1, observed=np.zeros(5))
    return model


def fixed_tiny_shape():
    with gg.Model() as model:
        gg.Poisson("y", gg.Gamma("x", 0.001, rate=1) ** 0.001, observed=0)
    return model


@pytest.mark.parametrize("make", [near_certain, sparse_weights, fixed_tiny_shape, small_variance])
@pytest.mark.parametrize("optimize", [True, False])
def test_the_joint_distribution_is_tested_and_right(make, optimize):
    outcome = joint_outcome(make(), optimize=optimize)
    assert outcome.passed, outcome


@pytest.mark.parametrize("make", [near_certain, sparse_weights])
def test_it_fails_if_nothing_carries_its_logarithm(make, monkeypatch):
    monkeypatch.setattr(geweke, "choose_carrying", lambda *_: Carrying())
    assert joint_outcome(make()).passed is False


def test_it_fails_if_exact_draws_are_clamped(monkeypatch):
    monkeypatch.setattr(draws, "follow_draw", lambda *_: None)
    assert joint_outcome(sparse_weights()).passed is False

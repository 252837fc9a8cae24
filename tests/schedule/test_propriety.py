"""A posterior is called improper only if it is."""

import numpy as np
import pytest

import gibbsgraph as gg
from tests.proofs import assert_mean, assert_moments, sample

RECURSION = """model {
    a ~ dflat(); x[1] <- 1
    for (t in 2:4) { x[t] <- 0.5 * x[t - 1] + a; y[t] ~ dnorm(x[t], 1) }
}"""


@pytest.mark.parametrize("optimize", [True, False])
def test_data_inform_a_flat_prior_through_a_recursion(optimize):
    model = gg.parse_bugs(RECURSION, {"y": [None, 1.4, 1.9, 2.05]})
    assert_mean(sample(model, 5000, compiled={"optimize": optimize})["a"], 1.0683, 5e-5)


def test_data_inform_the_flat_start_of_a_recursion():
    text = "model { x[1] ~ dflat(); for (t in 2:3) { x[t] <- 2 * x[t - 1] }; y ~ dnorm(x[3], 1) }"
    assert_moments(sample(gg.parse_bugs(text, {"y": 2}), 3000)["x"][..., 0], 0.5, 0.25)


def test_a_flat_prior_is_held_by_the_bounds_of_its_own_rows():
    text = """model {
        c[1] <- 0; for (k in 2:3) { c[k] ~ dflat() T(c[k - 1], ) }
        y ~ dpois(c[3])
    }"""
    assert_mean(sample(gg.parse_bugs(text, {"y": 2}), 5000)["c"][..., 1:], [2, 4])


def test_a_mode_beyond_every_usual_scale_is_no_level_tail():
    with gg.Model() as model:
        gg.Normal("y", 1e-120 * gg.Flat("far"), sd=1, observed=3)
    assert_moments(1e-120 * sample(model, 1000)["far"], 3, 1)


def test_a_start_at_which_the_data_say_nothing_is_no_verdict():
    with gg.Model() as model:
        gg.Normal("y", gg.Flat("a") * (gg.Normal("b", 9, sd=1) - 1), sd=1, observed=3)
    fit = sample(model, 1000, init={"b": 1}, compiled={"updates": {"a": "slice"}, "scan": "random"})
    assert_mean(fit["a"] * (fit["b"] - 1), 3)


def separated_classes():
    scores = gg.Flat("lost") * np.array([[-1.0], [1.0]]) * np.arange(3)
    gg.Categorical("y", gg.softmax(scores), observed=[0, 2])


def separated_regression():
    design = np.array([[1, -2.0], [1, -1], [1, 1], [1, 3]])
    gg.Bernoulli("y", gg.normal_cdf(design @ gg.Flat("lost", size=2)), observed=[0, 0, 1, 1])


def counts_with_no_overdispersion():
    gg.NegativeBinomial("y", gg.Flat("lost", lower=0), mean=2, observed=[1, 2, 3])


@pytest.mark.parametrize(
    ("declare", "verdict"),
    [
        (separated_regression, "is"),
        (separated_classes, "seems"),
        (counts_with_no_overdispersion, "seems"),
    ],
)
def test_a_level_tail_is_refused_and_called_improper_only_with_a_proof(declare, verdict):
    with gg.Model() as model:
        declare()
    with pytest.raises(gg.ModelError, match=f"{verdict} improper: lost"):
        sample(model, 1000)


@pytest.mark.parametrize(
    "ending",
    [
        "y ~ dnorm(0, 1); unseen ~ dnorm(x[4], 1)",
        "y ~ dnorm(x[3], 1)",
        "y ~ dbern(ilogit(x[4]))",
    ],
)
def test_a_recursion_does_not_hide_an_improper_posterior(ending):
    text = f"""model {{
        x[1] <- 0; for (t in 2:4) {{ x[t] <- x[t - 1] + lost * equals(t, 4) }}
        lost ~ dflat(); {ending}
    }}"""
    with pytest.raises(gg.GibbsGraphError, match=r"(?s)(?=.*lost)(?=.*improper)"):
        sample(gg.parse_bugs(text, {"y": 1}), 1000)

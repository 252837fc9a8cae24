"""Models of each kind that random models, or reading, once showed to be sampled wrongly."""

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from tests.proofs import assert_mean, sample


def grid_mean(log_density, *axes):
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    weights = np.exp(log_density(points))
    return weights @ points / weights.sum()


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (lambda: gg.HalfNormal("b", sd=1, size=2), stats.halfnorm()),
        (lambda: gg.Exponential("b", rate=1, size=2), stats.expon()),
        (lambda: gg.Uniform("b", 0, 2, size=2), stats.uniform(0, 2)),
    ],
)
def test_bounded_coefficients_are_no_gaussian_block(prior, reference):
    design, y = np.array([[1, 0.5], [0.3, 1], [1, 1]]), np.array([-1, 0, -1.0])
    with gg.Model() as model:
        gg.Normal("y", design @ prior(), sd=1, observed=y)
    axis = np.arange(0.005, 6, 0.01)
    exact = grid_mean(
        lambda b: reference.logpdf(b).sum(1) + stats.norm.logpdf(y, b @ design.T).sum(1), axis, axis
    )
    assert_mean(sample(model, 5000)["b"], exact, 1e-4)


@pytest.mark.parametrize(
    ("prior", "values", "chances"),
    [
        (lambda: gg.Categorical("z", [0.5, 0.3, 0.2], lower=1), [1, 2], [0.3, 0.2]),
        (lambda: gg.Finite("z", [-1, 0.5, 2], upper=1), [-1, 0.5], [1, 1]),
        (lambda: gg.Bernoulli("z", 0.3, lower=1), [1], [1]),
    ],
)
def test_a_truncated_list_loses_its_other_values(prior, values, chances):
    with gg.Model() as model:
        gg.Normal("y", prior(), sd=1, observed=0.2)
    weights = chances * stats.norm.pdf(0.2, values)
    draws = sample(model, 5000)["z"]
    assert set(np.unique(draws)) == set(values)
    assert_mean(draws, np.average(values, weights=weights), 1e-12)


def test_a_strict_bound_leaves_out_a_listed_fraction():
    with gg.Model() as model:
        gg.Constraint("above", gg.Finite("z", [0.5, 1.5, 2.5, 3.5]) > 1.5)
    assert set(np.unique(sample(model, 200)["z"])) == {2.5, 3.5}


def test_weights_that_are_tiny_at_most_values_keep_their_normaliser():
    age, y = np.array([50.0, 60, 70, 55]), np.array([1, 0, 1, 1])
    with gg.Model() as model:
        b = gg.Normal("b", 0, sd=0.05)
        gg.Categorical("y", gg.stack([np.ones(4), gg.exp(b * age)], axis=-1), observed=y)
    exact = grid_mean(
        lambda b: (
            stats.norm.logpdf(b[:, 0], 0, 0.05) + (y * b * age - np.logaddexp(0, b * age)).sum(1)
        ),
        np.linspace(-0.4, 0.4, 801),
    )
    assert_mean(sample(model, 5000)["b"], exact[0])


def test_an_index_may_leave_its_range_in_a_branch_that_is_not_taken():
    text = """model {
        effect[1] <- 0
        for (k in 2:3) { effect[k] <- b[k - 1] }
        for (k in 1:2) { b[k] ~ dnorm(0, 1) }
        z ~ dcat(c(1, 1, 1))
        y ~ dnorm(effect[z], 1)
    }"""
    chances = stats.norm.pdf(2, 0, np.sqrt([1, 2, 2]))
    assert_mean(sample(gg.parse_bugs(text, {"y": 2}), 5000)["b"], chances[1] / chances.sum())


def test_check_passes_a_sliced_value_whose_density_goes_on_past_its_support():
    with gg.Model() as model:
        gg.Normal("y", gg.sin(gg.Exponential("x", rate=1)), sd=1, observed=0.3)
        gg.Factor("none", -0.1 * model["x"])
    assert model.check().passed


def test_check_passes_a_bounded_flat_element_that_nothing_reads():
    with gg.Model() as model:
        x = gg.Flat("x", lower=-1, upper=2, size=2)
        gg.Normal("y", x[0], sd=1, observed=0.3)
    assert model.check().passed


def test_a_bound_on_the_reciprocal_of_a_value_of_either_sign():
    with gg.Model() as model:
        gg.Constraint("near", 1 / gg.Normal("x", 0, sd=1) > 0.5)
    assert_mean(sample(model, 5000)["x"], stats.truncnorm(0, 2).mean())


@pytest.mark.parametrize("link", [gg.normal_cdf, gg.expit])
@pytest.mark.parametrize("outcome", [0, 1])
def test_outcomes_that_are_all_alike_leave_the_tail_of_the_prior(link, outcome):
    with gg.Model() as model:
        gg.Bernoulli("y", link(gg.Normal("x", 0, sd=100)), observed=[outcome] * 3)
    assert "augmentation" not in [step.kind for step in model.compile().schedule]
    axis = np.linspace(-600, 600, 12_001)
    weights = stats.norm.pdf(axis, 0, 100) * link((2 * outcome - 1) * axis) ** 3
    assert_mean(sample(model, 2000)["x"], np.average(axis, weights=weights))


@pytest.mark.parametrize(
    ("counts", "mean"),
    [
        ("c ~ dpois(0.4)  k ~ dbin(phi(b - 1), 2)", 2 * stats.norm.cdf(-(0.5**0.5))),
        ("c ~ dbern(0.4)  k ~ dnegbin(ilogit(b - c), 2)", 2 * np.exp(0.5) * (0.6 + 0.4 * np.e)),
    ],
)
def test_a_jump_leaves_alone_what_auxiliary_variables_hold(counts, mean):
    """The observation says next to nothing, so the priors' means are the answers."""
    text = f"model {{ b ~ dnorm(0, 1)  {counts}  r ~ dnorm(k + c, 1)  y ~ dnorm(r, 1.0E-12) }}"
    model = gg.parse_bugs(text, {"y": 0})
    assert "augmentation" in [step.kind for step in model.compile().schedule]
    fit = sample(model)
    assert_mean(fit["c"], 0.4)
    assert_mean(fit["k"], mean)

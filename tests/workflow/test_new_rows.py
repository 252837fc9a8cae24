"""Predictions at new data: which latent nodes are kept, drawn afresh, or carried over."""

import numpy as np
import pytest

import gibbsgraph as gg
from tests.proofs import assert_mean, assert_moments, sample

X, Y, NUGGET = np.array([0.0, 1, 2]), np.array([3.0, 3, 3]), 0.01


def kernel(a, b):
    return np.exp(-0.5 * np.subtract.outer(a, b) ** 2)


def kriging(new, mean=lambda x: 0 * x):
    """The exact predictive mean and covariance, with noise of sd 0.5."""
    new, noise = np.asarray(new, float), 0.25 + NUGGET
    weights = np.linalg.solve(kernel(X, X) + noise * np.eye(3), kernel(X, new))
    cov = kernel(new, new) - kernel(new, X) @ weights + noise * np.eye(len(new))
    return mean(new) + weights.T @ (Y - mean(X)), cov


def assert_normal(draws, mean, cov):
    assert_mean(draws, mean)
    assert_mean((draws - mean)[..., None] * (draws - mean)[..., None, :], cov)


def process(declare):
    with gg.Model() as model:
        x = gg.Data("x", X)
        cov = gg.exp(-0.5 * (x[:, None] - x) ** 2) + NUGGET * np.eye(3)
        gg.Normal("y", declare(x, cov), sd=0.5, observed=Y)
    return sample(model, 2000)


@pytest.mark.parametrize("new", [[100, 200, 300], [0.5, 2, 3]])
def test_a_gaussian_process_follows_the_fit_nearby_and_the_prior_far_away(new):
    fit = process(lambda x, cov: gg.MultivariateNormal("f", 0, cov=cov))
    assert_normal(fit.predict(seed=1, data={"x": new})["y"], *kriging(new))


COVARIANCES = {
    "one formula": "for (j in 1:N) { K[i, j] <- exp(-0.5 * (x[i] - x[j])^2) + v * equals(i, j) }",
    "triangles": """K[i, i] <- 1 + v
        for (j in (i + 1):N) { d[i, j] <- x[i] - x[j]; K[i, j] <- exp(-0.5 * d[i, j]^2)
                               K[j, i] <- K[i, j] }""",
}


@pytest.mark.parametrize("spelling", COVARIANCES)
def test_a_gaussian_process_in_bugs_with_more_rows(spelling):
    text = f"""model {{ for (i in 1:N) {{ {COVARIANCES[spelling]}
        m[i] <- 0.5 * x[i]; y[i] ~ dnorm(f[i], 4) }}
        P[1:N, 1:N] <- inverse(K[, ]); f[1:N] ~ dmnorm(m[], P[, ]) }}"""
    fit = sample(gg.parse_bugs(text, {"N": 3, "x": X, "y": Y, "v": NUGGET}), 2000)
    new = [-1, 0.5, 1, 40]
    drawn = fit.predict(seed=1, data={"N": 4, "x": new})["y"]
    assert_normal(drawn, *kriging(new, lambda x: 0.5 * x))
    alone = fit.predict(seed=1, data={"N": 1, "x": [0.5]})["y"]
    assert_normal(alone, *kriging([0.5], lambda x: 0.5 * x))


def test_a_kernel_that_needs_sorted_inputs_is_refused():
    text = """model { for (i in 1:3) { K[i, i] <- 1; y[i] ~ dnorm(f[i], 4)
        for (j in (i + 1):3) { K[i, j] <- exp(x[i] - x[j]); K[j, i] <- K[i, j] } }
        f[1:3] ~ dmnorm.vcov(c(0, 0, 0), K[, ]) }"""
    with pytest.raises(gg.ModelError, match="inputs in any order"):
        sample(gg.parse_bugs(text, {"x": X, "y": Y}), 5).predict(data={"x": X + 0.5})


def test_a_process_that_was_not_kept_comes_from_its_prior():
    with gg.Model() as model:
        x, spread = gg.Data("x", X), gg.Gamma("spread", 9, rate=9)
        f = gg.MultivariateNormal("f", 0, cov=gg.exp(-abs(x[:, None] - x)))
        gg.Normal("y", f, sd=spread, observed=Y)
    with pytest.warns(gg.GibbsGraphWarning, match="'f' is drawn from its prior") as caught:
        drawn = sample(model, 500, monitor=["spread"]).predict(1, {"x": [0.5]})["y"]
    assert caught[0].filename == __file__
    assert_mean(drawn, 0)


def test_a_process_is_conditioned_on_each_draw_of_its_parameters():
    with gg.Model() as model:
        x, reach = gg.Data("x", [[0.0, 0], [1, 0]]), gg.Uniform("reach", 0.5, 3)
        distance = gg.sqrt(((x[:, None] - x) ** 2).sum(axis=-1))
        f = gg.MultivariateNormal("f", 0, cov=gg.exp(-distance / reach))
        gg.Normal("y", f, sd=0.5, observed=[1, 3])
    fit = sample(model, 2000)
    # Along a line this process is Markov, so only the nearer value matters.
    near = np.exp(-1.5 / fit["reach"])
    gap = fit.predict(seed=1, data={"x": [[2.5, 0]]})["y"][..., 0] - near * fit["f"][..., 1]
    assert_moments(gap / np.sqrt(1.25 - near**2), 0, 1)


@pytest.mark.parametrize(
    "declare",
    [
        lambda x, cov: gg.cholesky(cov) @ gg.Normal("e", 0, sd=1, size=3),
        lambda x, cov: gg.Deterministic("L", gg.cholesky(cov)) @ gg.Normal("e", 0, sd=1, size=3),
        lambda x, cov: gg.MultivariateNormal("f", 0, cov=cov * (x - x.mean())[2]),
    ],
    ids=["not centred", "a named factor", "a kernel that reads other rows"],
)
def test_other_processes_are_drawn_from_their_priors(declare):
    with pytest.warns(gg.GibbsGraphWarning, match="from its prior at the new inputs, even near"):
        drawn = process(declare).predict(seed=1, data={"x": X + 0.5})["y"]
    assert_normal(drawn, 0, kernel(X, X) + (0.25 + NUGGET) * np.eye(3))


@pytest.mark.parametrize("count", [1, 3])
def test_several_processes_in_one_node_are_reported(count):
    text = """model { for (i in 1:N) { m[i] <- 0; y[i] ~ dnorm(f[1, i] + f[2, i], 4)
        for (j in 1:N) { K[i, j] <- exp(-abs(x[i] - x[j])) } }
        for (k in 1:2) { f[k, 1:N] ~ dmnorm.vcov(m[], K[, ]) } }"""
    fit = sample(gg.parse_bugs(text, {"N": 3, "x": X, "y": Y}), 5)
    with pytest.warns(gg.GibbsGraphWarning, match="'f' is drawn from its prior"):
        fit.predict(1, {"N": count, "x": X[:count] + 0.5})


def test_a_short_series_that_reads_new_data_starts_again():
    with gg.Model() as model:
        x = gg.Data("x", [0, 0])
        level = gg.RandomWalk("level", sd=1, drift=x[1:], size=2)
        gg.Normal("y", level, sd=1, observed=[4, 4])
    assert_moments(sample(model, 2000).predict(1, {"x": [0, 7]})["y"], [0, 7], np.sqrt([2, 3]))


def test_new_data_reach_a_latent_through_a_data_block():
    text = """data { for (i in 1:2) { u[i] <- 2 * x[i] } }
        model { for (i in 1:2) { e[i] ~ dnorm(u[i], 1); y[i] ~ dnorm(e[i], 1) } }"""
    fit = sample(gg.parse_bugs(text, {"x": [0, 0], "y": [4, 4]}), 2000)
    assert_moments(fit.predict(1, {"x": [1, 2]})["y"], [2, 4], np.sqrt(2))
    assert_mean(fit.predict(1, {"x": [0, 0]})["y"], 2)


@pytest.mark.parametrize(
    "prior",
    [
        lambda x: gg.MultivariateNormal("b", 0, precision=x.T @ x / 9),
        lambda x: gg.Normal("b", 0, sd=gg.Deterministic("scale", 9 / (x**2).sum(axis=0))),
        lambda x: gg.Normal("b", gg.Data("centre", [1, 2]), sd=1),
    ],
    ids=["g-prior", "scaled by columns", "other data"],
)
def test_parameters_keep_their_draws_though_their_priors_read_data(prior):
    with gg.Model() as model:
        x = gg.Data("x", [[1, 0], [1, 1], [1, 2]])
        groups = gg.Normal("a", x.mean(), sd=1, size=2)[gg.Data("group", [0, 1, 1])]
        gg.Normal("y", x @ prior(x) + groups, sd=1, observed=[3, 5, 8])
    fit, new = sample(model, 1000), np.array([[1, 4], [2, 1]])
    drawn = fit.predict(1, {"x": new, "group": [1, 0]})["y"]
    assert_moments(drawn - fit["b"] @ new.T - fit["a"][..., ::-1], 0, 1)


def test_a_factor_on_a_redrawn_latent_is_reported():
    with gg.Model() as model:
        e = gg.Normal("e", gg.Data("x", [0, 1]), sd=1)
        gg.Factor("smooth", -((e[1] - e[0]) ** 2))
        gg.Normal("y", e, sd=1, observed=[0, 1])
    with pytest.warns(gg.GibbsGraphWarning, match="'e' is drawn afresh.*'smooth'"):
        sample(model, 5).predict(data={"x": [1, 2]})


def test_latents_inside_a_recursion_of_formulas_keep_their_draws():
    text = """model { s[1] ~ dnorm(0, 1)
        for (t in 1:3) { e[t] ~ dnorm(0.1 * s[t], 1); s[t + 1] <- s[t] + e[t]
                         y[t] ~ dnorm(s[t + 1], 1) } }"""
    fit = sample(gg.parse_bugs(text, {"y": [4, 8, 12]}), 1000)
    assert_moments(fit.predict(seed=1)["y"] - fit["s"][..., 1:], 0, 1)


def test_new_ragged_counts_leave_their_padding_undefined():
    text = "model { r ~ dexp(1); for (i in 1:2) { for (j in 1:n[i]) { y[i, j] ~ dpois(r) } } }"
    fit = sample(gg.parse_bugs(text, {"n": [2, 2], "y": [[1, 2], [3, 4]]}), 5)
    drawn = fit.predict(1, {"n": [2, 1]})["y"]
    assert (np.isnan(drawn) == [[False, False], [False, True]]).all()


def test_new_values_of_a_modelled_covariate_are_reported_as_unused():
    text = "model { b ~ dnorm(0, 1); x ~ dnorm(0, 1); y ~ dnorm(b * x, 1) }"
    with gg.Model() as model:
        x = gg.Normal("x", 0, sd=1, observed=gg.Data("seen", 1))
        gg.Normal("y", gg.Normal("b", 0, sd=1) * x, sd=1, observed=2)
    for each, name in ((gg.parse_bugs(text, {"x": 1, "y": 2}), "x"), (model, "seen")):
        with pytest.warns(gg.GibbsGraphWarning, match="values of 'x' are not used") as caught:
            sample(each, 5).predict(data={name: 10})
        assert caught[0].filename == __file__


def test_a_bounded_parameter_is_not_an_observation():
    text = "model { m ~ dnorm(0, 1); a ~ dnorm(m, 1) I(0, ); y ~ dnorm(a, 100) }"
    fit = sample(gg.parse_bugs(text, {"y": 3}), 1000)
    assert list(fit.log_likelihood()) == ["y"]
    assert_moments(fit.predict(seed=1)["y"] - fit["a"], 0, 0.1)

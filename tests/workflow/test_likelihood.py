"""Pointwise log likelihoods against scipy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gibbsgraph as gg
from tests.examples import example
from tests.proofs import sample


def run(model):
    fit = sample(model, 5, chains=2)
    return fit, fit.log_likelihood()


def test_seen_missing_and_censored_rows():
    seen = gg.Censored(
        [0.5, None, None, None, None],
        lower=[None, 1, None, 0.2, None],
        upper=[None, None, 2, 0.9, None],
    )
    with gg.Model() as model:
        gg.Gamma("y", 2, rate=gg.Gamma("rate", 2, rate=1), upper=6, observed=seen)
    fit, pointwise = run(model)
    law = stats.gamma(2, scale=1 / fit["rate"])
    rows = [
        law.pdf(0.5),
        law.cdf(6) - law.cdf(1),
        law.cdf(2),
        law.cdf(0.9) - law.cdf(0.2),
        law.cdf(np.nan),
    ]
    assert pointwise["y"] == approx(np.log(np.stack(rows, -1) / law.cdf(6)[..., None]), nan_ok=True)


def test_censored_counts_include_their_bounds():
    with gg.Model() as model:
        gg.Poisson("y", gg.Gamma("rate", 2, rate=1), observed=gg.Censored([None], lower=3))
    fit, pointwise = run(model)
    assert pointwise["y"][..., 0] == approx(stats.poisson.logsf(2, fit["rate"]))


def test_censoring_in_bugs():
    text = "model { for (i in 1:2) { over[i] ~ dinterval(t[i], 2); t[i] ~ dexp(r) }; r ~ dexp(1) }"
    fit, pointwise = run(gg.parse_bugs(text, {"over": [0, 1], "t": [1.5, None]}))
    r = fit["r"]
    assert pointwise["t"] == approx(np.stack([np.log(r) - 1.5 * r, -2 * r], -1))


def test_coarsened_rows():
    fit, pointwise = run(example("coarsened_categories"))
    allowed = example("coarsened_categories", "allowed")
    assert pointwise["y"] == approx(np.log(fit["theta"] @ allowed.T))


def test_partly_missing_normal_rows():
    fit, pointwise = run(example("missing_coordinates"))
    mu, cov = fit["mu"], example("missing_coordinates", "Sigma")
    assert pointwise["y"].shape == (2, 5, 6)
    assert pointwise["y"][..., 0] == approx(stats.norm(mu[..., 1], 2).logpdf(2.1))
    assert pointwise["y"][..., 1] == approx(stats.norm(mu[..., 0], 1).logpdf(0.3))
    assert pointwise["y"][..., 2] == approx(stats.multivariate_normal([1.2, 2.9], cov).logpdf(mu))


def test_partly_missing_counts_and_shares():
    with gg.Model() as model:
        p = gg.Dirichlet("p", [1, 1, 2])
        gg.Multinomial("counts", 10, p, observed=[4, None, None])
        gg.Dirichlet("shares", 5 * p, observed=[None, 0.4, None])
    fit, pointwise = run(model)
    p = fit["p"]
    assert pointwise["counts"] == approx(stats.binom.logpmf(4, 10, p[..., 0]))
    assert pointwise["shares"] == approx(stats.beta.logpdf(0.4, 5 * p[..., 1], 5 - 5 * p[..., 1]))


def test_the_log_density_is_a_sample_statistic():
    fit = sample(example("coin"), 5)
    assert fit.to_datatree()["sample_stats"]["lp"].values == approx(
        stats.binom.logpmf(3, 10, fit["p"])
    )


def test_a_parent_that_was_not_kept_is_named():
    with pytest.raises(gg.SettingsError, match=r"'lambda'.*monitor"):
        sample(example("semi_conjugate_normal"), 5, monitor="mu").log_likelihood()


def test_a_value_that_is_censored_by_several_rows():
    text = "model { m ~ dnorm(0, 1); y ~ dnorm(m, 1); for (i in 1:3) { c[i] ~ dinterval(y, i) } }"
    fit = sample(gg.parse_bugs(text, {"c": [1, 0, 0]}), 10)
    between = stats.norm.cdf(2, fit["m"]) - stats.norm.cdf(1, fit["m"])
    assert np.allclose(fit.log_likelihood()["y"], np.log(between))


def test_the_censored_part_of_a_partly_seen_vector_is_not_ignored():
    text = "model { m ~ dnorm(0, 1); y[1:2] ~ dmnorm(c(m, m), P); c ~ dinterval(y[2], 3) }"
    fit = sample(gg.parse_bugs(text, {"y": [1, np.nan], "c": 1, "P": np.eye(2)}), 10)
    with pytest.raises(gg.ModelError, match="censored multivariate row"):
        fit.log_likelihood()

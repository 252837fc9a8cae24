import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.results.fit import Fit
from tests.results.traces import NormalSource, full_trace, make_trace, normal

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

TAKES_TREES = not az.__version__.startswith("0.")


def for_arviz(fit):
    return fit.to_datatree() if TAKES_TREES else az.from_datatree(fit.to_datatree())


def loo_pit(fit):
    return az.loo_pit(for_arviz(fit))["y"] if TAKES_TREES else az.loo_pit(for_arviz(fit), y="y")


def test_the_schema():
    fit = Fit(full_trace(), NormalSource())
    fit.predict()
    assert "log_likelihood" not in fit.to_datatree().children
    assert fit.to_datatree()["posterior_predictive/y"].dims == ("chain", "draw", "day")
    fit.log_likelihood()
    fit.predict(data={"x": range(4)})
    tree = fit.to_datatree()
    assert tree["posterior/b"].dims == ("chain", "draw", "town")
    assert np.array_equal(tree["posterior/b"].sel(town="Zürich"), fit["b"][..., 1])
    assert tree["posterior/z_dim_0"].values.tolist() == [1]
    assert tree["sample_stats/lp"].dims == ("chain", "draw")
    assert tree["observed_data/y"].sel(y_observed="2020-01-04") == 1
    assert tree["observed_data/y"].day.dt.day.values.tolist() == [1, 3, 4]
    assert tree["posterior_predictive/y"].dims == ("chain", "draw", "y_observed")
    assert tree["predictions/y"].dims == ("chain", "draw", "y_new_dim_0")
    assert tree["log_likelihood/y_observed"].dt.day.values.tolist() == [1, 3, 4]
    assert tree["posterior_mean/big"].dims == ("chain", "big_dim_0")


def test_only_an_impossible_name_changes():
    draws = {name: normal(1, 2, seed=seed) for seed, name in enumerate(["a/b", "a_b", "chain"])}
    posterior = Fit(make_trace(draws)).to_datatree()["posterior"]
    assert list(posterior.data_vars) == ["a_b_2", "a_b", "chain_2"]
    assert posterior["a_b_2"].attrs["long_name"] == "a/b"
    assert np.array_equal(posterior["a_b"], draws["a_b"])


def test_arviz_summarises_a_saved_file_as_we_do(tmp_path):
    fit = Fit(full_trace(), NormalSource())
    fit.save(tmp_path / "fit.nc")
    theirs = az.summary(az.from_netcdf(tmp_path / "fit.nc"), var_names=["mu", "b"], round_to="none")
    columns = ["mean", "sd", "mcse_mean", "ess_bulk", "r_hat"]
    ours = fit.summary(["mu", "b"])
    np.testing.assert_allclose(theirs.loc[ours.index, columns].astype(float), ours[columns])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_arviz_plots():
    az.plot_trace(for_arviz(Fit(full_trace())), var_names=["mu"])
    assert any(len(line.get_ydata()) == 200 for axes in plt.gcf().axes for line in axes.lines)
    plt.close("all")


@pytest.mark.parametrize("shape", [(12,), (3, 4)])
def test_loo_skips_missing_rows_and_gives_the_exact_answer(shape):
    y = normal(12, seed=5)
    y[[1, 7]] = np.nan
    seen = y[~np.isnan(y)]
    draws = {"mu": seen.mean() + normal(4, 2000) / np.sqrt(10)}
    fit = Fit(make_trace(draws, observed={"y": y.reshape(shape)}), NormalSource())
    assert np.isnan(fit.log_likelihood()["y"]).sum() == 2 * 8000
    result = az.loo(for_arviz(fit), pointwise=True)
    # Under a flat prior, a row given the other nine is Normal(their mean, variance 10/9).
    errors = seen - (seen.sum() - seen) / 9
    exact = -0.5 * np.sum(errors**2 * 0.9 + np.log(2 * np.pi / 0.9))
    # The estimate is near -sum log mean(1 / likelihood), whose standard error is this.
    inverse = np.exp(0.5 * (seen - draws["mu"].reshape(-1, 1)) ** 2)
    error = (inverse / inverse.mean(axis=0)).sum(axis=1).std() / np.sqrt(8000)
    assert result.n_data_points == 10
    assert abs((result.elpd if TAKES_TREES else result.elpd_loo) - exact) < 4 * error


@pytest.mark.parametrize("shape", [(12,), (3, 4)])
def test_loo_pit_skips_missing_rows_and_gives_the_exact_answer(shape):
    y = normal(12, seed=5)
    y[[1, 7]] = np.nan
    seen = y[~np.isnan(y)]
    draws = {"mu": seen.mean() + normal(4, 2000) / np.sqrt(10)}

    class Source(NormalSource):
        def predict(self, trace, seed, data):
            return {"y": draws["mu"].reshape(4, 2000, *[1] * len(shape)) + normal(4, 2000, *shape)}

    fit = Fit(make_trace(draws, observed={"y": y.reshape(shape)}), Source())
    fit.log_likelihood()
    fit.predict()
    exact = stats.norm.cdf(seen, (seen.sum() - seen) / 9, np.sqrt(10 / 9))
    weights = np.exp(0.5 * (seen - draws["mu"].reshape(-1, 1)) ** 2)
    error = np.sqrt(exact * (1 - exact) * (weights**2).sum(axis=0)) / weights.sum(axis=0)
    assert loo_pit(fit).shape == (10,)
    assert (abs(loo_pit(fit) - exact) < 4 * error).all()


def counts_model(counts):
    with gg.Model() as model:
        rate = gg.Gamma("rate", 2, rate=1)
        gg.Poisson("y", rate, observed=counts)
        gg.Normal("w", rate, sd=1, observed=[1.0, 2.0])
        gg.Deterministic("twice", 2 * rate)
    return model


RUN = {"warmup": 20, "chains": 2, "seed": 1, "progress": False}


@pytest.mark.filterwarnings("ignore::gibbsgraph.ConvergenceWarning")
@pytest.mark.parametrize("counts", [[3, 0, 2, 5], [3, np.nan, 0, 2, 5]])
def test_observed_counts_are_integers_and_a_saved_fit_has_every_row(counts, tmp_path):
    fit = counts_model(counts).sample(200, **RUN)
    expected = [fit.predict(seed=1), fit.log_likelihood(), fit._trace.observed]
    fit.save(tmp_path / "fit.nc")
    loaded = gg.load(tmp_path / "fit.nc")
    for each in (fit, loaded):
        tree = each.to_datatree()
        assert tree["observed_data/y"].values.tolist() == [3, 0, 2, 5]
        assert tree["observed_data/y"].dtype == tree["posterior_predictive/y"].dtype == np.int64
        assert tree["observed_data/w"].dtype == np.float64
        assert loo_pit(each).shape == (4,)
    found = [loaded.predict(), loaded.log_likelihood(), loaded._trace.observed]
    np.testing.assert_equal(found, expected)
    assert loaded.predict()["y"].dtype == np.int64
    assert loaded._trace.observed["y"].dtype == np.float64


def test_prior_draws_are_in_the_prior_groups(tmp_path):
    prior = counts_model([3, 0, 2]).sample_prior(50, **RUN)
    prior.save(tmp_path / "prior.nc")
    loaded = gg.load(tmp_path / "prior.nc")
    assert list(loaded) == list(prior) == ["rate", "y", "w", "twice"]
    for fit in (prior, loaded):
        tree = fit.to_datatree()
        assert {name: list(group.data_vars) for name, group in tree.children.items()} == {
            "prior": ["rate", "twice"],
            "prior_predictive": ["y", "w"],
            "observed_data": ["y", "w"],
        }
        assert np.array_equal(tree["prior_predictive/y"], prior["y"])
        assert tree["observed_data/y"].dims == tree["prior_predictive/y"].dims[2:]
        assert tree["observed_data/y"].dtype == np.int64


def test_a_prior_for_new_data_has_no_observations_to_compare():
    text = "model { m ~ dnorm(0, 1); for (i in 1:N) { y[i] ~ dnorm(m, 1) } }"
    model = gg.parse_bugs(text, {"N": 2, "y": [0.5, 1.5]})
    tree = model.sample_prior(5, data={"N": 3}, **RUN).to_datatree()
    assert set(tree.children) == {"prior", "prior_predictive"}
    assert tree["prior_predictive/y"].shape == (2, 5, 3)


@pytest.mark.filterwarnings("ignore::gibbsgraph.ConvergenceWarning")
def test_a_missing_multivariate_row_is_left_out_whole(tmp_path):
    y = np.array([[0.5, 1.0], [np.nan, np.nan], [np.nan, 2.0]])
    with gg.Model() as model:
        mean = gg.Normal("mean", 0, sd=1, size=2)
        gg.MultivariateNormal("y", mean, precision=np.eye(2), observed=y)
    fit = model.sample(20, **RUN)
    fit.log_likelihood()
    np.testing.assert_equal(fit.to_datatree()["observed_data/y"].values, y[[0, 2]])
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_equal(gg.load(tmp_path / "fit.nc")._trace.observed["y"], y)


@pytest.mark.filterwarnings("ignore::gibbsgraph.ConvergenceWarning")
def test_loo_takes_a_ragged_array_with_a_gap():
    text = """model { m ~ dnorm(0, 1)
        for (i in 1:2) { for (j in 1:n[i]) { y[i, j] ~ dnorm(m, 1) } } }"""
    y = [[0.5, np.nan, 1.0], [0.1, 0.2, np.nan]]
    fit = gg.parse_bugs(text, {"n": [3, 2], "y": y}).sample(200, **RUN)
    fit.log_likelihood()
    fit.predict(seed=1)
    result = az.loo(for_arviz(fit))
    assert result.n_data_points == 4
    assert np.isfinite(result.elpd if TAKES_TREES else result.elpd_loo)
    assert np.isfinite(loo_pit(fit)).sum() == 4

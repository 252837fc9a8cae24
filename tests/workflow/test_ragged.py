"""The cells that pad a ragged array belong to no statement, and stay NaN in every result."""

import numpy as np
import pytest

import gibbsgraph as gg
from tests.proofs import sample

TEXT = """model { m ~ dnorm(0, 1); for (i in 1:2) { for (j in 1:n[i]) {
    y[i, j] ~ dpois(exp(m)); v[i, j] ~ dnorm(m, 1) } } }"""
FULL = np.array([[1, 2, 1], [1, np.nan, np.nan]])
PADDING = np.isnan(FULL)


def test_padding_is_not_a_gap():
    gappy = np.where(FULL == 2, np.nan, FULL)
    fit = sample(gg.parse_bugs(TEXT, {"n": [3, 1], "y": gappy, "v": FULL}), 10)
    for completed in fit.imputations():
        assert (np.isnan(completed["y"]) == PADDING).all()
        assert np.array_equal(completed["v"], FULL, equal_nan=True)
    assert list(fit.summary().index) == ["m", "y[1,2]"]
    for values in (*fit.predict().values(), fit.log_likelihood()["v"], fit["y"]):
        assert (np.isnan(values) == PADDING).all()


def test_padding_alone_leaves_nothing_to_impute():
    fit = sample(gg.parse_bugs(TEXT, {"n": [3, 1], "y": FULL, "v": FULL}), 10)
    with pytest.raises(gg.SettingsError, match="nothing to impute"):
        fit.imputations()


def test_a_constant_that_the_model_gives_is_filled_in():
    text = "model { y[1] <- 7; for (t in 2:3) { y[t] ~ dnorm(y[t - 1], 1) } }"
    fit = sample(gg.parse_bugs(text, {"y": [np.nan, np.nan, 6, np.nan]}), 10)
    completed = fit.imputations(1)[0]["y"]
    assert completed[0] == 7
    assert np.isnan(completed).tolist() == [False, False, False, True]

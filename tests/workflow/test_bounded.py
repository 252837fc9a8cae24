"""I(,) bounds a parameter wherever it is drawn, and censors only what is observed."""

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from tests.proofs import assert_mean, assert_moments, sample

ROWS = """model { m ~ dnorm(0, 1); for (i in 1:N) {
    a[i] ~ dnorm(m, 1) I(low[i], ); y[i] ~ dnorm(a[i], 1) I(9, ) } }"""


def test_the_prior_keeps_the_bounds_with_no_normaliser():
    prior = gg.parse_bugs(ROWS, {"N": 1, "low": [0], "y": [1]}).sample_prior(4000, seed=1)
    # Unbounded, a is Normal(0, variance 2), and the mean of m given a is a / 2.
    mean = stats.halfnorm.mean(scale=np.sqrt(2))
    assert prior["a"].min() >= 0
    for name, share in (("a", 1), ("m", 0.5), ("y", 1)):
        assert_mean(prior[name], share * mean)


@pytest.mark.parametrize("low", [[1, 2], [1, 2, -1]])
def test_new_rows_are_drawn_within_their_bounds(low):
    fit = sample(gg.parse_bugs(ROWS, {"N": 2, "low": [0, 0], "y": [1, 2]}), 2000)
    drawn, m = fit.predict(1, {"N": len(low), "low": low})["y"], fit["m"][..., None]
    mean, variance = stats.truncnorm.stats(low - m, np.inf, loc=m, moments="mv")
    assert_moments((drawn - mean) / np.sqrt(variance + 1), 0, 1)


def test_bounds_that_no_forward_draw_can_keep_are_reported():
    text = """model { m ~ dnorm(0, 1); a[1] ~ dnorm(m, 1); y[1] ~ dnorm(a[1], 1)
        for (i in 2:N) { a[i] ~ dnorm(m, 1) I(a[i - 1], ); y[i] ~ dnorm(a[i], 1) } }"""
    fit = sample(gg.parse_bugs(text, {"N": 2, "y": [1, 2]}), 5)
    with pytest.warns(gg.GibbsGraphWarning, match="no account of the bounds of 'a'"):
        fit.predict(1, {"N": 3})

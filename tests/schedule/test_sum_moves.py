"""Observed sums of latent values."""

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.algebra.nodes import ZERO
from gibbsgraph.schedule import sum_moves
from tests.proofs import assert_mean, assert_moments, sample
from tests.schedule.exact import assert_exact, flattened, frozen_warnings, kinds, listing

PAIR = "model { e ~ dpois(1)\n f ~ dpois(3)\n n ~ dsum(e, f) }"


@pytest.mark.parametrize("options", [{}, {"optimize": False}, {"blocks": [("e", "f")]}])
def test_a_sum_of_two_counts_is_binomial(options):
    model = gg.parse_bugs(PAIR, data={"n": 40})
    assert kinds(model, **options) == {("e", "f"): "sum-preserving"}
    fit = sample(model, 5000, compiled=options)
    assert (fit["e"] + fit["f"] == 40).all()
    assert_moments(fit["e"], 10, np.sqrt(7.5))


def test_a_move_that_forgets_a_term_is_caught(monkeypatch):
    real = sum_moves.without_tests
    monkeypatch.setattr(
        sum_moves,
        "without_tests",
        lambda term, given: real(
            term, {term.log_density: ZERO} if term.statement.name == "e" else given
        ),
    )
    with pytest.raises(AssertionError):
        assert_mean(sample(gg.parse_bugs(PAIR, data={"n": 40}), 1000)["e"], 10)


@pytest.mark.parametrize("scan", ["systematic", "random"])
def test_sums_in_a_plate_with_a_parent_and_a_gap(scan):
    text = """model {
      for (i in 1:3) { a[i] ~ dpois(r)\n b[i] ~ dpois(2 * r)\n n[i] ~ dsum(a[i], b[i]) }
      y ~ dbin(0.5, a[3])\n r ~ dgamma(2, 1) }"""
    model = gg.parse_bugs(text, data={"n": [9, 0, None], "y": 2})
    fit = sample(model, 8000, compiled={"scan": scan})
    shape, rate = 2 + 9 + 2, 1 + 6 + 0.5
    assert_moments(fit["r"], shape / rate, np.sqrt(shape) / rate)
    assert_mean(fit["a"], [3, 0, 2 + 0.5 * shape / rate])


@pytest.mark.parametrize("total", [0.7, 1e9])
def test_a_continuous_sum_is_kept_to_rounding(total):
    sd = np.array([1.0, 2, 3, 0.5])
    with gg.Model() as model:
        x = gg.Normal("x", total / 4 * np.ones(4), sd=sd)
        gg.Constraint("total", gg.sum(x) == total + 3)
    x = sample(model, 5000)["x"]
    np.testing.assert_allclose(x.sum(axis=-1), total + 3, rtol=1e-12)
    share = sd**2 / (sd**2).sum()
    assert_moments(x - total / 4, 3 * share, sd * np.sqrt(1 - share))


def test_positive_parts_of_a_sum_are_dirichlet():
    text = "model { a ~ dgamma(0.7, 1)\n b ~ dgamma(2, 1)\n c ~ dgamma(3, 1)\n n ~ dsum(a, b, c) }"
    fit = sample(gg.parse_bugs(text, data={"n": 0.01}), 5000)
    assert_moments(fit["a"] / 0.01, stats.beta(0.7, 5).mean(), stats.beta(0.7, 5).std())


def test_a_count_and_a_real_number_share_a_sum():
    with gg.Model() as model:
        gg.Constraint("total", 2 * gg.Poisson("k", 3) + gg.Normal("x", 0, sd=3) == 9.3)
    k = np.arange(40)
    weights = stats.poisson.pmf(k, 3) * stats.norm.pdf(9.3 - 2 * k, 0, 3)
    assert_mean(sample(model, 5000)["k"], weights @ k / weights.sum())


def test_unequal_weights_step_by_their_common_multiple():
    with gg.Model() as model:
        gg.Constraint("total", 4 * gg.Poisson("a", 8) + 6 * gg.Poisson("b", 5) == 70)
    exact = listing(
        [range(18)] * 2, lambda s: np.log(s @ [4, 6] == 70) + stats.poisson.logpmf(s, [8, 5]).sum()
    )
    assert_exact(flattened(sample(model, 5000), "ab"), *exact)


def test_spins_keep_their_total_and_their_bonds():
    with gg.Model() as model:
        s = gg.Finite("s", [-1, 1], size=14)
        gg.Factor("bonds", 0.4 * s[1:] * s[:-1])
        gg.Constraint("total", gg.sum(s) == 4)
    assert kinds(model) == {("s",): "sum-preserving"}
    exact = listing([(-1, 1)] * 14, lambda s: np.log(s.sum() == 4) + 0.4 * s[1:] @ s[:-1])
    assert_exact(sample(model, 5000)["s"], *exact)


def test_a_latent_total_moves_with_its_parts():
    with gg.Model() as model:
        n = gg.Poisson("n", 10)
        gg.Multinomial("x", n, [0.2, 0.3, 0.5], observed=[4, None, None])
    assert_moments(sample(model, 5000)["n"], 12, np.sqrt(8))


def margins(rows, columns):
    with gg.Model() as model:
        x = gg.Poisson("x", 2.0, size=(len(rows), len(columns)))
        gg.Constraint("rows", gg.sum(x, axis=1) == np.array(rows))
        gg.Constraint("columns", gg.sum(x, axis=0) == np.array(columns))
    return model


def test_a_two_by_two_table_is_hypergeometric():
    model, exact = margins([12, 8], [5, 15]), stats.hypergeom(20, 12, 5)
    assert frozen_warnings(model)[0] == []
    assert_moments(sample(model, 5000)["x"][..., 0, 0], exact.mean(), exact.std())


@pytest.mark.filterwarnings("ignore:The chain may be frozen")
def test_a_larger_table_moves_and_is_warned_of():
    rows, columns = [30, 10, 20], [25, 5, 30]
    (message,), fit = frozen_warnings(margins(rows, columns))
    assert all(name in message for name in ("'x'", "'rows'", "'columns'"))
    assert (fit["x"].sum(axis=-1) == rows).all()
    assert (fit["x"].sum(axis=-2) == columns).all()
    assert_mean(sample(margins(rows, columns), 5000)["x"], np.outer(rows, columns) / 60)


def test_the_ones_trick_is_a_sum_too():
    text = "model { e ~ dpois(1)\n f ~ dpois(3)\n one ~ dbern(equals(e + f, 40)) }"
    assert_moments(sample(gg.parse_bugs(text, data={"one": 1}), 5000)["e"], 10, np.sqrt(7.5))


def test_starts_respect_what_the_parts_must_cover():
    text = """model { for (i in 1:N) {
      a[i] ~ dpois(1)\n b[i] ~ dpois(1)\n n[i] ~ dsum(a[i], b[i])\n y[i] ~ dbin(0.5, a[i]) } }"""
    n = np.arange(300) * 7
    fit = sample(gg.parse_bugs(text, data={"N": 300, "n": n, "y": n * 9 // 10}), 2, warmup=0)
    assert (fit["a"] + fit["b"] == n).all()


def test_a_start_that_breaks_the_sum_is_refused():
    with pytest.raises(gg.StartError, match="sum must equal n"):
        sample(gg.parse_bugs(PAIR, data={"n": 40}), 10, init={"e": 1, "f": 1})


def test_a_request_that_freezes_the_chain_is_warned_of():
    (message,), _ = frozen_warnings(gg.parse_bugs(PAIR, data={"n": 4}), updates={"e": "slice"})
    assert "'e' and 'f'" in message

"""Sums that a model fixes without saying so."""

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.algebra.nodes import ZERO
from gibbsgraph.schedule import sum_moves
from tests.proofs import assert_joint_distribution, assert_mean, sample
from tests.schedule.exact import assert_exact, flattened, frozen_warnings, listing

BOTH = pytest.mark.parametrize("optimize", [True, False])


def quiet(model, optimize=True, draws=3000, **settings):
    assert model.compile(optimize=optimize)._runner.schedule.warnings == []
    return sample(model, draws, chains=2, compiled={"optimize": optimize}, **settings)


@BOTH
def test_a_binomial_that_sees_everything(optimize):
    text = "model { a ~ dpois(0.8)\n b ~ dpois(0.2)\n y ~ dbin(1, a + b) }"
    assert_mean(quiet(gg.parse_bugs(text, data={"y": 1}), optimize)["a"], 0.8)


SEVEN = {
    "y ~ dbin(1, a + b)": 7,
    "c ~ dbin(1, a + b)\n y ~ dsum(c)": 7,
    "y ~ dbin(1, 2 * a + 2 * b)": 14,
    "y ~ dbern(step(a + b - 7) * step(7 - a - b))": 1,
    "y ~ dbern(step(a + b - 7) + step(7 - a - b) - 1)": 1,
    "y ~ dbern(step(a + b - 7) - step(a + b - 8))": 1,
    "y ~ dbern(0.5 * equals(a + b, 7))": 1,
    "y ~ dbern(1 - equals(a + b, 7))": 0,
    "y ~ dbern(a + b != 7)": 0,
    "y ~ dbern(a + b < 7 || b + a > 7)": 0,
    "y ~ dbern(ifelse(a + b == 7, 1, 0))": 1,
    "y ~ dbern(step(0.5 - abs(a + b - 7)))": 1,
    "y ~ dbin(equals(a + b, 7), 3)": 3,
    "y ~ dpois(equals(a + b, 7))": 2,
    "y[1] ~ dbern(step(a + b - 7))\n y[2] ~ dbern(step(b + a - 8))": [1, 0],
    "for (i in 1:2) { y[i] ~ dbern(step(a + b - 6 - i)) }": [1, 0],
    "y ~ dunif(a + b - 0.5, a + b + 0.5)": 7.2,
    "for (i in 1:2) { y[i] ~ dunif(a + b - 2, a + b + 2) }": [5.5, 8.5],
    "y ~ dinterval(a + b, c(6, 7))": 1,
    "y ~ dinterval((a + b) / 2, c(3.2, 3.7))": 1,
    "y ~ dround(a + b, 0)": 7,
    "y ~ dhyper(a + b, 0, a + b, 1)": 7,
    "y[1] ~ dpois(a + b - 6)\n y[2] ~ dpois(8 - a - b)": [1, 1],
    "y ~ dnorm(a + b, 10000)": 7,
    "y ~ dlnorm(log(a + b + 1), 10000)": 8,
    "tau ~ dgamma(1.0E6, 100)\n y ~ dnorm(a + b, tau)": 7,
    "y[1:2] ~ dmulti(c(1, 1), a + b)": [3, 4],
    "p[1] <- 1 - equals(a + b, 7)\n p[2] <- equals(a + b, 7)\n y ~ dcat(p)": 2,
    "s[1] <- 0\n s[2] <- s[1] + a\n s[3] <- s[2] + b\n y ~ dbin(1, s[3])": 7,
}


@pytest.mark.parametrize("seen", SEVEN)
def test_each_way_to_fix_a_sum(seen):
    text = f"model {{ a ~ dpois(3)\n b ~ dpois(1)\n {seen} }}"
    fit = quiet(gg.parse_bugs(text, data={"y": SEVEN[seen]}), draws=1000)
    assert (fit["a"] + fit["b"] == 7).all()
    assert_mean(fit["a"], 5.25)


@BOTH
def test_a_probability_of_one_or_zero_in_some_rows(optimize):
    p, y = np.array([1, 0.5, 0, 1]), np.array([4, 2, 0, 9])
    with gg.Model() as model:
        a, b = gg.Poisson("a", 3, size=4), gg.Poisson("b", gg.Data("rate", [1, 1, 1, 0]))
        gg.Binomial("y", a + b, gg.Data("p", p), observed=y)
    assert_mean(quiet(model, optimize)["a"], y * [0.75, 0.75, 0.75, 1] + 3 * (1 - p))


@BOTH
def test_two_constraints_that_meet(optimize):
    with gg.Model() as model:
        x = gg.Poisson("x", [1.0, 2, 5])
        gg.Constraint("at_least", gg.sum(x) >= 12)
        gg.Constraint("at_most", gg.sum(x) < 13)
    assert_mean(quiet(model, optimize)["x"], [1.5, 3, 7.5])


def test_real_numbers_between_bounds_that_meet():
    with gg.Model() as model:
        a, b = gg.Normal("a", 0, sd=1), gg.Normal("b", 0, sd=2)
        gg.Constraint("both", (a + b <= 5) & (a + b >= 5))
    assert_mean(quiet(model, init={"a": 2, "b": 3})["a"], 1)


def test_a_window_that_is_too_narrow_for_unequal_steps():
    with gg.Model() as model:
        total = 3 * gg.Poisson("a", 4) + 5 * gg.Poisson("b", 3)
        gg.Constraint("window", (total >= 29) & (total <= 30))
    (message,), _ = frozen_warnings(model)
    assert "'a' and 'b'" in message

    def log_density(s):
        return np.log(29 <= s @ [3, 5] <= 30) + stats.poisson.logpmf(s, [4, 3]).sum()

    with pytest.warns(gg.GibbsGraphWarning, match="frozen"):
        draws = flattened(sample(model, 4000), "ab")
    assert_exact(draws, *listing([range(11)] * 2, log_density))


REMOVAL = """model { left[1] <- N
  for (t in 1:T) { k[t] ~ dbin(0.3, left[t])\n left[t + 1] <- left[t] - k[t] }\n %s }"""


@BOTH
def test_counts_under_a_running_total(optimize):
    model = gg.parse_bugs(REMOVAL % "y ~ dnorm(left[3], 1)", data={"N": 10, "T": 2, "y": 5})
    assert_mean(quiet(model, optimize)["k"][..., 0], 2.9583, 5e-5)


@BOTH
def test_a_running_total_that_is_seen_twice(optimize):
    seen = "y[1] ~ dbin(1, left[4])\n y[2] ~ dsum(left[7])"
    model = gg.parse_bugs(REMOVAL % seen, data={"N": 300, "T": 6, "y": [100, 40]})
    fit = quiet(model, optimize)
    assert_mean(fit["k"], np.outer([200, 60], [1, 0.7, 0.49]).ravel() / 2.19)


def test_a_running_total_that_is_pressed_against_zero():
    model = gg.parse_bugs(REMOVAL % "y ~ dinterval(left[4], 0.5)", data={"N": 30, "T": 3, "y": 0})
    assert_mean(quiet(model)["k"], 30 * np.array([1, 0.7, 0.49]) / 2.19)


def test_a_running_total_at_each_of_many_sites():
    text = """model { for (i in 1:12) { left[i, 1] <- 30\n y[i] ~ dsum(left[i, 4])
      for (t in 1:3) { k[i, t] ~ dbin(0.3, left[i, t])
        left[i, t + 1] <- left[i, t] - k[i, t] } } }"""
    y = np.arange(5, 17)
    fit = quiet(gg.parse_bugs(text, data={"y": y}), draws=500, monitor=["k", "left"])
    assert (fit["left"][..., 1:] == 30 - fit["k"].cumsum(axis=-1)).all()
    assert_mean(fit["k"], np.outer(30 - y, [1, 0.7, 0.49]) / 2.19)


def noisy_sums():
    with gg.Model() as model:
        a, b = gg.Poisson("a", gg.Gamma("r", 3, rate=1), size=2), gg.Poisson("b", [1.0, 4.0])
        gg.Normal("y", a + 2 * b, sd=0.3, observed=[3.0, 9.0])
    return model


def test_joint_distribution_of_trades_within_a_tight_sum(monkeypatch):
    assert_joint_distribution(noisy_sums(), "sum-preserving")
    real = sum_moves.without_tests
    monkeypatch.setattr(
        sum_moves,
        "without_tests",
        lambda term, given: real(
            term, {term.log_density: ZERO} if term.statement.name == "b" else given
        ),
    )
    with pytest.raises(AssertionError):
        assert_joint_distribution(noisy_sums(), "sum-preserving")


def test_flags_whose_parity_is_seen():
    with gg.Model() as model:
        gg.Bernoulli("odd", gg.sum(gg.Bernoulli("z", np.linspace(0.05, 0.3, 11))) % 2, observed=1)
    p = np.linspace(0.05, 0.3, 11)
    even_gap = np.prod(1 - 2 * p)
    exact = p * (1 + even_gap / (1 - 2 * p)) / (1 - even_gap)
    assert_mean(quiet(model, draws=300, warmup=10)["z"], exact)


def test_a_sum_that_is_seen_with_a_small_error():
    a, b = np.arange(30)[:, None], np.arange(10)
    rate = np.linspace(0.01, 20, 2000)[:, None, None]
    rows = [
        stats.poisson.pmf(a, rate) * stats.poisson.pmf(b, mean) * stats.norm.pdf(y, a + 2 * b, 0.3)
        for mean, y in ((1, 3), (4, 9))
    ]
    weights = stats.gamma.pdf(rate.ravel(), 3) * np.prod(np.sum(rows, axis=(2, 3)), axis=0)
    assert_mean(quiet(noisy_sums())["r"], weights @ rate.ravel() / weights.sum())


@BOTH
@pytest.mark.parametrize("final", ["dsum(S[5])", "dbin(1, 25 - sum(I[2:5]))"])
def test_an_epidemic_whose_final_size_is_seen(optimize, final):
    text = f"""model {{ S[1] <- 25\n I[1] <- 1\n y ~ {final}
      for (t in 1:4) {{ I[t + 1] ~ dbin(1 - pow(0.93, I[t]), S[t])
        S[t + 1] <- S[t] - I[t + 1] }} }}"""
    states = np.indices([7] * 4).reshape(4, -1).T
    states = states[states.sum(axis=1) == 6]
    before = np.column_stack([np.ones(len(states)), states[:, :-1]])
    left = 25 - np.cumsum(states, axis=1) + states
    weights = stats.binom.pmf(states, left, 1 - 0.93**before).prod(axis=1)
    fit = quiet(gg.parse_bugs(text, data={"y": 19}), optimize)
    assert_exact(fit["I"][..., 1:], states, weights / weights.sum())


def test_a_tight_sum_trades_with_a_multinomial():
    text = """model { v[1:2] ~ dmulti(c(0.4, 0.6), 1)
      for (i in 1:2) { b[i] ~ dbern(0.5)  c[i] ~ dpois(3)
        y[i] ~ dnorm(v[i] + b[i] + c[i], 1e4) } }"""
    rest = np.convolve([0.5, 0.5], stats.poisson.pmf(np.arange(8), 3))
    first, second = 0.4 * rest[0] * rest[7], 0.6 * rest[1] * rest[6]
    fit = quiet(gg.parse_bugs(text, data={"y": [1, 7]}), draws=10_000)
    assert_mean(fit["v"][..., 0], first / (first + second))


def test_removals_that_use_up_their_stock_trade():
    """Each of the 30 is taken at some time or never, and if taken it is seen or not."""
    text = """model { left[1] <- 30
      for (t in 1:4) { k[t] ~ dbin(0.8, left[t])  left[t + 1] <- left[t] - k[t]
        y[t] ~ dbin(0.6, k[t]) } }"""
    seen, taken = np.array([10, 4, 0, 0]), 0.8 * 0.2 ** np.arange(4)
    fit = quiet(gg.parse_bugs(text, data={"y": seen}), draws=2000)
    assert_mean(fit["k"], seen + 16 * 0.4 * taken / (1 - 0.6 * taken.sum()))
    assert fit.summary(["k"])["ess_bulk"].min() > 400

"""Logs of probabilities keep their digits where a link saturates."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import gibbsgraph as gg
from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.interval import BOOLEAN, Interval
from gibbsgraph.algebra.logarithms import accurate_logs
from gibbsgraph.algebra.nodes import Index, Ref, Variable, table
from gibbsgraph.native.library import call_kernel
from tests.proofs import assert_mean, sample

E, Z, S = (Variable(name, ()) for name in "ezs")
ROW = Index("row", 2)
Z.interval, S.interval = BOOLEAN, Interval(0, 1)


def exp(x):
    return mpmath.exp(x) if isinstance(x, mpmath.mpf) else build.call("exp", x)


def logistic(x):
    return 1 / (1 + exp(-x)) if isinstance(x, mpmath.mpf) else build.call("expit", x)


def probit(x):
    return mpmath.ncdf(x) if isinstance(x, mpmath.mpf) else build.call("normal_cdf", x)


def choose(z, yes, no):
    return (yes if z else no) if isinstance(z, mpmath.mpf) else build.where(z, yes, no)


def one(like):
    """The first of some data, of which the others are not 1."""
    return like**0 if isinstance(like, mpmath.mpf) else Ref(table("scale", [1, 0.5]), (ROW,))


LINKS = {
    "logit": (logistic, [-800, -37, 0.3, 37, 800]),
    "odds": (lambda x: exp(x) / (1 + exp(x)), [-800, -37, 0.3, 37, 800]),
    "inverse odds": (lambda x: 1 / (1 + exp(-x)), [-800, 0.3, 37, 800]),
    "probit": (probit, [-40, -9, 0.3, 9, 40]),
    "cloglog": (lambda x: 1 - exp(-exp(x)), [-45, 0.3, 4, 7]),
}
CHANCES = {
    "switch": lambda link, e, z, s: z * link(e),
    "off switch": lambda link, e, z, s: (1 - z) * link(e),
    "choice": lambda link, e, z, s: choose(z, link(e), s),
    "mixture": lambda link, e, z, s: z * link(e) + (1 - z) * link(e - 1),
    "scale": lambda link, e, z, s: s * link(e),
    "scale of one": lambda link, e, z, s: one(s) * link(e),
    "guessing": lambda link, e, z, s: s + (1 - s) * link(e),
    "any of several": lambda link, e, z, s: 1 - (1 - link(e)) ** (z + 2),
}


def assert_accurate(value, points):
    form = accurate_logs(build.log(value(Ref(E), Ref(Z), Ref(S))))
    for e in points:
        for z in (0.0, 1.0):
            with mpmath.workdps(520):
                exact = float(mpmath.log(value(*map(mpmath.mpf, (e, z, 0.25)))))
            state = {E: np.array(float(e)), Z: np.array(z), S: np.array(0.25)}
            assert evaluate(form, (ROW,), state)[0] == pytest.approx(exact, rel=1e-11, abs=1e-14), (
                e,
                z,
            )


@pytest.mark.parametrize("chance", CHANCES)
@pytest.mark.parametrize("name", LINKS)
def test_both_outcomes_keep_their_digits(name, chance):
    link, points = LINKS[name]
    if chance == "any of several":  # a chance below the smallest float is out of its reach
        points = points[1:-1]
    assert_accurate(lambda *parts: CHANCES[chance](link, *parts), points)
    assert_accurate(lambda *parts: 1 - CHANCES[chance](link, *parts), points)


@pytest.mark.parametrize("name", LINKS)
def test_differences_keep_their_digits_in_both_tails(name):
    link, points = LINKS[name]
    assert_accurate(lambda e, z, s: link(e + s) - link(e), points)
    assert_accurate(lambda e, z, s: (1 - link(e)) - (1 - link(e + s)), points)
    assert_accurate(lambda e, z, s: s * (choose(z, link(e + 1), 1) - link(e)), points)


def test_a_product_of_links_keeps_its_digits():
    assert_accurate(lambda e, z, s: 1 - logistic(e) * logistic(e + 1), [-40, 0.3, 40, 300])


def test_a_log_that_cannot_gain_is_left_alone():
    e, z, s = Ref(E), Ref(Z), Ref(S)
    for value in (1 - z * s, s + exp(e), z * exp(e), 1 - z * s * exp(-(e**2))):
        assert accurate_logs(build.log(value)) is build.log(value)


def test_the_kernel_for_a_normal_interval_is_accurate():
    ends = [(-1, 2), (9, 10), (-41, -40), (50, 50.5), (-np.inf, -60), (3, np.inf), (2, 2)]
    with mpmath.workdps(600):
        exact = [float(mpmath.log(mpmath.ncdf(b) - mpmath.ncdf(a))) for a, b in ends]
    found = call_kernel("log_normal_between", *np.array(ends).T)
    np.testing.assert_allclose(found, exact, rtol=1e-12)


def grid_mean(grid, logs):
    return (grid * special.softmax(logs)).sum()


@pytest.mark.parametrize("optimize", [True, False])
def test_a_failure_under_a_saturated_switch_has_its_weight(optimize):
    text = """model {
        e ~ dnorm(45, 1); z ~ dbern(0.5); y ~ dbin(z * ilogit(e), 5)
    }"""
    fit = sample(gg.parse_bugs(text, {"y": 3}), 2000, compiled={"optimize": optimize})
    assert_mean(fit["e"], 43)


@pytest.mark.parametrize("link", ["expit", "normal_cdf"])
def test_an_ordinal_outcome_far_in_the_upper_tail_has_its_weight(link):
    cuts = np.array([-np.inf, 0, 1, np.inf])
    with gg.Model() as model:
        shift = gg.Normal("a", -25, sd=0.1) + gg.Normal("b", -25, sd=0.1)
        gg.Categorical("y", gg.diff(getattr(gg, link)(cuts - shift)), observed=[1, 0, 2] * 3)
    law, grid = stats.logistic if link == "expit" else stats.norm, np.linspace(-60, -35, 20001)
    first, last = law.logsf(-grid), law.logsf(1 - grid)
    middle = first + np.log1p(-np.exp(last - first))
    logs = stats.norm.logpdf(grid, -50, 0.02**0.5) + 3 * (law.logcdf(-grid) + middle + last)
    fit = sample(model, 2000)
    assert_mean(fit["a"] + fit["b"], grid_mean(grid, logs))


@pytest.mark.parametrize(("link", "start"), [("ilogit", 37), ("phi", -158), ("icloglog", 6)])
def test_a_chain_comes_back_from_a_saturated_start(link, start):
    text = f"""model {{
        w ~ dunif(0, 1); m ~ dnorm(0, 0.001); tau ~ dgamma(0.001, 0.001)
        for (i in 1:30) {{
            z[i] ~ dbern(w); e[i] ~ dnorm(m, tau); y[i] ~ dbin(z[i] * {link}(e[i]), 50)
        }}
    }}"""
    model = gg.parse_bugs(text, {"y": [1, 1, 2, 3, 5, 8, 12, 20, 30, 1] + [0] * 20})
    init = {"e": np.full(30, start), "m": start, "z": np.ones(30)}
    fit = sample(model, 200, warmup=500, chains=1, init=init)
    assert abs(fit["e"][..., 8].mean()) < 1  # 30 successes in 50 trials


@pytest.mark.parametrize("link", ["ilogit", "phi", "icloglog"])
@pytest.mark.parametrize("optimize", [True, False])
def test_cut_points_stay_in_order_where_their_links_saturate(link, optimize):
    text = f"""model {{
        for (k in 1:2) {{ cut[k] ~ dnorm(0, 1); q[k] <- {link}(cut[k] + 60) }}
        y ~ dcat(c(q[1], q[2] - q[1], 1 - q[2]))
    }}"""
    init, compiled = {"cut": [-1, 1]}, {"optimize": optimize}
    fit = sample(gg.parse_bugs(text, {"y": 1}), 2000, init=init, compiled=compiled)
    assert_mean(fit["cut"], np.array([-1, 1]) / np.sqrt(np.pi))

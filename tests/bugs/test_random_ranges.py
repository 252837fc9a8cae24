"""Ranges whose ends are random, as in sum(x[1:n])."""

import itertools

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import evaluate
from tests.proofs import assert_mean, sample

X, W = np.array([1.5, -2, 0.5, 4, 3]), np.array([2.0, 1, 3, 5, 4])


def bugs(body, **data):
    return gg.parse_bugs(f"model {{ {body} }}", data)


@pytest.mark.parametrize("optimize", [True, False])
def test_the_number_of_terms_in_a_sum(optimize):
    text = "n ~ dpois(2) T(1, 5); for (i in 1:5) { x[i] ~ dnorm(1, 1) }; y ~ dnorm(sum(x[1:n]), 1)"
    fit = sample(bugs(text, y=3), 5000, compiled={"optimize": optimize})
    assert_mean(fit["n"], 2.3662, 5e-5)


FORMULAS = {
    "sum(x[a:b])": lambda x, w, a, b: x.sum(),
    "prod(x[a:b])": lambda x, w, a, b: x.prod(),
    "mean(x[a:b])": lambda x, w, a, b: x.mean() if len(x) else np.nan,
    "sd(x[a:b])": lambda x, w, a, b: x.std(ddof=1) if len(x) > 1 else None,
    "max(x[a:b])": lambda x, w, a, b: x.max(initial=-np.inf),
    "min(x[a:b], 2)": lambda x, w, a, b: x.min(initial=2),
    "length(x[a:b])": lambda x, w, a, b: len(x),
    "inprod(x[a:b], w[a:b])": lambda x, w, a, b: x @ w,
    "x[a:b] %*% log(w[a:b])": lambda x, w, a, b: x @ np.log(w),
    "sum(x[a:b] * w[1:(b - a + 1)])": lambda x, w, a, b: x @ W[: len(x)],
    "sum(w[1:(b - a + 1)] * x[a:b])": lambda x, w, a, b: x @ W[: len(x)],
    "sum(x[w[a:b]])": lambda x, w, a, b: X[w.astype(int) - 1].sum(),
    "sum(x[a:4]) + sum(x[2:b])": lambda x, w, a, b: X[a - 1 : 4].sum() + X[1:b].sum(),
    "sum(m[a:b, 1:a])": lambda x, w, a, b: x.sum() * W[:a].sum(),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_every_pair_of_ends(formula):
    text = f"a ~ dcat(w); c ~ dbin(0.5, 5); b <- c; r <- {formula}"
    joint = bugs(text, x=X, w=W, m=np.outer(X, W))._joint()
    (value,), nodes = [s.value for s in joint.outputs if s.name == "r"], joint.program.variables
    for a, b in itertools.product(range(1, 6), range(6)):
        exact = FORMULAS[formula](X[a - 1 : b], W[a - 1 : b], a, b)
        state = {nodes["a"]: np.array(float(a)), nodes["c"]: np.array(float(b))}
        if exact is not None:
            assert evaluate(value, (), state) == pytest.approx(exact, nan_ok=True), (a, b)


def test_each_row_reads_only_as_far_as_its_own_end_can_go():
    text = "for (i in 1:3) { n[i] ~ dbin(0.5, m[i]); y[i] ~ dnorm(sum(x[i, 1:n[i]]), 1) }"
    x, m, y = [[1, 2, 1], [2, np.nan, np.nan], [1, 1, np.nan]], [3, 1, 2], [2.5, 0.5, 2]
    fit = sample(bugs(text, x=x, m=m, y=y, n=[np.nan, np.nan, 1]), 2000)
    for i in range(2):
        n = np.arange(m[i] + 1)
        weights = stats.binom.pmf(n, m[i], 0.5) * stats.norm.pdf(y[i], np.cumsum([0, *x[i]])[n])
        assert_mean(fit["n"][..., i], np.average(n, weights=weights))


def test_a_series_may_read_a_random_part_of_its_past():
    text = """x[1] ~ dnorm(1, 1); for (t in 2:3) {
        n[t] ~ dbin(0.5, t - 1); x[t] ~ dnorm(sum(x[1:n[t]]), 1) }"""
    assert_mean(sample(bugs(text), 2000)["x"], [1, 0.5, 0.875])


@pytest.mark.parametrize("weights", ["w[1:n]", "w[(6 - n):5]"])
def test_a_random_number_of_categories(weights):
    text = f"n ~ dpois(2) T(1, 5); z ~ dcat({weights}); y ~ dnorm(z, 1); seen ~ dcat({weights})"
    fit = sample(bugs(text, w=W, y=3.5, seen=2), 4000)
    pairs = [(n, z) for n in range(2, 6) for z in range(1, n + 1)]
    p = {n: W[:n] if weights == "w[1:n]" else W[-n:] for n in range(1, 6)}
    mass = [
        stats.poisson.pmf(n, 2) * p[n][z - 1] * p[n][1] / p[n].sum() ** 2 * stats.norm.pdf(3.5, z)
        for n, z in pairs
    ]
    assert_mean(np.stack([fit["n"], fit["z"]], -1), np.average(pairs, axis=0, weights=mass))


def test_an_end_that_leaves_the_array_stops_the_run():
    for total in ("sum(x[1:n])", "mean(x[(5 - n):5])", "w[1] + length(x[1:n])"):
        model = bugs(f"n ~ dpois(4); w[1] ~ dexp(1); y ~ dnorm({total}, 0.01)", x=X, y=3)
        with pytest.raises(gg.SamplingError, match=r"of x in .* from 1 to 5"):
            sample(model, 200)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("r[1:5] <- x[1:n]", "may differ in length"),
        ("r <- x[1:n]", "no fixed length"),
        ("r[1:n] <- x[1:n]", "n is random"),
        ("r <- sum(sort(x[1:n]))", "no fixed length"),
        ("r <- inprod(x[1:n], x[2:n])", "may differ in length"),
        ("r[1:5] ~ ddirch(x[1:n])", "no fixed length"),
        ("for (i in x[1:n]) { r[i] <- 1 }", "no fixed length|n is random"),
        ("r <- sum(x[0:n])", "out of range"),
        ("r <- sum(gaps[1:n])", r"gaps\[5\] is missing"),
    ],
)
def test_refusals(body, message):
    with pytest.raises(gg.ModelError, match=message):
        bugs(f"n ~ dcat(x); {body}", x=W, gaps=[1, 2, 3, 4, np.nan])


def test_an_observed_end_fixes_its_range_at_new_data_too():
    text = "b ~ dnorm(0, 1); n ~ dpois(30); y ~ dnorm(b * sum(x[1:n]), 1)"
    fit = sample(bugs(text, n=2, x=X, y=1), 500)
    assert_mean(fit.predict(1, {"x": W})["y"] - 3 * fit["b"], 0)

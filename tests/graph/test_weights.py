"""A normaliser is left out exactly where algebra proves that it is 1."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.algebra.identities import Algebra, Budget, Unproved
from gibbsgraph.distributions.discrete import total
from tests.proofs import assert_mean, sample

RNG = np.random.default_rng(0)
X = RNG.normal(size=(6, 2))
SHARES = RNG.dirichlet(np.ones(7), 3)
TEXT = """model {{
    a ~ dnorm(0, 1); b ~ dnorm(0, 1); t ~ dbeta(1, 1); u ~ dbeta(1, 1)
    for (k in 1:K) {{ v[k] ~ dbeta(1, 1); g[k] ~ dgamma(1, 1) }}
    for (j in 1:3) {{ d[j, 1:3] ~ ddirch(ones) }}
    {}
    y ~ dcat(p[])
}}"""


def dropped(model):
    terms = [term for term in model._joint().terms if term.statement.name == "y"]
    sums = [total(term.statement.parameters[0]) for term in terms]
    assert any(each.reads for each in sums)
    return not any(each in t.log_density.walk() for each, t in zip(sums, terms, strict=True))


def bugs(lines, size=40):
    data = {"y": 1, "K": size, "ones": np.ones(3), "shares": SHARES[0]}
    return gg.parse_bugs(TEXT.format(lines), {k: v for k, v in data.items() if k in TEXT + lines})


def python(weights):
    with gg.Model() as model:
        p = weights(gg.Normal("a", 0, sd=1), gg.Normal("b", 0, sd=1, size=(2, 3)))
        gg.Categorical("y", p, observed=np.zeros(6, int))
    return model


def sticks(count):
    return gg.stick_breaking(gg.Beta("v", 1, 1, size=count))


def ordinal(link, a, b, last=1):
    below = link(gg.sort(b[0]) - a * X[:, :1])
    return gg.diff(gg.concatenate([np.zeros((6, 1)), below, np.full((6, 1), last)], axis=1))


def picked(table, count):
    return table[gg.Categorical("z", np.full(count, 1 / count), size=6)]


STICK = "p[1] <- v[1]; for (k in 2:(K - 1)) { p[k] <- v[k] * prod(1 - v[1:(k - 1)]) }\n"
BACKWARDS = "r[K] <- 1; for (k in 2:K) { r[k - 1] <- r[k] * (1 - v[k]); p[k] <- v[k] * r[k] }\n"
TABLE = """z ~ dcat(ones); p <- go[z, ]
    go[1, 1] <- t * (1 - u); go[1, 2] <- t * u; go[1, 3] <- 1 - t
    go[2, 1] <- 0; go[2, 2] <- u; go[2, 3] <- 1 - u
    go[3, 1] <- 0; go[3, 2] <- 0; go[3, 3] <- """
ONE_IN_BUGS = {
    "linkage": "p <- c(0.5 + t / 4, (1 - t) / 4, (1 - t) / 4, t / 4)",
    "decimals": "p <- c(0.3 * t, 0.6 * t, t / 30, t / 15, 1 - t)",
    "data shares": "p <- c(t * shares, 1 - t)",
    "genotypes": "p <- c(t^2, 2 * t * (1 - t), pow(1 - t, 2))",
    "blood groups": "p <- c(d[1,1] * (d[1,1] + 2 * d[1,3]), d[1,2]^2 + 2 * d[1,2] * d[1,3], "
    "2 * d[1,1] * d[1,2], d[1,3]^2)",
    "over the sum": "p <- g / sum(g)",
    "baseline odds": "p <- c(1, exp(a), exp(b)) / (1 + exp(a) + exp(b))",
    "two softmaxes": "p <- t * g / sum(g) + (1 - t) * v / sum(v)",
    "complement": "p <- c(ilogit(a * (b - 1)), ilogit(a - a * b))",
    "complement by hand": "p <- c(ilogit(a), 1 / (1 + exp(a)))",
    "probit complement": "p <- c(phi(a - b), phi(b - a))",
    "survival": "p <- c(1 - exp(-g[1]), exp(-g[1]) * (1 - exp(-g[2])), exp(-g[1] - g[2]))",
    "random branch": "p <- c(ifelse(a > 0, t, u), ifelse(a > 0, 1 - t, 1 - u))",
    "simplex times table": "p <- d[1, ] %*% d",
    "stick": STICK + "p[K] <- prod(1 - v[1:(K - 1)])",
    "stick by what is left": "p[1] <- v[1]; for (k in 2:(K - 1)) "
    "{ p[k] <- v[k] * (1 - sum(p[1:(k - 1)])) }\n p[K] <- 1 - sum(p[1:(K - 1)])",
    "stick by ratios": "q[1] <- v[1]; for (k in 2:K) "
    "{ q[k] <- v[k] * (1 - v[k - 1]) * q[k - 1] / v[k - 1] }\n p <- q / sum(q)",
    "stick of later shares": "for (k in 2:(K - 1)) { p[k] <- v[k] * prod(1 - v[(k + 1):K]) }\n"
    "p[K] <- v[K]; p[1] <- prod(1 - v[2:K])",
    "stick from its far end": BACKWARDS + "p[1] <- r[1]",
    "table": TABLE + "1",
    "table by a count": "n ~ dpois(1); p <- d[n + 1, ]",
    "table by a threshold": "p <- d[1 + step(a), ]",
}
NOT_ONE_IN_BUGS = {
    "a far weight": "p <- c(1, pow(10, a - 30))",
    "a tiny weight": "p <- c(t, 1 - t, 1.0E-30 * exp(a))",
    "a weight in a narrow range": "p <- c(t, 1 - t, exp(-1.0E6 * (a - 7)^2))",
    "a kink": "p <- c(t, 1 - t, max(a - 50, 0))",
    "a rare branch": "p <- c(t, ifelse(a > 50, 1, 1 - t))",
    "nearly": "p <- c(0.333333333333 * t, 2 * t / 3, 1 - t)",
    "a high power": "p <- c(t, 1 - t, pow(t * u, 400))",
    "the root of a square": "p <- c(sqrt(a^2), 1 - a)",
    "unlike links": "p <- c(phi(a), ilogit(-a))",
    "part of a simplex": "p <- d[1, 1:2]",
    "a column of simplexes": "p <- d[, 1]",
    "over part of the sum": "p <- g / sum(g[2:K])",
    "stick without its end": STICK + "p[K] <- 0",
    "stored stick without its end": BACKWARDS + "p[1] <- v[1] * r[1]",
    "one row of a table": TABLE + "t",
}
ONE_IN_PYTHON = {
    "softmax": lambda a, b: gg.softmax(X @ b),
    "softmax with a baseline": lambda a, b: gg.softmax(gg.concatenate([X[:, :1] * 0, X @ b], 1)),
    "ordered probit": lambda a, b: ordinal(gg.normal_cdf, a, b),
    "ordered logit": lambda a, b: ordinal(gg.expit, a, b),
    "ordered cloglog": lambda a, b: ordinal(lambda x: 1 - gg.exp(-gg.exp(x)), a, b),
    "infinite cuts": lambda a, b: gg.diff(gg.expit(gg.concatenate([-np.inf, b[0], np.inf]) - a)),
    "long stick": lambda a, b: sticks(300),
    "stick of logits": lambda a, b: gg.stick_breaking(gg.expit(a * X[:, :1] + np.arange(70))),
    "picked stick": lambda a, b: picked(sticks((4, 30)), 4),
    "picked simplex": lambda a, b: picked(gg.Dirichlet("d", np.ones((4, 5000))), 4),
    "mixed data": lambda a, b: gg.Dirichlet("d", np.ones(3)) @ SHARES,
    "exposure": lambda a, b: gg.stack([gg.expit(a) ** X[:, 0], 1 - gg.expit(a) ** X[:, 0]], 1),
}
NOT_ONE_IN_PYTHON = {
    "softmax down the rows": lambda a, b: gg.softmax(X @ b, axis=0),
    "one row of many": lambda a, b: gg.stack(
        [gg.expit(a * (np.arange(6) != 4)), 1 - gg.expit(a) + 0 * X[:, 0]], 1
    ),
    "ordinal with a short end": lambda a, b: ordinal(gg.expit, a, b, 0.9999999) * (2 - gg.expit(a)),
}


@pytest.mark.parametrize("name", [*ONE_IN_BUGS, *NOT_ONE_IN_BUGS])
def test_weights_in_bugs(name):
    assert dropped(bugs((ONE_IN_BUGS | NOT_ONE_IN_BUGS)[name])) == (name in ONE_IN_BUGS)


@pytest.mark.parametrize("name", [*ONE_IN_PYTHON, *NOT_ONE_IN_PYTHON])
def test_weights_in_python(name):
    assert dropped(python((ONE_IN_PYTHON | NOT_ONE_IN_PYTHON)[name])) == (name in ONE_IN_PYTHON)


def test_a_long_recursion_needs_no_deep_stack():
    assert dropped(bugs(ONE_IN_BUGS["stick from its far end"], 1000))


def test_rows_of_different_shapes_are_each_proved():
    text = """model {{
        for (t in 1:5) {{ s[t] ~ dunif(0, 1); r[t] ~ dunif(0, 1) }}
        for (t in 1:5) {{
            for (j in 1:(t - 1)) {{ p[t, j] <- 0 }}
            p[t, t] <- s[t] * r[t]
            for (j in (t + 1):5) {{ p[t, j] <- prod(s[t:j]) * prod(1 - r[t:(j - 1)]) * r[j] }}
            p[t, 6] <- 1 - sum(p[t, 1:{}])
            y[t] ~ dcat(p[t, ])
        }}
    }}"""
    assert dropped(gg.parse_bugs(text.format(5), {"y": [6] * 5}))
    assert not dropped(
        gg.parse_bugs(text.format("last[t]"), {"y": [6] * 5, "last": [5, 5, 4, 5, 5]})
    )


def test_a_table_that_is_picked_by_a_label_keeps_its_cells_conjugate():
    kinds = {step.nodes: step.kind for step in bugs(TABLE + "1").compile(optimize=False).schedule}
    assert kinds["t",] == kinds["u",] == "direct"


def test_a_proof_that_runs_out_of_budget_gives_up():
    algebra = Algebra(Budget(50))
    with pytest.raises(Unproved):
        algebra.add([algebra.opaque(number) for number in range(51)])


def acidity():
    with gg.Model() as model:
        ratio = 10 ** (gg.Normal("pK", 12, sd=1) - np.array([11.5, 12, 12.5]))
        weights = gg.stack([np.ones(3), ratio], axis=1)
        gg.Multinomial("y", 20, weights, observed=[[6, 14], [10, 10], [15, 5]])
    return model


@pytest.mark.parametrize("optimize", [True, False])
def test_a_weight_that_is_tiny_near_the_origin_keeps_its_normaliser(optimize):
    assert_mean(sample(acidity(), 5000, compiled={"optimize": optimize})["pK"], 11.965, 5e-4)

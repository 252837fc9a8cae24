"""A square that was written multiplied out keeps its digits far from zero."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Ref, Variable
from gibbsgraph.algebra.squares import complete_squares
from tests.proofs import assert_mean, sample

FAR = 1e9
NOISE = np.array([0.3, -1.2, 0.8, 1.9, -0.4, 0.1])
Y, X = FAR + NOISE, 1 + 1e-9 * np.arange(6)
FORMS = {
    "products": lambda y, m, t: t * (y * y - 2 * y * m + m * m),
    "powers": lambda y, m, t: t * (m**2 + y**2 - 2 * m * y),
    "distributed": lambda y, m, t: t * y * y - 2 * t * y * m + t * m * m,
    "divided": lambda y, m, t: 0.3 * t * (y * y / 0.3 - y * m / 0.15 + m * m / 0.3),
    "nested": lambda y, m, t: t * (y * y - m * (2 * y - m)),
    "cross terms apart": lambda y, m, t: t * (y * y - y * m - m * y + m * m),
    "beside other terms": lambda y, m, t: t * (y * y + t - 2 * y * m + m * m) - t * t,
}


def log_factor(form, mean):
    with gg.Model() as model:
        a, b, t = gg.Flat("a"), gg.Flat("b"), gg.Gamma("t", 1, rate=1)
        gg.Factor("f", form(gg.Data("y", Y), mean(a, b), t))
    joint = model._joint()
    (term,) = (term for term in joint.terms if term.statement.name == "f")
    values = {"a": FAR / 2, "b": FAR / 2, "t": 1.7}
    state = {variable: np.array(values[variable.name]) for variable in term.reads}
    return evaluate(term.log_density, term.domain, state).sum()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "mean", [lambda a, b: 2 * a, lambda a, b: a + b * X, lambda a, b: 2 * b * X]
)
def test_each_spelling_is_gathered(form, mean):
    exact = 1.7 * ((Y - mean(FAR / 2, FAR / 2)) ** 2).sum()
    assert log_factor(FORMS[form], mean) == pytest.approx(exact, rel=1e-6)


def test_a_square_of_three_parts_is_gathered():
    with gg.Model() as model:
        a, b, y, x = gg.Flat("a"), gg.Flat("b"), gg.Data("y", Y), gg.Data("x", X)
        gg.Factor("f", y * y + a * a + b * b * x * x - 2 * y * a - 2 * y * b * x + 2 * a * b * x)
    term = model._joint().terms[-1]
    found = evaluate(term.log_density, term.domain, dict.fromkeys(term.reads, np.array(FAR / 2)))
    np.testing.assert_allclose(found, (Y - FAR / 2 - FAR / 2 * X) ** 2, atol=1e-5)


def test_three_sums_are_gathered_under_one():
    def form(y, m, t):
        return t * ((y * y).sum() - 2 * (y * m).sum() + (m * m).sum())

    exact = 1.7 * ((Y - FAR * X) ** 2).sum()
    assert log_factor(form, lambda a, b: 2 * b * X) == pytest.approx(exact, rel=1e-6)


def test_sums_of_the_data_are_taken_about_their_mean():
    def form(y, m, t):
        return t * ((y * y).sum() - 2 * m * y.sum() + 6 * m * m)

    assert log_factor(form, lambda a, b: 2 * a) == pytest.approx(1.7 * NOISE @ NOISE, rel=1e-5)


def test_what_is_no_square_is_left_alone():
    x, y, z = (Ref(Variable(name, ())) for name in "xyz")
    for expr in (x * x - x * y + y * y, x * x - 2 * x * y, (x - y) ** 2 + (x - z) ** 2, x * x + x):
        assert complete_squares(expr) is expr


ZEROS = """model {{
    mu ~ dnorm(1.0E9, 0.01); tau ~ dgamma(2, 1)
    for (i in 1:6) {{
        squared[i] <- y[i] * y[i]
        zeros[i] ~ dpois(100 - log(tau) / 2 + tau * ({} - 2 * y[i] * mu + pow(mu, 2)) / 2)
    }}
}}"""


@pytest.mark.parametrize("square", ["y[i] * y[i]", "squared[i]"])
def test_the_zeros_trick_gives_the_normal_posterior(square):
    model = gg.parse_bugs(ZEROS.format(square), {"y": Y, "zeros": np.zeros(6)})
    fit = sample(model, 3000, init={"mu": FAR, "tau": 1})
    mu = np.linspace(-15, 15, 30001)
    rate = 1 + ((NOISE[:, None] - mu) ** 2).sum(axis=0) / 2
    weights = np.exp(-0.005 * mu**2) * rate**-5.0
    assert_mean(fit["mu"] - FAR, np.average(mu, weights=weights))
    assert_mean(fit["tau"], np.average(5 / rate, weights=weights))

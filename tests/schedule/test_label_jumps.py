"""Labels that a latent child all but fixes."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from tests.proofs import assert_joint_distribution, assert_mean, sample

BOTH = pytest.mark.parametrize("optimize", [True, False])
FED = "x[i] ~ dnorm(s[i, 3], 1)"


@BOTH
@pytest.mark.parametrize(
    ("layers", "variances"),
    [
        ("x[i] ~ dnorm(100 * z[i], 1)", [1, 1]),
        ("u[i] ~ dnorm(100 * z[i], 1)\n x[i] ~ dnorm(u[i], 1)", [2, 2]),
        ("s[i, 1] <- z[i]\n for (t in 2:3) { s[i, t] <- 10 * s[i, t - 1] }\n" + FED, [1, 1]),
        ("x[i] ~ dpois(100 * z[i] + 0.001)", [0.001, 100]),
    ],
)
def test_children_that_lie_far_apart(optimize, layers, variances):
    y = np.linspace(20, 90, 20)
    text = "model { for (i in 1:20) { z[i] ~ dbern(0.3)\n %s\n y[i] ~ dnorm(x[i], 0.0004) } }"
    model = gg.parse_bugs(text % layers, {"y": y})
    weights = [0.7, 0.3] * stats.norm.pdf(y[:, None], [0, 100], np.sqrt(np.add(variances, 2500)))
    fit = sample(model, 4000, chains=1, compiled={"optimize": optimize})
    assert_mean(fit["z"], weights[:, 1] / weights.sum(axis=1), 1e-3)  # a count is nearly normal


def test_a_label_that_is_the_sign_of_a_real_number():
    with gg.Model() as model:
        x = gg.Normal("x", gg.where(gg.Normal("u", 0, sd=1, size=20) > 0, 100, 0), sd=1)
        gg.Normal("y", x, sd=50, observed=np.full(20, 45))
    off, on = stats.norm.pdf(45, [0, 100], 2501**0.5)
    assert_mean(sample(model, 4000, chains=1)["u"] > 0, on / (on + off))


@BOTH
def test_a_narrow_spike_and_a_slab(optimize):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(30, 3))
    y = rng.normal(X @ [0.5, 0.3, 0])
    with gg.Model() as model:
        z = gg.Bernoulli("z", 0.5, size=3)
        gg.Normal("y", X @ gg.Normal("b", 0, var=gg.where(z, 4, 1e-8)), sd=1, observed=y)
    labels = np.array(list(product([0, 1], repeat=3)))
    covariances = (np.eye(30) + X * np.where(row, 4, 1e-8) @ X.T for row in labels)
    weights = np.array([stats.multivariate_normal.pdf(y, cov=cov) for cov in covariances])
    fit = sample(model, 4000, chains=1, compiled={"optimize": optimize})
    assert_mean(fit["z"], weights @ labels / weights.sum())


def test_joint_distribution_beside_auxiliary_variables():
    X = np.random.default_rng(1).normal(size=(6, 2))
    with gg.Model() as model:
        b = gg.Normal("b", 0, sd=gg.where(gg.Bernoulli("z", 0.4, size=2), 1, 0.1))
        gg.Bernoulli("y", gg.normal_cdf(X @ b), observed=X[:, 0] > 0)
    assert {"augmentation", "jump"} <= {step.kind for step in model.compile().schedule}
    assert_joint_distribution(model, "jump")

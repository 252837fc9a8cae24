"""Gaussian blocks, collapsing and interweaving leave the right distribution invariant."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.schedule.gaussian import blocks, interweaving
from gibbsgraph.schedule.gaussian.updates import Scan
from tests.proofs import LIMIT, assert_joint_distribution, joint_scores

X = np.array([-1.2, -0.3, 0.4, 0.9, 1.5, 2.0])
GROUP, OTHER = np.array([0, 1, 2, 3, 0, 1]), np.array([0, 2, 2, 1, 3, 1])
ZEROS = np.zeros(6)


@pytest.fixture(autouse=True)
def never_resting(monkeypatch):
    """Warm-up could else make the very steps under test rare."""
    for module in (blocks, interweaving):
        monkeypatch.setattr(
            module, "Scan", lambda scalars, density, _, far: Scan(scalars, density, np.inf, far)
        )


def effects():
    """Scales that are shared and by row, a changing coefficient, and rows that meet themselves."""
    with gg.Model() as model:
        mu, slope = gg.Normal("mu", 0.5, sd=1), gg.Normal("slope", 0, sd=1, size=2)
        spread, tau = gg.Uniform("spread", 0, 2), gg.Gamma("tau", 3, rate=2, size=2)
        share = gg.Beta("share", 2, 2)
        a = gg.Normal("a", mu, sd=spread, size=4)
        mean = a[GROUP] + share * a[OTHER] + np.column_stack([X, X**2]) @ slope
        gg.Normal("y", mean, precision=tau[GROUP % 2], observed=ZEROS)
    return model


def vector_path():
    with gg.Model() as model:
        omega = gg.Wishart("omega", 5, scale=np.eye(2) / 4)
        tau, drift = (
            gg.Gamma("tau", 3, rate=2),
            gg.MultivariateNormal("drift", [0, 1], cov=np.eye(2)),
        )
        turn = np.array([[0.9, 0.3], [-0.2, 0.6]])
        x = gg.Serial(
            "x",
            6,
            first=gg.MultivariateNormal.dist([0, 0], cov=[[1, 0.5], [0.5, 2]]),
            step=lambda x, t: gg.MultivariateNormal.dist(turn @ x[t - 1] + drift, precision=omega),
        )
        gg.Normal("y", x[:, 0] + X * x[:, 1], precision=tau, observed=ZEROS)
    return model


def bilinear():
    with gg.Model() as model:
        loading, level = gg.Normal("loading", 1, sd=0.5), gg.Normal("level", 0, sd=1)
        theta = gg.Normal("theta", 0, sd=1, size=4)
        gg.Normal("y", level + loading * theta[GROUP], sd=0.7, observed=ZEROS)
    return model


def augmented():
    with gg.Model() as model:
        beta, tau = gg.Normal("beta", 0, sd=1, size=2), gg.Gamma("tau", 3, rate=2)
        a = gg.Normal("a", 0, precision=tau, size=4)
        eta = np.column_stack([X, X**2 - 1]) @ beta + a[GROUP]
        gg.Bernoulli("y", logit=eta, observed=ZEROS)
        gg.StudentT("t", 4, a[OTHER] - beta[0], scale=1, observed=ZEROS)
    return model


def counts():
    with gg.Model() as model:
        mu, sd = gg.Normal("mu", 0.3, sd=0.5), gg.Uniform("sd", 0, 0.8)
        tau = gg.Gamma("tau", 6, rate=0.5)
        a = gg.Normal("a", mu, sd=sd, size=4)
        path = gg.RandomWalk("path", precision=tau, initial_sd=0.3, size=6)
        gg.Poisson("y", gg.exp(a[GROUP] + path), observed=ZEROS)
    return model


@pytest.mark.parametrize("scan", ["systematic", "random"])
@pytest.mark.parametrize("build", [effects, vector_path, bilinear, augmented])
def test_blocks_keep_the_joint_distribution(build, scan):
    assert_joint_distribution(build(), "gaussian", scan=scan)


@pytest.mark.parametrize("scan", ["systematic", "random"])
def test_interweaving_keeps_the_joint_distribution(scan):
    assert_joint_distribution(counts(), "interweaving", scan=scan)


def test_a_requested_block_is_drawn_without_the_optimiser():
    assert_joint_distribution(effects(), "gaussian", optimize=False, blocks=[("a", "slope")])


def test_a_marginal_without_its_normaliser_is_caught(monkeypatch):
    right = blocks.density_in

    def wrong(terms, variables):
        return right([term for term in terms if term.statement.name != "tau"], variables)

    monkeypatch.setattr(blocks, "density_in", wrong)
    assert max(map(abs, joint_scores(augmented())[0].values())) > LIMIT


def test_a_wrong_jacobian_is_caught(monkeypatch):
    right = interweaving.reduce_rows
    monkeypatch.setattr(interweaving, "reduce_rows", lambda *arguments: 1.2 * right(*arguments))
    assert max(map(abs, joint_scores(counts())[0].values())) > LIMIT


def test_a_product_of_unknowns_splits_a_set():
    found = {step.nodes for step in bilinear().compile().schedule if step.kind == "gaussian"}
    # The last node of the first is integrated over, not drawn with the block.
    assert ("level", "theta", "loading") in found
    assert any(nodes[:2] == ("loading", "level") for nodes in found)


def test_labels_and_bounds_keep_a_node_out():
    with gg.Model() as model:
        z = gg.Categorical("z", [0.5, 0.5], size=6)
        mu, low = gg.Normal("mu", 0, sd=1, size=2), gg.Normal("low", 0, sd=1, lower=0)
        gg.Normal("y", mu[z] + low * X, sd=1, observed=X)
    assert "gaussian" not in [step.kind for step in model.compile().schedule]

"""Deterministic ties between discrete nodes, and joint enumeration."""

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.schedule import elimination
from tests.proofs import assert_joint_distribution, assert_mean, sample
from tests.schedule.exact import assert_exact, flattened, frozen_warnings, kinds, listing

ALLELE = np.array([[1, 0], [0.5, 0.5], [0, 1]])
MENDEL = np.array([[np.convolve(a, b) for b in ALLELE] for a in ALLELE])


def copied(way):
    with gg.Model() as model:
        a = gg.Bernoulli("a", 0.3)
        if way == "probability":
            b = gg.Bernoulli("b", a)
        elif way == "table":
            b = gg.Categorical("b", gg.Data("p", np.eye(2))[a])
        else:
            b = gg.Bernoulli("b", 0.5)
            gg.Constraint("same", a == b)
        gg.Normal("y", b, sd=1, observed=1.5)
    return model


@pytest.mark.parametrize("optimize", [True, False])
@pytest.mark.parametrize("way", ["probability", "table", "constraint"])
def test_a_copy_moves_with_its_original(way, optimize):
    fit = sample(copied(way), 3000, compiled={"optimize": optimize})
    assert (fit["a"] == fit["b"]).all()
    assert_mean(fit["a"], 0.3 * np.e / (0.3 * np.e + 0.7))


def pedigree(mothers, fathers, founders, y):
    text = """model {
      for (i in 1:F) { g[i] ~ dcat(start) }
      for (i in (F + 1):N) { g[i] ~ dcat(mendel[g[mother[i - F]], g[father[i - F]], ]) }
      for (i in 1:N) { y[i] ~ dnorm(g[i], 1) } }"""
    data = {"F": founders, "N": len(y), "y": y, "mendel": MENDEL, "start": [0.25, 0.5, 0.25]}
    return gg.parse_bugs(text, data=data | {"mother": mothers + 1, "father": fathers + 1})


@pytest.mark.parametrize("scan", ["systematic", "random"])
def test_a_pedigree_with_a_loop_and_selfing_is_exact(scan):
    mothers, fathers = np.array([0, 0, 2, 4]), np.array([1, 1, 3, 4])
    y = np.array([1.0, 3, 2, 0.5, 3.5, 2])

    def log_density(g):
        prior = np.log([0.25, 0.5, 0.25])[g[:2] - 1].sum()
        children = np.log(MENDEL[g[mothers] - 1, g[fathers] - 1, g[2:] - 1]).sum()
        return prior + children - ((y - g) ** 2).sum() / 2

    model = pedigree(mothers, fathers, 2, y)
    assert "joint enumeration" in [step.kind for step in model.compile(optimize=False).schedule]
    draws = sample(model, 4000, compiled={"scan": scan})["g"]
    assert_exact(draws, *listing([(1, 2, 3)] * 6, log_density))


def test_a_tangled_pedigree_is_warned_of():
    rng = np.random.default_rng(0)
    mothers, fathers = (rng.integers(np.arange(20, 200)) for _ in range(2))
    (message,), _ = frozen_warnings(pedigree(mothers, fathers, 20, rng.normal(2, 1, 200)))
    assert "'g'" in message


def network():
    with gg.Model() as model:
        w = gg.Beta("w", 2, 2)
        a = gg.Bernoulli("a", w, size=3)
        b = gg.Binomial("b", 2, 0.2 + 0.5 * a)
        c = gg.Bernoulli("c", gg.where(a + b > 1, 1.0, 0.0))
        gg.Normal("y", c + gg.Normal("m", 0, sd=1) * b, sd=1, observed=[0.0, 1.0, 2.0])
    return model


@pytest.mark.parametrize("options", [{}, {"scan": "random"}])
def test_joint_distribution(options):
    assert_joint_distribution(network(), "joint enumeration", **options)


def test_a_wrong_layout_is_caught(monkeypatch):
    real = elimination._layout
    monkeypatch.setattr(elimination, "_layout", lambda *key: real(*key)[::-1])
    with pytest.raises(AssertionError):
        assert_joint_distribution(network(), "joint enumeration")


def test_a_requested_block_whose_index_is_random():
    with gg.Model() as model:
        z = gg.Bernoulli("z", [0.2, 0.5, 0.7])
        k = gg.Categorical("k", [0.5, 0.3, 0.2])
        gg.Normal("y", z[k], sd=0.7, observed=1.0)

    def log_density(s):
        prior = stats.bernoulli.logpmf(s[:3], [0.2, 0.5, 0.7]).sum() + np.log([5, 3, 2])[s[3]]
        return prior + stats.norm.logpdf(1, s[s[3]], 0.7)

    blocks = {"blocks": [("z", "k")]}
    assert list(kinds(model, **blocks).values()) == ["joint enumeration"]
    draws = flattened(sample(model, 4000, compiled=blocks), "zk")
    assert_exact(draws, *listing([(0, 1)] * 3 + [range(3)], log_density))


def test_a_block_that_is_too_large_is_refused():
    with gg.Model() as model:
        z = gg.Bernoulli("z", 0.5, size=40)
        gg.Normal("y", gg.sum(z), sd=1, observed=3.0)
    with pytest.raises(gg.SettingsError, match="joint values are too many"):
        model.compile(blocks=[("z",)])


def test_a_product_that_is_fixed():
    with gg.Model() as model:
        a, b = (gg.DiscreteUniform(name, 1, 6) for name in "ab")
        gg.Constraint("area", a * b == 6)
    exact = listing([range(1, 7)] * 2, lambda s: np.log(s.prod() == 6))
    assert_exact(flattened(sample(model, 2000), "ab"), *exact)


@pytest.mark.filterwarnings("ignore:The chain may be frozen")
def test_a_tie_with_no_proved_move_gets_a_jump_and_a_warning():
    with gg.Model() as model:
        gg.Constraint("area", gg.Poisson("a", 2) * gg.Poisson("b", 3) == 6)
    (message,), _ = frozen_warnings(model)
    assert "'a' and 'b'" in message
    exact = listing(
        [range(7)] * 2, lambda s: np.log(s.prod() == 6) + stats.poisson.logpmf(s, [2, 3]).sum()
    )
    assert_exact(flattened(sample(model, 3000), "ab"), *exact)


@pytest.mark.parametrize("optimize", [True, False])
def test_zeros_that_appear_only_at_large_values_of_a_parameter(optimize):
    with gg.Model() as model:
        strict = gg.Normal("u", 10, sd=0.5) > 5
        a = gg.Bernoulli("a", 0.3)
        gg.Normal("y", gg.Bernoulli("b", gg.where(strict, a, 0.5)), sd=1, observed=1.5)
    fit = sample(model, 3000, compiled={"optimize": optimize})
    assert_mean(fit["a"], 0.3 * np.e / (0.3 * np.e + 0.7))


def test_zeros_that_a_dirichlet_prior_fixes():
    with gg.Model() as model:
        p = gg.Dirichlet("p", np.kron(np.eye(2), [1.0, 1.0]))
        b = gg.Categorical("b", p[gg.Bernoulli("a", 0.3)])
        gg.Normal("y", b >= 2, sd=1, observed=1.5)
    fit = sample(model, 3000, compiled={"optimize": False})
    assert_mean(fit["a"], 0.3 * np.e / (0.3 * np.e + 0.7))


def probabilities_that_never_reach_an_end():
    odds, q = gg.Gamma("odds", 2, rate=1), gg.Beta("q", 1, 1)
    a = gg.Bernoulli("a", 0.5)
    b = gg.Bernoulli("b", gg.where(a, odds / (1 + odds), 1 - gg.exp(-odds)))
    c = gg.Bernoulli("c", b * q + (1 - b) * q * (1 - q))
    gg.Normal("y", c, sd=1, observed=1.0)


def hard_core():
    s = gg.Bernoulli("s", 0.4, size=(30, 30))
    gg.Constraint("across", s[1:] * s[:-1] == 0)
    gg.Constraint("down", s[:, 1:] * s[:, :-1] == 0)


def occupancy():
    there = gg.Bernoulli("there", gg.Beta("w", 1, 1), size=4)
    near = gg.Bernoulli("near", 0.5 * there)
    gg.Binomial("seen", 3, 0.4 * near, observed=[0, 1, 0, 2])


def abundance():
    gg.Binomial("y", gg.Binomial("k", gg.Poisson("n", 9), 0.5), 0.5, observed=2)


def latent_counts():
    x = gg.Multinomial("x", 10, gg.Dirichlet("p", np.ones(3)))
    gg.Poisson("y", x + 1, observed=[1, 4, 2])


def rounded_sum():
    gg.Constraint("near", gg.floor(gg.Normal("a", 0, sd=1) + gg.Normal("b", 0, sd=1)) == 1)


@pytest.mark.parametrize(
    "declare",
    [
        probabilities_that_never_reach_an_end,
        hard_core,
        occupancy,
        abundance,
        latent_counts,
        rounded_sum,
    ],
)
def test_zeros_that_freeze_nothing_change_nothing(declare):
    with gg.Model() as model:
        declare()
    schedule = model.compile(optimize=False)._runner.schedule
    assert schedule.warnings == []
    assert {update.kind for update in schedule.sweep} <= {"direct", "enumeration", "slice"}

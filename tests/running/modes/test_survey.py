"""Trapped chains are started again, and modes of comparable weight are never hidden."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gibbsgraph as gg
from gibbsgraph.results.convergence import convergence_messages
from gibbsgraph.running.modes import launching, leaps, search
from gibbsgraph.running.modes.structure import is_linear_hierarchy
from tests.proofs import assert_mean
from tests.running.modes.told import sort_out, told
from tests.running.runs import assert_same

FIELD_MODELS = Path(__file__).parents[3] / "benchmarks" / "field_models"
SQUARE = "model { x ~ dnorm(3, 0.01)  y ~ dnorm(x * x, 1) }"
# The mode near x = -5 is 50 below the other in log density.
LOPSIDED = (
    "model { x ~ dnorm(0, 0.04)  y ~ dnorm(x * x, 1)  w ~ dnorm(x + 0.1 * u, 1)  u ~ dnorm(0, 1) }"
)
SIDES = [{"x": 5}, {"x": -5}]


def square():
    return gg.parse_bugs(SQUARE, {"y": 25})


@pytest.fixture(scope="module")
def lopsided():
    return gg.parse_bugs(LOPSIDED, {"y": 25, "w": 5}).compile()


@pytest.fixture
def no_leaps(monkeypatch):
    monkeypatch.setattr(leaps, "_MOST_SCALARS", 0)


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("optimize", [True, False])
def test_both_modes_are_found_and_get_their_weights(chains, optimize):
    sampler = square().compile(optimize=optimize)
    for seed in range(3):
        fit, said = told(sampler, 5000, chains=chains, seed=seed)
        assert said.keys() == {"leaps"} and re.search(r"x near -(5|4.9)", said["leaps"])
        assert_mean(fit["x"] < 0, 0.4256, 5e-5)


def test_leaps_weigh_modes_of_different_shapes():
    """The modes of (a, b) differ in width and in the sign of their correlation."""
    with gg.Model() as model:
        a, b = gg.Normal("a", 1, sd=4), gg.Normal("b", 0, sd=1)
        gg.Normal("y", gg.where(a > 0, a, -3 * a) ** 2 + 4 * b, sd=1, observed=36)
    grid = np.linspace(-10, 10, 200_001)
    curve = np.where(grid > 0, grid, -3 * grid) ** 2
    density = stats.norm.pdf(grid, 1, 4) * stats.norm.pdf(36, curve, 17**0.5)
    fit, said = told(model, 5000, init=[{"a": 6}, {"a": -2}], chains=2)
    assert said.keys() == {"leaps"}
    assert_mean(fit["a"] < 0, density[grid < 0].sum() / density.sum())
    assert_mean(fit["a"] * fit["b"], np.average(grid * 4 * (36 - curve) / 17, weights=density))


def test_leaps_move_a_label_and_a_recursion_too(monkeypatch):
    monkeypatch.setattr("gibbsgraph.schedule.label_jumps._add_jumps", lambda *_: None)
    text = """model {
      z ~ dbern(0.3)
      x ~ dnorm(40 * z, 1)
      s[1] <- x
      for (t in 2:3) { s[t] <- 0.5 * s[t - 1] }
      y ~ dnorm(s[3], 0.01)
    }"""
    starts = [{"z": 0, "x": 0}, {"z": 1, "x": 40}]
    fit, said = told(gg.parse_bugs(text, {"y": 8}), 5000, init=starts, chains=2)
    off, on = np.array([0.7, 0.3]) * stats.norm.pdf(8, [0, 10], (100 + 1 / 16) ** 0.5)
    assert said.keys() == {"leaps"}
    assert_mean(fit["z"], on / (on + off))
    np.testing.assert_allclose(fit["s"][..., 2], fit["x"] / 4)


def test_modes_that_chains_cannot_cross_are_described(no_leaps):
    fit, said = told(square(), init=[*SIDES, SIDES[0]], chains=3)
    assert said.keys() == {"modes"}
    assert "in chains 1 and 3" in said["modes"] and "in chain 2" in said["modes"]
    assert re.search(r"x near -(5|4.9)", said["modes"]) and "log density -4." in said["modes"]
    assert (fit["x"][1] < 0).all()


def test_a_mode_that_only_a_trial_found_is_told_of(no_leaps):
    _, said = told(square(), init={"x": 5}, chains=1)
    assert said.keys() == {"modes"} and "only a trial start" in said["modes"]


def test_mirrored_modes_that_nothing_monitored_shows_are_no_alarm(no_leaps):
    model = gg.parse_bugs("model { x ~ dnorm(0, 0.01)  s <- x * x  y ~ dnorm(s, 1) }", {"y": 25})
    assert told(model, init=SIDES, chains=2, monitor="s")[1] == {}
    assert told(model, init=SIDES, chains=2, monitor="x")[1].keys() == {"modes"}


@pytest.mark.parametrize("chains", [1, 4])
def test_a_trapped_chain_is_started_again(lopsided, chains):
    restarts = 0
    for seed in range(8):
        fit, said = told(lopsided, 100, chains=chains, seed=seed)
        assert (fit["x"] > 0).all() and said.keys() <= {"restart"}
        restarts += len(said)
    assert restarts


def test_given_values_are_kept_and_a_trap_is_told_of(lopsided, monkeypatch):
    fit, said = told(lopsided, init={"x": -5, "u": 0}, chains=2)
    assert (fit["x"] > 0).all() and said.keys() == {"leap out"}
    monkeypatch.setattr(leaps, "MOST_MODES", 0)
    for init in ({"x": -5}, {"x": -5, "u": 0}):
        fit, said = told(lopsided, init=init, chains=2)
        assert (fit["x"] < 0).all() and said.keys() == {"trapped"}
        assert "Chains 1 and 2 stayed" in said["trapped"] and "a trial start" in said["trapped"]
        assert "Correct the starting values" in said["trapped"]


def test_a_restart_keeps_the_values_that_were_given(lopsided, monkeypatch):
    starts, start = [], launching.Launcher.start

    def record(self, given, number, *purpose):
        chain = start(self, given, number, *purpose)
        if purpose[:1] == (launching.AGAIN,):
            starts.append(float(chain.state["u"]))
        return chain

    monkeypatch.setattr(launching.Launcher, "start", record)
    fit, said = told(lopsided, 100, init={"u": 0.25}, chains=8)
    assert said.keys() == {"restart"} and set(starts) == {0.25} and (fit["x"] > 0).all()


def test_chains_of_a_linear_hierarchy_are_still_compared():
    """With a tiny precision, the data look like noise about the prior's mean."""
    with gg.Model() as model:
        mean, precision = gg.Normal("mean", 0, sd=1.2), gg.Gamma("precision", 1, rate=1)
        y = np.random.default_rng(1).normal(100, 1, 1000)
        gg.Normal("y", mean, precision=precision, observed=y)
    starts = [{"mean": 100, "precision": 1}, {"mean": 0, "precision": 1e-4}]
    _, said = told(model, init=starts, chains=2)
    assert said.keys() == {"trapped"} and said["trapped"].startswith("Chain 1 stayed")


def test_no_chain_of_a_fished_stock_settles_on_the_floor():
    """A stock that has crashed to the floor of its `max` is a mode of no weight."""
    rng = np.random.default_rng(2026)
    effort = np.interp(np.arange(40), [0, 18, 26, 39], [0.03, 0.32, 0.12, 0.1])
    stock = np.exp(rng.normal(0, 0.07, 40))
    for t in range(1, 40):
        stock[t] *= stock[t - 1] * (1 + 0.35 * (1 - stock[t - 1]) - effort[t - 1])
    survey = 12 * stock * np.exp(rng.normal(0, 0.15, 40))
    data = {"n.year": 40, "landed": 1200 * effort * stock, "survey": survey}
    model = gg.read_bugs(FIELD_MODELS / "population.bug", data)
    fit, said = told(model, 200, chains=12, monitor=["depletion"])
    assert said.keys() <= {"restart"}
    assert (np.abs(np.log(np.median(fit["depletion"], axis=1) / stock[-1])) < 0.4).all()


def test_a_curve_is_brought_off_its_plateau():
    """At any moderate start the rate is so high that the curve is flat over all the data."""
    text = """model {
      for (i in 1:8) { y[i] ~ dnorm(top * (1 - exp(-exp(speed) * x[i])), tau) }
      top ~ dnorm(0, 1.0E-4)  speed ~ dnorm(0, 1.0E-4)  tau ~ dgamma(0.001, 0.001)
    }"""
    x = 1000 * np.arange(1, 9)
    y = np.random.default_rng(1).normal(50 * (1 - np.exp(-x / 3000)), 0.2)
    sampler = gg.parse_bugs(text, {"x": x, "y": y}).compile()
    for seed in range(4):
        fit, said = told(sampler, 100, seed=seed)
        assert said.keys() <= {"restart"}
        assert np.abs(np.median(fit["speed"], axis=1) + np.log(3000)).max() < 0.1


def test_a_narrow_high_mode_does_not_drive_out_a_broad_low_one():
    """Each holds half the weight, but their log densities are 20 * log(1000) = 138 apart."""
    with gg.Model() as model:
        x = gg.Normal("x", 0, sd=100, size=40)
        narrow, broad = (
            (-(((x - centre) / sd) ** 2) / 2 - np.log(sd)).sum()
            for centre, sd in ((5, 1000**-0.5), (-5, 1))
        )
        gg.Factor("two", gg.where(x.sum() > 0, narrow, broad))
    starts = [{"x": np.r_[np.nan, np.full(39, side)]} for side in (5, -5)]
    fit, said = told(model.compile(optimize=False), init=starts, chains=2)
    assert said.keys() == {"modes"} and (fit["x"][1].sum(axis=-1) < 0).all()


def test_a_chain_in_the_neck_of_a_funnel_moves_no_healthy_one():
    rng = np.random.default_rng(1)
    with gg.Model() as model:
        sd = gg.HalfNormal("sd", sd=1)
        effect = gg.Normal("effect", gg.Normal("mean", 0, sd=5), sd=sd, size=200)
        gg.Normal("y", effect, sd=1, observed=rng.normal(0, 1.2, 200))
    collapsed = {"sd": 1e-12, "mean": 0, "effect": rng.normal(0, 1e-12, 200)}
    fit, said = told(model.compile(optimize=False), init=[collapsed, {}, {}], chains=3)
    assert fit["sd"][0].max() < 1e-6 and fit["sd"][1:].mean() > 0.3
    assert "restart" not in said and "Chains 1" not in said.get("trapped", "")


def test_label_switching_keeps_its_own_warning():
    rng = np.random.default_rng(1)
    with gg.Model() as model:
        mu = gg.Normal("mu", 0, sd=10, size=2)
        z = gg.Bernoulli("z", gg.Beta("w", 1, 1), size=60)
        gg.Normal("y", mu[z], sd=1, observed=rng.normal([-5] * 15 + [5] * 45))
    sampler = model.compile()
    assert told(sampler, init=[{"mu": [-5, 5]}, {"mu": [5, -5]}], chains=2)[1].keys() == {"labels"}
    assert told(sampler, chains=1)[1] == {}


def test_what_a_sweep_integrates_out_is_weighed_afresh():
    text = """model {
      x ~ dnorm(0, 0.04)  y ~ dnorm(x * x, 1)  w ~ dnorm(x, 1)
      for (i in 1:3) { t[i] ~ dexp(exp(x / 5))  over[i] ~ dinterval(t[i], 0.1) }
    }"""
    data = {"y": 25, "w": 5, "over": [1, 1, 1], "t": [None] * 3}
    sampler = gg.parse_bugs(text, data).compile()
    assert "redraw" in [step.kind for step in sampler.schedule]
    # If this stale value counted, the better mode would seem the worse by far.
    fit, said = told(sampler, 100, init={"t": [1e4] * 3}, chains=8, monitor="x")
    assert said.keys() == {"restart"} and (fit["x"] > 0).all()


@pytest.mark.parametrize("case", ["restart", "leaps"])
def test_a_seed_gives_the_same_run_however_it_is_made(lopsided, case, tmp_path, monkeypatch):
    sampler = lopsided if case == "restart" else square().compile()
    whole, said = told(sampler, chains=8, cores=1)
    assert said.keys() == {case}

    def assert_alike(**settings):
        fit, again = told(sampler, chains=8, **settings)
        assert_same(fit, whole)
        assert again == said

    with ThreadPoolExecutor(2) as pool:
        assert_alike(executor=pool)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(search.Search, "_several_modes", interrupt)
        told(sampler, chains=8, checkpoint=tmp_path)
    told(sampler, 100, chains=8, checkpoint=tmp_path)
    assert_alike(checkpoint=tmp_path, cores=2)
    for lost in tmp_path.glob("chain-[0-3].*"):
        lost.unlink()
    assert_alike(checkpoint=tmp_path)
    assert_alike(checkpoint=tmp_path)
    whole.save(tmp_path.with_suffix(".nc"))
    for path in (tmp_path, tmp_path.with_suffix(".nc")):
        trace = gg.load(path)._trace
        assert sort_out([*trace.notes, *convergence_messages(trace)]) == said


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("child", "linear"),
    [
        ("dnorm(a + 2 * b, 1 / (s * s))", True),
        ("dpois(s * exp(a - b))", True),
        ("dbin(ilogit(a + b), 5)", True),
        ("dnorm(a * b, s)", False),
        ("dnorm(exp(a) + b, s)", False),
        ("dt(a + b, s, 3)", False),
        ("dpois(max(a + b, 0.01) * s)", False),
        ("dpois(a * a + s * exp(b))", False),
        ("dnorm(a + b, s * exp(a * a))", False),
    ],
)
def test_trials_are_spared_for_a_linear_hierarchy(child, linear):
    text = f"model {{ a ~ dnorm(0, 1)  b ~ dnorm(a, s)  s ~ dt(0, 1, 1) T(0,)  y ~ {child} }}"
    assert is_linear_hierarchy(gg.parse_bugs(text, {"y": 1})._joint()) == linear

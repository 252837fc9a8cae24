"""Relabelling real fits: every node follows the new order, or a warning names it."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import gibbsgraph as gg
from tests.proofs import sample

pytestmark = pytest.mark.filterwarnings("error::gibbsgraph.GibbsGraphWarning")

Y = [-1.0, 0.2, 0.5, 2.0]  # so few rows that the labels switch all the time


def run(model, **settings):
    fit = sample(model, 40, warmup=20, chains=2, **settings)
    swapped = fit["mu"][..., 0] > fit["mu"][..., 1]
    assert swapped.any() and not swapped.all()
    return fit, swapped


def bugs(body, **settings):
    prior = "for (k in 1:2) { mu[k] ~ dnorm(0, 1) }" if "mu[1] <-" not in body else ""
    return run(gg.parse_bugs(f"model {{ {prior}\n{body} }}", {"y": Y}), **settings)


def picked(values, labels):
    return np.take_along_axis(values, labels.astype(int), axis=2)


@pytest.fixture(scope="module")
def two_parts():
    with gg.Model() as model:
        w = gg.Beta("w", 1, 1)
        centre = gg.Normal("centre", 0, sd=1, size=2)
        mu = gg.Normal("mu", centre, sd=1)
        tau = gg.Gamma("tau", 2, rate=2, size=2)
        z = gg.Bernoulli("z", w, size=4)
        sigma = gg.Deterministic("sigma", tau**-0.5)
        gg.Normal("y", mu[z], sd=sigma[z], observed=Y)
        gap = gg.Deterministic("gap", mu[1] - mu[0])
        gg.Deterministic("effect", gap / sigma[0])
        gg.Deterministic("shift", mu - mu[0])
        gg.Deterministic("odds", w / (1 - w))
        gg.Deterministic("count", z.sum())
        gg.Deterministic("fitted", mu[z])
        gg.Serial("total", 4, first=z[0], step=lambda x, t: x[t - 1] + z[t])
    return model


def test_derived_values_and_weights_follow(two_parts):
    old, swapped = run(two_parts)
    fit = old.relabel("mu")
    assert list(fit) == list(old)
    assert_allclose(fit["gap"], np.abs(old["gap"]))
    assert_allclose(fit["w"], np.where(swapped, 1 - old["w"], old["w"]))
    assert_allclose(fit["odds"], fit["w"] / (1 - fit["w"]))
    assert_allclose(fit["sigma"], fit["tau"] ** -0.5)
    assert_allclose(fit["effect"], fit["gap"] / fit["sigma"][..., 0])
    assert_allclose(fit["shift"], fit["mu"] - fit["mu"][..., :1])
    assert_allclose(fit["count"], fit["z"].sum(axis=2))
    assert_allclose(fit["total"], fit["z"].cumsum(axis=2))
    assert_allclose(fit["fitted"], picked(fit["mu"], fit["z"]))
    assert_allclose(picked(fit["centre"], fit["z"]), picked(old["centre"], old["z"]))
    assert_allclose(fit.relabel("sigma").relabel("mu")["effect"], fit["effect"])


def test_with_only_some_nodes_kept(two_parts):
    whole = run(two_parts)[0].relabel("mu")
    some = ["mu", "w", "sigma", "effect", "fitted"]
    with pytest.warns(gg.GibbsGraphWarning, match="leaves out 'count', which"):
        fit = run(two_parts, monitor=[*some, "count"])[0].relabel("mu")
    assert list(fit) == some
    for name in some:
        assert_allclose(fit[name], whole[name])


def test_a_fit_with_no_model_names_what_it_cannot_compute(two_parts):
    old = run(two_parts)[0]
    with pytest.warns(gg.GibbsGraphWarning, match="draws of 'gap', 'effect', 'shift', 'odds'"):
        fit = copy.copy(old).relabel("mu")
    whole = old.relabel("mu")
    assert list(fit) == list(old)
    for name in ["w", "centre", "mu", "tau", "z", "sigma", "fitted"]:
        assert_allclose(fit[name], whole[name])


ROWS = "for (i in 1:4) { z[i] ~ dcat(P[]); y[i] ~ dnorm(mu[z[i]], 1) }"


@pytest.mark.parametrize(
    "weights",
    [
        "P[1] ~ dbeta(1, 1); P[2] <- 1 - P[1]; p <- P[1]",
        "p ~ dbeta(1, 1); P[1] <- p; P[2] <- 1 - p",
        "q ~ dbeta(1, 1); P <- c(1 - q, q); p <- 1 - q",
        "a ~ dnorm(0, 1); logit(p) <- a; P[1] <- p; P[2] <- 1 - p",
    ],
)
def test_weights_that_are_written_out(weights):
    old, swapped = bugs(f"{weights}; {ROWS}; odds <- P[1] / P[2]")
    fit = old.relabel("mu")
    assert_allclose(fit["p"], np.where(swapped, 1 - old["p"], old["p"]))
    assert_allclose(fit["P"], np.stack([fit["p"], 1 - fit["p"]], axis=2))
    assert_allclose(fit["odds"], fit["p"] / (1 - fit["p"]))


@pytest.mark.parametrize("saved", [False, True])
def test_a_bernoulli_label_in_bugs(saved):
    rows = "for (i in 1:4) { z[i] ~ dbern(w); y[i] ~ dnorm(mu[z[i] + 1], 1) }"
    old, swapped = bugs(f"w ~ dbeta(1, 1); {rows}")
    fit = (copy.copy(old) if saved else old).relabel("mu")
    assert_allclose(fit["z"], old["z"] ^ swapped[..., None])
    assert_allclose(fit["w"], np.where(swapped, 1 - old["w"], old["w"]))


def test_a_gate_with_a_covariate_and_a_renumbered_label():
    old, swapped = bugs("""for (j in 1:2) { b[j] ~ dnorm(0, 1) }
        for (i in 1:4) { logit(p[i]) <- b[1] + b[2] * i; z[i] ~ dbern(p[i]); g[i] <- z[i] + 1
                         y[i] ~ dnorm(mu[g[i]], 1) }""")
    fit = old.relabel("mu")
    assert_allclose(fit["g"], fit["z"] + 1)
    assert_allclose(fit["b"], np.where(swapped[..., None], -old["b"], old["b"]))
    assert_allclose(fit["p"], expit(fit["b"] @ [[1, 1, 1, 1], [1, 2, 3, 4]]))


def test_transitions_move_on_both_axes():
    chain = "for (t in 1:4) { y[t] ~ dnorm(mu[z[t] + %d], 1) }; for (t in 2:4) { z[t] ~ %s }\n"
    old, swapped = bugs(
        chain % (0, "dcat(A[z[t - 1], ])") + "z[1] ~ dcat(c(1, 1)); leave <- A[1, 2]\n"
        "for (k in 1:2) { A[k, 1:2] ~ ddirch(c(1, 1)); stay[k] <- 1 / (1 - A[k, k]) }"
    )
    fit = old.relabel("mu")
    assert_allclose(fit["A"][swapped], old["A"][swapped][:, ::-1, ::-1])
    assert_allclose(fit["leave"], fit["A"][..., 0, 1])
    assert_allclose(fit["stay"], 1 / (1 - np.diagonal(fit["A"], axis1=2, axis2=3)))
    old, swapped = bugs(
        chain % (1, "dbern(p[z[t - 1] + 1])")
        + "z[1] ~ dbern(0.5); for (k in 1:2) { p[k] ~ dbeta(1, 1) }"
    )
    assert_allclose(old.relabel("mu")["p"][swapped], 1 - old["p"][swapped][:, ::-1])
    assert old.relabel()["p"].shape == old["p"].shape


def test_sticks_and_scalars_are_solved_for():
    with gg.Model() as model:
        v, mu = gg.Beta("v", 1, 1, size=2), gg.Normal("mu", 0, sd=1, size=3)
        spreads = [gg.Gamma(name, 4, rate=4) for name in "abc"]
        z = gg.Categorical("z", gg.stick_breaking(v), size=4)
        gg.Normal("y", mu[z], sd=gg.stack(spreads)[z], observed=Y)
        gg.Deterministic("w", gg.stick_breaking(v))
    old = run(model)[0]
    fit, order = old.relabel("mu"), old["mu"].argsort(axis=2)
    assert_allclose(fit["w"], picked(old["w"], order))
    spreads = [np.stack([each[name] for name in "abc"], axis=2) for each in (fit, old)]
    assert_allclose(spreads[0], picked(spreads[1], order))


def test_what_cannot_follow_is_named():
    rows = "P[1:2] ~ ddirch(c(1, 1)); for (i in 1:4) { z[i] ~ dcat(P[]); y[i] ~ dnorm(%s) }\n"
    old = bugs(rows % "mu[z[i]], exp(a * z[i])" + "a ~ dnorm(0, 1); twice <- 2 * a")[0]
    with pytest.warns(gg.GibbsGraphWarning) as caught:
        assert "twice" not in old.relabel("mu")
    assert "leaves out 'twice'" in str(caught[0].message)
    assert "draws of 'a' could not be relabelled" in str(caught[1].message)
    assert caught[0].filename == __file__
    with pytest.warns(gg.GibbsGraphWarning, match="draws of 'next' could not"):
        bugs(rows % "mu[z[i]], 1" + "next ~ dnorm(mu[1], 1)")[0].relabel("mu")
    with pytest.warns(gg.GibbsGraphWarning, match="distribution of 'y' tells the components apart"):
        bugs(rows % "mu[z[i]], z[i]")[0].relabel("mu")


def test_sorting_by_a_deterministic_mean():
    means = "m ~ dnorm(0, 1); d ~ dnorm(0, 1); mu[1] <- m; mu[2] <- m + d"
    old = bugs(f"{means}; P[1:2] ~ ddirch(c(1, 1)); {ROWS}")[0]
    fit = old.relabel("mu")
    assert_allclose(fit["m"], old["mu"].min(axis=2))
    assert_allclose(fit["d"], np.abs(old["d"]))


def test_components_that_a_condition_chooses():
    old, swapped = bugs("""w ~ dbeta(1, 1); gap <- mu[2] - mu[1]
        for (i in 1:4) { z[i] ~ dbern(1 - w); y[i] ~ dnorm(ifelse(z[i], mu[1], mu[2]), 1) }""")
    fit = old.relabel("mu")
    assert_allclose(fit["gap"], np.abs(old["gap"]))
    assert_allclose(fit["w"], np.where(swapped, 1 - old["w"], old["w"]))


def test_sticks_in_bugs_are_not_simply_reordered():
    sticks = """for (k in 1:3) { v[k] ~ dbeta(1, 1) }; v[4] <- 1; mu[3] ~ dnorm(0, 1)
        mu[4] ~ dnorm(0, 1); P[1] <- v[1]
        for (k in 2:4) { P[k] <- v[k] * prod(1 - v[1:(k - 1)]) }"""
    old = bugs(f"{sticks}; {ROWS}")[0]
    fit = old.relabel("mu")
    assert_allclose(fit["P"], picked(old["P"], old["mu"].argsort(axis=2)))
    assert_allclose(fit["v"], fit["P"] / fit["P"][..., ::-1].cumsum(axis=2)[..., ::-1])


def test_components_that_are_recursions():
    old, swapped = bugs("""for (k in 1:2) { m[1, k] <- mu[k]
        for (t in 2:4) { e[t, k] ~ dnorm(0, 1); m[t, k] <- m[t - 1, k] + e[t, k] } }
        for (t in 1:4) { z[t] ~ dcat(c(1, 1)); y[t] ~ dnorm(m[t, z[t]], 1) }""")
    fit = old.relabel("mu")
    for name in ("m", "e"):
        assert_allclose(fit[name][swapped], old[name][swapped][..., ::-1])


def test_a_label_may_choose_by_arithmetic():
    old, swapped = bugs(
        """w ~ dbeta(1, 1); for (i in 1:4) { z[i] ~ dbern(w)
        y[i] ~ dnorm(z[i] * mu[2] + (1 - z[i]) * mu[1], 1) }"""
    )
    fit = old.relabel("mu")
    assert_allclose(fit["w"], np.where(swapped, 1 - old["w"], old["w"]))
    assert_allclose(picked(fit["mu"], fit["z"]), picked(old["mu"], old["z"]))


def test_weights_with_a_reference_level_follow_though_their_parent_cannot():
    with gg.Model() as model:
        odds = gg.concatenate([np.zeros(1), gg.Normal("e", 0, sd=1, size=2)])
        z = gg.Categorical("z", gg.Deterministic("w", gg.softmax(odds)), size=4)
        gg.Normal("y", gg.Normal("mu", 0, sd=1, size=3)[z], sd=1, observed=Y)
    old, _ = run(model)
    with pytest.warns(gg.GibbsGraphWarning, match="draws of 'e' could not be relabelled"):
        fit = old.relabel("mu")
    assert_allclose(fit["w"], picked(old["w"], old["mu"].argsort(axis=2)))


def test_a_fit_with_no_model_reports_the_parents_of_unnamed_weights():
    with gg.Model() as model:
        z = gg.Categorical("z", gg.stick_breaking(gg.Beta("v", 1, 1, size=2)), size=4)
        gg.Normal("y", gg.Normal("mu", 0, sd=1, size=3)[z], sd=1, observed=Y)
    with pytest.warns(gg.GibbsGraphWarning, match="draws of 'v' could not be relabelled"):
        copy.copy(run(model)[0]).relabel("mu")

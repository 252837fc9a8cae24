"""Latent states that the data constrain get valid starts, or an error that names an element."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.running.starts.starting import Starter
from tests.proofs import assert_mean, sample
from tests.running.starts import zoo


def starts(model, count=4, **given):
    """By node, one start for each of some chains; each is checked to have a positive density."""
    joint = model._joint()
    starter, variables = Starter(joint), joint.program.variables
    held = {variables[name]: np.asarray(values, float) for name, values in given.items()}
    states = [starter.start(np.random.default_rng(k), held, k, 1) for k in range(count)]
    for state in states:
        for term in joint.terms:
            assert np.isfinite(evaluate(term.log_density, term.domain, state)).all()
    return {v.name: np.array([state[v] for state in states]) for v in states[0]}


def made(build, **sizes):
    text, data = build(np.random.default_rng(0), **sizes)
    return gg.parse_bugs(text, data=data), data


@pytest.mark.parametrize("build", zoo.ZOO)
def test_a_model_of_the_field_starts(build):
    found = starts(made(build)[0], 2)
    assert any(not np.array_equal(*pair, equal_nan=True) for pair in found.values())


def test_an_animal_is_alive_until_it_is_last_seen_and_never_revives():
    model, data = made(zoo.survival, n=1000, years=12)
    z = starts(model)["z"]
    seen_later = np.cumsum(data["y"][:, ::-1], axis=1)[:, ::-1] > 0
    known = seen_later & (np.arange(12) >= data["first"][:, None] - 1)
    assert (z[:, known] == 1).all()
    assert not (np.diff(z) > 0).any()
    joint = model._joint()
    np.testing.assert_array_equal(Starter(joint).forced()[joint.program.variables["z"]], known)


def test_a_state_is_forced_by_structural_zeros_whatever_the_rates():
    text, data = zoo.multistate(np.random.default_rng(0), n=2, years=6)
    data |= {"first": [1, 1], "y": [[1, 5, 5, 4, 5, 5], [1, 5, 5, 2, 5, 5]]}
    joint = gg.parse_bugs(text, data=data)._joint()
    forced = Starter(joint).forced()[joint.program.variables["z"]]
    np.testing.assert_array_equal(forced, [[1, 1, 1, 1, 0, 0], [1, 0, 0, 1, 0, 0]])


def test_a_long_running_total_covers_all_that_is_seen():
    model, data = made(zoo.removal, years=10_000)
    found = starts(model, 1)
    assert (found["k"] >= data["y"]).all()
    assert found["k"].sum() <= found["N"][0]


def test_an_epidemic_lasts_as_long_as_its_cases():
    model, data = made(zoo.epidemic, years=300)
    found = starts(model, 2)
    assert (found["I"][:, 1 : np.flatnonzero(data["y"])[-1] + 1] >= 1).all()
    assert (found["new"].sum(axis=1) <= data["n"]).all()


@pytest.mark.parametrize("optimize", [True, False])
def test_a_running_total_bounds_a_latent_count(optimize):
    text = """model { left[1] <- 10
      for (t in 1:2) { k[t] ~ dbin(0.3, left[t])\n left[t + 1] <- left[t] - k[t] }
      y ~ dnorm(left[3], 1) }"""
    fit = sample(gg.parse_bugs(text, data={"y": 5}), 4000, compiled={"optimize": optimize})
    assert_mean(fit["k"][..., 0], 2.9583)


@pytest.mark.parametrize(
    ("prior", "test", "holds"),
    [
        ("x[1:4] ~ ddirch(rep(1, 4))", "step(x[1] - 0.95)", lambda x: x[:, 0] >= 0.95),
        ("x ~ dnorm(0, 0.1)", "step(sin(x) - 0.99)", lambda x: np.sin(x) >= 0.99),
        ("x ~ dpois(3)", "equals(x - 7 * trunc(x / 7), 6)", lambda x: x % 7 == 6),
        ("x ~ dnorm(10, 1)", "step(arcsin(x))", lambda x: (x >= 0) & (x <= 1)),
        (
            "for (k in 1:2) { x[k] ~ dpois(3) }",
            "equals(x[1] * x[2], 91)",
            lambda x: x.prod(axis=1) == 91,
        ),
        (
            "for (k in 1:4) { x[k] ~ dnorm(0, 1) }\n r <- rank(x)",
            "equals(r[1], 3) * equals(r[2], 1) * equals(r[3], 4)",
            lambda x: np.argsort(x) == [1, 3, 0, 2],
        ),
        (
            "x[1:2, 1:2] ~ dwish(R, 3)\n S <- inverse(x)",
            "step(S[1, 1] - 5)",
            lambda x: np.linalg.inv(x)[:, 0, 0] >= 5,
        ),
    ],
)
def test_the_ones_trick_is_met(prior, test, holds):
    data = {"one": 1} | ({"R": np.eye(2)} if "dwish" in prior else {})
    model = gg.parse_bugs(f"model {{ {prior}\n one ~ dbern({test}) }}", data=data)
    assert holds(starts(model)["x"]).all()


def test_values_in_order_leave_room_for_each_other():
    x = starts(made(zoo.rising_uniforms)[0])["x"]
    assert np.diff(x).min() > 1e-9


def test_given_states_are_kept_and_completed():
    text, data = zoo.survival(np.random.default_rng(0), n=2)
    data |= {"first": [1, 1], "y": [[1, 0, 0, 0, 0, 0, 0, 0]] * 2}
    z = np.full((2, 8), np.nan)
    z[0, 6], z[1, 2] = 1, 0
    found = starts(gg.parse_bugs(text, data=data), z=z, phi=0.01)
    assert (found["z"][:, 0, :7] == 1).all()
    assert (found["z"][:, 1, 2:] == 0).all()
    assert (found["phi"] == 0.01).all()


def test_a_given_state_that_the_data_rule_out_is_named():
    text, data = zoo.survival(np.random.default_rng(0), n=2)
    data |= {"first": [1, 1], "y": [[1, 0, 0, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 1, 0, 0]]}
    z = np.full((2, 8), np.nan)
    z[:, 2] = 0
    with pytest.raises(gg.StartError, match=r"[yz]\[2,[4-6]\] = 1 is impossible.*starting values"):
        starts(gg.parse_bugs(text, data=data), z=z)


def test_more_removals_than_animals_are_named():
    text, data = zoo.removal(np.random.default_rng(0), years=3)
    model = gg.parse_bugs(text, data=data | {"y": [5, 4, 3], "N": 10})
    with pytest.raises(gg.StartError, match=r"[ky]\[3\] = \d is impossible.*data is possible"):
        starts(model)


def test_a_rate_of_zero_and_a_probability_of_one_fix_counts():
    text = """model { for (i in 1:2) {
      a[i] ~ dpois(3)\n b[i] ~ dpois(rate[i])\n y[i] ~ dbin(p[i], a[i] + b[i]) } }"""
    model = gg.parse_bugs(text, data={"rate": [0, 2], "p": [1, 0.5], "y": [40, 9]})
    found, joint = starts(model), model._joint()
    assert (found["a"][:, 0] == 40).all()
    for name in "ab":
        assert Starter(joint).forced()[joint.program.variables[name]].tolist() == [True, False]

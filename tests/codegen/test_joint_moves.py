"""A Hamiltonian step is right with a wrong gradient, only slow. So gradients are checked here."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.codegen.generate import generate
from gibbsgraph.graph.joint import analyse
from gibbsgraph.kernels import coordinates as at
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.starts.starting import Starter
from gibbsgraph.schedule.joint_density import joint_move
from gibbsgraph.schedule.updates import Schedule
from tests.proofs import sample

RNG = np.random.default_rng(3)
DATA = {
    "x": RNG.normal(size=(12, 2)),
    "g": RNG.integers(1, 4, 12),
    "y": RNG.integers(0, 4, 12),
    "z": RNG.integers(1, 4, 12),
    "t": RNG.gamma(2, size=12),
    "last": RNG.integers(1, 4, 12),
}
EFFECTS = """model {
  m ~ dnorm(0, 1); s ~ dexp(1); u ~ dunif(0, 1); top ~ dnorm(0, 1) T(, 1)
  for (k in 1:2) { beta[k] ~ dnorm(0, 1) }
  for (j in 1:3) { a[j] ~ dnorm(m, 1 / s^2) }
  w[1] ~ dnorm(0, 1)
  for (j in 2:4) { w[j] ~ dnorm(u * w[j - 1], exp(top)) }
  for (i in 1:12) {
    y[i] ~ dbin(ilogit(inprod(x[i, ], beta) + a[g[i]] - mean(a)), 3)
    t[i] ~ dweib(1 + u, exp(sum(w[1:last[i]]) / 4))
  }
}"""
ORDINAL = """model {
  for (k in 1:2) { raw[k] ~ dnorm(k, 1) }
  cut <- sort(raw); b ~ dnorm(0, 1); r ~ dgamma(3, 3)
  for (i in 1:12) {
    for (k in 1:2) { q[i, k] <- ilogit(cut[k] - b * x[i, 1]) }
    p[i, 1] <- q[i, 1]; p[i, 2] <- q[i, 2] - q[i, 1]; p[i, 3] <- 1 - q[i, 2]
    z[i] ~ dcat(p[i, ])
    t[i] ~ dnorm(max(raw) + prod(raw) + abs(b), r) T(0, )
  }
}"""
TIES = """model {
  a ~ dnorm(0, 1); b ~ dnorm(0, 1)
  for (i in 1:12) {
    for (k in 1:3) { v[i, k] <- a * x[i, 1] + b * equals(k, g[i]); f[i, k] <- exp(b) * (k - g[i]) }
    t[i] ~ dnorm(max(v[i, ]) - 2 * min(v[i, 1:last[i]]) + prod(f[i, ]) + max(a, b), 1)
    y[i] ~ dbin(step(x[i, 2] + 9) * phi(a + b * x[i, 1]), 3)
    z[i] ~ dcat(c(phi(a), phi(a + exp(b)) - phi(a), 1 - phi(a + exp(b))))
  }
}"""


def softmax_with_a_baseline():
    with gg.Model() as model:
        scores = DATA["x"] @ gg.Normal("b", 0, sd=2, size=(2, 3))
        utility = gg.concatenate([np.zeros((12, 1)), scores], axis=1)
        gg.Categorical("y", gg.softmax(utility), observed=DATA["y"])
        gg.Normal("t", utility.max(axis=1), sd=1, observed=DATA["t"])
    return model


def log_density(joint, move, point, free):
    """On the move's coordinates, by numpy. It follows the definitions in kernels.coordinates."""
    state, total, first = joint.blank_state(), 0.0, 0
    for member in move.members:
        draw = member.draw
        for row, element in enumerate(member.elements):
            q, own = free[first + row], point[:, first + row]
            if member.effect:
                mean, precision = (
                    evaluate(p, draw.domain, state).flat[row] for p in draw.parameters
                )
                slope = (precision + own[at.INFORMATION]) ** -0.5
                value = (precision * mean + own[at.EVIDENCE]) * slope**2 + slope * q
            else:
                value = bounded(q + 1e-30j, own)
                value, slope = value.real, value.imag / 1e-30
            state[draw.variable].flat[element] = value
            total += np.log(slope)
        first += member.size
    return total + sum(evaluate(t.log_density, t.domain, state).sum() for t in joint.terms)


def bounded(q, own):
    lower, upper = own[at.LOWER], own[at.UPPER]
    if own[at.BEND] == 2:
        q = own[at.KNEE] + np.log(np.log(1 + np.exp(q)))
    if np.isfinite(lower):
        return lower + (np.exp(q) if np.isinf(upper) else (upper - lower) / (1 + np.exp(-q)))
    return q if np.isinf(upper) else upper - np.exp(-q)


@pytest.mark.filterwarnings("ignore::gibbsgraph.errors.GibbsGraphWarning")
@pytest.mark.parametrize(
    "text", [EFFECTS, ORDINAL, TIES, None], ids=["effects", "ordinal", "ties", "softmax"]
)
def test_the_compiled_gradient_is_that_of_the_joint_density(text):
    joint = analyse(
        (gg.parse_bugs(text, data=DATA) if text else softmax_with_a_baseline())._lower()
    )
    move = joint_move(joint, joint.unknowns, True, "")
    plan = generate(joint, Schedule(joint, [move]))
    start = {v.name: values for v, values in Starter(joint).start(RNG, {}).items()}
    chain = Chain(Machine(plan), new_stream(np.random.SeedSequence(1)), start, warmup=200)
    chain.run_to(210)
    (buffer,) = [a for b, a in zip(plan.buffers, chain.buffers, strict=True) if b.name == "point"]
    point = buffer[at.HEADER :].reshape(at.SECTIONS, -1)
    if text is EFFECTS:
        assert [m.draw.name for m in move.members if m.effect] == ["a", "w"]
        assert point[at.INFORMATION].any() and (point[at.BEND] == 2).any()
    above, below = (
        np.array([log_density(joint, move, point, point[at.FREE] + nudge) for nudge in nudges])
        for nudges in (1e-6 * np.eye(move.size), -1e-6 * np.eye(move.size))
    )
    assert point[at.GRADIENT] == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-6)


def test_the_shift_of_a_softmax_gets_no_gradient():
    with gg.Model() as model:
        scores = DATA["x"] @ gg.Normal("b", 0, sd=2, size=(2, 4))
        gg.Categorical("y", gg.softmax(scores), observed=DATA["y"])
    assert "hamiltonian" in [step.kind for step in model.compile().schedule]
    assert "vector_order" not in model.compile().source


@pytest.mark.parametrize("precision", [1.0, 1e20, 1e80])
def test_effects_that_round_to_their_mean_gain_no_density(precision):
    """Otherwise a path that strays to a tiny scale is accepted, and the chain collapses there."""
    n, z = 40, np.linspace(-2, 2, 40)
    point = np.zeros(at.HEADER + at.SECTIONS * n)
    point[at.SIZE], point[at.HEADER : at.HEADER + n] = n, z
    at.place_effects(point, np.zeros(n), np.arange(n), 0, n, np.full(n, precision), np.full(n, 0.3))
    assert point[at.EXTRA] == pytest.approx(-0.5 * z @ z)


def test_warm_up_does_not_drive_a_centred_layer_down_its_funnel():
    """The data put the scale between about 0.2 and 0.45."""
    text = """model { s ~ dunif(0, 5)  m ~ dnorm(0, 0.01)
      for (j in 1:100) { rate[j] ~ dlnorm(m, 1 / s^2)  y[j] ~ dpois(rate[j]) } }"""
    rng = np.random.default_rng(1)
    model = gg.parse_bugs(text, data={"y": rng.poisson(rng.lognormal(1.6, 0.32, 100))})
    assert "hamiltonian" in [step.kind for step in model.compile().schedule]
    scales = sample(model, 1, warmup=400, chains=60, monitor=["s"])["s"]
    assert scales.min() > 0.08

"""Values that a float cannot hold leave their parents' posteriors unbiased, under every update."""

import numpy as np
import pytest
from scipy import special, stats

import gibbsgraph as gg
from gibbsgraph.codegen.carrying import choose_carrying
from gibbsgraph.codegen.generate import generate
from gibbsgraph.graph.joint import analyse
from gibbsgraph.kernels import coordinates
from gibbsgraph.kernels.edges import KNEE
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.schedule.joint_density import joint_move
from gibbsgraph.schedule.updates import Schedule
from tests.proofs import assert_mean, sample

PLAIN = {"optimize": False}
LOG_GRID = np.linspace(-16, 5, 4000)


def posterior_mean(log_density):
    """Of a positive scalar, by quadrature on the log scale."""
    x = np.exp(LOG_GRID)
    logs = log_density(x) + LOG_GRID
    weights = np.exp(logs - logs.max())
    return weights @ x / weights.sum()


def carried(model, **options):
    runner = model.compile(**options)._runner
    return {variable.name for variable in choose_carrying(runner.joint, runner.schedule).carried}


def quiet(model, draws=10_000, **options):
    fit = sample(model, draws, compiled=options)
    assert not fit._trace.notes
    return fit


def near_certain():
    text = """model {
      b ~ dexp(1)
      for (i in 1:12) { p[i] ~ dbeta(1, b); y[i] ~ dbin(0.95 * p[i], 20) }
    }"""
    return gg.parse_bugs(text, {"y": [19, 20, 18, 19, 19, 20, 17, 19, 20, 18, 19, 19]})


@pytest.mark.parametrize("options", [{}, PLAIN, {"blocks": [["b", "p"]]}])
def test_betas_that_round_to_one(options):
    assert_mean(quiet(near_certain(), **options)["b"], 0.03839, 5e-6)


def test_a_hamiltonian_step_has_the_gradient_beyond_the_floats():
    text = """model {
      p ~ dbeta(0.001, 0.002); q ~ dbeta(0.003, 0.001); g ~ dgamma(0.004, 1)
      y ~ dnorm(0.001 * (log(1 - p) + log(q * g)), 1)
    }"""
    joint = analyse(gg.parse_bugs(text, {"y": 0})._lower())
    move = joint_move(joint, joint.unknowns, True, "")
    plan = generate(joint, Schedule(joint, [move]))
    start = {"p": 1 - 2.0**-53, "q": 1e-300, "g": 1e-300}
    chain = Chain(Machine(plan), new_stream(np.random.SeedSequence(1)), start)
    for name, coordinate in {"p": 2000, "q": -3000, "g": -4000}.items():
        chain.buffers[plan.coordinates[name]][...] = coordinate
    chain.run_to(1)
    (buffer,) = [a for b, a in zip(plan.buffers, chain.buffers, strict=True) if b.name == "point"]
    point = buffer[coordinates.HEADER :].reshape(coordinates.SECTIONS, -1)

    def log_density(positions):
        t = dict(zip(move.nodes, KNEE * np.sinh(positions / KNEE), strict=True))
        assert min(t["p"], -t["q"], -t["g"]) > 700
        priors = -0.002 * t["p"] + 0.003 * t["q"] + 0.004 * t["g"]
        jacobian = np.log(np.cosh(positions / KNEE)).sum()
        return priors + jacobian - 0.5 * (0.001 * (t["q"] + t["g"] - t["p"])) ** 2

    free, nudges = point[coordinates.FREE], 1e-5 * np.eye(3)
    slopes = [(log_density(free + nudge) - log_density(free - nudge)) / 2e-5 for nudge in nudges]
    assert point[coordinates.GRADIENT] == pytest.approx(slopes, rel=1e-6)


def sticks():
    with gg.Model() as model:
        a = gg.Gamma("a", 1, rate=1)
        weights = gg.stick_breaking(gg.Beta("v", 1, a, size=19))
        z = gg.Categorical("z", weights, size=200)
        gg.Normal("y", 100 * z, sd=1, observed=np.zeros(200))
    return model


@pytest.mark.parametrize("options", [{}, PLAIN])
def test_stick_breaking(options):
    assert_mean(quiet(sticks(), 5000, **options)["a"], 0.1543, 5e-5)


@pytest.mark.parametrize(
    "weights",
    [
        "w[k] <- v[k] * prod(rest[1:(k - 1)])",
        "w[k] <- v[k] * (1 - v[k - 1]) * w[k - 1] / v[k - 1]",
    ],
)
def test_stick_breaking_in_bugs(weights):
    text = f"""model {{
      a ~ dgamma(1, 1)
      for (k in 1:4) {{ v[k] ~ dbeta(1, a); rest[k] <- 1 - v[k] }}
      v[5] <- 1
      w[1] <- v[1]
      for (k in 2:5) {{ {weights} }}
      for (i in 1:50) {{ z[i] ~ dcat(w[]) }}
    }}"""
    exact = posterior_mean(lambda a: -a + np.log(a) + special.betaln(51, a))
    assert_mean(quiet(gg.parse_bugs(text, {"z": np.ones(50)}), 5000)["a"], exact)


@pytest.mark.parametrize(("a", "b"), [(0.01, 0.01), (0.001, 0.003)])
def test_a_slice_keeps_the_mass_at_both_ends(a, b):
    with gg.Model() as model:
        x = gg.Beta("x", a, b)
        gg.Normal("y", x, sd=1e6, observed=0.0)
        gg.Deterministic("log_x", gg.log(x))
        gg.Deterministic("log_rest", gg.log(1 - x))
    fit = quiet(model, updates={"x": "slice"})
    assert_mean(fit["x"] > 0.5, stats.beta(a, b).sf(0.5))
    assert_mean(fit["log_x"], special.digamma(a) - special.digamma(a + b))
    assert_mean(fit["log_rest"], special.digamma(b) - special.digamma(a + b))
    assert 0 < fit["x"].min() < fit["x"].max() < 1


@pytest.mark.parametrize("options", [{}, PLAIN, {"updates": {"x": "slice"}}])
@pytest.mark.parametrize(
    ("prior", "far", "mass"),
    [
        (
            "dgamma(0.001, 1) T(, 2)",
            "log(x) < -1000",
            np.exp(-1) / special.gamma(1.001) / special.gammainc(0.001, 2),
        ),
        ("dchisqr(0.002)", "log(x) < -1000", np.exp(-1) * 0.5**0.001 / special.gamma(1.001)),
        ("dbeta(1, 0.001) T(0.5, )", "log(1 - x) < -1000", np.exp(-1) / 0.5**0.001),
        ("dpar(0.001, 1)", "log(x) > 1000", np.exp(-1)),
        ("dweib(0.001, 1)", "log(x) < -1000", -np.expm1(-np.exp(-1))),
        ("dlnorm(0, 1.0E-6)", "log(x) > 1000", stats.norm.sf(1)),
    ],
)
def test_the_logarithm_of_a_draw_goes_beyond_the_floats(prior, far, mass, options):
    model = gg.parse_bugs(f"model {{ x ~ {prior}; far <- {far} }}")
    assert_mean(quiet(model, 5000, **options)["far"], mass)


def concentration_of(counts):
    def log_density(a):
        size = counts.shape[1]
        rising = sum(special.gammaln(a + n) - special.gammaln(a) for n in counts[counts > 0])
        whole = sum(
            special.gammaln(size * a + n) - special.gammaln(size * a) for n in counts.sum(1)
        )
        return -a + rising - whole

    return posterior_mean(log_density)


@pytest.mark.parametrize("options", [{}, PLAIN, {"updates": {"w": "slice"}}])
def test_a_sparse_dirichlet_with_unknown_concentration(options):
    counts = 30 * np.eye(6)
    with gg.Model() as model:
        w = gg.Dirichlet("w", gg.Exponential("a", rate=1) * np.ones(6), size=6)
        gg.Multinomial("y", 30, w, observed=counts)
    assert_mean(quiet(model, **options)["a"], concentration_of(counts))


def test_a_sparse_mixture_with_hidden_labels():
    with gg.Model() as model:
        w = gg.Dirichlet("w", gg.Exponential("a", rate=100) * np.ones(5))
        gg.Normal("y", 100 * gg.Categorical("z", w, size=40), sd=1, observed=np.zeros(40))
    rising = lambda start: special.gammaln(start + 40) - special.gammaln(start)  # noqa: E731
    exact = posterior_mean(lambda a: -100 * a + rising(a) - rising(5 * a))
    assert_mean(quiet(model)["a"], exact)


@pytest.mark.parametrize("options", [{}, PLAIN])
def test_normalised_gammas_are_a_dirichlet(options):
    text = """model {
      a ~ dexp(200)
      for (k in 1:3) { g[k] ~ dgamma(a, 1); w[k] <- g[k] / sum(g[]) }
      y[1:3] ~ dmulti(w[], 10)
    }"""
    fit = quiet(gg.parse_bugs(text, {"y": [10, 0, 0]}), 20_000, **options)
    rising = lambda start: special.gammaln(start + 10) - special.gammaln(start)  # noqa: E731
    assert_mean(fit["a"], posterior_mean(lambda a: -200 * a + rising(a) - rising(3 * a)))
    np.testing.assert_allclose(fit["w"].sum(axis=-1), 1, rtol=1e-6)


def test_weights_that_are_all_tiny_still_pick_one_label():
    text = """model {
      for (k in 1:3) { g[k] ~ dgamma(0.0001, 1) }
      for (i in 1:2) { z[i] ~ dcat(g[]) }
    }"""
    z = quiet(gg.parse_bugs(text))["z"]
    assert_mean(z[..., 0] == z[..., 1], 1.0001 / 1.0003, 2e-4)


@pytest.mark.parametrize("options", [{}, PLAIN, {"updates": {"rate": "slice"}}])
def test_a_gamma_layer_with_many_zero_counts(options):
    y = np.array([0] * 9 + [40])
    with gg.Model() as model:
        rate = gg.Gamma("rate", gg.Exponential("a", rate=300), rate=0.1, size=10)
        gg.Poisson("y", rate, observed=y)
    exact = posterior_mean(lambda a: -300 * a + stats.nbinom.logpmf(y[:, None], a, 1 / 11).sum(0))
    assert_mean(quiet(model, **options)["a"], exact)


@pytest.mark.parametrize("options", [{}, PLAIN, {"updates": {"p": "slice"}}])
def test_groups_that_are_all_or_nothing(options):
    y = np.array([0, 0, 10, 10, 10, 0, 10, 0])
    with gg.Model() as model:
        a = gg.Exponential("a", rate=1)
        gg.Binomial("y", 10, gg.Beta("p", a, a, size=8), observed=y)
    exact = posterior_mean(lambda a: -a + stats.betabinom.logpmf(y[:, None], 10, a, a).sum(0))
    assert_mean(quiet(model, **options)["a"], exact)


@pytest.mark.parametrize("options", [{}, PLAIN])
def test_a_tiny_gamma_as_a_rate(options):
    text = """model {
      b ~ dgamma(0.002, 1); x ~ dgamma(0.002, b)
      far <- log(b) < -1000; log.x <- log(x)
    }"""
    fit = quiet(gg.parse_bugs(text), **options)
    assert_mean(fit["far"], np.exp(-2) / special.gamma(1.002))
    assert_mean(fit["log.x"], 0)


def test_two_tiny_shapes_keep_their_ratio():
    text = """model {
      a ~ dgamma(0.001, 1); b ~ dgamma(0.001, 1); p ~ dbeta(a, b); y ~ dbern(p)
      larger <- log(a) > log(b)
    }"""
    fit = sample(gg.parse_bugs(text, {"y": 1}), 10_000, monitor=["larger"])
    assert_mean(fit["larger"], 1 - 0.001 * np.log(2), 1e-4)


def test_a_factor_can_give_a_small_shape():
    with gg.Model() as model:
        x = gg.Uniform("x", 0, 1)
        gg.Factor("pull", -0.99 * gg.log(x) - 0.98 * gg.log(1 - x) + 1e-9 * x)
    assert_mean(quiet(model)["x"] > 0.5, stats.beta(0.01, 0.02).sf(0.5))


def test_a_pole_at_another_bound_gets_a_warning():
    with gg.Model() as model:
        x = gg.Uniform("x", 2, 3)
        gg.Factor("pull", -0.99 * gg.log(x - 2))
    with pytest.warns(gg.GibbsGraphWarning, match="'x' came nearer to an end of its support"):
        sample(model, 2000)


def test_a_logarithm_survives_a_checkpoint(tmp_path):
    sampler = near_certain().compile(**PLAIN)
    settings = {"chains": 1, "seed": 3, "progress": False}
    with pytest.warns(gg.ConvergenceWarning):
        whole = sampler.sample(60, **settings)
        sampler.sample(30, checkpoint=tmp_path, **settings)
        resumed = sampler.sample(60, checkpoint=tmp_path, **settings)
    np.testing.assert_array_equal(resumed["b"], whole["b"])


def test_ordinary_models_carry_nothing():
    vague = """model {
      mu ~ dnorm(0, 0.001); tau ~ dgamma(0.001, 0.001); sd <- 1 / sqrt(tau)
      for (i in 1:3) { y[i] ~ dnorm(mu, tau) }
    }"""
    sparse = """model {
      w[1:3] ~ ddirch(a[])
      for (i in 1:3) { z[i] ~ dcat(w[]); y[i] ~ dnorm(z[i], 1) }
    }"""
    for text, more in ((vague, {}), (sparse, {"a": [0.001] * 3})):
        model = gg.parse_bugs(text, {"y": [0.1, 0.5, 2.0], **more})
        assert not carried(model) and not carried(model, **PLAIN)
        quiet(model, 2000)


def test_a_mixture_with_vague_precisions_and_empty_parts_is_quiet():
    text = """model {
      w[1:4] ~ ddirch(a[])
      for (k in 1:4) { mu[k] ~ dnorm(0, 0.01); tau[k] ~ dgamma(0.001, 0.001) }
      for (k in 1:4) { sd[k] <- 1 / sqrt(tau[k]) }
      for (i in 1:30) { z[i] ~ dcat(w[]); y[i] ~ dnorm(mu[z[i]], tau[z[i]]) }
    }"""
    data = {"a": [0.01] * 4, "y": np.random.default_rng(0).normal(size=30)}
    assert np.isfinite(quiet(gg.parse_bugs(text, data), 1000)["sd"]).all()


@pytest.mark.parametrize("options", [{}, PLAIN])
def test_a_count_beyond_the_integers_is_held_there(options):
    with gg.Model() as model:
        gg.Poisson("n", gg.exp(gg.Normal("eta", 0, sd=30)))
    with pytest.warns(gg.GibbsGraphWarning) as caught:
        fit = model.compile(**options).sample(
            200, seed=1, init={"eta": 50, "n": 5e21}, progress=False
        )
    assert any("'n' was beyond the largest whole number" in str(w.message) for w in caught)
    assert fit["n"].min() >= 0 and fit["n"].max() > 9e18


def test_predictions_beyond_the_integers_are_held_there():
    with gg.Model() as model:
        gg.Poisson("y", gg.Gamma("rate", 2, rate=1) * gg.Data("exposure", 1.0), observed=3)
    fit = sample(model, 50)
    with pytest.warns(gg.GibbsGraphWarning, match="predictions of 'y' are beyond the largest"):
        assert fit.predict(data={"exposure": 1e30}, seed=1)["y"].min() > 9e18

"""Discrete unknowns with long ranges, such as change points."""

import numpy as np
import pytest
from scipy import special, stats

import gibbsgraph as gg
from gibbsgraph.codegen import level_jumps, long_ranges
from gibbsgraph.schedule.long_ranges import RangeDraw
from tests.proofs import assert_joint_distribution, assert_mean, sample

BOTH = pytest.mark.parametrize("optimize", [True, False])


def shifts(ends, seed=1):
    return np.random.default_rng(seed).normal(np.repeat([0, 1, 0, 1], np.diff([0, *ends])))


def assert_weights(draws, values, logs):
    """The mean, and the share of the draws up to each of three quantiles."""
    weights = special.softmax(logs)
    assert set(np.unique(draws)) <= set(np.asarray(values)[weights > 0])
    assert_mean(draws, weights @ values)
    for place in np.searchsorted(np.cumsum(weights), [0.2, 0.5, 0.8]):
        assert_mean(draws <= values[place], weights[: place + 1].sum(), 1 / draws.size)


def by_running_sums(model, **options):
    sweep = model.compile(**options)._runner.schedule.sweep
    return any(isinstance(u, RangeDraw) and u.staircases for u in sweep)


def change_point(y):
    with gg.Model() as model:
        k = gg.DiscreteUniform("k", 0, len(y) - 1)
        gg.Normal("y", gg.where(gg.Data("i", np.arange(len(y))) < k, 0, 1), sd=1, observed=y)
    return model


@BOTH
def test_a_change_point_with_a_second_mode(optimize):
    model = change_point(shifts([450, 600, 820, 1000]))
    assert by_running_sums(model, optimize=optimize)
    assert_mean(sample(model, 2000, compiled={"optimize": optimize})["k"], 820.74, 0.005)


def test_explain_tells_of_the_running_sums():
    assert "Running sums" in change_point(shifts([100, 150, 200, 300])).explain("k")


N = 240
X = np.random.default_rng(2).integers(1, N, N).astype(float)  # unsorted, and with ties
K = np.arange(1, N + 1)[:, None]
GRID = np.sqrt(K[:, 0] * N)
MEANS = {
    "step(i - k)": K.T >= K,
    "level[1 + step(x[i] - k)]": X >= K,
    "ifelse(x[i] > k + 0.5, 1, 0)": X > K + 0.5,
    "step(k - x[i] / 2 - 0.25)": K >= X / 2 + 0.25,
    "step(x[i] - grid[k])": GRID[K - 1] <= X,
    "equals(x[i], k)": X == K,
    "step(i - k) * step(k + 30 - i)": (K.T >= K) & (K.T <= K + 30),
    "abs(x[i] - k) < 20": abs(X - K) < 20,
    "step(k * (x[i] - 100) - 2000)": K * (X - 100) >= 2000,
}


@pytest.mark.parametrize("mean", MEANS)
def test_each_way_to_compare(mean):
    text = f"""model {{ k ~ dcat(prior)
      for (i in 1:{N}) {{ y[i] ~ dpois(2 + 0.3 * ({mean})) }} }}"""
    y, prior = np.random.default_rng(3).poisson(2.15, N), 1 + K[:, 0] % 7
    data = {"x": X, "level": [0, 1], "grid": GRID}
    data = {name: value for name, value in data.items() if f"{name}[" in mean}
    model = gg.parse_bugs(text, data=data | {"y": y, "prior": prior})
    assert by_running_sums(model)
    logs = np.log(prior) + stats.poisson.logpmf(y, 2 + 0.3 * MEANS[mean]).sum(axis=1)
    assert_weights(sample(model, 1000)["k"], K[:, 0], logs)


def test_impossible_and_huge_rows_spoil_no_other_value():
    y = np.random.default_rng(4).poisson(0.05, 300) * (np.arange(300) > 150)
    far = np.where(np.arange(300) == 3, 1e12, 0.0)
    with gg.Model() as model:
        k = gg.DiscreteUniform("k", 0, 299)
        before = gg.Data("i", np.arange(300)) < k
        gg.Poisson("y", gg.where(before, 0, 0.05), observed=y)
        gg.Normal("far", gg.where(before, far, 0), sd=1, observed=far)
    before = np.arange(300) < np.arange(300)[:, None]
    logs = stats.poisson.logpmf(y, np.where(before, 0, 0.05)) - (far * ~before) ** 2 / 2
    assert_weights(sample(model, 2000, init={"k": 9})["k"], np.arange(300), logs.sum(axis=1))


@pytest.mark.parametrize(
    ("prior", "index"),
    [
        ("k[1] ~ dcat(p)\n k[2] ~ dcat(p) T(k[1], )", "step(i - k[1]) + step(i - k[2])"),
        ("for (j in 1:2) { k[j] ~ dcat(p) }", "sum(step(i - k[]))"),
        ("for (j in 1:2) { k[j] ~ dcat(p) }\n s <- sort(k)", "step(i - s[1]) + step(i - s[2])"),
    ],
)
def test_two_change_points(prior, index):
    text = f"model {{ {prior}\n for (i in 1:{N}) {{ y[i] ~ dnorm(level[1 + {index}], 1) }} }}"
    level = np.array([0, 0.5, 1])
    y = np.random.default_rng(5).normal(np.repeat(level, N // 3))
    model = gg.parse_bugs(text, data={"y": y, "p": np.ones(N), "level": level})
    assert by_running_sums(model)
    sums = np.cumsum(np.vstack([np.zeros(3), stats.norm.logpdf(y[:, None], level)]), axis=0)[:N].T
    logs = (sums[0] - sums[1])[:, None] + (sums[1] - sums[2])
    logs += -np.log(N + 1 - K) if "T(" in prior else np.log(2 - np.eye(N))
    weights = special.softmax(np.where(K <= K.T, logs, -np.inf))
    exact = [(weights * K).sum(), (weights * K.T).sum()]
    assert_mean(np.sort(sample(model, 600, warmup=100)["k"], axis=-1), exact)


@BOTH
def test_a_change_point_for_each_of_some_ragged_groups(optimize):
    rng = np.random.default_rng(6)
    group, time = rng.choice(3, 600, p=[0.6, 0.3, 0.1]), rng.uniform(0, 400, 600)
    y = rng.normal(0.5 * (time > 100 * (group + 1)))
    with gg.Model() as model:
        k = gg.DiscreteUniform("k", 0, 400, size=3)
        gg.Normal("y", 0.5 * (gg.Data("time", time) > k[gg.Data("g", group)]), sd=1, observed=y)
    assert by_running_sums(model, optimize=optimize)
    draws, values = sample(model, 1000, compiled={"optimize": optimize})["k"], np.arange(401)
    logs = stats.norm.logpdf(y, 0.5 * (time > values[:, None]))
    for g in range(3):
        assert_weights(draws[..., g], values, logs[:, group == g].sum(axis=1))


def test_a_threshold_from_a_list_of_fractions():
    x, values = X / N, np.linspace(1, 0, 150) ** 2
    y = np.random.default_rng(7).normal(0.4 * (x > 0.5))
    with gg.Model() as model:
        gg.Normal("y", 0.4 * (gg.Data("x", x) > gg.Finite("k", values)), sd=1, observed=y)
    assert by_running_sums(model)
    logs = stats.norm.logpdf(y, 0.4 * (x > values[::-1, None])).sum(axis=1)
    assert_weights(sample(model, 1000)["k"], values[::-1], logs)


@pytest.mark.parametrize(("n", "kind"), [(201, "enumeration"), (1000, "range search")])
def test_two_modes_with_no_running_sums(n, kind):
    i = np.arange(n)
    shapes = np.maximum(0, 1 - abs(i - i[:, None]) / 30)
    y = shapes[40] + 0.97 * shapes[n - 40]
    with gg.Model() as model:
        k = gg.DiscreteUniform("k", 0, n - 1)
        rows = np.flatnonzero(y)[:: 2 if n < 300 else 1]
        near = gg.maximum(0, 1 - abs(gg.Data("i", rows) - k) / 30)
        gg.Normal("y", near, sd=0.7, observed=y[rows])
    assert kind in [step.kind for step in model.compile().schedule]
    logs = stats.norm.logpdf(y[rows], shapes[:, rows], 0.7).sum(axis=1)
    assert_weights(sample(model, 1000)["k"], i, logs)


def test_a_real_change_point():
    y = shifts([450, 600, 820, 1000])
    text = "model { k ~ dunif(0, 1000)\n for (i in 1:1000) { y[i] ~ dnorm(step(i - k), 1) } }"
    assert_mean(sample(gg.parse_bugs(text, data={"y": y}), 1000)["k"], 821.24, 0.005)


def test_a_change_point_that_feeds_a_recursion():
    text = """model { k ~ dbin(0.5, 400)\n m[1] <- 0
      for (t in 2:20) { m[t] <- 0.5 * m[t - 1] + (abs(k - 200) > t)\n y[t] ~ dnorm(m[t], 4) } }"""
    t, k = np.arange(2, 21), np.arange(401)
    decay = np.tril(0.5 ** (t[:, None] - t))
    means = (abs(k[:, None] - 200) > t) @ decay.T
    model = gg.parse_bugs(text, data={"y": np.r_[np.nan, means[215]]})
    logs = stats.binom.logpmf(k, 400, 0.5) + stats.norm.logpdf(means[215], means, 0.5).sum(axis=1)
    assert_weights(sample(model, 3000)["k"], k, logs)


def test_an_index_that_only_an_unlikely_value_puts_out_of_range():
    table = np.linspace(0, 5, 80)
    model = gg.parse_bugs(
        "model { k ~ dbin(0.01, 500)\n y ~ dnorm(table[k + 1], 4) }", data={"y": 1, "table": table}
    )
    k = np.arange(80)
    logs = stats.binom.logpmf(k, 500, 0.01) + stats.norm.logpdf(1, table, 0.5)
    assert_weights(sample(model, 1000, init={"k": 5})["k"], k, logs)


@BOTH
@pytest.mark.parametrize("mean", ["ifelse(i < k, a, b)", "c[1 + step(i - k)]", "a + b * (i >= k)"])
def test_modes_that_differ_in_their_levels_too(optimize, mean):
    y, k = shifts([150, 220, 330, 400], seed=3), np.arange(1, 401)
    priors = (
        "for (j in 1:2) { c[j] ~ dnorm(0, 1) }"
        if "c[" in mean
        else "a ~ dnorm(0, 1)\n b ~ dnorm(0, 1)"
    )
    text = f"""model {{ k ~ dcat(p)\n {priors}
      for (i in 1:400) {{ y[i] ~ dnorm({mean}, 1) }} }}"""
    after = k >= k[:, None]
    design = np.stack([~after | ("+ b" in mean), after], axis=-1) * 1.0
    precision, pull = np.eye(2) + design.mT @ design, y @ design
    fitted = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=1)
    weights = special.softmax((fitted - np.linalg.slogdet(precision)[1]) / 2)
    model = gg.parse_bugs(text, data={"y": y, "p": np.ones(400)})
    early = sample(model, 2000, compiled={"optimize": optimize})["k"] < 250
    assert early.any(axis=1).all()
    assert_mean(early, weights[k < 250].sum())


def test_a_real_change_point_takes_its_levels_along():
    y, k = np.repeat([0, 1, 0, 1], [20, 12, 12, 20]), np.arange(1, 64)
    text = """model { k ~ dunif(1, 64)\n a ~ dbeta(1, 1)\n b ~ dbeta(1, 1)
      for (i in 1:64) { y[i] ~ dbin(ifelse(i <= k, a, b), 5) } }"""
    hits = 5 * np.cumsum(y)[:-1]
    sides = (hits, 5 * k), (5 * y.sum() - hits, 5 * (64 - k))
    weights = special.softmax(sum(special.betaln(s + 1, n - s + 1) for s, n in sides))
    fit = sample(gg.parse_bugs(text, data={"y": 5 * y}), 3000, chains=1, warmup=50)  # no survey
    assert_mean(fit["k"], weights @ (k + 0.5))


def rates():
    with gg.Model() as model:
        before = gg.Data("i", np.arange(20)) < gg.DiscreteUniform("k", 0, 20)
        rate = gg.where(before, gg.Gamma("a", 2, rate=1), gg.Gamma("b", 1, rate=0.2))
        gg.Poisson("y", rate, observed=np.zeros(20))
    return model


def test_joint_distribution_of_a_jump_with_levels(monkeypatch):
    assert_joint_distribution(rates(), "jump")
    real = level_jumps._Writer._place

    def without_the_jacobian(self, attempt):
        total = real(self, attempt)
        self.code.line(f"{total} = 0.0 if {total} > -inf else -inf")
        return total

    monkeypatch.setattr(level_jumps._Writer, "_place", without_the_jacobian)
    with pytest.raises(AssertionError):
        assert_joint_distribution(rates(), "jump")


def regimes(rows=20, top=250):
    with gg.Model() as model:
        x, level = gg.Data("x", np.linspace(0, top, rows)), gg.Normal("level", 0, sd=1, size=3)
        a, b = (gg.DiscreteUniform(name, 0, top) for name in "ab")
        gg.Normal("y", level[(x > a) * 1 + (x > a / 2 + b)], sd=0.3, observed=np.zeros(rows))
    return model


def frequency():
    with gg.Model() as model:
        wave = gg.sin(gg.DiscreteUniform("k", 0, 250) * gg.Data("x", np.linspace(0, 1, 12)))
        gg.Normal("y", gg.Normal("size", 1, sd=0.3) * wave, sd=0.5, observed=np.zeros(12))
    return model


def test_joint_distribution_of_running_sums():
    assert by_running_sums(regimes())
    assert_joint_distribution(regimes(), "enumeration")


def test_joint_distribution_of_a_search(monkeypatch):
    monkeypatch.setattr("gibbsgraph.schedule.long_ranges._FREE", 0)
    assert_joint_distribution(frequency(), "range search")


def test_a_cut_that_is_one_too_late_is_caught(monkeypatch):
    real = long_ranges._Writer._tabulate
    monkeypatch.setattr(long_ranges._Writer, "_tabulate", lambda *args: real(*args) + 1)
    with pytest.raises(AssertionError):
        assert_mean(sample(change_point(shifts([450, 600, 820, 1000])), 2000)["k"], 820.74, 0.005)
    with pytest.raises(AssertionError):
        assert_joint_distribution(regimes(rows=40, top=40), "enumeration")


def test_a_search_that_forgets_the_current_value_is_caught(monkeypatch):
    monkeypatch.setattr("gibbsgraph.schedule.long_ranges._FREE", 0)
    real = long_ranges.Emitter.call

    def call(self, kernel, *arguments):
        if kernel == "spread_candidates":
            arguments = (*arguments[:3], "0.0", *arguments[4:])
        return real(self, kernel, *arguments)

    monkeypatch.setattr(long_ranges.Emitter, "call", call)
    with pytest.raises(AssertionError):
        assert_joint_distribution(frequency(), "range search")

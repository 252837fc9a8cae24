"""Narrowing never rules out a value that meets the demands, and does rule out others."""

import numpy as np
import pytest

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate, grid
from gibbsgraph.algebra.nodes import Index, Variable
from gibbsgraph.kernels.narrowing import REAL, WHOLE
from gibbsgraph.running.starts.grounding import Grounder
from gibbsgraph.running.starts.network import Network

ROWS = 2000
UNARY = "abs exp log floor ceil trunc sign expit softplus log1p expm1 tanh cosh sin cos normal_cdf"
BINARY = "add multiply divide maximum minimum less less_equal equal not_equal modulo"
FUNCTIONS = {
    **{name: lambda a, b, name=name: build.call(name, a) + b for name in UNARY.split()},
    **{name: lambda a, b, name=name: build.call(name, a, b) for name in BINARY.split()},
    **{f"power {k}": lambda a, b, k=k: a**k - b for k in (-2, 0.5, 2, 3)},
    "where": lambda a, b: build.where(build.less(a, 1), b, 2 * a),
    "guarded": lambda a, b: build.where(build.less(0, b), a / b + build.log(b), a),
}


@pytest.mark.parametrize("kind", [REAL, WHOLE])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_solution_stays_inside_the_narrowed_intervals(name, kind):
    rng, row = np.random.default_rng(0), Index("row", ROWS)
    a, b, low, high = (Variable(label, (ROWS,)) for label in ("a", "b", "low", "high"))
    value = FUNCTIONS[name](build.ref(a, row), build.ref(b, row))
    state = {v: np.round(rng.normal(0, 3, ROWS), 0 if kind == WHOLE else 3) for v in (a, b)}
    state[b][::5] = state[a][::5]
    undefined = ~np.isfinite(evaluate(value, [row], state))
    state[a][undefined] = state[b][undefined] = 1
    exact = evaluate(value, [row], state)

    def margins(sizes):
        return rng.choice(sizes, ROWS)

    state |= {low: exact - margins([1e-6, 0.3, 5]), high: exact + margins([1e-6, 0.3, 5])}
    network, sizes = Network(), [0, 1, 4, np.inf]
    before = {v: (state[v] - margins(sizes), state[v] + margins(sizes)) for v in (a, b)}
    slots = {v: network.slots(*ends, kind) for v, ends in before.items()}
    ground = Grounder(network, grid([row]), state, {a, b}, slots.__getitem__)
    network.require(ground(build.less(build.ref(low, row), value)))
    network.require(ground(build.less_equal(value, build.ref(high, row))))

    ends = network.narrowed()
    for variable in (a, b):
        lower, upper = ends[slots[variable]].T
        excess = np.maximum(lower - state[variable], state[variable] - upper)
        assert excess.max() < 1e-12  # ends are rounded to the nearest float, not outwards
    assert any((before[v] != ends[slots[v]].T).any() for v in (a, b))

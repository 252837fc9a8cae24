"""Compressed rows give the sum of squares that the rows gave, at any scale of the data."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.schedule.draft import Draft, Options
from gibbsgraph.schedule.gaussian.compression import Compressed, compress_rows


@pytest.mark.parametrize("scale", [1.0, 1e-161, 1e-170, 1e170])
def test_a_covariate_of_any_size_is_kept(scale):
    rng, group = np.random.default_rng(0), np.arange(200) % 4
    x, y = rng.normal(size=(2, 200))
    with gg.Model() as model:
        gg.Normal("y", gg.Flat("b", size=4)[group] * (scale * x), sd=1, observed=y)
    joint = model._joint()
    draft = Draft(joint, Options(), list(joint.unknowns))
    compress_rows(draft)
    terms = [term for term in draft.joint.terms if isinstance(term, Compressed)]

    def height(slope):
        state = {joint.unknowns[0].variable: np.full(4, slope / scale)}
        return sum(evaluate(term.log_density, term.domain, state).sum() for term in terms)

    exact = -0.5 * (((y - 2 * x) ** 2).sum() - y @ y)
    assert height(2.0) - height(0.0) == pytest.approx(exact, rel=1e-12)

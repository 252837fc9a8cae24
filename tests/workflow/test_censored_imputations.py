"""A node is imputed even if none of its values was seen exactly."""

import numpy as np
import pytest

import gibbsgraph as gg
from tests.proofs import sample


def in_python():
    with gg.Model() as model:
        rate = gg.Gamma("rate", 2, rate=2)
        gg.Exponential("t", rate=rate, observed=gg.Censored([None, None], lower=[3, 4]))
    return model


def in_bugs(body, **data):
    text = f"model {{ rate ~ dgamma(2, 2); for (i in 1:2) {{ {body} }} }}"
    return gg.parse_bugs(text, {"limit": [3, 4], **data})


@pytest.mark.parametrize(
    "make",
    [
        in_python,
        lambda: in_bugs("t[i] ~ dexp(rate) I(limit[i], )"),
        lambda: in_bugs("t[i] ~ dexp(rate); c[i] ~ dinterval(t[i], limit[i])", c=[1, 1]),
    ],
)
def test_wholly_censored_values_are_imputed(make, tmp_path):
    fit = sample(make(), 10)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, gg.load(tmp_path / "fit.nc")):
        (completed,) = each.imputations(1, seed=1)
        assert list(completed) == ["t"]
        assert np.all(completed["t"] > [3, 4])
        assert "observed_data" not in each.to_datatree()

"""Censoring, rounding and observed sums."""

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal
from scipy import stats

from gibbsgraph.errors import DataError, GibbsGraphWarning
from gibbsgraph.ir.statements import Factor
from tests.bugs.lowered import log_joint, lower, source, value_of

INTERVALS = "for (i in 1:4) { y[i] ~ dinterval(t[i], cut[]); t[i] ~ dflat() }"


def possible(program, **values):
    return log_joint(program, **values) > -inf


@pytest.mark.parametrize("random_cuts", [False, True])
def test_dinterval_is_open_below_and_closed_above(random_cuts):
    text = INTERVALS + "for (k in 1:2) { cut[k] ~ dflat() }" * random_cuts
    program = lower(text, y=[0, 1, 2, nan], **({} if random_cuts else {"cut": [1, 2]}))
    assert possible(program, t=[1, 2, 2.1, 1.5], cut=[1, 2])
    for t in ([1.1, 2, 3, 0], [0, 1, 3, 0], [0, 2.1, 3, 0], [0, 2, 2, 0]):
        assert not possible(program, t=t, cut=[1, 2])
    assert_array_equal(value_of(program, "y", t=[1, 2, 3, 1.5], cut=[1, 2]), [0, 1, 2, 1])
    censoring = [s for s in program.statements if isinstance(s, Factor) and s.censors]
    assert ({s.label for s in censoring}, sum(s.rows for s in censoring)) == ({"t"}, 3)


def test_random_cut_points_stay_in_order():
    program = lower("y ~ dinterval(0, cut); for (k in 1:2) { cut[k] ~ dflat() }", y=0)
    assert possible(program, cut=[1, 2])
    assert not possible(program, cut=[2, 1])


def test_dinterval_of_a_formula_is_a_constraint():
    program = lower("y ~ dinterval(d, 0); d <- a - b; a ~ dflat(); b ~ dflat()", y=1)
    assert program.statements[0].censors is None
    assert possible(program, a=2, b=1)
    assert not possible(program, a=1, b=2)


def test_a_cut_point_that_is_not_needed_may_be_missing():
    program = lower("y ~ dinterval(t, cut); t ~ dflat()", y=0, cut=[1, nan])
    assert [possible(program, t=t) for t in (1, 2)] == [True, False]


@pytest.mark.parametrize(
    ("y", "digits", "inside", "outside"),
    [
        (1.2, 1, [1.151, 1.249], [1.149, 1.251]),
        (20, -1, [15, 25], [14, 26]),
        (30, -1, [26, 34], [25, 35]),
    ],
)
def test_dround(y, digits, inside, outside):
    program = lower("y ~ dround(t, d); t ~ dflat()", y=y, d=digits)
    assert [possible(program, t=t) for t in inside + outside] == [True, True, False, False]


@pytest.mark.parametrize(
    ("relation", "y"),
    [("y ~ dsum(a[1], a[2])", 5), ("y ~ sum(a)", 5), ("y ~ dsum(a, a)", [4, nan])],
)
def test_observed_sums(relation, y):
    program = lower(relation + "; for (i in 1:2) { a[i] ~ dpois(1) }", y=y)
    assert possible(program, a=[2, 3])
    assert not possible(program, a=[3, 3])


@pytest.mark.parametrize("kind", ["I", "C"])
def test_censoring_has_no_normaliser_and_spares_observed_values(kind):
    text = f"for (i in 1:2) {{ t[i] ~ dexp(r) {kind}(c[i],) }}; r ~ dflat()"
    program = lower(text, t=[1, nan], c=[nan, 2])
    assert log_joint(program, t=[1, 3], r=2) == pytest.approx(2 * np.log(2) - 8)
    assert not possible(program, t=[1, 1.9], r=2)


def test_censoring_a_vector():
    program = lower("x ~ dmnorm(m, P) I(m,)", m=[0, 1], P=np.eye(2))
    assert log_joint(program, x=[1, 1]) == pytest.approx(stats.norm.logpdf([1, 0]).sum())
    assert not possible(program, x=[1, 0.5])


def test_i_on_a_fixed_prior_is_truncation():
    (draw,) = lower("x ~ dnorm(0, 1 / s) I(0,)", s=2).statements
    assert draw.truncated


def test_i_with_a_random_bound_warns_that_the_dialects_differ():
    with pytest.warns(GibbsGraphWarning, match="write T"):
        program = lower("a ~ dflat(); b ~ dexp(1) I(a,)")
    assert log_joint(program, a=1, b=3) == -3


def test_unobserved_leaves_out_values_and_censoring_but_not_constants():
    text = """n ~ dpois(2)
    for (i in 1:n) { y[i] ~ dinterval(t[i], t[3]); t[i] ~ dexp(1) C(1,) }"""
    model = source(text, n=2, y=[0, 1], t=[2, nan, 7])
    program = model.lower(unobserved=True)
    assert not any(isinstance(each, Factor) for each in program.statements)
    assert_array_equal(program.variables["t"].values, [nan, nan, 7])
    assert_array_equal(value_of(program, "y", t=[8, 1, 7]), [1, 0])
    assert_array_equal(model.lower().variables["t"].values, [2, nan, 7])


def test_a_large_value_with_a_digit_too_many_is_not_taken_as_rounded():
    with pytest.raises(DataError, match="rounded to the digits given"):
        lower("x ~ dnorm(0, 1.0E-12); y ~ dround(x, 0)", y=123456.4)

"""An expression's interval must hold every value that it takes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always, bounds, within
from gibbsgraph.algebra.evaluate import Evaluator, grid
from gibbsgraph.algebra.interval import POSITIVE, Interval
from gibbsgraph.algebra.nodes import Const, Index, Ref, Symbol, Variable, table
from gibbsgraph.algebra.rewrite import substitute

K = Index("k", 3)
POINTS = {
    Symbol("real"): [-2.5, -1, 0, 0.5, 3],
    Symbol("positive", POSITIVE): [0.25, 1, 2.5],
    Symbol("share", Interval(0, 1)): [0, 0.5, 1],
    Symbol("spin", Interval(-1, 1, whole=True, nonzero=True)): [-1, 1],
    Symbol("debt", Interval(-3, 0, whole=True)): [-3, -1, 0],
    K: [0, 1, 2],
}
AXES = grid([Index("axis", len(points)) for points in POINTS.values()]).values()
SYMBOLS = {
    s: np.array(points)[axis] for (s, points), axis in zip(POINTS.items(), AXES, strict=True)
}
REAL, SCALE, SHARE, *_ = POINTS

UNARY = ["abs", "sign", "floor", "ceil", "trunc", "round", "not", "exp", "expm1", "log", "log1p"]
UNARY += ["softplus", "expit", "logit", "normal_cdf", "sin", "cosh", "tanh", "arccos", "arctanh"]
BINARY = ["add", "multiply", "divide", "power", "weigh", "modulo", "maximum", "minimum"]
BINARY += ["less", "less_equal", "equal", "not_equal", "and", "or"]


def reduced(name, body):
    index = K.copy()
    return build.reduce_over(name, index, substitute(body, {K: index}))


def grown(parts):
    return st.one_of(
        st.builds(build.call, st.sampled_from(UNARY), parts),
        st.builds(build.call, st.sampled_from(BINARY), parts, parts),
        st.builds(build.where, parts, parts, parts),
        st.builds(reduced, st.sampled_from(list(build.NEUTRAL)), parts),
    )


LEAVES = [*POINTS, Ref(table("data", [-1.5, 0.5, 2]), (K,)), *map(Const, [-2, -1, 0, 0.5, 1, 2, 3])]


def check(expr):
    evaluator, interval = Evaluator(SYMBOLS), bounds(expr)
    # The claim is for real numbers, so it skips points where a part overflows or is undefined.
    defined = np.ones([len(points) for points in POINTS.values()], bool)
    for part in expr.walk():
        inner = list(part.free - SYMBOLS.keys())
        sizes = np.abs(Evaluator(SYMBOLS | grid(inner, defined.ndim))(part))
        defined &= (sizes < 30).all(axis=tuple(range(len(inner))))
    values = np.broadcast_to(evaluator(expr), defined.shape)[defined]
    assert np.all((values >= interval.low - 1e-9) & (values <= interval.high + 1e-9)), interval
    assert not interval.whole or np.all(values == np.floor(values)), interval
    assert not interval.nonzero or np.all(values != 0), interval


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.recursive(st.sampled_from(LEAVES), grown, max_leaves=6))
def test_random_expressions_stay_inside_their_bounds(expr):
    check(expr)


@pytest.mark.parametrize("name", BINARY)
def test_every_pair_of_leaves_stays_inside_its_bounds(name):
    for left in LEAVES:
        for right in LEAVES:
            check(build.call(name, left, right))


def test_bounds_prove_the_usual_conditions():
    assert always(build.less(0, SCALE**-2))
    assert always(build.less_equal(build.call("expit", REAL), 1))
    assert not always(build.less(0, SHARE))
    assert not always(build.less(0, REAL**2))
    assert within(2 - K, 3)
    assert not within(K + 1, 3)
    assert not within(SHARE, 3)


def _ranging(low, high, whole=False):
    variable = Variable("x", ())
    variable.interval = Interval(low, high, whole)
    return Ref(variable)


def test_a_quotient_reaches_its_end():
    assert bounds(build.call("floor", _ranging(0, 49, whole=True) / 49)).high == 1


def test_an_end_that_underflows_or_overflows_proves_nothing_false():
    tiny, huge = (build.call("exp", _ranging(*ends)) for ends in ((-900, -800), (800, 900)))
    for value in (tiny, _ranging(1e-200, 2e-200) * _ranging(1e-200, 2e-200), tiny**3, 1e-20 / huge):
        assert not always(build.less_equal(value, 0))
    assert not always(build.equal(huge, 2 * huge))
    assert not always(build.equal(build.call("expit", _ranging(40, 50)), 1))


def test_an_infinite_argument_can_give_zero():
    x, count = _ranging(-np.inf, np.inf), _ranging(0, 5, whole=True)
    assert bounds(build.call("exp", x + build.log(count + 1))).positive
    assert not bounds(build.call("exp", x + build.log(count))).nonzero
    assert not bounds(build.call("exp", x) / Ref(table("limit", [1, np.inf]), (count,))).nonzero

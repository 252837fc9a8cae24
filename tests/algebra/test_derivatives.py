import numpy as np
import pytest

from gibbsgraph.algebra import build
from gibbsgraph.algebra.derivatives import SLOPES, partial, pull_back, without_gradient
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import ONE, Apply, Array, Const, Index, Op, Ref, Variable
from gibbsgraph.algebra.operators import OPERATORS
from gibbsgraph.codegen.log_forms import CARRIED_OPERATORS

X, Y = Variable("x", ()), Variable("y", ())
x, y = Ref(X), Ref(Y)
PLACES = {"log1mexp": -0.6, "arccosh": 1.6}
PAIRS = ["add", "multiply", "weigh", "divide", "power", "maximum", "minimum", "log_rising"]


def value(expr, at, other=2.0):
    return float(evaluate(expr, (), {X: np.array(at), Y: np.array(other)}))


def difference(expr, at):
    return (value(expr, at + 1e-6) - value(expr, at - 1e-6)) / 2e-6


# The carried operators exist only in generated code, whose gradient test_carrying.py checks.
@pytest.mark.parametrize("name", [*(n for n in SLOPES if n not in CARRIED_OPERATORS), "digamma"])
def test_the_slope_of_each_function(name):
    node, at = Op(name, (x,)), PLACES.get(name, 0.6)
    assert value(partial(node, 0), at) == pytest.approx(difference(node, at), rel=1e-6)


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("place", [0, 1])
def test_the_slopes_of_functions_of_two_arguments(name, place):
    node = Op(name, (y, x) if place else (x, y))
    assert value(partial(node, place), 3.0) == pytest.approx(difference(node, 3.0), rel=1e-6)


def test_the_slopes_of_a_normal_interval():
    for place, node in enumerate(Op("log_normal_between", ends) for ends in ((x, y), (-y, x))):
        assert value(partial(node, place), 0.6) == pytest.approx(difference(node, 0.6), rel=1e-6)


@pytest.mark.parametrize("name", ["maximum", "minimum"])
def test_tied_arguments_share_one_slope(name):
    node = Op(name, (x, y))
    assert value(partial(node, 0) + partial(node, 1), 2.0) == 1


def test_every_operator_has_a_slope_or_is_known_to_jump():
    for name in OPERATORS.keys() - {
        *SLOPES,
        *PAIRS,
        "digamma",
        "log_normal_between",
        "without_slope",
    }:
        assert without_gradient(Op(name, (x, Const(1), Const(2)))) == {X}, name


def test_indices_and_matrix_functions_have_no_gradient_but_sorting_has():
    k, vector = Index("k", 2), Variable("v", (2,))
    array = Array((k,), Ref(vector, (k,)))
    assert without_gradient(Ref(vector, (x,)) * y) == {X}
    assert without_gradient(Apply("rank", array, (ONE,))) == {vector}
    assert without_gradient(Apply("sort", array, (ONE,))) == set()


def slope_by_x(expr):
    return pull_back(expr, ONE, lambda node: X in node.reads, {}).amounts[x]


def test_a_shared_part_passes_on_the_sum_of_its_uses():
    shared = build.call("sin", x * y)
    expr = shared * build.call("exp", shared) + x / (1 + shared**2)
    assert value(slope_by_x(expr), 0.7) == pytest.approx(difference(expr, 0.7), rel=1e-6)


def test_a_weight_of_zero_hides_an_infinite_slope():
    assert value(slope_by_x(build.weigh(y, build.log(x))), 0.0, other=0.0) == 0

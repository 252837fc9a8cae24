"""What a model's structure says about trial starts: whether they can help, and what they cost."""

import math

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import ZERO, Apply, Array, Expr, Index, Op, Reduce, Ref, is_op
from gibbsgraph.algebra.operators import operator
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.distributions.catalogue import BUILT_IN
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Density, Draw

_LOCATIONS = ("mean", "location")
# A location under these can have a mode near each outlier, or near its own prior.
_HEAVY_TAILED = ("StudentT", "Cauchy", "NoncentralT", "MultivariateT")
_PRODUCTS = ("multiply", "divide", "weigh")


def is_linear_hierarchy(joint: Joint) -> bool:
    """Whether the model is made of generalised linear layers, with no discrete unknown.

    Given its scales, such a model has one hill to climb, so one start is as good as another.
    """
    return (
        not any(draw.family.discrete for draw in joint.unknowns)
        and all(_linear(definition.value) for definition in joint.stored)
        and all(_is_linear_layer(term.statement) for term in joint.terms)
    )


def _is_linear_layer(statement: Density) -> bool:
    if not isinstance(statement, Draw):
        tests = [part for condition in statement.conditions for part in conjuncts(condition.test)]
        return statement.log_density is ZERO and all(map(_is_linear_bound, tests))
    family = statement.family
    if BUILT_IN.get(family.name) is not family:
        return False
    prior_of_scale = not statement.variable.constant and bounds(statement.ends[0]).low >= 0
    if family.name in _HEAVY_TAILED and not prior_of_scale:
        return False
    return (_linear(statement.lower) and _linear(statement.upper)) and all(
        _linear(value) if name in _LOCATIONS else _linked(value)
        for name, value in zip(family.parameters, statement.parameters, strict=True)
    )


def _is_linear_bound(test: Expr) -> bool:
    if is_op(test, "where") and not test.args[0].reads:
        return all(map(_is_linear_bound, test.args[1:]))
    if is_op(test, "and") or (is_op(test, "or") and len(_unknown_parts(test)) == 1):
        return all(map(_is_linear_bound, test.args))
    return not test.reads or (is_op(test, "less", "less_equal") and all(map(_linear, test.args)))


def _unknown_parts(expr: Expr) -> list[Expr]:
    return [arg for arg in expr.args if arg.reads]


def _linear(expr: Expr) -> bool:
    parts = _unknown_parts(expr)
    if not parts:
        return True
    if is_op(expr, "divide", "where"):
        fits = not expr.args[1 if is_op(expr, "divide") else 0].reads
    else:
        summed = isinstance(expr, Array) or (isinstance(expr, Reduce) and expr.name == "sum")
        fits = summed or is_op(expr, "add") or (is_op(expr, *_PRODUCTS) and len(parts) == 1)
    return fits and all(map(_linear, parts))


def _linked(expr: Expr) -> bool:
    """Whether it is a monotone function of something linear, or a product of positive ones."""
    if _linear(expr):
        return True
    parts = _unknown_parts(expr)
    positive = all(bounds(part).low >= 0 for part in parts)
    if is_op(expr, *_PRODUCTS):
        fits = positive or (len(parts) == 1 and parts[0] is not expr.args[-1])
    elif is_op(expr, "power"):
        fits = positive and len(parts) == 1
    elif is_op(expr, "where"):
        fits = not expr.args[0].reads
    elif isinstance(expr, Op):
        function = operator(expr.name)
        smooth = function.slope != 0 and not function.values.whole
        fits = len(parts) == 1 and (smooth or expr.name == "add")
    else:
        fits = isinstance(expr, Array) or (isinstance(expr, Apply) and expr.name == "inverse")
    return fits and not isinstance(expr, Ref) and all(map(_linked, parts))


def density_work(joint: Joint) -> int:
    """About how many numbers it takes to compute the density, which a sweep's cost follows."""

    def work(expr: Expr) -> int:
        if isinstance(expr, Apply):
            inner = math.prod(expr.array.shape) * expr.array.shape[0]
            free = expr.array.free
        else:
            inner, free = 1, expr.free
        return inner * math.prod(index.extent for index in free if isinstance(index, Index))

    exprs = [*(term.log_density for term in joint.terms), *(s.value for s in joint.stored)]
    return sum(max(map(work, expr.walk())) for expr in exprs)

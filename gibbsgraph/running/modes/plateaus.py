"""Plateaus: where a curve is saturated, its parameters wander and the data cannot call them back.

A growth curve whose rate is far too high is flat over all the data. Starts on such a plateau agree
with each other, which proves nothing, and the way off it may be many units away.
"""

import math
from collections.abc import Mapping

import numpy as np

from gibbsgraph.algebra.nodes import Expr, Index, Variable, is_op
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.inits import Given
from gibbsgraph.running.modes.state import Draws, Values
from gibbsgraph.running.modes.weighing import at_draws

_SATURATING = ("exp", "expm1", "expit", "normal_cdf", "tanh")
_SATURATED = 20.0  # an argument of this size leaves under 1e-8 of the function's range to vary in
_FAR = 4.0  # the standard deviation of a far start, in units or in units of the logarithm


def curve_arguments(joint: Joint) -> list[Expr]:
    """Of the saturating functions of unknowns, in the parameters of what is observed."""
    draws = [term.statement for term in joint.terms if isinstance(term.statement, Draw)]
    parameters = [p for draw in draws if draw.variable.constant for p in draw.parameters]
    nodes = (node for parameter in parameters for node in parameter.walk() if node.reads)
    return list(dict.fromkeys(node.args[0] for node in nodes if is_op(node, *_SATURATING)))


def is_saturated(argument: Expr, state: Draws) -> bool:
    """In most of its rows."""
    indices = [symbol for symbol in argument.free if isinstance(symbol, Index)]
    return bool((np.abs(at_draws(argument, indices, state)) < _SATURATED).mean() < 0.5)


def far_from(joint: Joint, start: Mapping[str, Values], rng: np.random.Generator) -> Given:
    """Values for the unbounded and the positive nodes that have no unknown parent."""
    given: dict[Variable, Values] = {}
    for draw in joint.unknowns:
        variable, interval = draw.variable, draw.variable.interval
        is_root = not any(expr.reads for _, expr in draw.inputs())
        is_real = draw.family.structure == "free" and not draw.family.discrete
        if is_root and is_real and interval.high == math.inf and interval.low in (0, -math.inf):
            places = target_elements(draw)[joint.free(draw)]
            near, step = start[variable.name].ravel()[places], _FAR * rng.normal(size=len(places))
            values = given.setdefault(variable, np.full(variable.shape, np.nan))
            values.reshape(-1)[places] = near + step if interval.low else near * np.exp(step)
    return given

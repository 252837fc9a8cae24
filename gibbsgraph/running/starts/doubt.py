"""Evaluating a test when some values are not known, so that it is 0 only if it must be."""

import math
from functools import reduce

from gibbsgraph.algebra.build import TRUTH_OPERATORS
from gibbsgraph.algebra.nodes import ONE, ZERO, Apply, Const, Expr, Op, is_op
from gibbsgraph.algebra.rewrite import transform

_UNKNOWN = Const(math.nan)


def in_doubt(test: Expr) -> Expr:
    """The test for a state that has NaN for each unknown value: 0, 1, or NaN if it could be either.

    Arithmetic passes NaN on by itself. A factor of 0 overrules it, and a comparison must not.
    """
    return transform(test, lambda node: _doubting(node) if node.reads else node)


def _any(tests: list[Expr]) -> Expr:
    return reduce(lambda left, right: Op("or", (left, right)), tests)


def _doubting(node: Expr) -> Expr:
    if isinstance(node, Apply):
        return _UNKNOWN
    if not is_op(node, "multiply", "where", *TRUTH_OPERATORS):
        return node
    asked = node.args[:1] if is_op(node, "where") else node.args
    unknown = _any([Op("not_equal", (arg, arg)) for arg in asked])
    result = node if is_op(node, "multiply") else Op("where", (unknown, _UNKNOWN, node))
    if is_op(node, "multiply", "and", "or"):
        settling = ONE if is_op(node, "or") else ZERO
        return Op(
            "where", (_any([Op("equal", (arg, settling)) for arg in asked]), settling, result)
        )
    return result

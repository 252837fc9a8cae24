"""The shift that keeps a softmax from overflowing, on which its value does not depend."""

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Expr, Reduce, is_op
from gibbsgraph.algebra.rewrite import alike, rebuild, transform


def without_shift_slopes(expr: Expr) -> Expr:
    """m + log(sum(exp(x - m))) is the same for every m, so m is marked as needing no derivative."""
    return transform(expr, _marked) if any(map(_is_maximum, expr.walk())) else expr


def _is_maximum(node: Expr) -> bool:
    return isinstance(node, Reduce) and node.name == "max"


def _marked(node: Expr) -> Expr:
    if is_op(node, "add"):
        for shift in filter(_is_maximum, node.args):
            for log in (arg for arg in node.args if is_op(arg, "log")):
                if inner := _shifted(log.args[0], shift):
                    args, steady = list(node.args), build.call("without_slope", shift)
                    args[args.index(shift)], args[args.index(log)] = steady, build.log(inner)
                    return build.add(*args)
    return node


def _shifted(total: Expr, shift: Expr) -> Expr | None:
    """A sum of exp(x - shift) with the shift marked, if that is what it is."""
    if isinstance(total, Reduce) and total.name == "sum" and total.index not in shift.free:
        body = _shifted(total.body, shift)
        return body and rebuild(total, [total.count, body])
    if is_op(total, "exp") and is_op(total.args[0], "add"):
        terms = list(total.args[0].args)
        for place, term in enumerate(terms):
            if alike(-term, shift):
                terms[place] = -build.call("without_slope", shift)
                return build.call("exp", build.add(*terms))
    return None

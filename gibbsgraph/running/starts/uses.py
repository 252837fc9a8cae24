"""How widely each unknown may be scattered, which follows from how its children use it."""

from enum import IntEnum
from itertools import combinations

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import Apply, Const, Expr, Index, Op, Ref, Variable, is_op
from gibbsgraph.algebra.operators import operator
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Draw

# Past these arguments, a probability is within a millionth of 0 or 1.
LINK_LIMITS = {"expit": 14.0, "normal_cdf": 5.0}
MOST_ALONE = 8  # elements that are few enough to be dealt with one at a time


class Width(IntEnum):
    MODERATE = 0  # about one unit: it feeds a link, a scale, an exponent or other unknowns
    BROAD = 1  # the bulk of any prior but a vague one: a far start does no harm
    FOLDED = 2  # the bulk of the prior: a child confuses distant values, so there may be two modes


def find_widths(joint: Joint) -> dict[Draw, Width]:
    delicate = {variable for statement in joint.stored for variable in statement.value.reads}
    folded, paired = set[Variable](), set[Variable]()
    for term in joint.terms:
        draw = term.statement
        parameters = draw.parameters if isinstance(draw, Draw) else (term.log_density,)
        if not isinstance(draw, Draw) or draw.block or not draw.variable.constant:
            delicate |= {variable for parameter in parameters for variable in parameter.reads}
        elif not draw.family.discrete:
            delicate |= draw.family.typical(parameters)[1].reads
        for node in (node for parameter in parameters for node in parameter.walk()):
            delicate |= _strained(node)
            folded |= {variable for part in _folded_parts(node) for variable in _moving(part)}
            paired |= _paired(node)
    folded |= paired - delicate
    recursive = {s for group in joint.groups if group.order is not None for s in group.statements}
    widths, leading = {}, set[Variable]()
    for draw in reversed(joint.unknowns):
        is_root = not any(parameter.reads for parameter in draw.parameters)
        if draw.family.structure != "free" or draw in recursive:
            widths[draw] = Width.MODERATE
        elif draw.variable in folded | leading:
            widths[draw] = Width.FOLDED if draw.variable in folded else Width.BROAD
            centre, spread = draw.family.typical(draw.parameters)
            leading |= centre.reads - spread.reads  # it can be no wider than its location
        else:
            widths[draw] = Width(is_root and draw.variable not in delicate)
    return widths


def _strained(node: Expr) -> frozenset[Variable]:
    """The variables that this node magnifies, divides by, or picks among."""
    if isinstance(node, Ref) and any(arg.reads for arg in node.args):
        return node.reads & {node.variable}
    if is_op(node, "divide", "power"):
        return node.reads if is_op(node, "power") else node.args[1].reads
    costly = isinstance(node, Op) and operator(node.name).costly
    return node.reads if costly or isinstance(node, Apply) else frozenset()


def _folded_parts(node: Expr) -> list[Expr]:
    """The arguments at distant values of which this node is the same."""
    if is_op(node, "sin", "cos", "tan", "modulo"):
        return [node.args[0]]
    if is_op(node, "multiply"):  # as in x * x or x * (1 - x)
        cells = [{n for n in arg.walk() if isinstance(n, Ref) and n.reads} for arg in node.args]
        pairs = combinations(zip(node.args, cells, strict=True), 2)
        return [
            cell
            for (first, own), (second, other) in pairs
            for cell in own & other
            if first is not second or _has_both_signs(first)
            if cell.variable in _moving(first) & _moving(second)
        ]
    exponent = node.args[1] if is_op(node, "power") else None
    if is_op(node, "abs", "cosh") or (isinstance(exponent, Const) and exponent.value % 2 == 0):
        base = node.args[0]
        factors = base.args if is_op(base, "multiply") else (base,)
        return [factor for factor in factors if _has_both_signs(factor)]
    return []


def _paired(node: Expr) -> set[Variable]:
    """The single unknowns of a product such as a * b, which is the same if both change sign."""
    factors = [arg for arg in node.args if is_op(node, "multiply") and arg.reads]
    signed = [_moving(factor) for factor in factors if _has_both_signs(factor)]
    single = [own for own in signed if all(v.size <= MOST_ALONE for v in own)]
    return set[Variable]().union(*single) if len(single) > 1 else set()


def _has_both_signs(expr: Expr) -> bool:
    interval = bounds(expr)
    return interval.low < 0 < interval.high


def _moving(expr: Expr) -> set[Variable]:
    """The variables that shift an expression, as opposed to scaling it or picking a part of it."""
    found, waiting = set[Variable](), [expr]
    for node in waiting:
        if isinstance(node, Ref):
            found |= set() if any(arg.reads for arg in node.args) else node.reads
        elif not (isinstance(node, Op) and operator(node.name).costly):
            parts = node.args[:1] if is_op(node, "divide") else node.args
            waiting += [part for part in parts if part.reads and part not in waiting]
    return found


def find_links(joint: Joint) -> list[tuple[tuple[Index, ...], Op]]:
    """Each link function of unknowns in a parameter, with the indices that it runs over."""

    draws = [term.statement for term in joint.terms if isinstance(term.statement, Draw)]
    nodes = (node for draw in draws for parameter in draw.parameters for node in parameter.walk())
    return [
        (tuple(index for index in node.free if isinstance(index, Index)), node)
        for node in dict.fromkeys(nodes)
        if isinstance(node, Op) and node.name in LINK_LIMITS and node.reads
    ]

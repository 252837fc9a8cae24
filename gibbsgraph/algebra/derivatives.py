"""Derivatives of expressions, in reverse mode."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from gibbsgraph.algebra import build
from gibbsgraph.algebra.build import call, where
from gibbsgraph.algebra.nodes import (
    ONE,
    Apply,
    Array,
    Const,
    Expr,
    Op,
    Reduce,
    Ref,
    Variable,
    is_op,
)
from gibbsgraph.algebra.operators import OPERATORS
from gibbsgraph.algebra.rewrite import element, substitute

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_JUMPS = (*build.TRUTH_OPERATORS, "sign", "floor", "ceil", "trunc", "round", "modulo", "checked")

# The slope of each function of one argument, from the argument x and the value y.
SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "abs": lambda x, y: call("sign", x),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: y + 1,
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (x + 1),
    "log1mexp": lambda x, y: -1 / call("expm1", -x),
    "softplus": lambda x, y: call("expit", x),
    "expit": lambda x, y: y * (1 - y),
    "logit": lambda x, y: 1 / (x * (1 - x)),
    "log_gamma": lambda x, y: call("digamma", x),
    "normal_cdf": lambda x, y: call("exp", -0.5 * x**2 - _LOG_ROOT_TWO_PI),
    "log_normal_cdf": lambda x, y: call("exp", -0.5 * x**2 - _LOG_ROOT_TWO_PI - y),
    "normal_quantile": lambda x, y: call("exp", 0.5 * y**2 + _LOG_ROOT_TWO_PI),
    "sin": lambda x, y: call("cos", x),
    "cos": lambda x, y: -call("sin", x),
    "tan": lambda x, y: 1 + y**2,
    "arcsin": lambda x, y: (1 - x**2) ** -0.5,
    "arccos": lambda x, y: -((1 - x**2) ** -0.5),
    "arctan": lambda x, y: 1 / (1 + x**2),
    "sinh": lambda x, y: call("cosh", x),
    "cosh": lambda x, y: call("sinh", x),
    "tanh": lambda x, y: 1 - y**2,
    "arcsinh": lambda x, y: (x**2 + 1) ** -0.5,
    "arccosh": lambda x, y: (x**2 - 1) ** -0.5,
    "arctanh": lambda x, y: 1 / (1 - x**2),
    "carried_log": lambda x, y: 1 / x,
    "carried_gap": lambda x, y: Const(-1),
    "carried_log_gap": lambda x, y: -1 / call("carried_gap", x),
    "held_exp": lambda x, y: y,
}


def without_gradient(expr: Expr) -> set[Variable]:
    """The variables in which an expression may jump, or has a derivative that is not known here."""
    found: set[Variable] = set()
    for node in expr.walk():
        if isinstance(node, Apply):
            sorts = node.name == "sort"
            found.update(*(arg.reads for arg in (node.position if sorts else node.args)))
        elif isinstance(node, Ref) or is_op(node, *_JUMPS):
            found.update(*(arg.reads for arg in node.args))
        elif is_op(node, "where"):
            found |= node.args[0].reads
    return found


def partial(node: Op, place: int) -> Expr:
    """The derivative of a function by one of its arguments."""
    name, args, x = node.name, node.args, node.args[place]
    others = args[:place] + args[place + 1 :]
    if name == "add":
        return ONE
    if name in ("multiply", "weigh"):
        return build.multiply(*others)
    if name == "divide":
        return -node / x if place else 1 / args[1]
    if name == "power":
        return build.weigh(node, build.log(args[0])) if place else args[1] * x ** (args[1] - 1)
    if name in ("maximum", "minimum"):
        first = build.less_equal(*(args[::-1] if name == "maximum" else args))
        return 1 - first if place else first
    if name == "log_rising":
        whole = call("digamma", args[0] + args[1])
        if place:
            return whole
        cancels = build.less(1e9 * (1 + call("abs", args[1])), x)
        return build.where(cancels, args[1] / x, whole - call("digamma", x))
    if name == "log_normal_between":
        return (1 if place else -1) * SLOPES["log_normal_cdf"](x, node)
    if name in SLOPES:
        return SLOPES[name](x, node)
    assert name == "digamma" or name not in OPERATORS, name
    # A kernel's slope is a central difference. A Hamiltonian step is exact whatever slopes steer
    # it, as long as they depend on the position alone, so the error here costs only speed.
    step = 1e-5 * call("abs", x) + 1e-9
    above, below = (
        Op(name, (*args[:place], moved, *args[place + 1 :])) for moved in (x + step, x - step)
    )
    return (above - below) / (2 * step)


@dataclass
class Flow:
    """What to add to the derivative by each element: here, in each branch, and in each loop."""

    amounts: dict[Ref, Expr] = field(default_factory=dict)
    branches: list[tuple[Expr, "Flow"]] = field(default_factory=list)
    loops: list[tuple[Reduce, "Flow"]] = field(default_factory=list)

    def targets(self) -> Iterator[Ref]:
        yield from self.amounts
        for _, inner in (*self.branches, *self.loops):
            yield from inner.targets()


# For an array that holds a function of another: from its element, the argument and the slope.
Chains = Mapping[Variable, Callable[[Ref], tuple[Expr, Expr]]]


def pull_back(
    expr: Expr, seed: Expr, moves: Callable[[Expr], bool], chains: Chains, weighed: bool = False
) -> Flow:
    """The derivatives of seed * expr, with the seed held fixed, by each element that moves.

    Under a weight, a derivative that is 0 stays 0 even where a slope is not finite.
    """

    def edges(node: Expr) -> list[tuple[Expr, Expr]]:
        if isinstance(node, Ref):
            return [chains[node.variable](node)] if node.variable in chains else []
        if isinstance(node, Apply):
            return [(element(node.array, Apply("order", node.array, node.position)), ONE)]
        if not isinstance(node, Op) or node.name in ("where", "without_slope"):
            return []
        return [(arg, partial(node, k)) for k, arg in enumerate(node.args) if moves(arg)]

    below: dict[Expr, list[tuple[Expr, Expr]]] = {}

    def visit(node: Expr) -> None:
        if node not in below:
            found = edges(node)
            for child, _ in found:
                visit(child)
            below[node] = found

    flow = Flow()
    if not moves(expr):
        return flow
    visit(expr)
    seeds, light = {expr: [seed]}, {expr} if weighed else set()
    for node in reversed(below):
        total = build.add(*seeds[node])
        for child, slope in below[node]:
            careful = node in light and not isinstance(slope, Const)
            seeds.setdefault(child, []).append(
                build.weigh(total, slope) if careful else total * slope
            )
            if node in light or is_op(node, "weigh"):
                light.add(child)
        if isinstance(node, Reduce):
            each = pull_back(node.body, _into_reduction(node, total), moves, chains, node in light)
            if node.name in ("max", "min"):
                each = Flow(branches=[(_is_chosen(node), each)])
            flow.loops.append((node, each))
        elif is_op(node, "where"):
            test, yes, no = node.args
            for when, branch in ((test, yes), (call("not", test), no)):
                if moves(branch):
                    inside = pull_back(branch, total, moves, chains, node in light)
                    flow.branches.append((when, inside))
        elif isinstance(node, Ref) and not below[node]:
            flow.amounts[node] = total
    return flow


def _into_reduction(node: Reduce, seed: Expr) -> Expr:
    """The seed of one term of a sum or a product."""
    if node.name != "product":
        return seed
    other = node.index.copy()
    factor = where(build.equal(other, node.index), 1, substitute(node.body, {node.index: other}))
    others = build.reduce_over("product", other, factor, node.count)
    return seed * where(build.equal(node.body, 0), others, node / node.body)


def _is_chosen(node: Reduce) -> Expr:
    """Whether a term is the one that gives a max or a min. Of tied terms, just one is.

    Places are compared, not values: a value that is computed twice may be rounded in two ways.
    """
    index = node.index.copy()
    value = substitute(node.body, {node.index: index})
    if node.count is not Const(index.extent):
        value = where(build.less(index, node.count), value, build.NEUTRAL[node.name])
    end = Const(index.extent - 1 if node.name == "max" else 0)
    return build.equal(node.index, Apply("order", Array((index,), value), (end,)))

"""The functions and operators of the BUGS language."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from gibbsgraph.algebra import build
from gibbsgraph.algebra.build import call
from gibbsgraph.algebra.nodes import Expr, Index
from gibbsgraph.algebra.rewrite import apply, element
from gibbsgraph.bugs.values import (
    Mismatch,
    Value,
    concatenate,
    describe,
    elementwise,
    flatten,
    over,
)

Function: TypeAlias = Callable[..., Value]

_SAME_NAME = ["abs", "exp", "log", "logit", "trunc"]
_CIRCULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_UNARY = {
    **{name: name for name in _SAME_NAME + _CIRCULAR},
    **{prefix + name: "arc" + name for name in _CIRCULAR for prefix in ("a", "arc")},
    "!": "not",
    "ilogit": "expit",
    "loggam": "log_gamma",
    "phi": "normal_cdf",
    "probit": "normal_quantile",
}
_BINARY = {
    "*": "multiply",
    "/": "divide",
    "^": "power",
    "pow": "power",
    "<": "less",
    "<=": "less_equal",
    "==": "equal",
    "equals": "equal",
    "!=": "not_equal",
    "&&": "and",
    "||": "or",
}


def _unary(operator: str) -> Callable[[Expr], Expr]:
    return lambda x: call(operator, x)


def _binary(operator: str) -> Callable[[Expr, Expr], Expr]:
    return lambda x, y: call(operator, x, y)


_ELEMENTWISE: dict[str, Callable[..., Expr]] = {
    **{name: _unary(operator) for name, operator in _UNARY.items()},
    **{name: _binary(operator) for name, operator in _BINARY.items()},
    "+": lambda first, *rest: build.add(first, *rest),
    "dsum": lambda first, *rest: build.add(first, *rest),
    "-": lambda x: -x,
    ">": lambda x, y: build.less(y, x),
    ">=": lambda x, y: build.less_equal(y, x),
    "cloglog": lambda p: build.log(-call("log1p", -p)),
    "icloglog": lambda x: 1 - call("exp", -call("exp", x)),
    "dround": lambda x, digits: (
        call("round", x * call("power", 10, digits)) / call("power", 10, digits)
    ),
    "ifelse": lambda test, yes, no: build.where(build.truth(test), yes, no),
    "logfact": lambda x: call("log_gamma", x + 1),
    "round": lambda x: call("floor", x + 0.5),  # JAGS rounds every half up, negative ones too
    "sqrt": lambda x: x**0.5,
    "step": lambda x: build.less_equal(0, x),
}


def _reduction(name: str, operator: str) -> Function:
    def reduce(first: Value, *rest: Value) -> Value:
        return Value(_balanced(operator, [value.reduce(name) for value in (first, *rest)]))

    return reduce


def _balanced(operator: str, parts: list[Expr]) -> Expr:
    half = len(parts) // 2
    if not half:
        return parts[0]
    return call(operator, _balanced(operator, parts[:half]), _balanced(operator, parts[half:]))


def _mean(x: Value) -> Value:
    return Value(x.reduce("sum") / x.length)


def _sd(x: Value) -> Value:
    squares = Value((x.body - _mean(x.renamed()).body) ** 2, x.axes)
    return Value((squares.reduce("sum") / (x.length - 1)) ** 0.5)


def _inner_product(x: Value, y: Value) -> Value:
    if not x.matches(y):
        shapes = f"{describe(x.shape)} and {describe(y.shape)}"
        raise Mismatch(f"An inner product needs two arrays of one shape, but has {shapes}.")
    return Value(elementwise("inprod", build.multiply, x, y).reduce("sum"))


def _matrix_product(x: Value, y: Value) -> Value:
    if not x.axes or not y.axes:
        return elementwise("%*%", build.multiply, x, y)
    if y.transposed and len(x.axes) == 1 and not x.transposed:
        return over(x.axes + y.axes, x.body * y.body)
    shared = x.axes[-1]
    if len(x.axes) > 2 or len(y.axes) > 2 or not shared.matches(y.axes[0]):
        raise Mismatch(f"%*% cannot multiply {describe(x.shape)} by {describe(y.shape)}.")
    product = Value(x.body * y.at(shared.place_in(y.axes[0]), *y.indices[1:]), (shared,))
    axes = x.axes[:-1] + y.axes[1:]
    return Value(product.reduce("sum"), over(axes, x.body).axes, x.transposed and len(axes) == 1)


def _transpose(x: Value) -> Value:
    if len(x.axes) > 2:
        raise Mismatch(f"t needs a matrix, but has {describe(x.shape)}.")
    return Value(x.body, x.axes[::-1], len(x.axes) == 1 and not x.transposed)


def _of_array(name: str, rank: int, x: Value, offset: int = 0) -> Value:
    array = (flatten(x) if rank == 1 else x).array(rank, f"The argument of {name}")
    position = [index.copy() for index in array.indices]
    return over(position, apply(name, array, *position) + offset)


def _rank(x: Value, place: Value | None = None) -> Value:
    """With two arguments, as in WinBUGS: how many elements are at most x[place]."""
    if place is None:
        return _of_array("rank", 1, x, 1)
    array = x.array(1, "The first argument of rank")
    chosen = element(array, place.scalar("The second argument of rank") - 1)
    return Value(build.sum_over(array.indices, build.less_equal(array.body, chosen)))


def _ranked(x: Value, place: Value) -> Value:
    array = x.array(1, "The first argument of ranked")
    return Value(apply("sort", array, place.scalar("The second argument of ranked") - 1))


def _interpolate(at: Value, xs: Value, ys: Value) -> Value:
    """A sum of ramps, which is flat beyond the ends and linear in the heights."""
    point = at.scalar("The first argument of interp.lin")
    x, y = xs.array(1, "The second argument of interp.lin"), ys.array(1, "The third argument")
    if x.shape != y.shape:
        lengths = f"{x.shape[0]} and {y.shape[0]}"
        raise Mismatch(f"The vectors of interp.lin must have one length, but have {lengths}.")
    k = Index(x.indices[0].name, x.shape[0] - 1, 1)
    share = (point - element(x, k)) / (element(x, k + 1) - element(x, k))
    ramp = build.where(build.less(element(x, k), point), call("minimum", share, 1), 0)
    return Value(element(y, 0) + build.sum_over([k], ramp * (element(y, k + 1) - element(y, k))))


def _interval(x: Value, cuts: Value) -> Value:
    """How many cut points lie below x."""
    below = build.less(cuts.body, x.scalar("The first argument of dinterval"))
    return Value(Value(below, cuts.axes).reduce("sum"))


def _vectorized(name: str, function: Callable[..., Expr]) -> Function:
    vectorized = partial(elementwise, name, function)
    vectorized.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return vectorized


FUNCTIONS: dict[str, Function] = {
    **{name: _vectorized(name, function) for name, function in _ELEMENTWISE.items()},
    "%*%": _matrix_product,
    "c": lambda first, *rest: concatenate(first, *rest),
    "dinterval": _interval,
    "inprod": _inner_product,
    "inprod2": _inner_product,
    "interp.lin": _interpolate,
    "inverse": lambda x: _of_array("inverse", 2, x),
    "length": lambda x: Value(x.length),
    "logdet": lambda x: Value(apply("logdet", x.array(2, "The argument of logdet"))),
    "max": _reduction("max", "maximum"),
    "mean": _mean,
    "min": _reduction("min", "minimum"),
    "order": lambda x: _of_array("order", 1, x, 1),
    "prod": _reduction("product", "multiply"),
    "rank": _rank,
    "ranked": _ranked,
    "sd": _sd,
    "sort": lambda x: _of_array("sort", 1, x),
    "sum": _reduction("sum", "add"),
    "t": _transpose,
}


def require_count(name: str, given: int, least: int, most: float, usage: str = "") -> None:
    if not least <= given <= most:
        wanted = (
            str(least)
            if least == most
            else f"{least} or more"
            if most > least + 1
            else f"{least} or {most}"
        )
        plural = "" if wanted == "1" else "s"
        raise Mismatch(f"{name} takes {wanted} argument{plural}{usage}, but has {given}.")


def call_function(name: str, arguments: list[Value]) -> Value:
    function = FUNCTIONS[name]
    parameters = inspect.signature(function).parameters.values()
    named = [parameter for parameter in parameters if parameter.kind != parameter.VAR_POSITIONAL]
    least = sum(parameter.default is parameter.empty for parameter in named)
    most = len(named) if len(named) == len(parameters) else float("inf")
    require_count(name, len(arguments), least, most)
    return function(*arguments)

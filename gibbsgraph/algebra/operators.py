"""The scalar functions that an expression may use, each defined once for numpy and for a sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gibbsgraph.algebra.interval import ANYTHING, BOOLEAN, POSITIVE, Interval
from gibbsgraph.native.library import call_kernel


@dataclass(frozen=True)
class Operator:
    evaluate: Callable[..., Any]
    code: str = ""  # a template, or the name of the kernel to call; the emitter knows the rest
    values: Interval = ANYTHING
    slope: int = 0  # 1 if increasing and -1 if decreasing, wherever it is defined
    costly: bool = False


def _special(name: str) -> Callable[..., Any]:
    def evaluate(*args: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return evaluate


def _log_gamma(x: Any) -> Any:
    if np.ndim(x) == 0 and 0 < x < 1e300:
        return np.float64(math.lgamma(x))  # spares most models the import of scipy.special
    return _special("gammaln")(x)


def _truth(function: Callable[..., Any], code: str) -> Operator:
    return Operator(lambda *args: function(*args) * 1, code, BOOLEAN)


def _library(
    function: Callable[..., Any], code: str, values: Interval = ANYTHING, slope: int = 0
) -> Operator:
    return Operator(function, code, values, slope, costly=True)


def _checked(index: Any, extent: Any) -> Any:
    return np.where((index >= 0) & (index < extent) & (index == np.floor(index)), index, np.nan)


def _log1mexp(x: Any) -> Any:
    return np.where(x > -math.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def _log_normal_between(lower: Any, upper: Any) -> Any:
    log_cdf = _special("log_ndtr")
    low, high = log_cdf(np.minimum(lower, -upper)), log_cdf(np.minimum(upper, -lower))
    return np.where(low == high, -np.inf, high + _log1mexp(low - high))


_NOT_NEGATIVE = Interval(0, math.inf)
_WHOLE = Interval(whole=True)
_PROBABILITY = Interval(0, 1, nonzero=True)

OPERATORS: dict[str, Operator] = {
    "add": Operator(lambda *args: reduce(np.add, args)),
    "multiply": Operator(lambda *args: reduce(np.multiply, args)),
    "divide": Operator(np.true_divide),
    "power": Operator(np.float_power),
    # A product that is 0 when its first factor is, so that 0 * log(0) is 0.
    "weigh": Operator(lambda weight, value: np.where(weight == 0, 0.0, weight * value)),
    "where": Operator(lambda test, yes, no: np.where(test != 0, yes, no)),
    # An index that is random and might leave range(extent), which is an error in a sweep.
    "checked": Operator(_checked),
    # Its argument, where the whole is known not to depend on it, so that no derivative is taken.
    "without_slope": Operator(lambda value: value, "({0})"),
    "less": _truth(np.less, "{0} < {1}"),
    "less_equal": _truth(np.less_equal, "{0} <= {1}"),
    "equal": _truth(np.equal, "{0} == {1}"),
    "not_equal": _truth(np.not_equal, "{0} != {1}"),
    "and": _truth(np.logical_and, "{0} & {1}"),
    "or": _truth(np.logical_or, "{0} | {1}"),
    "not": _truth(np.logical_not, "not {0}"),
    "maximum": Operator(np.maximum, "max({0}, {1})"),
    "minimum": Operator(np.minimum, "min({0}, {1})"),
    "modulo": Operator(np.mod, "({0} % {1})"),
    "abs": Operator(np.abs, "abs({0})", _NOT_NEGATIVE),
    "sign": Operator(np.sign, "np.sign({0})", Interval(-1, 1, whole=True), 1),
    "floor": Operator(np.floor, "np.floor({0})", _WHOLE, 1),
    "ceil": Operator(np.ceil, "np.ceil({0})", _WHOLE, 1),
    "trunc": Operator(np.trunc, "np.trunc({0})", _WHOLE, 1),
    "round": Operator(np.rint, "np.rint({0})", _WHOLE, 1),  # halves go to the even neighbour
    "exp": _library(np.exp, "math.exp({0})", POSITIVE, 1),
    "expm1": _library(np.expm1, "math.expm1({0})", Interval(-1, math.inf), 1),
    "log": _library(np.log, "math.log({0})", slope=1),
    "log1p": _library(np.log1p, "math.log1p({0})", slope=1),
    "log1mexp": _library(_log1mexp, "log1mexp", Interval(-math.inf, 0), -1),
    "softplus": _library(lambda x: np.logaddexp(0.0, x), "softplus", POSITIVE, 1),
    "expit": _library(lambda x: np.exp(-np.logaddexp(0.0, -x)), "expit", _PROBABILITY, 1),
    "logit": _library(lambda p: np.log(p) - np.log1p(-p), "logit", slope=1),
    "log_gamma": _library(_log_gamma, "log_gamma"),
    "digamma": _library(_special("digamma"), "digamma"),
    "normal_cdf": _library(_special("ndtr"), "normal_cdf", _PROBABILITY, 1),
    "log_normal_cdf": _library(_special("log_ndtr"), "log_normal_cdf", Interval(-math.inf, 0), 1),
    # log(normal_cdf(upper) - normal_cdf(lower)), which takes the lower end first.
    "log_normal_between": _library(
        _log_normal_between, "log_normal_between", Interval(-math.inf, 0)
    ),
    "normal_quantile": _library(_special("ndtri"), "normal_quantile", slope=1),
    "sin": _library(np.sin, "math.sin({0})", Interval(-1, 1)),
    "cos": _library(np.cos, "math.cos({0})", Interval(-1, 1)),
    "tan": _library(np.tan, "math.tan({0})"),
    "arcsin": _library(np.arcsin, "math.asin({0})", Interval(-math.pi / 2, math.pi / 2), 1),
    "arccos": _library(np.arccos, "math.acos({0})", Interval(0, math.pi), -1),
    "arctan": _library(np.arctan, "math.atan({0})", Interval(-math.pi / 2, math.pi / 2), 1),
    "sinh": _library(np.sinh, "math.sinh({0})", slope=1),
    "cosh": _library(np.cosh, "math.cosh({0})", Interval(1, math.inf)),
    "tanh": _library(np.tanh, "math.tanh({0})", Interval(-1, 1), 1),
    "arcsinh": _library(np.arcsinh, "math.asinh({0})", slope=1),
    "arccosh": _library(np.arccosh, "math.acosh({0})", _NOT_NEGATIVE, 1),
    "arctanh": _library(np.arctanh, "math.atanh({0})", slope=1),
}


def operator(name: str) -> Operator:
    """Any other name is that of a kernel of real arguments, such as `log_mass_gamma`."""
    if name not in OPERATORS:
        return _library(lambda *args: call_kernel(name, *args), name)
    return OPERATORS[name]

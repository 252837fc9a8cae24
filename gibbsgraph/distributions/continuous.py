"""Continuous scalar families, each in the one form that the compiler works with."""

from math import inf, pi
from math import log as ln
from typing import Any

from gibbsgraph.algebra.lazy_sympy import Abs, exp, log, loggamma, sqrt, undefined
from gibbsgraph.distributions.family import scalar_family

_LOG_ROOT_TWO_PI = ln(2 * pi) / 2
_softplus, _log1p = undefined("softplus"), undefined("log1p")


def _positive(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "positive")


def _above_zero(*_: Any) -> tuple[float, float]:
    return 0, inf


def log_beta(a: Any, b: Any) -> Any:
    return loggamma(a) + loggamma(b) - loggamma(a + b)


NORMAL = scalar_family(
    "Normal",
    "normal",
    lambda x, mean, precision: (
        log(precision) / 2 - precision * (x - mean) ** 2 / 2 - _LOG_ROOT_TWO_PI
    ),
    kinds=_positive("precision"),
    middle=lambda mean, precision: (mean, 1 / sqrt(precision)),
)

LOG_NORMAL = scalar_family(
    "LogNormal",
    "log_normal",
    lambda x, mean, precision: NORMAL.density(log(x), mean, precision) - log(x),
    kinds=_positive("precision"),
    ends=_above_zero,
    middle=lambda mean, precision: (exp(mean), exp(mean) / sqrt(precision)),
)

STUDENT_T = scalar_family(
    "StudentT",
    "student_t",
    lambda x, df, mean, scale: (
        loggamma((df + 1) / 2)
        - loggamma(df / 2)
        - log(df * pi) / 2
        - log(scale)
        - (df + 1) * _log1p((x - mean) ** 2 / (df * scale**2)) / 2
    ),
    kinds=_positive("df", "scale"),
    middle=lambda df, mean, scale: (mean, scale),
)

CAUCHY = scalar_family(
    "Cauchy",
    "cauchy",
    lambda x, location, scale: -ln(pi) - log(scale) - _log1p((x - location) ** 2 / scale**2),
    kinds=_positive("scale"),
    middle=lambda location, scale: (location, scale),
)

LAPLACE = scalar_family(
    "Laplace",
    "laplace",
    lambda x, location, rate: log(rate) - rate * Abs(x - location) - ln(2),
    kinds=_positive("rate"),
    middle=lambda location, rate: (location, 1 / rate),
)

LOGISTIC = scalar_family(
    "Logistic",
    "logistic",
    lambda x, location, scale: (
        (x - location) / scale - 2 * _softplus((x - location) / scale) - log(scale)
    ),
    kinds=_positive("scale"),
    middle=lambda location, scale: (location, scale),
)

UNIFORM = scalar_family(
    "Uniform",
    "uniform",
    lambda x, lower, upper: -log(upper - lower),
    relations=lambda lower, upper: {"lower must be below upper": lower < upper},
    ends=lambda lower, upper: (lower, upper),
    middle=lambda lower, upper: ((lower + upper) / 2, (upper - lower) / 4),
)

FLAT = scalar_family("Flat", None, lambda x: 0, proper=False)

GAMMA = scalar_family(
    "Gamma",
    "gamma",
    lambda x, shape, rate: shape * log(rate) - loggamma(shape) + (shape - 1) * log(x) - rate * x,
    kinds=_positive("shape", "rate"),
    ends=_above_zero,
    middle=lambda shape, rate: (shape / rate, sqrt(shape) / rate),
)

EXPONENTIAL = scalar_family(
    "Exponential",
    "exponential",
    lambda x, rate: log(rate) - rate * x,
    kinds=_positive("rate"),
    ends=_above_zero,
    middle=lambda rate: (1 / rate, 1 / rate),
)

INVERSE_GAMMA = scalar_family(
    "InverseGamma",
    "inverse_gamma",
    lambda x, shape, scale: shape * log(scale) - loggamma(shape) - (shape + 1) * log(x) - scale / x,
    kinds=_positive("shape", "scale"),
    ends=_above_zero,
    middle=lambda shape, scale: (scale / shape, scale / shape**1.5),
)

CHI_SQUARED = scalar_family(
    "ChiSquared",
    "chi_squared",
    lambda x, df: (df / 2 - 1) * log(x) - x / 2 - df * ln(2) / 2 - loggamma(df / 2),
    kinds=_positive("df"),
    ends=_above_zero,
    middle=lambda df: (df, sqrt(2 * df)),
)

WEIBULL = scalar_family(
    "Weibull",
    "weibull",
    lambda x, shape, rate: log(shape) + log(rate) + (shape - 1) * log(x) - rate * x**shape,
    kinds=_positive("shape", "rate"),
    ends=_above_zero,
    middle=lambda shape, rate: (rate ** (-1 / shape), rate ** (-1 / shape) / shape),
)

PARETO = scalar_family(
    "Pareto",
    "pareto",
    lambda x, shape, minimum: log(shape) + shape * (log(minimum) - log(x)) - log(x),
    kinds=_positive("shape", "minimum"),
    ends=lambda shape, minimum: (minimum, inf),
    middle=lambda shape, minimum: (minimum * (1 + 1 / shape), minimum / shape),
)

MONOMIAL = scalar_family(
    "Monomial",
    "monomial",
    lambda x, shape, maximum: log(shape) + (shape - 1) * log(x) - shape * log(maximum),
    kinds=_positive("shape", "maximum"),
    ends=lambda shape, maximum: (0, maximum),
    middle=lambda shape, maximum: (maximum * shape / (shape + 1), maximum / (shape + 2)),
)

BETA = scalar_family(
    "Beta",
    "beta",
    lambda x, a, b: (a - 1) * log(x) + (b - 1) * log(1 - x) - log_beta(a, b),
    kinds=_positive("a", "b"),
    ends=lambda a, b: (0, 1),
    middle=lambda a, b: (a / (a + b), sqrt(a * b / (a + b + 1)) / (a + b)),
)

FISHER = scalar_family(
    "F",
    "f",
    lambda x, df1, df2: (
        (1 - df1 / 2) * _log1p(df2 / (df1 * x))  # so that nothing cancels if either df is huge
        - df2 * _log1p(df1 * x / df2) / 2
        - log(x + df2 / df1)
        - log_beta(df1 / 2, df2 / 2)
    ),
    kinds=_positive("df1", "df2"),
    ends=_above_zero,
    middle=lambda df1, df2: (1, 1),
)

GENERALIZED_GAMMA = scalar_family(
    "GeneralizedGamma",
    "generalized_gamma",
    lambda x, shape, rate, power: (
        log(power)
        + power * shape * log(rate)
        + (power * shape - 1) * log(x)
        - (rate * x) ** power
        - loggamma(shape)
    ),
    kinds=_positive("shape", "rate", "power"),
    ends=_above_zero,
    middle=lambda shape, rate, power: (shape ** (1 / power) / rate, 1 / rate),
)

NONCENTRAL_CHI_SQUARED = scalar_family(
    "NoncentralChiSquared",
    "noncentral_chi_squared",
    lambda x, df, noncentrality: undefined("log_density_noncentral_chi_squared")(
        x, df, noncentrality
    ),
    kinds={"df": "positive", "noncentrality": "not_negative"},
    ends=_above_zero,
    middle=lambda df, noncentrality: (df + noncentrality, sqrt(2 * df + 4 * noncentrality)),
)

NONCENTRAL_T = scalar_family(
    "NoncentralT",
    "noncentral_t",
    lambda x, mean, precision, df: undefined("log_density_noncentral_t")(x, mean, precision, df),
    kinds=_positive("precision", "df"),
    middle=lambda mean, precision, df: (mean, 1 / sqrt(precision)),
)

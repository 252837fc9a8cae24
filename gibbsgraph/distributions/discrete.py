"""Discrete scalar families."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from gibbsgraph.algebra import build
from gibbsgraph.algebra.large_shapes import steady_trials
from gibbsgraph.algebra.lazy_sympy import Max, Min, log, loggamma, sqrt, undefined
from gibbsgraph.algebra.nodes import ZERO, Array, Expr
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.distributions.continuous import log_beta
from gibbsgraph.distributions.family import Condition, Family, require, scalar_family


def _log_choose(n: Any, k: Any) -> Any:
    return loggamma(n + 1) - loggamma(k + 1) - loggamma(n - k + 1)


BERNOULLI = scalar_family(
    "Bernoulli",
    "bernoulli",
    lambda x, p: x * log(p) + (1 - x) * log(1 - p),
    discrete=True,
    kinds={"p": "probability"},
    ends=lambda p: (0, 1),
    middle=lambda p: (p, sqrt(p * (1 - p))),
)

BINOMIAL = scalar_family(
    "Binomial",
    "binomial",
    lambda x, n, p: _log_choose(n, x) + x * log(p) + (n - x) * log(1 - p),
    discrete=True,
    kinds={"n": "count", "p": "probability"},
    ends=lambda n, p: (0, n),
    middle=lambda n, p: (n * p, sqrt(n * p * (1 - p))),
)

POISSON = scalar_family(
    "Poisson",
    "poisson",
    lambda x, rate: x * log(rate) - rate - loggamma(x + 1),
    discrete=True,
    kinds={"rate": "not_negative"},
    ends=lambda rate: (0, inf),
    middle=lambda rate: (rate, sqrt(rate)),
)

NEGATIVE_BINOMIAL = scalar_family(
    "NegativeBinomial",
    "negative_binomial",
    lambda x, n, p: loggamma(x + n) - loggamma(n) - loggamma(x + 1) + n * log(p) + x * log(1 - p),
    discrete=True,
    kinds={"n": "positive", "p": "probability"},
    relations=lambda n, p: {"p must be positive": p > 0},
    ends=lambda n, p: (0, inf),
    middle=lambda n, p: (n * (1 - p) / p, sqrt(n * (1 - p)) / p),
    steady=steady_trials,
)

GEOMETRIC = scalar_family(
    "Geometric",
    "geometric",
    lambda x, p: log(p) + x * log(1 - p),
    discrete=True,
    kinds={"p": "probability"},
    relations=lambda p: {"p must be positive": p > 0},
    ends=lambda p: (0, inf),
    middle=lambda p: ((1 - p) / p, sqrt(1 - p) / p),
)

DISCRETE_UNIFORM = scalar_family(
    "DiscreteUniform",
    "discrete_uniform",
    lambda x, lower, upper: -log(upper - lower + 1),
    discrete=True,
    kinds={"lower": "whole", "upper": "whole"},
    relations=lambda lower, upper: {"lower must not be above upper": lower <= upper},
    ends=lambda lower, upper: (lower, upper),
    middle=lambda lower, upper: ((lower + upper) / 2, (upper - lower + 1) / 3),
)

BETA_BINOMIAL = scalar_family(
    "BetaBinomial",
    "beta_binomial",
    lambda x, a, b, n: _log_choose(n, x) + log_beta(x + a, n - x + b) - log_beta(a, b),
    discrete=True,
    kinds={"a": "positive", "b": "positive", "n": "count"},
    ends=lambda a, b, n: (0, n),
    middle=lambda a, b, n: (n * a / (a + b), sqrt(n)),
)

HYPERGEOMETRIC = scalar_family(
    "Hypergeometric",
    "hypergeometric",
    lambda x, n1, n2, m1, psi: undefined("log_density_hypergeometric")(x, n1, n2, m1, psi),
    discrete=True,
    kinds={"n1": "count", "n2": "count", "m1": "count", "psi": "positive"},
    relations=lambda n1, n2, m1, psi: {"m1 must not be above n1 + n2": m1 <= n1 + n2},
    ends=lambda n1, n2, m1, psi: (Max(0, m1 - n2), Min(n1, m1)),
    middle=lambda n1, n2, m1, psi: (m1 * n1 / (n1 + n2), 1),
)


def as_array(value: Expr) -> Array:
    assert isinstance(value, Array)
    return value


def total(vector: Expr) -> Expr:
    return build.sum_over(as_array(vector).indices, as_array(vector).body)


def require_each(kind: str, name: str, array: Expr) -> Condition:
    return require(kind, f"each element of {name}", as_array(array).body, as_array(array).indices)


@dataclass(frozen=True, eq=False, repr=False)
class Choice(Family):
    """A family that picks one of a list of options, each with a weight."""

    def options(self, parameters: Sequence[Expr]) -> tuple[Array, Array]:
        """The values, and their weights, over the same index."""
        raise NotImplementedError

    def log_mass(self, parameters: Sequence[Expr], lower: Expr, upper: Expr) -> Expr:
        values, weights = self.options(parameters)
        inside = build.all_of(
            build.less_equal(lower, values.body), build.less_equal(values.body, upper)
        )
        mass = build.sum_over(weights.indices, build.where(inside, weights.body, 0))
        return build.log(mass) - build.log(total(weights))


class _Categorical(Choice):
    """The values are first, first + 1, ..., with weights p that need not sum to one."""

    def options(self, parameters: Sequence[Expr]) -> tuple[Array, Array]:
        p, first = as_array(parameters[0]), parameters[1]
        return Array(p.indices, p.indices[0] + first), p

    def log_density(self, value: Expr, parameters: Sequence[Expr]) -> Expr:
        p, first = parameters
        return build.log(element(p, value - first)) - build.log(total(p))

    def requirements(self, parameters: Sequence[Expr]) -> list[Condition]:
        return [require_each("not_negative", "p", parameters[0])]

    def support(self, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        p, first = parameters
        return first, first + (as_array(p).shape[0] - 1)


class _Finite(Choice):
    """Flat on a set of distinct numbers, which are data."""

    def options(self, parameters: Sequence[Expr]) -> tuple[Array, Array]:
        values = as_array(parameters[0])
        return values, Array(values.indices, build.lift(1))

    def log_density(self, value: Expr, parameters: Sequence[Expr]) -> Expr:
        return ZERO - build.log(as_array(parameters[0]).shape[0])

    def support(self, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        values = as_array(parameters[0])
        (index,) = values.indices
        return build.reduce_over("min", index, values.body), build.reduce_over(
            "max", index, values.body
        )

    def value_conditions(self, value: Expr, parameters: Sequence[Expr]) -> list[Condition]:
        values = as_array(parameters[0])
        listed = build.reduce_over("max", values.indices[0], build.equal(values.body, value))
        return [Condition(listed, "the value must be one of those listed", (), value)]


CATEGORICAL = _Categorical("Categorical", "categorical", ("p", "first"), discrete=True)
FINITE = _Finite("Finite", "finite", ("values",), discrete=True)

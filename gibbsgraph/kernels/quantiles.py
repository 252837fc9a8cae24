"""Quantiles that have no closed form, for 0 < p < 1. Invalid parameters give NaN."""

import math
from collections.abc import Callable
from math import inf, nan

from gibbsgraph.kernels.abi import kernel
from gibbsgraph.kernels.machine import bits_of, from_bits
from gibbsgraph.kernels.methods import Parameters
from gibbsgraph.kernels.noncentral import (
    log_mass_hypergeometric,
    log_mass_noncentral_chi_squared,
    log_mass_noncentral_t,
)
from gibbsgraph.kernels.truncated_beta import log_mass_beta, log_mass_f, log_mass_student_t
from gibbsgraph.kernels.truncated_counts import (
    log_mass_beta_binomial,
    log_mass_binomial,
    log_mass_negative_binomial,
    log_mass_poisson,
)
from gibbsgraph.kernels.truncated_gamma import (
    log_mass_chi_squared,
    log_mass_gamma,
    log_mass_generalized_gamma,
)


def _inverse(log_mass: Callable[..., float], whole: bool = False) -> Callable[..., float]:
    """The least x with P(X <= x) >= p, by bisection over the floats in the order of their bits."""
    slack = 1e-13 if whole else 0.0  # A p that is one of the steps must not round past it.

    @kernel
    def quantile(p: float, parameters: Parameters) -> float:
        target = math.log(p) - slack
        at_zero = log_mass(*parameters, -inf, 0.0)
        if math.isnan(at_zero + target):
            return nan
        negative = at_zero >= target
        if negative and whole:
            return 0.0
        sign = -1.0 if negative else 1.0
        near, far = bits_of(0.0), bits_of(inf)
        while far - near > 1:
            middle = near + (far - near) // 2
            if (log_mass(*parameters, -inf, sign * from_bits(middle)) >= target) == negative:
                near = middle
            else:
                far = middle
        return float(sign * from_bits(near if negative else far))

    return quantile


_beta = _inverse(log_mass_beta)
_f = _inverse(log_mass_f)
_student_t = _inverse(log_mass_student_t)
_gamma = _inverse(log_mass_gamma)
_chi_squared = _inverse(log_mass_chi_squared)
_generalized_gamma = _inverse(log_mass_generalized_gamma)
_noncentral_chi_squared = _inverse(log_mass_noncentral_chi_squared)
_noncentral_t = _inverse(log_mass_noncentral_t)
_poisson = _inverse(log_mass_poisson, whole=True)
_binomial = _inverse(log_mass_binomial, whole=True)
_negative_binomial = _inverse(log_mass_negative_binomial, whole=True)
_beta_binomial = _inverse(log_mass_beta_binomial, whole=True)
_hypergeometric = _inverse(log_mass_hypergeometric, whole=True)


@kernel
def quantile_beta(p: float, a: float, b: float) -> float:
    return _beta(p, (a, b))


@kernel
def quantile_f(p: float, df1: float, df2: float) -> float:
    return _f(p, (df1, df2))


@kernel
def quantile_student_t(p: float, df: float, mean: float, scale: float) -> float:
    return _student_t(p, (df, mean, scale))


@kernel
def quantile_gamma(p: float, shape: float, rate: float) -> float:
    return _gamma(p, (shape, rate))


@kernel
def quantile_chi_squared(p: float, df: float) -> float:
    return _chi_squared(p, (df,))


@kernel
def quantile_generalized_gamma(p: float, shape: float, rate: float, power: float) -> float:
    return _generalized_gamma(p, (shape, rate, power))


@kernel
def quantile_noncentral_chi_squared(p: float, df: float, noncentrality: float) -> float:
    return _noncentral_chi_squared(p, (df, noncentrality))


@kernel
def quantile_noncentral_t(p: float, mean: float, precision: float, df: float) -> float:
    return _noncentral_t(p, (mean, precision, df))


@kernel
def quantile_poisson(p: float, rate: float) -> float:
    return _poisson(p, (rate,))


@kernel
def quantile_binomial(p: float, n: float, chance: float) -> float:
    return _binomial(p, (n, chance))


@kernel
def quantile_negative_binomial(p: float, n: float, chance: float) -> float:
    return _negative_binomial(p, (n, chance))


@kernel
def quantile_beta_binomial(p: float, a: float, b: float, n: float) -> float:
    return _beta_binomial(p, (a, b, n))


@kernel
def quantile_hypergeometric(p: float, n1: float, n2: float, m1: float, psi: float) -> float:
    return _hypergeometric(p, (n1, n2, m1, psi))

"""The families by name, users' own among them."""

from math import inf

from gibbsgraph.algebra.lazy_sympy import log
from gibbsgraph.distributions import continuous, discrete, multivariate
from gibbsgraph.distributions.family import Family, scalar_family

# Only ever a full conditional, so its density is left without its constant.
_GENERALIZED_INVERSE_GAUSSIAN = scalar_family(
    "GeneralizedInverseGaussian",
    "gig",
    lambda x, p, a, b: (p - 1) * log(x) - (a * x + b / x) / 2,
    ends=lambda p, a, b: (0, inf),
)

BUILT_IN: dict[str, Family] = {
    family.name: family
    for family in (
        _GENERALIZED_INVERSE_GAUSSIAN,
        *(
            each
            for module in (continuous, discrete, multivariate)
            for each in vars(module).values()
        ),
    )
    if isinstance(family, Family)
}
USERS: dict[str, Family] = {}


def family_named(name: str) -> Family:
    return BUILT_IN.get(name) or USERS[name]

"""Users' own families and rules."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from gibbsgraph.algebra.lazy_sympy import sympy
from gibbsgraph.algebra.nodes import Symbol
from gibbsgraph.conjugacy.user_rules import USER_RULES, Rule
from gibbsgraph.distributions.catalogue import BUILT_IN, USERS
from gibbsgraph.distributions.custom import CustomFamily
from gibbsgraph.distributions.family import REQUIREMENTS, Formula, ScalarFamily
from gibbsgraph.dsl.distribution import Distribution, Stochastic
from gibbsgraph.errors import GibbsGraphError, ModelError, suggest

_TAKEN = ("name", "size", "dims", "observed", "lower", "upper")


def add_family(
    name: str,
    log_density: Formula,
    *,
    support: tuple[float, float] | Formula = (-math.inf, math.inf),
    requires: Mapping[str, str] | None = None,
    discrete: bool = False,
    cdf: Formula | None = None,
    quantile: Formula | None = None,
) -> type[Stochastic]:
    """A new kind of scalar node.

    Each formula takes sympy symbols, the value first and then the parameters, and gives a sympy
    expression. `log_density` must be normalised, and its arguments name the parameters. `support`
    is a pair of ends, or a function of the parameters that gives one. `requires` says which
    parameters are "positive", "not_negative", a "probability", "whole" or a "count".
    """
    parameters = tuple(inspect.signature(log_density).parameters)[1:]
    if name in BUILT_IN:
        raise ModelError(f"There is already a family named {name!r}. Choose another name.")
    for parameter, kind in (requires or {}).items():
        if parameter not in parameters:
            raise ModelError(
                f"{name} has no parameter {parameter!r}.{suggest(parameter, parameters)}"
            )
        if kind not in REQUIREMENTS:
            raise ModelError(
                f"{parameter} cannot be {kind!r}. Use one of {', '.join(REQUIREMENTS)}."
            )
    if clash := [parameter for parameter in parameters if parameter in _TAKEN]:
        raise ModelError(
            f"Every node takes {clash[0]}=, so give that parameter of {name} another name."
        )
    family = CustomFamily(
        name,
        None,
        parameters,
        discrete,
        density=log_density,
        kinds=dict(requires or {}),
        ends=support if callable(support) else lambda *_: support,
        middle=lambda *given: (quantile(sympy.Float(0.5), *given) if quantile else 0, math.inf),
        cdf=cdf,
        quantile=quantile,
    )
    _try_formulas(family)
    USERS[name] = family

    def define(**given: Any) -> Distribution:
        return Distribution(family, {parameter: given[parameter] for parameter in parameters})

    either = inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature(
        [inspect.Parameter(parameter, either) for parameter in parameters]
    )
    define.__signature__ = signature  # type: ignore[attr-defined]
    return type(name, (Stochastic,), {"_define": staticmethod(define)})


def _try_formulas(family: CustomFamily) -> None:
    x, parameters = Symbol("x"), [Symbol(name) for name in family.parameters]
    try:
        family.log_density(x, parameters)
        ends = family.support(parameters)
        if family.cdf:
            family.log_mass(parameters, x, x)
        if family.quantile:
            family.at_level(x, parameters, *ends)
    except GibbsGraphError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise ModelError(
            f"A formula of {family.name} failed on sympy symbols: {error}. Write it with sympy's "
            f"functions, and give it the arguments {', '.join(('x', *family.parameters))}."
        ) from error


def add_rule(
    name: str,
    family: type[Stochastic] | str,
    statistics: Callable[[Any], list[Any]],
    parameters: Callable[..., dict[str, Any] | None],
) -> Rule:
    """A conjugacy rule, which is tried before the built-in ones.

    It applies to a scalar whose conditional log density is a weighted sum of `statistics(x)`.
    `parameters` takes the weights, as sympy numbers or symbols, and gives the family's parameters
    by name, or None to decline.
    """
    wanted = family if isinstance(family, str) else family.__name__
    found = (USERS | BUILT_IN).get(wanted)
    if not isinstance(found, ScalarFamily) or not found.drawable:
        raise ModelError(
            f"The rule {name!r} needs a scalar family that can be drawn from, and {wanted} is not "
            "one. Give a family of your own its quantile=."
        )
    weights = [sympy.Dummy() for _ in statistics(sympy.Dummy())]
    if (given := parameters(*weights)) is not None and set(given) != set(found.parameters):
        raise ModelError(
            f"The rule {name!r} gives the parameters {', '.join(given)}, but those of {wanted} are "
            f"{', '.join(found.parameters)}."
        )
    USER_RULES.append(Rule(name, found, statistics, parameters))
    return USER_RULES[-1]

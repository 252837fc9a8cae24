"""Rules that users add: some statistics, and the family that their coefficients give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always
from gibbsgraph.algebra.from_sympy import from_sympy
from gibbsgraph.algebra.lazy_sympy import sympy
from gibbsgraph.algebra.nodes import ZERO, Const, Expr, Symbol
from gibbsgraph.conjugacy.conditional import Match
from gibbsgraph.conjugacy.kernel import Kernel
from gibbsgraph.conjugacy.statistics import Splitter
from gibbsgraph.distributions.custom import CustomFamily
from gibbsgraph.distributions.discrete import Choice
from gibbsgraph.distributions.family import ScalarFamily

USER_RULES: list["Rule"] = []


@dataclass(frozen=True, eq=False)
class Rule:
    """Made by `add_rule`. It applies until `remove` is called, or its `with` block ends."""

    name: str
    _family: ScalarFamily
    _statistics: Callable[[Any], list[Any]]
    _parameters: Callable[..., dict[str, Any] | None]

    def remove(self) -> None:
        if self in USER_RULES:
            USER_RULES.remove(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.remove()

    def _coefficients(self, kernel: Kernel) -> list[Expr] | None:
        x, splitter = sympy.Dummy("x"), Splitter(kernel.unknown)
        found = {}
        for formula in self._statistics(x):
            parts = splitter.split(from_sympy(formula, {x: kernel.unknown}))
            if len(parts) != 1 or not isinstance(scale := next(iter(parts.values())), Const):
                return None
            (statistic,) = parts
            found[statistic] = kernel.coefficient(statistic) / scale
        matched = kernel.within(*found) and any(value is not ZERO for value in found.values())
        return list(found.values()) if matched else None

    def __call__(self, kernel: Kernel) -> Match | None:
        family, coefficients = self._family, self._coefficients(kernel)
        if coefficients is None or family.discrete != kernel.discrete:
            return None
        if family.discrete and isinstance(kernel.site.draw.family, Choice):
            return None
        pairs = [(_as_sympy(coefficient), coefficient) for coefficient in coefficients]
        symbols = dict(pairs)
        given = self._parameters(*(weight for weight, _ in pairs))
        if given is None:
            return None
        named = {name: from_sympy(given[name], symbols) for name in family.parameters}
        parameters, ends = tuple(named.values()), (kernel.lower, kernel.upper)
        least, greatest = support = family.support(parameters)
        if not (_at_most(least, kernel.lower) and _at_most(kernel.upper, greatest)):
            return None
        truncated = not (_at_most(kernel.lower, least) and _at_most(greatest, kernel.upper))
        if truncated and not family.has_mass:
            return None
        draw: tuple[str, tuple[Expr, ...]]
        finish = None
        if isinstance(family, CustomFamily):
            level, ends = Symbol("level"), ends if truncated else support
            draw = "draw_uniform", family.levels(parameters, *ends)
            finish = level, family.at_level(level, parameters, *ends)
        elif truncated:
            draw = f"draw_truncated_{family.key}", parameters + ends
        else:
            draw = f"draw_{family.key}", parameters
        return Match(family.name, named, draw, truncated, *ends, rule=self.name, finish=finish)


def _as_sympy(coefficient: Expr) -> Any:
    if not isinstance(coefficient, Const):
        return sympy.Dummy()
    value = coefficient.value
    return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(value)


def _at_most(low: Expr, high: Expr) -> bool:
    return low is high or always(build.less_equal(low, high))

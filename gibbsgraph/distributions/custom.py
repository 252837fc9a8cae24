"""A scalar family that a user states with formulas, and that has no kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gibbsgraph.algebra import build
from gibbsgraph.algebra.from_sympy import from_sympy
from gibbsgraph.algebra.lazy_sympy import sympy
from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, Expr
from gibbsgraph.distributions.family import Formula, ScalarFamily
from gibbsgraph.errors import ModelError


@dataclass(frozen=True, eq=False, repr=False)
class CustomFamily(ScalarFamily):
    """With a `cdf` it can be truncated, and with a `quantile` it is drawn by inversion."""

    cdf: Formula | None = None
    quantile: Formula | None = None

    @property
    def drawable(self) -> bool:
        return self.quantile is not None

    @property
    def has_mass(self) -> bool:
        return self.cdf is not None

    def _apply(self, formula: Formula, value: Expr, parameters: Sequence[Expr]) -> Expr:
        symbols: tuple[Any, ...] = (sympy.Dummy("x"), *self.symbols)
        return from_sympy(formula(*symbols), dict(zip(symbols, (value, *parameters), strict=True)))

    def levels(self, parameters: Sequence[Expr], lower: Expr, upper: Expr) -> tuple[Expr, Expr]:
        """The probabilities below `lower`, and up to `upper`."""
        least, greatest = self.support(parameters)
        from_start, to_end = lower in (least, MINUS_INFINITY), upper in (greatest, INFINITY)
        if from_start and to_end:
            return build.lift(0), build.lift(1)
        if self.cdf is None:
            raise ModelError(f"{self.name} cannot be truncated without its cdf=. Give it one.")
        before = build.call("ceil", lower) - 1 if self.discrete else lower
        last = build.call("floor", upper) if self.discrete else upper
        low = build.where(build.less(least, lower), self._apply(self.cdf, before, parameters), 0)
        high = build.where(build.less(upper, greatest), self._apply(self.cdf, last, parameters), 1)
        return build.lift(0) if from_start else low, build.lift(1) if to_end else high

    def log_mass(self, parameters: Sequence[Expr], lower: Expr, upper: Expr) -> Expr:
        low, high = self.levels(parameters, lower, upper)
        return build.log(high - low)

    def at_level(self, level: Expr, parameters: Sequence[Expr], lower: Expr, upper: Expr) -> Expr:
        """The quantile, kept between the bounds whatever the rounding."""
        assert self.quantile is not None
        value = self._apply(self.quantile, level, parameters)
        if self.discrete:
            value = build.call("round", value)
            lower, upper = build.call("ceil", lower), build.call("floor", upper)
        inside = build.call("minimum", build.call("maximum", value, lower), upper)
        return build.where(build.less(MINUS_INFINITY, value), inside, value)

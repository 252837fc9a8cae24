"""How much mass each family puts next to the ends of its support.

Near an end, these densities are power laws. A small exponent puts mass where a float cannot go.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import ONE, Array, Expr

# With at least these shapes, under 1e-15 of the mass lies below 1e-150 or above 1e150, whose
# squares are the limits of floats, and about 1e-8 of it rounds to 1.
SAFE_SHAPE, SAFE_SHAPE_AT_ONE = 0.1, 0.5


@dataclass(frozen=True)
class Edges:
    """The mass below x is in proportion to x^zero, that above it to x^-infinity or (1 - x)^one."""

    zero: Expr | None = None
    one: Expr | None = None
    infinity: Expr | None = None


def _part(alpha: Expr) -> Edges:
    assert isinstance(alpha, Array)
    return Edges(alpha.body)


_POWER_LAWS: dict[str, Callable[..., Edges]] = {
    "gamma": lambda shape, *_: Edges(shape),
    "chi_squared": lambda df, *_: Edges(df / 2),
    "inverse_gamma": lambda shape, *_: Edges(infinity=shape),
    "monomial": lambda shape, *_: Edges(shape),
    "pareto": lambda shape, *_: Edges(infinity=shape),
    "power": lambda shape, *_: Edges(shape, infinity=-shape),
    "beta": lambda a, b, *_: Edges(a, b),
    "f": lambda df1, df2, *_: Edges(df1 / 2, infinity=df2 / 2),
    "dirichlet": _part,
}


def edges_of(key: str | None, parameters: Sequence[Expr]) -> Edges:
    """For a family's key, or that of a kernel `draw_<key>`; no shapes if it has no power law."""
    return _POWER_LAWS[key](*parameters) if key in _POWER_LAWS else Edges()


@dataclass(frozen=True)
class LogDraw:
    """log x is shift + stretch * t, where t comes from a kernel with these arguments."""

    kernel: str
    arguments: tuple[Expr, ...]
    shift: Expr
    stretch: Expr = ONE


def _scaled_gamma(shape: Expr, log_rate: Expr, stretch: Expr = ONE) -> LogDraw:
    return LogDraw("draw_log_gamma", (shape,), -log_rate, stretch)


_LOG_DRAWS: dict[str, Callable[..., LogDraw]] = {
    "gamma": lambda shape, rate: _scaled_gamma(shape, build.log(rate)),
    "exponential": lambda rate: _scaled_gamma(ONE, build.log(rate)),
    "inverse_gamma": lambda shape, scale: _scaled_gamma(shape, -build.log(scale), -ONE),
    "weibull": lambda shape, rate: _scaled_gamma(ONE, build.log(rate) / shape, 1 / shape),
    "generalized_gamma": lambda shape, rate, power: _scaled_gamma(
        shape, build.log(rate), 1 / power
    ),
    "log_normal": lambda mean, precision: LogDraw("draw_normal", (build.lift(0), precision), mean),
}


def log_draw_of(key: str | None, parameters: Sequence[Expr]) -> LogDraw | None:
    """How to draw the logarithm of an untruncated value, whatever its scale."""
    return _LOG_DRAWS[key](*parameters) if key in _LOG_DRAWS else None


# Eight standard deviations of the logarithm then stay within the floats.
_SAFE_LOG_NORMAL_PRECISION = (8 / math.log(1e300)) ** 2
_SPREADS: dict[str, Callable[..., Expr]] = {
    "weibull": lambda shape, rate: shape / SAFE_SHAPE,
    "generalized_gamma": lambda shape, rate, power: shape * power / SAFE_SHAPE,
    "log_normal": lambda mean, precision: precision / _SAFE_LOG_NORMAL_PRECISION,
}


def narrowness_of(key: str | None, parameters: Sequence[Expr]) -> Expr | None:
    """For a family with no power law at the edges: below 1, it spreads beyond the floats."""
    return _SPREADS[key](*parameters) if key in _SPREADS else None

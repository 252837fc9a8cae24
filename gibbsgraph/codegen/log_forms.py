"""Rewriting expressions so that they read carried logarithms, where rounding would show.

An expression is *extreme* if a node that carries its logarithm can take it beyond the floats. Its
logarithm is then put together from the logarithms of its parts. Whatever could bring it back into
range, as a ratio or a small power can, is computed from that logarithm.

The operators `carried_log`, `carried_gap` and `carried_log_gap` take an element or a symbol, and
the emitter adds its coordinate.
"""

from collections.abc import Callable
from functools import cache

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import Const, Expr, Op, Reduce, Ref, Symbol, Variable, is_op
from gibbsgraph.algebra.rewrite import rebuild
from gibbsgraph.codegen.memory import Carrying
from gibbsgraph.kernels.continuous import HUGE, TINY

CARRIED_OPERATORS = ("carried_log", "carried_gap", "carried_log_gap")
# A sum between this and its reciprocal owes nothing to a term that is held at a limit.
_MODERATE = 1e-100
# A value at a limit stays negligible, or overwhelming, under a power of at least this size.
_HARMLESS_POWER = 0.5


class LogForms:
    """`units` tells for each carried node or symbol whether it lies between 0 and 1."""

    def __init__(self, carrying: Carrying) -> None:
        self.units: dict[Variable | Symbol, bool] = dict(carrying.carried.items())
        self._soar: set[Variable | Symbol] = set(carrying.soar)
        self.careful: Callable[[Expr], Expr] = cache(self._careful)
        self.extreme: Callable[[Expr], bool] = cache(self._extreme)
        self.may_pass: Callable[[Expr, bool], bool] = cache(self._may_pass)
        self.log: Callable[[Expr], Expr] = cache(self._log)

    def adopt(self, symbol: Symbol, like: Variable) -> None:
        """Treat a symbol, which no expression has mentioned so far, as an element of a node."""
        self.units[symbol] = self.units[like]
        self._soar.update([symbol] * (like in self._soar))

    def _may_pass(self, expr: Expr, upwards: bool) -> bool:
        """Whether a carried node may make it too large for a float, or else too small."""
        if not self._mentions(expr):
            return False
        if self._is_carried(expr):
            return not upwards or (expr.variable if isinstance(expr, Ref) else expr) in self._soar
        if self._complement(expr) is not None:
            return not upwards
        args = expr.args
        if is_op(expr, "log1p"):
            return not upwards and self.extreme(expr) and self.may_pass(args[0], upwards)
        if is_op(expr, "divide"):
            return self.may_pass(args[0], upwards) or self.may_pass(args[1], not upwards)
        if is_op(expr, "power"):
            exponent = bounds(args[1])
            return (exponent.high > 0 and self.may_pass(args[0], upwards)) or (
                exponent.low < 0 and self.may_pass(args[0], not upwards)
            )
        if is_op(expr, "add") and not upwards and not self.extreme(expr):
            return False
        sized = isinstance(expr, Reduce) or is_op(expr, "add", "multiply", "weigh", "where")
        return sized and any(self.may_pass(arg, upwards) for arg in args)

    def _mentions(self, expr: Expr) -> bool:
        return not (expr.reads.isdisjoint(self.units) and expr.free.isdisjoint(self.units))

    def _is_carried(self, expr: Expr) -> bool:
        return (expr.variable if isinstance(expr, Ref) else expr) in self.units

    def _complement(self, expr: Expr) -> Expr | None:
        """x, if the expression is 1 - x for an x that carries its logit."""
        rest, offset = build.split_offset(expr)
        number, x = build.split_number(rest)
        if (offset, number) != (1, -1) or not isinstance(x, Ref | Symbol):
            return None
        return x if self.units.get(x.variable if isinstance(x, Ref) else x) else None

    def _extreme(self, expr: Expr) -> bool:
        """An extreme expression is never negative."""
        if not self._mentions(expr):
            return False
        if self._is_carried(expr) or self._complement(expr) is not None:
            return True
        if is_op(expr, "power", "log1p"):
            return self.extreme(expr.args[0])
        if isinstance(expr, Reduce):
            return expr.name in ("sum", "product") and self.extreme(expr.body)
        if not is_op(expr, "add", "multiply", "weigh", "divide", "where"):
            return False
        parts = expr.args[1:] if is_op(expr, "where") else expr.args
        others = [bounds(part) for part in parts if not self.extreme(part)]
        if (
            is_op(expr, "add")
            and any(other.nonzero for other in others)
            and not self.may_pass(expr, True)
        ):
            return False
        return len(others) < len(parts) and all(other.low >= 0 for other in others)

    def _careful(self, expr: Expr) -> Expr:
        """The same value."""
        if not self._mentions(expr) or not expr.args:
            return expr
        if (x := self._complement(expr)) is not None:
            return Op("carried_gap", (self.careful(x),))
        first = expr.args[0]
        if is_op(expr, "log"):
            return self.log(first)
        if is_op(expr, "log1p") and self._complement(first + 1) is not None:
            return self.log(first + 1)
        if is_op(expr, "logit") and self.extreme(first):
            return self.log(first) - self.log(1 - first)
        if self._may_return(expr):
            return self._from_logs(expr)
        plain = self._inside(expr)
        if is_op(expr, "log_gamma") and self.extreme(first):  # near 0 it is -log x
            return plain - self._lost(first)
        if is_op(expr, "log1p") and self.extreme(first) and self.may_pass(first, True):
            return build.where(build.less(plain.args[0], 1 / _MODERATE), plain, self.log(first))
        if is_op(expr, "log_rising") and self.extreme(first):
            return self._rising(first, plain)
        if self._may_underflow(expr):
            return build.call("maximum", plain, TINY)
        return plain

    def _inside(self, expr: Expr) -> Expr:
        return rebuild(expr, [self.careful(arg) for arg in expr.args])

    def _may_return(self, expr: Expr) -> bool:
        """Whether it may be of ordinary size though its parts are beyond the floats."""
        if is_op(expr, "power"):
            exponent = expr.args[1]
            harmless = isinstance(exponent, Const) and abs(exponent.value) >= _HARMLESS_POWER
            return self.extreme(expr) and not harmless
        if not is_op(expr, "multiply", "weigh", "divide"):
            return False
        parts = [part for part in expr.args if self.extreme(part)]
        return len(parts) > 1 and self.may_pass(expr, True) and self.may_pass(expr, False)

    def _from_logs(self, expr: Expr) -> Expr:
        if not is_op(expr, "multiply"):
            return build.call("held_exp", self.log(expr))
        parts = build.multiply(*filter(self.extreme, expr.args))
        others = [self.careful(arg) for arg in expr.args if not self.extreme(arg)]
        return build.multiply(*others, build.call("held_exp", self.log(parts)))

    def _may_underflow(self, expr: Expr) -> bool:
        """Whether it is a product that is proved positive, but that may round to 0."""
        repeated = isinstance(expr, Reduce) and expr.name == "product"
        several = is_op(expr, "multiply") and sum(map(self.extreme, expr.args)) > 1
        return (repeated or several) and self.extreme(expr) and bounds(expr).positive

    def _rising(self, start: Expr, plain: Expr) -> Expr:
        """A rising factorial is in proportion to a tiny start, and is a power of a huge one."""
        held, count = plain.args
        lost = build.where(build.less(0, count), self._lost(start), 0)
        if self.may_pass(start, True):
            beyond = count * (self.log(start) - _plain_log(held))
            lost = build.where(build.less(1 / _MODERATE, held), beyond, lost)
        return plain + lost

    def _lost(self, expr: Expr) -> Expr:
        """The true logarithm, less that of the tiny value which stands in for it."""
        held = self.careful(expr)
        at_the_limit = build.all_of(build.less(0, held), build.less(held, _MODERATE))
        return build.where(at_the_limit, self.log(expr) - _plain_log(held), 0)

    def _log(self, expr: Expr) -> Expr:
        """The logarithm."""
        args = expr.args
        if is_op(expr, "where") and self._mentions(expr):
            return build.where(self.careful(args[0]), self.log(args[1]), self.log(args[2]))
        if is_op(expr, "multiply", "weigh") and any(map(self.extreme, args)):
            others = build.multiply(*(arg for arg in args if not self.extreme(arg)))
            return build.add(self.log(others), *map(self.log, filter(self.extreme, args)))
        if is_op(expr, "divide") and any(map(self.extreme, args)):
            return self.log(args[0]) - self.log(args[1])
        if not self.extreme(expr):
            return build.log(self.careful(expr))
        if self._is_carried(expr):
            return Op("carried_log", (self.careful(expr),))
        if (x := self._complement(expr)) is not None:
            return Op("carried_log_gap", (self.careful(x),))
        if is_op(expr, "power"):
            return build.weigh(self.careful(args[1]), self.log(args[0]))
        if isinstance(expr, Reduce) and expr.name == "product":
            return build.reduce_over("sum", expr.index, self.log(expr.body), expr.count)
        total = self.careful(expr)
        if is_op(expr, "log1p"):
            return build.where(build.less(_MODERATE, total), build.log(total), self.log(args[0]))
        moderate = build.all_of(build.less(_MODERATE, total), build.less(total, 1 / _MODERATE))
        return build.where(moderate, build.log(total), self._log_of_sum(expr))

    def _log_of_sum(self, expr: Expr) -> Expr:
        """From the logarithms of its terms, each taken relative to the largest."""
        if isinstance(expr, Reduce):
            logs = self.log(expr.body)
            top = build.call(
                "maximum", build.reduce_over("max", expr.index, logs, expr.count), -HUGE
            )
            share = build.call("held_exp", logs - top)
            return top + _plain_log(build.reduce_over("sum", expr.index, share, expr.count))
        terms = [self.log(arg) for arg in expr.args]
        top = build.call("maximum", *terms, -HUGE)
        return top + _plain_log(build.add(*(build.call("held_exp", t - top) for t in terms)))


def _plain_log(expr: Expr) -> Expr:
    return Op("log", (expr,))

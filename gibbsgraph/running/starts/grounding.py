"""Writing an expression out as rules of a network, for all the rows of a plate at once."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import Evaluator, State
from gibbsgraph.algebra.nodes import (
    ZERO,
    Apply,
    Const,
    Expr,
    Index,
    Op,
    Reduce,
    Ref,
    Symbol,
    Variable,
    is_op,
)
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.kernels import narrowing as code
from gibbsgraph.running.starts.network import MOST_SLOTS, Network, TooLarge, Values

_call = build.call
_OPERATIONS = {
    "add": code.ADD,
    "multiply": code.MULTIPLY,
    "weigh": code.MULTIPLY,
    "and": code.MULTIPLY,
    "divide": code.DIVIDE,
    "maximum": code.MAXIMUM,
    "or": code.MAXIMUM,
    "abs": code.ABS,
    "exp": code.EXP,
    "log": code.LOG,
    "floor": code.FLOOR,
    "less": code.LESS,
    "equal": code.EQUAL,
    "sin": code.SINE,
    "arctan": code.ARCTAN,
    "normal_cdf": code.NORMAL_CDF,
    "log_gamma": code.LOG_GAMMA,
}
_REDUCTIONS = {"sum": code.ADD, "product": code.MULTIPLY, "max": code.MAXIMUM}


def _log(x: Expr) -> Expr:
    return Op("log", (x,))  # `build.log` would turn it back into what is being spelt out


# The other operations, in terms of those that the kernels know.
_SPELLINGS: dict[str, Callable[..., Expr]] = {
    "checked": lambda index, extent: index,
    "not": lambda test: (
        Op("equal", test.args) if is_op(test, "not_equal") else Op("equal", (test, ZERO))
    ),
    "not_equal": lambda a, b: Op("equal", (Op("equal", (a, b)), ZERO)),
    "minimum": lambda a, b: -_call("maximum", -a, -b),
    "ceil": lambda x: -_call("floor", -x),
    "round": lambda x: _call("floor", x + 0.5),
    "trunc": lambda x: build.where(build.less(x, 0), _call("ceil", x), _call("floor", x)),
    "sign": lambda x: build.less(0, x) - build.less(x, 0),
    "modulo": lambda a, b: a - b * _call("floor", a / b),
    "expm1": lambda x: _call("exp", x) - 1,
    "log1p": lambda x: _log(1 + x),
    "log1mexp": lambda x: _log(1 - _call("exp", x)),
    "softplus": lambda x: _log(1 + _call("exp", x)),
    "expit": lambda x: 1 / (1 + _call("exp", -x)),
    "logit": lambda p: -_log(1 / p - 1),
    "cos": lambda x: _call("sin", x + np.pi / 2),
    "tan": lambda x: _call("sin", x) / _call("cos", x),
    "sinh": lambda x: (_call("exp", x) - _call("exp", -x)) / 2,
    "cosh": lambda x: (_call("exp", x) + _call("exp", -x)) / 2,
    "tanh": lambda x: 1 - 2 / (1 + _call("exp", 2 * x)),
}


def is_opaque(expr: Expr) -> bool:
    """Whether it has a function of unknowns for which the kernels have no rule."""
    known = {*_OPERATIONS, *_SPELLINGS, "where", "less_equal", "power"}
    return any(
        node.reads
        and (isinstance(node, Apply) or (isinstance(node, Op) and node.name not in known))
        for node in expr.walk()
    )


class Grounder:
    """Calling it gives an expression's slots, at symbols' values that broadcast together.

    `slots_of` gives those of a variable that is `open`. All others keep their values in the state.
    """

    def __init__(
        self,
        network: Network,
        symbols: Mapping[Symbol, Any],
        state: State,
        open: set[Variable],
        slots_of: Callable[[Variable], Values],
    ) -> None:
        self._network, self._open, self._slots_of = network, open, slots_of
        self._value = Evaluator(symbols, state)
        self._known: dict[Expr, Values] = {}

    def __call__(self, expr: Expr) -> Values:
        if expr not in self._known:
            self._known[expr] = self._ground(expr)
        return self._known[expr]

    def _ground(self, expr: Expr) -> Values:
        if not expr.reads & self._open:
            return self._network.constant(self._value(expr))
        match expr:
            case Ref():
                return self._read(expr)
            case Reduce():
                return self._reduce(expr)
            case Op(name=name) if name in _SPELLINGS:
                return self(_SPELLINGS[name](*expr.args))
            case Op():
                return self._operate(expr)
            case Apply(name="rank"):
                other, (place,) = expr.array.indices[0].copy(), expr.position
                theirs, own = element(expr.array, other), element(expr.array, place)
                tied = build.all_of(build.less(other, place), build.equal(theirs, own))
                return self(build.sum_over([other], build.less(theirs, own) + tied))
        return self._opaque(expr)

    def _shape(self, expr: Expr) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(self._value.symbols[s]) for s in expr.free))

    def _opaque(self, expr: Expr) -> Values:
        """Only its range is known, so the final check of the state has to vouch for it."""
        interval = bounds(expr)
        low = max(interval.low, code.TINY) if interval.positive else interval.low
        return self._network.slots(np.full(self._shape(expr), low), interval.high, code.REAL)

    def _read(self, ref: Ref) -> Values:
        for axis, arg in enumerate(ref.args):
            if arg.reads & self._open:
                place = Index("place", ref.variable.shape[axis])
                cell = Ref(ref.variable, (*ref.args[:axis], place, *ref.args[axis + 1 :]))
                picked = build.where(build.equal(arg, place), cell, -np.inf)
                return self(build.reduce_over("max", place, picked))
        slots = self._slots_of(ref.variable)
        places = (np.nan_to_num(self._value(arg)) for arg in ref.args)
        inside = [
            np.clip(p, 0, n - 1).astype(int) for p, n in zip(places, slots.shape, strict=True)
        ]
        return np.asarray(slots[tuple(inside)])

    def _operate(self, expr: Op) -> Values:
        apply, args = self._network.apply, expr.args
        match expr.name:
            case "where":
                return self._choose(*args)
            case "less_equal":
                return apply(code.NOT_LESS, self(args[1]), self(args[0]))
            case "power":
                return self._power(*args)
            case "or" if any(not a.reads & self._open and self._value(a).all() for a in args):
                return self._network.true
            case "add" | "multiply":
                fixed = [arg for arg in args if not arg.reads & self._open]
                parts = [arg for arg in args if arg.reads & self._open]
                if expr.name == "multiply":  # a square is known not to be negative
                    parts = [part ** parts.count(part) for part in dict.fromkeys(parts)]
                args = (*parts, _call(expr.name, *fixed)) if fixed else tuple(parts)
        if expr.name not in _OPERATIONS:
            return self._opaque(expr)
        operation, slots = _OPERATIONS[expr.name], [self(arg) for arg in args]
        if len(expr.args) == 1:
            return apply(operation, *slots)
        return reduce(lambda left, right: apply(operation, left, right), slots)

    def _choose(self, test: Expr, yes: Expr, no: Expr) -> Values:
        if test.reads & self._open:
            return self._network.apply(code.WHERE, self(build.truth(test)), self(yes), self(no))
        return np.where(self._value(test) != 0, self(yes), self(no))

    def _power(self, base: Expr, exponent: Expr) -> Values:
        if not isinstance(exponent, Const):
            return self(_call("exp", exponent * _log(base)))
        if exponent.value < 0:
            return self(1 / base**-exponent.value)
        apply, whole = self._network.apply, exponent.value.is_integer()
        size = self(_call("abs", base)) if whole else self(base)
        if exponent.value % 2 == 1:
            return apply(code.MULTIPLY, self(base), apply(code.POWER, size, self(exponent - 1)))
        return apply(code.POWER, size, self(exponent))

    def _reduce(self, expr: Reduce) -> Values:
        """As a balanced tree, so that a change in one part is quick to follow."""
        index, value = expr.index, self._value
        if expr.name == "min":
            return self(-build.reduce_over("max", index, -expr.body, expr.count))
        shape = (index.extent, *np.broadcast_shapes((1,) * value.depth, self._shape(expr)))
        if np.prod(shape) > MOST_SLOTS:
            raise TooLarge
        places = np.arange(index.extent).reshape([-1] + [1] * value.depth)
        symbols = {**value.symbols, index: places}
        inner = Grounder(self._network, symbols, value.state, self._open, self._slots_of)
        neutral, body = Const(build.NEUTRAL[expr.name]), expr.body
        if expr.count is not Const(index.extent):
            body = build.where(build.less(index, expr.count), body, neutral)
        parts = np.broadcast_to(inner(body), shape)
        while len(parts) > 1:
            paired = len(parts) // 2 * 2
            pairs = self._network.apply(_REDUCTIONS[expr.name], parts[:paired:2], parts[1:paired:2])
            parts = np.concatenate([pairs, parts[paired:]])
        return np.asarray(parts[0]) if len(parts) else self(neutral)

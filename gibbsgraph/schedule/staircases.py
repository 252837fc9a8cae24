"""Rows of a density that read an unknown only through comparisons, as those of a change point do.

As a function of the unknown, such a row is a staircase: it is flat but for a few cuts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import (
    TRUE,
    Apply,
    Expr,
    Index,
    Op,
    Reduce,
    Ref,
    Symbol,
    Variable,
    is_op,
)
from gibbsgraph.algebra.rewrite import substitute, transform
from gibbsgraph.graph.pieces import pieces
from gibbsgraph.schedule.cells import written_out

_RISING = ("floor", "ceil", "trunc", "round", "sign", "exp", "expit")


@dataclass(frozen=True)
class Rows:
    """Each row of `indices` where `guard` holds adds `value` to the log density.

    If there are `cuts`, each of these tests flips at most once as the unknown rises, and the value
    changes only where one of them flips.
    """

    indices: tuple[Index, ...]
    guard: Expr
    value: Expr
    cuts: tuple[Expr, ...] = ()

    @property
    def total(self) -> Expr:
        return build.sum_over(self.indices, build.where(self.guard, self.value, 0))


def split_rows(density: Expr, unknown: Symbol) -> list[Rows]:
    """Parts that add up to the density, but for what is free of the unknown."""
    stand_in = Variable(unknown.name, (), role="scratch")
    stand_in.interval = unknown.interval
    groups: dict[tuple[tuple[Index, ...], Expr], list[Expr]] = {}
    for piece in pieces(substitute(density, {unknown: Ref(stand_in)}), {stand_in}):
        value = substitute(piece.value, {Ref(stand_in): unknown})
        groups.setdefault((piece.indices, piece.guard), []).append(value)
    found = []
    for (indices, guard), values in groups.items():
        value = build.add(*values)
        cuts = _Cuts(unknown).of(value) if indices else None
        found.append(Rows(indices, guard, value, tuple(cuts or ())))
    return found


class Trend(Enum):
    """How an expression changes as the unknown rises."""

    FLAT = 0
    UP = 1
    DOWN = -1
    ONE_WAY = 2  # up in some rows or states, and down in others
    UNKNOWN = 3

    def __neg__(self) -> "Trend":
        return Trend(-self.value) if abs(self.value) == 1 else self


def _together(trends: Iterable[Trend]) -> Trend:
    """The trend of a function that rises with each of its arguments."""
    moving: list[Trend] = [trend for trend in trends if trend is not Trend.FLAT]
    first, *others = moving or [Trend.FLAT]
    agreed = not others or (first in (Trend.UP, Trend.DOWN) and set(others) == {first})
    return first if agreed else Trend.UNKNOWN


class _Cuts:
    def __init__(self, unknown: Symbol) -> None:
        self._unknown = unknown
        self._found: dict[Expr, None] = {}
        self._seen: set[tuple[Expr, Expr]] = set()

    def of(self, value: Expr) -> list[Expr] | None:
        def unroll(node: Expr) -> Expr:
            inside = isinstance(node, Reduce) and self._unknown in node.free
            return written_out(node) if inside else node

        return list(self._found) if self._collect(transform(value, unroll), TRUE) else None

    def _collect(self, node: Expr, guard: Expr) -> bool:
        """`guard` holds where the node is evaluated, and so keeps its indices in range."""
        if self._unknown not in node.free or (node, guard) in self._seen:
            return True
        if not isinstance(node, Op | Ref):
            return False
        if tests := self._tests(node):
            self._found.update(dict.fromkeys(build.where(guard, test, 0) for test in tests))
            return True
        guards = [guard] * len(node.args)
        if is_op(node, "where", "and", "or") and self._unknown not in node.args[0].free:
            yes, no = (
                build.all_of(guard, t) for t in (node.args[0], build.call("not", node.args[0]))
            )
            guards[1:] = [yes, no] if is_op(node, "where") else [yes if is_op(node, "and") else no]
        self._seen.add((node, guard))
        return all(map(self._collect, node.args, guards))

    def _tests(self, node: Expr) -> list[Expr]:
        """For a comparison whose sides cross once: tests that flip wherever it does."""
        if not is_op(node, "less", "less_equal", "equal", "not_equal"):
            return []
        lefts, rights = ([s.args[0], -s.args[0]] if is_op(s, "abs") else [s] for s in node.args)
        pairs = [(left, right) for left in lefts for right in rights]
        if any(_together([-self._trend(a), self._trend(b)]) is Trend.UNKNOWN for a, b in pairs):
            return []
        assert isinstance(node, Op)
        names = [node.name] if node.name.startswith("less") else ["less", "less_equal"]
        return [build.call(name, *pair) for name in names for pair in pairs]

    def _trend(self, expr: Expr) -> Trend:
        if self._unknown not in expr.free or expr is self._unknown:
            return Trend.UP if expr is self._unknown else Trend.FLAT
        args = expr.args
        moving = [arg for arg in args if self._unknown in arg.free]
        if is_op(expr, "add", "minimum", "maximum", *_RISING):
            return _together(map(self._trend, args))
        if is_op(expr, "where") and args[0] not in moving:
            trends = {self._trend(arg) for arg in moving}
            return trends.pop() if len(trends) == 1 else max(trends | {Trend.ONE_WAY}, key=_rank)
        if len(moving) > 1:
            return Trend.UNKNOWN
        if is_op(expr, "multiply") or (is_op(expr, "divide") and moving[0] is args[0]):
            factor = bounds(build.multiply(*(arg for arg in args if arg not in moving)))
            return _scaled(self._trend(moving[0]), factor.low >= 0, factor.high <= 0)
        if isinstance(expr, Ref) and expr.variable.constant and expr.variable.values is not None:
            gaps = np.diff(expr.variable.values, axis=args.index(moving[0]))
            up, down = bool((gaps >= 0).all()), bool((gaps <= 0).all())
            if (up or down) and args.count(moving[0]) == 1:
                return _scaled(self._trend(moving[0]), up, down)
        if isinstance(expr, Apply) and expr.name == "sort" and moving[0] is expr.array:
            return Trend.UP if self._trend(expr.array.body) is Trend.UP else Trend.UNKNOWN
        return Trend.UNKNOWN


def _rank(trend: Trend) -> int:
    return int(trend.value)


def _scaled(trend: Trend, keeps: bool, reverses: bool) -> Trend:
    if keeps or reverses or trend is Trend.UNKNOWN:
        return trend if keeps else -trend
    return Trend.ONE_WAY

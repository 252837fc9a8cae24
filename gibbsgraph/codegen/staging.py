"""Cutting a density that a move evaluates many times into arrays.

What the move does not change is stored once, before it. A costly function is applied to a whole
array of arguments by a kernel, which uses vector instructions and costs nothing to compile.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.derivatives import SLOPES
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import TRUE, Const, Expr, Index, Op, Reduce, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import rebuild, substitute
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.placement import Placement

_MAPPED = ("exp", "log", "log1p", "softplus", "expit")
_WORTH_STORING = 6  # in additions
_FEWEST_MAPPED = 8
_MOST_ROWS = 2_000_000


@dataclass(eq=False)
class Stage:
    """`buffer` holds `body` for all its indices or, with a `count`, for the first of them."""

    buffer: Variable
    indices: tuple[Index, ...]
    body: Expr
    count: Expr | None
    mapped: dict[str, tuple[Variable, ...]]  # by function: its values, and perhaps its slopes
    guarded: bool = False  # whether some of its rows may go unused


@dataclass(frozen=True)
class _Place:
    """The loops around a node, and the test under which it is evaluated."""

    loops: tuple[Index, ...]
    guard: Expr = TRUE

    def under(self, test: Expr) -> "_Place":
        return _Place(self.loops, build.all_of(self.guard, test))


class Stages:
    """`moving` holds the variables or the symbol that the move changes; `most` limits stages."""

    def __init__(self, moving: Iterable[object], most: int) -> None:
        self.moving, self._most = set(moving), most
        self.before: list[Stage] = []
        self.during: list[Stage] = []
        self.chains: dict[Variable, Callable[[Ref], tuple[Expr, Expr]]] = {}
        self._placement = Placement()
        self._stages: dict[tuple[Expr, tuple[int, ...], Expr | None], Stage] = {}
        self._keys: dict[tuple[int, int], Index] = {}
        self._done: dict[tuple[Expr, _Place], Expr] = {}

    def __len__(self) -> int:
        return len(self._stages)

    def moves(self, expr: Expr) -> bool:
        return not (self.moving.isdisjoint(expr.reads) and self.moving.isdisjoint(expr.free))

    def cut(self, expr: Expr, loops: tuple[Index, ...] = ()) -> Expr:
        """The expression in terms of the stages, for use inside these loops."""
        self._visit(expr, _Place(loops))
        self._done.clear()  # a second pass finds the other uses of the arguments that were stored
        return self._visit(expr, _Place(loops))

    @staticmethod
    def buffers(stages: Iterable[Stage]) -> list[Variable]:
        return [v for s in stages for some in ((s.buffer,), *s.mapped.values()) for v in some]

    def _visit(self, node: Expr, place: _Place) -> Expr:
        if (node, place) not in self._done:
            self._done[node, place] = self._rewrite(node, place)
        return self._done[node, place]

    def _rewrite(self, node: Expr, place: _Place) -> Expr:
        if not node.args or not isinstance(node, Op | Reduce):
            return node
        if not self.moves(node):
            worth = node.reads and self._placement.cost(node) >= _WORTH_STORING
            found = self._stage(node, place, 1) if worth and node.free & {*place.loops} else None
            return node if found is None else found[1]
        if is_op(node, "add") and (found := self._stage(node, place, math.inf)):
            return found[1]
        if isinstance(node, Reduce):
            repeated = not node.free >= {*place.loops}
            found = self._stage(node, place, 1) if repeated else None
            return self._inside(node, place) if found is None else found[1]
        if (other := self._in_other_terms(node)) is not node:
            return self._visit(other, place)
        if node.name in _MAPPED and (found := self._stage(node.args[0], place, _FEWEST_MAPPED)):
            return Ref(self._map(found[0], node.name), found[1].args)
        return self._inside(node, place)

    def _inside(self, node: Expr, place: _Place) -> Expr:
        """With its arguments rewritten."""
        args = list(node.args)
        if isinstance(node, Reduce):
            index = node.index.copy() if node.index in place.loops else node.index
            body = substitute(node.body, {node.index: index} if index is not node.index else {})
            inner = _Place((*place.loops, index), place.guard)
            if node.count is not Const(index.extent):
                inner = inner.under(build.less(index, node.count))
            return build.reduce_over(node.name, index, self._visit(body, inner), node.count)
        if not isinstance(node, Op):
            return node
        places = [place] * len(args)
        if node.name in ("where", "and", "weigh"):
            places[1] = place.under(args[0])
        if node.name in ("where", "or"):
            places[-1] = place.under(build.call("not", args[0]))
        if node.name in ("add", "multiply"):
            still = [arg for arg in args if not self.moves(arg)]
            if 1 < len(still) < len(args):
                args = [rebuild(node, still, ()), *(arg for arg in args if arg not in still)]
        return rebuild(node, list(map(self._visit, args, places)), ())

    def _in_other_terms(self, node: Op) -> Expr:
        first, last = node.args[0], node.args[-1]
        if node.name == "softplus" and build.split_number(first)[0] < 0 and _finite_data(first):
            return build.call("softplus", -first) + first  # both tails then share one array
        if node.name == "power" and not isinstance(last, Const) and bounds(first).positive:
            return build.call("exp", last * build.log(first))
        if node.name == "weigh" and self._placement.safe(last) and all(map(_tame, last.walk())):
            return first * last
        return node

    def _stage(self, node: Expr, place: _Place, fewest: float) -> tuple[Stage, Ref] | None:
        """The array that holds a node. A new one is made only for at least `fewest` rows."""
        moves, guard = self.moves(node), place.guard
        safe = self._placement.safe(node)
        loops = tuple(index for index in place.loops if index in node.free or not safe)
        count = None
        if len(loops) == 1:
            for test in conjuncts(guard):
                limits = is_op(test, "less") and test.args[0] is loops[0]
                if limits and self._is_count(test.args[1], place, loops[0]):
                    count = test.args[1]
                    guard = build.all_of(*(t for t in conjuncts(guard) if t is not test))
        if not safe and self.moves(guard):
            return None
        whole = node if safe else build.where(guard, node, 0)
        keys = [self._keys.setdefault((k, i.extent), i.copy()) for k, i in enumerate(loops)]
        key = substitute(whole, dict(zip(loops, keys, strict=True))), shape_of(loops), count
        if key not in self._stages:
            rows = math.prod(shape_of(loops))
            if not fewest <= rows <= _MOST_ROWS or len(self) >= self._most:
                return None
            body = node
            if moves:
                inner = _Place(loops) if safe and count is None else _Place(loops, place.guard)
                if safe and count is not None:
                    inner = _Place(loops, build.less(loops[0], count))
                rewrite = self._inside if isinstance(node, Reduce) else self._visit
                body = rewrite(node, inner)
            buffer = Variable("argument" if moves else "steady", shape_of(loops), role="scratch")
            stage = Stage(buffer, loops, body if safe else build.where(guard, body, 0), count, {})
            self._stages[key] = stage
            (self.during if moves else self.before).append(stage)
            self.moving.update([buffer] * moves)
        stage = self._stages[key]
        stage.guarded |= guard is not TRUE
        return stage, Ref(stage.buffer, loops)

    def _is_count(self, limit: Expr, place: _Place, index: Index) -> bool:
        span = bounds(limit)
        known = not limit.reads and not self.moves(limit) and limit.free.isdisjoint(place.loops)
        return known and span.whole and span.high <= index.extent and self._placement.safe(limit)

    def _map(self, stage: Stage, name: str) -> Variable:
        if name not in stage.mapped:
            names = (name, "slope") if name == "softplus" else (name,)
            stage.mapped[name] = tuple(
                Variable(hint, stage.buffer.shape, role="scratch") for hint in names
            )
            self.moving.update(stage.mapped[name])
            self.chains[stage.mapped[name][0]] = partial(_chain, stage, name)
        return stage.mapped[name][0]


def _chain(stage: Stage, name: str, value: Ref) -> tuple[Expr, Expr]:
    argument, (_, *slopes) = Ref(stage.buffer, value.args), stage.mapped[name]
    return argument, Ref(slopes[0], value.args) if slopes else SLOPES[name](argument, value)


def _finite_data(expr: Expr) -> bool:
    """Whether it reads no infinite number, such as the last cut point of an ordinal model."""
    data = (node for node in expr.walk() if isinstance(node, Const | Ref) and not node.reads)
    return all(map(_tame, data))


def _tame(node: Expr) -> bool:
    """Whether it is finite if its arguments are."""
    if isinstance(node, Const):
        return math.isfinite(node.value)
    if isinstance(node, Ref):
        variable = node.variable
        return variable.interval.finite if variable.constant else variable.role == "node"
    if isinstance(node, Reduce):
        return node.name == "sum"
    return not node.args or is_op(node, "add", "multiply", "weigh", "softplus")


def write_stages(code: Emitter, stages: Iterable[Stage]) -> None:
    for stage in stages:
        buffer, size = stage.buffer, code.size(stage.buffer.size)
        if stage.count is None:
            rows = code.loops(stage.indices)
        else:
            size = code.let("count", bare(code.whole(stage.count)))
            rows = code.loop(stage.indices[0], size)  # type: ignore[assignment]
        with rows:
            value = bare(code.real(stage.body))
            code.line(f"{code.element(Ref(buffer, stage.indices))} = {value}")
        for name, results in stage.mapped.items():
            pointers = map(code.pointer, results)
            code.line(code.call(f"map_{name}", code.pointer(buffer), size, *pointers))
        code.stack[-1].writes.update(Stages.buffers([stage]))

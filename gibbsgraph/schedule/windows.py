"""Inequalities that bound the same expression from both sides, and the room that they leave it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.nodes import Const, Expr, Index, Reduce, Ref, is_op
from gibbsgraph.algebra.rewrite import substitute, transform
from gibbsgraph.schedule.demands import Demand

Weights = dict[Expr, float]


@dataclass(frozen=True)
class Window:
    """In each row of `indices`, the demands keep `core` from `low` to `high`, both included."""

    demands: list[Demand]
    indices: tuple[Index, ...]
    core: Expr
    low: NDArray[Any]
    high: NDArray[Any]
    room: float  # the least high - low in which its parts can trade values by single steps


@dataclass(frozen=True)
class _Side:
    """0 <= offset + the weighted sum of the atoms, which are written in shared indices."""

    demand: Demand
    rows: tuple[Index, ...]  # the demand's own indices on which the atoms depend
    atoms: Weights
    offset: Expr


def find_windows(demands: Sequence[Demand]) -> Iterator[Window]:
    """Those on two or more unknowns, or on a function of them."""
    shared: dict[tuple[str, int, int], Index] = {}
    groups: dict[frozenset[tuple[Expr, float]], list[tuple[_Side, float]]] = {}
    for demand in demands:
        if demand.certain and (side := _side(demand, shared)) is not None:
            unit = _unit(side.atoms)
            keys = {s: frozenset((a, w / s) for a, w in side.atoms.items()) for s in (unit, -unit)}
            scale = -unit if keys[-unit] in groups else unit
            groups.setdefault(keys[scale], []).append((side, scale))
    for sides in groups.values():
        if len({scale > 0 for _, scale in sides}) == 2:
            yield _window(sides, shared)


def _shared(shared: dict[tuple[str, int, int], Index], name: str, place: int, like: Index) -> Index:
    return shared.setdefault((name, place, like.extent), like.copy())


def _side(demand: Demand, shared: dict[tuple[str, int, int], Index]) -> _Side | None:
    if is_op(demand.test, "equal"):
        return None
    parts: Weights = {}
    _add_parts(demand.test.args[1] - demand.test.args[0], 1.0, parts)
    moving = {part: weight for part, weight in parts.items() if part.reads and weight}
    if not moving or not np.isfinite([*moving.values()]).all():
        return None
    rows = tuple(index for index in demand.indices if any(index in part.free for part in moving))
    renamed = {index: _shared(shared, "row", place, index) for place, index in enumerate(rows)}

    def rebind(node: Expr) -> Expr:
        if not isinstance(node, Reduce):
            return node
        depth = sum(isinstance(inner, Reduce) for inner in node.body.walk())
        index = _shared(shared, "bound", depth, node.index)
        return Reduce(node.name, index, node.count, substitute(node.body, {node.index: index}))

    atoms: Weights = {}
    for part, weight in moving.items():
        _add_parts(transform(substitute(part, renamed), rebind), weight, atoms)
    offset = build.add(*(part * weight for part, weight in parts.items() if not part.reads))
    return _Side(demand, rows, atoms, offset) if any(atoms.values()) else None


def _add_parts(expr: Expr, weight: float, parts: Weights) -> None:
    number, rest = build.split_number(expr)
    if is_op(rest, "add"):
        for arg in rest.args:
            _add_parts(arg, weight * number, parts)
    else:
        parts[rest] = parts.get(rest, 0.0) + weight * number


def _unit(atoms: Weights) -> float:
    """A common factor of the weights, by which they can be divided with no rounding."""
    ratios = [abs(weight).as_integer_ratio() for weight in atoms.values()]
    return math.gcd(*(top for top, _ in ratios)) / math.lcm(*(bottom for _, bottom in ratios))


def _window(sides: list[tuple[_Side, float]], shared: dict[tuple[str, int, int], Index]) -> Window:
    first, unit = sides[0]
    own = {_shared(shared, "row", place, index): index for place, index in enumerate(first.rows)}
    parts = [substitute(atom, own) * (weight / unit) for atom, weight in first.atoms.items()]
    core = build.add(*parts)
    whole = bounds(core).whole
    low, high = (np.full(shape_of(first.rows), end) for end in (-np.inf, np.inf))
    for side, scale in sides:
        demand = side.demand
        others = tuple(index for index in demand.indices if index not in side.rows)
        limit = build.where(demand.guard, -side.offset / abs(scale), -np.inf)
        least = evaluate(limit, side.rows + others).reshape(*low.shape, -1).max(axis=-1)
        if whole:
            least = np.floor(least) + 1 if is_op(demand.test, "less") else np.ceil(least)
        low, high = (np.fmax(low, least), high) if scale > 0 else (low, np.fmin(high, -least))
    # Two parts whose steps are a and b can pass each other in a window of a + b values.
    steps = sorted(step for part in parts for step in _steps(part))
    room = sum(steps[-2:]) - 1 if whole and len(steps) > 1 else 0
    return Window([side.demand for side, _ in sides], first.rows, core, low, high, room)


def _steps(part: Expr) -> list[float]:
    """The most that it changes when one whole unknown moves by 1; twice over, for a sum of many."""
    if isinstance(part, Reduce) and part.name == "sum":
        return _steps(part.body) * 2
    if is_op(part, "multiply") and len(moving := [arg for arg in part.args if arg.reads]) == 1:
        known = bounds(build.multiply(*(arg for arg in part.args if not arg.reads)))
        return [step * max(-known.low, known.high) for step in _steps(moving[0])]
    return [] if isinstance(part, Const) else [1.0] if isinstance(part, Ref) else [1.0, 1.0]

"""Substitution, and the functions of whole arrays, which need it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import (
    MINUS_INFINITY,
    ONE,
    Apply,
    Array,
    Const,
    Expr,
    Index,
    Op,
    Operand,
    Reduce,
    Ref,
    Symbol,
    is_op,
)


def binders(expr: Expr) -> tuple[Index, ...]:
    if isinstance(expr, Reduce):
        return (expr.index,)
    return expr.indices if isinstance(expr, Array) else ()


def rebuild(expr: Expr, args: Sequence[Expr], bound: tuple[Index, ...] | None = None) -> Expr:
    """A node like `expr` with other arguments, and perhaps other bound indices."""
    if bound is None and all(new is old for new, old in zip(args, expr.args, strict=True)):
        return expr
    bound = bound or binders(expr)
    match expr:
        case Op():
            return build.call(expr.name, *args)
        case Ref():
            return Ref(expr.variable, tuple(args))
        case Reduce():
            return build.reduce_over(expr.name, bound[0], args[1], args[0])
        case Array():
            return Array(bound, args[0])
        case Apply():
            assert isinstance(args[0], Array)
            return apply(expr.name, args[0], *args[1:])
    return expr


def transform(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Rebuild from the leaves up, passing each node through `change`."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = change(rebuild(node, [visit(arg) for arg in node.args]))
        return done[node]

    return visit(expr)


def substitute(expr: Expr, mapping: Mapping[Any, Expr]) -> Expr:
    """Replace whole nodes, all at once. Bound indices are renamed where they would capture."""
    if not mapping:
        return expr
    symbols = frozenset(key for key in mapping if isinstance(key, Symbol))
    only_symbols = len(symbols) == len(mapping)
    incoming = frozenset().union(*(value.free for value in mapping.values()))
    done: dict[Expr, Expr] = dict(mapping)

    def visit(node: Expr) -> Expr:
        if node not in done:
            if only_symbols and not symbols & node.free:
                return node
            bound = binders(node)
            if any(index in incoming or index in symbols for index in bound):
                fresh = tuple(index.copy() for index in bound)
                renamed = dict(zip(bound, fresh, strict=True))
                done[node] = rebuild(
                    node, [visit(substitute(a, renamed)) for a in node.args], fresh
                )
            else:
                done[node] = rebuild(node, [visit(arg) for arg in node.args])
        return done[node]

    return visit(expr)


def alike(first: Expr, second: Expr) -> bool:
    """Whether two expressions are the same but for the names of the indices that they bind."""
    if first is second or first.free != second.free or first.reads != second.reads:
        return first is second
    ours, theirs = binders(first), binders(second)
    heads = [
        (type(e), getattr(e, "name", None), getattr(e, "variable", None), len(e.args))
        for e in (first, second)
    ]
    if not first.args or heads[0] != heads[1] or shape_of(ours) != shape_of(theirs):
        return False
    renamed = dict(zip(theirs, ours, strict=True))
    pairs = zip(first.args, second.args, strict=True)
    return all(alike(own, substitute(other, renamed)) for own, other in pairs)


def element(array: Expr, *position: Operand) -> Expr:
    assert isinstance(array, Array)
    return substitute(array.body, dict(zip(array.indices, map(build.lift, position), strict=True)))


def _split_scale(array: Array) -> tuple[Expr, Array]:
    """A matrix as a scalar times a matrix."""
    body, own = array.body, frozenset(array.indices)
    if is_op(body, "divide") and not body.args[1].free & own:
        scale, rest = _split_scale(Array(array.indices, body.args[0]))
        return scale / body.args[1], rest
    if is_op(body, "multiply"):
        outside = build.multiply(*(arg for arg in body.args if not arg.free & own))
        inside = build.multiply(*(arg for arg in body.args if arg.free & own))
        if build.split_number(outside)[0] > 0:
            return outside, Array(array.indices, inside)
    return ONE, array


def _inverted(array: Array) -> Array | None:
    """M, if the array is the inverse of M."""
    body = array.body
    if not (isinstance(body, Apply) and body.name == "inverse"):
        return None
    whole = body.position == array.indices and body.array.shape == array.shape
    return body.array if whole and not body.array.free & set(array.indices) else None


def apply(name: str, array: Array, *position: Operand) -> Expr:
    """An element of a function of an array. Scalar factors move outside, where rules see them."""
    if name in ("inverse", "logdet"):
        scale, array = _split_scale(array)
        inner = _inverted(array)
        if name == "logdet":
            rest = Apply(name, array) if inner is None else -apply(name, inner)
            return array.shape[0] * build.log(scale) + rest
        if inner is not None:
            return element(inner, *position) / scale
        return Apply(name, array, tuple(map(build.lift, position))) / scale
    return Apply(name, array, tuple(map(build.lift, position)))


def inverse(matrix: Array) -> Array:
    indices = tuple(index.copy() for index in matrix.indices)
    return Array(indices, apply("inverse", matrix, *indices))


def positive_definite(matrix: Array) -> Expr:
    scale, matrix = _split_scale(matrix)
    inner = _inverted(matrix)
    if inner is None:
        rest = build.less(MINUS_INFINITY, Apply("logdet", matrix))
    else:
        rest = positive_definite(inner)
    return build.all_of(build.less(Const(0), scale), rest)

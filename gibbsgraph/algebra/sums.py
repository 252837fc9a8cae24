"""Reductions in their cheapest form, and computing once whatever depends on data alone."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import (
    TRUE,
    Apply,
    Array,
    Const,
    Expr,
    Index,
    Reduce,
    Ref,
    is_op,
    table,
)
from gibbsgraph.algebra.rewrite import binders, rebuild

_SMALL_TABLE = 100_000


def conjuncts(test: Expr) -> list[Expr]:
    if is_op(test, "and"):
        return [part for arg in test.args for part in conjuncts(arg)]
    return [] if test is TRUE else [test]


def reduce_rows(name: str, indices: Sequence[Index], guard: Expr, body: Expr) -> Expr:
    """Reduce over the rows where the guard holds, with what is the same in all of them outside."""
    neutral, own = build.NEUTRAL[name], frozenset(indices)
    tests = conjuncts(guard)
    leading = next((k for k, test in enumerate(tests) if test.free & own), len(tests))
    outer, inner = build.all_of(*tests[:leading]), build.all_of(*tests[leading:])
    if name == "sum" and inner is TRUE:
        return build.where(outer, _summed(indices, body), 0)
    body = build.where(inner, body, neutral)
    for index in reversed(indices):
        if name == "sum" or index in body.free:
            body = build.reduce_over(name, index, body)
    return build.where(outer, body, neutral)


def split_factors(expr: Expr, indices: frozenset[Index]) -> tuple[Expr, Expr]:
    """The factors that are free of the indices, and the rest."""
    if not expr.free & indices:
        return expr, build.lift(1)
    if is_op(expr, "multiply"):
        outside, inside = zip(*(split_factors(arg, indices) for arg in expr.args), strict=True)
        return build.multiply(*outside), build.multiply(*inside)
    if is_op(expr, "divide") and not expr.args[1].free & indices:
        scale, rest = split_factors(expr.args[0], indices)
        return scale / expr.args[1], rest
    return build.lift(1), expr


def _summed(indices: Sequence[Index], body: Expr) -> Expr:
    if not indices or body is Const(0):
        return body
    own = frozenset(indices)
    scale, body = split_factors(body, own)
    if is_op(body, "add"):
        parts = [split_factors(arg, own) for arg in body.args]
        if not any(rest.reads for _, rest in parts):
            return scale * build.add(*(_summed(indices, arg) for arg in body.args))
    unused = [index for index in indices if index not in body.free]
    used = [index for index in indices if index in body.free]
    return build.multiply(
        scale, *(build.sum_over([index], 1) for index in unused), build.sum_over(used, body)
    )


def row_data(exprs: Iterable[Expr], own: frozenset[Index]) -> list[Expr]:
    """The largest parts that depend on the row and on nothing that changes."""
    found, stack, seen = [], list(exprs), set()
    while stack:
        node = stack.pop()
        if node not in seen and node.free & own:
            seen.add(node)
            if node.reads or not node.free <= own:
                stack.extend(node.args)
            else:
                found.append(node)
    return found


def _is_plain(expr: Expr) -> bool:
    """As cheap to compute as it would be to look up."""
    return all(map(_is_index_arithmetic, expr.args if isinstance(expr, Ref) else [expr]))


def _is_index_arithmetic(expr: Expr) -> bool:
    if isinstance(expr, Ref):
        return False
    if isinstance(expr, Reduce):
        return expr.name == "sum" and all(isinstance(arg, Const) for arg in expr.args)
    cheap = not expr.args or is_op(expr, "add", "multiply", "where", *build.TRUTH_OPERATORS)
    return cheap and all(map(_is_index_arithmetic, expr.args))


def fold_data(expr: Expr, known: dict[Expr, Expr] | None = None) -> Expr:
    """Replace each largest part that depends on data and indices alone by a table of its values."""
    known = {} if known is None else known
    if expr not in known:
        known[expr] = _fold(expr, known)
    return known[expr]


def _fold(expr: Expr, known: dict[Expr, Expr]) -> Expr:
    if _from_data(expr) and not isinstance(expr, Array):
        if _is_plain(expr):
            return expr
        nodes = list(expr.walk())
        indices = [n for n in nodes if isinstance(n, Index) and n in expr.free]
        arrays = [n.variable for n in nodes if isinstance(n, Ref)]
        size = math.prod(index.extent for index in indices)
        if size <= max([_SMALL_TABLE, *(2 * array.size for array in arrays)]):
            values = evaluate(expr, indices)
            if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all():
                values = values.astype(np.int64)
            return Ref(
                table(_table_name(expr, [a.name for a in arrays if a.role == "data"]), values),
                tuple(indices),
            )
    args = list(expr.args)
    if is_op(expr, "add", "multiply"):
        fixed = [arg for arg in args if _from_data(arg) and not isinstance(arg, Const)]
        rows = max((arg.free for arg in fixed), key=len, default=frozenset())
        fixed = [arg for arg in fixed if arg.free <= rows]
        if 1 < len(fixed) < len(args) and not _from_data(expr):
            merged = fold_data(rebuild(expr, fixed, ()), known)
            rest = [fold_data(arg, known) for arg in args if arg not in fixed]
            return rebuild(expr, [merged, *rest], ())
    return rebuild(expr, [fold_data(arg, known) for arg in args], binders(expr))


def _from_data(expr: Expr) -> bool:
    return not expr.reads and all(isinstance(symbol, Index) for symbol in expr.free)


def _table_name(expr: Expr, sources: list[str]) -> str:
    names = list(dict.fromkeys(sources))[:2] or ["table"]
    named = isinstance(expr, Reduce | Apply) or is_op(expr, "log", "exp")
    return "_".join([getattr(expr, "name", "")] * named + names + ["folded"] * (not named))

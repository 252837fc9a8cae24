"""Proving that weights always sum to one, so that their normaliser can be left out.

The sum is written out as a polynomial in the model's elements, and algebra must reduce it to 1 in
every row and for every value of each random index. No value is ever tried. A sum that is not proved
keeps its normaliser, which costs time and perhaps a conjugate update, but is always right.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import evaluate, shape_of
from gibbsgraph.algebra.identities import Budget, RowsDiffer, Unproved
from gibbsgraph.algebra.nodes import Const, Expr, Index, Reduce, Ref, is_op, table
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.algebra.sums import row_data
from gibbsgraph.graph.ownership import NOBODY
from gibbsgraph.graph.reads import flat_elements
from gibbsgraph.graph.unrolling import Facts, Unroller

Rows = dict[Index, NDArray[Any]]

_MOST_CASES = 20_000_000  # distinct rows times the values of the random indices
_SLAB = 16_384  # the cases in one proof, each of which adds a number to every coefficient
_BUDGET = 30_000_000  # for one slab: some seconds, and enough for a stick of 3,000 pieces


def sums_to_one(total: Expr, domain: Sequence[Index], facts: Facts) -> bool:
    """Whether the sum is proved to be 1, wherever it is defined."""
    total, choices = _with_choices(total, domain)
    rows = _distinct_rows(total, [index for index in domain if index in total.free])
    try:
        with np.errstate(all="ignore"):
            return all(_proved(total, slab, facts) for slab in _slabs(rows, choices))
    except (Unproved, RecursionError):
        return False


def _with_choices(total: Expr, domain: Sequence[Index]) -> tuple[Expr, list[Index]]:
    """With an index of its own, over all its values, for each whole number that picks weights."""
    choices: list[Index] = []

    def choose(nodes: list[Expr]) -> Expr:
        mapping = {}
        for node in dict.fromkeys(nodes):
            interval = bounds(node)
            if (
                node.reads
                and interval.whole
                and interval.finite
                and node.free <= {*domain, *choices}
            ):
                first = math.ceil(interval.low)
                choices.append(Index("choice", max(math.floor(interval.high) - first + 1, 1)))
                mapping[node] = choices[-1] + first
        return substitute(total, mapping)

    def picking() -> list[Expr]:
        pickers = (
            n for n in total.walk() if isinstance(n, Ref) or is_op(n, *build.TRUTH_OPERATORS)
        )
        return [arg for node in pickers for arg in node.args if arg.reads]

    # Labels come first, since an index and the tests that guard it are functions of the same one.
    total = choose([node for arg in picking() for node in arg.walk() if isinstance(node, Ref)])
    total = choose([node for arg in picking() for node in arg.walk() if is_op(node, "checked")])
    total = choose(picking())
    return total, [index for index in choices if index in total.free]


def _distinct_rows(total: Expr, indices: Sequence[Index]) -> Rows:
    """One row for all those that give the sum the same data and the same elements."""
    count = math.prod(shape_of(indices))
    kinds, first = np.zeros(count, np.int64), np.zeros(1, np.int64)
    for leaf in row_data([total], frozenset(indices)):
        values, codes = np.unique(evaluate(leaf, indices).ravel(), return_inverse=True)
        _, first, kinds = np.unique(kinds * len(values) + codes, True, True)
        if len(first) == count:
            break
    places = np.unravel_index(first, shape_of(indices)) if indices else ()
    return dict(zip(indices, places, strict=True))


def _slabs(rows: Rows, choices: Sequence[Index]) -> Iterator[Rows]:
    shape = (_count(rows), *shape_of(choices))
    if (cases := math.prod(shape)) > _MOST_CASES:
        raise Unproved
    for first in range(0, cases, _SLAB):
        row, *chosen = np.unravel_index(np.arange(first, min(first + _SLAB, cases)), shape)
        yield _some(rows, row) | dict(zip(choices, chosen, strict=True))


def _count(rows: Rows) -> int:
    return max(map(len, rows.values()), default=1)


def _some(rows: Rows, picked: Any) -> Rows:
    return {index: values[picked] for index, values in rows.items()}


def _proved(total: Expr, slab: Rows, facts: Facts) -> bool:
    if _is_whole_simplex(total, slab, facts):
        return True
    budget, waiting = Budget(_BUDGET), [slab]
    while waiting:
        rows, unroller = waiting.pop(), Unroller(facts, budget)
        try:
            if unroller.algebra.vanishes(unroller.polynomial(total - 1, rows)):
                continue
        except RowsDiffer as split:
            waiting += [_some(rows, split.labels == label) for label in np.unique(split.labels)]
            continue
        if (count := _count(rows)) == 1:
            return False
        # Each row may hold for a reason of its own. If the first does not, that ends it.
        parts = slice(count // 2 + 1, None), slice(1, count // 2 + 1), slice(1)
        waiting += [some for part in parts if _count(some := _some(rows, part))]
    return True


def _is_whole_simplex(total: Expr, rows: Rows, facts: Facts) -> bool:
    """The commonest sum, of all the parts of one simplex, which may be a very long one."""
    if not (isinstance(total, Reduce) and isinstance(cell := total.body, Ref)):
        return False
    plain = total.count is Const(total.index.extent) and not any(arg.reads for arg in cell.args)
    if not plain or cell.variable.constant or _count(rows) * total.index.extent > _MOST_CASES:
        return False
    case = Index("case", _count(rows))
    listed = substitute(cell, {i: Ref(table("rows", v), (case,)) for i, v in rows.items()})
    assert isinstance(listed, Ref)
    elements = flat_elements(listed, (case, total.index))
    if not ((elements >= 0) & (elements < cell.variable.size)).all():
        return False
    numbers, lines, positions = facts.places(cell.variable)[:, elements]
    lengths = {facts.cells(n).shape[1] if n != NOBODY else 0 for n in np.unique(numbers).tolist()}
    return bool(
        lengths == {total.index.extent} != {1}
        and (numbers == numbers[:, :1]).all()
        and (lines == lines[:, :1]).all()
        and (positions == np.arange(total.index.extent)).all()
    )

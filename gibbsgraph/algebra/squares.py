"""Gathering a square that was written multiplied out, so that it keeps its digits.

Where y and mu are near 10^8, each term of y*y - 2*y*mu + mu*mu is rounded to a whole number, and
their sum is noise. (y - mu)**2 is the same polynomial, and is accurate.
"""

from collections.abc import Sequence
from itertools import compress, permutations

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Const, Expr, Reduce, is_op
from gibbsgraph.algebra.polynomials import (
    Expansion,
    Monomial,
    Polynomial,
    atom,
    merged,
    product,
    raised,
    scaled,
    total,
)
from gibbsgraph.algebra.rewrite import alike, rebuild, substitute, transform

_LONGEST_SUM = 64  # the terms of a square of ten parts, and a few more


def complete_squares(expr: Expr) -> Expr:
    """The same function, with each sum that holds all the terms of a square written with it."""
    if not _may_hold_a_square([expr]):
        return expr
    return transform(expr, lambda node: _completed(node) if is_op(node, "add") else node)


def _may_hold_a_square(exprs: Sequence[Expr]) -> bool:
    """Whether some product reads one unknown twice."""
    return any(
        sum(len(arg.reads) for arg in node.args) > len(node.reads)
        if is_op(node, "multiply")
        else is_op(node, "power") and node.args[1] is Const(2) and node.reads
        for expr in exprs
        for node in expr.walk()
    )


def _squared(nodes: Sequence[Expr]) -> list[Expr]:
    """What these nodes multiply by itself."""
    found = []
    for node in nodes:
        if is_op(node, "power") and node.args[1] is Const(2):
            found.append(node.args[0])
        elif is_op(node, "multiply"):
            found += [arg for place, arg in enumerate(node.args) if arg in node.args[:place]]
    return found


def _completed(node: Expr) -> Expr:
    if not node.reads or not 1 < len(node.args) <= _LONGEST_SUM:
        return node
    if found := _with_square(node.args) or _under_one_sum(node.args):
        return _completed(found) if is_op(found, "add") else found
    return node


def _with_square(terms: Sequence[Expr]) -> Expr | None:
    """With one square gathered. The terms that have no part in it stay as they were written."""
    if not _may_hold_a_square(terms):
        return None
    bases = _squared([node for term in terms for node in term.walk()])
    # A bracket that is already squared is one value. Opening it would lose what it saves.
    expansion = Expansion({base for base in bases if is_op(base, "add")})
    parts = _about_means([expansion.of(term) for term in terms], expansion)
    whole = total(parts)

    def unknown(monomial: Monomial) -> Monomial:
        return frozenset(item for item in monomial if expansion.atoms[item[0]].reads)

    for lead, pivot in ((m, number) for m in whole for number, n in sorted(unknown(m)) if n == 2):
        if (found := _square_at(whole, lead, pivot)) is None:
            continue
        scale, root = found
        square = product(scale, product(root, root))
        touched = set(map(unknown, square))
        opened = [not touched.isdisjoint(map(unknown, part)) for part in parts]
        rest = total([*compress(parts, opened), scaled(square, -1.0)])
        # The square of the data may have been given as other data, or as a rounded number. What is
        # left of it is then gathered, and computed once. Every other term must cancel exactly.
        left = {unknown(monomial) for monomial in rest.keys() & square.keys()}
        if not (touched <= set(map(unknown, whole)) and left <= set(map(unknown, scale))):
            continue
        groups: dict[Monomial, Polynomial] = {}
        for monomial, number in rest.items():
            groups.setdefault(unknown(monomial), {})[monomial - unknown(monomial)] = number
        written = expansion.expression
        return build.add(
            written(scale) * written(root) ** 2,
            *(written(data) * written({monomial: 1.0}) for monomial, data in groups.items()),
            *(term for term, used in zip(terms, opened, strict=True) if not used),
        )
    return None


def _square_at(
    whole: Polynomial, lead: Monomial, pivot: int
) -> tuple[Polynomial, Polynomial] | None:
    """g and r such that g r² has the term `lead`, and the terms that are linear in the pivot."""
    own = frozenset([(pivot, 1)])
    leading = lead - raised(own, 2)
    linear = {m - own: number for m, number in whole.items() if own <= m}
    # A squared factor that the linear terms have only once, as x in (y - b x)², goes in the root.
    beside = frozenset(
        (number, 1)
        for number, power in leading
        if power == 2 and any((number, 1) in monomial for monomial in linear)
    )
    scale = merged([leading, raised(beside, -2)])
    others = scaled(linear, 0.5 / whole[lead], raised(merged([scale, beside]), -1))
    others = {m: number for m, number in others.items() if all(power > 0 for _, power in m)}
    return ({scale: whole[lead]}, {beside | own: 1.0} | others) if others else None


def _about_means(parts: list[Polynomial], expansion: Expansion) -> list[Polynomial]:
    """For data whose sum is there too, sum(y*y) as sum((y - mean)**2) + sum(y)**2 / n."""
    sums = [node for node in expansion.atoms if _is_full_sum(node) and not node.reads]
    for squares, plain in permutations(sums, 2):
        assert isinstance(squares, Reduce) and isinstance(plain, Reduce)
        index, count = squares.index, plain.index.extent
        value = substitute(plain.body, {plain.index: index})
        if index.extent == count and any(alike(squares.body, f) for f in (value**2, value * value)):
            spread = build.sum_over([index], (value - plain / count) ** 2)
            form = atom(expansion.number(spread)) | scaled(
                atom(expansion.number(plain), 2), 1 / count
            )
            old = frozenset([(expansion.number(squares), 1)])
            parts = [
                total(scaled(form, n, m - old) if old <= m else {m: n} for m, n in part.items())
                for part in parts
            ]
    return parts


def _is_full_sum(node: Expr) -> bool:
    return (
        isinstance(node, Reduce) and node.name == "sum" and node.count is Const(node.index.extent)
    )


def _under_one_sum(terms: Sequence[Expr]) -> Expr | None:
    """sum(y*y) - 2 * sum(y*mu) + sum(mu*mu), whose square shows once the three sums are one."""
    by_length: dict[int, list[tuple[Expr, Reduce]]] = {}
    for term in terms:
        sums = list(filter(_is_full_sum, term.args if is_op(term, "multiply") else [term]))
        if len(sums) == 1 and isinstance(sums[0], Reduce):
            by_length.setdefault(sums[0].index.extent, []).append((term, sums[0]))
    for some in (some for some in by_length.values() if len(some) > 1):
        index, inner = some[0][1].index.copy(), []
        for term, each in some:
            body = substitute(each.body, {each.index: index})
            args = [body if arg is each else arg for arg in term.args]
            inner.append(body if term is each else rebuild(term, args))
        if found := _with_square(inner):
            others = list(terms)
            for term, _ in some:
                others.remove(term)
            return build.add(build.sum_over([index], found), *others)
    return None

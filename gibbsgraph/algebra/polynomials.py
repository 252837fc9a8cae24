"""Polynomials over numbered atoms, for showing that two expressions are the same.

A coefficient is a number, or an array with one number for each row of a plate.
"""

import math
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Const, Expr, is_op

Monomial: TypeAlias = frozenset[tuple[int, float]]  # atoms, each with its exponent
Polynomial: TypeAlias = dict[Monomial, Any]

UNIT: Monomial = frozenset()
# The floats nearest to 0.3 and 0.7 do not sum to 1. Coefficients cancel if what is left of them is
# no more than their own last two bits. That does not depend on the values of the atoms.
_ROUNDING = 2.0**-50
_MOST_TERMS = 64  # a longer product stays one atom; no formula written by hand needs more


def constant(number: Any) -> Polynomial:
    return {UNIT: number} if np.any(number) else {}


def atom(number: int, exponent: float = 1) -> Polynomial:
    return {frozenset([(number, exponent)]): 1.0}


def added(parts: list[Any]) -> Any:
    """The sum of some coefficients, or None if they cancel."""
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, float) for part in parts):
        size = sum(map(abs, parts))
        if not math.isfinite(size):
            return sum(parts)
        number = math.fsum(parts)
        return number if abs(number) > _ROUNDING * size else None
    total, sizes = sum(parts), sum(map(np.abs, parts))
    return None if np.all((np.abs(total) <= _ROUNDING * sizes) & np.isfinite(sizes)) else total


def total(parts: Iterable[Polynomial]) -> Polynomial:
    gathered: dict[Monomial, list[Any]] = {}
    for part in parts:
        for monomial, coefficient in part.items():
            gathered.setdefault(monomial, []).append(coefficient)
    sums = ((monomial, added(each)) for monomial, each in gathered.items())
    return {monomial: number for monomial, number in sums if number is not None}


def merged(monomials: Iterable[Monomial]) -> Monomial:
    """The product of monomials."""
    exponents: dict[int, float] = {}
    for monomial in monomials:
        for number, exponent in monomial:
            exponents[number] = exponents.get(number, 0) + exponent
    return frozenset(item for item in exponents.items() if item[1])


def raised(monomial: Monomial, power: float) -> Monomial:
    return frozenset((number, exponent * power) for number, exponent in monomial if power)


def scaled(polynomial: Polynomial, number: Any, monomial: Monomial = UNIT) -> Polynomial:
    return {
        merged([own, monomial]) if monomial else own: number * coefficient
        for own, coefficient in polynomial.items()
    }


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    return total(scaled(second, number, monomial) for monomial, number in first.items())


class Expansion:
    """Multiplies expressions out, and writes polynomials as expressions again.

    Whatever is not a sum, a product or a whole power is an atom, and so is each node in `kept`.
    A divisor's reciprocal is an atom of its own, so nothing is assumed not to be zero.
    """

    def __init__(self, kept: Collection[Expr] = ()) -> None:
        self.atoms: list[Expr] = []
        self._kept = kept
        self._numbers: dict[Expr, int] = {}
        self._known: dict[Expr, Polynomial] = {}

    def of(self, expr: Expr) -> Polynomial:
        if expr not in self._known:
            found = None if expr in self._kept else self._expanded(expr)
            self._known[expr] = atom(self.number(expr)) if found is None else found
        return self._known[expr]

    def number(self, expr: Expr) -> int:
        if expr not in self._numbers:
            self._numbers[expr] = len(self.atoms)
            self.atoms.append(expr)
        return self._numbers[expr]

    def _expanded(self, expr: Expr) -> Polynomial | None:
        args = expr.args
        if isinstance(expr, Const):
            return constant(expr.value) if math.isfinite(expr.value) else None
        if is_op(expr, "add"):
            return total(map(self.of, args))
        if is_op(expr, "divide"):
            top, bottom = self.of(args[0]), args[1]
            if isinstance(bottom, Const) and bottom.value and math.isfinite(bottom.value):
                return scaled(top, 1 / bottom.value)
            number, rest = build.split_number(bottom)
            if not number or not math.isfinite(number):
                return None
            return product(top, scaled(atom(self.number(1 / rest)), 1 / number))
        if is_op(expr, "power") and args[1] in (Const(2), Const(3)):
            args = (args[0],) * (2 if args[1] is Const(2) else 3)
        elif not is_op(expr, "multiply"):
            return None
        result = constant(1.0)
        for factor in map(self.of, args):
            if len(result) * len(factor) > _MOST_TERMS:
                return None
            result = product(result, factor)
        return result

    def expression(self, polynomial: Polynomial) -> Expr:
        return build.add(
            *(
                build.multiply(number, *(self.atoms[k] ** power for k, power in sorted(monomial)))
                for monomial, number in polynomial.items()
            )
        )

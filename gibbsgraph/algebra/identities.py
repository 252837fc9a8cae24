"""Showing by algebra that a rational function of opaque atoms is zero.

A bracket that is multiplied or divided by is not multiplied out: it gets a name, which is one more
atom. `vanishes` then replaces the names one at a time, and lets terms cancel after each. So the sum
of K stick-breaking weights never has more than K terms, where multiplying out would give 2^K.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gibbsgraph.algebra.polynomials import (
    UNIT,
    Monomial,
    Polynomial,
    added,
    atom,
    constant,
    merged,
    product,
    raised,
    scaled,
    total,
)

_SPARE_TERMS = 2048  # a true identity shrinks as names are replaced, so growth past this is futile
# Brackets side by side can be opened in any order. Beyond so many, each further one is multiplied
# by a name for all those before it, which keeps the terms of a long stick short.
_LONGEST_PRODUCT = 48
_LONGEST_ARGUMENT = 64  # the terms to which a function's argument is multiplied out


class Unproved(Exception):
    """The proof gives up, which says nothing about whether the identity holds."""


class RowsDiffer(Exception):
    """The rows need separate proofs, one for each distinct label."""

    def __init__(self, labels: Any) -> None:
        self.labels = labels


class Budget:
    """Bounds the time of a proof, in units of about one dictionary lookup."""

    def __init__(self, units: int) -> None:
        self._left = units

    def spend(self, units: int) -> None:
        self._left -= units
        if self._left < 0:
            raise Unproved


def _key(number: Any) -> Hashable:
    return number if isinstance(number, float) else (number + 0.0).tobytes()


def key(polynomial: Polynomial) -> Hashable:
    return frozenset((monomial, _key(number)) for monomial, number in polynomial.items())


def _sign(polynomial: Polynomial) -> float:
    """1 for one of p and -p, and -1 for the other."""
    numbers = np.ravel(polynomial[min(polynomial, key=sorted)])
    return -1.0 if numbers[np.argmax(numbers != 0)] < 0 else 1.0


class Algebra:
    """Sums, products and a few functions of polynomials, over atoms that it numbers."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._numbers: dict[Hashable, int] = {}
        self._brackets: dict[int, Polynomial] = {}  # what each name stands for
        self._sizes: dict[int, int] = {}
        self._logs: dict[Monomial, Polynomial] = {}  # the argument of each logarithm
        # These go by the identity of polynomials, which they hold so that it is not used again.
        self._products: dict[tuple[int, int], tuple[Polynomial, Polynomial, Polynomial]] = {}
        self._factors: dict[int, tuple[Polynomial, Any, Monomial]] = {}

    def opaque(self, *identity: Hashable) -> Polynomial:
        """A value of which only this is known: that the same identity gives the same value."""
        return atom(self._number(identity))

    def _number(self, identity: Hashable) -> int:
        return self._numbers.setdefault(identity, len(self._numbers))

    def add(self, parts: Sequence[Polynomial]) -> Polynomial:
        self._budget.spend(sum(map(len, parts)))
        return total(parts)

    def multiply(self, parts: Sequence[Polynomial]) -> Polynomial:
        if not all(parts):
            return {}
        self._budget.spend(len(parts))
        number, result = 1.0, None
        for part in parts:
            if len(part) == 1 and UNIT in part:
                number = number * part[UNIT]
            elif result is None:
                result = part
            else:  # running products start alike, so most pairs have been seen
                pair = id(result), id(part)
                if pair not in self._products:
                    self._products[pair] = self._times(result, part), result, part
                result = self._products[pair][0]
        if result is None:
            return constant(number)
        return result if isinstance(number, float) and number == 1 else scaled(result, number)

    def _times(self, *pair: Polynomial) -> Polynomial:
        small, large = sorted(pair, key=self._size)
        self._budget.spend(_LONGEST_PRODUCT + len(small))
        if self._size(large) < _LONGEST_PRODUCT:
            number, monomial = self._factor(small)
            small = {monomial: number}
        return scaled(small, *self._factor(large))

    def _size(self, value: Polynomial) -> int:
        """The most brackets in one term, with those inside others."""
        return max(sum(self._sizes.get(name, 0) for name, _ in monomial) for monomial in value)

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        if exponent in (0, 1) or (exponent > 0 and not base):
            return base if exponent else constant(1.0)
        if exponent < 0 and not np.all(nonzero := sum(number != 0 for number in base.values())):
            raise RowsDiffer(nonzero > 0) if np.any(nonzero) else Unproved
        number, monomial = self._factor(base)
        return {raised(monomial, exponent): np.float_power(number, exponent)}

    def complement(self, value: Polynomial) -> Polynomial:
        return total([constant(1.0), scaled(value, -1.0)])

    def _factor(self, value: Polynomial) -> tuple[Any, Monomial]:
        """As one term, by naming it if it has several."""
        if len(value) == 1:
            ((monomial, number),) = value.items()
            return number, monomial
        if id(value) not in self._factors:
            self._budget.spend(sum(map(len, value)))
            sign = _sign(value)
            name = self._number(key(bracket := scaled(value, sign)))
            self._brackets[name], self._sizes[name] = bracket, 1 + self._size(value)
            self._factors[id(value)] = value, sign, frozenset([(name, 1)])
        return self._factors[id(value)][1:]

    def argument(self, value: Polynomial) -> Polynomial:
        """Multiplied out if that is short, so that b * (x - c) and b * x - b * c are the same."""
        for monomial, number in value.items():
            for name, exponent in sorted(monomial):
                bracket = self._brackets.get(name)
                if bracket and exponent > 0 and len(bracket) + len(value) <= _LONGEST_ARGUMENT:
                    self._budget.spend(_LONGEST_ARGUMENT)
                    opened = scaled(bracket, number, merged([monomial, frozenset([(name, -1)])]))
                    return self.argument(total([value, {monomial: -number}, opened]))
        return value

    def log(self, value: Polynomial) -> Polynomial:
        (monomial,) = log = self.opaque("log", key(value))
        self._logs[monomial] = value
        return log

    def exp(self, value: Polynomial) -> Polynomial:
        """A product with one factor for each term, so that a softmax's shift cancels."""
        factors = []
        for monomial, number in self.argument(value).items():
            if not np.isfinite(number).all():
                raise Unproved
            if not isinstance(number, float):
                sign = _sign({monomial: number})
                factors.append(atom(self._number(("exp", monomial, _key(sign * number))), sign))
            elif monomial in self._logs and number.is_integer():
                factors.append(self.power(self._logs[monomial], int(number)))
            else:
                factors.append(atom(self._number(("exp", monomial)), number))
        return self.multiply(factors)

    def distribution(self, name: str, value: Polynomial) -> Polynomial:
        """`expit` or `normal_cdf`, for both of which f(-x) is 1 - f(x)."""
        value = self.argument(value)
        if not value:
            return constant(0.5)
        if np.any(infinite := np.isinf(value.get(UNIT, 0.0))):  # an outer cut point
            if not np.all(infinite):
                raise RowsDiffer(infinite)
            return constant(1.0 * (value[UNIT] > 0))
        if _sign(value) > 0:
            return self.complement(self.distribution(name, scaled(value, -1.0)))
        if name == "expit":
            return self.power(total([constant(1.0), self.exp(scaled(value, -1.0))]), -1)
        return self.opaque(name, key(value))

    def vanishes(self, value: Polynomial) -> bool:
        """Whether it is shown to be 0 for all values of the atoms at which it is defined."""
        terms = _Terms(self._brackets, self._budget)
        terms.add(value)
        while terms.names and len(terms.all) <= _SPARE_TERMS + 4 * len(value):
            # The outermost name, and of those the one in fewest terms: the last piece of a stick.
            size = max(map(self._sizes.__getitem__, terms.names))
            outermost = [name for name in terms.names if self._sizes[name] == size]
            self._budget.spend(len(terms.names))
            terms.remove_one(min(outermost, key=lambda name: (len(terms.names[name]), -name)))
        return not terms.all


class _Terms:
    """A polynomial that is being reduced, with the terms in which each name still occurs."""

    def __init__(self, brackets: dict[int, Polynomial], budget: Budget) -> None:
        self.all: Polynomial = {}
        self.names: dict[int, dict[Monomial, float]] = defaultdict(dict)
        self._brackets, self._budget = brackets, budget

    def add(self, value: Polynomial) -> None:
        for monomial, number in value.items():
            self._budget.spend(1 + len(monomial) // 2)
            if monomial not in self.all:
                self.all[monomial] = number
                for name, exponent in monomial:
                    if name in self._brackets:
                        self.names[name][monomial] = exponent
            elif (both := added([self.all[monomial], number])) is None:
                self._take(monomial)
            else:
                self.all[monomial] = both

    def _take(self, monomial: Monomial) -> Any:
        for name, _ in monomial:
            if name in self._brackets:
                del self.names[name][monomial]
                if not self.names[name]:
                    del self.names[name]
        return self.all.pop(monomial)

    def remove_one(self, name: int) -> None:
        """One step towards being rid of a name. It keeps whether the whole is zero."""
        bracket, exponents = self._brackets[name], dict(self.names[name])
        lowest = min(exponents, key=exponents.__getitem__)
        if exponents[lowest] > 0:
            inverse, top = frozenset([(name, -1)]), max(exponents.values())
            highest = [monomial for monomial, exponent in exponents.items() if exponent == top]
            self._budget.spend(len(highest) * len(bracket))
            self.add(product({merged([m, inverse]): self._take(m) for m in highest}, bracket))
        elif not self._cancel(name, lowest):
            self.add(
                scaled({m: self._take(m) for m in list(self.all)}, 1.0, frozenset([(name, 1)]))
            )

    def _cancel(self, name: int, term: Monomial) -> bool:
        """Gather terms over one divisor into a multiple of it: a / (a + b) + b / (a + b) is 1."""
        bracket = self._brackets[name]
        self._budget.spend(len(bracket))
        for part, number in bracket.items():
            common = merged([term, raised(part, -1)])
            if np.all(number) and all(merged([common, other]) in self.all for other in bracket):
                share = self._take(term) / number
                others = {other: each for other, each in bracket.items() if other is not part}
                self.add(scaled(others, -share, common))
                self.add(scaled(atom(name), share, common))
                return True
        return False

"""What a family of distributions states about itself."""

from __future__ import annotations

import inspect
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

from gibbsgraph.algebra import build
from gibbsgraph.algebra.from_sympy import Recipe, follow, recipe_of
from gibbsgraph.algebra.lazy_sympy import sympy
from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, ZERO, Expr, Index
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.native.cache import derived_from

Formula = Callable[..., Any]


@dataclass(frozen=True)
class Condition:
    """A test that holds, at every value of `indices`, wherever the density is not zero."""

    test: Expr
    text: str  # such as "sd must be positive"
    indices: tuple[Index, ...] = ()
    subject: Expr | None = None  # the value to show when it fails

    def map(self, change: Callable[[Expr], Expr]) -> Condition:
        subject = None if self.subject is None else change(self.subject)
        return Condition(change(self.test), self.text, self.indices, subject)

    def substitute(self, mapping: Mapping[Any, Expr]) -> Condition:
        return self.map(lambda expr: substitute(expr, mapping))


def is_whole(value: Expr) -> Expr:
    return build.equal(value, build.call("floor", value))


REQUIREMENTS: dict[str, tuple[str, Callable[[Expr], Expr]]] = {
    "positive": ("must be positive", lambda value: build.less(0, value)),
    "not_negative": ("must not be negative", lambda value: build.less_equal(0, value)),
    "probability": (
        "must be between 0 and 1",
        lambda value: build.all_of(build.less_equal(0, value), build.less_equal(value, 1)),
    ),
    "whole": ("must be a whole number", is_whole),
    "count": (
        "must be a whole number that is not negative",
        lambda value: build.all_of(build.less_equal(0, value), is_whole(value)),
    ),
}


def require(kind: str, name: str, value: Expr, indices: tuple[Index, ...] = ()) -> Condition:
    """That a value is positive, not_negative, a probability, whole or a count."""
    text, test = REQUIREMENTS[kind]
    return Condition(test(value), f"{name} {text}", indices, value)


@dataclass(frozen=True, eq=False)
class Family:
    """A family whose value and parameters are expressions, or arrays of them.

    Its kernels are `draw_<key>`, and for a scalar family `draw_truncated_<key>` and
    `log_mass_<key>`. A family with no key has none, and its nodes are never drawn directly.
    """

    name: str
    key: str | None
    parameters: tuple[str, ...]
    discrete: bool = False
    rank: int = 0  # the axes of one value
    structure: Literal["simplex", "total", "positive_definite", "free"] = "free"
    proper: bool = True

    @property
    def drawable(self) -> bool:
        return self.key is not None

    @property
    def has_mass(self) -> bool:
        """Whether `log_mass` is known."""
        return self.key is not None

    def log_density(self, value: Expr, parameters: Sequence[Expr]) -> Expr:
        """Right wherever the requirements hold and the value is in the support."""
        raise NotImplementedError

    def requirements(self, parameters: Sequence[Expr]) -> list[Condition]:
        return []

    def support(self, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        """The least and greatest value of an element."""
        return MINUS_INFINITY, INFINITY

    def value_conditions(self, value: Expr, parameters: Sequence[Expr]) -> list[Condition]:
        """What the support demands beyond its ends."""
        return []

    def typical(self, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        """A central value and a spread, from which chains start."""
        return ZERO, INFINITY

    def log_mass(self, parameters: Sequence[Expr], lower: Expr, upper: Expr) -> Expr:
        """log P(lower <= value <= upper)."""
        return build.call(f"log_mass_{self.key}", *self.for_kernels(parameters), lower, upper)

    def for_kernels(self, parameters: Sequence[Expr]) -> tuple[Expr, ...]:
        """The parameters as the family's kernels are given them."""
        return tuple(parameters)

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class ScalarFamily(Family):
    """A family given by sympy formulas, each a function of the parameters' symbols."""

    density: Formula = lambda value: 0  # takes the value first
    kinds: Mapping[str, str] = field(default_factory=dict)  # parameter -> kind, as in `require`
    ends: Formula = lambda *_: (-math.inf, math.inf)
    middle: Formula = lambda *_: (0, math.inf)
    relations: Formula = lambda *_: {}  # text -> a relation between the parameters
    steady: Callable[..., tuple[Expr, ...]] = lambda *parameters: parameters  # see `for_kernels`

    @cached_property
    def symbols(self) -> tuple[Any, ...]:
        return tuple(sympy.Symbol(name) for name in self.parameters)

    def _read_formulas(self) -> dict[str, Any]:
        symbols, value = self.symbols, sympy.Dummy("x")
        relations = self.relations(*symbols).items()
        return {
            "density": recipe_of(self.density(value, *symbols), (value, *symbols)),
            "relations": {text: recipe_of(relation, symbols) for text, relation in relations},
            "ends": [recipe_of(end, symbols) for end in self.ends(*symbols)],
            "middle": [recipe_of(part, symbols) for part in self.middle(*symbols)],
        }

    @cached_property
    def _recipes(self) -> dict[str, Any]:
        if self in _BUILT_IN:
            return _built_in_recipes(tuple(_BUILT_IN))[self.name]
        return self._read_formulas()

    def _pair(self, name: str, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        first, second = self._recipes[name]
        return follow(first, parameters), follow(second, parameters)

    def log_density(self, value: Expr, parameters: Sequence[Expr]) -> Expr:
        return follow(self._recipes["density"], (value, *parameters))

    def requirements(self, parameters: Sequence[Expr]) -> list[Condition]:
        named = dict(zip(self.parameters, parameters, strict=True))
        relations: dict[str, Recipe] = self._recipes["relations"]
        return [require(kind, name, named[name]) for name, kind in self.kinds.items()] + [
            Condition(follow(relation, parameters), text) for text, relation in relations.items()
        ]

    def support(self, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        return self._pair("ends", parameters)

    def typical(self, parameters: Sequence[Expr]) -> tuple[Expr, Expr]:
        return self._pair("middle", parameters)

    def for_kernels(self, parameters: Sequence[Expr]) -> tuple[Expr, ...]:
        return self.steady(*parameters)


_BUILT_IN: list[ScalarFamily] = []


@cache
def _built_in_recipes(families: tuple[ScalarFamily, ...]) -> dict[str, dict[str, Any]]:
    """Kept in the cache, so that a later run need not import sympy."""

    def read() -> bytes:
        return json.dumps({family.name: family._read_formulas() for family in families}).encode()

    modules = {family.density.__module__ for family in families}
    return dict(json.loads(derived_from(sorted(modules), read)))


def scalar_family(name: str, key: str | None, density: Formula, **fields: Any) -> ScalarFamily:
    """A built-in family. Its parameters are the density's arguments after the first."""
    parameters = tuple(inspect.signature(density).parameters)[1:]
    _BUILT_IN.append(ScalarFamily(name, key, parameters, density=density, **fields))
    return _BUILT_IN[-1]

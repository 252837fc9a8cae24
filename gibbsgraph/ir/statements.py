"""Statements. Each stands for a whole plate: one row for each value of its domain's indices."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import (
    INFINITY,
    MINUS_INFINITY,
    ZERO,
    Array,
    Expr,
    Index,
    Ref,
    Variable,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.distributions.discrete import FINITE
from gibbsgraph.distributions.family import Condition, Family, require

Change = Callable[[Expr], Expr]


@dataclass(frozen=True)
class End(Condition):
    """A value is on the right side of one end of its support, which a message can show."""

    end: Expr = ZERO


@dataclass(frozen=True, eq=False)
class Statement:
    domain: tuple[Index, ...]
    line: int | None = field(default=None, kw_only=True)  # in the model's text, if it has one

    @property
    def rows(self) -> int:
        return math.prod(index.extent for index in self.domain)

    @property
    def name(self) -> str:
        raise NotImplementedError

    def inputs(self) -> list[tuple[tuple[Index, ...], Expr]]:
        """What a row reads, apart from its target; each with its indices beyond the domain."""
        raise NotImplementedError

    def map_inputs(self, change: Change) -> Self:
        raise NotImplementedError

    def map(self, change: Change) -> Self:
        """Change every expression, the target too."""
        return self.map_inputs(change)

    def over(self, domain: tuple[Index, ...], mapping: Mapping[Any, Expr]) -> Self:
        """The same statement on another domain; `mapping` gives the old indices in the new."""
        return replace(self.map(lambda expr: substitute(expr, mapping)), domain=domain)


@dataclass(frozen=True, eq=False)
class Assignment(Statement):
    """A statement with a target: a `Ref`, or for a multivariate family an `Array` of one.

    The target's indices depend on data alone.
    """

    target: Expr

    @property
    def cell(self) -> Ref:
        """The typical element of the target."""
        cell = self.target.body if isinstance(self.target, Array) else self.target
        assert isinstance(cell, Ref)
        return cell

    @property
    def block(self) -> tuple[Index, ...]:
        """The indices that run over one multivariate value."""
        return self.target.indices if isinstance(self.target, Array) else ()

    @property
    def variable(self) -> Variable:
        return self.cell.variable

    @property
    def name(self) -> str:
        return self.variable.name

    def map(self, change: Change) -> Self:
        return replace(self.map_inputs(change), target=change(self.target))


@dataclass(frozen=True, eq=False)
class Define(Assignment):
    """target = value, for scalars."""

    value: Expr

    def inputs(self) -> list[tuple[tuple[Index, ...], Expr]]:
        return [((), self.value)]

    def map_inputs(self, change: Change) -> Self:
        return replace(self, value=change(self.value))


@dataclass(frozen=True, eq=False)
class Draw(Assignment):
    """target ~ family(*parameters), truncated to [lower, upper] and renormalised.

    Its elements are observed where the variable's values are not NaN. `requirements` are about the
    parameters as the user gave them, such as a positive sd. `spelling` holds the user's own name
    for the family and its named arguments, for display. `left_out_bounds` are those of an I(,) in a
    program with nothing observed; they are no input, and the later stages do not keep them current.
    """

    family: Family
    parameters: tuple[Expr, ...]
    lower: Expr = MINUS_INFINITY
    upper: Expr = INFINITY
    requirements: tuple[Condition, ...] = ()
    spelling: tuple[str, tuple[tuple[str, Expr], ...]] | None = None
    left_out_bounds: tuple[Expr, ...] = ()

    @property
    def truncated(self) -> bool:
        return self.lower is not MINUS_INFINITY or self.upper is not INFINITY

    @property
    def written(self) -> tuple[str, tuple[tuple[str, Expr], ...]]:
        named = tuple(zip(self.family.parameters, self.parameters, strict=True))
        return self.spelling or (self.family.name, named)

    def inputs(self) -> list[tuple[tuple[Index, ...], Expr]]:
        return [((), expr) for expr in (*self.parameters, self.lower, self.upper)] + [
            (condition.indices, condition.test) for condition in self.requirements
        ]

    def map_inputs(self, change: Change) -> Self:
        name, named = self.written
        return replace(
            self,
            parameters=tuple(map(change, self.parameters)),
            lower=change(self.lower),
            upper=change(self.upper),
            requirements=tuple(condition.map(change) for condition in self.requirements),
            spelling=self.spelling and (name, tuple((key, change(arg)) for key, arg in named)),
        )

    @cached_property
    def ends(self) -> tuple[Expr, Expr]:
        """The least and greatest value, after truncation."""
        lower, upper = self.family.support(self.parameters)
        return build.call("maximum", lower, self.lower), build.call("minimum", upper, self.upper)

    @cached_property
    def log_density(self) -> Expr:
        density = self.family.log_density(self.target, self.parameters)
        if self.truncated and self.family.proper:
            return density - self.family.log_mass(self.parameters, self.lower, self.upper)
        return density

    @cached_property
    def parameter_conditions(self) -> tuple[Condition, ...]:
        return (*self.requirements, *self.family.requirements(self.parameters))

    @cached_property
    def value_conditions(self) -> tuple[Condition, ...]:
        value, block = self.cell, self.block
        conditions = self.family.value_conditions(self.target, self.parameters)
        if self.family.discrete and self.family is not FINITE:
            conditions.insert(0, require("whole", "the value", value, block))
        lower, upper = self.family.support(self.parameters)
        for end in dict.fromkeys((lower, self.lower)):
            if end is not MINUS_INFINITY:
                text = "the value must not be below the lower end of its support"
                conditions.append(End(build.less_equal(end, value), text, block, value, end))
        for end in dict.fromkeys((upper, self.upper)):
            if end is not INFINITY:
                text = "the value must not be above the upper end of its support"
                conditions.append(End(build.less_equal(value, end), text, block, value, end))
        return tuple(conditions)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.parameter_conditions + self.value_conditions


@dataclass(frozen=True, eq=False)
class Factor(Statement):
    """An undirected term: each row adds `log_density`, and must meet the conditions.

    One that `censors` an element says what is known of a value that was not seen exactly. It is
    part of that node, not a node of its own, and its label is that node's name. `bounds_only`
    marks one on a node with no data at all, where BUGS users also write it to bound a parameter.
    """

    label: str
    log_density: Expr = ZERO
    conditions: tuple[Condition, ...] = ()
    censors: Expr | None = None
    bounds_only: bool = False

    @property
    def name(self) -> str:
        return self.label

    def inputs(self) -> list[tuple[tuple[Index, ...], Expr]]:
        return [((), self.log_density)] + [(c.indices, c.test) for c in self.conditions]

    def map_inputs(self, change: Change) -> Self:
        return replace(
            self,
            log_density=change(self.log_density),
            conditions=tuple(condition.map(change) for condition in self.conditions),
            censors=None if self.censors is None else change(self.censors),
        )


Density = Draw | Factor

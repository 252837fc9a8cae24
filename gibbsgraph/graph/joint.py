"""The joint density of a checked program, in the form that the later stages work on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.bounds import always
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.large_shapes import accurate_shapes
from gibbsgraph.algebra.logarithms import accurate_logs, accurate_test
from gibbsgraph.algebra.nodes import ONE, TRUE, Array, Expr, Index, Reduce, Ref, Variable
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.algebra.squares import complete_squares
from gibbsgraph.distributions.discrete import CATEGORICAL, total
from gibbsgraph.distributions.family import Condition
from gibbsgraph.distributions.multivariate import MULTINOMIAL
from gibbsgraph.graph.constants import Constants
from gibbsgraph.graph.inlining import Inliner, narrow_intervals
from gibbsgraph.graph.ordering import Group, ordered_groups
from gibbsgraph.graph.ownership import (
    NOBODY,
    check_defined,
    check_range,
    check_targets,
    find_owners,
)
from gibbsgraph.graph.reads import input_reads, target_elements
from gibbsgraph.graph.supports import check_fixed_values
from gibbsgraph.graph.unrolling import Facts
from gibbsgraph.graph.weights import sums_to_one
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.rows import Kind, restrict
from gibbsgraph.ir.statements import Assignment, Define, Density, Draw, Factor, Statement
from gibbsgraph.limits import limited_nesting, require_terms


@dataclass(frozen=True, eq=False)
class Term:
    """A statement's part of the joint log density, with the conditions that are not proved."""

    statement: Density
    log_density: Expr
    conditions: tuple[Condition, ...]
    tilted: bool = False  # by auxiliary variables, so that it is no longer the statement's density

    @property
    def domain(self) -> tuple[Index, ...]:
        return self.statement.domain

    @cached_property
    def reads(self) -> frozenset[Variable]:
        return self.log_density.reads.union(*(c.test.reads for c in self.conditions))


def make_term(statement: Density, log_density: Expr | None = None) -> Term:
    open_conditions = [c for c in statement.conditions if c.test.reads and not always(c.test)]
    open_conditions = [c for c in map(_accurate, open_conditions) if c.test is not TRUE]
    distinct = {condition.test: condition for condition in open_conditions}
    density = statement.log_density if log_density is None else log_density
    return Term(statement, density, tuple(distinct.values()))


def _accurate(condition: Condition) -> Condition:
    test = accurate_test(condition.test)
    if test.reads:
        return replace(condition, test=test)
    indices = [index for index in test.free if isinstance(index, Index)]
    return replace(condition, test=TRUE) if evaluate(test, indices).all() else condition


@dataclass(frozen=True, eq=False)
class Joint:
    """Deterministic nodes are inlined, but for recursive ones, which are stored.

    Each `Draw` is wholly observed, and then its target is constant, or is unknown in every row.
    """

    program: Program
    constants: Constants
    terms: tuple[Term, ...]
    groups: tuple[Group, ...]  # the unknown draws and stored definitions, parents first
    outputs: tuple[Define, ...]  # the inlined definitions, which only need to be reported

    @cached_property
    def unknowns(self) -> list[Draw]:
        return [s for group in self.groups for s in group.statements if isinstance(s, Draw)]

    @cached_property
    def stored(self) -> list[Define]:
        return [s for group in self.groups for s in group.statements if isinstance(s, Define)]

    def free(self, draw: Assignment) -> NDArray[np.bool_]:
        """Which of a draw's cells are unknown, shaped as its domain and then its block."""
        return np.asarray(~self.constants.fixed[draw.variable].ravel()[target_elements(draw)])

    def blank_state(self) -> dict[Variable, NDArray[Any]]:
        """Each changing variable's fixed values, with NaN elsewhere."""
        variables = [s.variable for group in self.groups for s in group.statements]
        variables += [read for term in self.terms for read in term.reads]
        variables += [read for s in (*self.outputs, *self.stored) for read in s.value.reads]
        wanted = set(variables)
        return {v: values.copy() for v, values in self.constants.values.items() if v in wanted}


def analyse(program: Program) -> Joint:
    """Check a program, and raise an error that names the place of the first fault."""
    with limited_nesting():
        return _analyse(program)


def _analyse(program: Program) -> Joint:
    program = replace(program, statements=[s for s in program.statements if s.rows])
    _check_sums(program)
    check_targets(program)
    constants = Constants(program)
    statements = constants.fold(program.statements)
    _check_reads(program, statements, constants)
    assignments = [s for s in statements if isinstance(s, Assignment)]
    narrow_intervals(ordered_groups(program, assignments, constants.origin), constants)

    changing = [s for s in statements if isinstance(s, Define) and s.value.reads]
    definitions = ordered_groups(program, changing)
    plain = [g.statements[0] for g in definitions if g.order is None]
    inliner = Inliner([s for s in plain if isinstance(s, Define)], constants)

    def written_out(statement: Kind) -> Kind:
        return inliner.inline(statement).map_inputs(complete_squares)

    stored = [written_out(s) for g in definitions if g.order is not None for s in g.statements]

    densities: list[Density] = []
    for statement in statements:
        if isinstance(statement, Draw):
            densities.extend(written_out(part) for part in _split(statement, constants))
        elif isinstance(statement, Factor):
            densities.append(written_out(statement))
    for density in densities:
        check_fixed_values(program, density, constants)
    unknowns = [s for s in densities if isinstance(s, Draw) and not s.variable.constant]
    facts = Facts([*unknowns, *stored], constants)
    terms = tuple(density_term(density, facts) for density in densities)
    groups = tuple(ordered_groups(program, [*unknowns, *stored]))
    outputs = tuple(s.map_inputs(complete_squares) for s in inliner.definitions)
    return Joint(program, constants, terms, groups, outputs)


def _check_sums(program: Program) -> None:
    for statement in program.statements:
        for node in (node for _, expr in statement.inputs() for node in expr.walk()):
            if isinstance(node, Reduce):
                indices = {node.index, *node.body.free}
                require_terms(statement.name, (i.extent for i in indices if isinstance(i, Index)))


def _check_reads(program: Program, statements: list[Statement], constants: Constants) -> None:
    owners = find_owners(statements)
    for statement in statements:
        for read in input_reads(statement):
            check_range(program, statement, read)
            variable = read.variable
            if variable.constant:
                assert variable.values is not None
                defined = ~np.isnan(variable.values)
            else:
                defined = constants.fixed[variable] | (owners.get(variable, NOBODY) != NOBODY)
            check_defined(program, statement, read, np.asarray(defined))


def _split(draw: Draw, constants: Constants) -> Iterator[Draw]:
    """The observed rows, the partly observed ones and the unknown ones."""
    fixed = constants.fixed[draw.variable].ravel()[target_elements(draw)].reshape(draw.rows, -1)
    seen, unseen = fixed.all(axis=1), ~fixed.any(axis=1)
    for rows in (seen, ~seen & ~unseen, unseen):
        if rows.any():
            part = constants.resolve_inputs(restrict(draw, np.asarray(rows)))
            if rows is seen:
                cell = Ref(constants.twin(draw.variable), part.cell.args)
                part = replace(part, target=Array(part.block, cell) if part.block else cell)
            yield part


def density_term(statement: Density, facts: Facts) -> Term:
    density = statement.log_density
    if isinstance(statement, Draw) and statement.family in (CATEGORICAL, MULTINOMIAL):
        normaliser = total(statement.parameters[statement.family.parameters.index("p")])
        if normaliser.reads and sums_to_one(normaliser, statement.domain, facts):
            density = substitute(density, {normaliser: ONE})
    return make_term(statement, accurate_shapes(accurate_logs(density)))

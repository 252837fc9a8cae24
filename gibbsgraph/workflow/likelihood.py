"""Pointwise log likelihoods: the density of what was seen in each row, and of nothing else."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.interval import Interval
from gibbsgraph.algebra.large_shapes import accurate_shapes
from gibbsgraph.algebra.logarithms import accurate_logs
from gibbsgraph.algebra.nodes import Array, Expr, Index, Ref, Symbol, Variable, table
from gibbsgraph.algebra.rewrite import element, inverse, substitute
from gibbsgraph.conjugacy.scalar_rules import options_of
from gibbsgraph.conjugacy.solving import EVERYTHING, intersect, solve
from gibbsgraph.conjugacy.statistics import Splitter
from gibbsgraph.distributions.discrete import Choice
from gibbsgraph.distributions.multivariate import (
    DIRICHLET,
    MULTINOMIAL,
    MULTIVARIATE_NORMAL,
    MULTIVARIATE_T,
)
from gibbsgraph.errors import ModelError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import flat_elements, target_elements
from gibbsgraph.ir.rows import restrict
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.workflow.draws import Posterior, Values, observed_names

_MOST_WORK = 200_000_000  # rows times draws, for the statistics that nobody asked for


def log_likelihood(joint: Joint, posterior: Posterior) -> dict[str, Values]:
    nodes = []
    for name in observed_names(joint):
        statements = [t.statement for t in joint.terms if t.statement.name == name]
        draws = [statement for statement in statements if isinstance(statement, Draw)]
        censors = [s for s in statements if isinstance(s, Factor) and s.censors is not None]
        shape = draws[0].variable.shape
        within_row = set.intersection(*map(_axes_within_a_row, draws))
        kept = tuple(extent for axis, extent in enumerate(shape) if axis not in within_row)
        nodes.append((name, draws, censors, shape, within_row, kept))
    posterior.require_room(sum(math.prod(kept) for *_, kept in nodes))
    results = {}
    for name, draws, censors, shape, within_row, kept in nodes:
        result = np.full((posterior.count, math.prod(kept)), np.nan)
        for draw in draws:
            for part, density in _row_likelihoods(joint, draw, censors):
                first = np.unravel_index(
                    target_elements(part).reshape(part.rows, -1)[:, 0], shape or 1
                )
                places = [place for axis, place in enumerate(first) if axis not in within_row]
                rows = np.ravel_multi_index(places, kept) if kept else [0]
                accurate = accurate_shapes(accurate_logs(density))
                for some, values in posterior.pieces(accurate, part.domain):
                    result[some, rows] = values
        results[name] = posterior.by_chain(result.reshape(posterior.count, *kept))
    return results


def log_posterior(joint: Joint, posterior: Posterior) -> Values | None:
    """The joint log density at each draw, if the draws are all there and it is quick."""
    work = sum(term.statement.rows for term in joint.terms) * posterior.count
    if not 0 < work <= _MOST_WORK or not all(
        posterior.has(t.log_density.reads) for t in joint.terms
    ):
        return None
    total = build.add(*(build.sum_over(term.domain, term.log_density) for term in joint.terms))
    return posterior.by_chain(posterior.evaluate(total, ()))


def _axes_within_a_row(draw: Draw) -> set[int]:
    """The axes that one multivariate value covers from end to end."""
    axes = zip(draw.cell.args, draw.variable.shape, strict=True)
    return {
        axis
        for axis, (arg, extent) in enumerate(axes)
        if isinstance(arg, Index) and arg in draw.block and arg.extent == extent
    }


def _row_likelihoods(
    joint: Joint, draw: Draw, censors: list[Factor]
) -> Iterator[tuple[Draw, Expr]]:
    if draw.variable.constant:
        yield draw, draw.log_density
    elif not (free := joint.free(draw).reshape(draw.rows, -1)).all():
        if (_bounded(draw, censors).reshape(free.shape) & free).any():
            raise _unsupported(draw, "a censored multivariate row")
        patterns, which = np.unique(free, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            part = restrict(draw, which.ravel() == number)
            density = _marginal(part, joint.constants.twin(draw.variable), np.flatnonzero(~pattern))
            yield part, density
    elif (rows := _bounded(draw, censors)).any():
        if draw.block:
            raise _unsupported(draw, "a censored multivariate row")
        part = restrict(draw, rows)
        yield part, _censored(part, [each for factor in censors for each in _layers(factor)])


def _bounded(draw: Draw, censors: list[Factor]) -> Values:
    """Which of a draw's cells are censored."""
    bounded = np.zeros(draw.variable.size, bool)
    for factor in censors:
        bounded[flat_elements(_censored_cell(factor), factor.domain)] = True
    return np.asarray(bounded[target_elements(draw)])


def _layers(factor: Factor) -> Iterator[Factor]:
    """Parts that censor no element twice, as several inspections of one lifetime would."""
    cells = flat_elements(_censored_cell(factor), factor.domain).ravel()
    left = np.arange(len(cells))
    while len(left):
        firsts = np.unique(cells[left], return_index=True)[1]
        yield restrict(factor, np.isin(np.arange(len(cells)), left[firsts]))
        left = np.delete(left, firsts)


def _unsupported(draw: Draw, what: str) -> ModelError:
    return ModelError(
        f"The log likelihood of {draw.name!r} has no closed form, because of {what}. "
        "Drop those rows to compare models."
    )


def _marginal(draw: Draw, known: Variable, seen: Values) -> Expr:
    """The log density of the cells of a row that were seen."""
    family = draw.family
    if family not in (MULTIVARIATE_NORMAL, MULTIVARIATE_T, MULTINOMIAL, DIRICHLET):
        raise _unsupported(draw, f"a partly observed {family.name} value")
    places = table("seen", seen)
    a, b = Index("a", len(seen)), Index("b", len(seen))

    def picked(array: Expr, *indices: Index) -> Array:
        return Array(indices, element(array, *(Ref(places, (index,)) for index in indices)))

    def lumped(array: Expr, whole: Expr | None = None) -> Array:
        """The seen parts, and then all the others as one."""
        assert isinstance(array, Array)
        parts, k = picked(array, a), Index("k", len(seen) + 1)
        whole = build.sum_over(array.indices, array.body) if whole is None else whole
        rest = whole - build.sum_over([a], parts.body)
        return Array((k,), build.where(build.less(k, len(seen)), element(parts, k), rest))

    value, given = Array(draw.block, Ref(known, draw.cell.args)), draw.parameters
    if family is MULTINOMIAL:
        return family.log_density(lumped(value, given[0]), [given[0], lumped(given[1])])
    if family is DIRICHLET:
        return family.log_density(lumped(value, build.lift(1)), [lumped(given[0])])
    assert isinstance(given[1], Array)
    precision = inverse(picked(inverse(given[1]), a, b))
    return family.log_density(picked(value, a), [picked(given[0], a), precision, *given[2:]])


def _censored_cell(factor: Factor) -> Ref:
    assert isinstance(factor.censors, Ref)
    return factor.censors


def _at_rows(factor: Factor, draw: Draw, unknown: Expr) -> tuple[Expr, list[Expr]]:
    """Whether the factor censors a row of the draw, and its tests there, in the unknown."""
    cell = _censored_cell(factor)
    row_of = np.full(cell.variable.size, -1)
    row_of[flat_elements(cell, factor.domain).ravel()] = np.arange(factor.rows)
    rows = row_of[target_elements(draw)]
    places = np.unravel_index(rows.clip(0), shape_of(factor.domain)) if factor.domain else ()
    mapping = {
        index: Ref(table(index.name, place), draw.domain)
        for index, place in zip(factor.domain, places, strict=True)
    }
    tests = [substitute(substitute(c.test, {cell: unknown}), mapping) for c in factor.conditions]
    return Ref(table("censored", rows >= 0), draw.domain), tests


def _censored(draw: Draw, censors: list[Factor]) -> Expr:
    """The log probability of the values that each row could have had."""
    family = draw.family
    unknown = Symbol(draw.name, Interval(whole=family.discrete))
    facts = [_at_rows(factor, draw, unknown) for factor in censors]
    ends: tuple[Expr, Expr] | None = draw.ends
    for applies, tests in facts:
        for solved in (solve(test, Splitter(unknown)) for test in tests):
            if ends and solved:
                lower, upper = (
                    build.where(applies, *pair) for pair in zip(solved, EVERYTHING, strict=True)
                )
            ends = ends and solved and intersect(ends, (lower, upper))
    if ends and family.has_mass and not isinstance(family, Choice):
        mass = family.log_mass(draw.parameters, *ends)
        if draw.truncated:
            mass -= family.log_mass(draw.parameters, draw.lower, draw.upper)
        return mass
    if (options := options_of(draw, draw.variable.interval)) is None:
        raise _unsupported(draw, "the form of its censoring")
    listed = replace(draw, target=options.body)
    allowed = [
        build.any_of(build.call("not", applies), build.all_of(*tests)) for applies, tests in facts
    ]
    allowed += [build.less_equal(draw.ends[0], unknown), build.less_equal(unknown, draw.ends[1])]
    test = substitute(build.all_of(*allowed), {unknown: options.body})
    chance = build.where(test, build.call("exp", listed.log_density), 0)
    return build.log(build.sum_over(options.indices, chance))

"""From one relation on one plate to statements."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import Evaluator, evaluate, grid, shape_of
from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, Array, Expr, Ref
from gibbsgraph.bugs.distributions import DISTRIBUTIONS
from gibbsgraph.bugs.expressions import Reader, at_place, unknown
from gibbsgraph.bugs.fixed import gaps
from gibbsgraph.bugs.functions import require_count
from gibbsgraph.bugs.observables import OBSERVABLES, between, given_values, observe
from gibbsgraph.bugs.tree import Bounds, Call, Relation, Term
from gibbsgraph.bugs.values import Mismatch, Value, describe, elementwise, over
from gibbsgraph.bugs.walks import random_walk
from gibbsgraph.errors import GibbsGraphWarning
from gibbsgraph.ir.rows import restrict
from gibbsgraph.ir.statements import Define, Draw, Factor, Statement
from gibbsgraph.limits import require_size


def _distribution(relation: Relation) -> Call:
    call = relation.value
    assert isinstance(call, Call)
    known = [*DISTRIBUTIONS, *OBSERVABLES, "dloglik", "drw1"]
    if call.name not in known:
        raise unknown("distribution", call, known)
    return call


def shape(reader: Reader, relation: Relation) -> tuple[int, ...]:
    """The shape of the right side."""
    if not relation.stochastic:
        return reader.value(relation.value).shape
    call = _distribution(relation)
    if call.name == "dsum":
        return reader.value(call).shape
    if call.name == "drw1" and call.arguments:
        return reader.value(call.arguments[-1]).shape
    distribution = DISTRIBUTIONS.get(call.name)
    if distribution is None or not distribution.family.rank:
        return ()
    values = [reader.value(term) for term in call.arguments]
    return distribution.shape(distribution.read(call.name, values))


def lower(reader: Reader, relation: Relation) -> list[Statement]:
    name = relation.target
    if name.name in reader.plate.counters and not name.subscripts:
        raise Mismatch(f"{name.name} counts a loop, so it cannot be defined inside it.")
    call = _distribution(relation) if relation.stochastic else None
    target = reader.target(name)
    if call is None:
        statements: list[Statement] = [_define(reader, target, reader.value(relation.value))]
    elif call.name in DISTRIBUTIONS:
        statements = _draw(reader, target, call, relation.bounds)
    elif relation.bounds:
        raise relation.bounds.place.error(f"{call.name} cannot have bounds.")
    elif call.name == "drw1":
        statements = random_walk(reader, target, call)
    elif call.name == "dloglik":
        require_count(call.name, len(call.arguments), 1, 1)
        term = reader.scalar(call.arguments[0], "The argument of dloglik")
        statements = (
            [] if reader.scope.unobserved else [Factor(reader.plate.domain, name.name, term)]
        )
    else:
        statements = observe(
            reader, _define(reader, target.rectangular(), reader.value(call)), call
        )
    return [replace(each, line=name.place.line) for each in statements if each.rows]


def _misfit(reader: Reader, target: Value, right: tuple[int, ...], source: str) -> Mismatch:
    advice = " Use a loop to define each element." if not right else ""
    left, cell = target.shape, target.body
    if (
        isinstance(cell, Ref)
        and cell.variable.shape == left
        and cell.variable.name in reader.scope.data
    ):
        name = cell.variable.name
        advice += f" {name!r} has this size in the data; if that is another variable, rename one."
    return Mismatch(f"The left side is {describe(left)}, but {source} {describe(right)}.{advice}")


def _define(reader: Reader, target: Value, value: Value) -> Define:
    if not target.matches(value):
        raise _misfit(reader, target, value.shape, "the right side is")
    domain = reader.plate.domain + target.indices
    require_size("This relation", shape_of(domain))
    define = Define(domain, target.body, value.at(*target.indices))
    inside = [build.less(a.index, a.count) for a in target.axes if a.count is not None]
    return restrict(define, evaluate(build.all_of(*inside), domain) != 0) if inside else define


def _draw(reader: Reader, target: Value, call: Call, bounds: Bounds | None) -> list[Statement]:
    distribution = DISTRIBUTIONS[call.name]
    family = distribution.family
    with at_place(call.place):
        arguments = distribution.read(call.name, [reader.value(term) for term in call.arguments])
    wanted = distribution.shape(arguments)
    if target.shape != (wanted if max(wanted, default=1) > 1 else ()):
        raise _misfit(reader, target, wanted, f"{call.name} gives")
    require_size("This relation", shape_of(reader.plate.domain) + wanted)
    draw = Draw(
        reader.plate.domain,
        target.array(family.rank, "The left side") if family.rank else target.body,
        family,
        distribution.convert(*arguments),
        requirements=distribution.requirements(arguments),
        spelling=(call.name, tuple(zip(distribution.names, arguments, strict=True))),
    )
    if bounds is None or not (bounds.lower or bounds.upper):
        return [draw]
    with at_place(bounds.place):
        return _bounded(reader, draw, bounds)


def _bounded(reader: Reader, draw: Draw, bounds: Bounds) -> list[Statement]:
    """T truncates. I and C censor, which adds no normaliser and spares observed values."""
    cells = Value(draw.cell, over(draw.block, draw.cell).axes)

    def end(term: Term | None, default: Expr) -> Expr:
        if term is None:
            return default
        if not cells.axes:
            return reader.scalar(term, "A bound")
        return elementwise(bounds.kind, lambda _, bound: bound, cells, reader.value(term)).body

    lower, upper = end(bounds.lower, MINUS_INFINITY), end(bounds.upper, INFINITY)
    truncated = replace(draw, lower=lower, upper=upper)
    can_truncate = not any(isinstance(parameter, Array) for parameter in draw.parameters)
    can_truncate |= draw.family.name == "Categorical"
    if bounds.kind == "T":
        if not can_truncate:
            raise Mismatch(f"{draw.written[0]} cannot be truncated.")
        return [truncated]
    is_prior = bounds.kind == "I" and draw.variable.values is None
    if is_prior and can_truncate and _are_fixed(reader, draw.parameters):
        if _are_fixed(reader, (lower, upper)):
            return [truncated]  # the same posterior, and a prior that can be drawn from
        warnings.warn(
            f"Line {bounds.place.line}: I(,) on {draw.name} has a random bound. It is read as "
            "WinBUGS reads it, with no normalising constant. For JAGS's meaning, write T(,).",
            GibbsGraphWarning,
            stacklevel=2,
        )
    if reader.scope.unobserved:
        return [replace(draw, left_out_bounds=(lower, upper))]
    conditions = between(lower, draw.cell, upper, build.less_equal, f"{bounds.kind}(,)")
    factor = Factor(draw.domain + draw.block, draw.name, conditions=conditions, censors=draw.cell)
    factor = replace(factor, bounds_only=draw.variable.values is None)
    return [draw, restrict(factor, np.isnan(given_values(reader, draw)))]


def _are_fixed(reader: Reader, inputs: Sequence[Expr]) -> bool:
    missing = build.add(*map(gaps, inputs))
    at = Evaluator(grid(reader.plate.domain), reader.scope.work_out(missing.reads))
    return not at(missing).any()

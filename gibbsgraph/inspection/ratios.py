"""The density-ratio test: a full conditional's log density differs from the joint's by a constant.

The joint is evaluated whole, as it was declared, and so owes nothing to the derivation.
"""

from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import Evaluator, evaluate, shape_of
from gibbsgraph.algebra.nodes import MINUS_INFINITY, Array, Expr, Ref, Variable
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.conjugacy.conditional import Derivation, log_kernel
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.distributions.catalogue import family_named
from gibbsgraph.errors import SamplingError
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.pieces import pieces
from gibbsgraph.graph.recursion import fed_groups
from gibbsgraph.inspection.declared import (
    TOLERANCE,
    Height,
    State,
    allowed,
    declared_rows,
    height,
    worst_gap,
)
from gibbsgraph.inspection.rewrites import rewrite_errors
from gibbsgraph.running.forward import ForwardPass
from gibbsgraph.running.starts.proposals import propose
from gibbsgraph.schedule.draft import Options

Values = NDArray[Any]

_ROWS = 4


def _derived_density(derivation: Derivation, value: Variable) -> Expr:
    """What the update draws from, as a function of `value`, up to a constant."""
    site, match, kernel = derivation.site, derivation.match, derivation.kernel
    x = Ref(value, site.block)
    if match is None or match.options:
        assert kernel is not None
        # No update leaves the unknown's own interval, so its density does not test for it.
        own = kernel.unknown.interval
        inside = build.all_of(build.less_equal(own.low, x), build.less_equal(x, own.high))
        listed = substitute(log_kernel(kernel), {kernel.unknown: x})
        return build.where(inside, listed, MINUS_INFINITY)
    family = (
        site.draw.family if match.family == site.draw.family.name else family_named(match.family)
    )
    parameters = [derivation.totals.explicit(match.parameters[name]) for name in family.parameters]
    point = (
        Array(site.block, x)
        if site.block
        else (x - derivation.totals.explicit(match.shift)) ** match.power
    )
    # Only the pieces that mention it: a truncated family's own normaliser may not exist.
    parts = pieces(family.log_density(point, parameters), {value})
    density = build.add(
        *(build.sum_over(p.indices, build.where(p.guard, p.value, 0)) for p in parts)
    )
    if site.block:
        return density
    if match.draw and match.draw[0] == "draw_quadratic":  # with no precision, it has no mean
        linear, precision = map(derivation.totals.explicit, match.draw[1][:2])
        density = linear * x - 0.5 * precision * x**2
    lower, upper = map(derivation.totals.explicit, (match.lower, match.upper))
    inside = build.all_of(build.less_equal(lower, x), build.less_equal(x, upper))
    return build.where(inside, density + (match.power - 1) * build.log(x), MINUS_INFINITY)


def _candidates(
    derivation: Derivation, row: int, state: State, rng: np.random.Generator
) -> Iterator[Values]:
    site, match = derivation.site, derivation.match
    current = state[site.variable].reshape(-1)[site.elements[row]]
    yield current
    if site.draw.family.structure != "free":
        blank = np.full(shape_of(site.domain + site.block), np.nan)
        for _ in range(5):
            yield propose(site.draw, state, rng, 1.0, blank).reshape(site.rows, -1)[row]
    elif match and match.options and not match.options.free:
        yield from rng.permutation(evaluate(match.options.body, match.options.indices))[:8, None]
    elif site.draw.family.discrete:
        yield from (current + step for step in (-5, -2, -1, 1, 2, 5))
    else:
        for scale in (0.003, 0.03, 0.3, 3.0):
            step = scale * (np.abs(current) + 0.01) * rng.normal(size=current.shape)
            yield from (current + step, current - step)


def _moves(
    derivation: Derivation, states: Sequence[State], rng: np.random.Generator
) -> Iterator[tuple[int, State, list[tuple[Values, State]]]]:
    """For a few rows in each state: some values of that row, each with the state that it gives."""
    site = derivation.site
    for state in states:
        for row in np.unique([0, site.rows - 1, *rng.integers(site.rows, size=_ROWS - 2)]):
            moves = []
            for candidate in _candidates(derivation, int(row), state, rng):
                moved = state[site.variable].copy()
                moved.reshape(-1)[site.elements[row]] = candidate
                moves.append((candidate, state | {site.variable: moved}))
            yield int(row), state, moves


def _blanket(joint: Joint, variables: Set[Variable]) -> list[Term]:
    return [
        term
        for term in joint.terms
        if term.statement.log_density.reads & variables
        or any(condition.test.reads & variables for condition in term.statement.conditions)
    ]


def ratio_error(
    joint: Joint, derivation: Derivation, states: Sequence[State], rng: np.random.Generator
) -> float:
    """The worst relative gap found between what an update draws from and the declared density."""
    if derivation.match is None and derivation.kernel is None:
        return _error_of_terms(joint, derivation, states, rng)
    site, worst = derivation.site, 0.0
    value = Variable(site.name, shape_of(site.block), role="scratch")
    density, terms = _derived_density(derivation, value), _blanket(joint, {site.variable})
    declared = list(map(declared_rows, terms))
    for row, state, moves in _moves(derivation, states, rng):
        place = np.unravel_index(row, shape_of(site.domain)) if site.domain else ()
        symbols: dict[Any, Any] = dict(zip(site.domain, place, strict=True))
        pairs = []
        for candidate, moved in moves:
            exact = height(declared, moved) if allowed(terms, moved) else Height(-np.inf)
            derived = Evaluator(symbols, state | {value: candidate.reshape(value.shape)})(density)
            pairs.append((exact, Height.of(float(derived))))
        worst = max(worst, worst_gap(pairs))
    return worst


def _error_of_terms(
    joint: Joint, derivation: Derivation, states: Sequence[State], rng: np.random.Generator
) -> float:
    """For an update that evaluates the compiler's terms at each proposal."""
    site, groups = derivation.site, fed_groups(joint, derivation.site)
    recompute = ForwardPass(joint, groups) if groups else None
    terms = _blanket(joint, {site.variable, *(s.variable for g in groups for s in g.statements)})
    tried = list(states)
    if site.draw.family.structure == "free" or joint.free(site.draw).all():
        for _, _, moves in _moves(derivation, states, rng):
            for _, moved in moves:
                with suppress(SamplingError):  # a recursion has no value at some proposals
                    if recompute:
                        recompute(moved)
                    tried.append(moved)
    declared = list(map(declared_rows, terms))
    compiled = [(term.domain, term.log_density) for term in terms]
    pairs = [(height(declared, s), height(compiled, s)) for s in tried if allowed(terms, s)]
    return worst_gap(pairs)


def ratio_results(
    joint: Joint, options: Options, states: Sequence[State], rng: np.random.Generator
) -> Iterator[tuple[str, bool, str]]:
    """For each test: what it tests, whether it passed, and the detail."""
    errors = []
    for draw in joint.unknowns:
        derivation = derive(joint, draw)
        subject = f"{draw.name!r} ({derivation.rule or 'slice'})"
        errors.append((subject, ratio_error(joint, derivation, states, rng)))
    for names, error in rewrite_errors(joint, options, states):
        errors.append((f"the optimiser's terms for {names}", error))
    for subject, error in errors:
        if error == np.inf:
            yield subject, False, "its support is not the joint's"
        else:
            yield subject, bool(error < TOLERANCE), f"relative error {error:.1e}"

"""The density-ratio test: a full conditional's log density differs from the joint's by a constant.

The joint is evaluated whole, from the statements, and so owes nothing to the derivation.
"""

from collections.abc import Iterator, Sequence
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
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.pieces import pieces
from gibbsgraph.running.starts.faults import live_conditions
from gibbsgraph.running.starts.proposals import propose
from gibbsgraph.schedule.draft import Options

Values = NDArray[Any]
State = dict[Variable, Values]

TOLERANCE = 1e-7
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


def _joint_density(joint: Joint, variable: Variable, state: State) -> tuple[float, float]:
    """Of the terms that read the variable; and the size of what was summed, for the rounding."""
    total = size = 0.0
    for term in joint.terms:
        density = term.statement.log_density
        if variable in density.reads or any(
            variable in c.test.reads for c in live_conditions(term)
        ):
            for condition in live_conditions(term):
                if not evaluate(condition.test, term.domain + condition.indices, state).all():
                    return -np.inf, 0.0
            rows = evaluate(density, term.domain, state)
            total, size = total + rows.sum(), size + np.abs(rows).sum()
    return (total, size) if np.isfinite(total) else (-np.inf, 0.0)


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


def ratio_error(
    joint: Joint, derivation: Derivation, states: Sequence[State], rng: np.random.Generator
) -> float | None:
    """The worst relative gap found; None if the update has no conditional but the joint itself."""
    if derivation.match is None and derivation.kernel is None:
        return None
    site, worst = derivation.site, 0.0
    value = Variable(site.name, shape_of(site.block), role="scratch")
    density = _derived_density(derivation, value)
    for state in states:
        for row in np.unique([0, site.rows - 1, *rng.integers(site.rows, size=_ROWS - 2)]):
            place = np.unravel_index(row, shape_of(site.domain)) if site.domain else ()
            symbols: dict[Any, Any] = dict(zip(site.domain, place, strict=True))
            found = []
            for candidate in _candidates(derivation, int(row), state, rng):
                moved = state[site.variable].copy()
                moved.reshape(-1)[site.elements[row]] = candidate
                exact, size = _joint_density(joint, site.variable, state | {site.variable: moved})
                derived = float(
                    Evaluator(symbols, state | {value: candidate.reshape(value.shape)})(density)
                )
                if np.isfinite(exact) != np.isfinite(derived):
                    return np.inf
                if np.isfinite(exact):
                    found.append((exact - derived, exact, size + abs(derived)))
            for gap, exact, size in found[1:]:
                scale = 1 + abs(exact - found[0][1]) + 1e-6 * (size + found[0][2])
                worst = max(worst, abs(gap - found[0][0]) / scale)
    return worst


def ratio_results(
    joint: Joint, options: Options, states: Sequence[State], rng: np.random.Generator
) -> Iterator[tuple[str, bool | None, str]]:
    """For each test: what it tests, whether it passed (None if it cannot run), and the detail."""
    for draw in joint.unknowns:
        derivation = derive(joint, draw)
        error = ratio_error(joint, derivation, states, rng)
        subject = f"{draw.name!r} ({derivation.rule or 'slice'})"
        if error is None:
            yield subject, None, "it is sampled from the joint density itself"
        elif error == np.inf:
            yield subject, False, "its support is not the joint's"
        else:
            yield subject, bool(error < TOLERANCE), f"relative error {error:.1e}"

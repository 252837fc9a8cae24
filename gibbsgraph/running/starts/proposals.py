"""Plausible values for a draw, given its parents, from which a chain may start."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import State, evaluate, shape_of
from gibbsgraph.algebra.nodes import Array, Expr
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.distributions.discrete import Choice
from gibbsgraph.ir.statements import Draw

Values = NDArray[Any]


def propose(
    draw: Draw, state: State, rng: np.random.Generator, reach: float, held: Values
) -> Values:
    """Values shaped as the domain and then the block; those not NaN in `held` are kept.

    A vague prior is no guide to where the posterior is, so at a `reach` of 1 values lie within
    about the prior's spread, or one unit, or a tenth of the centre's size, whichever is sensible.
    """
    family, indices = draw.family, draw.domain + draw.block

    def values(expr: Expr) -> Values:
        typical = element(expr, *draw.block) if isinstance(expr, Array) else expr
        return np.array(evaluate(typical, indices, state), float)

    with np.errstate(all="ignore"):
        if isinstance(family, Choice):
            proposal = _choice(draw, family, state, rng, reach)
        else:
            centre, spread = map(values, family.typical(draw.parameters))
            noise = rng.standard_normal(shape_of(indices))
            if family.structure == "free":
                ends = values(draw.ends[0]), values(draw.ends[1])
                proposal = _scattered(centre, spread, ends, family.discrete, noise, reach)
            elif family.structure == "positive_definite":
                scale = np.exp(min(reach, 3) * np.minimum(spread, 0.5) * noise)[..., :1]
                proposal = _definite(centre * scale * scale.mT, held)
            elif family.structure == "simplex":
                weights = centre * np.exp(min(reach, 5) * np.fmin(spread, 0.7) * noise)
                proposal = _shares(weights, held) * (1 - np.nansum(held, axis=-1, keepdims=True))
            else:
                left = np.nan_to_num(spread[..., 0] - np.nansum(held, axis=-1)).clip(0, 2**62)
                proposal = rng.multinomial(left.astype(np.int64), _shares(centre, held))
    return np.where(np.isnan(held), proposal, held)


def _choice(
    draw: Draw, family: Choice, state: State, rng: np.random.Generator, reach: float
) -> Values:
    options, weights = family.options(draw.parameters)
    indices = draw.domain + options.indices
    values, lower, upper = (
        evaluate(e, indices, state) for e in (options.body, draw.lower, draw.upper)
    )
    chance = np.fmax(evaluate(weights.body, indices, state), 0) ** (1 / max(reach, 1))
    running = np.cumsum(np.where((lower <= values) & (values <= upper), chance, 0), axis=-1)
    target = rng.random(shape_of(draw.domain))[..., None] * running[..., -1:]
    picked = (running[..., :-1] < target).sum(axis=-1, keepdims=True)
    return np.take_along_axis(values, picked, -1)[..., 0].astype(float)


def _scattered(
    centre: Values,
    spread: Values,
    ends: tuple[Values, Values],
    whole: bool,
    noise: Values,
    reach: float,
) -> Values:
    lower, upper = ends
    centre = np.where(np.isfinite(centre), centre, 0.0)
    step = np.fmin(spread, np.maximum(1, np.abs(centre) / 10))
    if whole:
        jitter = reach * np.maximum(step, 0.5)
        return np.asarray(
            np.clip(np.rint(centre + jitter * noise), np.ceil(lower), np.floor(upper))
        )
    # Nor is the middle of a vast range plausible, or the mean of a vague prior on a positive value.
    vague = np.isfinite(upper) | ((lower == 0) & (centre < 2 * spread))
    vast = (spread > 30) & (lower <= 0) & (upper > 1) & vague
    centre = np.where(vast, np.where(lower < 0, 0.0, 1.0), centre)
    step = np.where(vast, 1.0, step)
    outside = ~((lower < centre) & (centre < upper))
    centre = np.where(outside, inside(lower, upper, step, 0.5), centre)
    room = np.where(noise < 0, centre - lower, upper - centre)
    moved = reach * step * np.abs(noise)
    # The distance to a bound shrinks smoothly, so that no value lands on it.
    moved = np.where(np.isfinite(room), room * moved / (room + moved), moved)
    return np.asarray(centre + np.sign(noise) * moved)


def inside(lower: Values, upper: Values, step: Any, share: Any) -> Values:
    """A point between the bounds, about a step from the one nearer to zero."""
    depth = share * np.fmin(upper - lower, 2 * step)
    return np.asarray(np.where(np.abs(lower) <= np.abs(upper), lower + depth, upper - depth))


def _shares(weights: Values, held: Values) -> Values:
    weights = np.where(np.isnan(held), np.nan_to_num(weights, nan=1.0, posinf=1e300).clip(0), 0)
    total = weights.sum(axis=-1, keepdims=True)
    return np.asarray(np.where(total > 0, weights / total, 1 / weights.shape[-1]))


def _definite(matrix: Values, held: Values) -> Values:
    matrix = np.where(np.isfinite(matrix), (matrix + matrix.mT) / 2, np.eye(matrix.shape[-1]))
    partly = ~np.isnan(held).all(axis=(-2, -1), keepdims=True)
    diagonal = np.eye(matrix.shape[-1]) * (matrix + np.nansum(np.abs(held), axis=-1, keepdims=True))
    return np.where(np.isnan(held.mT), np.where(partly, diagonal, matrix), held.mT)

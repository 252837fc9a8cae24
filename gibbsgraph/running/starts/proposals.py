"""Plausible values for a draw, given its parents, from which a chain may start."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import State, evaluate, shape_of
from gibbsgraph.algebra.nodes import Array, Expr, Symbol
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.distributions.discrete import Choice
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.starts.uses import Width

Values = NDArray[Any]

_BROAD = 10.0  # a prior with a spread up to this is taken at its word
_VAST = 30.0  # a prior on a range or a positive value with more spread than this says nothing
_AS_LIKELY = 2.0  # in log density, which is the fall at two standard deviations
_HALF_MEAN, _HALF_SD = 0.8, 0.6  # of a standard normal that is cut at its centre
_MOST_ROOM = 0.85  # the share of the way to a bound that a wide scatter goes unhindered


def typical(draw: Draw, state: State) -> tuple[Values, Values]:
    """Each element's centre and spread under its prior, given its parents."""
    centre, spread = draw.family.typical(draw.parameters)
    return _values(draw, centre, state), _values(draw, spread, state)


def _values(draw: Draw, expr: Expr, state: State) -> Values:
    own = element(expr, *draw.block) if isinstance(expr, Array) else expr
    return np.array(evaluate(own, draw.domain + draw.block, state), float)


def propose(
    draw: Draw,
    state: State,
    rng: np.random.Generator,
    reach: float,
    held: Values,
    noise: Values | None = None,
    width: Width = Width.MODERATE,
) -> Values:
    """Values shaped as the domain and then the block; those not NaN in `held` are kept.

    Each lies `reach` times its `noise` steps from its centre. The `width` sets the step.
    """
    family = draw.family
    with np.errstate(all="ignore"):
        if isinstance(family, Choice):
            proposal = _choice(draw, family, state, rng)
        else:
            centre, spread = typical(draw, state)
            noise = reach * (rng.standard_normal(centre.shape) if noise is None else noise)
            if family.structure == "free":
                ends = _values(draw, draw.ends[0], state), _values(draw, draw.ends[1], state)
                centre = np.where(np.isfinite(centre), centre, 0.0)
                if not family.discrete and width is not Width.FOLDED:
                    centre = _modest(draw, state, centre, spread, ends)
                proposal = _scattered(centre, spread, ends, family.discrete, noise, width)
            elif family.structure == "positive_definite":
                scale = np.exp(np.minimum(spread, 0.5) * noise)[..., :1]
                proposal = _definite(centre * scale * scale.mT, held)
            elif family.structure == "simplex":
                weights = centre * np.exp(np.fmin(spread, 0.7) * noise)
                proposal = shares(weights, held)
            else:
                left = np.nan_to_num(spread[..., 0] - np.nansum(held, axis=-1)).clip(0, 2**62)
                proposal = rng.multinomial(left.astype(np.int64), _shares(centre, held))
    return np.where(np.isnan(held), proposal, held)


def _choice(draw: Draw, family: Choice, state: State, rng: np.random.Generator) -> Values:
    options, weights = family.options(draw.parameters)
    indices = draw.domain + options.indices
    values, lower, upper = (
        evaluate(e, indices, state) for e in (options.body, draw.lower, draw.upper)
    )
    chance = np.fmax(evaluate(weights.body, indices, state), 0)
    running = np.cumsum(np.where((lower <= values) & (values <= upper), chance, 0), axis=-1)
    target = rng.random(shape_of(draw.domain))[..., None] * running[..., -1:]
    picked = (running[..., :-1] < target).sum(axis=-1, keepdims=True)
    return np.take_along_axis(values, picked, -1)[..., 0].astype(float)


def _modest(
    draw: Draw, state: State, centre: Values, spread: Values, ends: tuple[Values, Values]
) -> Values:
    """0 or 1 in place of the middle of a vast prior that finds those about as likely."""
    lower, upper = ends
    vast = (spread > _VAST) & (lower <= 0) & (upper > 1) & ((lower == 0) | np.isfinite(upper))
    if not vast.any():
        return centre
    value, modest = Symbol("value"), np.where(lower < 0, 0.0, 1.0)
    density = draw.family.log_density(value, draw.parameters)
    there, here = (evaluate(density, draw.domain, state, {value: x}) for x in (modest, centre))
    return np.where(vast & (there > here - _AS_LIKELY), modest, centre)


def _scattered(
    centre: Values,
    spread: Values,
    ends: tuple[Values, Values],
    whole: bool,
    noise: Values,
    width: Width,
) -> Values:
    """A vague prior is no guide to where the posterior is, so it does not widen the step."""
    lower, upper = ends
    if width is Width.MODERATE:
        step = np.fmin(spread, np.maximum(1, np.abs(centre) / 10))
    else:
        step = np.fmin(spread, np.maximum(_BROAD, 2 * np.abs(centre)))
        step = np.where(np.isfinite(spread), spread, step) if width is Width.FOLDED else step
    if whole:
        moved = np.rint(centre + np.maximum(step, 0.5) * noise)
        return np.asarray(np.clip(moved, np.ceil(lower), np.floor(upper)))
    depth = np.fmin((upper - lower) / 2, _HALF_MEAN * step)
    inside = np.where(np.abs(lower) <= np.abs(upper), lower + depth, upper - depth)
    is_cut = (centre <= lower) | (upper <= centre)
    centre, step = np.where(is_cut, inside, centre), np.where(is_cut, _HALF_SD * step, step)
    room = np.where(noise < 0, centre - lower, upper - centre)
    moved = step * np.abs(noise)
    # The distance to a bound shrinks smoothly, so that no value lands on it.
    eased = room * moved / (room + moved)
    if width is not Width.MODERATE:
        eased = np.maximum(eased, np.minimum(moved, _MOST_ROOM * room))
    return np.asarray(centre + np.sign(noise) * np.where(np.isfinite(room), eased, moved))


def shares(weights: Values, held: Values) -> Values:
    """A simplex with the parts that are held, and the others in proportion to their weights."""
    left = 1 - np.nansum(held, axis=-1, keepdims=True)
    return np.where(np.isnan(held), _shares(weights, held) * left, held)


def _shares(weights: Values, held: Values) -> Values:
    weights = np.where(np.isnan(held), np.nan_to_num(weights, nan=1.0, posinf=1e300).clip(0), 0)
    total = weights.sum(axis=-1, keepdims=True)
    return np.asarray(np.where(total > 0, weights / total, 1 / weights.shape[-1]))


def _definite(matrix: Values, held: Values) -> Values:
    matrix = np.where(np.isfinite(matrix), (matrix + matrix.mT) / 2, np.eye(matrix.shape[-1]))
    partly = ~np.isnan(held).all(axis=(-2, -1), keepdims=True)
    diagonal = np.eye(matrix.shape[-1]) * (matrix + np.nansum(np.abs(held), axis=-1, keepdims=True))
    return np.where(np.isnan(held.mT), np.where(partly, diagonal, matrix), held.mT)


class Strata:
    """Noise that spreads the chains of a run over the four quarters of each prior.

    Chains pair off by number, and the two of a pair lie on opposite sides of every centre. The
    first pair lies far out, the next nearer in, and so on in turn. Only the seed is shared, so a
    chain's start does not depend on how many chains there are.
    """

    _BANDS = ((0.7, 1.7), (0.1, 0.7))  # of a standard normal's size; 0.7 is about its median

    def __init__(self, number: int | None, seed: int | None) -> None:
        self._number, self._seed = number, seed

    def noise(self, place: int, shape: tuple[int, ...], rng: np.random.Generator) -> Values:
        """For the model's unknown draw at this place."""
        if self._number is None or self._seed is None:
            return rng.standard_normal(shape)
        pair, side = divmod(self._number, 2)
        shared = np.random.default_rng([pair, place, self._seed])
        signs = np.where(shared.integers(2, size=shape) == side, 1.0, -1.0)
        return np.asarray(signs * rng.uniform(*self._BANDS[pair % 2], shape))

"""Slice sampling with stepping out and shrinkage (Neal 2003), turned inside out.

The caller owns the density, so it appears once in generated code:

    x = slice_start(rng, work, current, lower, upper, whole, width)
    slice_pace(rng, work, sweep, warmup)
    while work[0] != 0:
        x = slice_step(rng, work, log_density(x))

A value with a lower bound of 0 moves on the log scale, and one between 0 and 1 on the logit scale.
"""

import math
from math import inf, nan

from gibbsgraph.kernels.abi import Reals, Stream, kernel
from gibbsgraph.kernels.stream import uniform

SLICE_WORK = 16
_PHASE, _SCALE, _START, _ORIGIN, _POINT, _LEVEL, _LEFT, _RIGHT = range(8)
_LOWER, _UPPER, _WIDTH, _LEFT_STEPS, _RIGHT_STEPS, _TRIES, _JACOBIAN = range(8, 15)
_DONE, _AT_ORIGIN, _AT_LEFT, _AT_RIGHT, _INSIDE = range(5)
_PLAIN, _LOG, _LOGIT, _WHOLE = range(4)
_MOST_STEPS = 64
_MOST_TRIES = 300
_TUNED, _STEPPING_SHARE, _WIDER = 50, 0.125, 6.0
RUNAWAY = 1e150
_SUSPECT = 1e9  # so wide a slice may be improper, which only stepping out shows in good time
_LOG_TINY = -690.0


@kernel
def _offer(work: Reals, point: float, phase: int) -> float:
    """The value at a point of the moving scale."""
    work[_POINT], work[_PHASE] = point, phase
    if work[_SCALE] == _LOG:
        work[_JACOBIAN] = point
        return math.exp(point)
    if work[_SCALE] == _LOGIT:
        value = 1.0 / (1.0 + math.exp(-point))
        work[_JACOBIAN] = math.log(value * (1.0 - value))
        return value
    return float(math.floor(point)) if work[_SCALE] == _WHOLE else point


@kernel
def slice_start(
    rng: Stream, work: Reals, current: float, lower: float, upper: float, whole: int, width: float
) -> float:
    scale, origin, jacobian = _PLAIN, current, 0.0
    if whole:
        scale, origin, width = _WHOLE, current + uniform(rng), max(width, 3.0)
        lower, upper = max(lower, -4e15), min(upper, 4e15)
        lower, upper = float(math.ceil(lower)), math.floor(upper) + 1.0
    elif lower == 0.0 and upper == 1.0:
        inside = min(max(current, 1e-299), 1.0 - 2e-16)
        scale, origin = _LOGIT, math.log(inside / (1.0 - inside))
        lower, upper, jacobian = _LOG_TINY, 36.5, math.log(inside * (1.0 - inside))
    elif lower == 0.0:
        scale, origin = _LOG, math.log(max(current, 1e-299))
        lower, upper, jacobian = _LOG_TINY, math.log(upper), origin
    work[_SCALE], work[_START], work[_ORIGIN], work[_JACOBIAN] = scale, current, origin, jacobian
    work[_LOWER], work[_UPPER], work[_WIDTH] = lower, upper, width
    work[_LEFT] = origin - width * uniform(rng)
    work[_RIGHT] = work[_LEFT] + width
    work[_LEFT_STEPS] = math.floor(_MOST_STEPS * uniform(rng))
    work[_RIGHT_STEPS] = _MOST_STEPS - 1 - work[_LEFT_STEPS]
    work[_PHASE], work[_POINT], work[_TRIES] = _AT_ORIGIN, origin, 0.0
    return current


@kernel
def slice_pace(rng: Stream, work: Reals, sweep: int, warmup: int) -> None:
    """Once the width is tuned, most steps only shrink a wider bracket, with fewer evaluations.

    The rest still step out, in case the conditional has grown much wider.
    """
    tuned = min(sweep, warmup) >= _TUNED and work[_WIDTH] < _SUSPECT
    if tuned and uniform(rng) > _STEPPING_SHARE:
        work[_LEFT] = work[_ORIGIN] - _WIDER * (work[_ORIGIN] - work[_LEFT])
        work[_RIGHT] = work[_LEFT] + _WIDER * work[_WIDTH]
        work[_LEFT_STEPS] = work[_RIGHT_STEPS] = 0.0


@kernel
def slice_step(rng: Stream, work: Reals, log_density: float) -> float:
    """The next value to try or, once work[0] is 0, the new one; NaN if there is none."""
    phase, height = work[_PHASE], log_density + work[_JACOBIAN]
    above = work[_LEVEL] < height < inf
    if phase == _AT_ORIGIN:
        work[_LEVEL] = height + math.log(uniform(rng)) if abs(height) < inf else -inf
    elif phase == _INSIDE:
        if above:
            value = _offer(work, work[_POINT], _DONE)
            return value if abs(value) < RUNAWAY else nan
        work[_LEFT if work[_POINT] < work[_ORIGIN] else _RIGHT] = work[_POINT]
    elif phase == _AT_LEFT:
        work[_LEFT_STEPS] = work[_LEFT_STEPS] - 1 if above else 0.0
        work[_LEFT] -= work[_WIDTH] * above
    else:
        work[_RIGHT_STEPS] = work[_RIGHT_STEPS] - 1 if above else 0.0
        work[_RIGHT] += work[_WIDTH] * above
    if phase != _INSIDE:
        if work[_LEFT_STEPS] > 0 and work[_LEFT] > work[_LOWER]:
            return _offer(work, work[_LEFT], _AT_LEFT)
        if work[_RIGHT_STEPS] > 0 and work[_RIGHT] < work[_UPPER]:
            return _offer(work, work[_RIGHT], _AT_RIGHT)
        work[_LEFT], work[_RIGHT] = max(work[_LEFT], work[_LOWER]), min(work[_RIGHT], work[_UPPER])
    work[_TRIES] += 1
    if work[_TRIES] > _MOST_TRIES or not work[_LEFT] < work[_RIGHT]:
        work[_PHASE], work[_POINT] = _DONE, work[_ORIGIN]
        start: float = work[_START]
        return start if work[_LEVEL] > -inf else nan
    return _offer(work, work[_LEFT] + uniform(rng) * (work[_RIGHT] - work[_LEFT]), _INSIDE)


@kernel
def slice_width(work: Reals, sweep: int) -> float:
    """The width for the next step in warm-up: a running mean of three times the distance moved."""
    share = max(1.0 / (2.0 + 0.2 * sweep), 0.02)
    moved = abs(work[_POINT] - work[_ORIGIN])
    width: float = max(work[_WIDTH] + share * (3.0 * moved - work[_WIDTH]), 1e-100)
    return width

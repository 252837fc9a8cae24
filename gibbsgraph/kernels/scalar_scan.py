"""Slice steps for a few scalars in turn, under one costly density that the caller owns.

    if scan_due(scan, count, sweep):
        more = 1
        while more > 0:
            more = scan_step(rng, scan, count, log_density(values), sweep, warmup)

The density is last taken at the values that stay. A scalar that the sweep's other updates move
about as far as these steps do is, from some point in warm-up on, stepped in few sweeps.
"""

import math
from math import inf

from gibbsgraph.kernels.abi import Reals, Stream, kernel, shift
from gibbsgraph.kernels.slice import SLICE_WORK, slice_pace, slice_start, slice_step, slice_width
from gibbsgraph.kernels.stream import uniform

_TURN, _FLOOR, _CEILING, _ORIGIN, _SLICE = range(5)
SCAN_HEAD = _SLICE + SLICE_WORK
# The words of each scalar. The caller sets the first three in each sweep, and the next five once.
# A value outside [LEAST, MOST] is left to the scalar's own update, and none is proposed there.
# A step of a positive scalar stays in a WINDOW on the log scale, which is placed at random.
VALUE, LOWER, UPPER, WIDTH, ENOUGH, LEAST, MOST, WINDOW = range(8)
_RESTING, _LEFT_AT, _VISITS, _OWN, _OTHERS = range(8, 13)
SCALAR_WORDS = 13
REST = 64
_SETTLED, _FEWEST = 10, 20
_WIDE = 0.5  # a mean squared step on the log scale that tells of a funnel


@kernel
def _is_due(scan: Reals, count: int, number: int, sweep: int) -> int:
    """The scalars that rest take turns."""
    active = scan[SCAN_HEAD + SCALAR_WORDS * number + _RESTING] == 0.0
    return 1 if active or sweep % (REST * count) == REST * number else 0


@kernel
def _can_move(scan: Reals, count: int, number: int, sweep: int) -> int:
    scalar = shift(scan, SCAN_HEAD + SCALAR_WORDS * number)
    inside = scalar[LEAST] <= scalar[VALUE] <= scalar[MOST]
    return _is_due(scan, count, number, sweep) if inside else 0


@kernel
def scan_due(scan: Reals, count: int, sweep: int) -> int:
    scan[_TURN] = -1.0
    for number in range(count):
        if _is_due(scan, count, number, sweep):
            return 1
    return 0


@kernel
def _judge(scalar: Reals, origin: float) -> None:
    before, after, positive = origin, scalar[VALUE], scalar[LOWER] == 0.0 and origin > 0.0
    if positive:
        before, after = math.log(before), math.log(after)
    scalar[_VISITS] += 1.0
    count = scalar[_VISITS] - _SETTLED
    if count > 0:
        scalar[_OWN] += (after - before) ** 2
        scalar[_OTHERS] += (before - scalar[_LEFT_AT]) ** 2
    scalar[_LEFT_AT] = after
    if count >= _FEWEST and not (positive and scalar[_OWN] > _WIDE * count):
        margin = 1.0 + 2.0 / math.sqrt(count)
        scalar[_RESTING] = 1.0 if scalar[_OTHERS] > margin * scalar[ENOUGH] * scalar[_OWN] else 0.0


@kernel
def scan_step(rng: Stream, scan: Reals, count: int, height: float, sweep: int, warmup: int) -> int:
    """Gives 1 for another density, 0 at the end, and -1 - k if scalar k has no next value."""
    turn, work = int(scan[_TURN]), shift(scan, _SLICE)
    if turn < 0 and not abs(height) < inf:
        return 0
    while True:
        if turn < 0 or work[0] == 0.0:
            turn += 1
            while turn < count and not _can_move(scan, count, turn, sweep):
                turn += 1
            if turn == count:
                return 0
            scalar = shift(scan, SCAN_HEAD + SCALAR_WORDS * turn)
            value, lower, upper = scalar[VALUE], scalar[LOWER], scalar[UPPER]
            scan[_TURN], scan[_ORIGIN] = turn, value
            scan[_FLOOR], scan[_CEILING] = scalar[LEAST], scalar[MOST]
            if lower == 0.0 and value > 1e-290:
                bottom = value * math.exp(-scalar[WINDOW] * uniform(rng))
                scan[_FLOOR] = max(bottom, scalar[LEAST])
                scan[_CEILING] = min(bottom * math.exp(scalar[WINDOW]), scalar[MOST])
            slice_start(rng, work, value, lower, upper, count * 0, scalar[WIDTH])
            slice_pace(rng, work, int(scalar[_VISITS]) * 2, warmup)
        scalar = shift(scan, SCAN_HEAD + SCALAR_WORDS * turn)
        value = slice_step(rng, work, height)
        while work[0] != 0.0 and not scan[_FLOOR] <= value <= scan[_CEILING]:
            value = slice_step(rng, work, -inf)
        if not abs(value) < inf:
            return -1 - turn
        tried, scalar[VALUE] = scalar[VALUE], value
        if work[0] == 0.0 and sweep < warmup and scalar[_RESTING] == 0.0:
            scalar[WIDTH] = slice_width(work, int(scalar[_VISITS]))
            _judge(scalar, scan[_ORIGIN])
        if work[0] != 0.0 or value != tried:
            return 1

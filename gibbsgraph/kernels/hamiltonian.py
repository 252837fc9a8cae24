"""Hamiltonian Monte Carlo with paths of random length, turned inside out like `kernels.slice`.

    start_move(point)
    while point[RUNNING] != 0:
        (place the members, compute the log density, collect its derivatives)
        hamiltonian_step(rng, point, work, layout, log_density, sweep, warmup)
    (place the kept values)

The metric is the mean curvature of the log density in the first half of warm-up, measured by
differences of the gradient, and then stretched along each of its own axes to suit the draws. It
only affects speed: the step is right with any metric, and with any error in the gradient.

`layout` has four sections, in the metric's order: each coordinate's slot in the point, the
envelope's `firsts` and `origins`, and the probe that moves it. Coordinates that share a probe are
not tied to the same coordinate, but for those of full rows, which have a probe each.
"""

import math
from math import inf

from gibbsgraph.kernels.abi import Integers, Reals, Stream, inline_kernel, kernel, shift
from gibbsgraph.kernels.coordinates import (
    EXTRA,
    FREE,
    GRADIENT,
    LONGEST_PERIOD,
    READING,
    RUNNING,
    SIZE,
    SLICE_PERIOD,
    copy_reals,
    keep_point,
    learn_effect,
    learn_knee,
    section,
)
from gibbsgraph.kernels.envelope import (
    envelope_cholesky,
    envelope_solve_lower,
    envelope_solve_upper,
    envelope_times_upper,
)
from gibbsgraph.kernels.stream import fill_normal, uniform

ENTRIES, PROBES, FIRST_FULL_ROW = range(2, 5)  # the caller sets these
_STEP, _TIME, _STRIDE, _LEFT, _ENERGY, _PROBE, _NEXT_PROBING = range(5, 12)
_CURVATURES, _STAGE, _DRAWS, _PATHS, _ACCEPTANCE, _LOST = range(12, 18)
WORK_HEADER = 18
_POSITION, _MOMENTUM, _FORCE, _BASE, _SCALE, _NUDGE, _ORIGIN, _SUM, _SQUARES, _FORCES = range(10)
WORK_VECTORS, WORK_MATRICES = 10, 3
_MEASURED, _CURVATURE, _FACTOR = range(WORK_MATRICES)

SHORTEST_WARMUP = 50  # with fewer sweeps, nothing is learned
MOST_STEPS = 24
_QUARTER_TURN = 1.75  # a little over the time after which a Gaussian's draw is independent
_TARGET = 0.82
_SETTLING = 8  # sweeps left to the plain updates, which bring any start near the posterior
# Where in warm-up the stages begin, in hundredths.
_FIRST_MEAN, _LAST_MEAN, _FIRST_STRETCH, _LAST_STRETCH, _STEP_ALONE = 12, 25, 50, 68, 86


@inline_kernel
def _vector(work: Reals, which: int, n: int) -> Reals:
    return shift(work, WORK_HEADER + which * n)


@inline_kernel
def _matrix(work: Reals, which: int, n: int) -> Reals:
    return shift(work, WORK_HEADER + WORK_VECTORS * n + which * int(work[ENTRIES]))


@kernel
def _factor_metric(work: Reals, layout: Integers, n: int) -> None:
    """The least ridge that makes the curvature definite, and then some more."""
    curvature, factor = _matrix(work, _CURVATURE, n), _matrix(work, _FACTOR, n)
    firsts, origins, ridge, spare = shift(layout, n), shift(layout, 2 * n), 0.0, 0
    while ridge < 1e12:
        if envelope_cholesky(curvature, firsts, origins, n, ridge, factor):
            if ridge == 0.0 or spare:
                return
            ridge, spare = 2.0 * ridge, 1
        else:
            ridge = max(4.0 * ridge, 1e-6)
    for i in range(n):
        for j in range(firsts[i], i + 1):
            factor[origins[i] + j] = i == j


@kernel
def _learn_curvature(point: Reals, work: Reals, layout: Integers, n: int) -> None:
    measured, curvature = _matrix(work, _MEASURED, n), _matrix(work, _CURVATURE, n)
    for k in range(int(work[ENTRIES])):
        if not abs(measured[k]) < 1e250:
            return
    work[_CURVATURES] += 1.0
    share = 1.0 / work[_CURVATURES] if work[_STAGE] > 0 else 1.0
    for k in range(int(work[ENTRIES])):
        curvature[k] = (1.0 - share) * curvature[k] + share * measured[k]
    share = 1.0 / (2.0 + work[_CURVATURES]) if work[_STAGE] > 0 else 1.0
    for i in range(n):
        learn_effect(point, layout[i], measured[layout[2 * n + i] + i], share)
        learn_knee(point, layout[i], share)
    _factor_metric(work, layout, n)


@kernel
def _probe(point: Reals, work: Reals, layout: Integers, n: int) -> None:
    """Record the curvature that the last probe shows, and offer the next."""
    firsts, origins, probes = shift(layout, n), shift(layout, 2 * n), shift(layout, 3 * n)
    position, base = _vector(work, _POSITION, n), _vector(work, _BASE, n)
    force, nudge = _vector(work, _FORCE, n), _vector(work, _NUDGE, n)
    measured, last, full = _matrix(work, _MEASURED, n), int(work[_PROBE]), int(work[FIRST_FULL_ROW])
    for i in range(n):
        if i < full:
            for j in range(firsts[i], i + 1):
                if probes[j] == last:
                    measured[origins[i] + j] = (base[i] - force[i]) / nudge[j]
        elif probes[i] == last:
            for j in range(i + 1):
                measured[origins[i] + j] = (base[j] - force[j]) / nudge[i]
    work[_PROBE] += 1.0
    free = section(point, FREE, 0)
    for i in range(n):
        free[layout[i]] = position[i] + (nudge[i] if probes[i] == last + 1 else 0.0)
    if work[_PROBE] == work[PROBES]:
        _learn_curvature(point, work, layout, n)
        # From the very point at which its metric was measured, a path slides down a funnel's neck.
        # So the slice steps move on first.
        point[RUNNING], work[SLICE_PERIOD] = 0.0, 1.0


@kernel
def _start_probing(work: Reals, layout: Integers, n: int, sweep: int) -> None:
    position, nudge = _vector(work, _POSITION, n), _vector(work, _NUDGE, n)
    curvature = _matrix(work, _CURVATURE, n)
    for i in range(n):
        size, diagonal = abs(position[i]), abs(curvature[layout[2 * n + i] + i])
        usual = min(1e-5 / math.sqrt(diagonal), 1e-5 * (size + 1.0))
        nudge[i] = (position[i] + max(usual, 1e-13 * size)) - position[i]
    copy_reals(_vector(work, _FORCE, n), _vector(work, _BASE, n), n)
    work[_PROBE], work[_LEFT] = -1.0, 0.0
    work[_NEXT_PROBING] = sweep + max(2.0, work[PROBES] / 10.0, sweep / 25.0)


@kernel
def _stretch(work: Reals, n: int) -> None:
    """Scale each axis by the root of the ratio of the draws' spread to the gradient's."""
    sums, squares = _vector(work, _SUM, n), _vector(work, _SQUARES, n)
    forces, scale, count = _vector(work, _FORCES, n), _vector(work, _SCALE, n), work[_DRAWS]
    longest, prior = 1.0, 8.0
    for i in range(n):
        old = scale[i] * scale[i]
        variance = (squares[i] - sums[i] * sums[i] / count + prior * old) / (count + prior)
        new = (variance * (count + prior) / (forces[i] + prior / old)) ** 0.25
        if 1e-3 < new < 1e3:
            scale[i] = new
            longest = max(longest, math.sqrt(variance) / new)
        sums[i] = squares[i] = forces[i] = 0.0
    # Among many axes, chance alone makes one look long.
    chance = 1.0 + math.sqrt(math.log(n) / (count + prior))
    work[_TIME] = _QUARTER_TURN * min(max(longest / chance, 1.0), 4.0)
    work[_DRAWS], work[_PATHS] = 0.0, 5.0


@kernel
def _record_draw(work: Reals, layout: Integers, n: int) -> None:
    """Call it with the force on the metric's axes."""
    position, origin = _vector(work, _POSITION, n), _vector(work, _ORIGIN, n)
    force, gap = _vector(work, _FORCE, n), _vector(work, _BASE, n)
    if work[_DRAWS] == 0.0:
        copy_reals(position, origin, n)
    for i in range(n):
        gap[i] = position[i] - origin[i]
    envelope_times_upper(_matrix(work, _FACTOR, n), shift(layout, n), shift(layout, 2 * n), n, gap)
    sums, squares = _vector(work, _SUM, n), _vector(work, _SQUARES, n)
    forces = _vector(work, _FORCES, n)
    for i in range(n):
        sums[i] += gap[i]
        squares[i] += gap[i] * gap[i]
        forces[i] += force[i] * force[i]
    work[_DRAWS] += 1.0


@kernel
def _advance_stage(work: Reals, n: int, percent: float) -> None:
    stage = 0
    for start in (_FIRST_MEAN, _LAST_MEAN, _FIRST_STRETCH, _LAST_STRETCH, _STEP_ALONE):
        stage += percent >= start
    if stage > work[_STAGE]:
        work[_STAGE], work[_CURVATURES], work[_PATHS] = stage, 0.0, min(work[_PATHS], 5.0)
        if work[_DRAWS] > 0.0:
            _stretch(work, n)


@kernel
def _tune_step(work: Reals, acceptance: float) -> None:
    work[_PATHS] += 1.0
    gain = 1.0 if work[_STAGE] == 0.0 else 2.0 / (work[_PATHS] + 3.0) ** 0.7
    work[_STEP] = min(max(work[_STEP] * math.exp(gain * (acceptance - _TARGET)), 1e-6), 1.6)
    work[_ACCEPTANCE] += 0.05 * (acceptance - work[_ACCEPTANCE])
    work[_LOST] += 0.02 * ((acceptance < 1e-10) - work[_LOST])
    period = work[LONGEST_PERIOD]
    if work[_ACCEPTANCE] < 0.5 or work[_STEP] * MOST_STEPS < 0.5 * work[_TIME]:
        period = 1.0
    elif work[_LOST] > 0.02:
        period = math.ceil(period / 4.0)
    work[SLICE_PERIOD] = period


@kernel
def _kick(work: Reals, n: int, time: float) -> float:
    """Gives the kinetic energy after it."""
    momentum, force = _vector(work, _MOMENTUM, n), _vector(work, _FORCE, n)
    scale, energy = _vector(work, _SCALE, n), 0.0
    for i in range(n):
        momentum[i] += time * scale[i] * force[i]
        energy += momentum[i] * momentum[i]
    return 0.5 * energy


@kernel
def _drift(point: Reals, work: Reals, layout: Integers, n: int) -> None:
    momentum, move = _vector(work, _MOMENTUM, n), _vector(work, _FORCE, n)
    position, scale, stride = _vector(work, _POSITION, n), _vector(work, _SCALE, n), work[_STRIDE]
    for i in range(n):
        move[i] = stride * scale[i] * momentum[i]
    envelope_solve_upper(_matrix(work, _FACTOR, n), shift(layout, n), shift(layout, 2 * n), n, move)
    free = section(point, FREE, 0)
    for i in range(n):
        position[i] += move[i]
        free[layout[i]] = position[i]


@kernel
def _prepare(work: Reals, layout: Integers, n: int) -> None:
    """The unit metric, with which a chain starts."""
    work[_STEP], work[_TIME], work[_NEXT_PROBING] = 0.25, _QUARTER_TURN, _SETTLING
    for i in range(n):
        _vector(work, _SCALE, n)[i] = 1.0
        _matrix(work, _FACTOR, n)[layout[2 * n + i] + i] = 1.0


@kernel
def hamiltonian_step(
    rng: Stream,
    point: Reals,
    work: Reals,
    layout: Integers,
    log_density: float,
    sweep: int,
    warmup: int,
) -> None:
    """Take the log density and gradient at the point, and offer the next point or finish."""
    n, entering = int(point[SIZE]), point[READING] != 0.0
    tuning = sweep < warmup and warmup >= SHORTEST_WARMUP
    log_density += point[EXTRA]
    point[READING], point[EXTRA] = 0.0, 0.0
    if not abs(log_density) < inf or (tuning and sweep < _SETTLING):
        point[RUNNING] = 0.0
        if tuning and not entering and work[_LEFT] > 0.0:
            _tune_step(work, 0.0)
        return
    force, gradient = _vector(work, _FORCE, n), section(point, GRADIENT, 0)
    for i in range(n):
        force[i] = gradient[layout[i]]
    if entering:
        if work[_STEP] == 0.0:
            _prepare(work, layout, n)
        position, free = _vector(work, _POSITION, n), section(point, FREE, 0)
        for i in range(n):
            position[i] = free[layout[i]]
        work[_LEFT] = 1.0
        if tuning:
            _advance_stage(work, n, 100.0 * sweep / warmup)
            if work[_STAGE] < 3.0 and sweep >= work[_NEXT_PROBING]:
                _start_probing(work, layout, n, sweep)
    if work[_LEFT] == 0.0:
        _probe(point, work, layout, n)
        return
    factor = _matrix(work, _FACTOR, n)
    envelope_solve_lower(factor, shift(layout, n), shift(layout, 2 * n), n, force)
    if entering:
        if tuning and 3.0 <= work[_STAGE] < 5.0:
            _record_draw(work, layout, n)
        time = work[_TIME] * (0.6 + 0.8 * uniform(rng))
        step = work[_STEP] * (0.75 + 0.5 * uniform(rng))
        work[_LEFT] = min(math.ceil(time / step), MOST_STEPS)
        work[_STRIDE] = min(step, time / work[_LEFT])
        fill_normal(rng, _vector(work, _MOMENTUM, n), n)
        work[_ENERGY] = _kick(work, n, 0.0) - log_density
    else:
        work[_LEFT] -= 1.0
    at_an_end = entering or work[_LEFT] == 0.0
    kinetic = _kick(work, n, work[_STRIDE] * (0.5 if at_an_end else 1.0))
    if work[_LEFT] > 0.0:
        _drift(point, work, layout, n)
        return
    gain = work[_ENERGY] - (kinetic - log_density)
    acceptance = 1.0 if gain > 0.0 else math.exp(gain) if gain > -700.0 else 0.0
    if uniform(rng) < acceptance:
        keep_point(point)
    if tuning:
        _tune_step(work, acceptance)
    point[RUNNING] = 0.0

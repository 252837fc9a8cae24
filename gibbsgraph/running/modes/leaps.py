"""Metropolis leaps between the modes that the survey found, which give each its right share.

A leap picks two modes, and maps the state so that it lies in the second as it lay in the first:
by their means and the Cholesky factors of their covariances. The opposite pair undoes it and is
as likely, so the usual ratio of densities, times the Jacobian, keeps the posterior invariant.
`kernels.driver` takes the step; this module fills in its table.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gibbsgraph.algebra.interval import Interval
from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.generate import generate
from gibbsgraph.codegen.log_density import LogDensity
from gibbsgraph.graph.joint import Joint
from gibbsgraph.kernels import driver
from gibbsgraph.kernels.continuous import TINY
from gibbsgraph.kernels.edges import NEAR_ONE
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.modes.state import StateReader
from gibbsgraph.running.modes.weighing import Mode
from gibbsgraph.schedule.joint_updates import JointMove
from gibbsgraph.schedule.jumps import Jump
from gibbsgraph.schedule.long_ranges import RangeUpdate
from gibbsgraph.schedule.updates import Forward, SiteUpdate

# A covariance from the survey's draws is too rough for more scalars than this.
_MOST_SCALARS = 30
# Where so few starts find more heavy modes than this, they have missed others.
MOST_MODES = 4
_STATELESS = SiteUpdate, JointMove, Jump, RangeUpdate
_RIDGE = 1e-9  # keeps a correlation matrix positive definite


def _leaping(reader: StateReader) -> list[Variable]:
    """The nodes that leap. Others stay as they are, which is as valid."""
    joint, schedule = reader.joint, reader.schedule
    # Each update must read the state afresh, and none may rely on a value that is not in it.
    afresh = all(
        (isinstance(update, _STATELESS) or update.shares_nodes) and not update.auxiliary
        for update in schedule.sweep
    )
    if not (afresh and all(isinstance(update, Forward) for update in schedule.after)):
        return []
    shaped = {draw.variable for draw in joint.unknowns if draw.family.structure != "free"}
    shaped |= {variable for variable in reader.discrete if not variable.interval.whole}
    return [variable for variable in reader.moving if variable not in shaped]


def build_machine(joint: Joint, reader: StateReader, kept: Sequence[Variable]) -> Machine:
    """Its chains watch what they move, and can leap if the model is small and may have modes."""
    schedule, watched = reader.schedule, [variable.name for variable in reader.moving]
    small = sum(map(len, reader.moving.values())) <= _MOST_SCALARS
    size = sum(len(reader.moving[variable]) for variable in _leaping(reader)) if small else 0
    if not size or not reader.trials_can_help:
        return Machine(generate(joint, schedule, kept), watched)
    words = driver.LEAP_HEAD + 5 * size + MOST_MODES * size * (size + 1)
    table = Variable("leaps", (words,), np.zeros(words), "scratch")
    density = LogDensity(joint=reader.joint, result=table, why="leaps between modes need it")
    plan = generate(joint, replace(schedule, after=[density, *schedule.after]), kept)
    (place,) = (k for k, buffer in enumerate(plan.buffers) if buffer.initial is table.values)
    return Machine(plan, watched, place)


def _limits(interval: Interval, whole: bool) -> tuple[float, float]:
    """Both ends of a leap must lie strictly between these."""
    if whole:
        return interval.low - 0.5, interval.high + 0.5
    # At an edge a float is too coarse for the map to be undone, and a node may carry its logarithm.
    low = TINY if interval.low == 0 else interval.low
    return low, NEAR_ONE if interval.high == 1 else min(interval.high, 1 / TINY)


def start_leaping(reader: StateReader, chain: Chain, modes: Sequence[Mode]) -> None:
    """Between the heaviest of these modes, which come first."""
    if chain.leaps is None or not modes or sum(m.rivals(modes[0]) for m in modes) > MOST_MODES:
        return
    modes = modes[:MOST_MODES]
    variables, machine = _leaping(reader), chain.machine
    elements = [(v, place) for v in variables for place in reader.moving[v].tolist()]
    whole = np.array([variable in reader.discrete for variable, _ in elements])
    parts = [
        np.array([machine.starts[machine.plan.nodes[v.name]] + place for v, place in elements]),
        *np.transpose([_limits(v.interval, v in reader.discrete) for v, _ in elements]),
        np.zeros(2 * len(elements)),
    ]
    for mode in modes:
        values = np.array([mode.draws[v].reshape(-1, v.size)[:, place] for v, place in elements])
        # Whole numbers are only shifted, by a whole number. So is a value that never moved.
        shifted = whole | (np.ptp(values, axis=1) == 0)
        centre = np.where(whole, np.median(values, axis=1).round(), values.mean(axis=1))
        scale = np.where(shifted, 1.0, values.std(axis=1))
        with np.errstate(all="ignore"):
            standard = np.where(shifted[:, None], 0.0, (values - centre[:, None]) / scale[:, None])
            correlation = standard @ standard.T / values.shape[1]
        if not np.isfinite(correlation).all():
            return
        np.fill_diagonal(correlation, np.where(shifted, 1.0, 1.0 + _RIDGE))
        parts += [centre, (scale[:, None] * np.linalg.cholesky(correlation)).ravel()]
    body = np.concatenate(parts)
    chain.leaps[driver.LEAP_HEAD : driver.LEAP_HEAD + len(body)] = body
    chain.leaps[driver.LEAP_MODES], chain.leaps[driver.LEAP_SIZE] = len(modes), len(elements)

"""The loop over sweeps, which calls each update through its address and keeps the draws."""

import math

from gibbsgraph.kernels.abi import Integers, Reals, Stream, kernel, shift
from gibbsgraph.kernels.discrete import LARGEST_COUNT
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.stream import random_below, uniform
from gibbsgraph.native.runtime import call_update, unpack

# A chain's control words. Updates read the first two, and write FAILED_ELEMENT.
SWEEP, WARMUP, FAILED_ELEMENT, FAILED_STEP, THIN, KEPT, FIRST_KEPT, STOP = range(8)
WATCH_FROM, SURVEYED = range(8, 10)
CONTROL_WORDS = 10
# How a node is kept. A record is four words: source, size, destination and one of these.
AS_REALS, AS_INTEGERS, AS_MOMENTS = range(3)
# The state is looked at in each of the first sweeps of a watch, and then seldom enough to cost
# nothing. The period is prime, so that it keeps step with no update that rests.
_FIRST_LOOKS, _LOOK_PERIOD = 24, 17
# The head of the table of leaps. For each scalar there follow its place in the chain's memory, its
# two limits and two words of work, a row of each; then each mode's centre and Cholesky factor.
LEAP_DENSITY, LEAP_MODES, LEAP_SIZE, LEAPS_TAKEN = range(4)
LEAP_HEAD = 4


@kernel
def _keep(record: Integers, kept: int, row: int) -> None:
    source, size, reals, way = unpack(record, "RiRi")
    if way == AS_REALS:
        for k in range(size):
            reals[row * size + k] = source[k]
    elif way == AS_INTEGERS:
        integers = unpack(record, "RiI")[2]
        for k in range(size):
            integers[row * size + k] = int(clamp(source[k], -LARGEST_COUNT, LARGEST_COUNT))
    else:
        share = 1.0 / (kept + 1)
        for k in range(size):  # Welford's means, then the sums of squares about them
            gap = source[k] - reals[k]
            reals[k] += gap * share
            reals[size + k] += gap * (source[k] - reals[k])


@kernel
def _widen_ranges(record: Integers, age: int) -> None:
    """The record has a node, its size, its least values and its greatest."""
    source, size, low, high = unpack(record, "RiRR")
    for k in range(size):
        value, least, greatest = source[k], low[k], high[k]
        low[k] = value if (age == 0) | (value < least) else least
        high[k] = value if (age == 0) | (value > greatest) else greatest


@kernel
def _propose_leap(rng: Stream, memory: Reals, table: Reals) -> float:
    """Write a proposal into the state. Gives its log Jacobian, or -inf if it is out of range."""
    modes, size = int(table[LEAP_MODES]), int(table[LEAP_SIZE])
    rows = shift(table, LEAP_HEAD)
    old, standard = shift(rows, 3 * size), shift(rows, 4 * size)
    first = random_below(rng, modes)
    second = (first + 1 + random_below(rng, modes - 1)) % modes
    source = shift(rows, size * (5 + first * (size + 1)))
    target = shift(rows, size * (5 + second * (size + 1)))
    jacobian = 0.0
    for k in range(size):
        row = size * (k + 1)
        old[k] = memory[int(rows[k])]
        rest, value = old[k] - source[k], target[k]
        for j in range(k):
            rest -= source[row + j] * standard[j]
            value += target[row + j] * standard[j]
        standard[k] = rest / source[row + k]
        value += target[row + k] * standard[k]
        memory[int(rows[k])] = value
        jacobian += math.log(target[row + k] / source[row + k])
        low, high = rows[size + k], rows[2 * size + k]
        if not (low < value and value < high and low < old[k] and old[k] < high):
            jacobian = -math.inf
    return jacobian


@kernel
def _leap(rng: Stream, leaping: Integers, counted: int) -> None:
    """`leaping` has the chain's memory, the table, and the density's address and frame."""
    memory, table, density, frame = unpack(leaping, "RRii")
    if call_update(density, frame) != 0 or not abs(table[LEAP_DENSITY]) < math.inf:
        return
    level = table[LEAP_DENSITY] + math.log(uniform(rng))
    level -= _propose_leap(rng, memory, table)
    if level < math.inf and call_update(density, frame) == 0:
        height = table[LEAP_DENSITY]
        if level < height and height < math.inf:
            table[LEAPS_TAKEN] += counted
            return
    size = int(table[LEAP_SIZE])
    for k in range(size):
        memory[int(table[LEAP_HEAD + k])] = table[LEAP_HEAD + 3 * size + k]
    call_update(density, frame)  # which puts the recursions back


@kernel
def run_sweeps(
    rng: Stream,
    control: Integers,
    steps: Integers,
    in_sweep: int,
    after: int,
    random_scan: int,
    records: Integers,
    record_count: int,
    watched: Integers,
    watched_count: int,
    leaping: Integers,
    last_sweep: int,
) -> int:
    """Steps are pairs of an address and a frame. Gives 0, or the failed step's own code."""
    while control[SWEEP] < last_sweep and control[STOP] == 0:
        past = control[SWEEP] + 1 - control[WARMUP]
        keep = past > 0 and past % control[THIN] == 0
        if leaping[0] != 0:
            _leap(rng, leaping, 1 if past > 0 else 0)
        for turn in range(in_sweep + after * keep):
            step = random_below(rng, in_sweep) if random_scan and turn < in_sweep else turn
            code: int = call_update(steps[2 * step], steps[2 * step + 1])
            if code != 0:
                control[FAILED_STEP] = step
                return code
        if keep:
            for record in range(record_count):
                _keep(
                    shift(records, 4 * record), control[KEPT], control[KEPT] - control[FIRST_KEPT]
                )
            control[KEPT] += 1
        age = past - 1 if past > 0 else control[SWEEP] - control[WATCH_FROM]
        if age >= 0 and (age < _FIRST_LOOKS or age % _LOOK_PERIOD == 0):
            for record in range(watched_count):
                _widen_ranges(shift(watched, 4 * record), age)
        control[SWEEP] += 1
    return 0

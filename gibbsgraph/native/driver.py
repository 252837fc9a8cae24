"""The loop over sweeps, which calls each update through its address and keeps the draws."""

from gibbsgraph.kernels.abi import Integers, Stream, kernel, shift
from gibbsgraph.kernels.discrete import LARGEST_COUNT
from gibbsgraph.kernels.machine import clamp
from gibbsgraph.kernels.stream import random_below
from gibbsgraph.native.runtime import call_update, unpack

# A chain's control words. Updates read the first two, and write FAILED_ELEMENT.
SWEEP, WARMUP, FAILED_ELEMENT, FAILED_STEP, THIN, KEPT, FIRST_KEPT, STOP = range(8)
CONTROL_WORDS = 8
# How a node is kept. A record is four words: source, size, destination and one of these.
AS_REALS, AS_INTEGERS, AS_MOMENTS = range(3)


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
def run_sweeps(
    rng: Stream,
    control: Integers,
    steps: Integers,
    in_sweep: int,
    after: int,
    random_scan: int,
    records: Integers,
    record_count: int,
    last_sweep: int,
) -> int:
    """Steps are pairs of an address and a frame. Gives 0, or the failed step's own code."""
    while control[SWEEP] < last_sweep and control[STOP] == 0:
        past = control[SWEEP] + 1 - control[WARMUP]
        keep = past > 0 and past % control[THIN] == 0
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
        control[SWEEP] += 1
    return 0

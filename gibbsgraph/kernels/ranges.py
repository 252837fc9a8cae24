"""Helpers for moves over the whole of a range: running sums, spread candidates, and proposals."""

import math
from math import inf

from gibbsgraph.kernels.abi import Integers, Reals, Stream, kernel, shift
from gibbsgraph.kernels.stream import standard_normal, uniform

SUMS_AN_OPTION = 4  # the length of the array of running sums, for each option
_SHORT_RANGE = 8.0  # in so few values, every one is as near as a neighbour
_MOST_STRIDES = 6.0  # the data allow a value no further than this many standard deviations
_FORGETTING = 0.05  # in a short warm-up of 200 sweeps, a stride can shrink 10,000 times
_LONGEST_STEP = 1e15  # whole numbers are exact in a float to a little beyond this


@kernel
def order_cuts(cuts: Integers, count: int, first: int, last: int) -> None:
    """Sort `cuts[1 : count + 1]`, hold them between first and last, and put those at the ends."""
    cuts[0], cuts[count + 1] = first, last
    for k in range(1, count + 1):
        cut, place = min(max(cuts[k], first), last), k
        while cuts[place - 1] > cut:
            cuts[place] = cuts[place - 1]
            place -= 1
        cuts[place] = cut


@kernel
def add_steps(cuts: Integers, heights: Reals, count: int, sums: Reals, options: int) -> None:
    """Add `heights[k]` to the options from `cuts[k]` up to `cuts[k + 1]`, for k up to `count`.

    Nothing is ever taken away again, so a huge or infinite height cannot spoil the other options.
    A first step is noted where it ends and a last one where it starts. A step in the middle is
    noted in the few nodes of a binary tree that cover it.
    """
    top = -inf
    for k in range(count + 1):
        if cuts[k] < cuts[k + 1] and heights[k] > top:
            top = heights[k]
    starting, tree = shift(sums, options), shift(sums, 2 * options)
    for k in range(count + 1):
        low, high = cuts[k], cuts[k + 1]
        if low < high:
            height = heights[k] - top if heights[k] > -inf else -inf
            if low == cuts[0]:
                sums[high - 1] += height
            elif high == cuts[count + 1]:
                starting[low] += height
            else:
                low, high = low + options, high + options
                while low < high:
                    if low & 1 == 1:
                        tree[low] += height
                    if high & 1 == 1:
                        tree[high - 1] += height
                    low, high = (low + 1) >> 1, high >> 1


@kernel
def total_steps(sums: Reals, options: int, logs: Reals) -> None:
    """Each option's sum of what `add_steps` has noted. The sums are left as zeros."""
    starting, tree = shift(sums, options), shift(sums, 2 * options)
    for node in range(1, options):
        tree[2 * node] += tree[node]
        tree[2 * node + 1] += tree[node]
    running = 0.0
    for k in range(options):
        running += starting[k]
        logs[k] = running + tree[options + k]
    running = 0.0
    for k in range(options):
        running += sums[options - 1 - k]
        logs[options - 1 - k] += running
    for k in range(SUMS_AN_OPTION * options):
        sums[k] = 0.0


@kernel
def spread_candidates(
    rng: Stream, out: Reals, count: int, current: float, lower: float, upper: float, whole: int
) -> None:
    """A random value from each of `count` equal parts of a range; from its own, the current one.

    The list is as likely from any of its members, so a draw from it by weight is a Gibbs step.
    Whole parts may overrun the upper end.
    """
    width = (upper - lower) / count
    if whole != 0:
        lower = float(math.ceil(lower))
        width = float(math.ceil((math.floor(upper) + 1.0 - lower) / count))
    for k in range(count):
        within = uniform(rng) * width
        out[k] = lower + k * width + (float(math.floor(within)) if whole != 0 else within)
    own = (current - lower) / width
    out[int(min(own, count - 1.0)) if own > 0.0 else 0] = current


@kernel
def propose_anywhere(rng: Stream, lower: float, upper: float) -> float:
    value: float = lower + math.floor(uniform(rng) * (upper - lower + 1.0))
    return value


@kernel
def propose_whole(rng: Stream, current: float, lower: float, upper: float) -> float:
    """A symmetric proposal: any value in a finite range, or a step of heavy-tailed length."""
    count = upper - lower + 1.0
    if count <= _SHORT_RANGE or (count < _LONGEST_STEP and uniform(rng) < 0.5):
        return propose_anywhere(rng, lower, upper)
    step = float(math.floor(min(uniform(rng) ** -1.5, _LONGEST_STEP)))
    return current + step if uniform(rng) < 0.5 else current - step


@kernel
def propose_real(rng: Stream, current: float, spread: float) -> float:
    """A symmetric proposal, on a random scale that spans both the prior's spread and 1."""
    spread = spread if 0.0 < spread < inf else 1.0
    least, most = 0.1 * min(spread, 1.0), 3.0 * max(spread, 1.0)
    step: float = standard_normal(rng) * least * (most / least) ** uniform(rng)
    return current + step


@kernel
def propose_near(rng: Stream, current: float, stride: float) -> float:
    """A symmetric proposal, from one to several strides long so that it may cross a gap."""
    step: float = standard_normal(rng) * stride * _MOST_STRIDES ** uniform(rng)
    return current + step


@kernel
def tuned_stride(stride: float, moved: float, sweep: int) -> float:
    """A running mean of the distances moved. The first sweep has none to tell of."""
    return stride + _FORGETTING * (abs(moved) - stride) if sweep > 0 else stride

"""Code that sets the floor under a layer's spread. See `schedule.floors`."""

import math

from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import TRUE
from gibbsgraph.algebra.sums import reduce_rows
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.schedule.floors import (
    FLOOR_SHARE,
    LEAST_FLOOR,
    Floor,
    location_of,
    size_of_location,
)

# In warm-up the floor follows the largest location of the last fifty sweeps or so. After that it
# stays, unless a location is so much larger that a deviation would have only three digits.
_FORGETTING, _SLACK = 0.98, 128.0
# A location is stuck if it moves by no more than so many floors, in so many sweeps running.
_SMALL_MOVE, _PATIENCE = 1000.0, 30.0


def write_floor(code: Emitter, update: Floor) -> None:
    layer = update.layer
    largest = code.real(
        reduce_rows("max", layer.domain + layer.block, TRUE, size_of_location(layer))
    )
    wanted = code.let("wanted", f"max({FLOOR_SHARE} * {largest}, {LEAST_FLOOR})")
    floor = code.element(update.spread)
    with code.block(f"if {code.sweep} <= {code.warmup}:", conditional=True):
        code.line(f"{floor} = max({_FORGETTING} * {floor}, {wanted})")
    code.assign(update.spread, f"max({floor}, {wanted} / {_SLACK})")
    if location_of(layer).reads:
        _count_stuck(code, update)


def _count_stuck(code: Emitter, update: Floor) -> None:
    """A location that hardly moves is either held by its layer, or known to within rounding."""
    layer = update.layer
    total = reduce_rows("sum", layer.domain + layer.block, TRUE, location_of(layer))
    last, still = (f"{code.pointer(code.scratch(hint, 1))}[0]" for hint in ("last", "still"))
    now = code.let(
        "location", bare(code.real(total / (layer.rows * math.prod(shape_of(layer.block)))))
    )
    binds = code.test(reduce_rows("max", layer.domain, TRUE, update.binds))
    small = f"abs({now} - {last}) < {_SMALL_MOVE} * {code.element(update.spread)}"
    code.line(f"{still} = {still} + 1.0 if {small} else 0.0")
    code.line(f"{last} = {now}")
    parents = " and ".join(map(repr, update.parents))
    text = (
        f"{parents} shrank {layer.name!r} to within rounding of its location, which then stayed "
        "where it was for {count} sweeps, so the draws may be far from the posterior. Leave "
        "optimize on, centre data that lie far from zero, or use a prior with less mass at that "
        "extreme."
    )
    code.count_if(f"{still} > {_PATIENCE} and {binds}", text)

"""Code that follows an exact draw beyond the floats, or counts the times that it could not."""

from collections.abc import Sequence

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import Expr, Ref, Symbol
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.distributions.edges import LogDraw, edges_of, log_draw_of
from gibbsgraph.kernels.continuous import BELOW_ONE, HUGE, TINY
from gibbsgraph.kernels.discrete import LARGEST_COUNT
from gibbsgraph.kernels.edges import DEEPEST, NEAR_ONE

_SEE = "See the page on the limits of floating point."


def count_clamped(code: Emitter, cell: Ref, test: str) -> None:
    """Warn if a value was held at a limit in the chain. After it, only that value is changed."""
    if code.in_chain:
        text = (
            f"{cell.variable.name!r} came nearer to an end of its support than floating point can "
            "follow, and was held there {count} times, so the posterior may be biased. Give it, "
            f"or its parents, a prior with less mass at that extreme. {_SEE}"
        )
        code.count_if(test, text)


def count_too_deep(code: Emitter, cell: Ref, coordinate: str) -> None:
    """A step cannot go beyond the deepest coordinate, so one that comes near it is cut short."""
    count_clamped(code, cell, f"abs({coordinate}) > {DEEPEST / 10}")


def count_too_large(code: Emitter, cell: Ref, value: str) -> None:
    """Warn of a count that no integer array can hold."""
    interval = cell.variable.interval
    if interval.whole and max(-interval.low, interval.high) > LARGEST_COUNT:
        text = (
            f"{cell.variable.name!r} was beyond the largest whole number that can be kept, about "
            "9.2e18, in {count} draws, which are kept as that number. Summaries of it are "
            "therefore too small. Check the priors of its parents."
        )
        code.count_if(f"abs({value}) > {LARGEST_COUNT}", text)


def log_draw_for(
    code: Emitter, cell: Ref, kernel: str, arguments: Sequence[Expr]
) -> LogDraw | None:
    """A draw of the logarithm, if the value alone would not tell enough to recover it."""
    if code.memory.carrying.carried.get(cell.variable) is not False:
        return None
    key = kernel.removeprefix("draw_")
    log_draw, edges = log_draw_of(key, arguments), edges_of(key, arguments)
    power_law = edges.zero is not None or edges.infinity is not None
    if log_draw is None or (power_law and not code.forms.extreme(arguments[-1])):
        return None
    return log_draw


def follow_draw(
    code: Emitter, cell: Ref, drawn: str, kernel: str, arguments: Sequence[Expr], power: float = 1
) -> None:
    """After a draw of x**power is stored: if it is at an edge, draw how far beyond that it lies."""
    carrying, key = code.memory.carrying, kernel.removeprefix("draw_").removeprefix("truncated_")
    if cell.variable not in carrying.carried:
        if cell.variable in carrying.watched:
            top = BELOW_ONE if cell.variable.interval.high <= 1 else HUGE
            count_clamped(code, cell, f"not {TINY} < {drawn} < {top}")
        return
    edges, unit = edges_of(key, arguments), carrying.carried[cell.variable]
    near_one = f"{drawn} > {NEAR_ONE}"
    if key == "beta" and len(arguments) > 2 and bounds(arguments[-1]).low < 1:
        near_one += f" and {code.real(arguments[-1])} >= 1.0"
    follows = [(f"0.0 < {drawn} <= {TINY}", edges.zero, "draw_below_tiny")]
    if unit and edges.one is not None:
        follows.append((near_one, edges.one, "draw_near_one"))
    elif cell.variable.interval.high > 1:
        follows.append((f"{drawn} >= {HUGE}", edges.infinity, "draw_above_huge"))
    for test, shape, tail in follows:
        if shape is None:
            count_clamped(code, cell, test)
            continue
        with code.block(f"if {test}:", conditional=True):
            depth = code.call(tail, code.rng, bare(code.real(shape)))
            coordinate = code.let("coordinate", depth + f" / {power}" * (power != 1))
            code.assign_coordinate(cell, coordinate)
            count_too_deep(code, cell, coordinate)


def log_value(code: Emitter, log_draw: LogDraw, drawn: str, power: float) -> str:
    """The logarithm of a value, from what the kernel of its `LogDraw` gave."""
    symbol = Symbol("drawn")
    code.bind(symbol, drawn)
    return code.let(
        "coordinate", bare(code.real((log_draw.shift + log_draw.stretch * symbol) / power))
    )

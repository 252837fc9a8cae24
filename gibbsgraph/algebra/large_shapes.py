"""Densities that keep their digits as a shape grows without bound.

A t tends to a normal, and a negative binomial to a Poisson, so the data may leave much of the
posterior at shapes of 1e20 and more. There log Γ(n + x) - log Γ(n) is all rounding, and
n / (n + mean) is 1. Each rule here is an identity.
"""

from itertools import permutations

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import ONE, Expr, Variable, is_op
from gibbsgraph.algebra.polynomials import Expansion
from gibbsgraph.algebra.rewrite import transform

_HARMLESS_SHAPE = 1e6  # below it, the rounding of log Γ is under 1e-8
_LEAST_ODDS = 1e-8  # about the root of the floats' precision, so that both errors are that small


def accurate_shapes(density: Expr) -> Expr:
    """The same function, with no difference of terms that grow with an unknown shape."""
    if not any(is_op(node, "log_gamma") and _may_be_large(node.args[0]) for node in density.walk()):
        return density
    paired = transform(density, lambda node: _paired(node) if is_op(node, "add") else node)
    shapes = {v for n in paired.walk() if is_op(n, "log_rising") for v in n.args[0].reads}
    return transform(paired, lambda node: _log_of_share(node, shapes))


def steady_trials(size: Expr, chance: Expr) -> tuple[Expr, Expr]:
    """A negative binomial's parameters, in a form in which the chance cannot round to 1.

    The mean is the same. The variance is the mean times 1 + odds, so it is within 1e-8.
    """
    odds = _odds_against(chance) if _may_be_large(size) else None
    if odds is None:
        return size, chance
    near_one = build.all_of(build.less(odds, _LEAST_ODDS), build.less(_HARMLESS_SHAPE, size))
    smaller, lower = size * odds / _LEAST_ODDS, 1 / (1 + _LEAST_ODDS)
    return build.where(near_one, smaller, size), build.where(near_one, lower, chance)


def _odds_against(chance: Expr) -> Expr | None:
    if not is_op(chance, "expit"):
        share = _share(chance)
        return share and share[1] / share[0]
    # exp(log a - log b) is written a / b, so that it rounds as the size itself does.
    log_odds, factors = chance.args[0], []
    for part in log_odds.args if is_op(log_odds, "add") else [log_odds]:
        sign, rest = build.split_number(part)
        factors.append(rest.args[0] ** -sign if is_op(rest, "log") else build.call("exp", -part))
    return build.multiply(*factors)


def _may_be_large(shape: Expr) -> bool:
    real = any(not variable.interval.whole for variable in shape.reads)
    return real and bounds(shape).high > _HARMLESS_SHAPE


def _paired(total: Expr) -> Expr:
    """log Γ(shape + count) - log Γ(shape) as one rising factorial."""
    parts = dict(enumerate(total.args))
    split = {place: build.split_number(part) for place, part in parts.items()}
    gammas = [place for place, (_, part) in split.items() if is_op(part, "log_gamma")]
    for above, below in permutations(gammas, 2):
        (weight, end), (other, start) = split[above], split[below]
        if weight == -other and above in gammas and below in gammas:
            count = _count_between(start.args[0], end.args[0])
            if count is not None:
                parts[above] = weight * _log_rising(start.args[0], count)
                del parts[below]
                gammas = [place for place in gammas if place not in (above, below)]
    return build.add(*parts.values()) if len(parts) < len(split) else total


def _log_rising(start: Expr, count: Expr) -> Expr:
    return build.log(start) if count is ONE else build.call("log_rising", start, count)


def _count_between(start: Expr, end: Expr) -> Expr | None:
    """end - start, if the end is the start with a number, data or counts added to it."""
    if not _may_be_large(start) or bounds(start).low < 0:
        return None
    expansion = Expansion()
    first, last = expansion.of(start), expansion.of(end)
    count = expansion.expression(expansion.of(end - start))
    simpler = len(first) < len(last) or (len(first) == len(last) and bounds(count).low >= 0)
    whole = all(variable.interval.whole for variable in count.reads)
    return count if simpler and whole else None


def _log_of_share(node: Expr, shapes: set[Variable]) -> Expr:
    """log(a / (a + b)) is -log1p(b / a)."""
    if not is_op(node, "log") or node.reads.isdisjoint(shapes):
        return node
    share = _share(node.args[0])
    return node if share is None else -build.call("log1p", share[1] / share[0])


def _share(value: Expr) -> tuple[Expr, Expr] | None:
    """a and b, neither negative, if the value is a / (a + b)."""
    rest, offset = build.split_offset(value)
    if offset == 1:
        other = _share(build.negated(rest))
        return other and other[::-1]
    number, ratio = build.split_number(value)
    if not is_op(ratio, "divide"):
        return None
    own, expansion = number * ratio.args[0], Expansion()
    others = expansion.expression(expansion.of(ratio.args[1] - own))
    return (own, others) if min(bounds(own).low, bounds(others).low) >= 0 else None

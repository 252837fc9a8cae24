"""Keeping the spread of a latent layer above the rounding of its location.

If a[j] ~ Normal(m, var v) and v is 1e-40, then a[j] - m rounds to 0, and no update can tell v from
it. But no data can tell such a layer from one whose standard deviation is 1e-11 of m, either. So
where the prior of v has mass down there, the sweep runs on a model in which the layer's spread
stops at such a floor. The node v itself goes on down, under its prior.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.interval import POSITIVE
from gibbsgraph.algebra.nodes import ONE, ZERO, Array, Const, Expr, Op, Reduce, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.distributions.continuous import LOG_NORMAL, NORMAL
from gibbsgraph.distributions.edges import edges_of
from gibbsgraph.graph.joint import Joint, make_term
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.gaussian.parts import separate
from gibbsgraph.schedule.rewriting import rewritten
from gibbsgraph.schedule.updates import Update

# The floor's share of the location leaves five digits in a deviation. About a location of zero,
# the least floor keeps the squares of a precision's factors finite.
FLOOR_SHARE, LEAST_FLOOR = 2.0**-36, 1e-70
# A prior's reach is its quantile at one in a million: so many exponential means, or normal sds.
_EXPONENTIAL_REACH, _NORMAL_REACH = 13.8, 4.75
# The last two parameters of these families are a location and this power of a spread.
_POWERS = {
    "normal": -2,
    "log_normal": -2,
    "multivariate_normal": -2,
    "laplace": -1,
    "student_t": 1,
    "cauchy": 1,
    "logistic": 1,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Floor(Update):
    """Sets a layer's least `spread` from the size of its location. `binds` tests one row."""

    kind = "floor"
    auxiliary = True
    layer: Draw
    spread: Ref
    binds: Expr
    parents: tuple[str, ...]

    @property
    def nodes(self) -> tuple[str, ...]:
        return ()

    @property
    def serves(self) -> tuple[str, ...]:
        return (self.layer.name,)

    @property
    def details(self) -> tuple[str, ...]:
        return (f"The spread of {self.layer.name!r} is kept above 1e-11 of its location.",)


def floor_spreads(draft: Draft) -> None:
    """It changes the model's own terms, so it runs before any update is placed."""
    for draw in list(draft.open):
        if draw.family.key in _POWERS and (parents := _vanishing_parents(draft, draw)):
            _set_floor(draft, draw, parents)


def reach_a_floor(draft: Draft, draws: Sequence[Draw]) -> bool:
    """Whether one of these draws can take a layer down to its floor."""
    parents = {name for u in draft.sweep() if isinstance(u, Floor) for name in u.parents}
    return any(draw.name in parents for draw in draws)


def _set_floor(draft: Draft, draw: Draw, parents: Sequence[Variable]) -> None:
    floor = Ref(Variable(f"floor_{draw.name}", (), np.array(LEAST_FLOOR), "scratch"))
    floor.variable.interval = POSITIVE
    power, rows, spread = _POWERS[str(draw.family.key)], frozenset(draw.domain), draw.parameters[-1]
    scalar, entries = _scalar_factor(spread)
    # A factor that all rows share stays one factor, which a Gaussian block needs.
    shared, rest = separate(scalar, lambda expr: not expr.free & rows)
    if not shared.reads >= set(parents) or bounds(rest).low < 0:
        shared, rest = scalar, ONE
    limit = floor**power
    held = build.call("maximum" if power > 0 else "minimum", shared, limit)
    held *= rest * entries
    spread = Array(spread.indices, held) if isinstance(spread, Array) else held
    floored = replace(draw, parameters=(*draw.parameters[:-1], spread), spelling=None)
    (term,) = (term for term in draft.joint.terms if term.statement is draw)
    draft.joint = rewritten(draft.joint, {term: [make_term(floored)]}, {draw: floored})
    draft.open = [floored if other is draw else other for other in draft.open]
    names = tuple(parent.name for parent in parents)
    binds = build.less(shared, limit) if power > 0 else build.less(limit, shared)
    why = f"the prior of {names[0]!r} can shrink it to within rounding of its location"
    draft.add([], Floor(layer=draw, spread=floor, binds=binds, parents=names, why=why))


def _scalar_factor(spread: Expr) -> tuple[Expr, Expr]:
    """The factor that all entries of a matrix share, and the typical entry without it."""
    if not isinstance(spread, Array):
        return spread, ONE
    own = frozenset(spread.indices)
    return separate(spread.body, lambda expr: not expr.free & own and bounds(expr).low >= 0)


def location_of(layer: Draw) -> Expr:
    """In the typical cell of a row."""
    location = layer.parameters[-2]
    return element(location, *layer.block) if layer.block else location


def size_of_location(layer: Draw) -> Expr:
    """What rounding is in proportion to. A value near 1 has a logarithm with absolute errors."""
    size = build.call("abs", location_of(layer))
    return size + 1 if layer.family is LOG_NORMAL else size


def _vanishing_parents(draft: Draft, draw: Draw) -> list[Variable]:
    """Those whose priors can take the layer's spread down to a floor."""
    joint, spread = draft.joint, _scalar_factor(draw.parameters[-1])[0]
    depth = -math.log(LEAST_FLOOR if size_of_location(draw) is ZERO else FLOOR_SHARE)
    power = 1 / _POWERS[str(draw.family.key)]
    found = [v for v, reach in _reaches(joint, spread, power) if reach > depth]
    return list(dict.fromkeys(found)) if found and not _is_seen(draft, draw) else []


def _is_seen(draft: Draft, draw: Draw) -> bool:
    """Whether the values are missing or censored data, whose spread the other data show."""
    for statement in (term.statement for term in draft.joint.terms):
        if isinstance(statement, Factor):
            if statement.censors is not None and draw.variable in statement.censors.reads:
                return True
        elif statement.name == draw.name and statement.variable.constant:
            spreads = statement.parameters[-1:]
            if any(spread.reads & draw.parameters[-1].reads for spread in spreads):
                return True
    return False


def _reaches(joint: Joint, expr: Expr, power: float) -> Iterator[tuple[Variable, float]]:
    """For the nodes in expr**power, how far below 0 each one's prior can take its logarithm."""
    args = expr.args
    if isinstance(expr, Ref):
        for prior in (d for d in joint.unknowns if d.variable is expr.variable):
            yield expr.variable, abs(power) * _log_reach(prior, upwards=power < 0)
    elif is_op(expr, "exp"):
        yield from _linear_reaches(joint, args[0], power)
    elif is_op(expr, "power") and isinstance(args[1], Const):
        yield from _reaches(joint, args[0], power * args[1].value)
    elif is_op(expr, "divide"):
        yield from _reaches(joint, args[0], power)
        yield from _reaches(joint, args[1], -power)
    elif is_op(expr, "multiply", "add", "where", "abs") or isinstance(expr, Reduce):
        for arg in args[is_op(expr, "where") :]:
            yield from _reaches(joint, arg, power)


def _log_reach(prior: Draw, upwards: bool) -> float:
    lower, upper = map(bounds, prior.ends)
    if upper.finite if upwards else lower.low > 0:
        return 0
    if prior.family is LOG_NORMAL:
        return _normal_reach(prior)
    edges = edges_of(prior.family.key, prior.parameters)
    if (shape := edges.infinity if upwards else edges.zero) is None:
        return 0
    least = bounds(shape).low
    return _EXPONENTIAL_REACH / least if least > 0 else math.inf


def _normal_reach(prior: Draw) -> float:
    """A precision that is itself unknown counts at its largest."""
    return _NORMAL_REACH / math.sqrt(bounds(prior.parameters[1]).high)


def _linear_reaches(joint: Joint, expr: Expr, slope: float) -> Iterator[tuple[Variable, float]]:
    """The same for exp(slope * expr)."""
    number, rest = build.split_number(expr)
    if isinstance(rest, Op) and rest.name == "add":
        for arg in rest.args:
            yield from _linear_reaches(joint, arg, slope * number)
    elif isinstance(rest, Ref):
        for prior in (d for d in joint.unknowns if d.variable is rest.variable):
            reach = -bounds(slope * number * rest).low
            if prior.family is NORMAL:
                yield rest.variable, min(reach, abs(slope * number) * _normal_reach(prior))
            elif math.isfinite(reach):
                yield rest.variable, reach

"""Choosing the nodes that carry their logarithms, as `kernels.edges` describes.

A node needs to if it may come nearer to an end of its support than a float can, and if something
can tell how near it is. Interval bounds settle the first, and the model's statements the second.
"""

from collections.abc import Iterator, Sequence

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.nodes import ZERO, Expr, Variable, is_op
from gibbsgraph.algebra.sums import fold_data
from gibbsgraph.codegen.memory import Carrying
from gibbsgraph.conjugacy.kernel import Kernel
from gibbsgraph.distributions.edges import (
    SAFE_SHAPE,
    SAFE_SHAPE_AT_ONE,
    Edges,
    edges_of,
    log_draw_of,
    narrowness_of,
)
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.schedule.collapsed_labels import CollapsedLabels
from gibbsgraph.schedule.fusion import FusedLabels
from gibbsgraph.schedule.updates import DirectDraw, Schedule, SiteUpdate, Update

# Their densities raise a probability or a rate to a whole power, so an edge has weight 0 or 1.
_COUNTS = ("Bernoulli", "Binomial", "Poisson", "Geometric")
_CHOICES = ("Categorical", "Multinomial")
_EXACT = (DirectDraw, CollapsedLabels, FusedLabels)


def choose_carrying(joint: Joint, schedule: Schedule) -> Carrying:
    found, kernels = Carrying(), dict[Draw, list[Kernel]]()
    for update in _site_updates([*schedule.sweep, *schedule.after]):
        if update.derivation.kernel is not None:
            kernels.setdefault(update.derivation.site.draw, []).append(update.derivation.kernel)
    stepped = {name for u in schedule.sweep if not isinstance(u, _EXACT) for name in u.nodes}
    positive = [d for d in joint.unknowns if not d.family.discrete and d.variable.interval.low >= 0]
    felt = set(_felt_variables(joint)) if positive else set()
    for draw in positive:
        variable, known = draw.variable, kernels.get(draw, [])
        if not (variable in felt or draw.name in stepped or any(p.reads for p in draw.parameters)):
            continue
        narrowness = narrowness_of(draw.family.key, draw.parameters)
        small, scaled = may_reach_an_edge(draw), _has_carried_scale(draw, found)
        if scaled or any(map(_falls_slowly, known)) or (small and not any(map(_is_safe, known))):
            unit = variable.interval.high <= 1 and not draw.block
            found.carried[variable] = unit
            heavy = edges_of(draw.family.key, draw.parameters).infinity is not None
            if variable.interval.high > 1 and (scaled or heavy or narrowness is not None):
                found.soar.add(variable)
        elif small or (narrowness is not None and narrowness.reads):
            found.watched.add(variable)
    return found


def may_reach_an_edge(draw: Draw) -> bool:
    """Whether the prior may put mass beyond the floats, where a coordinate can follow it."""
    narrowness = narrowness_of(draw.family.key, draw.parameters)
    if narrowness is not None:
        return bounds(narrowness).high < 1
    edges, lower, upper = edges_of(draw.family.key, draw.parameters), *map(bounds, draw.ends)
    return (
        (lower.low == 0 and _is_small(edges.zero, SAFE_SHAPE))
        or (upper.high == 1 and _is_small(edges.one, SAFE_SHAPE_AT_ONE))
        or (not upper.finite and _is_small(edges.infinity, SAFE_SHAPE))
    )


def _is_small(shape: Expr | None, safe: float) -> bool:
    return shape is not None and bounds(fold_data(shape)).low < safe


def _has_carried_scale(draw: Draw, found: Carrying) -> bool:
    """Whether its scale may be beyond the floats, so that any shape takes it there."""
    log_draw = None if draw.truncated else log_draw_of(draw.family.key, draw.parameters)
    return log_draw is not None and not log_draw.shift.reads.isdisjoint(found.carried)


def _site_updates(updates: Sequence[Update]) -> Iterator[SiteUpdate]:
    for update in updates:
        if isinstance(update, FusedLabels):
            yield from update.followers
        elif isinstance(update, SiteUpdate):
            yield update


def _conditional_edges(kernel: Kernel) -> Edges | None:
    """The full conditional's shapes, if it is made of powers and logarithms alone."""
    x = kernel.unknown
    logs = build.log(x), build.log(1 - x)
    if not kernel.within(*logs, *(x**power for power in kernel.powers)):
        return None
    zero, one = (kernel.totals.explicit(kernel.coefficient(log)) + 1 for log in logs)
    return Edges(zero, one, build.negated(zero))


def _is_safe(kernel: Kernel) -> bool:
    """Whether the children keep it from each edge to which its prior would take it."""
    draw, edges = kernel.site.draw, _conditional_edges(kernel)
    if edges is None or narrowness_of(draw.family.key, draw.parameters) is not None:
        return False
    prior = edges_of(draw.family.key, draw.parameters)
    return not (
        (prior.zero is not None and _is_small(edges.zero, SAFE_SHAPE))
        or (prior.one is not None and _is_small(edges.one, SAFE_SHAPE_AT_ONE))
        or (prior.infinity is not None and _is_small(edges.infinity, SAFE_SHAPE))
    )


def _falls_slowly(kernel: Kernel) -> bool:
    """Whether a factor, or a user's own family, gives it a small shape that no prior shows."""
    statements = [link.statement for link in kernel.links]
    stated = any(isinstance(s, Factor) or s.family.key is None for s in statements)
    edges = _conditional_edges(kernel) if stated and kernel.lower is ZERO else None
    if edges is None or edges.zero is None or edges.one is None:
        return False
    at_zero = min(kernel.powers, default=1) > 0 and bounds(edges.zero).high > 0
    return (at_zero and _is_small(edges.zero, SAFE_SHAPE)) or _is_small(
        edges.one, SAFE_SHAPE_AT_ONE
    )


def _felt_variables(joint: Joint) -> Iterator[Variable]:
    """Those for which some reader can tell 1e-300 from a value that is smaller still."""
    simplexes = {draw.variable for draw in joint.unknowns if draw.family.structure == "simplex"}
    for term in joint.terms:
        statement = term.statement
        name = statement.family.name if isinstance(statement, Draw) else None
        for _, expr in statement.inputs():
            if name in _CHOICES:
                yield from expr.reads - simplexes  # weights that may all be tiny
            yield from _magnified(expr) if name in _COUNTS + _CHOICES else expr.reads
    for definition in (*joint.stored, *joint.outputs):
        yield from _magnified(definition.value)


def _magnified(expr: Expr) -> Iterator[Variable]:
    for node in expr.walk() if expr.reads else ():
        if is_op(node, "log", "log1p", "logit", "log_gamma", "power"):
            yield from node.args[0].reads
        elif is_op(node, "divide"):
            yield from node.args[1].reads

"""The pass that integrates out gamma, beta and Dirichlet layers under their hyperparameters."""

from collections.abc import Sequence

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import ONE, ZERO, Expr, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.conjugacy.kernel import Kernel, find_kernel
from gibbsgraph.distributions.continuous import BETA, EXPONENTIAL, GAMMA
from gibbsgraph.distributions.multivariate import DIRICHLET
from gibbsgraph.graph.joint import Joint, Term, make_term
from gibbsgraph.graph.links import find_bundles
from gibbsgraph.graph.pieces import pieces
from gibbsgraph.graph.reads import find_reads
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.rewriting import (
    Redraw,
    Standing,
    conjugate,
    merge_equal_rows,
    rewritten,
    stands_alone,
    written_out,
)

# Hyperparameters mix well enough if the children give this share of what is known of the layer.
_ENOUGH_FOR_A_RATE, _ENOUGH_FOR_A_SHAPE = 0.2, 0.9
_ROWS_FOR_MOMENTS = 30  # fewer do not tell that share well, and cost little to integrate out


def collapse_layers(draft: Draft) -> None:
    if not draft.options.optimize:
        return
    for draw in reversed(draft.open):
        layer = draw.family in (GAMMA, EXPONENTIAL, BETA, DIRICHLET) and not draw.truncated
        if layer and any(parameter.reads for parameter in draw.parameters):
            _collapse(draft, draw)


def _collapse(draft: Draft, draw: Draw) -> None:
    joint, standing, variable = draft.joint, Standing(draft), draw.variable
    above = {read for _, expr in draw.inputs() for read in expr.reads}
    hyperparameters = standing.draws_of(above)
    if variable in above or not hyperparameters or not joint.free(draw).all():
        return
    cells = Site.cells_of(draw)
    readers = [term for term in joint.terms if variable in term.reads]
    if not stands_alone(joint, draw) or not all(map(standing.untouched, readers)):
        return
    (own,) = (term for term in readers if term.statement is draw)
    bundles = find_bundles(cells, [term for term in readers if term is not own])
    children = [term for term in readers if any(b.statement is term.statement for b in bundles)]
    beside = standing.draws_of({read for term in children for read in term.reads} - {variable})
    if not children or any(bundle.tests for bundle in bundles):
        return
    if any(term.statement in standing.waiting for term in children) or any(
        other.family.discrete or conjugate(joint, other) for other in beside
    ):
        return
    moving = {other.variable for other in beside}
    rests = {term: rest for term in children if (rest := _rest(term, cells, moving)) is not None}
    derivation = derive(joint, draw)
    match = derivation.match
    if len(rests) < len(children) or not match or match.truncated or not derivation.independent:
        return
    kernel = find_kernel(cells, bundles)
    marginal = _marginal(draw, kernel)
    if marginal is None or _mixes_as_it_is(joint, draw, kernel, hyperparameters):
        return
    requirements = Factor(draw.domain, draw.name, conditions=draw.parameter_conditions)
    terms = [make_term(requirements), *(make_term(merge_equal_rows(part)) for part in marginal)]
    draft.joint = rewritten(joint, {own: terms, **rests}, {draw: None})
    draft.open = [other for other in draft.open if other is not draw]
    names = ", ".join(dict.fromkeys(repr(other.name) for other in hyperparameters))
    why = f"it is conjugate to its children, so {names} can move with it integrated out"
    seen = ", ".join(dict.fromkeys(repr(term.statement.name) for term in children))
    text = f"the marginal density of {seen}"
    draft.after.append(Redraw(joint=joint, derivation=derivation, why=why, marginal=text))


def _total(kernel: Kernel, statistic: Expr) -> Expr:
    return written_out(kernel.coefficient(statistic), kernel.totals)


def _rising(start: Expr, count: Expr) -> Expr:
    return ZERO if count is ZERO else build.call("log_rising", start, count)


def _marginal(draw: Draw, kernel: Kernel) -> list[Factor] | None:
    """The log of the prior mean of the children's kernel, in parts whose rows often repeat."""
    x, domain = kernel.unknown, draw.domain
    count = _total(kernel, build.log(x))
    if draw.family is DIRICHLET:
        alpha = element(draw.parameters[0], *draw.block)
        if not kernel.within(build.log(x)) or not always(build.less(0, alpha)):
            return None
        whole = _rising(*(build.sum_over(draw.block, part) for part in (alpha, count)))
        each = Factor(domain + draw.block, draw.name, _rising(alpha, count))
        return [each, Factor(domain, draw.name, -whole)]
    if draw.family is BETA:
        (a, b), failures = draw.parameters, _total(kernel, build.log(1 - x))
        parts = [_rising(a, count), _rising(b, failures), -_rising(a + b, count + failures)]
        fits = kernel.within(build.log(x), build.log(1 - x))
    else:
        (shape, rate), exposure = (ONE, *draw.parameters)[-2:], -_total(kernel, x)
        shrinkage = build.call("log1p", exposure / rate)
        parts = [_rising(shape, count), -(shape + count) * shrinkage - count * build.log(rate)]
        fits = kernel.within(build.log(x), x)
    return [Factor(domain, draw.name, part) for part in parts if part.reads] if fits else None


def _mixes_as_it_is(joint: Joint, draw: Draw, kernel: Kernel, above: Sequence[Draw]) -> bool:
    """Whether the children tell so much of the layer that its marginal would only cost more."""
    x, shape = kernel.unknown, ONE if draw.family is EXPONENTIAL else draw.parameters[0]
    count = _total(kernel, build.log(x))
    size = count + _total(kernel, build.log(1 - x)) - _total(kernel, x)
    if all(conjugate(joint, other) for other in above):
        if draw.family not in (GAMMA, EXPONENTIAL) or shape.reads or count.reads:
            return True
        return bool(evaluate(count / (shape + count), draw.domain).mean() >= _ENOUGH_FOR_A_RATE)
    if draw.family is DIRICHLET or size.reads or count.reads or draw.rows < _ROWS_FOR_MOMENTS:
        return False
    counts, sizes = (evaluate(part, draw.domain).ravel() for part in (count, size))
    if not (sizes > 0).all():
        return False
    mean = counts.sum() / sizes.sum()
    noise = mean * (1 - mean) if draw.family is BETA else mean
    spread = ((counts / sizes - mean) ** 2 - noise / sizes).mean()
    return bool(spread > 0 and (sizes / (sizes + noise / spread)).mean() >= _ENOUGH_FOR_A_SHAPE)


def _rest(term: Term, cells: Site, moving: set[Variable]) -> list[Term] | None:
    """What a child's term says of other unknowns, once the layer's statistics are taken out."""
    layer, name = cells.variable, term.statement.name
    if any(layer in condition.test.reads for condition in term.conditions) or any(
        (read.touched & ~cells.mask).any()
        for read in find_reads(term.log_density, term.domain, layer)
    ):
        return None
    factors = [Factor(term.domain, name, conditions=term.conditions)]
    for piece in pieces(term.log_density, moving | {layer}):
        if layer not in piece.value.reads:
            value = build.where(piece.guard, piece.value, 0)
            factors.append(Factor(term.domain + piece.indices, name, value))
        elif piece.value.reads & moving and not _is_multiple(piece.value, layer):
            return None
    return [rest for rest in map(make_term, factors) if rest.reads & moving]


def _is_multiple(expr: Expr, layer: Variable) -> bool:
    """Whether it is a multiple of an element or of its log, with nothing added."""
    inside = [arg for arg in expr.args if layer in arg.reads]
    if len(inside) != 1:
        return isinstance(expr, Ref) and not inside
    if is_op(expr, "log"):
        return isinstance(inside[0], Ref)
    scaled = is_op(expr, "multiply", "weigh") or (
        is_op(expr, "divide") and inside[0] is expr.args[0]
    )
    return scaled and _is_multiple(inside[0], layer)

"""Densities that become Gaussian, or gamma, given an auxiliary variable for each row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.interval import ANYTHING, POSITIVE, Interval
from gibbsgraph.algebra.nodes import INFINITY, ONE, ZERO, Const, Expr, Index, Ref, Variable, is_op
from gibbsgraph.algebra.rewrite import transform
from gibbsgraph.distributions import continuous, discrete
from gibbsgraph.graph.joint import Term, make_term
from gibbsgraph.graph.pieces import expand_log
from gibbsgraph.ir.statements import Draw, Factor
from gibbsgraph.schedule.updates import SiteUpdate, Update


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """For each row of `domain`, `cell` is drawn by the kernel with these arguments."""

    owner: Variable
    domain: tuple[Index, ...]
    cell: Ref
    kernel: str
    arguments: tuple[Expr, ...]
    description: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Augmentation(Update):
    """Runs the `marginal` updates with the auxiliaries integrated out, and then draws those."""

    kind = "augmentation"
    auxiliary = True
    auxiliaries: tuple[Auxiliary, ...]
    marginal: tuple[SiteUpdate, ...] = ()
    gaining: tuple[str, ...] = ()

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for update in self.marginal for name in update.nodes))

    @property
    def serves(self) -> tuple[str, ...]:
        return self.gaining

    @property
    def details(self) -> tuple[str, ...]:
        added = [f"Each row of {a.owner.name!r} gets {a.description}." for a in self.auxiliaries]
        first = [
            f"{update.nodes[0]!r} moves first ({update.kind}), with those integrated out."
            for update in self.marginal
        ]
        return tuple(dict.fromkeys(added + first))


@dataclass(frozen=True)
class Trials:
    """What tells the cost of a term about counts, and how fast its augmentation mixes."""

    link: str
    successes: Expr
    total: Expr


@dataclass(frozen=True, eq=False)
class Mixture:
    """`terms` stand for `term`, and `draw` for its statement.

    They leave out the auxiliary's own density, which depends on the `shaping` variables. So those
    must be given, or move with the auxiliary integrated out.
    """

    term: Term
    auxiliary: Auxiliary
    terms: tuple[Term, ...]
    draw: Draw
    shaping: frozenset[Variable] = frozenset()
    # What its cost is judged by: its trials, or the share of the information about its location
    # that the auxiliary does not hide. A term with neither is always worth augmenting.
    evidence: Trials | Expr | None = None


def auxiliary_cell(name: str, domain: tuple[Index, ...], start: float, within: Interval) -> Ref:
    shape = shape_of(domain)
    variable = Variable(name, shape, np.full(shape, float(start)), "scratch")
    variable.interval = within
    return Ref(variable, domain)


def mixtures_of(term: Term) -> list[Mixture]:
    """The ways to write a term as a mixture, the best first."""
    draw = term.statement
    if not isinstance(draw, Draw) or draw.family not in _FORMS:
        return []
    return list(_FORMS[draw.family](term, draw))


def _log_odds(p: Expr) -> Expr | None:
    if is_op(p, "expit"):
        return p.args[0]
    rest, offset = build.split_offset(p)
    if offset == 1 and build.split_number(rest)[0] == -1:
        odds = _log_odds(-rest)
        return None if odds is None else build.negated(odds)
    if is_op(p, "divide") and is_op(p.args[1], "add") and p.args[0] in p.args[1].args:
        top, others = p.args[0], list(p.args[1].args)
        others.remove(top)
        if bounds(top).positive and bounds(build.add(*others)).positive:
            return build.log(top) - build.log(build.add(*others))
    return None


def _logs_expanded(node: Expr) -> Expr:
    expanded = expand_log(node.args[0], lambda _: True) if is_op(node, "log") else None
    return node if expanded is None else transform(expanded, _logs_expanded)


def _counts(term: Term, draw: Draw) -> Iterator[Mixture]:
    """p^a (1 - p)^(b - a), for a logit (Polson, Scott and Windle 2013) or a probit."""
    y, p = draw.target, draw.parameters[-1]
    n = draw.parameters[0] if len(draw.parameters) == 2 else ONE
    binomial = draw.family in (discrete.BERNOULLI, discrete.BINOMIAL)
    successes, total = (y, n) if binomial else (n, y + n)
    probit = binomial and is_op(p, "normal_cdf")
    predictor = p.args[0] if probit else _log_odds(p)
    if predictor is None or not predictor.reads or draw.truncated:
        return
    predictor = transform(predictor, _logs_expanded)
    if any(is_op(e, "log") and not bounds(e.args[0]).positive for e in predictor.walk()):
        return  # an infinite offset has a density, but no auxiliary
    if probit:
        cell = auxiliary_cell("utility", draw.domain, 0, ANYTHING)
        density, shaping = -0.5 * n * (cell - predictor) ** 2, y.reads | n.reads
        kernel, text = "draw_probit_mean", "a truncated normal variable for each trial"
        arguments: tuple[Expr, ...] = (y, n, predictor)
    else:
        cell = auxiliary_cell("omega", draw.domain, 0.25, Interval(0, np.inf))
        density, shaping = (successes - total / 2) * predictor, total.reads
        density += -0.5 * cell * predictor**2
        if draw.family is discrete.BINOMIAL and y.reads:
            density -= build.call("log_gamma", y + 1) + build.call("log_gamma", n - y + 1)
        kernel, text = "draw_polya_gamma", "a Pólya-Gamma variable, drawn exactly"
        arguments = (total, predictor)
    chance = build.call("expit", predictor)
    conditions = make_term(replace(draw, parameters=(*draw.parameters[:-1], chance))).conditions
    yield Mixture(
        term,
        Auxiliary(draw.variable, draw.domain, cell, kernel, arguments, text),
        (Term(draw, density, conditions, tilted=True),),
        draw,
        shaping,
        Trials("probit" if probit else "logit", successes, total),
    )


def _precision(scale: Expr) -> Expr:
    if is_op(scale, "power") and scale.args[1] is Const(-0.5):
        return scale.args[0]
    return scale.args[1] ** 2 if is_op(scale, "divide") and scale.args[0] is ONE else scale**-2


def _is_half(draw: Draw, location: Expr) -> bool:
    return location is ZERO and draw.lower is ZERO and draw.upper is INFINITY


def _normal(
    term: Term,
    draw: Draw,
    location: Expr,
    precision: Expr,
    auxiliary: Auxiliary,
    shaping: frozenset[Variable] = frozenset(),
    share: Expr | None = None,
) -> Iterator[Mixture]:
    """The draw as a normal one, unless a truncation's normaliser changes with an unknown."""
    steady = not any(part.reads for part in (*draw.parameters, draw.lower, draw.upper))
    if draw.truncated and not steady and not _is_half(draw, location):
        return
    normal = replace(
        draw,
        family=continuous.NORMAL,
        parameters=(location, auxiliary.cell * precision),
        requirements=draw.parameter_conditions,
        spelling=None,
    )
    density = normal.family.log_density(normal.target, normal.parameters)
    terms = (Term(normal, density, term.conditions),)
    yield Mixture(term, auxiliary, terms, normal, shaping, None if draw.target.reads else share)


def _weight(draw: Draw, kernel: str, arguments: tuple[Expr, ...], text: str) -> Auxiliary:
    cell = auxiliary_cell(f"weight_{draw.name}", draw.domain, 1, POSITIVE)
    return Auxiliary(draw.variable, draw.domain, cell, kernel, arguments, text)


def _student(term: Term, draw: Draw) -> Iterator[Mixture]:
    """Normal with precision w / scale², for w ~ Gamma(df / 2, df / 2)."""
    df, location, scale = (ONE, *draw.parameters)[-3:]
    precision = _precision(scale)
    if _is_half(draw, location) and draw.target.reads:
        yield _half_student(term, draw, df, precision)
    arguments = (df + 1) / 2, (df + precision * (draw.target - location) ** 2) / 2
    weight = _weight(draw, "draw_gamma", arguments, "a gamma weight, given which it is normal")
    yield from _normal(term, draw, location, precision, weight, df.reads, (df + 1) / (df + 3))


def _half_student(term: Term, draw: Draw, df: Expr, precision: Expr) -> Mixture:
    """x² ~ InverseGamma(df / 2, df w), for w ~ Gamma(1 / 2, 1 / scale²) (Wand et al. 2011)."""
    x = draw.target
    text = "a gamma variable, given which its square is inverse gamma"
    weight = _weight(draw, "draw_gamma", ((df + 1) / 2, df * x**-2 + precision), text)
    density = build.log(precision) / 2 - weight.cell * precision
    density += -(df + 1) * build.log(x) - df * weight.cell * x**-2
    flat = replace(
        draw,
        family=continuous.FLAT,
        parameters=(),
        requirements=draw.parameter_conditions,
        spelling=None,
    )
    terms = Term(flat, ZERO, term.conditions), make_term(Factor(draw.domain, draw.name, density))
    return Mixture(term, weight, terms, flat, df.reads)


def _laplace(term: Term, draw: Draw) -> Iterator[Mixture]:
    """Normal with a variance that is Exponential(rate² / 2)."""
    location, rate = draw.parameters
    text = "an inverse Gaussian precision, given which it is normal"
    weight = _weight(draw, "draw_laplace_precision", (rate, draw.target - location), text)
    yield from _normal(term, draw, location, ONE, weight, rate.reads)


def _logistic(term: Term, draw: Draw) -> Iterator[Mixture]:
    """exp(u) / (1 + exp(u))² is a logit likelihood of one success in two trials."""
    location, scale = draw.parameters
    text = "a Pólya-Gamma weight, given which it is normal"
    weight = _weight(draw, "draw_polya_gamma", (Const(2), (draw.target - location) / scale), text)
    yield from _normal(term, draw, location, _precision(scale), weight, share=Const(0.85))


_FORMS: dict[object, Callable[[Term, Draw], Iterator[Mixture]]] = {
    discrete.BERNOULLI: _counts,
    discrete.BINOMIAL: _counts,
    discrete.NEGATIVE_BINOMIAL: _counts,
    discrete.GEOMETRIC: _counts,
    continuous.STUDENT_T: _student,
    continuous.CAUCHY: _student,
    continuous.LAPLACE: _laplace,
    continuous.LOGISTIC: _logistic,
}

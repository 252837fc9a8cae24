"""The rules for a scalar. Each reads the statistics of a kernel, and matches or declines."""

import math
from collections.abc import Callable

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always, bounds
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.interval import Interval
from gibbsgraph.algebra.nodes import (
    INFINITY,
    MINUS_INFINITY,
    ONE,
    ZERO,
    Array,
    Const,
    Expr,
    Index,
    Ref,
    is_op,
    table,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.conjugacy.conditional import Match
from gibbsgraph.conjugacy.kernel import Kernel
from gibbsgraph.conjugacy.statistics import Splitter
from gibbsgraph.distributions.discrete import Choice
from gibbsgraph.distributions.family import ScalarFamily
from gibbsgraph.ir.statements import Draw

Rule = Callable[[Kernel], Match | None]
MOST_OPTIONS = 200  # beyond this, a range of whole numbers is cheaper to slice than to list


def _cut(kernel: Kernel, lower: Expr, upper: Expr) -> bool:
    """Whether the kernel's bounds are tighter than these."""
    low = kernel.lower is lower or always(build.less_equal(kernel.lower, lower))
    high = kernel.upper is upper or always(build.less_equal(upper, kernel.upper))
    return not (low and high)


def _named(
    kernel: Kernel, family: str, key: str, support: tuple[Expr, Expr], **parameters: Expr
) -> Match:
    truncated, ends = _cut(kernel, *support), (kernel.lower, kernel.upper)
    arguments = tuple(parameters.values())
    draw = (f"draw_truncated_{key}", arguments + ends) if truncated else (f"draw_{key}", arguments)
    return Match(family, parameters, draw, truncated, *ends)


def prior(kernel: Kernel) -> Match | None:
    """With no child but bounds, x keeps its prior, truncated to them."""
    draw = kernel.site.draw
    family = draw.family
    alone = all(link.own or link.value is ZERO for link in kernel.links) and not kernel.unsolved
    if not alone or not family.key or isinstance(family, Choice) or draw.block:
        return None
    if family.name in ("Uniform", "Bernoulli"):
        return None
    named = dict(zip(family.parameters, draw.parameters, strict=True))
    given = dict(zip(family.parameters, family.for_kernels(draw.parameters), strict=True))
    match = _named(kernel, family.name, family.key, family.support(draw.parameters), **given)
    if match.truncated and not isinstance(family, ScalarFamily):
        return None
    rule = f"truncated-{family.key.replace('_', '-')}" if match.truncated else "prior"
    return Match(
        family.name, named, match.draw, match.truncated, match.lower, match.upper, rule=rule
    )


def uniform(kernel: Kernel) -> Match | None:
    """No statistics, between bounds."""
    if not kernel.within() or kernel.lower is MINUS_INFINITY or kernel.upper is INFINITY:
        return None
    if isinstance(kernel.site.draw.family, Choice):
        return None
    lower, upper = kernel.lower, kernel.upper
    if not kernel.discrete:
        return Match(
            "Uniform",
            {"lower": lower, "upper": upper},
            ("draw_uniform", (lower, upper)),
            False,
            lower,
            upper,
            rule="uniform",
        )
    lower, upper = build.call("ceil", lower), build.call("floor", upper)
    draw = ("draw_discrete_uniform", (lower, upper))
    return Match(
        "DiscreteUniform",
        {"lower": lower, "upper": upper},
        draw,
        False,
        lower,
        upper,
        rule="uniform",
    )


def beta(kernel: Kernel) -> Match | None:
    """(a - 1) log x + (b - 1) log(1 - x) is Beta(a, b)."""
    x = kernel.unknown
    logs = build.log(x), build.log(1 - x)
    if (
        kernel.discrete
        or not kernel.within(*logs)
        or kernel.interval.low < 0
        or kernel.interval.high > 1
    ):
        return None
    if logs[1] not in kernel.coefficients and kernel.prior != "Beta":
        return None
    a, b = (kernel.coefficient(statistic) + 1 for statistic in logs)
    return _named(kernel, "Beta", "beta", (ZERO, ONE), a=a, b=b)


def normal(kernel: Kernel) -> Match | None:
    """h x - t x² / 2 is Normal(mean h / t, precision t)."""
    x = kernel.unknown
    if kernel.discrete or not kernel.within(x, x**2) or 2 not in kernel.powers:
        return None
    linear, precision = kernel.coefficient(x), -2 * kernel.powers[2]
    everywhere = (MINUS_INFINITY, INFINITY)
    match = _named(
        kernel, "Normal", "normal", everywhere, mean=linear / precision, precision=precision
    )
    if not match.truncated:
        return match
    draw = ("draw_quadratic", (linear, precision, kernel.lower, kernel.upper))
    return Match("Normal", match.parameters, draw, True, kernel.lower, kernel.upper)


def exponential(kernel: Kernel) -> Match | None:
    """-r x is Exponential(r); r may have either sign between bounds."""
    x = kernel.unknown
    if kernel.discrete or not kernel.within(x) or not kernel.powers or kernel.prior == "Gamma":
        return None
    rate, ends = -kernel.powers[1], (kernel.lower, kernel.upper)
    truncated = ends != (ZERO, INFINITY)
    draw = (
        ("draw_truncated_exponential", (rate, *ends))
        if truncated
        else ("draw_exponential", (rate,))
    )
    return Match("Exponential", {"rate": rate}, draw, truncated, *ends)


def power_law(kernel: Kernel) -> Match | None:
    """(a - 1) log x is Monomial(a) below a maximum, and Pareto(-a) above a minimum."""
    log = build.log(kernel.unknown)
    if (
        kernel.discrete
        or not kernel.within(log)
        or not kernel.coefficients
        or kernel.interval.low < 0
    ):
        return None
    shape, lower, upper = kernel.coefficient(log) + 1, kernel.lower, kernel.upper
    draw = ("draw_power", (shape, lower, upper))
    if upper is INFINITY or kernel.prior == "Pareto":
        named = {"shape": build.negated(shape), "minimum": lower}
        return Match("Pareto", named, draw, upper is not INFINITY, lower, upper, rule="pareto")
    named = {"shape": shape, "maximum": upper}
    return Match("Monomial", named, draw, lower is not ZERO, lower, upper, rule="monomial")


def gamma_like(kernel: Kernel) -> Match | None:
    """For y = x^q: log y with y is gamma, with 1/y inverse gamma, and with both GIG."""
    log, powers = build.log(kernel.unknown), kernel.powers
    sizes = {abs(power) for power in powers}
    if kernel.discrete or len(sizes) != 1 or kernel.interval.low < 0:
        return None
    if not kernel.within(log, *(kernel.unknown**power for power in powers)):
        return None
    (q,) = sizes
    order = (kernel.coefficient(log) + 1) / q  # the density of y is y^(order - 1) times the rest
    named: dict[str, Expr]
    if -q not in powers:
        family, key, named = "Gamma", "gamma", {"shape": order, "rate": build.negated(powers[q])}
    elif q not in powers:
        family, key = "InverseGamma", "inverse_gamma"
        named = {"shape": build.negated(order), "scale": build.negated(powers[-q])}
    else:
        family, key = "GeneralizedInverseGaussian", "gig"
        named = {"p": order, "a": -2 * powers[q], "b": -2 * powers[-q]}
    truncated, arguments = _cut(kernel, ZERO, INFINITY), tuple(named.values())
    ends = (kernel.lower**q, kernel.upper**q)
    draw = (f"draw_truncated_{key}", arguments + ends) if truncated else (f"draw_{key}", arguments)
    return Match(family, named, draw, truncated, kernel.lower, kernel.upper, power=q)


def counting(kernel: Kernel) -> Match | None:
    """x log r - log (x - s)! is s + Poisson(r); with - log (n + s - x)! as well, a binomial."""
    x, splitter = kernel.unknown, Splitter(kernel.unknown)
    factorials = [s for s in kernel.coefficients if is_op(s, "log_gamma")]
    if not x.interval.whole or isinstance(kernel.site.draw.family, Choice):
        return None
    offsets: dict[Expr | None, Expr] = {}
    for statistic in factorials:
        line = splitter.powers(statistic.args[0]) or {}
        offset = line.get(0, ZERO)
        if (
            kernel.coefficients[statistic] is Const(-1)
            and line.keys() <= {0, 1}
            and bounds(offset).whole
        ):
            offsets[line.get(1)] = offset
    if not kernel.within(x, *factorials) or len(offsets) != len(factorials):
        return None
    if offsets.keys() not in ({ONE}, {ONE, Const(-1)}):
        return None
    shift, slope = build.negated(offsets[ONE]) + 1, kernel.coefficient(x)
    top: Expr
    if len(offsets) == 1:
        family, top, named = "Poisson", INFINITY, {"rate": build.call("exp", slope)}
    else:
        top = offsets[Const(-1)] - 1
        family, named = "Binomial", {"n": top - shift, "p": build.call("expit", slope)}
    truncated, arguments = _cut(kernel, shift, top), tuple(named.values())
    key, ends = family.lower(), (kernel.lower - shift, kernel.upper - shift)
    draw = (f"draw_truncated_{key}", arguments + ends) if truncated else (f"draw_{key}", arguments)
    rule = "shifted-poisson" if family == "Poisson" and shift is not ZERO else key
    return Match(family, named, draw, truncated, kernel.lower, kernel.upper, shift=shift, rule=rule)


def enumeration(kernel: Kernel) -> Match | None:
    """On a short list of values, weigh each by the joint density."""
    options = options_of(kernel.site.draw, kernel.interval)
    family = kernel.prior if kernel.prior in ("Bernoulli", "Categorical") else "Finite"
    return Match(family, {}, options=options, rule="enumeration") if options else None


def options_of(draw: Draw, interval: Interval) -> Array | None:
    """The values that a scalar can take, if they are few."""
    if isinstance(draw.family, Choice):
        values = _within_truncation(draw, draw.family.options(draw.parameters)[0])
        option = Index("k", values.shape[0])
        return Array((option,), substitute(values.body, {values.indices[0]: option}))
    if draw.family.discrete and interval.finite and interval.high - interval.low < MOST_OPTIONS:
        first, last = math.ceil(interval.low), math.floor(interval.high)
        if draw.family.name == "Bernoulli" and not draw.truncated:
            first, last = 0, 1
        option = Index("k", max(last - first + 1, 1))
        return Array((option,), option + first)
    return None


def _within_truncation(draw: Draw, values: Array) -> Array:
    """Tests that the draw's interval proves are left out, so no option may lie beyond it."""
    if not draw.truncated:
        return values
    listed = evaluate(values.body, values.indices)
    kept = listed[(bounds(draw.ends[0]).low <= listed) & (listed <= bounds(draw.ends[1]).high)]
    option = Index("k", len(kept))
    return Array((option,), Ref(table("option", kept), (option,))) if len(kept) else values


SCALAR_RULES: list[Rule] = [
    prior,
    beta,
    uniform,
    normal,
    exponential,
    power_law,
    gamma_like,
    counting,
    enumeration,
]

"""The means of full conditionals. Their average estimates a posterior mean with less noise."""

import math
from collections.abc import Callable

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Array, Expr
from gibbsgraph.algebra.rewrite import element, substitute
from gibbsgraph.conjugacy.conditional import Derivation, Match, log_kernel
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.conjugacy.totals import ChildLists
from gibbsgraph.distributions.discrete import total
from gibbsgraph.graph.joint import Joint
from gibbsgraph.workflow.draws import Posterior, Values


def _positive_or_infinite(top: Expr, bottom: Expr) -> Expr:
    return build.where(build.less(0, bottom), top / bottom, math.inf)


_MEANS: dict[str, Callable[..., Expr]] = {
    "Normal": lambda mean, precision: mean,
    "LogNormal": lambda mean, precision: build.call("exp", mean + 0.5 / precision),
    "Gamma": lambda shape, rate: shape / rate,
    "Exponential": lambda rate: 1 / rate,
    "InverseGamma": lambda shape, scale: _positive_or_infinite(scale, shape - 1),
    "Beta": lambda a, b: a / (a + b),
    "Uniform": lambda lower, upper: (lower + upper) / 2,
    "DiscreteUniform": lambda lower, upper: (lower + upper) / 2,
    "Monomial": lambda shape, maximum: maximum * shape / (shape + 1),
    "Pareto": lambda shape, minimum: _positive_or_infinite(shape * minimum, shape - 1),
    "Poisson": lambda rate: rate,
    "Binomial": lambda n, p: n * p,
}


def _truncated_mean(match: Match) -> Expr | None:
    named, ends = match.parameters, (match.lower, match.upper)
    if match.family == "Normal":
        mean, root = named["mean"], named["precision"] ** 0.5
        mass = build.call("log_mass_normal", *named.values(), *ends)
        low, high = (build.call("exp", -0.5 * ((end - mean) * root) ** 2 - mass) for end in ends)
        return mean + (low - high) / (root * math.sqrt(2 * math.pi))
    if match.family in ("Gamma", "Beta"):  # x times the density is that of the next shape
        first, second = named.values()
        kernel = f"log_mass_{match.family.lower()}"
        ratio = build.call(kernel, first + 1, second, *ends) - build.call(
            kernel, first, second, *ends
        )
        return _MEANS[match.family](first, second) * build.call("exp", ratio)
    return None


def _block_mean(derivation: Derivation, match: Match) -> Expr | None:
    block, named = derivation.site.block, match.parameters
    if match.family == "MultivariateNormal":
        return element(named["mean"], *block)
    if match.family == "Dirichlet":
        return element(named["alpha"], *block) / total(named["alpha"])
    if match.family == "Multinomial":
        return named["n"] * element(named["p"], *block) / total(named["p"])
    if match.family == "Wishart" and "scale" in named:
        return named["df"] * element(named["scale"], *block)
    if match.family == "InverseWishart":
        return _positive_or_infinite(
            element(named["scale"], *block), named["df"] - block[0].extent - 1
        )
    return None


def _listed_mean(derivation: Derivation, options: Array, lists: ChildLists) -> Expr:
    kernel, (option,) = derivation.kernel, options.indices
    assert kernel is not None
    log = substitute(log_kernel(kernel, lists), {kernel.unknown: options.body})
    log = build.where(build.less(-math.inf, log), log, -math.inf)
    weight = build.call("exp", log - build.reduce_over("max", option, log))
    return build.sum_over([option], weight * options.body) / build.sum_over([option], weight)


def conditional_mean(derivation: Derivation) -> Expr | None:
    """In the site's indices, if it is known."""
    match, totals, lists = derivation.match, derivation.totals, ChildLists(derivation.site)
    if match is None or match.power != 1:
        return None
    if match.options:
        return _listed_mean(derivation, match.options, lists)
    if derivation.site.block:
        mean = _block_mean(derivation, match)
        return mean and totals.explicit(mean)
    if match.truncated:
        mean = _truncated_mean(match)
    else:
        formula = _MEANS.get(match.family)
        mean = formula(**match.parameters) + match.shift if formula else None
    return mean and totals.gathered(mean, lists)


def conditional_means(joint: Joint, posterior: Posterior) -> dict[str, Values]:
    """For each node whose every part has a known mean, and whose blanket's draws were kept."""
    known = {}
    for variable in dict.fromkeys(
        d.variable for d in joint.unknowns if posterior.has([d.variable])
    ):
        derivations = [derive(joint, draw) for draw in joint.unknowns if draw.variable is variable]
        means = [mean for mean in map(conditional_mean, derivations) if mean is not None]
        if len(means) == len(derivations) and all(posterior.has(mean.reads) for mean in means):
            known[variable] = [(each.site, m) for each, m in zip(derivations, means, strict=True)]
    posterior.require_room(sum(variable.size for variable in known))
    results = {}
    for variable, sites in known.items():
        result = np.array(posterior.of(variable), float).reshape(posterior.count, -1)
        for site, mean in sites:
            elements = site.elements.ravel()
            for rows, values in posterior.pieces(mean, site.domain + site.block):
                # Where a truncated family's parameters leave their range, the draw stands in.
                result[rows, elements] = np.where(np.isnan(values), result[rows, elements], values)
        results[variable.name] = posterior.by_chain(result.reshape(-1, *variable.shape))
    return results

"""How high a chain's part of the posterior is, and about how much it weighs.

The log of a mode's weight is its mean log density plus its entropy, the log of its volume. That
is the data's mean log likelihood, the `fit`, less a `cost`: how far the mode has narrowed the
priors. The cost is a sum over the rows of each draw. For one row it is at least zero, and at least
its mean prior surprise, -log p(row | parents), less the entropy of its own values; the greater is
used. So the neck of a funnel, where effects sit on their mean, is high but gains no weight by it.

A positive node's height is taken on the log scale, or a mode near zero would be high for no other
reason than its unit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gibbsgraph.algebra.evaluate import evaluate_draws
from gibbsgraph.algebra.nodes import Expr, Index
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.modes.state import Attend, Draws, Ranges, StateReader, Values

# A mode that is this far below another in log weight holds under 1 draw in 20,000.
NEGLIGIBLE = 10.0
# A healthy chain's log density strays this many of its standard deviations from its mean.
SPREADS = 3.0
# The costs ignore correlation, so this share of a difference in cost or in fit is not trusted;
# but at most so much for each unknown, which is what a correlation of 0.9998 hides.
_DOUBTED_SHARE, _MOST_DOUBT_AN_UNKNOWN = 0.15, 4.0
# A mode that no chain is in deserves a warning if it has over about 1% of the weight.
_RIVALRY = 5.0
_DRAWS, _FEWEST_DRAWS = 24, 8
_MOST_VALUES = 2_000_000  # in the draws of one mode, which sets their number in a large model


@dataclass(frozen=True, eq=False)
class Mode:
    """The part of the posterior that one chain moves in."""

    draws: Draws
    values: Values  # of the telling elements, a row for each draw
    height: float  # the mean log density
    spread: float  # its standard deviation
    fit: float
    cost: float
    weight_spread: float  # the standard deviation of fit less cost, from draw to draw

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges.of(self.values)

    @property
    def weight(self) -> float:
        """On the log scale."""
        return self.fit - self.cost

    def level_with(self, other: "Mode") -> bool:
        return abs(self.height - other.height) <= SPREADS * math.hypot(self.spread, other.spread)

    def rivals(self, other: "Mode") -> bool:
        """Whether it seems to weigh about as much as the other, or more."""
        # A chain that is on its way between two modes shows the fit of one and the room of both.
        doubt = max(0.0, other.weight_spread - self.weight_spread)
        return other.weight - self.weight < _RIVALRY + doubt

    def outweighs(self, other: "Mode") -> bool:
        bias = _DOUBTED_SHARE * (abs(self.fit - other.fit) + abs(self.cost - other.cost))
        bias = min(bias, _MOST_DOUBT_AN_UNKNOWN * sum(x[0].size for x in self.draws.values()))
        doubt = math.hypot(self.weight_spread, other.weight_spread, bias)
        return self.weight - other.weight > NEGLIGIBLE + doubt

    def far_above(self, other: "Mode") -> bool:
        """In height and in weight, since either alone can mislead."""
        doubt = math.hypot(self.spread, other.spread)
        return self.height - other.height > NEGLIGIBLE + doubt and self.outweighs(other)


def at_draws(expr: Expr, domain: Sequence[Index], draws: Draws) -> Values:
    """A row for each draw, and a column for each row of the domain."""
    count = len(next(iter(draws.values())))
    return evaluate_draws(expr, domain, draws, count).reshape(count, -1)


def _finite(densities: Values) -> Values:
    """Leaves out the rows in which a value is rounded to a pole of its density."""
    return np.where(densities < np.inf, densities, 0.0)


def heights(joint: Joint, draws: Draws) -> Values:
    """The log density of each of a chain's states."""
    rows = (at_draws(term.log_density, term.domain, draws) for term in joint.terms)
    return np.asarray(
        sum(_finite(each).sum(axis=1) for each in rows) + _log_jacobians(joint, draws)
    )


def _log_jacobians(joint: Joint, draws: Draws) -> Values:
    total = np.zeros(len(next(iter(draws.values()))))
    for draw in joint.unknowns:
        positive = draw.variable.interval.low >= 0 and not draw.family.discrete
        if positive and draw.family.structure != "positive_definite":
            places = target_elements(draw)[joint.free(draw)]
            values = draws[draw.variable].reshape(len(total), -1)[:, places]
            total += np.log(np.where(values > 0, values, 1.0)).sum(axis=1)
    return total


def look_at(
    reader: StateReader, chain: Chain, attend: Attend, count: int = _DRAWS, thin: int = 2
) -> Mode:
    """The mode that a chain is in, from the next draws of a copy of it."""
    count = max(_FEWEST_DRAWS, min(count, _MOST_VALUES // max(1, reader.work)))
    draws = reader.draws(chain, count, thin, attend)
    joint, fit, cost = reader.joint, np.zeros(count), np.zeros(count)
    height = _log_jacobians(joint, draws)
    with np.errstate(all="ignore"):
        for term in joint.terms:
            densities = _finite(at_draws(term.log_density, term.domain, draws))
            height += densities.sum(axis=1)
            if isinstance(draw := term.statement, Draw) and not draw.variable.constant:
                cost += _cost(joint, draw, draws, -densities)
            else:
                fit += densities.sum(axis=1)
        figures = height.mean(), height.std(), fit.mean(), cost.mean(), (fit - cost).std()
    return Mode(draws, reader.telling_values(draws), *map(float, figures))


def _cost(joint: Joint, draw: Draw, draws: Draws, surprises: Values) -> Values:
    """At each draw."""
    free = joint.free(draw).reshape(draw.rows, -1)
    values = draws[draw.variable].reshape(-1, draw.variable.size)
    values = values[:, target_elements(draw).reshape(draw.rows, -1)]
    each = _whole_entropies(values) if draw.family.discrete else _real_entropies(values)
    counted = free.copy()
    if draw.family.structure in ("simplex", "total"):
        counted[:, -1] = False  # it follows from the others
    elif draw.family.structure == "positive_definite":
        counted &= np.tri(draw.block[0].extent, dtype=bool).ravel()
    costs = surprises - np.where(counted, each, 0.0).sum(axis=1)
    has_prior = free.all(axis=1) & draw.family.proper
    return np.asarray(costs[:, ~has_prior | (costs.mean(axis=0) > 0)].sum(axis=1))


def _real_entropies(values: Values) -> Values:
    """That of a normal with the same spread, or of a log-normal if that is less."""

    def normal(values: Values) -> Values:
        sd = np.maximum(values.std(axis=0), np.spacing(np.abs(values).max(axis=0)))
        return np.asarray(np.log(sd) + 0.5 * math.log(2 * math.pi * math.e))

    logs = np.log(values)
    return np.asarray(np.fmin(normal(values), normal(logs) + logs.mean(axis=0)))


def _whole_entropies(values: Values) -> Values:
    return np.asarray(-np.mean([np.log((values == row).mean(axis=0)) for row in values], axis=0))


def possible(term: Term, draws: Draws) -> Values:
    """For each state, which need not be a chain's, whether the term allows it."""
    allowed = (at_draws(term.log_density, term.domain, draws) > -np.inf).all(axis=1)
    for condition in term.conditions:
        allowed &= at_draws(condition.test, term.domain + condition.indices, draws).all(axis=1)
    return np.asarray(allowed)


def possible_heights(joint: Joint, draws: Draws) -> Values:
    allowed = np.all([possible(term, draws) for term in joint.terms], axis=0)
    return np.where(allowed, heights(joint, draws), -np.inf)

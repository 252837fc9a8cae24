"""Whether augmenting gives an effective draw sooner than a Hamiltonian step would.

Costs are fixed figures, roughly nanoseconds a row, so that the choice does not depend on a clock.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Const, Expr, Ref, is_op
from gibbsgraph.algebra.rewrite import transform
from gibbsgraph.distributions.discrete import NEGATIVE_BINOMIAL
from gibbsgraph.schedule.mixtures import Mixture, Trials
from gibbsgraph.schedule.rewriting import Standing

_UNIT_DRAW, _JUMPS_DRAW, _EACH_JUMP_UNIT, _UTILITY_DRAW, _WEIGHT_DRAW = 12, 240, 0.2, 12, 20
_GAUSSIAN_ROW = 25
_GRADIENT_ROW, _PROBIT_GRADIENT_ROW, _NEGATIVE_BINOMIAL_GRADIENT_ROW = 25, 80, 60
_WEIGHTED_GRADIENT_ROW = 7
# The gradients that an effective draw takes: more under a hierarchy, and where rows are few for
# the unknowns, since the posterior is then far from normal.
_GRADIENTS, _GRADIENTS_FOR_A_HIERARCHY, _GRADIENTS_AT_AN_UNKNOWN_A_ROW = 3, 2, 50
_MOST_GRADIENTS_IF_LINEAR = 14  # with no product of unknowns in a predictor to bend the posterior
_UNEVEN_ROWS = 1.5  # rows differ more than their pooled rate shows, which slows an augmented chain
_TYPICAL_UNKNOWN = Const(2.5)  # stands for an unknown count or df
_POOLED_TRIALS = 10


class _Figures(NamedTuple):
    """Totals over a term's rows. Information is about the predictor."""

    draws: float
    gradient: float
    information: float
    complete_information: float  # if the auxiliaries were seen


def pays(standing: Standing, mixtures: Sequence[Mixture]) -> bool:
    rows = sum(mixture.draw.rows for mixture in mixtures)
    total = _Figures(*np.sum([_figures(mixture) for mixture in mixtures], axis=0))
    if not total.information > 0 or _one_sided(mixtures):
        return False
    # The chain's autocorrelation is the share of the information that the auxiliaries hide.
    sweeps = _UNEVEN_ROWS * (2 * total.complete_information / total.information - 1)
    unknowns = standing.draws_of({v for mixture in mixtures for v in mixture.term.reads})
    layered = any(parameter.reads for draw in unknowns for parameter in draw.parameters)
    scalars = sum(int(np.prod([i.extent for i in draw.domain + draw.block])) for draw in unknowns)
    gradients = _GRADIENTS + _GRADIENTS_FOR_A_HIERARCHY * layered
    gradients += _GRADIENTS_AT_AN_UNKNOWN_A_ROW * scalars // rows
    if not any(map(_multiplies_unknowns, mixtures)):
        gradients = min(gradients, _MOST_GRADIENTS_IF_LINEAR)
    return bool(sweeps * (total.draws + _GAUSSIAN_ROW * rows) < gradients * total.gradient)


def _one_sided(mixtures: Sequence[Mixture]) -> bool:
    """Whether every trial that was seen is a success, or every one a failure.

    The posterior then has the prior's tail, however long, and an augmented chain crawls along it.
    """
    successes = trials = 0.0
    for mixture in mixtures:
        if isinstance(mixture.evidence, Trials) and not mixture.draw.target.reads:
            successes += _typical(mixture.evidence.successes, mixture).sum()
            trials += _typical(mixture.evidence.total, mixture).sum()
    return trials > 0 and successes in (0, trials)


def _multiplies_unknowns(mixture: Mixture) -> bool:
    counts = isinstance(mixture.evidence, Trials)
    predictor = mixture.draw.parameters[-1 if counts else 0]
    products = (node for node in predictor.walk() if is_op(node, "multiply"))
    return any(sum(bool(arg.reads) for arg in node.args) > 1 for node in products)


def _typical(expr: Expr, mixture: Mixture) -> NDArray[Any]:
    known = transform(expr, lambda e: _TYPICAL_UNKNOWN if isinstance(e, Ref) and e.reads else e)
    return evaluate(known, mixture.draw.domain).ravel()


def _figures(mixture: Mixture) -> _Figures:
    if isinstance(mixture.evidence, Trials):
        return _count_figures(mixture, mixture.evidence)
    assert mixture.evidence is not None
    share, rows = _typical(mixture.evidence, mixture), mixture.draw.rows
    return _Figures(_WEIGHT_DRAW * rows, _WEIGHTED_GRADIENT_ROW * rows, share.sum(), rows)


def _count_figures(mixture: Mixture, trials: Trials) -> _Figures:
    total, rows = _typical(trials.total, mixture), mixture.draw.rows
    successes = total / 2 if mixture.draw.target.reads else _typical(trials.successes, mixture)
    pooled = (successes.sum() + 0.5) / (total.sum() + 1)
    chance = ((successes + _POOLED_TRIALS * pooled) / (total + _POOLED_TRIALS)).clip(1e-9, 1 - 1e-9)
    variance = chance * (1 - chance)
    if trials.link == "probit":
        levels, level = np.unique(chance.round(9), return_inverse=True)
        heights = np.array([NormalDist().pdf(NormalDist().inv_cdf(p)) for p in levels])[level]
        draws, gradient = _UTILITY_DRAW * total.sum(), _PROBIT_GRADIENT_ROW * rows
        return _Figures(draws, gradient, total @ (heights**2 / variance), total.sum())
    by_units = np.where(total == np.floor(total), _UNIT_DRAW * total, np.inf)
    draws = np.minimum(by_units, _JUMPS_DRAW + _EACH_JUMP_UNIT * total).sum()
    spread = mixture.draw.family is NEGATIVE_BINOMIAL
    gradient = rows * (_NEGATIVE_BINOMIAL_GRADIENT_ROW if spread else _GRADIENT_ROW)
    odds = np.maximum(np.abs(np.log(chance / (1 - chance))), 1e-6)
    return _Figures(draws, gradient, total @ variance, total @ (np.tanh(odds / 2) / (2 * odds)))

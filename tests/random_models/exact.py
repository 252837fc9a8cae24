"""A random model's posterior as weighted points, found with no Markov chain and no gibbsgraph.

Weights are kept as logs. A node whose values a float may not hold is always drawn from its prior,
so that its own density, which rounding would ruin, cancels from the weights.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from tests.random_models.formulas import FRACTIONS
from tests.random_models.proposals import Coordinates, components

REPLICATES = 16
_MOST_STATES = 20_000
_MOST_ON_A_GRID = 4  # unknown elements
_MOST_WEIGHED = 48  # unknown elements that data inform; more never give enough effective points
_FEWEST_EFFECTIVE, _PLENTY_EFFECTIVE = 400, 3000
_POINTS, _ELEMENTS = 2**15, 1_500_000  # the most points, and values at them, for a length of 1
_PRIOR_SHARE = 0.35  # of the points, so that what the fitted proposal leaves out is still found
_REFITTED_TO = 300  # points
_THINNING = 4  # of the hint
_FEWEST_IN_SIGHT = 10  # points, that are expected in a region whose weight is to be trusted


@dataclass
class Exact:
    method: str
    state: dict
    weights: np.ndarray
    log_total: float  # of the weights, before they were normalised
    unseen: float = 0.0  # the share of the posterior that may lie where hardly a point fell

    @property
    def effective(self):
        if self.method == "enumeration":
            return math.inf
        return 1 / ((self.weights**2).sum() + (self.unseen / 2) ** 2)

    def mean_and_error(self, statistics):
        """Of the columns that `statistics` gives for a batch of states."""
        parts = np.array_split(np.arange(len(self.weights)), REPLICATES)
        parts = [part[self.weights[part] > 1e-14] for part in parts]
        sums = np.array(
            [self.weights[part] @ statistics(_taken(self.state, part)) for part in parts]
        )
        mean = sums.sum(axis=0)
        if self.method == "enumeration":
            return mean, np.zeros_like(mean)
        shares = sums - np.outer([self.weights[part].sum() for part in parts], mean)
        spread = np.sqrt(REPLICATES) * shares.std(axis=0, ddof=1)
        # A region that no point fell in could hold about one effective point's share.
        return mean, np.hypot(spread, 1 / self.effective + self.unseen / 2)


def _taken(state, places):
    return {name: values[places] for name, values in state.items()}


def exact_posterior(case, length=1, hint=None):
    """By enumeration, quadrature or importance sampling; None if each is too rough.

    The work grows with `length`. `hint` holds states near which more points are to be put.
    """
    rng = np.random.default_rng([case.seed, length])
    elements = sum(math.prod(node.shape) for node in case.nodes)
    count = length * min(_POINTS, 2 ** int(math.log2(_ELEMENTS / elements)))
    best = None
    with np.errstate(all="ignore"):
        for found in _attempts(case, count, rng, hint):
            if found and (best is None or found.effective > best.effective):
                best = found
            if best and best.effective >= _PLENTY_EFFECTIVE * length:
                break
    return best if best and best.effective >= _FEWEST_EFFECTIVE else None


def _attempts(case, count, rng, hint):
    yield _enumerated(case)
    informed = _informed(case)
    if sum(node.unknown.sum() for node in informed) > _MOST_WEIGHED:
        return
    unknown = [node for node in case.nodes if node.unknown.any()]
    on_grid = sum(node.unknown.sum() for node in unknown) <= _MOST_ON_A_GRID
    hint = hint and _taken(hint, slice(None, None, _THINNING))
    if on_grid := on_grid and not any(node.event or node.rounded for node in unknown):
        yield _audited(_quadrature(case, count // 2, rng), case, hint, rng)[0]
    fitted = [node for node in informed if _can_be_proposed(node)]
    if hint is None or not fitted:
        yield None if on_grid else _audited(_weighed(case, 2 * count, rng), case, hint, rng)[0]
        return
    coordinates = Coordinates(fitted, hint)
    mixture = components(coordinates, hint, rng)
    for _ in range(2):
        found = _weighed(case, count, rng, coordinates, mixture)
        found, neglected = _audited(found, case, hint, rng, coordinates, mixture)
        yield found
        if not found or (found.effective > 2 * _FEWEST_EFFECTIVE and found.unseen < 0.01):
            return
        # The hint may be far off, or the mixture may fit it badly, so go where the weight is.
        heaviest = _taken(found.state, np.argsort(-found.weights)[:_REFITTED_TO])
        for state in (heaviest, neglected):
            mixture = mixture + components(coordinates, state, rng)


def _audited(found, case, hint, rng, coordinates=None, mixture=()):
    """Note how much of the hint the points may have missed, and give its most neglected states.

    Points can miss a narrow region, such as a funnel's neck, with no sign in their own weights. The
    hint's states there have huge weights. Wrong draws seldom do, so they excuse nothing.
    """
    if not found or hint is None:
        return found, None
    count = len(next(iter(hint.values())))
    weighed = _log_weights(case, count, rng, coordinates, mixture, given=hint)
    logs = np.nan_to_num(weighed[1], nan=-np.inf) if weighed else np.full(count, np.inf)
    order = np.argsort(-logs)
    expected = np.cumsum(np.exp(found.log_total - logs[order]) / count)
    found.unseen = np.mean(expected < _FEWEST_IN_SIGHT)
    return found, _taken(hint, order[:_REFITTED_TO])


def _informed(case):
    """The nodes with unknown elements that something seen depends on."""
    read, informed = set().union(*(tie.reads for tie in case.ties)), []
    for node in reversed(case.nodes):
        if node.name in read and node.unknown.any():
            informed.insert(0, node)
        if node.name in read or node.seen is not None:
            read |= node.reads
    return informed


def _can_be_proposed(node):
    whole_vector = node.kind == "real" and node.seen is None
    censored = node.bounds or node.allowed is not None
    return not node.rounded and not censored and (not node.event or whole_vector)


def _normalised(method, state, logs):
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    total = special.logsumexp(logs)
    return total > -np.inf and Exact(method, state, np.exp(logs - total), total)


def _values(node):
    if node.rule.family.python.startswith("DiscreteUniform(1,"):
        return range(1, 1 + int(node.rule.parameters[0].python))
    kind = node.rule.family.kind
    return {"binary": [0, 1], "label": range(node.options), "listed": FRACTIONS}.get(kind)


def _enumerated(case):
    nodes = [node for node in case.nodes if node.unknown.any()]
    lists = [_values(node) for node in nodes for _ in range(node.unknown.sum())]
    if None in lists or math.prod(map(len, lists)) > _MOST_STATES:
        return None
    table, state = np.array(list(itertools.product(*lists)), float), {}
    for node in nodes:
        values = np.zeros((len(table), node.unknown.size))
        values[:, node.unknown.ravel()], table = np.split(table, [node.unknown.sum()], axis=1)
        state[node.name] = values.reshape(-1, *node.shape)
    return _normalised("enumeration", case.completed(state), case.log_density(state))


def _quadrature(case, count, rng):
    """On scrambled Sobol grids over the levels of each element's prior, given its parents."""
    dimensions = sum(node.unknown.sum() for node in case.nodes)
    grids = [qmc.Sobol(dimensions, seed=rng).random(count // REPLICATES) for _ in range(REPLICATES)]
    grid, state, logs = np.concatenate(grids).clip(1e-12, 1 - 1e-12), {}, np.zeros(count)
    for node in case.nodes:
        levels = None
        if not node.event:
            levels = np.full((count, node.unknown.size), 0.5)
            levels[:, node.unknown.ravel()], grid = np.split(grid, [node.unknown.sum()], axis=1)
        try:
            logs += node.draw(state, count, rng, levels)
        except (ValueError, np.linalg.LinAlgError):  # scipy refuses a parameter that has overflowed
            return None
    return _normalised("quadrature", state, logs + sum(t.log_density(state) for t in case.ties))


def _weighed(case, count, rng, coordinates=None, mixture=()):
    """Importance sampling. Some points take the coordinates' nodes from the mixture's parts."""
    proposed, places = {}, np.flatnonzero(rng.random(count) > _PRIOR_SHARE)
    if mixture:
        sizes = rng.multinomial(len(places), np.full(len(mixture), 1 / len(mixture)))
        points = [part.draw(size, rng) for part, size in zip(mixture, sizes, strict=True)]
        proposed = coordinates.elements(rng.permutation(np.vstack(points)))
    weighed = _log_weights(case, count, rng, coordinates, mixture, places, proposed)
    return weighed and _normalised("importance sampling", *weighed)


def _log_weights(case, count, rng, coordinates, mixture, places=None, proposed=(), given=None):
    """States and their log weights. What is neither proposed nor given comes from its prior."""
    state, logs, prior = {}, np.zeros(count), np.zeros(count)
    for node in case.nodes:
        try:
            weight = node.draw(state, count, rng, given=given and given.get(node.name))
        except (ValueError, np.linalg.LinAlgError):
            return None
        if mixture and any(node is each for each in coordinates.nodes):
            own, weight = _replace(node, state, places, None if given else proposed[node.name])
            prior += own
        logs += weight
    if mixture:
        points, jacobian = coordinates.points(state, rng)
        fitted = special.logsumexp([part.log_density(points) for part in mixture], axis=0)
        ratio = np.where(fitted > -np.inf, fitted + jacobian - prior, -np.inf)
        share = (1 - _PRIOR_SHARE) / len(mixture)
        logs -= np.logaddexp(np.log(_PRIOR_SHARE), np.log(share) + ratio)
    return state, logs + sum(tie.log_density(state) for tie in case.ties)


def _replace(node, state, places, elements):
    """Put in any proposed elements. Gives the log densities of the unknown rows and the rest."""
    drawn, values = state[node.name], state[node.name].copy()
    if elements is not None:
        values.reshape(len(values), -1)[np.ix_(places, node.unknown.ravel())] = elements
    state[node.name] = values
    node.recompute(state, len(values))
    densities = node.row_log_densities(state)
    unknown = node.unknown.reshape(densities.shape[1], -1).any(axis=1)
    own, seen = densities[:, unknown].sum(axis=1), densities[:, ~unknown].sum(axis=1)
    # An impossible point has no weight. It keeps its prior draw, so that scipy takes its children.
    impossible = ~(own > -np.inf)
    state[node.name][impossible] = drawn[impossible]
    return own, np.where(impossible, -np.inf, seen)

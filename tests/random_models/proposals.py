"""Where importance sampling puts its points: a mixture that is fitted to some states.

A proposal decides only how precise an answer is. The answer itself rests on scipy's densities.
"""

import warnings

import numpy as np
from scipy import linalg, special
from scipy.cluster.vq import kmeans2

_DEGREES = 5  # of freedom, for tails that are heavier than the posterior's
_CLUSTERS = 4
_FEW_VALUES = 8  # a discrete element with more is treated as a real number that is rounded
_SMOOTHING = 0.02  # the share of a table of frequencies that is spread evenly


class Coordinates:
    """The unknown elements of some nodes, as columns on scales that have no bounds."""

    def __init__(self, nodes, state):
        self.nodes = nodes
        kinds = [node.rule.family.kind for node in nodes for _ in range(node.unknown.sum())]
        self.logs, self.logits = (np.isin(kinds, [kind]) for kind in ("positive", "probability"))
        discrete = ~self.logs & ~self.logits & ~np.isin(kinds, ["real"])
        columns = self.columns(state)
        self.values = {k: np.unique(columns[:, k]) for k in np.flatnonzero(discrete)}
        self.values = {k: found for k, found in self.values.items() if len(found) <= _FEW_VALUES}
        self.smooth = ~np.isin(np.arange(len(kinds)), list(self.values))
        self.whole = discrete & self.smooth

    def columns(self, state):
        return np.hstack([state[node.name][:, node.unknown] for node in self.nodes])

    def points(self, state, rng):
        """The states on the unbounded scales, and the log of the Jacobian that takes them there."""
        points = self.columns(state)
        positive, chance = points[:, self.logs], points[:, self.logits]
        points[:, self.logs], points[:, self.logits] = np.log(positive), special.logit(chance)
        points[:, self.whole] += rng.uniform(-0.5, 0.5, (len(points), self.whole.sum()))
        jacobian = -np.log(positive).sum(axis=1) - np.log(chance * (1 - chance)).sum(axis=1)
        return points, jacobian

    def elements(self, points):
        """Each node's unknown elements at these points."""
        values = points.copy()
        values[:, self.logs] = np.exp(points[:, self.logs])
        values[:, self.logits] = special.expit(points[:, self.logits])
        values[:, self.whole] = np.round(points[:, self.whole])
        ends = np.cumsum([node.unknown.sum() for node in self.nodes])
        parts = np.split(values, ends[:-1], axis=1)
        return {node.name: part for node, part in zip(self.nodes, parts, strict=True)}


class Component:
    """A multivariate t for the smooth columns, and a table of frequencies for each other one."""

    def __init__(self, coordinates, points):
        self.smooth, self.tables = coordinates.smooth, {}
        for k, values in coordinates.values.items():
            shares = (points[:, [k]] == values).mean(axis=0) + _SMOOTHING / len(values)
            self.tables[k] = values, shares / shares.sum()
        smooth = points[:, self.smooth]
        self.mean = smooth.mean(axis=0)
        self.scale = np.maximum(smooth.std(axis=0), 1e-13 * abs(self.mean) + 1e-100)
        white = (smooth - self.mean) / self.scale
        self.root = np.linalg.cholesky(white.T @ white / len(white) + 1e-9 * np.eye(len(self.mean)))

    def draw(self, count, rng):
        points = np.zeros((count, len(self.smooth)))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        white = stretch * rng.normal(size=(count, len(self.mean))) @ self.root.T
        points[:, self.smooth] = self.mean + self.scale * white
        for k, (values, shares) in self.tables.items():
            points[:, k] = rng.choice(values, count, p=shares)
        return points

    def log_density(self, points):
        total, size = np.zeros(len(points)), len(self.mean)
        if size:
            white = (points[:, self.smooth] - self.mean) / self.scale
            solved = linalg.solve_triangular(self.root, white.T, lower=True, check_finite=False)
            half = (_DEGREES + size) / 2
            total += special.gammaln(half) - special.gammaln(_DEGREES / 2)
            total -= size / 2 * np.log(_DEGREES * np.pi)
            total -= np.log(self.root.diagonal() * self.scale).sum()
            total -= half * np.log1p((solved**2).sum(axis=0) / _DEGREES)
        for k, (values, shares) in self.tables.items():
            total += np.log((points[:, [k]] == values) @ shares)
        return np.where(np.isnan(total), -np.inf, total)


def components(coordinates, state, rng):
    """One for all of these states, and one for each cluster of them."""
    points = coordinates.points(state, rng)[0]
    points = points[np.isfinite(points).all(axis=1)]
    fewest = 10 + 3 * coordinates.smooth.sum()
    if len(points) < fewest:
        return []
    white = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster
        cluster = kmeans2(white, _CLUSTERS, minit="points", seed=rng)[1]
    groups = [points, *(points[cluster == k] for k in range(_CLUSTERS))]
    return [Component(coordinates, group) for group in groups if len(group) >= fewest]

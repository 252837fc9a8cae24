"""What two posteriors are compared on. Each statistic is bounded, so no tail upsets its error."""

import itertools

import numpy as np
from scipy import special

BATCHES = 8  # in each chain
_ALL_ELEMENTS, _SOME_ELEMENTS = 16, 3  # of a small model, and of each node of a larger one
_MOST_PAIRS = 120
_LEVELS = [0.5, 0.1, 0.9]
# Past these, the rounding of a float would be compared, and not the posterior.
_SMALLEST, _NEAREST_ONE, _FINEST = 1e-100, 1 - 1e-9, 1e-9


def _unbounded(node, values):
    if node.kind == "positive":
        return np.log(values.clip(_SMALLEST))
    if node.kind in ("probability", "simplex"):
        return special.logit(values.clip(_SMALLEST, _NEAREST_ONE))
    return values


def _elements(nodes):
    """Some unknown elements of each node, with those of its parents in the same rows."""
    places = {node.name: np.flatnonzero(node.unknown) for node in nodes}
    if sum(map(len, places.values())) > _ALL_ELEMENTS:
        chosen = {name: set() for name in places}
        for node in reversed(nodes):
            own = places[node.name]
            spread = own[np.linspace(0, len(own) - 1, _SOME_ELEMENTS).astype(int)]
            chosen[node.name] |= {*spread, *own[:2]}
            for parent in nodes:
                if parent.name in node.reads and parent.shape == node.shape:
                    chosen[parent.name] |= set(spread) & set(places[parent.name])
        places = {name: sorted(found) for name, found in chosen.items()}
    return [(node, int(place)) for node in nodes for place in places[node.name]]


def _distance(first, second):
    """Pairs are kept in this order: an element with its parent, with another's, and the rest."""
    (a, i), (b, j) = first, second
    if a.name in b.reads:
        return 0 if i == j or a.shape != b.shape else 2
    return 1 if a is b and j == i + 1 else 3


class Statistics:
    """Each element is put on a log or logit scale if it is bounded, centred, scaled and squashed.

    The statistics are these scores, their squares, their products in pairs, and whether each is
    below three levels. The centres, scales and levels are those of the `state` that is given.
    """

    def __init__(self, nodes, state):
        self.elements = _elements(nodes)
        values = self._columns(state)
        self.centre, low, high = np.quantile(values, _LEVELS, axis=0, method="lower")
        discrete = np.array([node.rule.family.discrete for node, _ in self.elements])
        least = np.where(discrete, 1.0, _FINEST * abs(self.centre) + _SMALLEST)
        self.scale = np.maximum(high - low, least)
        # Just above each level, so that values which tie with it fall on one side.
        self.levels = np.array([self.centre, low, high]) + 1e-3 * self.scale
        pairs = list(itertools.combinations(range(len(self.elements)), 2))
        pairs.sort(key=lambda pair: _distance(*(self.elements[k] for k in pair)))
        squares = [(k, k) for k in range(len(self.elements))]
        self.pairs = np.array(squares + pairs[:_MOST_PAIRS])
        labels = [f"{node.name}[{place}]" for node, place in self.elements]
        owners = [node for node, _ in self.elements]
        self.nodes = [*owners, *(owners[a] for a, _ in self.pairs), *owners * len(_LEVELS)]
        self.names = [
            *(f"the score of {label}" for label in labels),
            *(f"the product of the scores of {labels[a]} and {labels[b]}" for a, b in self.pairs),
            *(f"P({label} below its {level:.0%} point)" for level in _LEVELS for label in labels),
        ]

    def _columns(self, state):
        columns = [
            _unbounded(node, state[node.name].reshape(-1, node.unknown.size)[:, place])
            for node, place in self.elements
        ]
        return np.stack(columns, axis=1)

    def __call__(self, state):
        values = self._columns(state)
        scores = np.tanh((values - self.centre) / self.scale)
        products = scores[:, self.pairs[:, 0]] * scores[:, self.pairs[:, 1]]
        return np.hstack([scores, products, *(values < level for level in self.levels)])

    def mean_and_error(self, state, chains):
        """Of some chains' draws, with errors from batches or, if wider, from whole chains."""
        values = self(state)
        batches = values.reshape(chains, BATCHES, -1, values.shape[1]).mean(axis=2)
        within = batches.std(axis=(0, 1), ddof=1) / np.sqrt(chains * BATCHES)
        between = batches.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(chains)
        # A region that no draw fell in could hold a few draws' share.
        return batches.mean(axis=(0, 1)), np.maximum(within, between) + 2 / len(values)

"""Label switching: finding a mixture's components, and giving them one order in every draw."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gibbsgraph.errors import GibbsGraphWarning, SettingsError
from gibbsgraph.results.diagnostics import FEWEST_DRAWS, describe
from gibbsgraph.results.elements import Array, blocks, listed, no_draws_error, run_shape
from gibbsgraph.running.room import require_room
from gibbsgraph.running.trace import NodeInfo, Trace
from gibbsgraph.workflow.reordering import Followed

MOST_FEATURES = 64
MOST_ROUNDS = 10
MOST_COMPONENTS_TO_ENUMERATE = 4
AGREEING_R_HAT = 1.05
DETECTION_DRAWS = 500
MOST_NAMED = 20


@dataclass(frozen=True)
class Mixture:
    """Label nodes, and for each node with a value per component, the axes that run over them.

    An axis one past a node's last stands for the pair (1 - value, value): a Bernoulli weight.
    """

    labels: tuple[str, ...]
    axes: dict[str, list[int]]
    components: int

    @property
    def names(self) -> list[str]:
        return [*self.axes, *self.labels]


class MixtureModel(Protocol):
    """What relabelling asks of the model, or of what a saved fit remembers of it."""

    def first_value(self, name: str, count: int) -> float:
        """The value of a label that picks the first of `count` components."""

    def follow(
        self,
        before: Trace,
        after: Trace,
        labels: Sequence[str],
        axes: Mapping[str, Sequence[int]],
        order: Array,
    ) -> Followed:
        """What a new order of the components does to the other nodes."""


def find_mixtures(trace: Trace) -> list[Mixture]:
    """Labels that index a common axis belong to one mixture."""
    groups: list[tuple[list[str], list[tuple[str, int]]]] = []
    for name, node in trace.nodes.items():
        labels, pairs = [name], [pair for pair in node.selects if pair[0] in trace.nodes]
        for group in [group for group in groups if set(group[1]) & set(pairs)]:
            groups.remove(group)
            labels, pairs = group[0] + labels, group[1] + pairs
        if pairs:
            groups.append((labels, pairs))
    mixtures = []
    for labels, pairs in groups:
        axes: dict[str, list[int]] = {}
        for name, axis in dict.fromkeys(pairs):
            axes.setdefault(name, []).append(axis)
        sizes = {(*trace.nodes[name].shape, 2)[axis] for name, axis in pairs}
        if len(sizes) == 1 and (components := sizes.pop()) > 1:
            mixtures.append(Mixture(tuple(labels), axes, components))
    return mixtures


def differs_only_by_labels(trace: Trace, mixture: Mixture) -> bool:
    """Whether the chains disagree about the components, but agree once these are matched up."""
    chains, count = run_shape(trace)
    if chains < 2 or count < FEWEST_DRAWS or not _drawn(trace, mixture):
        return False
    features = _features(trace, mixture)
    # Enough draws to judge R-hat, and few enough to be quick after every run.
    features = features[:, :: max(1, count // DETECTION_DRAWS)]
    if not features.size:
        return False
    aligned = np.take_along_axis(features, _match(features)[..., None], axis=2)
    return _largest_r_hat(aligned) < AGREEING_R_HAT < _largest_r_hat(features)


def relabel(trace: Trace, by: str | None, model: MixtureModel) -> tuple[Trace, set[str]]:
    """A trace whose components have one order in every draw, and the nodes that this touched."""
    mixtures = [mixture for mixture in find_mixtures(trace) if _drawn(trace, mixture)]
    if not mixtures:
        raise SettingsError(
            "There is nothing to relabel: no monitored node is indexed by a random label, as "
            "`mu` is in `mu[z]`. If the model is a mixture, monitor its components' parameters."
        )
    if by is not None:
        if by not in trace.draws:
            raise no_draws_error(trace, by)
        choices = [name for mixture in mixtures for name in _drawn(trace, mixture)]
        mixtures = [mixture for mixture in mixtures if by in _drawn(trace, mixture)]
        if not mixtures:
            raise SettingsError(
                f"{by!r} does not have a value for each component of a mixture, so it cannot "
                f"order them. Choose from {listed(map(repr, choices))}."
            )
    touched: set[str] = set()
    for mixture in mixtures:
        if by is None:
            order = _match(_features(trace, mixture))
            if order.size:
                # Numbered by the first parameter, so that two runs of a model agree.
                first = _by_component(trace, mixture, _drawn(trace, mixture)[0])[..., 0]
                typical = np.median(np.take_along_axis(first, order, axis=2), axis=(0, 1))
                order = order[..., np.argsort(typical, kind="stable")]
        else:
            order = np.argsort(_by_component(trace, mixture, by)[..., 0], axis=2, kind="stable")
        trace, changed = _reordered(trace, mixture, order, model)
        touched |= changed
    return trace, touched


def _drawn(trace: Trace, mixture: Mixture) -> list[str]:
    return [name for name in mixture.axes if name in trace.draws and trace.nodes[name].shape]


def _by_component(trace: Trace, mixture: Mixture, name: str) -> Array:
    """A node's draws as (chain, draw, component, rest); of a transition matrix, the diagonal."""
    draws = np.asarray(trace.draws[name])
    first, *others = (axis + 2 for axis in mixture.axes[name])
    if draws.ndim in (first, *others):
        draws = np.stack([1 - draws, draws], axis=-1)
    if others:
        draws = np.diagonal(draws, axis1=first, axis2=others[0])
        first = -1
    draws = np.moveaxis(draws, first, 2)
    return draws.reshape(*draws.shape[:3], math.prod(draws.shape[3:]))


def _features(trace: Trace, mixture: Mixture) -> Array:
    """What tells components apart, clearest first, as (chain, draw, component, feature)."""
    chains, count = run_shape(trace)
    parts, separations = [], []
    for name in _drawn(trace, mixture):
        values = _by_component(trace, mixture, name)
        sample = values[:, : max(count, 1) : max(1, count // 50)].astype(float)
        if not sample.size:
            continue
        with np.errstate(all="ignore"):
            # Sorted values and medians are blind to switching, and to an empty component.
            ordered = np.sort(sample, axis=2).reshape(-1, *sample.shape[2:])
            centres = np.median(ordered, axis=0)
            spread = np.median(np.abs(ordered - centres), axis=0).mean(axis=0)
            spread = np.where(spread > 0, spread, ordered.std(axis=(0, 1)))
            separation = np.nan_to_num(centres.std(axis=0) / spread, nan=-1.0)
            best = np.argsort(-separation, kind="stable")[:MOST_FEATURES]
            scaled = (values[..., best] - centres.mean(axis=0)[best]) / spread[best]
        usable = np.abs(scaled).max(axis=(0, 1, 2)) < 1e100
        parts.append(scaled[..., usable])
        separations.append(separation[best][usable])
    if not parts:
        return np.empty((chains, count, mixture.components, 0))
    best = np.argsort(-np.concatenate(separations), kind="stable")[:MOST_FEATURES]
    return np.concatenate(parts, axis=3)[..., best]


def _match(features: Array) -> Array:
    """For each draw, the order of its components that lies nearest to their common centres."""
    chains, count, components, width = features.shape
    order = np.tile(np.arange(components), (chains * count, 1))
    if features.size:
        flat = features.reshape(chains * count, components, width)
        centres = flat[count - 1]
        for round_number in range(MOST_ROUNDS):
            previous, order = order, _best_orders(centres, flat)
            if round_number and (previous != order).mean() < 0.002:
                break
            centres = np.median(np.take_along_axis(flat, order[..., None], axis=1), axis=0)
    return order.reshape(chains, count, components)


def _best_orders(centres: Array, draws: Array) -> Array:
    # The order with the least squared distance is the one with the greatest inner product.
    components = len(centres)
    if components <= MOST_COMPONENTS_TO_ENUMERATE:
        orders = np.array(list(itertools.permutations(range(components))))
        products = centres @ draws.transpose(0, 2, 1)
        totals = products[:, np.arange(components), orders].sum(axis=2)
        return np.asarray(orders[totals.argmax(axis=1)])
    from scipy.optimize import linear_sum_assignment

    return np.array([linear_sum_assignment(centres @ draw.T, maximize=True)[1] for draw in draws])


def _largest_r_hat(features: Array) -> float:
    elements = features.reshape(*features.shape[:2], -1).transpose(2, 0, 1)
    return float(np.nan_to_num(describe(np.ascontiguousarray(elements))["r_hat"], nan=1.0).max())


def _reordered(
    trace: Trace, mixture: Mixture, order: Array, model: MixtureModel
) -> tuple[Trace, set[str]]:
    """New component k of a draw is its old component `order[chain, draw, k]`."""
    moved = [name for name in mixture.names if name in trace.draws]
    size = sum(trace.draws[name].nbytes for name in moved)
    require_room(f"A relabelled copy of {listed(moved)}", size, "Name fewer nodes in monitor=.")
    draws, nodes = dict(trace.draws), dict(trace.nodes)
    for name, axes in mixture.axes.items():
        for axis in axes if name in draws else ():
            draws[name] = _permuted(np.asarray(draws[name]), axis + 2, order)
        if name in draws:
            nodes[name] = _with_varying(nodes[name], draws[name])
    for name in mixture.labels:
        if name in draws:
            first = model.first_value(name, mixture.components)
            draws[name] = _renamed(trace, name, draws[name], np.argsort(order, axis=2), first)
    after = dataclasses.replace(trace, draws=draws, nodes=nodes)
    if (order == np.arange(mixture.components)).all():
        followed = Followed()
    else:
        followed = model.follow(trace, after, mixture.labels, mixture.axes, order)
    draws = {n: values for n, values in (draws | followed.draws).items() if n not in followed.lost}
    changed = {*mixture.names, *followed.draws, *followed.lost, *followed.unmoved}
    changed.update(followed.unjudged)
    moments = {name: kept for name, kept in trace.moments.items() if name not in changed}
    done = [name for name in dict.fromkeys([*moved, *followed.draws]) if name in draws]
    note = f"Relabelled {listed(done, MOST_NAMED)}."
    if lost := [name for name in trace.moments if name in changed]:
        note += f" The moments of {listed(lost)} cannot be relabelled and were dropped."
    cautions = _cautions(trace, followed)
    for caution in cautions:
        warnings.warn(caution, GibbsGraphWarning, stacklevel=5)
    notes = [*trace.notes, note, *cautions]
    return dataclasses.replace(after, draws=draws, moments=moments, notes=notes), changed


def _cautions(trace: Trace, followed: Followed) -> list[str]:
    cases = [
        (
            [name for name in followed.lost if name in trace.draws],
            "The relabelled fit leaves out {}, which may depend on the order of the components "
            "and cannot be computed again. That needs the relabelled draws of every parent, so "
            "name those in monitor=.",
        ),
        (
            [name for name in followed.unjudged if name in trace.draws],
            "The draws of {} could not be relabelled, and are wrong if they depend on the order "
            "of the components. A saved or copied fit has no model to compute them with, so "
            "relabel a fit before you save it.",
        ),
        (
            [name for name in followed.unmoved if name in trace.draws],
            "The draws of {} could not be relabelled, and may follow the old order of the "
            "components. Give each parameter that differs by component an axis over them.",
        ),
        (
            list(dict.fromkeys(followed.unequal)),
            "The distribution of {} tells the components apart in a way that relabelling cannot "
            "follow, so the relabelled draws are not draws of this model.",
        ),
    ]
    return [text.format(listed(map(repr, names), MOST_NAMED)) for names, text in cases if names]


def _with_varying(node: NodeInfo, draws: Array) -> NodeInfo:
    """A cell that the model fixes, such as a reference level, varies once others take its place."""
    if node.varying is None or not draws.size:
        return node
    moves = np.fmax.reduce(draws, axis=(0, 1)) > np.fmin.reduce(draws, axis=(0, 1))
    return dataclasses.replace(node, varying=node.varying | moves)


def _permuted(values: Array, axis: int, order: Array) -> Array:
    if axis == values.ndim:
        swapped = (order[..., 0] == 1).reshape(*order.shape[:2], *[1] * (values.ndim - 2))
        return np.where(swapped, 1 - values, values)
    spread = np.expand_dims(order, tuple(k for k in range(2, values.ndim) if k != axis))
    return np.take_along_axis(values, spread, axis=axis)


def _renamed(trace: Trace, name: str, labels: Array, new_numbers: Array, first: float) -> Array:
    varying = trace.nodes[name].varying
    renamed = np.array(labels, order="C")
    rows = renamed.reshape(math.prod(labels.shape[:2]), math.prod(labels.shape[2:]))
    new_numbers = new_numbers.reshape(len(rows), new_numbers.shape[2])
    for block in blocks(np.arange(len(rows)), rows.shape[1]):
        old = rows[block].astype(float) - first
        defined = ~np.isnan(old)
        if (defined & ((old < 0) | (old >= new_numbers.shape[1]))).any():
            raise SettingsError(
                f"The values of {name!r} are not the numbers of the components, so it cannot be "
                "relabelled. Leave it out of monitor=, or order the components in the model."
            )
        new = np.take_along_axis(new_numbers[block], np.nan_to_num(old).astype(np.intp), axis=1)
        if varying is not None and (defined & (new != old))[:, ~varying.ravel()].any():
            raise SettingsError(
                f"Some labels in {name!r} are observed or fixed, so the components have names "
                "already, and relabelling would contradict them."
            )
        rows[block] = np.where(defined, new + first, rows[block])
    return renamed

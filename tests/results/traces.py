"""Made-up traces, and a stand-in for the model behind a fit."""

import datetime

import numpy as np

from gibbsgraph.running.trace import Moments, NodeInfo, Trace
from gibbsgraph.workflow.reordering import Followed


def make_trace(draws, nodes=None, **fields):
    """A trace whose nodes are latent unless `nodes` says otherwise."""
    inferred = {
        name: NodeInfo(values.shape[2:], "latent", discrete=values.dtype.kind != "f")
        for name, values in draws.items()
    }
    return Trace(draws, inferred | (nodes or {}), **fields)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def autoregressive(correlation, *shape, seed=0):
    """Stationary standard normal draws, (chain, draw, ...)."""
    values = normal(*shape, seed=seed)
    for draw in range(1, shape[1]):
        values[:, draw] *= np.sqrt(1 - np.square(correlation))
        values[:, draw] += correlation * values[:, draw - 1]
    return values


def mixture(components, orders, index_base=0):
    """A mixture's trace, and the same with each draw's components put in `orders`."""
    generator = np.random.default_rng(1)
    shape = orders.shape[:2]
    steps = np.arange(components)
    truth = {
        "mu": generator.normal(10.0 * steps, 0.5, (*shape, components)),
        "w": generator.dirichlet(20 + 5 * steps, shape),
        "P": generator.normal(np.add.outer(steps, steps / 2), 1, (*shape, components, components)),
        "z": generator.integers(components, size=(*shape, 6), dtype=np.int8),
        "sd": generator.gamma(9, size=shape),
    }
    mixed = {name: values.copy() for name, values in truth.items()}
    for at in np.ndindex(shape):
        order = orders[at]
        mixed["mu"][at], mixed["w"][at] = truth["mu"][at][order], truth["w"][at][order]
        mixed["P"][at] = truth["P"][at][np.ix_(order, order)]
        mixed["z"][at] = [list(order).index(label) for label in truth["z"][at]]
    selects = (("mu", 0), ("w", 0), ("P", 0), ("P", 1))
    nodes = {"z": NodeInfo((6,), "latent", discrete=True, selects=selects)}
    return [
        make_trace(draws | {"z": draws["z"] + index_base}, nodes, index_base=index_base)
        for draws in (truth, mixed)
    ]


def swapped_chains(components, count=300):
    """Orders in which each chain keeps to its own rotation."""
    rotations = np.array([np.roll(np.arange(components), chain) for chain in range(4)])
    return np.repeat(rotations[:, None], count, axis=1)


def full_trace(count=200):
    """A trace that uses every field. Its values are arithmetic, so no release can change them."""
    wave = np.sin(np.arange(2 * count * 5.0) ** 2).reshape(2, count, 5)
    y = np.array([0.5, np.nan, -0.25, 1.0])
    return Trace(
        draws={
            "mu": wave[..., 0] / 2,
            "b": wave[..., 1:3],
            "z": (wave[..., 3:4] > 0).astype(np.int8) + 1,
            "y": np.where(np.isnan(y), wave[..., 4:], y),
        },
        nodes={
            "mu": NodeInfo((), "latent"),
            "b": NodeInfo((2,), "deterministic", dims=("town",)),
            "z": NodeInfo((1,), "latent", discrete=True, selects=(("b", 0),)),
            "y": NodeInfo((4,), "imputed", dims=("day",), varying=np.isnan(y)),
            "big": NodeInfo((3,), "latent", dims=(None,)),
        },
        observed={"y": y},
        coords={
            "town": ["Apex", "Zürich"],
            "day": [datetime.date(2020, 1, d) for d in (1, 2, 3, 4)],
        },
        index_base=1,
        moments={"big": Moments(count, np.arange(6.0).reshape(2, 3), np.ones((2, 3)))},
        settings={"seed": 2**100, "warmup": 10, "thin": 2},
        notes=["Only the moments of big were kept."],
    )


class NormalSource:
    """The model y ~ Normal(mu, sd=1)."""

    def predict(self, trace, seed, data):
        rows = len(data["x"] if data else trace.observed["y"])
        mean = np.repeat(trace.draws["mu"][..., None], rows, axis=2)
        return {"y": np.random.default_rng(seed).normal(mean)}

    def log_likelihood(self, trace):
        y = trace.observed["y"]
        mean = trace.draws["mu"][(..., *[None] * y.ndim)]
        return {"y": -0.5 * (y - mean) ** 2 - 0.5 * np.log(2 * np.pi)}

    def conditional_means(self, trace):
        return {"mu": trace.draws["mu"] / 2, "b": trace.draws["b"].mean(axis=(0, 1))}

    def sample_stats(self, trace):
        return {"lp": -(trace.draws["mu"] ** 2)}

    def fixed_values(self):
        return {}

    def first_value(self, name, count):
        return 1

    def follow(self, before, after, labels, axes, order):
        return Followed()

    def describe(self):
        return {"edges": [["mu", "y"]]}

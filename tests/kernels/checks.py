"""What the kernels' tests share: streams, samples and a test of fit."""

import importlib
import pkgutil

import numpy as np
from scipy import stats

import gibbsgraph.kernels
from gibbsgraph.kernels.stream import new_stream

# A p-value below this is about 4.9 standard errors out.
LEVEL = 1e-6
QUANTILES = [0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998]


def all_kernels():
    """Each (name, kernel) that a module of the package defines."""
    for info in pkgutil.iter_modules(gibbsgraph.kernels.__path__):
        module = importlib.import_module(f"gibbsgraph.kernels.{info.name}")
        for name, value in vars(module).items():
            if hasattr(value, "py_func") and value.py_func.__module__ == module.__name__:
                yield name, value


KERNELS = dict(all_kernels())


def stream(seed=0):
    return new_stream(np.random.SeedSequence(seed))


def sample(name, *arguments, size=20_000, seed=0):
    draw, rng, arguments = KERNELS[name], stream(seed), [float(x) for x in arguments]
    return np.array([draw(rng, *arguments) for _ in range(size)])


def cuts(pilot, lower, upper):
    """Bin edges inside an interval, from a sample apart from the one under test."""
    edges = np.unique(np.quantile(pilot, QUANTILES, method="lower"))
    at_limit = (abs(edges) > 1e299) | (edges == 1e-300) | ((edges < 1) & (edges > 1 - 1e-12))
    return [float(x) for x in edges[(edges >= lower) & (edges < upper) & ~at_limit]]


def fit(draws, edges, probabilities):
    """The chi-squared p-value of draws in bins that are closed on the right."""
    assert np.isfinite(draws).all()
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = len(draws) * np.array(probabilities, dtype=float)
    assert abs(expected.sum() / len(draws) - 1) < 1e-5
    # The floor keeps a nearly empty bin from breaking the chi-squared approximation.
    statistic = ((counts - expected) ** 2 / np.maximum(expected, 5)).sum()
    return stats.chi2.sf(statistic, max(len(edges), 1))


def errors_from(values, expected):
    """The greatest distance of a mean from its expectation, in standard errors."""
    error = values.std(axis=0) / np.sqrt(len(values))
    return np.max(abs(values.mean(axis=0) - expected) / error)

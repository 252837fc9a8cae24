"""Completed data sets, for multiple imputation."""

import warnings
from collections.abc import Mapping

import numpy as np

from gibbsgraph.errors import GibbsGraphWarning, SettingsError
from gibbsgraph.results.elements import Array, listed, no_draws_error, run_shape
from gibbsgraph.running.room import require_room
from gibbsgraph.running.trace import Trace


def _gaps(trace: Trace, name: str, values: Array) -> Array:
    """The missing cells that the model fills. The padding of a ragged array is not among them."""
    missing, node = np.isnan(values), trace.nodes.get(name)
    return np.asarray(missing if node is None or node.varying is None else missing & node.varying)


def completed_data(
    trace: Trace, count: int, seed: int | None, fixed: Mapping[str, Array]
) -> list[dict[str, Array]]:
    """`fixed` has nodes' observed values together with the constants that the model gives them."""
    seen = dict(trace.observed)
    for name, node in trace.nodes.items():
        if node.role == "imputed" and name not in seen:  # every value is censored
            seen[name] = np.full(node.shape, np.nan)
    gaps = {name: _gaps(trace, name, values) for name, values in seen.items()}
    incomplete = [name for name, missing in gaps.items() if missing.any()]
    if not incomplete:
        raise SettingsError("No observed value is missing, so there is nothing to impute.")
    unkept = [name for name in incomplete if name not in trace.draws]
    if unkept == incomplete:
        raise no_draws_error(trace, unkept[0])
    chains, length = run_shape(trace)
    total = chains * length
    if not isinstance(count, int | np.integer) or not 1 <= count <= total:
        raise SettingsError(
            f"count must be a whole number from 1 to the number of draws, {total:,}; not {count!r}."
        )
    if unkept:
        warnings.warn(
            f"The gaps in {listed(map(repr, unkept))} stay NaN, because no draws of them were "
            "kept. Name them in monitor= to fill them.",
            GibbsGraphWarning,
            stacklevel=4,
        )
    size = count * sum(values.nbytes for values in seen.values())
    require_room(f"{count:,} completed data sets", size, "Ask for a smaller count.")
    # Evenly spaced draws are the nearest to independent, as Rubin's rules assume.
    picks = (
        np.random.default_rng(seed).integers(total) + np.arange(count) * total // count
    ) % total
    data_sets = []
    for pick in picks:
        data = {name: np.array(fixed.get(name, values)) for name, values in seen.items()}
        for name in incomplete:
            if name in trace.draws:
                data[name] = np.where(
                    gaps[name], trace.draws[name][divmod(pick, length)], data[name]
                )
        data_sets.append(data)
    return data_sets

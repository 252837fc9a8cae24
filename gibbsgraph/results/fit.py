"""The result of a run, and everything that a user does with it."""

import functools
import html
import os
import warnings
from collections.abc import Callable, Iterator, KeysView, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from gibbsgraph.errors import GibbsGraphWarning, SettingsError
from gibbsgraph.limits import limited_memory
from gibbsgraph.results import export, plots
from gibbsgraph.results.convergence import convergence_messages
from gibbsgraph.results.datatree import Groups, build_tree
from gibbsgraph.results.elements import (
    Array,
    Names,
    counted,
    kept_names,
    listed,
    no_draws_error,
    printable,
    run_shape,
    select,
    selection_labels,
)
from gibbsgraph.results.imputation import completed_data
from gibbsgraph.results.netcdf import Contents, write_contents
from gibbsgraph.results.relabel import MixtureModel, relabel
from gibbsgraph.results.remembered import RememberedModel
from gibbsgraph.results.report import write_report
from gibbsgraph.results.summary import summarise_selection
from gibbsgraph.results.table import summary_html
from gibbsgraph.running.trace import Trace
from gibbsgraph.workflow.source import by_name

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class FitSource(MixtureModel, Protocol):
    """What only the model can work out from a trace."""

    def predict(
        self, trace: Trace, seed: int | None, data: Mapping[str, Any] | None
    ) -> dict[str, Array]:
        """Posterior predictive draws by observed name, each (chain, draw, ...)."""

    def log_likelihood(self, trace: Trace) -> dict[str, Array]:
        """By observed name, each (chain, draw, ...); NaN for a row that is wholly missing."""

    def conditional_means(self, trace: Trace) -> dict[str, Array]:
        """Means of the full conditionals by node, each (chain, draw, *shape) or just its shape."""

    def sample_stats(self, trace: Trace) -> dict[str, Array]:
        """Figures such as "lp", each (chain, draw)."""

    def fixed_values(self) -> dict[str, Array]:
        """Each node's observed and constant elements, with NaN elsewhere."""

    def describe(self) -> dict[str, Any]:
        """The graph and the derivations, in a form that can be written as JSON."""


class Fit:
    """Posterior draws. `fit[name]` is an array, (chain, draw, *shape).

    Wherever a method takes `names`, it is a node's name, an element's label, or a list of these.
    """

    def __init__(self, trace: Trace, source: FitSource | None = None) -> None:
        self._trace = trace
        self._source = source
        self._groups: Groups = {}
        self._prediction_seed: int | None = None
        # The source works on the draws as they were made, whatever relabelling does to them.
        self._original = trace
        self._relabelled: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        if name not in self._trace.draws:
            raise no_draws_error(self._trace, name)
        return self._trace.draws[name]

    def __contains__(self, name: object) -> bool:
        return name in self._trace.draws

    def __iter__(self) -> Iterator[str]:
        return iter(self._trace.draws)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled or copied fit is like a loaded one: a model cannot leave its process."""
        self._add_sample_stats()
        return vars(self) | {"_source": None, "_description": self._description}

    def keys(self) -> KeysView[str]:
        """The names of the nodes that have draws."""
        return self._trace.draws.keys()

    def __repr__(self) -> str:
        chains, count = run_shape(self._trace)
        nodes = [
            printable(name)
            + (f" {shape}" if (shape := self._trace.nodes[name].shape) else "")
            + ("" if name in self else " [moments only]")
            for name in kept_names(self._trace)
        ]
        run = f"{counted(chains, 'chain')} of {counted(count, 'draw')}"
        return f"<Fit: {run}; {listed(nodes, 12) or 'no nodes'}>"

    def _repr_html_(self) -> str:
        lines = [repr(self)[1:-1], *self._trace.notes, *convergence_messages(self._trace)]
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        # These classes keep MathJax away from a name with dollar signs.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}{paragraphs}{summary_html(self._trace)}</div>"

    @limited_memory()
    def summary(self, names: Names = None) -> "pd.DataFrame":
        """Estimates and diagnostics, with a row for each element that varies."""
        from gibbsgraph.results.summary_frame import SummaryFrame

        selection = select(self._trace, names, moments=True)
        labels = selection_labels(self._trace, selection)
        return SummaryFrame(summarise_selection(self._trace, selection), index=labels)

    @limited_memory()
    def relabel(self, by: str | None = None) -> "Fit":
        """A new fit in which a mixture's components have the same order in every draw.

        By default each draw is matched to the components' common centres. With `by`, the
        components are sorted by that node. Deterministic nodes follow the new order, and a warning
        names any node that cannot.
        """
        model = self._source or RememberedModel(self._trace, self._description)
        trace, touched = relabel(self._trace, by, model)
        fit = Fit(trace, self._source)
        fit._original = self._original
        fit._relabelled = self._relabelled | touched
        fit._prediction_seed = self._prediction_seed
        fit._groups = dict(self._groups)
        if "conditional_means" in fit._groups:
            fit._groups["conditional_means"] = fit._not_relabelled(fit._groups["conditional_means"])
        if self._source is None:
            fit._description = self._description
        return fit

    @limited_memory()
    def predict(self, seed: int | None = None, data: Any = None) -> dict[str, Array]:
        """Posterior predictive draws by observed name; `data` gives new values of `Data` nodes."""
        _check_seed(seed)
        data = by_name(data) or None
        saved = self._groups.get("posterior_predictive") if self._source is None else None
        if saved is not None and not data and seed in (None, self._prediction_seed):
            return dict(saved)
        drawn = self._require_source("predict").predict(self._original, seed, data)
        if data:
            self._groups["predictions"] = drawn
        else:
            self._groups["posterior_predictive"] = drawn
            self._prediction_seed = None if seed is None else int(seed)
        return dict(drawn)

    @limited_memory()
    def log_likelihood(self) -> dict[str, Array]:
        """Pointwise log likelihoods by observed name; NaN for a row that is wholly missing."""
        return self._remembered("log_likelihood", lambda it: it.log_likelihood(self._original))

    @limited_memory()
    def conditional_means(self) -> dict[str, Array]:
        """Rao-Blackwellised means, for the nodes whose full conditional has a known mean."""
        return self._remembered(
            "conditional_means",
            lambda source: self._not_relabelled(source.conditional_means(self._original)),
        )

    @limited_memory()
    def imputations(self, count: int = 5, seed: int | None = None) -> list[dict[str, Array]]:
        """Copies of the observed data, each with its gaps filled from one posterior draw."""
        _check_seed(seed)
        fixed = {} if self._source is None else self._source.fixed_values()
        return completed_data(self._trace, count, seed, fixed)

    @limited_memory()
    def to_datatree(self) -> "xr.DataTree":
        """The fit in ArviZ's schema, with whatever has been computed from it so far."""
        self._add_sample_stats()
        return build_tree(self._trace, self._groups)

    @limited_memory()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `gibbsgraph.load` and ArviZ can open."""
        description = None
        try:
            description = self._description
            self._add_sample_stats()
        except Exception as error:  # A long run's draws matter more than these extras.
            failure: Exception | None = error
        else:
            failure = None
        contents = Contents(self._trace, self._groups, description, self._prediction_seed)
        write_contents(contents, path)
        if failure is not None:
            message = f"The draws were saved, but not the model's statistics: {failure!r}"
            warnings.warn(message, GibbsGraphWarning, stacklevel=3)

    @limited_memory()
    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file with the graph, derivations, summary, warnings and plots."""
        write_report(self._trace, self._description, path)

    @limited_memory()
    def to_dataframe(self, names: Names = None) -> "pd.DataFrame":
        """The draws, with a row for each (chain, draw) and a column for each varying element."""
        return export.to_dataframe(self._trace, names)

    @limited_memory()
    def to_csv(self, path: str | os.PathLike[str], names: Names = None) -> None:
        """Write the table of `to_dataframe`."""
        export.write_csv(self._trace, path, names)

    @limited_memory()
    def to_coda(self, prefix: str | os.PathLike[str], names: Names = None) -> list[Path]:
        """Write PREFIXindex.txt, PREFIXchain1.txt and so on, as JAGS does; return the paths."""
        return export.write_coda(self._trace, prefix, names)

    @limited_memory()
    def plot_trace(self, names: Names = None) -> "Figure":
        """Each chain's draws in order, beside their distribution."""
        return plots.plot_trace(self._trace, names)

    @limited_memory()
    def plot_density(self, names: Names = None) -> "Figure":
        """Posterior densities with their medians and central 95% intervals."""
        return plots.plot_density(self._trace, names)

    @limited_memory()
    def plot_running_mean(self, names: Names = None) -> "Figure":
        """Each chain's mean so far."""
        return plots.plot_running_mean(self._trace, names)

    @limited_memory()
    def plot_autocorrelation(self, names: Names = None) -> "Figure":
        """Each chain's autocorrelation by lag."""
        return plots.plot_autocorrelation(self._trace, names)

    @limited_memory()
    def plot_pairs(self, names: Names = None) -> "Figure":
        """The draws of each pair of elements, coloured by chain."""
        return plots.plot_pairs(self._trace, names)

    @limited_memory()
    def plot_forest(self, names: Names = None) -> "Figure":
        """Medians with central 50% and 95% intervals, on one axis for each node."""
        return plots.plot_forest(self._trace, names)

    @functools.cached_property
    def _description(self) -> dict[str, Any] | None:
        """The model's graph and derivations, for the report. A loaded fit has the saved ones."""
        return None if self._source is None else self._source.describe()

    def _add_sample_stats(self) -> None:
        if self._source is not None:
            self._remembered("sample_stats", lambda source: source.sample_stats(self._original))

    def _not_relabelled(self, means: dict[str, Array]) -> dict[str, Array]:
        return {name: mean for name, mean in means.items() if name not in self._relabelled}

    def _remembered(
        self, group: str, compute: Callable[[FitSource], dict[str, Array]]
    ) -> dict[str, Array]:
        if group not in self._groups:
            self._groups[group] = compute(self._require_source(group))
        return dict(self._groups[group])

    def _require_source(self, method: str) -> FitSource:
        if self._source is None:
            raise SettingsError(
                f"This {method}() needs the model, which a saved fit does not hold. Call "
                f"fit.{method}() before fit.save(); the loaded fit then returns that result."
            )
        return self._source


def _check_seed(seed: object) -> None:
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise SettingsError(f"seed must be a whole number of 0 or more, or None; not {seed!r}.")

"""A fit laid out in ArviZ's schema."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from gibbsgraph.results.elements import Array, printable, run_shape
from gibbsgraph.results.naming import Namespace, netcdf_name
from gibbsgraph.running.trace import Trace
from gibbsgraph.version import __version__

if TYPE_CHECKING:
    import xarray as xr

# What has been computed from the draws: arrays by group, then by name.
Groups = dict[str, dict[str, Array]]

SAMPLE_DIMS = ("chain", "draw")
# A trace of the prior has this setting. It lists the nodes that the model observes.
PRIOR_PREDICTIVE = "prior_predictive"
# ArviZ pairs these groups row by row, so all three must leave out the same missing rows.
PAIRED_GROUPS = ("log_likelihood", "observed_data", "posterior_predictive")
_EXACT_INTEGERS = 2**53  # past this, a float cannot hold every whole number


def build_tree(trace: Trace, groups: Groups) -> "xr.DataTree":
    import xarray as xr

    return xr.DataTree.from_dict(Layout(trace, groups).datasets())


def scored_rows(log_likelihood: Array) -> Array | None:
    """Which rows have a log likelihood; None if all do."""
    if not log_likelihood.shape[0] * log_likelihood.shape[1]:
        return None
    missing = np.isnan(log_likelihood[0, 0])
    if missing.any():
        missing = np.isnan(log_likelihood).all(axis=(0, 1))
    return np.asarray(~missing) if missing.any() else None


def drawn_from(settings: dict[str, Any]) -> str:
    """The group that holds the draws of a trace with these settings."""
    return "prior" if PRIOR_PREDICTIVE in settings else "posterior"


def pick_rows(group: str, values: Array, rows: Array) -> Array:
    """The rows that a mask picks from an array of one of the paired groups, along one axis."""
    return values[rows] if group == "observed_data" else values[:, :, rows]


def _arrays_by_group(trace: Trace, groups: Groups) -> Groups:
    main, replicates = drawn_from(trace.settings), trace.settings.get(PRIOR_PREDICTIVE, ())
    return {
        main: {name: it for name, it in trace.draws.items() if name not in replicates},
        PRIOR_PREDICTIVE: {name: it for name, it in trace.draws.items() if name in replicates},
        "observed_data": trace.observed,
        **groups,
        f"{main}_mean": {name: it.mean for name, it in trace.moments.items()},
        f"{main}_variance": {name: it.variance for name, it in trace.moments.items()},
    }


class Layout:
    """Gives every array and dimension a legal name that nothing else has."""

    def __init__(self, trace: Trace, groups: Groups) -> None:
        self._trace = trace
        self.arrays = _arrays_by_group(trace, groups)
        # ArviZ would count a row of NaN as an observation, and spoil every total.
        self.scored = {
            name: rows
            for name, values in groups.get("log_likelihood", {}).items()
            if (rows := scored_rows(values)) is not None
        }
        self._taken = Namespace(SAMPLE_DIMS)
        names = dict.fromkeys(name for arrays in self.arrays.values() for name in arrays)
        # A name that is legal as it stands is never displaced by another's stand-in.
        ranked = sorted(names, key=lambda name: netcdf_name(name) != name or name in SAMPLE_DIMS)
        self.names = {name: self._taken.claim(netcdf_name(name)) for name in ranked}
        self._dimensions: dict[tuple[Any, ...], str] = {}
        self._coords: dict[str, Array] = {}
        # For a dimension of scored rows: their labels along each dimension that it replaces.
        self._row_labels: dict[str, dict[str, Array]] = {}

    def datasets(self) -> dict[str, "xr.Dataset"]:
        import xarray as xr

        attributes = {
            "inference_library": "gibbsgraph",
            "inference_library_version": __version__,
        }
        datasets = {}
        for group, arrays in self.arrays.items():
            if not arrays and group != drawn_from(self._trace.settings):
                continue
            variables = {
                self.names[name]: self._variable(group, name, np.asarray(values))
                for name, values in arrays.items()
            }
            coords: dict[str, Any] = {
                dimension: np.arange(size) if dimension in SAMPLE_DIMS else self._coords[dimension]
                for dimensions, values, _ in variables.values()
                for dimension, size in zip(dimensions, values.shape, strict=True)
            }
            for dimension in list(coords):
                for old, labels in self._row_labels.get(dimension, {}).items():
                    coords.setdefault(old, (dimension, labels))
            datasets[group] = xr.Dataset(variables, coords, dict(attributes))
        return datasets

    def kept_rows(self, group: str, name: str) -> Array | None:
        """Which rows of an array are exported; None if all are."""
        rows = self.scored.get(name) if group in PAIRED_GROUPS else None
        if rows is None:
            return None
        shape = np.shape(self.arrays[group][name])[0 if group == "observed_data" else 2 :]
        return rows if shape[: rows.ndim] == rows.shape else None

    def _variable(
        self, group: str, name: str, values: Array
    ) -> tuple[list[str], Array, dict[str, str]]:
        leading = self._leading_dimensions(group, name, values)
        shape = values.shape[len(leading) :]
        dimensions = [self._dimension(group, name, shape, axis) for axis in range(len(shape))]
        if (rows := self.kept_rows(group, name)) is not None:
            values = pick_rows(group, values, rows)
            dimensions[: rows.ndim] = [self._scored_dimension(name, dimensions[: rows.ndim], rows)]
        if group == "observed_data" and self._holds_counts(name, values):
            values = values.astype(np.int64)
        attributes = {} if self.names[name] == name else {"long_name": printable(name)}
        return [*leading, *dimensions], values, attributes

    def _holds_counts(self, name: str, values: Array) -> bool:
        """ArviZ tells discrete data by their type. An integer has no NaN for a missing value."""
        node = self._trace.nodes.get(name)
        return node is not None and node.discrete and bool((abs(values) <= _EXACT_INTEGERS).all())

    def _leading_dimensions(self, group: str, name: str, values: Array) -> tuple[str, ...]:
        if group == "observed_data":
            return ()
        if group.endswith(("_mean", "_variance")):
            return SAMPLE_DIMS[:1]
        if group == "conditional_means":
            node = self._trace.nodes.get(name)
            averaged = node is not None and values.shape == node.shape
            if averaged or values.shape[:2] != run_shape(self._trace):
                return ()
        return SAMPLE_DIMS

    def _dimension(self, group: str, name: str, shape: tuple[int, ...], axis: int) -> str:
        node = self._trace.nodes.get(name) if group != "sample_stats" else None
        size = shape[axis]
        given = None
        if node is not None and axis < len(node.dims) and node.shape[axis] == size:
            given = node.dims[axis]
        # New rows are not the rows that the user labelled, even if they are as many.
        if node is None or given is None or group == "predictions":
            key: tuple[Any, ...] = ("numbered", name, axis, size, group == "predictions")
            wanted = f"{self.names[name]}{'_new' if group == 'predictions' else ''}_dim_{axis}"
            labels = None
        else:
            key = ("named", given, size, node.dims[:axis].count(given))
            wanted = netcdf_name(str(given))
            wanted += "_dim" if wanted in self.names or wanted in SAMPLE_DIMS else ""
            labels = self._trace.coords.get(given)
        if key not in self._dimensions:
            dimension = self._dimensions[key] = self._taken.claim(wanted)
            if labels is not None and len(labels) == size:
                self._coords[dimension] = _coordinate(labels)
            else:
                self._coords[dimension] = np.arange(size) + self._trace.index_base
        return self._dimensions[key]

    def _scored_dimension(self, name: str, dimensions: list[str], rows: Array) -> str:
        """The dimension of a node's scored rows, which takes the place of `dimensions`."""
        if (key := ("scored", name)) in self._dimensions:
            return self._dimensions[key]
        dimension = self._dimensions[key] = self._taken.claim(f"{self.names[name]}_observed")
        places = np.nonzero(rows) if rows.ndim else ()
        axes = [self._coords[old][at] for old, at in zip(dimensions, places, strict=True)]
        self._row_labels[dimension] = dict(zip(dimensions, axes, strict=True))
        if len(axes) > 1:
            axes = [np.array([",".join(map(str, row)) for row in zip(*axes, strict=True)], str)]
        self._coords[dimension] = axes[0] if axes else np.flatnonzero(rows)
        return dimension


def _coordinate(labels: list[Any]) -> Array:
    """Numbers and dates as themselves; any other label as text."""
    if all(isinstance(label, int | float | np.number) for label in labels):
        numbers = np.array(labels)
        if numbers.dtype.kind in "iuf":
            return numbers
    elif all(
        isinstance(label, datetime.date | np.datetime64) and not getattr(label, "tzinfo", None)
        for label in labels
    ):
        return np.array(labels, dtype="datetime64[us]")
    return np.array([printable(str(label)) for label in labels], dtype=str)

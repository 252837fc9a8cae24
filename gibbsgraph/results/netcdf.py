"""The fit file: ArviZ's groups, and one of our own with what restores the rest exactly."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gibbsgraph.errors import FileError
from gibbsgraph.files.tagged_json import decode_label, encode_label, plain
from gibbsgraph.results.datatree import PRIOR_PREDICTIVE, Groups, Layout, drawn_from, pick_rows
from gibbsgraph.results.elements import Array
from gibbsgraph.results.outputs import DeferredErrorFile, replacing
from gibbsgraph.running.trace import Moments, NodeInfo, Trace
from gibbsgraph.version import __version__

FORMAT_VERSION = 2
FORMAT_ATTRIBUTE = "gibbsgraph_format"
OWN_GROUP = "gibbsgraph"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Contents:
    trace: Trace
    groups: Groups
    description: dict[str, Any] | None
    prediction_seed: int | None


def write_contents(contents: Contents, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    layout = Layout(contents.trace, contents.groups)
    own: dict[str, Any] = {}
    manifest = json.dumps(_manifest(contents, layout, own), default=plain)
    own["manifest"] = (["manifest_byte"], np.frombuffer(manifest.encode("ascii"), np.uint8))
    stamp = {FORMAT_ATTRIBUTE: FORMAT_VERSION, "gibbsgraph_version": __version__}
    datasets = {"/": xr.Dataset(attrs=stamp), **layout.datasets(), OWN_GROUP: xr.Dataset(own)}
    for dataset in datasets.values():
        for variable in dataset.data_vars.values():
            # A fill value would cost a copy of the draws; a checksum shows damage on reading.
            variable.encoding = {"_FillValue": None}
            if variable.ndim and variable.size:
                variable.encoding["fletcher32"] = True
    with replacing(path) as scratch, DeferredErrorFile(scratch) as file:
        try:
            xr.DataTree.from_dict(datasets).to_netcdf(file, engine="h5netcdf")
        finally:
            file.raise_failure()


def _manifest(contents: Contents, layout: Layout, own: dict[str, Any]) -> dict[str, Any]:
    """Everything but the arrays. What ArviZ's groups lack is put in `own`, and named here."""

    def stored(values: Array | None) -> dict[str, Any] | None:
        if values is None:
            return None
        name, flat = f"array_{len(own)}", np.ravel(values)
        own[name] = ([f"{name}_element"], flat.view(np.uint8) if flat.dtype == bool else flat)
        return {"variable": name, "shape": np.shape(values)}

    def left_out(group: str, name: str) -> dict[str, Any] | None:
        rows = layout.kept_rows(group, name)
        if rows is None or group == "log_likelihood":  # whose other rows are all NaN
            return None
        return stored(pick_rows(group, np.asarray(layout.arrays[group][name]), ~rows))

    trace = contents.trace
    return {
        "groups": {
            group: {name: layout.names[name] for name in arrays}
            for group, arrays in layout.arrays.items()
        },
        "nodes": {
            name: {
                "shape": node.shape,
                "role": node.role,
                "discrete": node.discrete,
                "dims": node.dims,
                "varying": stored(node.varying),
                "selects": node.selects,
            }
            for name, node in trace.nodes.items()
        },
        "draws": list(trace.draws),
        "scored_rows": {name: stored(rows) for name, rows in layout.scored.items()},
        "left_out": {
            group: {name: left_out(group, name) for name in arrays if name in layout.scored}
            for group, arrays in layout.arrays.items()
        },
        "coords": {name: list(map(encode_label, labels)) for name, labels in trace.coords.items()},
        "index_base": trace.index_base,
        "moment_counts": {name: moments.count for name, moments in trace.moments.items()},
        "settings": trace.settings,
        "notes": trace.notes,
        "description": contents.description,
        "prediction_seed": contents.prediction_seed,
    }


def read_contents(path: str | os.PathLike[str]) -> Contents:
    import xarray as xr

    shown = repr(os.fspath(path))
    source = Path(os.path.expanduser(path))
    _require_signature(source, shown)
    try:
        version = _known_version(source, shown)
        with xr.open_datatree(source, engine="h5netcdf", decode_times=False) as tree:
            return _restore(tree, version)
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        if isinstance(error, BlockingIOError):
            raise FileError(f"{shown} is open for writing elsewhere. Close it first.") from error
        state = "truncated: its end is missing" if "truncated" in str(error) else "damaged"
        raise FileError(f"{shown} is {state}. Copy or save the fit again.") from error


def _require_signature(source: Path, shown: str) -> None:
    try:
        if source.is_dir():
            raise FileError(f"{shown} is a folder. Give the file that fit.save() wrote.")
        with source.open("rb") as file:
            start = file.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise FileError(f"Cannot read {shown}: {str(error.strerror).lower()}.") from error
    if not HDF5_SIGNATURE.startswith(start):
        raise FileError(
            f"{shown} is not a gibbsgraph fit: it is not a netCDF-4 file. Give a file written by "
            "fit.save() or by `gibbsgraph run --output`."
        )
    # HDF5 can tell that a file is cut short only once it has its whole first block.
    if source.stat().st_size < 128:
        state = "its end is missing" if start else "it is empty"
        raise FileError(f"{shown} is truncated: {state}. Copy or save the fit again.")


def _known_version(source: Path, shown: str) -> int:
    import h5py

    with h5py.File(source, "r") as file:
        if FORMAT_ATTRIBUTE not in file.attrs:
            raise FileError(
                f"{shown} is not a gibbsgraph fit: another program wrote this netCDF or HDF5 "
                "file. Try ArviZ or xarray to open it."
            )
        version = int(np.asarray(file.attrs[FORMAT_ATTRIBUTE]).item())
    if version > FORMAT_VERSION:
        raise FileError(
            f"{shown} was written by a newer gibbsgraph, in format {version}; this one reads "
            f"formats up to {FORMAT_VERSION}. Upgrade gibbsgraph to open it."
        )
    return version


def _from_format_1(manifest: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had all draws in `posterior`, and left rows out of `log_likelihood` alone."""
    return manifest | {"draws": list(manifest["groups"]["posterior"]), "left_out": {}}


def _with_all_rows(group: str, kept: Array, rows: Array, others: Array | float) -> Array:
    """The inverse of `pick_rows`."""
    axis = 0 if group == "observed_data" else 2
    shape = (*kept.shape[:axis], *rows.shape, *kept.shape[axis + 1 :])
    whole = np.empty(shape, np.result_type(kept, others))
    if axis:
        whole[:, :, rows], whole[:, :, ~rows] = kept, others
    else:
        whole[rows], whole[~rows] = kept, others
    return whole


def _restore(tree: Any, version: int) -> Contents:
    def array(group: str, variable: str) -> Array:
        return np.asarray(tree.children[group].variables[variable].values)

    def stored(entry: dict[str, Any]) -> Array:
        return array(OWN_GROUP, entry["variable"]).reshape(entry["shape"])

    def mask(entry: dict[str, Any] | None) -> Array | None:
        return None if entry is None else stored(entry).astype(bool)

    manifest = json.loads(array(OWN_GROUP, "manifest").tobytes())
    if version == 1:
        manifest = _from_format_1(manifest)
    groups = {
        group: {name: array(group, variable) for name, variable in variables.items()}
        for group, variables in manifest["groups"].items()
    }
    for name, entry in manifest["scored_rows"].items():
        if (rows := mask(entry)) is not None:
            others: dict[str, Array | float] = {"log_likelihood": np.nan}
            for group, entries in manifest["left_out"].items():
                if entries.get(name):
                    others[group] = stored(entries[name])
            for group, values in others.items():
                groups[group][name] = _with_all_rows(group, groups[group][name], rows, values)
    observed = {
        name: values.astype(float, copy=False)
        for name, values in groups.pop("observed_data").items()
    }
    main = drawn_from(manifest["settings"])
    if main == "prior":  # Its draws were not conditioned on the observations.
        groups["observed_data"], observed = observed, {}
    draws = groups.pop(main) | groups.pop(PRIOR_PREDICTIVE, {})
    means, variances = groups.pop(f"{main}_mean"), groups.pop(f"{main}_variance")
    trace = Trace(
        draws={name: draws[name] for name in manifest["draws"]},
        nodes={
            name: NodeInfo(
                shape=tuple(node["shape"]),
                role=node["role"],
                discrete=node["discrete"],
                dims=tuple(node["dims"]),
                varying=mask(node["varying"]),
                selects=tuple((selected, axis) for selected, axis in node["selects"]),
            )
            for name, node in manifest["nodes"].items()
        },
        observed=observed,
        coords={name: list(map(decode_label, it)) for name, it in manifest["coords"].items()},
        index_base=manifest["index_base"],
        moments={
            name: Moments(count, means[name], variances[name])
            for name, count in manifest["moment_counts"].items()
        },
        settings=manifest["settings"],
        notes=manifest["notes"],
    )
    return Contents(trace, groups, manifest["description"], manifest["prediction_seed"])

"""The files of a checkpoint, which docs/long-runs.md describes."""

import json
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.errors import FileError
from gibbsgraph.files.tagged_json import decode_label, encode_label
from gibbsgraph.running.identity import digest
from gibbsgraph.running.stores import Arrays, Column, Kept
from gibbsgraph.running.trace import NodeInfo, Review, Trace
from gibbsgraph.version import __version__

FORMAT = "gibbsgraph checkpoint"
FORMAT_VERSION = 1
MANIFEST = "checkpoint.json"
ARRAYS = "model.npz"
LOCK = "gibbsgraph.lock"
OWN_NAME = re.compile(
    r"(checkpoint\.json|model\.npz|draws-\d+\.bin|chain-\d+(\.previous)?\.npz)(\.part)?"
)
DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Manifest:
    """What never changes in a run. `description` is a trace with no draws."""

    identity: dict[str, Any]
    kept: Kept
    description: Trace

    @property
    def chains(self) -> int:
        return int(self.identity["settings"]["chains"])


@dataclass
class SavedChain:
    """A chain between two sweeps. All but `memory` means the same in every release."""

    sweeps: int
    kept: int
    nodes: Arrays
    sums: Arrays
    memory: NDArray[Any]
    checksums: list[int]  # of each node's draws so far
    plan: str  # the fingerprint of the plan that `memory` belongs to
    platform: str
    failure: str | None = None
    notes: list[str] = field(default_factory=list)
    tallies: Counter[str] = field(default_factory=Counter)
    review: Review | None = None  # of the whole run, if it had ended


def part_of(path: Path) -> Path:
    return path.with_name(path.name + ".part")


def sync_folder(folder: Path) -> None:
    """Make its renames outlast a power cut, where the system allows."""
    try:
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError:
        return


@contextmanager
def _replacing(path: Path, previous: Path | None = None) -> Iterator[IO[bytes]]:
    try:
        with part_of(path).open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if previous and path.exists():
            os.replace(path, previous)
        os.replace(part_of(path), path)
    finally:
        part_of(path).unlink(missing_ok=True)


def _read_arrays(path: Path) -> Arrays:
    with path.open("rb") as file:
        try:
            if zipfile.ZipFile(file).testzip() is not None:
                raise ValueError("a checksum is wrong")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except OSError as error:  # a garbled offset
            raise ValueError(error) from error


def write_manifest(folder: Path, manifest: Manifest) -> None:
    trace, arrays = manifest.description, dict[str, Any]()

    def stored(array: NDArray[Any] | None) -> str | None:
        if array is None:
            return None
        arrays[key := f"array_{len(arrays)}"] = array
        return key

    run = {
        "identity": manifest.identity,
        "draws": [{"name": c.name, "type": c.dtype} for c in manifest.kept.draws],
        "moments": [column.name for column in manifest.kept.moments],
        "nodes": [
            {
                "name": name,
                "shape": list(map(int, node.shape)),
                "role": node.role,
                "discrete": node.discrete,
                "dims": node.dims,
                "varying": stored(node.varying),
                "selects": node.selects,
                "observed": stored(trace.observed.get(name)),
            }
            for name, node in trace.nodes.items()
        ],
        "coords": [(name, list(map(encode_label, it))) for name, it in trace.coords.items()],
        "index_base": trace.index_base,
        "settings": trace.settings,
        "notes": trace.notes,
    }
    with _replacing(folder / ARRAYS) as file:
        np.savez(file, run=np.array(digest(manifest.identity)), **arrays)
    head = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
    with _replacing(folder / MANIFEST) as file:
        file.write(json.dumps(head | {"checksum": digest(run), "run": run}, indent=1).encode())
    sync_folder(folder)


def read_manifest(folder: Path) -> Manifest:
    shown, name = repr(str(folder)), MANIFEST
    try:
        saved = json.loads((folder / MANIFEST).read_bytes())
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise FileError(
                f"{shown} is not a gibbsgraph checkpoint: another program wrote its {MANIFEST}. "
                "Choose another folder."
            )
        if saved["version"] > FORMAT_VERSION:
            raise FileError(
                f"The checkpoint {shown} was written by a newer gibbsgraph, in format "
                f"{saved['version']}; this one reads formats up to {FORMAT_VERSION}. Upgrade "
                "gibbsgraph to open it."
            )
        if digest(saved["run"]) != saved["checksum"]:
            raise ValueError("the checksum is wrong")
        name = ARRAYS
        return _manifest(saved["run"], _read_arrays(folder / ARRAYS))
    except (*DAMAGE, FileNotFoundError) as error:
        raise FileError(
            f"The checkpoint {shown} is damaged: its {name} is missing, cut short or garbled. "
            "Restore that file from a copy, or choose another folder."
        ) from error


def _manifest(run: dict[str, Any], arrays: Arrays) -> Manifest:
    if str(arrays["run"]) != digest(run["identity"]):
        raise ValueError("it is of another run")
    nodes = {
        node["name"]: NodeInfo(
            tuple(node["shape"]),
            node["role"],
            node["discrete"],
            tuple(node["dims"]),
            node["varying"] and arrays[node["varying"]],
            tuple(map(tuple, node["selects"])),
        )
        for node in run["nodes"]
    }
    kept = Kept(
        tuple(Column(c["name"], nodes[c["name"]].shape, c["type"] == "<i8") for c in run["draws"]),
        tuple(Column(name, nodes[name].shape) for name in run["moments"]),
    )
    description = Trace(
        {},
        nodes,
        {node["name"]: arrays[node["observed"]] for node in run["nodes"] if node["observed"]},
        {name: list(map(decode_label, labels)) for name, labels in run["coords"]},
        run["index_base"],
        settings=run["settings"],
        notes=run["notes"],
    )
    return Manifest(run["identity"], kept, description)


def chain_paths(folder: Path, number: int) -> tuple[Path, Path]:
    """Its latest state, and the one before."""
    return folder / f"chain-{number}.npz", folder / f"chain-{number}.previous.npz"


def write_chain(folder: Path, identity: Mapping[str, Any], number: int, chain: SavedChain) -> None:
    record = {
        "run": digest(identity),
        "chain": number,
        "sweeps": chain.sweeps,
        "draws": chain.kept,
        "checksums": chain.checksums,
        "nodes": list(chain.nodes),
        "moments": list(chain.sums),
        "plan": chain.plan,
        "platform": chain.platform,
        "failure": chain.failure,
        "notes": chain.notes,
        "tallies": chain.tallies,
        "review": chain.review,
    }
    arrays: dict[str, Any] = {
        "record": np.frombuffer(json.dumps(record).encode(), np.uint8),
        "memory": chain.memory,
        **{f"node_{place}": values for place, values in enumerate(chain.nodes.values())},
        **{f"moments_{place}": values for place, values in enumerate(chain.sums.values())},
    }
    with _replacing(*chain_paths(folder, number)) as file:
        np.savez(file, **arrays)


def read_chain(path: Path, identity: Mapping[str, Any], number: int) -> SavedChain | None:
    """None if the file is damaged, or is another chain's."""
    try:
        arrays = _read_arrays(path)
        record = json.loads(arrays["record"].tobytes())
        if (record["run"], record["chain"]) != (digest(identity), number):
            return None
        return SavedChain(
            record["sweeps"],
            record["draws"],
            {name: arrays[f"node_{place}"] for place, name in enumerate(record["nodes"])},
            {name: arrays[f"moments_{place}"] for place, name in enumerate(record["moments"])},
            arrays["memory"],
            record["checksums"],
            record["plan"],
            record["platform"],
            record["failure"],
            record["notes"],
            Counter(record.get("tallies", {})),
            record.get("review"),
        )
    except DAMAGE:
        return None

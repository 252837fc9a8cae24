import dataclasses
import datetime
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gibbsgraph.errors import FileError, GibbsGraphWarning, SettingsError
from gibbsgraph.results.fit import Fit
from gibbsgraph.results.storage import load, require_writable
from gibbsgraph.running.trace import NodeInfo
from tests.results.traces import NormalSource, full_trace, make_trace, normal

VERSION_1 = Path(__file__).parent / "data" / "fit_version_1.nc"


def assert_round_trip(trace, path):
    Fit(trace).save(path)
    loaded = load(path)._trace
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(trace))
    assert [(name, it.dtype, it.shape) for name, it in loaded.draws.items()] == [
        (name, it.dtype, it.shape) for name, it in trace.draws.items()
    ]
    return loaded


def test_the_whole_trace_survives(tmp_path):
    loaded = assert_round_trip(full_trace(), tmp_path / "fit.nc")
    assert loaded.nodes["z"] == full_trace().nodes["z"]
    assert os.listdir(tmp_path) == ["fit.nc"]


def test_any_name_survives(tmp_path):
    names = ["a/b", "a_b", "", ".", "..", "chain", "draw", "μ 😀", "k", "k_dim", " x ", "a\0\n"]
    names += ["\ud800", "n" * 999, "_nc4_non_coord_k", "posterior", "k_dim_0", "$x$"]
    draws = {name: normal(2, 3, 2, 2, seed=seed) for seed, name in enumerate(names)}
    nodes = {
        name: NodeInfo((2, 2), "latent", dims=(name, name if place % 2 else None))
        for place, name in enumerate(names)
    }
    coords = {name: [name, "other"] for name in names}
    assert_round_trip(make_trace(draws, nodes, coords=coords), tmp_path / "fit.nc")


def test_any_label_survives(tmp_path):
    coords = {
        "mixed": [1, "1"],
        "gaps": [None, 2.5],
        "pairs": [("a", 1), ("a", 2)],
        "flags": [False, True],
        "huge": [2**70, 1],
        "times": [datetime.datetime(2020, 1, 1, 12), pd.Timestamp("2021-01-01")],
        "zoned": list(pd.date_range("2020", periods=2, tz="UTC")),
        "days": list(np.array(["2020-01-01", "2020-01-02"], "datetime64[D]")),
        "numpy": list(np.arange(2)),
    }
    nodes = {f"x{dim}": NodeInfo((2,), "latent", dims=(dim,)) for dim in coords}
    draws = {name: normal(1, 2, 2) for name in nodes}
    assert_round_trip(make_trace(draws, nodes, coords=coords), tmp_path / "fit.nc")


@pytest.mark.parametrize(
    "draws",
    [
        {},
        {"x": normal(2, 0, 3)},
        {"x": normal(2, 3, 0)},
        {"x": np.array([[np.nan, np.inf, 9.969209968386869e36]])},
        {"flag": np.ones((1, 2), bool), "n": np.full((1, 2), -(2**63) + 2)},
    ],
)
def test_odd_arrays_survive(tmp_path, draws):
    assert_round_trip(make_trace(draws, observed={"y": np.array(2.0)}), tmp_path / "fit.nc")


def test_what_was_computed_is_saved(tmp_path):
    fit = Fit(full_trace(5), NormalSource())
    fit.save(tmp_path / "bare.nc")
    for method in ("predict", "log_likelihood", "conditional_means"):
        with pytest.raises(SettingsError, match=rf"fit.{method}\(\) before fit.save"):
            getattr(load(tmp_path / "bare.nc"), method)()
    fit.predict(data={"x": [1]})
    expected = [fit.predict(seed=4), fit.log_likelihood(), fit.conditional_means()]
    fit.save(tmp_path / "fit.nc")
    load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    found = [loaded.predict(seed=4), loaded.log_likelihood(), loaded.conditional_means()]
    np.testing.assert_equal(found, expected)
    assert loaded.to_datatree().identical(fit.to_datatree())
    assert loaded.relabel()._description == NormalSource().describe()
    for options in ({"seed": 5}, {"data": {"x": [1]}}):
        with pytest.raises(SettingsError, match="needs the model"):
            loaded.predict(**options)


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_still_opens(version, tmp_path):
    fit, trace = load(VERSION_1.with_name(f"fit_version_{version}.nc")), full_trace(5)
    np.testing.assert_equal(fit._trace.observed, trace.observed)
    fit.save(tmp_path / "again.nc")
    np.testing.assert_equal(load(tmp_path / "again.nc")._groups, fit._groups)
    np.testing.assert_allclose(fit.summary(), Fit(trace).summary(), atol=1e-12)
    assert list(fit.summary().index) == list(Fit(trace).summary().index)
    expected = NormalSource().log_likelihood(trace)["y"]
    np.testing.assert_allclose(fit.log_likelihood()["y"], expected)
    assert (fit._trace.settings, fit._description) == (trace.settings, NormalSource().describe())


def test_a_bad_file_says_what_is_wrong(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "fit.nc"
    flipped = bytearray(whole)
    flipped[whole.index(load(VERSION_1)["mu"].tobytes()) + 9] ^= 1
    cases = [(whole[:size], "is truncated") for size in (0, 3, 20, 200, 9000, -1)]
    cases += [(b"mu,sd\n1,2\n", "not a gibbsgraph fit"), (flipped, "is damaged")]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(FileError, match=message):
            load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(FileError, match="another program"):
        load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["gibbsgraph_format"] = 3
    with pytest.raises(FileError, match="newer gibbsgraph, in format 3"):
        load(path)
    with pytest.raises(FileError, match="no such file"):
        load(tmp_path / "absent.nc")
    with pytest.raises(FileError, match="is a folder"):
        load(tmp_path)


def test_require_writable_explains_and_touches_nothing(tmp_path):
    (tmp_path / "old.nc").write_text("old")
    os.mkfifo(tmp_path / "pipe")
    require_writable(tmp_path / "old.nc")
    require_writable(tmp_path / "new.nc")
    cases = {"": "names a folder", "a/b.nc": "no folder", "pipe": "ordinary", "n" * 300: "too long"}
    for name, message in cases.items():
        with pytest.raises(FileError, match=message):
            require_writable(tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["old.nc", "pipe"]
    assert (tmp_path / "old.nc").read_text() == "old"


def test_running_out_of_room_keeps_the_old_file(tmp_path):
    program = """
import resource, sys
from gibbsgraph.errors import FileError
from gibbsgraph.results.fit import Fit
from tests.results.traces import full_trace
for room in (10, 3000, 30_000, 300_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        Fit(full_trace(9000)).save(sys.argv[1])
    except FileError as error:
        print(error)
"""
    path = tmp_path / "fit.nc"
    path.write_text("old")
    command = [sys.executable, "-B", "-c", program, path]
    result = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("file too large") == 4
    assert os.listdir(tmp_path) == ["fit.nc"] and path.read_text() == "old"


def test_a_failing_model_does_not_lose_the_draws(tmp_path):
    class Source(NormalSource):
        def describe(self):
            raise RuntimeError("planted")

    with pytest.warns(GibbsGraphWarning, match="draws were saved.*planted"):
        Fit(full_trace(5), Source()).save(tmp_path / "fit.nc")
    assert np.array_equal(load(tmp_path / "fit.nc")["mu"], full_trace(5).draws["mu"])

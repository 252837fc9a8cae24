import csv
import os

import numpy as np
import pandas as pd
import pytest

from gibbsgraph.errors import FileError
from gibbsgraph.results.fit import Fit
from tests.results.traces import full_trace, make_trace, normal


def test_dataframe_and_csv_hold_the_exact_draws(tmp_path):
    fit = Fit(full_trace(7))
    frame = fit.to_dataframe()
    assert list(frame.columns) == ["mu", "b[Apex]", "b[Zürich]", "z[1]", "y[2020-01-02]"]
    assert frame.loc[(1, 3), "b[Zürich]"] == fit["b"][1, 3, 1]
    assert frame["z[1]"].dtype == np.int8
    fit.to_csv(tmp_path / "draws.csv")
    read = pd.read_csv(tmp_path / "draws.csv", index_col=[0, 1], dtype=str).map(float)
    read.index = pd.MultiIndex.from_tuples([tuple(map(int, row)) for row in read.index])
    pd.testing.assert_frame_equal(
        read, frame, check_dtype=False, check_names=False, check_exact=True
    )


def test_no_name_becomes_a_formula(tmp_path):
    names = ["=1+1", "+a", "-a", " @a", "\t=a", 'a";=1', "chain"]
    Fit(make_trace({name: normal(1, 2) for name in names})).to_csv(tmp_path / "draws.csv")
    with open(tmp_path / "draws.csv", encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    assert header == ["chain", "draw", "'=1+1", "'+a", "'-a", "' @a", r"\t=a", 'a";=1', "chain_2"]


def test_coda_index_points_at_each_element(tmp_path):
    draws = {
        "a b": np.array([[1.5, np.nan], [np.inf, 2]]),
        "a_b": normal(2, 2),
        "m": normal(2, 2, 2),
    }
    fit = Fit(make_trace(draws, index_base=1, settings={"warmup": 10, "thin": 5}))
    index, first, second = fit.to_coda(tmp_path / "CODA")
    assert sorted(os.listdir(tmp_path)) == ["CODAchain1.txt", "CODAchain2.txt", "CODAindex.txt"]
    assert index.read_text().splitlines() == ["a_b 1 2", "a_b_2 3 4", "m[1] 5 6", "m[2] 7 8"]
    assert first.read_text().splitlines()[:2] == ["15 1.5", "20 NA"]
    assert np.array_equal(np.loadtxt(second)[6:8, 1], draws["m"][1, :, 1])


def test_a_failed_coda_export_writes_no_file(tmp_path):
    (tmp_path / "CODAchain2.txt").mkdir()
    with pytest.raises(FileError, match="CODAchain2"):
        Fit(full_trace(3)).to_coda(tmp_path / "CODA")
    assert os.listdir(tmp_path) == ["CODAchain2.txt"]


def test_no_draws_give_only_a_header(tmp_path):
    fit = Fit(make_trace({"x": normal(2, 0, 2)}))
    fit.to_csv(tmp_path / "draws.csv")
    assert fit.to_dataframe().shape == (0, 2)
    assert (tmp_path / "draws.csv").read_text() == '"chain","draw","x[0]","x[1]"\n'

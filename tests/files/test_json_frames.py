import json

import numpy as np
import pandas as pd
import pytest

from gibbsgraph.errors import DataError, GibbsGraphWarning

pytestmark = pytest.mark.filterwarnings("error::gibbsgraph.GibbsGraphWarning")

FRAME = pd.DataFrame(
    {"y": [*np.arange(11) + 0.5, np.nan], "n": range(12, 0, -1), "site": list("abcdefghijkl")}
)
FRAMES = {
    "plain": FRAME,
    "filtered": FRAME[FRAME.n % 3 != 0],
    "dated": FRAME.set_axis(pd.date_range("2020", periods=12)),
    "two levels": FRAME.set_axis(pd.MultiIndex.from_product([["u", "v"], range(6)])),
    "one row": FRAME[3:4],
}


def columns(frame):
    return {name: [None if it != it else it for it in frame[name]] for name in frame}


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table"])
@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_gives_its_columns_in_row_order(read, name, orient):
    frame = FRAMES[name]
    assert read(frame.to_json(orient=orient, date_format="iso")) == columns(frame)


def test_other_forms_of_a_frame(read):
    assert read('{"y": {"0": 2.5, "1": 3.5}}') == {"y": [2.5, 3.5]}
    assert read(FRAME.to_json(orient="records", lines=True)) == columns(FRAME)
    assert read(FRAME.to_json(orient="split", index=False)) == columns(FRAME)
    assert read(FRAME[:0].to_json()) == {"y": [], "n": [], "site": []}
    assert read(pd.DataFrame({"x": [[1, 2], [3, 4]]}).to_json()) == {"x": [[1, 2], [3, 4]]}
    assert read(FRAME.y.to_json(orient="split")) == columns(FRAME[["y"]])
    assert read(FRAME.y.to_json(orient="table")) == columns(FRAME[["y"]])
    assert read(FRAME.set_index("site").to_json(orient="table")) == columns(FRAME)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_keys_that_a_tool_sorted(read, orient):
    text = json.dumps(json.loads(FRAME.to_json(orient=orient)), sort_keys=True)
    assert read(text) == columns(FRAME)


def test_rows_are_matched_by_label(read):
    assert read('{"x": {"3": 1, "7": 2}, "y": {"7": 4, "3": 3}}') == {"x": [1, 2], "y": [3, 4]}


@pytest.mark.parametrize("orient", ["columns", "index"])
def test_a_sorted_frame_keeps_its_order_and_says_so(read, orient):
    frame = FRAME.sort_values("n")
    with pytest.warns(GibbsGraphWarning, match="kept in the file's order"):
        assert read(frame.to_json(orient=orient)) == columns(frame)


def test_columns_beside_other_variables(read):
    found = read('{"N": 2, "y": {"0": 5, "1": 6}, "x": {"0": 7}, "about": {"by": "me"}}')
    assert found == {"N": 2, "y": [5, 6], "x": [7], "about": "{'by': 'me'}"}


def test_words_as_row_labels(read):
    labelled = FRAME.set_axis(list("zyxwvutsrqpo"))
    assert read(labelled.to_json()) == columns(FRAME)
    with pytest.raises(DataError, match=r'ambiguous.*orient="index"'):
        read(labelled.to_json(orient="index"))
    with pytest.warns(GibbsGraphWarning, match="'y' may name a column and 'z' a row"):
        assert read(labelled[["y"]].to_json()) == columns(FRAME[["y"]])


@pytest.mark.parametrize(
    "variables",
    [
        {"index": [1, 2], "data": [3, 4]},
        {"name": "trial", "data": [3, 4]},
        {"columns": 2, "data": [[3, 4]]},
        {"data": [[3, 4]], "columns": ["a", "b"], "N": 1},
        {"2020": [1, 2], "2021": [3, 4]},
    ],
)
def test_variables_that_are_named_like_parts_of_a_frame(read, variables):
    assert read(json.dumps(variables)) == variables


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.y.to_json(), "Series.*no name"),
        (FRAME.y.rename(None).to_json(orient="split"), "no name"),
        (FRAME.y.to_json(orient="records"), "no names"),
        (FRAME.to_json(orient="values"), "no names"),
        (pd.DataFrame(np.eye(2)).to_json(), "no name"),
        (pd.DataFrame(np.eye(2)).to_json(orient="split"), "no name"),
        ('{"y": {"10": 1, "2": 2, "5": 3}}', "order of the rows of 'y' is ambiguous"),
        ('{"x": {"0": 1, "2": 2}, "y": {"0": 1, "1": 2}}', "only one of 'x' and 'y' has a row '1'"),
        ('{"x": {"a": 1, "b": 2}, "y": {"a": 1}}', "same row labels"),
        ('{"0": {"x": 1}, "1": {"y": 2}}', "rows have different names"),
        ('{"schema": {"fields": [{"name": "x"}]}, "data": [{"y": 1}]}', "'x', which a row lacks"),
        ('// note\n{"x": 1}\n{"x": 2}', "cannot hold comments"),
        ('{"y": {"0": 1, "0": 2}}', "given twice"),
        ('{"columns": ["x", "y"], "data": [[1, 2], [3]]}', "row 2"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_ambiguous_is_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)

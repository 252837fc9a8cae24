import gzip
from pathlib import Path

import pytest

from gibbsgraph import limits
from gibbsgraph.errors import DataError, LimitError
from gibbsgraph.files.data import read_data, read_inits, require_numbers

DATA = Path(__file__).parent / "data"
VALUES = {
    "N": 3,
    "y": [0.1, None, -1e300],
    "up": [1, 2, 3, 4],
    "down": [4, 3, 2, 1],
    "sorted": [1, 2, 3],
    "flags": [1, None, 0],
    "m": [[1, 3, 5], [2, 4, 6]],
    "g": [1, 2, None, 1],
    "o": [1, 2],
    "site": ["Zürich", "a b?"],
    "spelled": ["1", "2"],
    "last": [1.5, 2.5, 3.5],
}
FORMS = ["text", "text-2", "hexadecimal", "text-gzip", "binary", "binary-2", "gzip", "bzip2", "xz"]
FILES = [f"{form}.rds" for form in FORMS] + ["gzip.RData", "text.RData", "binary.RData"]


@pytest.mark.parametrize("name", FILES)
def test_every_form_is_found_by_its_content(read, name):
    assert read((DATA / name).read_bytes(), "data.csv") == VALUES


def test_text_that_windows_saved(read):
    text = (DATA / "text.rds").read_bytes().replace(b"\n", b"\r\n")
    assert read(text) == read(gzip.compress(text)) == VALUES


def test_text_that_an_editor_saved(read):
    text = (DATA / "text.rds").read_text(encoding="ascii")
    for edited in (text.rstrip(), text + "\n \n", text.replace("\n", "  \n"), "\ufeff" + text):
        assert read(edited) == VALUES


def test_frames_workspaces_and_starting_values(read):
    frame = {"x": [1.5, None], "g": [2, 1]}
    assert read((DATA / "frame.rds").read_bytes()) == frame
    workspace = read((DATA / "workspace.RData").read_bytes())
    assert workspace.items() >= frame.items()
    with pytest.raises(DataError, match="an R object that is not numbers"):
        require_numbers("twice", read_data(DATA / "workspace.RData")["twice"])
    assert read_inits(DATA / "inits.rds") == [{"mu": 1}, {"mu": 2}]


def test_a_value_needs_a_name():
    with pytest.raises(DataError, match=r"vector.rds: .* no name.*saveRDS\(list"):
        read_data(DATA / "vector.rds")


@pytest.mark.parametrize("name", ["text.rds", "binary.rds", "xz.rds", "binary.RData", "gzip.RData"])
def test_a_file_that_is_cut_short_is_refused(read, name):
    whole = (DATA / name).read_bytes()
    for size in [*range(8, len(whole), 23), *range(len(whole) - 30, len(whole) - 1)]:
        with pytest.raises(DataError, match="cut short"):
            read(whole[:size], name)


def test_a_last_array_that_is_cut_short_is_damage(read):
    whole = gzip.decompress((DATA / "vector.rds").read_bytes())
    with pytest.raises(DataError, match="cut short"):
        read(whole[:-8])


def test_limits(read, monkeypatch):
    with pytest.raises(LimitError, match="1,000,000,000 values"):
        read_data(DATA / "long.rds")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 600)
    with pytest.raises(LimitError, match="unpacks to more than"):
        read_data(DATA / "gzip.rds")


def test_what_only_looks_like_a_saved_object(read):
    assert read("A\n3\n262658\n4\n") == {"A": [3, 262658, 4]}
    with pytest.raises(DataError, match="Unpack it"):
        read(gzip.compress(b"x,y\n1,2\n"))

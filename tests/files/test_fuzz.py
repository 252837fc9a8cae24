"""Any bytes give data or a DataError. For a longer run: python tests/files/test_fuzz.py COUNT"""

import contextlib
import io
import random
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from gibbsgraph import limits
from gibbsgraph.errors import DataError, GibbsGraphWarning
from gibbsgraph.files.data import read_data, read_inits, require_numbers

SAVED = Path(__file__).parent / "data"
SAMPLES = [
    '"N" <- 3L\ny <- structure(c(1.5, NA, -3, 4), .Dim = c(2L, 2L))\nz <- rep(1:2, each = N)\n',
    'm <- matrix(seq(1, 6, 1), 2, byrow = T)\nf <- factor(c("a", "b"), c("b", "a"))\nh <- 1/2',
    "a <- array(0, c(2, 1, 2)); b <- as.integer(numeric(2)); d <- rep(2, 1, 3)",
    "list(N = 2, y = structure(.Data = c(1, 2, 3, 4), .Dim = c(2, 2)))\nlist(a = 1)",
    "x[] y[,1] y[,2]\n1 2 3\n4 NA 6.5\nEND\n",
    '{"N": 2, "y": [[1, null], [3.5, 4]], "s": ["a", "b"], "o": {"k": 1}}',
    '[{"x": 1, "y": [1, 2]}, {"x": 2, "y": [3, 4]}]',
    '{"y": {"0": 2.5, "1": null}, "x": {"0": "a", "1": [1]}}',
    '{"columns": ["x", "y"], "index": [0], "data": [[1, 2]]}',
    '{"schema": {"fields": [{"name": "x"}], "primaryKey": ["x"]}, "data": [{"x": 1}]}',
    'f <- ordered(c("1", 2, NA), labels = "a"); d <- data.frame(g = factor(rep(f, 2), "a1"))',
    'g <- as.character(structure(c(2, 1), levels = c("1", "2"), class = "factor"))',
    (SAVED / "frame.rds").read_text(encoding="ascii"),
    'Title\n\nid,x,y\n"a, b",1.5,NA\nc,2,"1,234"\n',
    "x;y\n1,5;1.234,5\n2;\n",
    "y\n1,5\n2\n",
    '"x" "y"\n"1" 1 2\n"2" 3 4\n',
]
PIECES = [
    *"()[]{},;:\"'`#\\\n\t\r -/.=|0−“\xa0²٣😀",
    *["NA", "NULL", "Inf", "1e999", "1e13", "9" * 30, "0x1p9999", "c(", "c()", "list(", "<-"],
    *["END", '"a"', "\\ud800", "[]", "{}", "integer(0)", "sep=", "x[]", "\n\n"],
]


def mutate(generator, archive):
    if generator.random() < 0.15:
        archive = generator.choice([archive, (SAVED / "binary.RData").read_bytes()])
        content = bytearray(archive if generator.random() < 0.7 else generator.randbytes(40))
        content[generator.randrange(len(content))] = generator.randrange(256)
        return bytes(content)
    text = generator.choice(SAMPLES)
    for _ in range(generator.randint(1, 3)):
        start = generator.randint(0, len(text))
        other = generator.choice(SAMPLES)[generator.randrange(20) :][: generator.randrange(20)]
        piece = generator.choice(["", other, *generator.sample(PIECES, 3)])
        text = text[:start] + piece + text[start + generator.choice([0, 0, 1, 1, 3, 8, 99]) :]
    return text.encode(generator.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), errors="replace")


def fuzz(folder, count, seed):
    """How many of the damaged files gave data."""
    generator, archive, accepted = random.Random(seed), io.BytesIO(), 0
    np.savez(archive, y=np.eye(2), s=["a"])
    with warnings.catch_warnings(), mock.patch.object(limits, "MAX_ELEMENTS", 10**5):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", GibbsGraphWarning)
        for _ in range(count):
            path = folder / generator.choice(["a.txt", "a.txt", "a.csv", "a.json"])
            path.write_bytes(content := mutate(generator, archive.getvalue()))
            try:
                sets = read_inits(path) if generator.random() < 0.3 else [read_data(path)]
                for name, array in (item for found in sets for item in found.items()):
                    assert array.dtype == np.float64 or array.dtype.kind in "UT"
                    with contextlib.suppress(DataError):
                        assert require_numbers(name, array).dtype == np.float64
                accepted += 1
            except DataError as error:
                assert path.name in str(error), content
            except Exception as error:
                error.add_note(f"{path.name}: {content!r}")
                raise
    return accepted


def test_any_bytes_give_data_or_a_data_error(tmp_path):
    assert 300 < fuzz(tmp_path, 4000, seed=1) < 3700


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(fuzz(Path(scratch), int(sys.argv[1]), seed=2), "files gave data.")

import pickle

import pytest

from gibbsgraph.errors import DataError


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("% a note\n@relation t\n@attribute x real\n@attribute y real\n@data\n1,2\n3,4\n", "ARFF"),
        ("%%MatrixMarket matrix array real general\n%\n2 1\n1\n3\n", "Matrix Market"),
        ("# Created by Octave\n# name: y\n# type: matrix\n# columns: 2\n 1 2\n 3 4\n", "Octave"),
        (pickle.dumps({"y": [1.5, 2.5]}, 0), "pickle"),
        ('TABLE\n0,1\n"EXCEL"\nVECTORS\n0,3\n', "DIF"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", "Git LFS"),
        ("RDA1\n1\n2\n1\ny\n14\n", "very old R"),
        ("[data]\nN=3\nk=4\n", "INI"),
        ("N: 3\ny:\n  - 1.5\n  - 2.5\n", "YAML"),
        (">a\nACGT\n>b\nACGG\n", "format is not known"),
    ],
)
@pytest.mark.parametrize("name", ["data.txt", "data.csv"])
def test_another_format_is_not_taken_for_a_table(read, content, kind, name):
    with pytest.raises(DataError, match=kind):
        read(content, name)


def test_a_title_does_not_make_a_table_another_format(read):
    assert read("Study: rats\nYear: 2020\n\nx,y\n1,2\n3,4\n") == {"x": [1, 3], "y": [2, 4]}

"""Text formats that are not read, and that would otherwise pass for a table."""

import re

from gibbsgraph.errors import DataError

_SAVE = "Save the data as CSV or JSON."
# Each pattern is matched at the very start of the file.
_FORMATS = (
    (r"(?:\s|#.*+)*+<", "a web page or XML, not data", "Download the data file itself."),
    (r"version https://git-lfs", "a Git LFS pointer, not data", "Run git lfs pull."),
    (r"RD[AB]1\n|1001\n\d+ \d+\n", "a workspace of a very old R", "Save it again in R."),
    (r"\((?:[dl]p\d+\n|[IFV].*\n)|c[\w.]+\n\w+\np\d+\n", "a Python pickle", _SAVE),
    (r"(?i)(?:\s|%.*+)*+@relation\s", "an ARFF file", _SAVE),
    (r"%%MatrixMarket", "a Matrix Market file", _SAVE),
    (r"(?:#.*\n)?# name: .*\n# type: ", "an Octave file", _SAVE),
    (r"TABLE\n0,1\n|ID;P.*\n[A-Z]+;", "a spreadsheet's DIF or SYLK file", _SAVE),
    (r"(?:\s|#.*+)*+\[.+\]\n(?:\s|[#;].*+)*+[\w.\"-]+ *=", "an INI or TOML file", _SAVE),
    (r"(?:\s|#.*+|---\n)*+(?:(?: *(?:- |\w+:(?=\s)).*+)?\n)++\Z", "YAML", _SAVE),
)


def refuse_foreign(head: str) -> None:
    for pattern, kind, advice in _FORMATS:
        if re.match(pattern, head):
            raise DataError(f"it is {kind}. {advice}")

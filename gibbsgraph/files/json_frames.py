"""The layouts in which pandas's to_json() writes a DataFrame or a Series."""

import re
import warnings
from typing import Any

from gibbsgraph.errors import DataError, GibbsGraphWarning
from gibbsgraph.files.arrays import add_variable, to_array
from gibbsgraph.files.cells import Variables, clean_name, shorten

Objects = dict[str, dict[str, Any]]

_ROW_NUMBER = re.compile(r"-?\d{1,19}")
_NAME = re.compile(r"(?:[^\W\d]|\.(?!\d))[\w.]*")
_NOT_A_NAME = re.compile(r"-?\d[-\d.:TZ+ ]*|\(.*,.*\)")  # a number, a date or a tuple
_UNNAMED_INDEX = re.compile(r"index|level_\d+")
_RECORDS_ADVICE = 'Write it with to_json(orient="records").'


def no_names() -> DataError:
    return DataError(
        "it holds values by row or column number, as pandas writes a Series or unnamed columns, so "
        'they have no name. Name them, as in series.to_frame("y").to_json().'
    )


def are_labels(keys: Any) -> bool:
    """Whether these keys label rows, since none of them could name a variable."""
    return bool(keys) and all(map(_NOT_A_NAME.fullmatch, keys))


def read_described(document: dict[str, Any]) -> Variables | None:
    """The variables of orient="split" or "table"; None if this is an ordinary set of variables."""
    names: list[Any]
    match {key: value for key, value in document.items() if key != "index"}:
        case {"schema": {"fields": [*fields]} as schema, "data": [*records], **rest} if not rest:
            names = [field.get("name") if isinstance(field, dict) else None for field in fields]
            if not all(isinstance(record, dict) for record in records):
                raise DataError('the "data" beside a "schema" must be a list of objects.')
            index = schema.get("primaryKey")
            if isinstance(index, list):
                names = [n for n in names if n not in index or not _UNNAMED_INDEX.fullmatch(str(n))]
            _require_names(names)
            if absent := [name for name in names if any(name not in it for it in records)]:
                raise DataError(f"its schema has {shorten(absent[0])}, which a row lacks.")
            columns = [[record[name] for record in records] for name in names]
        case {"columns": [*names], "data": [*rows], **rest} if not rest:
            if "index" not in document and not any(isinstance(name, str) for name in names):
                return None
            for number, row in enumerate(rows, 1):
                if not isinstance(row, list) or len(row) != len(names):
                    raise DataError(f'row {number} of "data" needs a value for each of "columns".')
            _require_names(names)
            columns = [[row[place] for row in rows] for place in range(len(names))]
        case {"name": str() | None as name, "data": [*values], **rest} if not rest:
            if "index" not in document:
                return None
            _require_names(names := [name])
            columns = [values]
        case _:
            return None
    variables: Variables = {}
    for name, column in zip(names, columns, strict=True):
        add_variable(variables, clean_name(name), to_array(name, column))
    return variables


def _require_names(names: list[Any]) -> None:
    if not all(isinstance(name, str) for name in names):
        raise no_names()


def read_objects(objects: Objects, *, alone: bool) -> Variables:
    """Members that are objects: columns by row label, or with orient="index" rows by name.

    `alone` says that the file has no other members, as in every file that pandas writes.
    """
    first = next(iter(objects.values()))
    same_keys = all(it.keys() == first.keys() for it in objects.values())
    if alone and are_labels(objects):
        if are_labels(first):
            raise no_names()
        if not same_keys:
            raise DataError("its rows have different names. Write null for a missing value.")
        return _read_columns({name: {k: row[name] for k, row in objects.items()} for name in first})
    if alone and same_keys and _holds_cells(objects):
        if first and all(map(_NAME.fullmatch, first)):
            _question_orientation(objects)
        return _read_columns(objects)
    columns = {name: cells for name, cells in objects.items() if are_labels(cells)}
    if alone and not columns and all(it.keys() & first.keys() for it in objects.values()):
        raise DataError(
            "its objects are neither variables nor columns with the same row labels. JSON data "
            'look like {"N": 2, "y": [1.5, null]}.'
        )
    # Any other object, such as a note on the data, is text: an error only if the model uses it.
    texts = {name: to_array(name, it) for name, it in objects.items() if name not in columns}
    return texts | _read_columns(columns)


def _holds_cells(objects: Objects) -> bool:
    """Whether each object could be a column: its values are all single, or all lists."""
    return all(
        len({isinstance(cell, list) for cell in cells.values() if cell is not None}) < 2
        for cells in objects.values()
    )


def _question_orientation(objects: Objects) -> None:
    """With words as row labels, pandas's default and orient="index" have the same form."""
    name, cells = next(iter(objects.items()))
    doubt = (
        f"{shorten(name)} may name a column and {shorten(next(iter(cells)))} a row, as pandas "
        'writes by default, or the reverse, as with orient="index"'
    )

    def is_mixed(values: Any) -> bool:
        return len({isinstance(value, str) for value in values if value is not None}) > 1

    if any(is_mixed(it.values()) for it in objects.values()):
        raise DataError(f"it is ambiguous: {doubt}. {_RECORDS_ADVICE}")
    if not any(is_mixed(it[label] for it in objects.values()) for label in cells):
        message = f"In a JSON file, {doubt}. It was taken for a column. {_RECORDS_ADVICE}"
        warnings.warn(message, GibbsGraphWarning, stacklevel=2)


def _read_columns(columns: Objects) -> Variables:
    variables: Variables = {}
    first, labels = "", list[str]()
    for name, cells in columns.items():
        if not variables or cells.keys() != columns[first].keys():
            own = _in_row_order(name, list(cells))
            if variables and not (_counts_rows(own) and _counts_rows(labels)):
                label = min(cells.keys() ^ columns[first].keys())
                raise DataError(
                    f"only one of {shorten(first)} and {shorten(name)} has a row {shorten(label)}, "
                    "so their rows cannot be matched. Write null for a missing value."
                )
            first, labels = name, own
        add_variable(variables, clean_name(name), to_array(name, [cells[at] for at in labels]))
    return variables


def _counts_rows(labels: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, or the same from 1."""
    start = int(labels[:1] == ["1"])
    return labels == list(map(str, range(start, start + len(labels))))


def _in_row_order(name: str, labels: list[str]) -> list[str]:
    """pandas writes rows in their order. A tool that sorts keys then puts "10" before "2"."""
    if not all(map(_ROW_NUMBER.fullmatch, labels)):
        return labels
    by_number = sorted(labels, key=int)
    if labels not in (by_number, sorted(labels)):
        warnings.warn(
            f"In a JSON file, the row numbers of {shorten(name)} do not rise, as in a table that "
            f"was sorted. The rows were kept in the file's order. {_RECORDS_ADVICE}",
            GibbsGraphWarning,
            stacklevel=2,
        )
        return labels
    if by_number != labels and not _counts_rows(by_number):
        raise DataError(
            f"the order of the rows of {shorten(name)} is ambiguous: their numbers are sorted as "
            f"text, which may or may not be the table's order. {_RECORDS_ADVICE}"
        )
    return by_number

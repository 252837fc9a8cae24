"""JSON: an object of variables, a list of such objects, or a table as pandas writes it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from gibbsgraph import limits
from gibbsgraph.errors import DataError
from gibbsgraph.files.arrays import add_variable, to_array
from gibbsgraph.files.cells import Array, Variables, clean_name, join_parts, shorten
from gibbsgraph.files.json_frames import Objects, are_labels, no_names, read_described, read_objects
from gibbsgraph.files.text import error_at

# Long lists are decoded in batches of about this many characters, because Python's lists and
# floats take ten times the memory of an array.
BATCH = 1 << 18
_SPACE = re.compile(r"\s*")
_FIRST_ROW = re.compile(r"\[\s*+(?=\[)")
_OPENING = re.compile(r"[\[\s]*")
_DESCRIBED = re.compile(r'\{\s*+"(?:columns|name|index|data|schema)"')
_DESCRIPTION = re.compile(r'"(?:columns|name|schema)"\s*+:')
_NEXT_LINE = re.compile(r"\}(?=[ \t]*+\n\s*+\{)")


def read_json(text: str, *, several: bool) -> list[Variables]:
    """The sets of variables. Unless `several` are expected, a list of objects is a table."""
    try:
        return _Reader(text).document(several)
    except json.JSONDecodeError as error:
        raise error_at(text, error.pos, f"this is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise DataError("its lists are nested too deeply to be data.") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for name, value in pairs:
            if members[name] is not value and members[name] != value:
                raise _given_twice(name)
    return members


def _given_twice(name: str) -> DataError:
    return DataError(f"{shorten(name)} is given twice in one object. Remove one.")


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.decode = json.JSONDecoder(parse_int=float, object_pairs_hook=_object).raw_decode

    def document(self, several: bool) -> list[Variables]:
        if self.peek() == "{":
            sets = [self.described() or self.variables()]
            if self.peek() == "{" and _NEXT_LINE.search(self.text):  # One object on each line.
                return read_json("[" + _NEXT_LINE.sub("},", self.text) + "]", several=several)
        elif not several and self.holds_records():
            sets = [self.table()]
        else:
            self.expect("[")
            sets = [self.variables()]
            while self.expect(",]") == ",":
                sets.append(self.variables())
        if self.peek():
            raise error_at(self.text, self.position, "there is text after the end of the JSON.")
        return sets

    def peek(self) -> str:
        if space := _SPACE.match(self.text, self.position):
            self.position = space.end()
        return self.text[self.position : self.position + 1]

    def expect(self, symbols: str) -> str:
        found = self.peek()
        if not found or found not in symbols:
            if found in ("/", "#"):
                raise error_at(self.text, self.position, "JSON cannot hold comments. Remove it.")
            expected = " or ".join(map(repr, symbols))
            raise error_at(
                self.text,
                self.position,
                f'expected {expected}. JSON data look like {{"N": 2, "y": [1.5, null]}}.',
            )
        self.position += 1
        return found

    def value(self) -> Any:
        self.peek()
        value, self.position = self.decode(self.text, self.position)
        return value

    def described(self) -> Variables | None:
        """The table that starts here, if it is one whose names stand apart from its values."""
        start = self.position
        if _DESCRIBED.match(self.text, start) and _DESCRIPTION.search(self.text, start):
            if variables := read_described(self.value()):
                return variables
            self.position = start
        return None

    def variables(self) -> Variables:
        variables: Variables = {}
        objects: Objects = {}
        if self.peek() in tuple('["-0123456789'):
            raise DataError(
                'it holds values with no names, as pandas writes with orient="values". '
                'JSON data look like {"N": 2, "y": [1.5, null]}.'
            )
        self.expect("{")
        if self.peek() == "}":
            self.position += 1
            return variables
        while True:
            self.expect('"')
            self.position -= 1
            name = clean_name(self.value())
            self.expect(":")
            if self.peek() == "{":
                if objects.setdefault(name, members := self.value()) != members:
                    raise _given_twice(name)
            else:
                add_variable(variables, name, self.array(name))
            if self.expect(",}") == "}":
                break
        if are_labels(variables) and all(array.ndim == 0 for array in variables.values()):
            raise no_names()
        if objects:
            for name, array in read_objects(objects, alone=not variables).items():
                add_variable(variables, name, array)
        return variables

    def array(self, name: str, depth: int = 1) -> Array:
        if self.peek() != "[":
            return to_array(name, self.value())
        start = self.position
        try:
            if depth < limits.MAX_AXES and self.has_long_rows():
                parts: list[Array] = []
                while self.expect(",]" if parts else "[") != "]":
                    parts.append(self.array(name, depth + 1)[None])
            else:
                parts = [to_array(name, batch) for batch in self.batches()]
            if len({part.shape[1:] for part in parts}) == 1:
                return join_parts(parts)
        except DataError:
            pass
        # The rows are uneven, and only the whole list can say which.
        self.position = start
        return to_array(name, self.value())

    def has_long_rows(self) -> bool:
        """Whether the list that starts here begins with a list that one batch does not hold."""
        if not (first := _FIRST_ROW.match(self.text, self.position)):
            return False
        try:
            self.decode(self.text[first.end() : first.end() + BATCH])
        except json.JSONDecodeError:
            return True
        return False

    def batches(self) -> Iterator[list[Any]]:
        """The items of the list that starts here, in batches."""
        text, start = self.text, self.position + 1
        opening = _OPENING.match(text, start)
        depth = min(opening[0].count("["), 64) if opening else 0
        objects = opening is not None and text.startswith("{", opening.end())
        item_end = re.compile((r"\}\s*" if objects else "") + r"\]\s*" * depth + r"[,\]]")
        size = min(BATCH, 256)
        while True:
            cut = item_end.search(text, start + size)
            stop = cut.end() - 1 if cut else len(text)
            piece = "[" + text[start:stop] + "]"
            try:
                batch, length = self.decode(piece)
            except json.JSONDecodeError as error:
                if not cut:
                    raise json.JSONDecodeError(error.msg, text, start + error.pos - 1) from None
                size = 2 * len(piece)  # The cut may have fallen inside a string.
                continue
            if not batch and start > self.position + 1:
                raise json.JSONDecodeError("Expecting value", text, start)
            if length == len(piece) and not cut:
                raise json.JSONDecodeError("Expecting ']'", text, stop)
            yield batch
            if length < len(piece) or text[stop] == "]":
                self.position = start + length - 1
                return
            start, size = stop + 1, min(2 * size, BATCH)

    def holds_records(self) -> bool:
        """Whether a list starts here, and is more than the wrapping of one set of arrays."""
        start = self.position
        self.expect("[")
        first = self.variables()
        records = self.peek() != "]" or all(array.ndim == 0 for array in first.values())
        self.position = start
        return records

    def table(self) -> Variables:
        columns: dict[str, list[Array]] = {}
        count = 0
        for records in self.batches():
            for record in records:
                count += 1
                if count == 1:
                    columns = {name: [] for name in record}
                if not isinstance(record, dict) or record.keys() != columns.keys():
                    raise DataError(
                        f"a list of objects is a table, but row {count} has other names than "
                        "row 1. Give every row the same names, with null for a missing value."
                    )
            for name, parts in columns.items():
                parts.append(to_array(name, [record[name] for record in records]))
                if parts[-1].shape[1:] != parts[0].shape[1:]:
                    raise DataError(f"the rows of {name!r} differ in length. Pad them with null.")
        variables: Variables = {}
        for name, parts in columns.items():
            add_variable(variables, clean_name(name), join_parts(parts))
        return variables

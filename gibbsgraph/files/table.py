"""CSV, TSV and other delimited tables, where a column is a variable."""

import csv
import re
import warnings
from collections.abc import Iterator
from itertools import islice

from gibbsgraph.errors import DataError, GibbsGraphWarning
from gibbsgraph.files.arrays import add_variable
from gibbsgraph.files.cells import Variables, clean_name, looks_numeric, shorten
from gibbsgraph.files.columns import lines_of, to_columns
from gibbsgraph.files.layout import Layout, find_layout, is_comment, spaced

_SAMPLED_LINES = 200
_SUMMARY = re.compile(r"\s*(?:(?:grand )?totals?|sum|mean|average):?\s*", re.IGNORECASE)


def read_table(text: str) -> list[Variables]:
    layout = find_layout(_first_lines(text))
    names = [clean_name(cell) for cell in layout.header.cells]
    while len(names) > 1 and not names[-1]:
        names.pop()
    rows = _Rows(text, layout, len(names))
    variables: Variables = {}
    # A column with no name is an index, or a margin.
    for name, column in zip(names, to_columns(rows, names, layout.delimiter), strict=True):
        if name:
            add_variable(variables, name, column)
    # Almost any lines make a table of text, so only a header of words shows that it is one.
    text_only = all(column.dtype.kind != "f" for column in variables.values())
    if text_only and not any(name[:1].isalnum() for name in variables):
        raise DataError(
            f"its format is not known. As a table it would have no numbers, and the header "
            f"{shorten(layout.delimiter.join(names))}. Save the data as CSV or JSON."
        )
    return [variables]


def _first_lines(text: str) -> list[str]:
    lines, long_lines = [], 0
    for line in islice(lines_of(text), _SAMPLED_LINES):
        lines.append(line)
        long_lines += len(line) > 10_000
        if long_lines == 6:
            break
    return lines


class _Rows:
    """The rows below the header, each with one cell for each name."""

    def __init__(self, text: str, layout: Layout, width: int) -> None:
        self.layout = layout
        self.width = width
        self.row_names = False
        lines: Iterator[str] = islice(lines_of(text), layout.header.line, None)
        if layout.delimiter == " ":
            lines = map(spaced, lines)
        self.current_line = ""
        self.reader = csv.reader(
            self.with_ends(lines) if '"' in text else lines,
            delimiter=layout.delimiter,
            skipinitialspace=True,
            strict=True,
        )

    def with_ends(self, lines: Iterator[str]) -> Iterator[str]:
        """A quoted cell may hold line ends. Blanks after its closing quote are no fault."""
        delimiter = self.layout.delimiter
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        for line in lines:
            self.current_line = line
            yield (padding.sub('"', line) if '" ' in line and delimiter != " " else line) + "\n"

    @property
    def line(self) -> int:
        return self.layout.header.line + self.reader.line_num

    def __iter__(self) -> Iterator[list[str]]:
        width = self.width
        last: list[str] = []
        gap, count, warned = 0, 0, False
        try:
            for row in self.reader:
                if self.row_names or len(row) != width or not row[0] or row[0][0] == "#":
                    if is_comment(row) and (len(row) != width or row[0].startswith("# ")):
                        continue
                    if not "".join(row).strip() and (width > 1 or not self.is_quoted()):
                        if not gap and (width == 1 or (len(row) > 1 and count)):
                            gap = self.line
                        continue
                    row = self.fit(row, count + 1)
                if gap and not warned:
                    self.report_gap(gap)
                    warned = True
                count += 1
                last = row
                yield row
        except csv.Error as error:
            raise DataError(
                f"line {self.line}: a cell cannot be read ({error}). Check that every opening "
                "quote at or above this line has its closing quote."
            ) from None
        if not count:
            raise DataError(
                f"it has a header, {shorten(self.layout.delimiter.join(self.layout.header.cells))},"
                " but no rows of data. Is it a data file?"
            )
        if count > 1 and _SUMMARY.fullmatch(last[0]) and all(map(looks_numeric, last[1:])):
            raise DataError(
                f"its last row, {shorten(last[0])}, looks like a summary of the others. "
                "Remove it, or give it another label if it is data."
            )

    def is_quoted(self) -> bool:
        return self.current_line.lstrip().startswith('"')

    def report_gap(self, line: int) -> None:
        if self.width == 1:
            raise DataError(
                f"line {line} is empty, which in a table of one column may or may not be a "
                "missing value. Write NA there, or remove the line."
            )
        warnings.warn(
            f"Line {line} of a table has only empty cells, and such rows were left out. "
            "If it is a row of missing values, write NA in its cells.",
            GibbsGraphWarning,
            stacklevel=2,
        )

    def fit(self, row: list[str], number: int) -> list[str]:
        """Drop empty cells past the last name, or the row name that R's write.table adds."""
        delimiter = self.layout.delimiter
        if number == 1 and len(row) == self.width + 1 and row[-1].strip():
            # Between commas, the extra cell is as likely to be half of a decimal number.
            self.row_names = (self.is_quoted() or (delimiter != "," and row[0] == "1")) and not (
                delimiter == "," and row[-1].isdigit() and not row[0].isdigit()
            )
        if self.row_names and row[0] != str(number) and not self.is_quoted():
            raise DataError(
                f"line {self.line}: the rows above have one cell more than the header, taken for "
                "a row number, but this row does not go on counting. Name every column."
            )
        cells = row[1:] if self.row_names else row
        if len(cells) >= self.width and not "".join(cells[self.width :]).strip():
            return cells[: self.width]
        advice = (
            "Write NA for a missing value, and remove any notes."
            if len(cells) < self.width
            else f"Name every column, and put quotes around a cell that holds {delimiter!r}."
        )
        raise DataError(
            f"line {self.line}: {shorten(delimiter.join(row))} has {len(cells)} cells, but the "
            f"header on line {self.layout.header.line} has {self.width}. {advice}"
        )

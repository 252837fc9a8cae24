"""Data and starting values from files, dicts and DataFrames."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gibbsgraph.errors import DataError
from gibbsgraph.files import npz, r_saved, rectangular
from gibbsgraph.files.arrays import add_variable, from_mapping, require_numbers
from gibbsgraph.files.cells import Variables
from gibbsgraph.files.foreign import refuse_foreign
from gibbsgraph.files.json_data import read_json
from gibbsgraph.files.r_data import read_r
from gibbsgraph.files.r_syntax import BLANK, NAME
from gibbsgraph.files.table import read_table
from gibbsgraph.files.text import decode, plain_punctuation, read_bytes
from gibbsgraph.limits import limited_memory

__all__ = ["read_data", "read_inits", "require_numbers"]

_HEAD = 1 << 16  # characters that settle the format
_R_SAVED = (".rds", ".rda", ".rdata")
_BLANK = re.compile(BLANK)
_JSON = re.compile(r"""\{\s*+(?:["'}]|\w++\s*:)|\[\s*+(?:[-\d{\["\]]|true,|false,|null,)""")
_JSON_COMMENTS = re.compile(r"\A(?://.*+\s*+)++")
_MODEL = re.compile(r"(?:model|data)\s*+\{|var\s[^;]*+;\s*+(?:model|data)\s*+\{")
_R_START = re.compile(rf"{NAME}\s*+<<?-|(?:list|structure)\s*+\(")
# These are less sure: a table's title can look the same.
_R_LIKE = re.compile(rf"(?!sep=.\n){NAME}\s*+=|[\w.]++\(.*\)\s*$|.*<-", re.MULTILINE)
_R_BELOW = re.compile(
    rf"^[ \t]*+(?:[\w.\"`]++ *+<-|list *+\(|{rectangular.HEADER.pattern})", re.MULTILINE
)


@limited_memory()
def read_data(source: Any) -> Variables:
    """Read variables from a file, a dict, a DataFrame, or a list of these.

    A file may be an R dump, .rds or .RData file, a WinBUGS list or rectangular file, JSON, CSV,
    TSV or npz. Numbers come back as float64 arrays with NaN for missing values, and text as
    arrays of str.
    """
    merged: Variables = {}
    origins: dict[str, str] = {}
    for origin, variables in _sets(source, several=False):
        for name, array in variables.items():
            try:
                add_variable(merged, name, array)
            except DataError as error:
                places = " and ".join(dict.fromkeys([origins[name], origin]))
                raise DataError(f"{places}: {error}") from None
            origins.setdefault(name, origin)
    return merged


@limited_memory()
def read_inits(source: Any) -> list[Variables]:
    """Read sets of starting values, one a chain. Each source gives one set or several."""
    return [variables for _, variables in _sets(source, several=True)]


def _sets(source: Any, *, several: bool) -> Iterator[tuple[str, Variables]]:
    for position, item in enumerate(source if isinstance(source, list | tuple) else [source], 1):
        if isinstance(item, str | os.PathLike):
            for variables in _read_file(os.fspath(item), several):
                yield os.fspath(item), variables
        elif isinstance(item, Mapping) or (hasattr(item, "items") and hasattr(item, "columns")):
            yield f"source {position} (a {type(item).__name__})", from_mapping(item)
        else:
            raise DataError(
                f"Data cannot be read from a value of type {type(item).__name__}. Give a path, "
                "a dict of arrays by name, a DataFrame, or a list of these."
            )


def _read_file(path: str, several: bool) -> list[Variables]:
    content = read_bytes(path)
    archive = content.startswith(npz.SIGNATURES)
    text = None if archive or r_saved.is_binary(content) else decode(content, path)
    try:
        if text is None:
            return [npz.read_npz(content)] if archive else r_saved.read_saved(content)
        del content
        if text.startswith("```"):  # Pasted with its Markdown fence.
            text = re.sub(r"(?m)^```.*", "", text)
        read = _choose_reader(text, Path(path).suffix.lower(), several)
        try:
            return read(text)
        except DataError:
            # Curly quotes may be the content of a string, so they are changed only if need be.
            if (plain := plain_punctuation(text)) == text:
                raise
        del text
        return read(plain)
    except DataError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{path}{separator}{error}") from None


def _choose_reader(text: str, suffix: str, several: bool) -> Callable[[str], list[Variables]]:
    blank = _BLANK.match(text)
    start = blank.end() if blank else 0
    head = plain_punctuation(text[start : start + _HEAD]).lstrip()
    if not head:
        raise DataError("the file is empty, or holds only comments.")
    if r_saved.TEXT_START.match(head) or (suffix in _R_SAVED and head.startswith("A\n")):
        return r_saved.read_saved_text
    if _MODEL.match(head):
        raise DataError("this is a model, not a data file. Give the file that holds its data.")
    if _R_START.match(head) or rectangular.HEADER.match(head):
        return read_r
    if _JSON.match(_JSON_COMMENTS.sub("", head)) or (suffix == ".json" and head[0] in "{[/"):
        return partial(read_json, several=several)
    if suffix not in (".csv", ".tsv") and (_R_LIKE.match(head) or _R_BELOW.search(head)):
        return read_r
    if suffix == ".npz":
        raise DataError("it is not an npz archive. Write it with numpy.savez.")
    refuse_foreign(text[:_HEAD])
    return read_table

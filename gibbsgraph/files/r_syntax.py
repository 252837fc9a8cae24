"""A parser for the data notation of R and WinBUGS. It knows a fixed list of functions."""

import contextlib
import math
import re
from dataclasses import replace

import numpy as np

from gibbsgraph.errors import DataError
from gibbsgraph.files.cells import shorten
from gibbsgraph.files.r_values import (
    FUNCTIONS,
    Budget,
    Items,
    Value,
    Vector,
    concatenate,
    numbers_of,
    sequence,
)
from gibbsgraph.files.text import error_at

BATCH = 1 << 18
MAX_DEPTH = 50
_IDENTIFIER = r"(?:[^\W\d_]|\.(?!\d))[\w.]*+"
_QUOTED = r""""(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+'|`[^`]*+`"""
NAME = f"(?:{_IDENTIFIER}|{_QUOTED})"
BLANK = r"(?:\s++|#[^\n]*+)*+"
_BLANK = re.compile(BLANK)
_ASSIGNMENT = re.compile(rf"({NAME})\s*+(?:<<?-|=)")
_KEYWORD = re.compile(rf"({NAME}){BLANK}=")
_WORD = re.compile(rf"({_IDENTIFIER})(\s*+\()?")
_STRING = re.compile(_QUOTED, re.DOTALL)
_NUMBER = re.compile(
    r"(?:(0[xX][0-9a-fA-F]++(?:\.[0-9a-fA-F]*+)?(?:[pP][-+]?\d{1,4})?)"
    r"|((?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?))(L?)(?![\w.])"
)
_SIGNS = re.compile(r"[-+][-+\s]*+")
_PLAIN_RUN = re.compile(r"(?:[-+\w.,\s]++|#[^\n]*+)*+", re.ASCII)
_LOGICALS = {"T": "1", "F": "0"}  # These, unlike TRUE, can be assigned to.
_CONSTANTS = {
    **dict.fromkeys(["NA", "NA_real_", "NA_integer_", "NA_character_", "NaN"], "nan"),
    "Inf": "inf",
    "TRUE": "1",
    "FALSE": "0",
}


class Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.assigned: dict[str, Value] = {}
        self.budget = Budget()
        self.depth = 0
        self.current: str | None = None  # The variable being read, for messages.
        self.slow_until = 0

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self.peek()
        if found := pattern.match(self.text, self.position):
            self.position = found.end()
        return found

    def peek(self) -> str:
        if blank := _BLANK.match(self.text, self.position):
            self.position = blank.end()
        return self.text[self.position : self.position + 1]

    def accept(self, symbol: str) -> bool:
        found = self.peek() == symbol
        self.position += found
        return found

    def locate(self, error: DataError, position: int, name: str | None = None) -> DataError:
        """The same kind of error, with its line."""
        message = f"in {shorten(name)}, {error}" if name else str(error)
        return type(error)(str(error_at(self.text, position, message)))

    def statement(self) -> tuple[str | None, Value]:
        """An assignment, or a value that has no name."""
        target = self.match(_ASSIGNMENT)
        name = _unquote(target[1]) if target else None
        self.current = name
        try:
            value = self.expression()
        except DataError as error:
            raise self.locate(error, self.position, self.current) from None
        if name is not None:
            self.assigned[name] = value
        return name, value

    def expression(self) -> Value:
        value = self.range()
        while self.accept("/"):
            numerator, denominator = numbers_of(value), numbers_of(self.range())
            if denominator.size != 1 or not isinstance(value, Vector):
                raise DataError("only division by one number is supported.")
            self.budget.spend(numerator.size)
            with np.errstate(all="ignore"):
                value = replace(value, values=numerator / denominator, integer=False, levels=None)
        return value

    def range(self) -> Value:
        value = self.signed()
        return sequence(value, self.signed(), self.budget) if self.accept(":") else value

    def signed(self) -> Value:
        signs = self.match(_SIGNS)
        value = self.atom()
        if signs:
            values = numbers_of(value) * (-1) ** signs[0].count("-")
            if isinstance(value, Vector):
                return replace(value, values=values, levels=None)
        return value

    def atom(self) -> Value:
        if number := self.match(_NUMBER):
            try:
                value = float.fromhex(number[1]) if number[1] else float(number[2])
            except OverflowError:
                value = math.inf
            return Vector(np.array([value]), integer=bool(number[3]))
        if string := self.match(_STRING):
            return Vector(np.array([_unquote(string[0])]))
        if word := self.match(_WORD):
            return self.call(word) if word[2] else self.constant(word)
        if not self.peek():
            raise DataError("the file ends where a value should be. Was it cut short?")
        raise DataError("expected a number, NA or c(...) here.")

    def constant(self, word: re.Match[str]) -> Value:
        name = word[1]
        if name in _CONSTANTS:
            return Vector(np.array([float(_CONSTANTS[name])]))
        if isinstance(earlier := self.assigned.get(name), Vector):
            self.budget.spend(earlier.values.nbytes / 8)
            return earlier
        if name in _LOGICALS:
            return Vector(np.array([float(_LOGICALS[name])]))
        if name == "NULL":
            return None
        self.position = word.start()
        raise DataError(f"{shorten(name)} is not a value. Write a number, or NA if it is missing.")

    def call(self, word: re.Match[str]) -> Value:
        name = word[1]
        if name not in FUNCTIONS:
            self.position = word.start()
            raise DataError(
                f"{name[:60]}() is R code, and a data file is never run. "
                "Run it in R, and write the result with dump()."
            )
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise DataError(f"calls are nested more than {MAX_DEPTH} deep.")
        items = self.arguments(name)
        end, self.position = self.position, word.start()  # An error points at the call.
        value = FUNCTIONS[name](items, self.budget)
        self.position = end
        self.depth -= 1
        return value

    def arguments(self, function: str) -> Items:
        items: Items = []
        if self.accept(")"):
            return items
        outer, merged = self.current, 0
        while True:
            while function == "c" and (run := self.plain_run()):
                items.append((None, run))
            keyword = self.match(_KEYWORD)
            name = _unquote(keyword[1]) if keyword else None
            if function in ("list", "data.frame") and name:
                self.current = name
            items.append((name, self.expression()))
            if function == "c" and len(items) > merged + 4096:
                items[merged:] = [(None, concatenate(items[merged:], self.budget))]
                merged += 1
            if self.accept(")"):
                self.current = outer
                return items
            if not self.accept(","):
                if not self.peek():
                    raise DataError(f"the file ends inside {function}(...). Is a ')' missing?")
                raise DataError("expected ',' or ')' here.")

    def plain_run(self) -> Vector | None:
        """Read at once as many plain numbers as follow, each with its comma."""
        self.peek()
        if self.position < self.slow_until:
            return None
        run = _PLAIN_RUN.match(self.text, self.position, self.position + BATCH)
        written = run[0] if run else ""
        if "#" in written:
            written = re.sub("#.*", lambda comment: " " * len(comment[0]), written)
        if not (written := written[: written.rfind(",") + 1]):
            return None
        cells = written.replace("L,", ",").split(",")[:-1]
        if any(letter in written for letter in "NTF"):
            words = _CONSTANTS | {
                word: value for word, value in _LOGICALS.items() if word not in self.assigned
            }
            cells = list(map(words.get, map(str.strip, cells), cells))
        values = None
        # Python reads more than R does: 1_0, and words that R would take for variables.
        if "_" not in "".join(cells) and "inf" not in written and "nan" not in written:
            with contextlib.suppress(ValueError):
                values = np.fromiter(map(float, cells), np.float64, len(cells))
        if values is None:
            self.slow_until = self.position + len(written)
            return None
        self.position += len(written)
        return Vector(values, integer=written.count("L,") == len(cells))


def _unquote(name: str) -> str:
    return re.sub(r"""\\(["'\\])""", r"\1", name[1:-1]) if name[0] in "\"'`" else name

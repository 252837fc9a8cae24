"""R dump files and WinBUGS data files, which share a notation but not an order of values."""

import re

from gibbsgraph.errors import DataError
from gibbsgraph.files import rectangular
from gibbsgraph.files.arrays import add_variable, same_values, to_array
from gibbsgraph.files.cells import Array, Variables, clean_name
from gibbsgraph.files.r_syntax import Parser
from gibbsgraph.files.r_values import Items, Spelling, Value, Vector

# WinBUGS documents put lines such as "Initial values" above their data.
_HEADING = re.compile(
    rf"(?:[^\W\d_][^\n=<(\[]*+\n\s*+)++(?=list\s*\(|{rectangular.HEADER.pattern})"
)


class Sets:
    """Gathers R's values: one set of variables for each list, and the rest in every set."""

    def __init__(self) -> None:
        self.common: Variables = {}
        self._lists: list[Variables] = []

    def add(self, name: str | None, value: Value) -> None:
        if name is not None and isinstance(value, list) and _has_unnamed_values(value):
            add_variable(self.common, clean_name(name), to_array(name, "list(...)"))
        elif isinstance(value, list):
            self._lists += _sets_of(value, assigned=name is not None)
        elif name is None:
            raise DataError("this value has no name. Write name <- value.")
        elif value is not None:
            add_variable(self.common, clean_name(name), _arrange(name, value, "F"))

    def finish(self) -> list[Variables]:
        for variables in self._lists:
            for name, array in self.common.items():
                add_variable(variables, name, array)
        return self._lists or [self.common]


def read_r(text: str) -> list[Variables]:
    """One set for each list(...). Plain assignments and rectangular blocks belong to every set."""
    parser, sets = Parser(text), Sets()
    while parser.peek():
        if parser.accept(";") or parser.match(_HEADING):
            continue
        start = parser.position
        if rectangular.HEADER.match(text, start):
            block, parser.position = rectangular.read_block(text, start)
            for column, array in block.items():
                add_variable(sets.common, column, array)
            continue
        name, value = parser.statement()
        try:
            sets.add(name, value)
        except DataError as error:
            raise parser.locate(error, start) from None
        if isinstance(value, list):
            parser.accept(",")
        if name is not None and parser.peek() in tuple("0123456789,"):
            problem = DataError("several values need c(...), and decimals need a point.")
            raise parser.locate(problem, parser.position, name)
    return sets.finish()


def _has_unnamed_values(items: Items) -> bool:
    """Such a list gives no variables. It is kept as text, to be an error only if it is used."""
    return any(name is None and not isinstance(value, list) for name, value in items)


def _sets_of(items: Items, *, assigned: bool) -> list[Variables]:
    inner = [value for _, value in items if isinstance(value, list)]
    if inner and len(inner) == len(items):
        return [found for value in inner for found in _sets_of(value, assigned=assigned)]
    variables: Variables = {}
    for position, (name, value) in enumerate(items, 1):
        if name is None:
            raise DataError(f"item {position} of this list has no name. Write name = value.")
        if isinstance(value, list):
            add_variable(variables, clean_name(name), to_array(name, "list(...)"))
        elif value is not None:
            if value.spelling is Spelling.WINBUGS:
                order = None if assigned else "C"
            else:
                order = "F" if assigned or value.spelling is Spelling.R else None
            add_variable(variables, clean_name(name), _arrange(name, value, order))
    return [variables]


def _arrange(name: str, vector: Vector, order: str | None) -> Array:
    """Fill a shape by rows ("C") or by columns ("F"). None says that the file leaves it open."""
    values, shape = vector.values, vector.shape
    if shape is None:
        return (values.reshape(()) if values.size == 1 else values).copy()
    by_rows, by_columns = values.reshape(shape), values.reshape(shape, order="F")
    if order is None and not same_values(by_rows, by_columns):
        raise DataError(
            f"the order of the values of {name!r} is ambiguous: WinBUGS fills an array by rows, "
            "and R by columns. For rows, write structure(.Data = c(...), .Dim = c(...)) in a "
            "list(...) that is not assigned to a name. For columns, write "
            "structure(c(...), dim = c(...))."
        )
    return (by_rows if order == "C" else by_columns).copy()

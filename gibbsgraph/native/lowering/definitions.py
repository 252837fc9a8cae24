"""What compiled code can call: Python functions, hand-written instructions and linked kernels."""

import ast
import linecache
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from gibbsgraph.native.lowering.values import ANNOTATIONS, Kind, Value


class Definition:
    """A Python function of the subset.

    If it `reorders`, its sums may be taken in any order, so that loops use vector instructions.
    If it is `inline`, it is copied into each caller.
    """

    def __init__(
        self, py_func: Callable[..., Any], reorders: bool = False, inline: bool = False
    ) -> None:
        self.py_func, self.reorders, self.inline = py_func, reorders, inline
        self.__name__, self.path = py_func.__name__, py_func.__code__.co_filename
        # Read now, since the file may be replaced before the function is first compiled.
        self._lines = linecache.getlines(self.path)

    @cached_property
    def tree(self) -> ast.FunctionDef:
        return _functions("".join(self._lines))[self.py_func.__code__.co_firstlineno]

    def line(self, number: int) -> str:
        return self._lines[number - 1].strip()

    def declared(self, name: str) -> Kind | None:
        """The kind in the annotation of a parameter, or of "return"."""
        return ANNOTATIONS.get(self.py_func.__annotations__.get(name, Any))

    @cached_property
    def outer_names(self) -> dict[str, Any]:
        """The variables of the function that this one was made in."""
        cells = (cell.cell_contents for cell in self.py_func.__closure__ or ())
        return dict(zip(self.py_func.__code__.co_freevars, cells, strict=True))


@lru_cache(maxsize=64)
def _functions(text: str) -> dict[int, ast.FunctionDef]:
    """By the line on which each starts."""
    found, waiting = {}, list(ast.parse(text).body)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.FunctionDef):
            found[min([node.lineno, *(part.lineno for part in node.decorator_list)])] = node
        waiting += getattr(node, "body", ())
    return found


@dataclass(frozen=True)
class Instruction:
    """An operation that Python cannot spell. `write` takes a `Writer` and the arguments."""

    write: Callable[..., Value]


@dataclass(frozen=True)
class External:
    """Machine code that is known by a symbol. `letters` are the kinds of result and arguments."""

    symbol: str
    letters: str

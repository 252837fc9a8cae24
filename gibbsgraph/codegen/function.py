"""One generated function: its names, its frame, and its nested blocks of lines."""

from __future__ import annotations

import keyword
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gibbsgraph.algebra.nodes import Expr, Index, Symbol, Variable
from gibbsgraph.codegen.memory import Argument, Callback, Failure, Memory, Routine, is_whole_buffer
from gibbsgraph.kernels.driver import FAILED_ELEMENT, SWEEP, WARMUP
from gibbsgraph.native.library import kernel_letters, kernel_modules

_RESERVED = {
    *keyword.kwlist,
    *("frame", "unpack", "update", "external", "math", "np", "inf", "nan", "shift", "call_update"),
    *("abs", "max", "min", "int", "float", "range", "rng", "control"),
}
_INLINED = {"uniform", "draw_phases", "fast_exp", "fast_log", "shift", "call_update"}
_INTRINSICS = {"shift": "gibbsgraph.kernels.abi", "call_update": "gibbsgraph.native.runtime"}
_LARGEST_LITERAL = 24  # a longer loop takes its length from the frame, so other data can share it


def identifier(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40]
    return name if name[:1].isalpha() else f"node_{name}".rstrip("_")


def comment(text: str, indent: str = "") -> list[str]:
    """Any text as comment lines of printable ASCII."""
    safe = text.encode("unicode_escape").decode("ascii").replace("coding", "cod\\x69ng")
    return [f"{indent}# {line}" for line in textwrap.wrap(safe[:600], 92, subsequent_indent="  ")]


@dataclass
class Scope:
    """A block. A loop has `trips`; a block that may be skipped is `conditional`."""

    header: str = ""
    trips: float | None = None
    conditional: bool = False
    writes: set[Variable] = field(default_factory=set)
    symbols: dict[Symbol, str] = field(default_factory=dict)
    known: dict[tuple[Expr, str], Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def render(self) -> list[str]:
        return [self.header, *(f"    {line}" for line in self.lines or ["pass"])]


class Function:
    """Builds a function of a frame that returns 0, or the code of a `Failure`."""

    def __init__(self, name: str, memory: Memory) -> None:
        self.name, self.memory = name, memory
        self.notes: list[str] = []
        self.stack = [Scope()]
        self._taken = _RESERVED | kernel_modules().keys() | {name}
        self._frame: dict[Any, tuple[str, str, Argument]] = {}
        self._kernels: dict[str, None] = {}
        self._failures: list[Failure] = []

    def fresh(self, hint: str) -> str:
        stem = name = identifier(hint)
        number = 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name

    def _word(self, key: Any, hint: str, letter: str, argument: Argument) -> str:
        if key not in self._frame:
            name = hint if argument.kind in ("rng", "control") else self.fresh(hint)
            self._frame[key] = (name, letter, argument)
        return self._frame[key][0]

    @property
    def rng(self) -> str:
        return self._word("rng", "rng", "S", Argument("rng"))

    @property
    def control(self) -> str:
        return self._word("control", "control", "I", Argument("control"))

    @property
    def sweep(self) -> str:
        return f"{self.control}[{SWEEP}]"

    @property
    def warmup(self) -> str:
        return f"{self.control}[{WARMUP}]"

    def pointer(self, variable: Variable, whole: bool = False) -> str:
        whole = whole if variable.constant else is_whole_buffer(variable)
        argument = self.memory.argument(variable, whole)
        return self._word(argument, variable.name, "I" if whole else "R", argument)

    def size(self, value: int, hint: str = "n") -> str:
        if value <= _LARGEST_LITERAL:
            return str(value)
        return self._word(("size", value), hint, "i", Argument("size", int(value)))

    def by_part(self, hint: str, values: Sequence[int]) -> str:
        return self._word(("part", hint), hint, "i", Argument("part", tuple(map(int, values))))

    def callback(self, callback: Callback) -> str:
        return self._word(callback, "own_update", "i", Argument("callback", callback))

    def scratch(self, hint: str, *shape: int, fill: float | None = None) -> Variable:
        """A chain's own array, which lasts between sweeps. An int `fill` makes it whole."""
        return Variable(hint, shape, None if fill is None else np.full(shape, fill), "scratch")

    def call(self, kernel: str, *arguments: str) -> str:
        self._kernels[kernel] = None
        return f"{kernel}({', '.join(arguments)})"

    def line(self, text: str) -> None:
        self.stack[-1].lines.append(text)

    def let(self, hint: str, text: str) -> str:
        name = self.fresh(hint)
        self.line(f"{name} = {text}")
        return name

    def bind(self, symbol: Symbol, text: str) -> None:
        """The symbol's value for the rest of this block; it must be an int for an `Index`."""
        self.stack[-1].symbols[symbol] = text

    def changed(self, *variables: Variable) -> None:
        """Forget whatever was computed from variables that have just been written."""
        for scope in self.stack:
            assert scope.trips is None or scope.writes >= {*variables}, "a loop must declare writes"
            scope.writes.update(variables)
            scope.known = {k: v for k, v in scope.known.items() if k[0].reads.isdisjoint(variables)}

    def fail_if(self, test: str, variable: Variable, text: str, element: str | None = None) -> None:
        self._failures.append(
            Failure(variable.name, None if element is None else variable.shape, text)
        )
        with self.block(f"if {test}:", conditional=True):
            if element is not None and variable.shape:
                self.line(f"{self.control}[{FAILED_ELEMENT}] = {element}")
            self.line(f"return {len(self._failures)}")

    def count_if(self, test: str, text: str) -> None:
        """Warn after the run if the test held past warm-up; `{count}` in the text is how often."""
        with self.block(f"if ({test}) and {self.sweep} >= {self.warmup}:", conditional=True):
            self.line(f"{self.pointer(self.memory.tally(text))}[0] += 1.0")

    @contextmanager
    def detached(self, scope: Scope) -> Iterator[Scope]:
        """Write into a block that the caller will place."""
        self.stack.append(scope)
        yield scope
        self.stack.pop()

    @contextmanager
    def block(
        self,
        header: str,
        trips: float | None = None,
        conditional: bool = False,
        writes: Iterable[Variable] = (),
    ) -> Iterator[None]:
        """A loop must name the variables that it writes and that an expression in it reads."""
        with self.detached(Scope(header, trips, conditional, set(writes))) as scope:
            yield
        self.stack[-1].lines.extend(scope.render())

    @contextmanager
    def loop(
        self,
        index: Index,
        limits: str | None = None,
        writes: Iterable[Variable] = (),
        trips: float | None = None,
    ) -> Iterator[str]:
        """Over the index's extent, or over `range(limits)`, which may be empty."""
        name = self.fresh(index.name)
        stop = limits or self.size(index.extent, index.label or f"n_{index.name}")
        trips = index.extent if trips is None else trips
        skippable = limits is not None or index.extent == 0
        with self.block(f"for {name} in range({stop}):", trips, skippable, writes):
            self.bind(index, name)
            yield name

    @contextmanager
    def loops(self, indices: Sequence[Index], writes: Iterable[Variable] = ()) -> Iterator[None]:
        written = tuple(writes)
        with ExitStack() as stack:
            for index in indices:
                stack.enter_context(self.loop(index, writes=written))
            yield

    @contextmanager
    def outside(self, depth: int) -> Iterator[None]:
        """Write into an enclosing block, just before the block that is open inside it."""
        inner, self.stack = self.stack[depth + 1 :], self.stack[: depth + 1]
        yield
        self.stack += inner

    def finish(self, parts: int = 1) -> Routine:
        words = list(self._frame.values())
        lines = [line for note in self.notes for line in comment(note)]
        if words:
            names = ", ".join(name for name, _, _ in words) + "," * (len(words) == 1)
            letters = "".join(letter for _, letter, _ in words)
            wrapped = textwrap.wrap(f"({names})", 72, subsequent_indent=" ", break_long_words=False)
            lines += [*wrapped[:-1], f"{wrapped[-1]} = unpack(frame, {letters!r})"]
        body = Scope(f"def {self.name}(frame):", lines=[*lines, *self.stack[0].lines, "return 0"])
        modules = kernel_modules() | _INTRINSICS
        return Routine(
            self.name,
            tuple(f"from {modules[k]} import {k}" for k in self._kernels if k in _INLINED),
            tuple((k, kernel_letters(k)) for k in self._kernels if k not in _INLINED),
            "\n".join(["@update", *body.render()]) + "\n",
            tuple(argument for _, _, argument in words),
            tuple(self._failures),
            parts,
        )

"""What generated modules import: the way into a frame, and the way out to other machine code.

An update takes one argument, its frame: a list of addresses and sizes.
"""

from collections.abc import Callable
from typing import Any

from gibbsgraph.native.lowering.definitions import Definition, External, Instruction
from gibbsgraph.native.lowering.values import (
    INTEGERS,
    WHOLE,
    Kind,
    Scalar,
    Static,
    Value,
    literal,
)
from gibbsgraph.native.lowering.writer import Writer

UPDATE_LETTERS = "iI"


def instruction(write: Callable[..., Value]) -> Callable[..., Any]:
    """An operation for compiled code only, from a function that writes its LLVM instructions."""
    return Instruction(write)  # type: ignore[return-value]


def update(function: Callable[[Any], int]) -> Definition:
    """Sums may be reordered, so that they use vector instructions. NaN and infinity are kept."""
    return Definition(function, reorders=True)


def external(name: str, letters: str) -> External:
    """A kernel that `native.library.link` has made known by name."""
    return External(symbol_of(name), letters)


def symbol_of(kernel: str) -> str:
    return f"gibbsgraph_kernel_{kernel}"


def _word_as(code: Writer, kind: Kind, word: Value) -> Scalar:
    word = code.to(WHOLE, word)
    return word if kind is WHOLE else code.emit(kind, f"inttoptr {word} to ptr")


@instruction
def unpack(code: Writer, frame: Value, letters: Static) -> Value:
    """A frame's words, each as the kind that its letter stands for."""
    return tuple(
        _word_as(code, Kind(letter), code.load(frame, literal(place)))
        for place, letter in enumerate(letters.thing)
    )


@instruction
def call_update(code: Writer, address: Value, frame: Value) -> Value:
    function, argument = _word_as(code, INTEGERS, address), _word_as(code, INTEGERS, frame)
    return code.emit(WHOLE, f"call i64 {function.text}({argument})")

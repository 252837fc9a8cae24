"""The calling convention that kernels and generated code share.

In a sweep an array is a bare pointer, which costs nothing to pass and compiles quickly. A kernel
therefore only indexes its arrays, with one integer that is not negative, and takes their lengths
as arguments. From Python it takes numpy arrays instead.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from gibbsgraph.native.calling import Kernel
from gibbsgraph.native.lowering.values import Integers as Integers
from gibbsgraph.native.lowering.values import Reals as Reals
from gibbsgraph.native.lowering.values import Stream as Stream
from gibbsgraph.native.lowering.writer import Writer
from gibbsgraph.native.runtime import instruction

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. Generated code calls it as machine code that is cached on its own.

    Its annotations are its signature: float, int, None, Reals, Integers or Stream.
    """
    return cast(Function, Kernel(function))


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops use vector instructions."""
    return cast(Function, Kernel(function, reorders=True))


def inline_kernel(function: Function) -> Function:
    """A kernel of a few instructions, which is compiled into each of its callers."""
    return cast(Function, Kernel(function, inline=True))


# shift(array, offset) points to the part of an array that starts at the offset.
shift = instruction(Writer.shift)

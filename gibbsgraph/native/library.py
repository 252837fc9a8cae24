"""The kernels as machine code that generated updates call by name.

Linking a kernel into each caller would optimise it again every time. Compiled once behind a
symbol, it costs a caller nothing to compile.
"""

import ctypes
import importlib
import inspect
import re
import traceback
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gibbsgraph.native import engine
from gibbsgraph.native.cache import Compiled, compile_source
from gibbsgraph.native.lowering.values import ANNOTATIONS
from gibbsgraph.native.runtime import symbol_of

_KERNELS = Path(__file__).parent.with_name("kernels")


@cache
def kernel_modules() -> dict[str, str]:
    """The module of each kernel, found without importing them all."""
    return {
        name: f"gibbsgraph.kernels.{path.stem}"
        for path in sorted(_KERNELS.glob("*.py"))
        for name in re.findall(
            r"^@\w*kernel\ndef ([a-z]\w*)\(", path.read_text("utf-8"), re.MULTILINE
        )
    }


@cache
def kernel_letters(name: str) -> str:
    function = getattr(importlib.import_module(kernel_modules()[name]), name)
    declared = inspect.signature(function.py_func)
    kinds = [declared.return_annotation, *(p.annotation for p in declared.parameters.values())]
    return "".join(ANNOTATIONS[kind].value for kind in kinds)


@cache
def native_kernel(name: str) -> Compiled:
    return compile_source(
        f"from {kernel_modules()[name]} import {name}", name, kernel_letters(name)
    )


def link(name: str) -> None:
    """Make a kernel known by name. It must be, before a module that calls it is loaded."""
    rare = name.startswith("rarely_")
    address = (
        ctypes.cast(_stub(name), ctypes.c_void_p).value if rare else native_kernel(name).address
    )
    engine.name_address(symbol_of(name), address or 0)


@cache
def _stub(name: str) -> Any:
    """Stands for a kernel that few runs need, and compiles it at its first call.

    Such a kernel is named rarely_..., takes only arrays and integers, and gives 0 if it fails.
    """
    kind = ctypes.CFUNCTYPE(*[ctypes.c_int64] * len(kernel_letters(name)))

    def call(*arguments: int) -> int:
        try:
            return int(kind(native_kernel(name).address)(*arguments))
        except BaseException:  # ctypes would hand the caller an undefined result
            traceback.print_exc()
            return 0

    return kind(call)


def call_kernel(name: str, *arguments: Any) -> Any:
    """Apply a kernel of real arguments to arrays, element by element."""
    function = np.frompyfunc(native_kernel(name).ctypes, len(arguments), 1)
    return np.asarray(function(*(np.asarray(value, float) for value in arguments)), float)

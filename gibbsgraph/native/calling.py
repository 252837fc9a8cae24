"""Calling a kernel from Python."""

from typing import Any

import numpy as np

from gibbsgraph.native.cache import compile_definition
from gibbsgraph.native.lowering.definitions import Definition
from gibbsgraph.native.lowering.values import POINTERS

_ARRAY_LETTERS = {np.dtype(name): kind.value for name, kind in POINTERS.items()}


class Kernel(Definition):
    """Takes numbers and contiguous numpy arrays, and is compiled at its first call."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._compiled: dict[str, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        letters, words = "", []
        for argument in arguments:
            if isinstance(argument, float):
                letters += "r"
            elif isinstance(argument, np.ndarray):
                if not argument.flags.c_contiguous:
                    raise ValueError(f"{self.__name__} takes only contiguous arrays.")
                letters += _ARRAY_LETTERS[argument.dtype]
                argument = argument.ctypes.data
            else:
                letters += "i"
            words.append(argument)
        if letters not in self._compiled:
            self._compiled[letters] = compile_definition(self, letters).ctypes
        return self._compiled[letters](*words)

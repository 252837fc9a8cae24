"""Running generated code in Python, over arrays that refuse an index out of range.

Kernels still run as machine code, so each array lies between guard words that they must not alter.
"""

import ast
import ctypes
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy import special

from gibbsgraph.kernels import driver
from gibbsgraph.native.library import kernel_letters, kernel_modules, native_kernel

_GUARD, _GUARD_WORD = 64, 0x7FF8_0000_0000_0001  # a NaN, and a huge index
_C_TYPES = {"i": ctypes.c_int64, "r": ctypes.c_double, "-": None}
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME = ("exp", "expm1", "log", "log1p", "sqrt", "floor", "ceil", "isnan", *_TRIGONOMETRIC)
_MATH = SimpleNamespace(
    **{name: getattr(np, name) for name in _SAME},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _TRIGONOMETRIC},
    lgamma=special.gammaln,
    inf=np.inf,
)


class Pointer:
    def __init__(self, values, name):
        self.values, self.name = values, name

    def _checked(self, index):
        if not isinstance(index, int | np.integer) or not 0 <= index < len(self.values):
            raise IndexError(f"{self.name}[{index!r}], of {len(self.values)} elements")
        return index

    def __getitem__(self, index):
        return self.values[self._checked(index)]

    def __setitem__(self, index, value):
        self.values[self._checked(index)] = value


class Guarded(Pointer):
    def __init__(self, array, name):
        self.words = np.full(array.size + 2 * _GUARD, _GUARD_WORD, np.int64)
        super().__init__(self.words[_GUARD:-_GUARD].view(array.dtype), name)
        self.values[:] = array.ravel()

    def require_intact(self):
        if (self.words[:_GUARD] != _GUARD_WORD).any() or (
            self.words[-_GUARD:] != _GUARD_WORD
        ).any():
            raise IndexError(f"a kernel wrote outside {self.name}")


def _shift(pointer, offset):
    if not 0 <= offset <= len(pointer.values):
        raise IndexError(f"shift({pointer.name}, {offset}), of {len(pointer.values)} elements")
    return Pointer(pointer.values[offset:], pointer.name)


@cache
def _kernel(name):
    letters = kernel_letters(name)
    types = [_C_TYPES.get(letter, ctypes.c_void_p) for letter in letters]
    function = ctypes.CFUNCTYPE(*types)(native_kernel(name).address)

    def call(*arguments):
        words = [
            float(a) if letter == "r" else int(a) if letter == "i" else a.values.ctypes.data
            for a, letter in zip(arguments, letters[1:], strict=True)
        ]
        result = function(*words)
        return np.float64(result) if letters[0] == "r" else result

    return call


def _function(routine):
    names = {node.id for node in ast.walk(ast.parse(routine.body)) if isinstance(node, ast.Name)}
    scope = {name: _kernel(name) for name in names & kernel_modules().keys()}
    scope |= {"math": _MATH, "np": np, "inf": np.inf, "nan": np.nan, "float": np.float64}
    scope |= {
        "update": lambda function: function,
        "unpack": lambda frame, _: frame,
        "shift": _shift,
    }
    exec(compile(routine.body, routine.name, "exec"), scope)
    return scope[routine.name]


def interpret(chain, sweeps):
    """Sweep on from a copy of a chain's memory. Gives the text of a step's failure, if any."""
    plan = chain.machine.plan
    arrays = {
        "rng": {None: Guarded(chain.rng, "rng")},
        "control": {None: Guarded(chain.control, "control")},
        "constant": {k: Guarded(array, f"constant {k}") for k, array in enumerate(plan.constants)},
        "buffer": {
            k: Guarded(array, plan.buffers[k].name) for k, array in enumerate(chain.buffers)
        },
    }

    def word(argument, part):
        if argument.kind in arrays:
            return arrays[argument.kind][argument.value]
        return argument.value[part] if argument.kind == "part" else argument.value

    steps = [
        (routine, _function(routine), [word(argument, part) for argument in routine.arguments])
        for routine, part in chain.machine.steps
    ]
    with np.errstate(all="ignore"):
        for _ in range(sweeps):
            for routine, function, frame in steps:
                code = function(frame)
                for array in frame:
                    if isinstance(array, Guarded):
                        array.require_intact()
                if code:
                    return f"{routine.name}: {routine.failures[code - 1].text}"
            arrays["control"][None][driver.SWEEP] += 1
    return None

"""sympy, imported only when it is first used, since that takes longer than a small model's run."""

import importlib
from collections.abc import Callable
from typing import Any


class _LazySympy:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that inspect a module's contents ask for these
            raise AttributeError(name)
        return getattr(importlib.import_module("sympy"), name)


sympy = _LazySympy()


def known(name: str) -> Callable[..., Any]:
    """One of sympy's own functions."""
    return lambda *arguments: getattr(sympy, name)(*arguments)


def undefined(name: str) -> Callable[..., Any]:
    """A function that sympy leaves as it is, and that stands for our operator or kernel."""
    return lambda *arguments: sympy.Function(name)(*arguments)


Abs, Max, Min = map(known, ("Abs", "Max", "Min"))
exp, log, loggamma, sqrt = map(known, ("exp", "log", "loggamma", "sqrt"))

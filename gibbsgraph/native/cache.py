"""Compiling a function once, and finding its machine code on disk ever after."""

import ctypes
import hashlib
import linecache
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gibbsgraph.native import engine
from gibbsgraph.native.entries import read_entry, write_entry
from gibbsgraph.native.interrupts import deferred_interrupt
from gibbsgraph.native.lowering.definitions import Definition
from gibbsgraph.native.lowering.module import ENTRY, lower
from gibbsgraph.native.lowering.values import Kind

_PACKAGE = Path(__file__).parent.parent
_IMPORTED = time.time()
_COMPILER = """from gibbsgraph.native.engine import machine_code
from gibbsgraph.native.lowering.module import lower"""
_C_TYPES: dict[str, Any] = {"i": ctypes.c_int64, "r": ctypes.c_double, "-": None}
_lock = threading.RLock()
_addresses: dict[str, int] = {}


@dataclass(frozen=True)
class Compiled:
    """Machine code in this process. `letters` are the kinds of its result and its arguments."""

    address: int
    letters: str

    @cached_property
    def ctypes(self) -> Any:
        """A Python function that calls it without the GIL, and takes an array by its address."""
        kinds = (_C_TYPES.get(letter, ctypes.c_void_p) for letter in self.letters)
        return ctypes.CFUNCTYPE(*kinds)(self.address)


@cache
def _module_text(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text("utf-8")
    # A file that changed since this process began may not be what it imported, and so compiles.
    changed = _IMPORTED < path.stat().st_mtime <= time.time()
    return f"{text}# as imported at {_IMPORTED!r}\n" if changed else text


def with_imports(source: str) -> list[str]:
    """The source, and the text of every module of ours that it imports, however indirectly."""
    texts, seen = [source], set()
    for text in texts:
        for module in _imports(text):
            if module not in seen:
                seen.add(module)
                texts.append(_module_text(module))
    return texts


@cache
def _imports(text: str) -> list[str]:
    found = []
    for module, names in re.findall(r"(?m)^(?:from|import) gibbsgraph\.([\w.]+)(.*)", text):
        if _PACKAGE.joinpath(*module.split(".")).is_dir():
            found += [f"{module}.{name}" for name in re.findall(r"(?:import|,) (\w+)", names)]
        else:
            found.append(module)
    return found


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


@cache
def _compiler_fingerprint() -> str:
    return _digest(*with_imports(_COMPILER))


@cache
def platform_fingerprint() -> str:
    """Of all but the source that machine code depends on: the processor and the versions."""
    return _digest(*engine.processor(), str(sys.version_info[:2]), np.__version__)[:24]


def _address(name: str, identity: list[str], module_text: Callable[[], str]) -> int:
    """Of the code that these texts stand for: in this process, else from the disk, else new."""
    key = _digest(name, *identity, _compiler_fingerprint(), platform_fingerprint())[:40]
    with _lock, deferred_interrupt():
        if key not in _addresses:
            symbol = f"gibbsgraph_{name}_{key}"
            if (code := read_entry(key)) is None:
                write_entry(key, code := engine.machine_code(module_text(), ENTRY, symbol))
            _addresses[key] = engine.load(code, symbol)
        return _addresses[key]


def compile_source(source: str, name: str, letters: str) -> Compiled:
    """A function that this module of Python defines or imports.

    Code that is cached is found by the source alone, with nothing imported or lowered.
    """

    def module_text() -> str:
        path = f"<generated {_digest(source)[:12]}>"
        names: dict[str, Any] = {}
        linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
        try:
            exec(compile(source, path, "exec"), names)
        finally:
            linecache.cache.pop(path, None)
        text, result = lower(names[name], [Kind(letter) for letter in letters[1:]])
        assert result is Kind(letters[0]), name
        return text

    return Compiled(_address(name, [letters, *with_imports(source)], module_text), letters)


def compile_definition(definition: Definition, letters: str) -> Compiled:
    """Any function of the subset, for arguments of these kinds."""
    text, result = lower(definition, [Kind(letter) for letter in letters])
    return Compiled(_address(definition.__name__, [text], lambda: text), result.value + letters)


def derived_from(modules: Iterable[str], derive: Callable[[], bytes]) -> bytes:
    """What `derive` gives, kept until one of these modules of ours, or one it imports, changes."""
    key = _digest(*with_imports("".join(f"import {module}\n" for module in modules)))[:40]
    if (payload := read_entry(key)) is None:
        write_entry(key, payload := derive(), quiet=True)
    return payload

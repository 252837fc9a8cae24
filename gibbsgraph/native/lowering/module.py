"""Lowering a function, with all that it calls, to the text of an LLVM module."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from gibbsgraph.native.lowering.definitions import Definition
from gibbsgraph.native.lowering.statements import RESULT, Body
from gibbsgraph.native.lowering.values import (
    NONE,
    NOTHING,
    POINTERS,
    TRUTH,
    WHOLE,
    Kind,
    Scalar,
    Type,
    Unsupported,
    Value,
    leaves,
    llvm_type,
    type_of,
)
from gibbsgraph.native.lowering.writer import METADATA, Writer

ENTRY = "gibbsgraph_entry"  # the module's one public function


def lower(definition: Definition, kinds: Sequence[Kind]) -> tuple[str, Kind]:
    """The module for arguments of these kinds, and the kind of its result."""
    module = _Module()
    code = Writer("", module.declarations)
    parameters = [Scalar(kind, f"%a{place}") for place, kind in enumerate(kinds)]
    result = module.call(code, definition, [*parameters])
    if not isinstance(result, Scalar):
        raise Unsupported(f"{definition.__name__} gives a tuple, which only compiled code can take")
    result = code.to(WHOLE, result) if result.kind is TRUTH else result
    code.leave(f"ret {result}")
    head = f"define {result.kind.llvm} @{ENTRY}({', '.join(map(str, parameters))}) nounwind"
    parts = [*module.parts, _function(head, code.lines), *module.declarations.values(), METADATA]
    return "\n".join(parts), result.kind


def _function(head: str, lines: list[str]) -> str:
    return "\n".join([head + " {", *lines, "}\n"])


class _Module:
    """Each function is lowered once for each list of types that it is called with."""

    def __init__(self) -> None:
        self.declarations: dict[str, str] = {}
        self.parts: list[str] = []
        self._constants: dict[int, Scalar] = {}
        self._functions: dict[tuple[Definition, Type], tuple[str, Type] | None] = {}

    def constant(self, array: Any) -> Scalar:
        if array.ndim != 1 or array.dtype.name not in POINTERS:
            raise Unsupported("a constant array must have one axis, and 64-bit elements")
        if id(array) not in self._constants:
            name, data = f"@table{len(self._constants)}", "\\" + array.tobytes().hex("\\")
            self.parts.append(f'{name} = private constant [{array.nbytes} x i8] c"{data}", align 8')
            self._constants[id(array)] = Scalar(POINTERS[array.dtype.name], name)
        return self._constants[id(array)]

    def call(self, code: Writer, definition: Definition, arguments: list[Value]) -> Value:
        names = [parameter.arg for parameter in definition.tree.args.args]
        if len(names) != len(arguments):
            raise Unsupported(f"{definition.__name__} takes {len(names)} arguments")
        given = tuple(
            # A tuple may stand for an array, so that a loop over it unrolls.
            value if kind is None or isinstance(value, tuple) else code.to(kind, value)
            for kind, value in zip(map(definition.declared, names), arguments, strict=True)
        )
        key = definition, type_of(given)
        if key not in self._functions:
            self._functions[key] = None
            self._functions[key] = self._define(definition, dict(zip(names, given, strict=True)))
        if (found := self._functions[key]) is None:
            raise Unsupported(f"{definition.__name__} calls itself")
        symbol, result = found
        call = f"call {llvm_type(result)} {symbol}({', '.join(map(str, leaves(given)))})"
        if result is NOTHING:
            code.lines.append(call)
            return NONE
        return _unpacked(code, result, code.register(call))

    def _define(self, definition: Definition, arguments: dict[str, Value]) -> tuple[str, Type]:
        symbol, numbers = f'@"{definition.__name__}.{len(self._functions)}"', count()
        parameters = {name: _named(type_of(value), numbers) for name, value in arguments.items()}
        types: dict[str, Type] = {}
        while True:
            body = Body(self, definition, types)
            body.write(parameters)
            if not body.variables.outdated:
                break
        result, code = types.pop(RESULT), body.code
        slots = [line for item in types.items() for line in body.variables.reservations(*item)]
        listed = ", ".join(map(str, leaves(tuple(parameters.values()))))
        inlining = "noinline" if code.out_of_line else "alwaysinline" * definition.inline
        head = f"define internal {llvm_type(result)} {symbol}({listed}) nounwind {inlining}"
        self.parts.append(_function(head, [*slots, *code.stack, *code.lines]))
        return symbol, result


def _named(kind: Type, numbers: Iterator[int]) -> Value:
    if isinstance(kind, tuple):
        return tuple(_named(part, numbers) for part in kind)
    return Scalar(kind, f"%a{next(numbers)}")


def _unpacked(code: Writer, kind: Type, register: str) -> Value:
    if not isinstance(kind, tuple):
        return Scalar(kind, register)
    return tuple(
        _unpacked(code, part, code.register(f"extractvalue {llvm_type(kind)} {register}, {place}"))
        for place, part in enumerate(kind)
    )

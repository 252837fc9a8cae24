"""Lowering the expressions of one function."""

import ast
import builtins
from typing import Any, Protocol

import numpy as np

from gibbsgraph.native.lowering.arithmetic import FUNCTIONS, binary, compare, unary
from gibbsgraph.native.lowering.definitions import Definition, External, Instruction
from gibbsgraph.native.lowering.values import (
    NONE,
    Kind,
    Scalar,
    Static,
    Type,
    Unsupported,
    Value,
    literal,
    scalar,
    type_of,
    wider,
)
from gibbsgraph.native.lowering.writer import Writer


class Module(Protocol):
    """What the functions of one module share."""

    declarations: dict[str, str]

    def constant(self, array: Any) -> Scalar: ...

    def call(self, code: Writer, definition: Definition, arguments: list[Value]) -> Value: ...


class Variables:
    """A function's variables, each in memory that LLVM later turns into registers.

    A variable has the widest type that is ever assigned to it. If an assignment widens one, what
    was written before is `outdated`, and the function must be written again with these `types`.
    """

    def __init__(self, code: Writer, types: dict[str, Type]) -> None:
        self._code, self.types, self.outdated = code, types, False

    def widen(self, name: str, value: Value) -> Value:
        kind = type_of(value)
        before = self.types.get(name, kind)
        self.types[name] = kind = wider(before, kind)
        self.outdated |= kind != before
        return self._code.convert(kind, value)

    def set(self, name: str, value: Value) -> None:
        self._store(name, self.widen(name, value))

    def _store(self, name: str, value: Value) -> None:
        if isinstance(value, tuple):
            for place, part in enumerate(value):
                self._store(f"{name}.{place}", part)
        else:
            self._code.lines.append(f'store {scalar(value)}, ptr %"{name}."')

    def get(self, name: str, kind: "Type | None" = None) -> Value:
        kind = self.types[name] if kind is None else kind
        if isinstance(kind, tuple):
            return tuple(self.get(f"{name}.{place}", part) for place, part in enumerate(kind))
        return self._code.emit(kind, f'load {kind.llvm}, ptr %"{name}."')

    def reservations(self, name: str, kind: Type) -> list[str]:
        if not isinstance(kind, tuple):
            return [f'%"{name}." = alloca {kind.llvm}']
        return [x for k, part in enumerate(kind) for x in self.reservations(f"{name}.{k}", part)]


def hidden_name(node: ast.expr | ast.stmt) -> str:
    """A variable of the compiler's own for this part of the source."""
    return f"{node.lineno}-{node.col_offset}-{node.end_lineno}-{node.end_col_offset}"


class Expressions:
    def __init__(self, module: Module, definition: Definition, types: dict[str, Type]) -> None:
        self.module, self.definition = module, definition
        # No flag here lets LLVM assume away NaN or infinity.
        flags = "contract reassoc nsz" if definition.reorders else "contract"
        self.code = Writer(flags, module.declarations)
        self.variables = Variables(self.code, types)
        self._locals = frozenset(definition.py_func.__code__.co_varnames)

    def number(self, node: ast.expr) -> Scalar:
        return scalar(self.value(node))

    def value(self, node: ast.expr) -> Value:
        code = self.code
        match node:
            case ast.Name():
                return self._name(node.id)
            case ast.BinOp():
                left, right = self.number(node.left), self.number(node.right)
                return binary(code, type(node.op), left, right)
            case ast.Constant():
                return self._lift(node.value)
            case ast.Subscript():
                return self.element(self.value(node.value), self.number(node.slice))
            case ast.Call(keywords=[]):
                return self._call(self.value(node.func), self.values(node.args))
            case ast.Compare(ops=[sign], comparators=[other]):
                left, right = self.number(node.left), self.number(other)
                return compare(code, type(sign), left, right)
            case ast.UnaryOp():
                return unary(code, type(node.op), self.number(node.operand))
            case ast.Tuple():
                return tuple(self.values(node.elts))
            case ast.Attribute() if isinstance(owner := self.value(node.value), Static):
                return self._lift(getattr(owner.thing, node.attr))
            case ast.IfExp():
                return self._conditional(node)
            case ast.BoolOp() | ast.Compare():
                return self._short_circuit(node)
        raise Unsupported(f"{ast.unparse(node)!r} is not supported")

    def values(self, nodes: list[ast.expr]) -> list[Value]:
        found: list[Value] = []
        for node in nodes:
            if not isinstance(node, ast.Starred):
                found.append(self.value(node))
            elif isinstance(parts := self.value(node.value), tuple):
                found += parts
            else:
                raise Unsupported("only a tuple can be unpacked")
        return found

    def branch(self, test: ast.expr, yes: str, no: str) -> None:
        code = self.code
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            self.branch(test.operand, no, yes)
        elif isinstance(test, ast.BoolOp):
            for part in test.values[:-1]:
                on = code.fresh()
                self.branch(part, *((on, no) if isinstance(test.op, ast.And) else (yes, on)))
                code.enter(on)
            self.branch(test.values[-1], yes, no)
        else:
            code.branch(code.truth(self.value(test)), yes, no)

    def element(self, whole: Value, index: Scalar) -> Value:
        if not isinstance(whole, tuple):
            return self.code.load(whole, index)
        if index.constant is not None:
            return whole[int(index.constant)]
        result = whole[0]
        for place, part in enumerate(whole[1:], 1):
            here = compare(self.code, ast.Eq, index, literal(place))
            result = self._either(here, part, result)
        return result

    def _either(self, test: Scalar, yes: Value, no: Value) -> Value:
        kind = wider(type_of(yes), type_of(no))
        if isinstance(yes, tuple) and isinstance(no, tuple):
            return tuple(self._either(test, *pair) for pair in zip(yes, no, strict=True))
        assert isinstance(kind, Kind)
        return self.code.select(test, self.code.to(kind, yes), self.code.to(kind, no))

    def _name(self, name: str) -> Value:
        if name in self._locals:
            if name not in self.variables.types:
                raise Unsupported(f"{name!r} is read before it is assigned")
            return self.variables.get(name)
        definition = self.definition
        for scope in (definition.outer_names, definition.py_func.__globals__, vars(builtins)):
            if name in scope:
                return self._lift(scope[name])
        raise Unsupported(f"{name!r} is not defined")

    def _lift(self, thing: Any) -> Value:
        """What a function reads from outside itself is a constant."""
        if isinstance(thing, np.generic):
            thing = thing.item()
        if isinstance(thing, int | float):
            return literal(thing)
        if isinstance(thing, tuple):
            return tuple(map(self._lift, thing))
        if isinstance(thing, np.ndarray):
            return self.module.constant(thing)
        return NONE if thing is None else Static(thing)

    def _conditional(self, node: ast.IfExp) -> Value:
        code, result = self.code, hidden_name(node)
        yes, no, end = code.fresh(), code.fresh(), code.fresh()
        self.branch(node.test, yes, no)
        for label, part in ((yes, node.body), (no, node.orelse)):
            code.enter(label)
            self.variables.set(result, self.value(part))
            code.jump(end)
        code.enter(end)
        return self.variables.get(result)

    def _short_circuit(self, node: ast.BoolOp | ast.Compare) -> Value:
        """`and`, `or` or a chain of comparisons: the first part that settles it, or the last."""
        code, result, end = self.code, hidden_name(node), self.code.fresh()
        stops_at_true = isinstance(node, ast.BoolOp) and isinstance(node.op, ast.Or)

        def offer(part: Value) -> None:
            self.variables.set(result, part)
            on = code.fresh()
            code.branch(code.truth(part), *((end, on) if stops_at_true else (on, end)))
            code.enter(on)

        if isinstance(node, ast.BoolOp):
            for part in node.values:
                offer(self.value(part))
        else:
            right = self.number(node.left)
            for sign, other in zip(node.ops, node.comparators, strict=True):
                left, right = right, self.number(other)
                offer(compare(code, type(sign), left, right))
        code.enter(end)
        return self.variables.get(result)

    def _call(self, function: Value, arguments: list[Value]) -> Value:
        code, called = self.code, function.thing if isinstance(function, Static) else function
        if isinstance(called, Definition):
            return self.module.call(code, called, arguments)
        if isinstance(called, Instruction):
            return called.write(code, *arguments)
        if isinstance(called, External):
            result, *kinds = map(Kind, called.letters)
            if len(kinds) != len(arguments):
                raise Unsupported(f"{called.symbol} takes {len(kinds)} arguments")
            return code.call(called.symbol, result, *map(code.to, kinds, arguments), pure=False)
        if called is len and isinstance(arguments[0], tuple):
            return literal(len(arguments[0]))
        if callable(called) and called in FUNCTIONS:
            return FUNCTIONS[called](code, *map(scalar, arguments))
        raise Unsupported(f"{called!r} cannot be called from compiled code")

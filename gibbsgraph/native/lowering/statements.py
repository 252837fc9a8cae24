"""Lowering the statements of one function."""

import ast

from gibbsgraph.native.lowering.arithmetic import binary, compare
from gibbsgraph.native.lowering.definitions import Definition
from gibbsgraph.native.lowering.expressions import Expressions, Module, hidden_name
from gibbsgraph.native.lowering.values import (
    NONE,
    NOTHING,
    WHOLE,
    Scalar,
    Type,
    Unsupported,
    Value,
    literal,
    llvm_type,
    scalar,
)

RESULT = "return"  # the variable that holds it, which no Python name can be


class LoweringError(Exception):
    """A kernel or a generated function steps outside the subset, at a line that this names."""


class Body(Expressions):
    """One pass over a function. `types` holds what earlier passes found out about its variables."""

    def __init__(self, module: Module, definition: Definition, types: dict[str, Type]) -> None:
        super().__init__(module, definition, types)
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go

    def write(self, parameters: dict[str, Value]) -> None:
        for name, value in parameters.items():
            self.variables.set(name, value)
        self._block(self.definition.tree.body)
        result = self.variables.types.setdefault(RESULT, NOTHING)
        self.code.leave("ret void" if result is NOTHING else f"ret {llvm_type(result)} undef")

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if not self.code.reachable:
                return
            try:
                self._statement(statement)
            except Unsupported as reason:
                place = f"{self.definition.path}, line {statement.lineno}"
                line = self.definition.line(statement.lineno)
                raise LoweringError(f"{place}: {reason}.\n    {line}") from None

    def _statement(self, node: ast.stmt) -> None:
        code = self.code
        match node:
            case ast.Assign():
                value = self.value(node.value)
                for target in node.targets:
                    self._assign(target, value)
            case ast.AnnAssign(value=ast.expr() as given):
                self._assign(node.target, self.value(given))
            case ast.AugAssign():
                self._change(node)
            case ast.Expr():
                self.value(node.value)
            case ast.If():
                yes, no, end = code.fresh(), code.fresh(), code.fresh()
                self.branch(node.test, yes, no)
                for label, statements in ((yes, node.body), (no, node.orelse)):
                    code.enter(label)
                    self._block(statements)
                    code.jump(end)
                code.enter(end)
            case ast.For(orelse=[]):
                self._for(node)
            case ast.While(orelse=[]):
                top, inside, end = code.fresh(), code.fresh(), code.fresh()
                code.enter(top)
                self.branch(node.test, inside, end)
                code.enter(inside)
                self._looped(node.body, top, end)
                code.jump(top)
                code.enter(end)
            case ast.Continue() | ast.Break():
                code.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Return():
                self._return(NONE if node.value is None else self.value(node.value))
            case ast.Pass():
                pass
            case _:
                raise Unsupported("this kind of statement is not supported")

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name():
                self.variables.set(target.id, value)
            case ast.Subscript():
                self.code.store(self.value(target.value), self.value(target.slice), value)
            case ast.Tuple() if isinstance(value, tuple) and len(value) == len(target.elts):
                for part, given in zip(target.elts, value, strict=True):
                    self._assign(part, given)
            case _:
                raise Unsupported(f"this value cannot be assigned to {ast.unparse(target)}")

    def _change(self, node: ast.AugAssign) -> None:
        code, target = self.code, node.target

        def changed(old: Scalar) -> Scalar:
            return binary(code, type(node.op), old, self.number(node.value))

        if isinstance(target, ast.Subscript):
            array, index = self.value(target.value), self.value(target.slice)
            code.store(array, index, changed(code.load(array, index)))
        else:
            self._assign(target, changed(self.number(target)))

    def _looped(self, statements: list[ast.stmt], again: str, end: str) -> None:
        self._loops.append((again, end))
        self._block(statements)
        self._loops.pop()

    def _for(self, node: ast.For) -> None:
        """Over a range or a tuple."""
        code, items, counter = self.code, None, hidden_name(node)
        match node.iter:
            case ast.Call(func=ast.Name(id="range"), args=arguments):
                limits = [code.to(WHOLE, limit) for limit in self.values(arguments)]
            case _ if isinstance(items := self.value(node.iter), tuple):
                limits = [literal(len(items))]
            case _:
                raise Unsupported("a loop must be over a range or a tuple")
        start, stop, step = [*[literal(0)] * (len(limits) == 1), *limits, literal(1)][:3]
        top, inside, again, end = (code.fresh() for _ in range(4))
        self.variables.set(counter, start)
        code.enter(top)
        count = scalar(self.variables.get(counter))
        code.branch(self._goes_on(count, stop, step), inside, end)
        code.enter(inside)
        self._assign(node.target, count if items is None else self.element(items, count))
        self._looped(node.body, again, end)
        code.enter(again)
        self.variables.set(counter, binary(code, ast.Add, count, step))
        code.jump(top)
        code.enter(end)

    def _goes_on(self, count: Scalar, stop: Scalar, step: Scalar) -> Scalar:
        code = self.code
        if step.constant is not None:
            return compare(code, ast.Lt if step.constant > 0 else ast.Gt, count, stop)
        below, above = (compare(code, sign, count, stop) for sign in (ast.Lt, ast.Gt))
        return code.select(compare(code, ast.Gt, step, literal(0)), below, above)

    def _return(self, value: Value) -> None:
        if declared := self.definition.declared(RESULT):
            value = self.code.convert(declared, value)
        value = self.variables.widen(RESULT, value)
        self.code.leave("ret void" if value is NONE else f"ret {self._packed(value)}")

    def _packed(self, value: Value) -> str:
        """A value with its type. A tuple becomes one structure."""
        if not isinstance(value, tuple):
            return str(value)
        parts = [self._packed(part) for part in value]
        kind = "{" + ", ".join(part.rpartition(" ")[0] for part in parts) + "}"
        whole = "undef"
        for place, part in enumerate(parts):
            whole = self.code.register(f"insertvalue {kind} {whole}, {part}, {place}")
        return f"{kind} {whole}"

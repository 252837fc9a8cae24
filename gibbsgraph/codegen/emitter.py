"""Expressions as scalar Python, with shared and loop-invariant parts computed once."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import (
    TRUE,
    Apply,
    Array,
    Const,
    Expr,
    Index,
    Op,
    Reduce,
    Ref,
    Symbol,
    Variable,
    is_op,
)
from gibbsgraph.algebra.operators import operator
from gibbsgraph.algebra.printing import to_text
from gibbsgraph.algebra.rewrite import rebuild, substitute
from gibbsgraph.algebra.sums import fold_data
from gibbsgraph.codegen.function import Function, Scope
from gibbsgraph.codegen.log_forms import CARRIED_OPERATORS, LogForms
from gibbsgraph.codegen.memory import Memory, is_whole_buffer
from gibbsgraph.codegen.placement import Placement
from gibbsgraph.kernels.continuous import BELOW_ONE
from gibbsgraph.kernels.edges import NEAR_ONE

REAL, WHOLE, TEST = "real", "whole", "test"
_ARRAY_KERNELS = {
    "inverse": "matrix_inverse",
    "logdet": "matrix_logdet",
    "cholesky": "matrix_cholesky",
    "sort": "vector_sort",
    "log_symmetric": "vector_log_symmetric",
    "rank": "vector_rank",
    "order": "vector_order",
}
_POWERS = {
    2: "({0} * {0})",
    3: "({0} * {0} * {0})",
    -2: "(1.0 / ({0} * {0}))",
    0.5: "math.sqrt({0})",
    -0.5: "(1.0 / math.sqrt({0}))",
}
_LONGEST_LINE = 400


def literal(value: float) -> str:
    return repr(value) if value >= 0 or math.isnan(value) else f"({value!r})"


def bare(text: str) -> str:
    """Without the brackets around the whole."""
    depth = 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return bare(text[1:-1]) if 0 < place == len(text) - 1 else text
    return text


def accumulate(name: str, target: str, value: str) -> str:
    if name in ("sum", "product"):
        return f"{target} {'+=' if name == 'sum' else '*='} {bare(value)}"
    return f"{target} = {name}({target}, {bare(value)})"


class Emitter(Function):
    """`real`, `whole` and `test` give an expression's code, and write the lines that it needs."""

    def __init__(self, name: str, memory: Memory, in_chain: bool = True) -> None:
        super().__init__(name, memory)
        self.in_chain = in_chain  # whether later updates depend on what this one draws
        self.forms = LogForms(memory.carrying)
        self._coordinates: dict[Expr, Symbol] = {}
        self._verbatim = False
        self._placement = Placement()
        self._folded: dict[Expr, Expr] = {}
        self._describe: dict[Variable, Expr] = {}
        self._uses: Counter[Expr] = Counter()
        self._counted: set[Expr] = set()
        self._indexed = Variable("an array", ())

    def real(self, expr: Expr) -> str:
        return self._code(self._prepared(expr), REAL)

    def whole(self, expr: Expr) -> str:
        return self._code(self._prepared(expr), WHOLE)

    def test(self, expr: Expr) -> str:
        return self._code(self._prepared(expr), TEST)

    def expect(self, *exprs: Expr) -> None:
        """Announce expressions that are about to be used, so that what they share is named."""
        self._uses.update(map(self._prepared, exprs))

    def offset(self, ref: Ref) -> str:
        """An element's flat number."""
        return self._offset(Ref(ref.variable, tuple(map(self._prepared, ref.args))))

    def element(self, ref: Ref) -> str:
        return f"{self.pointer(ref.variable)}[{self.offset(ref)}]"

    def assign(self, ref: Ref, text: str) -> None:
        self.line(f"{self.element(ref)} = {bare(text)}")
        self.changed(ref.variable)

    def assign_coordinate(self, ref: Ref, coordinate: str) -> None:
        """Write an element of a carried node, given the name of its log or logit."""
        variable, place = ref.variable, self.offset(ref)
        self.line(f"{self.pointer(self.memory.coordinates(variable))}[{place}] = {coordinate}")
        self.line(f"{self.pointer(variable)}[{place}] = {self.value_at(variable, coordinate)}")
        self.changed(variable)

    def value_at(self, variable: Variable, coordinate: str) -> str:
        """The float that stands for a carried node's value at this coordinate."""
        if self.forms.units[variable]:
            return self.call("held_expit", coordinate)
        value = self.call("held_exp", coordinate)
        return f"min({value}, {BELOW_ONE})" if variable.interval.high <= 1 else value

    def carry(self, symbol: Symbol, like: Variable) -> Symbol:
        """Have a symbol stand for an element of a carried node. Gives its coordinate's symbol."""
        self.forms.adopt(symbol, like)
        self._coordinates[symbol] = Symbol("coordinate")
        return self._coordinates[symbol]

    @contextmanager
    def verbatim(self) -> Iterator[None]:
        """For expressions that have been through `forms.careful` already."""
        before, self._verbatim = self._verbatim, True
        yield
        self._verbatim = before

    def array(self, array: Expr, hint: str = "values") -> str:
        """A pointer to a row-major copy of an array, which the caller must not write to."""
        array = self._prepared(array)
        assert isinstance(array, Array)
        return self.pointer(self._buffer(array, hint))

    @contextmanager
    def when(self, test: Expr) -> Iterator[None]:
        if test is TRUE:
            yield
        else:
            with self.block(f"if {bare(self.test(test))}:", conditional=True):
                yield

    def _prepared(self, expr: Expr) -> Expr:
        if self.forms.units and not self._verbatim:
            expr = self.forms.careful(expr)
        before = len(self._folded)
        expr = fold_data(expr, self._folded)
        for source, result in list(self._folded.items())[before:]:
            if isinstance(result, Ref) and result.variable.constant and not isinstance(source, Ref):
                self._describe[result.variable] = source
        for node in expr.walk():
            if node not in self._counted:
                self._counted.add(node)
                self._uses.update(node.args)
        return expr

    def _once(self, expr: Expr, mode: str, compute: Callable[[], Any]) -> Any:
        """Compute in the best block, unless the result is at hand."""
        for scope in self.stack[self._placement.earliest(expr, self.stack) :]:
            if (expr, mode) in scope.known:
                return scope.known[expr, mode]
        with self.outside(self._placement.best(expr, self.stack)):
            result = self.stack[-1].known[expr, mode] = compute()
        return result

    def _is_whole(self, expr: Expr) -> bool:
        """Whether it can be computed in integers."""
        if isinstance(expr, Const):
            return expr.value.is_integer() and abs(expr.value) < 2**53
        if isinstance(expr, Ref):
            variable, interval = expr.variable, expr.variable.interval
            small = max(-interval.low, interval.high) < 2**31
            return is_whole_buffer(variable) or (variable.constant and interval.whole and small)
        if is_op(expr, "add") or (is_op(expr, "multiply") and len(expr.args) == 2):
            return all(map(self._is_whole, expr.args))
        return isinstance(expr, Index) or is_op(expr, "checked")

    def _code(self, expr: Expr, mode: str) -> str:
        if mode == TEST and not is_op(expr, *build.TRUTH_OPERATORS):
            return f"({self._code(expr, REAL)} != 0.0)"
        if mode == WHOLE and not self._is_whole(expr):
            return f"int({bare(self._code(expr, REAL))})"
        if mode == REAL and is_op(expr, *build.TRUTH_OPERATORS):
            return f"(1.0 if {self._code(expr, TEST)} else 0.0)"
        if mode == REAL and (isinstance(expr, Index) or is_op(expr, "checked")):
            return f"float({self._code(expr, WHOLE)})"
        if isinstance(expr, Const):
            return literal(int(expr.value) if mode == WHOLE else expr.value)
        if isinstance(expr, Symbol):
            return next(s.symbols[expr] for s in reversed(self.stack) if expr in s.symbols)
        hoisted = self._placement.best(expr, self.stack) < len(self.stack) - 1
        shared = self._uses[expr] > 1 and self._placement.cost(expr) > 1
        if hoisted or shared or isinstance(expr, Reduce) or self._placement.cost(expr) >= 20:
            return str(self._once(expr, mode, lambda: self._named(expr, self._compute(expr, mode))))
        return self._compute(expr, mode)

    def _named(self, expr: Expr, text: str) -> str:
        hint = f"{expr.variable.name}_now" if isinstance(expr, Ref) else "t"
        return text if text.isidentifier() else self.let(hint, bare(text))

    def _compute(self, expr: Expr, mode: str) -> str:
        if mode == REAL and (table := self._placement.tabulation(expr, self.stack)):
            whole = Array(table.keys, table.body)
            return self._compute(Ref(self._buffer(whole, "table"), table.place), mode)
        if isinstance(expr, Ref):
            if expr.variable in self._describe:
                source = self._describe.pop(expr.variable)
                name = self.pointer(expr.variable, mode == WHOLE)
                self.notes.append(f"{name} holds {to_text(source, self.memory.plan.index_base)}")
            return f"{self.pointer(expr.variable, mode == WHOLE)}[{self._offset(expr)}]"
        if isinstance(expr, Reduce):
            return self._reduce(expr)
        if isinstance(expr, Apply):
            whole_result = Apply(expr.name, expr.array)
            result = self._once(whole_result, "result", lambda: self._apply(whole_result))
            return self._compute(Ref(result, expr.position), mode)
        assert isinstance(expr, Op)
        return self._operation(expr, mode)

    def _offset(self, ref: Ref) -> str:
        parts, shape = [], ref.variable.shape
        for axis, arg in enumerate(ref.args):
            if arg.reads and not is_op(arg, "checked") and any(map(_may_be_nan, arg.walk())):
                arg = Op("checked", (arg, Const(shape[axis])))
            self._indexed, stride = ref.variable, math.prod(shape[axis + 1 :])
            place = self._code(arg, WHOLE)
            if place != "0":
                parts.append(place if stride == 1 else f"{place} * {self.size(stride, 'stride')}")
        return bare(" + ".join(parts)) or "0"

    def _buffer(self, array: Array, hint: str) -> Variable:
        def fill() -> Variable:
            buffer = self.scratch(hint, *array.shape)
            indices = tuple(map(self._unbound, array.indices))
            body = substitute(array.body, dict(zip(array.indices, indices, strict=True)))
            with self.loops(indices), self.verbatim():
                value = bare(self.real(body))
                self.line(f"{self.element(Ref(buffer, indices))} = {value}")
            self.stack[-1].writes.add(buffer)
            return buffer

        buffer: Variable = self._once(array, "buffer", fill)
        return buffer

    def _unbound(self, index: Index) -> Index:
        return index.copy() if any(index in scope.symbols for scope in self.stack) else index

    def _apply(self, expr: Apply) -> Variable:
        shape = expr.array.shape
        result = self.scratch(expr.name, *(() if expr.name == "logdet" else shape))
        work = self.scratch("work", 4 * math.prod(shape) + 4 * shape[0])
        source = self.pointer(self._buffer(expr.array, "matrix"))
        arguments = source, self.size(shape[0]), self.pointer(result), self.pointer(work)
        self.line(self.call(_ARRAY_KERNELS[expr.name], *arguments))
        self.stack[-1].writes.add(result)
        return result

    def _reduce(self, expr: Reduce) -> str:
        index = self._unbound(expr.index)
        body = substitute(expr.body, {expr.index: index} if index is not expr.index else {})
        ragged = expr.count is not Const(index.extent)
        limits = bare(self._code(expr.count, WHOLE)) if ragged else None
        if expr.name == "sum" and isinstance(body, Const) and math.isfinite(body.value):
            count = limits or self.size(index.extent, index.label or f"n_{index.name}")
            return f"({literal(body.value)} * ({count}))"
        total = self.let(
            "total" if expr.name == "sum" else expr.name, repr(build.NEUTRAL[expr.name])
        )
        with self.loop(index, limits), self.verbatim():
            self.line(accumulate(expr.name, total, self.real(body)))
        return total

    def _operation(self, expr: Op, mode: str) -> str:
        name, args = expr.name, expr.args
        if name in ("add", "multiply"):
            return self._chain(expr, mode)
        if name == "where":
            return self._choose(args[0], args[1], args[2], mode)
        if name == "weigh":
            return self._choose(build.equal(args[0], 0), Const(0), Op("multiply", args), REAL)
        if name in ("and", "or") and not self._placement.safe(args[1]):
            otherwise = Const(name == "or")
            yes, no = (args[1], otherwise) if name == "and" else (otherwise, args[1])
            return self._choose(args[0], yes, no, TEST)
        if name == "checked":
            return self._checked(*args)
        if name in CARRIED_OPERATORS:
            return self._carried(name, args[0])
        if name == "power" and isinstance(args[1], Const) and args[1].value in _POWERS:
            return _POWERS[args[1].value].format(self._named(expr, self._code(args[0], REAL)))
        inner = REAL
        if mode == TEST:
            inner = (
                TEST
                if name in ("and", "or", "not")
                else WHOLE
                if all(map(self._is_whole, args))
                else REAL
            )
        codes = [self._code(arg, inner) for arg in args]
        template = {"divide": "{0} / {1}", "power": "{0} ** {1}"}.get(name) or operator(name).code
        if template.isidentifier():
            return self.call(template, *map(bare, codes))
        if template.endswith(")") and not template.startswith("("):
            return template.format(*map(bare, codes))
        return f"({bare(template.format(*codes))})"

    def _carried(self, name: str, x: Expr) -> str:
        value = self._code(x, REAL)
        if isinstance(x, Ref):
            held = f"{self.pointer(self.memory.coordinates(x.variable))}[{self._offset(x)}]"
        else:
            held = self._code(self._coordinates[x], REAL)
        call = self.call(name, value, held)
        if name == "carried_gap":  # the usual case costs less than a call
            return f"((1.0 - {value}) if ({value} <= {NEAR_ONE}) else {call})"
        return call

    def _chain(self, expr: Op, mode: str) -> str:
        args, here = list(expr.args), len(self.stack) - 1
        steady = [arg for arg in args if self._placement.best(arg, self.stack) < here]
        if 1 < len(steady) < len(args):
            args = [rebuild(expr, steady, ()), *(arg for arg in args if arg not in steady)]
        elif expr.name == "multiply" and args[0] is Const(-1):
            return f"(-{self._code(-expr, mode)})"
        if expr.name == "add":
            args.sort(key=lambda arg: build.split_number(arg)[0] < 0)
        text = self._code(args[0], mode)
        for arg in args[1:]:
            minus = expr.name == "add" and build.split_number(arg)[0] < 0
            sign = " - " if minus else " + " if expr.name == "add" else " * "
            text += sign + self._code(-arg if minus else arg, mode)
            if len(text) > _LONGEST_LINE:
                text = self.let("t", text)
        return f"({text})"

    def _choose(self, test: Expr, yes: Expr, no: Expr, mode: str) -> str:
        condition = bare(self._code(test, TEST))
        scopes, codes = [Scope(f"if {condition}:", None, True), Scope("else:", None, True)], []
        for scope, branch in zip(scopes, (yes, no), strict=True):
            with self.detached(scope):
                codes.append(bare(self._code(branch, mode)))
        if not any(scope.lines for scope in scopes):
            return f"(({codes[0]}) if ({condition}) else ({codes[1]}))"
        result = self.fresh("t")
        for scope, code in zip(scopes, codes, strict=True):
            scope.lines.append(f"{result} = {code}")
            self.stack[-1].lines.extend(scope.render())
        return result

    def _checked(self, index: Expr, extent: Expr) -> str:
        assert isinstance(extent, Const)
        indexed = self._indexed
        place, size = self._named(index, self._code(index, REAL)), self.size(int(extent.value))
        base = self.memory.plan.index_base
        text = (
            f"its random index {to_text(index + base, base)} is not a whole number from {base} to "
            f"{extent.value - 1 + base:.0f}. Truncate the index's distribution to that range"
        )
        self.fail_if(f"not (0 <= {place} < {size} and {place} == np.floor({place}))", indexed, text)
        return f"int({place})"


def _may_be_nan(node: Expr) -> bool:
    return is_op(node, "divide", "power") or (isinstance(node, Op) and operator(node.name).costly)

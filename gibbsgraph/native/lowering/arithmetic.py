"""Python's operators and mathematical functions, as instructions.

Whole numbers have 64 bits. Nothing raises: as in numpy, a real operation outside its domain gives
NaN or infinity, and a whole division by zero gives 0.
"""

import ast
import math
import operator
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from gibbsgraph.native.lowering.values import (
    REAL,
    TRUTH,
    WHOLE,
    Kind,
    Scalar,
    Unsupported,
    Value,
    literal,
    scalar,
)
from gibbsgraph.native.lowering.writer import Writer

# For each operator: Python's own function, and the instructions for whole numbers and for reals.
_OPERATORS: dict[type, tuple[Callable[[Any, Any], Any], str, str]] = {
    ast.Add: (operator.add, "add nsw", "fadd"),
    ast.Sub: (operator.sub, "sub nsw", "fsub"),
    ast.Mult: (operator.mul, "mul nsw", "fmul"),
    ast.Div: (operator.truediv, "", "fdiv"),
    ast.FloorDiv: (operator.floordiv, "", ""),
    ast.Mod: (operator.mod, "", ""),
    ast.Pow: (operator.pow, "", ""),
    ast.BitAnd: (operator.and_, "and", ""),
    ast.BitOr: (operator.or_, "or", ""),
    ast.BitXor: (operator.xor, "xor", ""),
    ast.LShift: (operator.lshift, "shl", ""),
    ast.RShift: (operator.rshift, "ashr", ""),
}
_COMPARISONS: dict[type, tuple[str, str]] = {
    ast.Lt: ("slt", "olt"),
    ast.LtE: ("sle", "ole"),
    ast.Gt: ("sgt", "ogt"),
    ast.GtE: ("sge", "oge"),
    ast.Eq: ("eq", "oeq"),
    ast.NotEq: ("ne", "une"),
}
_ZERO, _ONE = literal(0), literal(1)


def _common(*values: Scalar) -> Kind:
    return REAL if any(value.kind is REAL for value in values) else WHOLE


def binary(code: Writer, sign: type, left: Scalar, right: Scalar) -> Scalar:
    if sign not in _OPERATORS:
        raise Unsupported(f"the operator {sign.__name__} is not supported")
    fold, for_wholes, for_reals = _OPERATORS[sign]
    if left.constant is not None and right.constant is not None:
        with suppress(ArithmeticError, TypeError, ValueError):
            if not isinstance(folded := fold(left.constant, right.constant), complex):
                return literal(folded)
    if sign is ast.Pow:
        return _power(code, left, right)
    if sign in (ast.FloorDiv, ast.Mod):
        return _divmod(code, left, right)[sign is ast.Mod]
    if for_reals and (not for_wholes or _common(left, right) is REAL):
        left, right = code.to(REAL, left), code.to(REAL, right)
        return code.emit(REAL, f"{for_reals} {code.flags} {left}, {right.text}")
    logical = left.kind is right.kind is TRUTH and for_wholes in ("and", "or", "xor")
    kind = TRUTH if logical else WHOLE
    return code.emit(kind, f"{for_wholes} {code.to(kind, left)}, {code.to(kind, right).text}")


def unary(code: Writer, sign: type, value: Scalar) -> Scalar:
    if sign is ast.Not:
        return code.emit(TRUTH, f"xor {code.truth(value)}, 1")
    if sign is ast.Invert:
        return binary(code, ast.BitXor, value, literal(-1))
    if sign is ast.UAdd:
        return code.to(_common(value), value)
    if value.constant is not None:
        return literal(-value.constant)
    if value.kind is REAL:
        return code.emit(REAL, f"fneg {code.flags} {value}")
    return binary(code, ast.Sub, _ZERO, value)


def compare(code: Writer, sign: type, left: Scalar, right: Scalar) -> Scalar:
    if sign not in _COMPARISONS:
        raise Unsupported(f"the comparison {sign.__name__} is not supported")
    if sign is ast.Lt and right.constant == math.inf:
        # LLVM would test the bits of a value that is compared with infinity, which is slower.
        sign, right = ast.LtE, literal(sys.float_info.max)
    kind, (for_wholes, for_reals) = _common(left, right), _COMPARISONS[sign]
    test = f"fcmp {code.flags} {for_reals}" if kind is REAL else f"icmp {for_wholes}"
    return code.emit(TRUTH, f"{test} {code.to(kind, left)}, {code.to(kind, right).text}")


def _power(code: Writer, base: Scalar, exponent: Scalar) -> Scalar:
    if exponent.kind is WHOLE and (count := int(exponent.constant or 0)) > 0:
        result = base = code.to(_common(base), base)
        for bit in bin(count)[3:]:
            result = binary(code, ast.Mult, result, result)
            result = binary(code, ast.Mult, result, base) if bit == "1" else result
        return result
    if _common(base, exponent) is WHOLE:
        raise Unsupported("a whole number can be raised only to a positive constant")
    return _library("llvm.pow.f64", code, base, exponent)


def _divmod(code: Writer, top: Scalar, bottom: Scalar) -> tuple[Scalar, Scalar]:
    """The machine rounds a quotient towards zero, and Python rounds it down."""
    kind = _common(top, bottom)
    top, bottom = code.to(kind, top), code.to(kind, bottom)
    if kind is REAL:
        rest = code.emit(REAL, f"frem {top}, {bottom.text}")
        exact = binary(code, ast.Div, binary(code, ast.Sub, top, rest), bottom)
        quotient = _library("llvm.rint.f64", code, exact)
    else:
        by_zero = compare(code, ast.Eq, bottom, _ZERO)
        top, bottom = code.select(by_zero, _ZERO, top), code.select(by_zero, _ONE, bottom)
        quotient, rest = (
            code.emit(WHOLE, f"{how} {top}, {bottom.text}") for how in ("sdiv", "srem")
        )
    opposite = binary(code, ast.BitXor, *(compare(code, ast.Lt, x, _ZERO) for x in (rest, bottom)))
    overshot = binary(code, ast.BitAnd, opposite, code.truth(rest))
    return (
        binary(code, ast.Sub, quotient, overshot),
        code.select(overshot, binary(code, ast.Add, rest, bottom), rest),
    )


def _library(name: str, code: Writer, *arguments: Scalar) -> Scalar:
    return code.call(name, REAL, *(code.to(REAL, argument) for argument in arguments))


def _whole(code: Writer, value: Scalar) -> Scalar:
    if value.kind is not REAL:
        return code.to(WHOLE, value)
    # Frozen, a real that is out of range gives some whole number and not undefined behaviour.
    return code.emit(WHOLE, f"freeze {code.emit(WHOLE, f'fptosi {value} to i64')}")


def _rounded(name: str, code: Writer, value: Scalar) -> Scalar:
    return _whole(code, _library(name, code, value) if value.kind is REAL else value)


def _extreme(sign: type, code: Writer, *values: Scalar) -> Scalar:
    """As in Python, a later value wins only by a comparison that holds, so a NaN never does."""

    def better(best: Scalar, other: Scalar) -> Scalar:
        return code.select(compare(code, sign, other, best), other, best)

    return reduce(better, (code.to(_common(*values), value) for value in values))


def _magnitude(code: Writer, value: Scalar) -> Scalar:
    if value.kind is REAL:
        return _library("llvm.fabs.f64", code, value)
    return _extreme(ast.Gt, code, value, unary(code, ast.USub, value))


def _sign(code: Writer, value: Scalar) -> Scalar:
    kind = _common(value)
    rest = code.to(kind, value)  # zero and NaN are their own signs
    for sign, result in ((ast.Gt, _ONE), (ast.Lt, literal(-1))):
        rest = code.select(compare(code, sign, value, _ZERO), code.to(kind, result), rest)
    return rest


def _size_is(sign: type, code: Writer, value: Scalar) -> Scalar:
    return compare(code, sign, _magnitude(code, value), literal(math.inf))


_KNOWN_TO_LLVM = ("exp", "log", "log2", "log10", "sqrt", "sin", "cos", "pow", "copysign", "fabs")
_FROM_C = (
    *("expm1", "log1p", "lgamma", "erf", "erfc", "hypot", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "nextafter"),
)
_ROUNDINGS = ("floor", "ceil", "trunc")
FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{getattr(math, name): partial(_library, f"llvm.{name}.f64") for name in _KNOWN_TO_LLVM},
    **{getattr(math, name): partial(_library, name) for name in _FROM_C},
    **{getattr(math, name): partial(_rounded, f"llvm.{name}.f64") for name in _ROUNDINGS},
    **{getattr(np, name): partial(_library, f"llvm.{name}.f64") for name in (*_ROUNDINGS, "rint")},
    np.sign: _sign,
    math.isnan: lambda code, value: compare(code, ast.NotEq, value, value),
    math.isinf: partial(_size_is, ast.Eq),
    math.isfinite: partial(_size_is, ast.Lt),
    abs: _magnitude,
    max: partial(_extreme, ast.Gt),
    min: partial(_extreme, ast.Lt),
    divmod: _divmod,
    int: _whole,
    float: lambda code, value: code.to(REAL, scalar(value)),
    bool: Writer.truth,
}

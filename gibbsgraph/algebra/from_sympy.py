"""Reading a sympy formula into an expression, by way of a recipe that needs no sympy."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from gibbsgraph.algebra import build
from gibbsgraph.algebra.lazy_sympy import sympy
from gibbsgraph.algebra.nodes import Const, Expr
from gibbsgraph.algebra.operators import OPERATORS
from gibbsgraph.errors import ModelError

# A float is itself, an int is the argument at that place, and a list is an operator's name and then
# its operands. JSON can hold it.
Recipe: TypeAlias = "float | int | list[Any]"

_LOGS = ("log", "log1p")
_RENAMED = {
    "Abs": "abs",
    "Add": "add",
    "And": "and",
    "Equality": "equal",
    "LessThan": "less_equal",
    "Max": "maximum",
    "Min": "minimum",
    "Mod": "modulo",
    "Not": "not",
    "Or": "or",
    "Pow": "power",
    "StrictLessThan": "less",
    "Unequality": "not_equal",
    "acos": "arccos",
    "acosh": "arccosh",
    "asin": "arcsin",
    "asinh": "arcsinh",
    "atan": "arctan",
    "atanh": "arctanh",
    "ceiling": "ceil",
    "loggamma": "log_gamma",
}


def from_sympy(formula: Any, symbols: Mapping[Any, Expr]) -> Expr:
    """An undefined sympy function is the operator or kernel of its name."""
    return follow(recipe_of(formula, list(symbols)), list(symbols.values()))


def follow(recipe: Recipe, arguments: Sequence[Expr]) -> Expr:
    if isinstance(recipe, list):
        return build.call(recipe[0], *(follow(part, arguments) for part in recipe[1:]))
    return arguments[recipe] if isinstance(recipe, int) else Const(recipe)


def recipe_of(formula: Any, symbols: Sequence[Any]) -> Recipe:
    if isinstance(formula, bool | int | float):
        return float(formula)
    if formula in symbols:
        return symbols.index(formula)
    if formula in (sympy.true, sympy.false):
        return float(bool(formula))
    if formula.is_Atom and formula.is_number:
        return float(formula)
    if formula.is_Mul:
        return _product(formula, symbols)
    name = type(formula).__name__
    if name == "Piecewise":
        result: Recipe = float("nan")
        for value, test in reversed(formula.args):
            result = ["where", recipe_of(test, symbols), recipe_of(value, symbols), result]
        return result
    if name in ("GreaterThan", "StrictGreaterThan"):
        return recipe_of(formula.reversed, symbols)
    args = [recipe_of(arg, symbols) for arg in formula.args]
    if name == "gamma":
        return ["exp", ["log_gamma", *args]]
    name = _RENAMED.get(name, name)
    if name not in OPERATORS and not isinstance(formula, sympy.core.function.AppliedUndef):
        raise ModelError(f"A density cannot use {formula}. Write it with elementary functions.")
    return [name, *args]


def _product(formula: Any, symbols: Sequence[Any]) -> Recipe:
    logs = [arg for arg in formula.args if type(arg).__name__ in _LOGS and arg.free_symbols][:1]
    below = [arg for arg in formula.args if arg.is_Pow and arg.exp == -1]
    above = [arg for arg in formula.args if arg not in logs and arg not in below]
    weight = [
        "divide",
        ["multiply", *(recipe_of(arg, symbols) for arg in above)],
        ["multiply", *(recipe_of(arg.base, symbols) for arg in below)],
    ]
    return ["weigh", weight, recipe_of(logs[0], symbols)] if logs else weight

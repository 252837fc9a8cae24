"""Code for steps that move the coordinate which a node carries, in place of its value."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY, ZERO, Expr, Variable
from gibbsgraph.codegen.edge_draws import count_clamped
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.ir.statements import Draw
from gibbsgraph.kernels.edges import KNEE
from gibbsgraph.kernels.slice import RUNAWAY
from gibbsgraph.schedule.joint_updates import Member

# A step that ends this near a bound, in relation to the bound's size, has few floats left to use.
_FEW_FLOATS = 2.0**-51
_NEAR_ZERO = 1e-290


@dataclass(frozen=True)
class Coordinate:
    """Pieces of code for the log, or if it is a `unit` the logit, of a carried node's elements."""

    code: Emitter
    variable: Variable
    unit: bool

    @staticmethod
    def of(code: Emitter, variable: Variable) -> "Coordinate | None":
        units = code.forms.units
        return Coordinate(code, variable, units[variable]) if variable in units else None

    def _arrays(self) -> tuple[str, str]:
        code = self.code
        return code.pointer(self.variable), code.pointer(code.memory.coordinates(self.variable))

    def at(self, place: str) -> str:
        """The present coordinate of the element with this flat number."""
        elements = (f"{array}[{place}]" for array in self._arrays())
        return self.code.call("carried_logit" if self.unit else "carried_log", *elements)

    def value(self, coordinate: str) -> str:
        return self.code.value_at(self.variable, coordinate)

    def put(self, place: str, coordinate: str) -> None:
        values, coordinates = self._arrays()
        self.code.line(f"{coordinates}[{place}] = {coordinate}")
        self.code.line(f"{values}[{place}] = {self.value(f'{coordinates}[{place}]')}")

    def ends(self, lower: str, upper: str) -> tuple[str, str]:
        """The coordinates of two bounds on the value."""
        return self._of(lower), self._of(upper)

    def _of(self, bound: str) -> str:
        if bound in ("0.0", "1.0" if self.unit else "inf"):
            return "-inf" if bound == "0.0" else "inf"
        inside = f"max({bare(bound)}, 0.0)"
        return (
            self.code.call("logit", f"min({inside}, 1.0)") if self.unit else f"math.log({inside})"
        )

    def ran_off(self, coordinate: str, draw: Draw) -> str:
        """A test that the step failed. Only under an improper prior is a huge value a failure."""
        return f"not {coordinate} < {'inf' if draw.family.proper else math.log(RUNAWAY)}"


def at_positions(member: Member, unit: bool) -> Member:
    """A joint move's member, with the bounds of its positions."""
    with np.errstate(divide="ignore"):
        lower, upper = (
            KNEE * np.arcsinh((np.log(ends) - (np.log1p(-ends) if unit else 0)) / KNEE)
            for ends in (member.lower, member.upper)
        )
    return replace(member, lower=lower, upper=upper, bends=False)


def count_at_a_bound(code: Emitter, draw: Draw, value: str, ends: tuple[Expr, Expr]) -> None:
    """Warn if a step of a node that carries nothing ends within rounding of a bound.

    Only a density that is infinite at the bound takes it there, and then some mass is lost.
    """
    tests = []
    for end in () if draw.family.discrete else ends:
        if end is ZERO:
            tests.append(f"abs({value}) < {_NEAR_ZERO}")
        elif end not in (INFINITY, MINUS_INFINITY) and not end.reads:
            reach = code.real(_FEW_FLOATS * build.call("abs", end))
            tests.append(f"abs({value} - {code.real(end)}) < {reach}")
    if tests:
        count_clamped(code, draw.cell, " or ".join(tests))

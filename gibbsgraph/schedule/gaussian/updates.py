"""The updates that move Gaussian unknowns."""

from dataclasses import dataclass

from gibbsgraph.algebra.nodes import Expr, Index, Ref, Variable
from gibbsgraph.kernels.scalar_scan import REST
from gibbsgraph.schedule.gaussian.layout import Layout
from gibbsgraph.schedule.gaussian.parts import Numbers
from gibbsgraph.schedule.updates import Update


@dataclass(frozen=True, eq=False)
class Scalar:
    cell: Ref
    lower: Expr
    upper: Expr


@dataclass(frozen=True, eq=False)
class Scan:
    """Slice steps for each scalar, under a log density of the state.

    A scalar rests if the other updates' squared steps are `enough` times those taken here.
    A scan is `far_reaching` if a scalar's posterior may span dozens of powers of ten.
    """

    scalars: tuple[Scalar, ...]
    density: Expr
    enough: float
    far_reaching: bool = False

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(scalar.cell.variable for scalar in self.scalars))

    @property
    def names(self) -> str:
        return ", ".join(repr(variable.name) for variable in self.variables)


_RESTING = f"Where warm-up shows that this gains little, a step is taken in one sweep of {REST}."


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianBlock(Update):
    """An exact joint draw, after the steps of `scan` with the block integrated out."""

    kind = "gaussian"
    shares_nodes = True
    elements: dict[Variable, Numbers]  # flat numbers; the block numbers them in this order
    layout: Layout
    scan: Scan | None = None

    @property
    def nodes(self) -> tuple[str, ...]:
        moved = self.scan.variables if self.scan else []
        return tuple(variable.name for variable in (*self.elements, *moved))

    @property
    def details(self) -> tuple[str, ...]:
        pattern, names = self.layout.pattern, ", ".join(repr(v.name) for v in self.elements)
        drawn = (
            f"The {pattern.elements:,} elements of {names} are drawn at once, "
            f"from a Cholesky factor that is {pattern.description}."
        )
        if self.scan is None:
            return (drawn,)
        first = f"Before that, slice steps move {self.scan.names} with the block integrated out."
        return drawn, first, _RESTING


@dataclass(frozen=True, eq=False)
class Standardised:
    """Rows whose `cell` is centre + spread * something that a move holds fixed."""

    domain: tuple[Index, ...]
    cell: Ref
    centre: Expr
    spread: Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class Interweaving(Update):
    """Steps of a layer's location and scale that carry the layer along (Yu and Meng 2011)."""

    kind = "interweaving"
    shares_nodes = True
    layers: tuple[Standardised, ...]
    scan: Scan

    @property
    def nodes(self) -> tuple[str, ...]:
        variables = (*self.scan.variables, *(layer.cell.variable for layer in self.layers))
        return tuple(dict.fromkeys(variable.name for variable in variables))

    @property
    def details(self) -> tuple[str, ...]:
        name = self.layers[0].cell.variable.name
        held = f"Slice steps move {self.scan.names} with the standardised values of {name!r} fixed."
        return held, _RESTING

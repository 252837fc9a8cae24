"""A compiled plan: generated functions, and the memory that their frames point into.

A plan holds only text, numbers and arrays, so it can be sent to another process.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.interval import Interval
from gibbsgraph.algebra.nodes import Variable


@dataclass
class Carrying:
    """The nodes that carry their logarithms, each with whether its coordinate is a logit.

    Those that `soar` may be too large for a float as well as too small. A `watched` node is not
    expected at an edge, but would mislead an update if it got there.
    """

    carried: dict[Variable, bool] = field(default_factory=dict)
    soar: set[Variable] = field(default_factory=set)
    watched: set[Variable] = field(default_factory=set)


@dataclass(frozen=True)
class Argument:
    """A word of a frame. For "part", `value` has one number for each part of the update."""

    kind: Literal["rng", "control", "constant", "buffer", "size", "part", "callback"]
    value: Any = None


@dataclass(frozen=True)
class Buffer:
    """Memory that each chain has to itself; eight bytes an element."""

    name: str
    shape: tuple[int, ...]
    initial: NDArray[Any] | None  # zeros if None
    whole: bool = False


@dataclass(frozen=True)
class Failure:
    """What an update's return code means. The control words tell the element."""

    node: str
    shape: tuple[int, ...] | None
    text: str


@dataclass(frozen=True)
class Tally:
    """A buffer that counts how often something befell a node after warm-up.

    `text` is the warning, in which `{count}` stands for that number.
    """

    buffer: int
    text: str


@dataclass(frozen=True, eq=False)
class Callback:
    """A user's update of the `free` elements of a node, and the values that it may read."""

    function: Callable[..., Any]
    node: str
    free: NDArray[np.bool_]
    interval: Interval
    changing: list[str]
    whole: list[str]
    fixed: dict[str, Any]


@dataclass(frozen=True)
class Routine:
    name: str
    imports: tuple[str, ...]
    kernels: tuple[tuple[str, str], ...]  # name and signature
    body: str
    arguments: tuple[Argument, ...]
    failures: tuple[Failure, ...]
    parts: int = 1


@dataclass
class Plan:
    sweep: list[Routine] = field(default_factory=list)
    after: list[Routine] = field(default_factory=list)
    constants: list[NDArray[Any]] = field(default_factory=list)
    buffers: list[Buffer] = field(default_factory=list)
    nodes: dict[str, int] = field(default_factory=dict)  # each node's buffer
    coordinates: dict[str, int] = field(default_factory=dict)  # see `kernels.edges`
    tallies: list[Tally] = field(default_factory=list)
    random_scan: bool = False
    index_base: int = 0


class Memory:
    """Gives each variable its place in a plan, once."""

    def __init__(
        self,
        plan: Plan,
        initial: dict[Variable, NDArray[np.float64]],
        carrying: Carrying | None = None,
    ) -> None:
        self.plan, self._initial, self.carrying = plan, initial, carrying or Carrying()
        self._coordinates: dict[Variable, Variable] = {}
        self._places: dict[tuple[Any, bool], Argument] = {}
        self._tallies: dict[str, Variable] = {}

    def argument(self, variable: Variable, whole: bool = False) -> Argument:
        """Constants can be had as reals or as whole numbers; a buffer has one type."""
        key = (id(variable.values) if variable.constant else variable, whole and variable.constant)
        if key not in self._places:
            self._places[key] = self._place(variable, whole)
            self._places[variable, True] = self._places[key]  # keeps the array, and its id, alive
        return self._places[key]

    def coordinates(self, node: Variable) -> Variable:
        """The array of coordinates that goes with a carried node."""
        if node not in self._coordinates:
            scale = "logit" if self.carrying.carried[node] else "log"
            array = Variable(f"{scale}_{node.name}", node.shape, role="scratch")
            self._coordinates[node] = array
            self.plan.coordinates[node.name] = self.argument(array).value
        return self._coordinates[node]

    def tally(self, text: str) -> Variable:
        """The one counter behind a warning."""
        if text not in self._tallies:
            counter = self._tallies[text] = Variable("tally", (1,), role="scratch")
            self.plan.tallies.append(Tally(self.argument(counter).value, text))
        return self._tallies[text]

    def _place(self, variable: Variable, whole: bool) -> Argument:
        plan = self.plan
        if variable.constant:
            values = np.asarray(variable.values)
            if whole and values.dtype.kind == "f":
                values = np.nan_to_num(values, posinf=2**62, neginf=-(2**62))
            plan.constants.append(np.asarray(values, np.int64 if whole else np.float64, order="C"))
            return Argument("constant", len(plan.constants) - 1)
        if variable.role == "node":
            plan.nodes[variable.name] = len(plan.buffers)
        initial = self._initial.get(variable, variable.values)
        plan.buffers.append(
            Buffer(variable.name, variable.shape, initial, is_whole_buffer(variable))
        )
        return Argument("buffer", len(plan.buffers) - 1)


def is_whole_buffer(variable: Variable) -> bool:
    values = variable.values
    return variable.role == "scratch" and values is not None and values.dtype.kind == "i"

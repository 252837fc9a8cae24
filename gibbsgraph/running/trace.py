"""What a run hands to the results stage: plain arrays and their labels."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

from numpy.typing import NDArray


@dataclass(frozen=True)
class NodeInfo:
    """How to label and summarise one monitored node."""

    shape: tuple[int, ...]
    role: Literal["latent", "deterministic", "imputed"]
    discrete: bool = False
    dims: tuple[str | None, ...] = ()
    # False where an element is observed, constant or undefined; None when every element varies.
    varying: NDArray[Any] | None = None
    # For a mixture's labels: the (node, axis) pairs that they index.
    selects: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class Moments:
    """Running moments of a node whose draws were not kept; each array is (chain, *shape)."""

    count: int
    mean: NDArray[Any]
    variance: NDArray[Any]


class Review(TypedDict):
    """What watching the chains' whole state showed. A trace's settings have it as "review"."""

    messages: list[str]  # each is a ConvergenceWarning
    stuck: list[str]  # the nodes that these say are stuck at different values


@dataclass
class Trace:
    """The draws of a run. Arrays in `draws` are (chain, draw, *shape), perhaps memory-mapped."""

    draws: dict[str, NDArray[Any]]
    nodes: dict[str, NodeInfo]
    observed: dict[str, NDArray[Any]] = field(default_factory=dict)  # NaN where missing
    coords: dict[str, list[Any]] = field(default_factory=dict)
    index_base: int = 0  # printed labels, and the values of mixture labels, count from here
    moments: dict[str, Moments] = field(default_factory=dict)
    # Seed, warm-up, thinning, seconds and the like; all of it can be written as JSON.
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what the user must be told about the run

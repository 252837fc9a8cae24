"""What a fit that has no model can still tell of a mixture, from its saved graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx

from gibbsgraph.results.elements import Array
from gibbsgraph.running.trace import Trace
from gibbsgraph.workflow.reordering import Followed


@dataclass(frozen=True)
class RememberedModel:
    """It can compute nothing, so it can only name the nodes that may have changed."""

    trace: Trace
    description: Mapping[str, Any] | None  # a checkpoint has none

    def first_value(self, name: str, count: int) -> float:
        """A Bernoulli label counts from 0, even in BUGS."""
        nodes = self.trace.nodes
        weighted = any(axis == len(nodes[n].shape) for n, axis in nodes[name].selects if n in nodes)
        return 0 if weighted else self.trace.index_base

    def follow(
        self,
        before: Trace,
        after: Trace,
        labels: Sequence[str],
        axes: Mapping[str, Sequence[int]],
        order: Array,
    ) -> Followed:
        moved, nodes = {*labels, *axes}, before.nodes
        formulas = {name for name, node in nodes.items() if node.role == "deterministic"}
        edges = (self.description or {}).get("graph", {}).get("edges")
        if edges is None:
            return Followed(unjudged=[name for name in nodes if name in formulas - moved])
        graph = nx.DiGraph([(a, b) for a, b in edges if b in formulas or b in labels])
        graph.add_nodes_from(nodes)
        # Without the formula, there is no telling a parent that all the components share from one
        # that holds a single component's value, unless another parent holds all their values.
        sources = [nx.ancestors(graph, name) & (nodes.keys() - formulas) for name in moved]
        unmoved = {name for found in sources if found.isdisjoint(moved) for name in found}
        stale = set().union(*(nx.descendants(graph, name) for name in moved | unmoved)) - moved
        return Followed(
            unjudged=[name for name in nodes if name in stale],
            unmoved=[name for name in nodes if name in unmoved],
        )

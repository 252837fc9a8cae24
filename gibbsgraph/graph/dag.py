"""The graph of named nodes, and Markov blankets on it."""

from typing import Any

import networkx as nx
import numpy as np

from gibbsgraph.algebra.nodes import Ref
from gibbsgraph.errors import unknown_node
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.statements import Define, Draw, Factor, Statement


def _kind(statement: Statement) -> str:
    if isinstance(statement, Define):
        return "deterministic"
    if isinstance(statement, Draw):
        values = statement.variable.values
        return "latent" if values is None or np.isnan(values).all() else "observed"
    assert isinstance(statement, Factor)
    return "constraint" if statement.conditions else "factor"


def named_graph(program: Program) -> Any:
    """A node's `kind` is latent, observed, deterministic, data, factor or constraint.

    A factor is a child of every node that it mentions. A node whose elements depend on each other
    is marked `serial` and has no edge to itself.
    """
    graph = nx.DiGraph()
    for statement in program.statements:
        name = statement.name
        if isinstance(statement, Factor) and statement.censors is not None:
            graph.add_node(name, censored=True)
        elif graph.nodes.get(name, {}).get("kind") in (None, "deterministic"):
            graph.add_node(name, kind=_kind(statement))
    for name, censored in graph.nodes(data="censored"):
        if censored and graph.nodes[name].get("kind") in (None, "latent"):
            graph.nodes[name]["kind"] = "observed"
    for statement in program.statements:
        refs = [n for _, expr in statement.inputs() for n in expr.walk() if isinstance(n, Ref)]
        for variable in dict.fromkeys(ref.variable for ref in refs):
            if variable.name == statement.name:
                if not isinstance(statement, Factor):
                    graph.nodes[statement.name]["serial"] = True
            elif not variable.constant or program.variables.get(variable.name) is variable:
                if variable.name not in graph:
                    graph.add_node(variable.name, kind="data")
                graph.add_edge(variable.name, statement.name)
    return graph


def observed_in(program: Program) -> list[str]:
    """The random nodes that were seen, wholly, in part or only between bounds."""
    statements = program.statements
    censors = [s for s in statements if isinstance(s, Factor) and s.censors is not None]
    censored = {s.name for s in censors if not (s.bounds_only and _is_parent(program, s.name))}
    names = [
        s.name
        for s in statements
        if isinstance(s, Draw)
        and (s.name in censored or not np.isnan(np.asarray(s.variable.values, float)).all())
    ]
    return list(dict.fromkeys(names))


def _is_parent(program: Program, name: str) -> bool:
    """Whether another random node depends on this one, which makes it a parameter."""
    graph = named_graph(program)
    return any(graph.nodes[n]["kind"] != "deterministic" for n in nx.descendants(graph, name))


def markov_blanket(graph: Any, name: str) -> set[str]:
    """The random nodes that share a density with this one; deterministic nodes are seen through."""
    if name not in graph:
        raise unknown_node(name, graph)

    def beyond(start: str, step: Any) -> set[str]:
        reached: set[str] = set()
        frontier = [start]
        while frontier:
            fresh = set(step(frontier.pop())) - reached
            reached |= fresh
            frontier += [node for node in fresh if graph.nodes[node]["kind"] == "deterministic"]
        return {node for node in reached if graph.nodes[node]["kind"] != "deterministic"}

    children = beyond(name, graph.successors)
    blanket = children.union(*(beyond(node, graph.predecessors) for node in (name, *children)))
    return {node for node in blanket if graph.nodes[node]["kind"] in ("latent", "observed")} - {
        name
    }

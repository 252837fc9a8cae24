"""Giving parameters their I(,) bounds back, in a program with nothing observed.

On an observed node those bounds are censoring, which such a program rightly leaves out.
"""

from collections.abc import Collection
from dataclasses import replace

import networkx as nx

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Array
from gibbsgraph.distributions.family import Condition
from gibbsgraph.graph.dag import named_graph
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.statements import Draw, Factor, Statement


def with_bounds(blank: Program, observed: Collection[str], *, truncate: bool = False) -> Program:
    """The bounds become constraints, as they are in the posterior.

    With `truncate` they are part of the node's distribution where they can be, so that a draw
    given its parents keeps to them.
    """
    factors = {
        s: _constraint(s)
        for s in blank.statements
        if isinstance(s, Draw) and s.left_out_bounds and s.name not in observed
    }
    constrained = replace(blank, statements=[*blank.statements, *factors.values()])
    if not (truncate and factors):
        return constrained
    graph = named_graph(constrained)
    statements: list[Statement] = []
    for each in blank.statements:
        if not isinstance(each, Draw) or each not in factors:
            statements.append(each)
            continue
        lower, upper = each.left_out_bounds
        later = {each.name, *nx.descendants(graph, each.name)}
        circular = any(variable.name in later for variable in lower.reads | upper.reads)
        if circular or any(isinstance(parameter, Array) for parameter in each.parameters):
            statements += [each, factors[each]]
        else:
            statements.append(replace(each, lower=lower, upper=upper))
    return replace(blank, statements=statements)


def _constraint(draw: Draw) -> Factor:
    (lower, upper), cell = draw.left_out_bounds, draw.cell
    tests = build.less_equal(lower, cell), build.less_equal(cell, upper)
    text = "the value must be within the bounds that I(,) sets"
    conditions = tuple(Condition(test, text, (), cell) for test in tests)
    return Factor(draw.domain + draw.block, draw.name, conditions=conditions, censors=cell)

"""Computing deterministic nodes from the draws of their parents."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from gibbsgraph.algebra.evaluate import Evaluator, grid, shape_of
from gibbsgraph.algebra.nodes import Symbol, Variable
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.ordering import Group, ordered_groups
from gibbsgraph.ir.statements import Define
from gibbsgraph.running.trace import Trace
from gibbsgraph.workflow.draws import Posterior, Values, cells_of


def recomputed(
    joint: Joint, trace: Trace, stale: Collection[Variable], unusable: Collection[Variable]
) -> dict[str, Values]:
    """New draws for the kept ones among the `stale` nodes, if the other draws decide them."""
    drawn, formulas = {draw.variable for draw in joint.unknowns}, _formulas(joint)
    kept = {v for v in (*drawn, *formulas) if v.name in trace.draws} - set(unusable)
    known = kept - set(stale)
    open_nodes = {v for v in formulas if v not in known and (v in kept or v not in drawn)}
    parents = {v: set().union(*(s.value.reads for s in own)) for v, own in formulas.items()}
    while blocked := {v for v in open_nodes if not parents[v] <= known | open_nodes}:
        open_nodes -= blocked
    wanted = [variable for variable in stale if variable in kept & open_nodes]
    needed, waiting = set(wanted), list(wanted)
    while waiting:
        fresh = parents[waiting.pop()] - needed
        needed |= fresh
        waiting += fresh & open_nodes
    statements = [s for v, own in formulas.items() if v in needed & open_nodes for s in own]
    if not statements:
        return {}
    groups = ordered_groups(joint.program, statements)
    posterior = Posterior(trace, "Computing deterministic nodes")
    posterior.require_room(sum(variable.size for variable in wanted))
    results = {variable: np.empty((posterior.count, *variable.shape)) for variable in wanted}
    cells = max(cells_of(s.value, s.domain) for s in statements) + sum(v.size for v in needed)
    for part in posterior.parts(needed & kept, cells):
        count, state = part.rows.stop - part.rows.start, dict(part.state)
        for variable in needed & open_nodes:
            start = state.get(variable, joint.constants.values[variable])
            state[variable] = np.array(np.broadcast_to(start, (count, *variable.shape)))
        for statement, points in (step for group in groups for step in _steps(group)):
            batch = np.arange(count).reshape([-1] + [1] * len(statement.domain))
            at = Evaluator(points, state, batch)
            cell = [at(arg).astype(np.int64) for arg in statement.cell.args]
            state[statement.variable][batch, *cell] = at(statement.value)
        for variable, values in results.items():
            values[part.rows] = state[variable]
    return {variable.name: posterior.by_chain(values) for variable, values in results.items()}


def _formulas(joint: Joint) -> dict[Variable, list[Define]]:
    """As the user wrote them, since a formula's own parents may be all that was kept."""
    formulas: dict[Variable, list[Define]] = {}
    for statement in joint.program.statements:
        if isinstance(statement, Define):
            resolved = joint.constants.resolve_inputs(statement)
            if resolved.value.reads:
                formulas.setdefault(statement.variable, []).append(resolved)
    return formulas


def _steps(group: Group) -> Iterator[tuple[Define, dict[Symbol, Any]]]:
    """A whole plate at once, or a recursion row by row."""
    statements = [statement for statement in group.statements if isinstance(statement, Define)]
    if group.order is None:
        yield statements[0], grid(statements[0].domain)
        return
    for place, row in group.order:
        domain = statements[place].domain
        position = np.unravel_index(row, shape_of(domain)) if domain else ()
        yield statements[place], dict(zip(domain, position, strict=True))

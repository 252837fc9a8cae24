"""Posterior predictive draws."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any

import networkx as nx
import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.draws import written_by
from gibbsgraph.errors import GibbsGraphWarning, ModelError
from gibbsgraph.graph.dag import named_graph
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.ordering import Group
from gibbsgraph.graph.ownership import NOBODY, find_owners
from gibbsgraph.graph.reads import input_reads
from gibbsgraph.ir.statements import Define, Draw, Factor
from gibbsgraph.kernels.discrete import LARGEST_COUNT
from gibbsgraph.running.forward import ForwardPass
from gibbsgraph.running.trace import Trace
from gibbsgraph.workflow.draws import Posterior, Values, observed_names
from gibbsgraph.workflow.old_rows import of_old_rows
from gibbsgraph.workflow.processes import Process, find_process


def predict(
    fitted: Joint, blank: Joint, observed: Collection[str], trace: Trace, seed: Any
) -> dict[str, Values]:
    """Draw the observed nodes, once for each posterior draw.

    `fitted` has the fit's data and `blank` the data to predict at. Neither observes anything.
    """
    if not observed:
        raise ModelError("The model has no observed node, so there is nothing to predict.")
    fresh, processes = _renewed(fitted, blank, observed, trace)
    groups = _groups_to_draw(blank, observed, fresh)
    posterior = Posterior(trace, "A prediction")
    statements = [statement for group in groups for statement in group.statements]
    reads = dict.fromkeys(read.variable for each in statements for read in input_reads(each))
    redrawn = {s.variable for s in statements if isinstance(s, Draw)}
    _warn_of_factors(blank, {v for v in redrawn if v.name not in observed})
    given = {draw.variable for draw in blank.unknowns} - redrawn
    rng = np.random.default_rng(seed)
    parents: dict[Variable, Iterator[Values]] = {
        v: processes[v.name].draws(posterior, rng) if v.name in processes else iter(posterior.of(v))
        for v in reads
        if v in given
    }
    wanted = [v for v in dict.fromkeys(written_by(groups)) if v.name in observed]
    posterior.require_room(sum(variable.size for variable in wanted))
    results: dict[Variable, Values] = {
        v: np.empty((posterior.count, *v.shape), _kind(v, blank, trace)) for v in wanted
    }
    forward = ForwardPass(blank, groups, seed)
    too_large: set[str] = set()
    for row in range(posterior.count):
        state = {variable: next(values) for variable, values in parents.items()}
        forward(state)
        for variable, values in results.items():
            values[row] = _in_range(variable, state[variable], values, too_large)
    for name in sorted(too_large):
        _warn(
            f"Some predictions of {name!r} are beyond the largest whole number that can be kept, "
            "about 9.2e18, and are kept as that number."
        )
    return {variable.name: posterior.by_chain(values) for variable, values in results.items()}


def _in_range(variable: Variable, drawn: Values, kept: Values, too_large: set[str]) -> Values:
    """The values as `kept` can hold them. If that changes any, the node joins `too_large`."""
    if kept.dtype.kind != "i" or not (np.abs(drawn) > LARGEST_COUNT).any():
        return drawn
    too_large.add(variable.name)
    return np.clip(drawn, -LARGEST_COUNT, LARGEST_COUNT)


def _renewed(
    fitted: Joint, blank: Joint, observed: Collection[str], trace: Trace
) -> tuple[set[str], dict[str, Process]]:
    """The latent nodes to draw from their priors, and those to draw given their fitted values."""
    if blank is fitted:
        return set(), {}
    fresh, correlated = (names - set(observed) for names in of_old_rows(fitted, blank))
    found = {n: find_process(n, fitted, blank, {*fresh, *observed}) for n in fresh}
    processes = {name: process for name, process in found.items() if process}
    for name in sorted(correlated - processes.keys()):
        _warn(
            f"{name!r} is drawn from its prior at the new inputs, even near the old ones. To have "
            "a Gaussian process follow the fit, declare it as one multivariate normal whose "
            "covariance is a formula in two elements' inputs."
        )
    for name in sorted(processes.keys() - trace.draws.keys()):
        del processes[name]
        _warn(
            f"{name!r} is drawn from its prior at the new inputs, because this fit did not keep "
            "its draws. To have it follow the fit, name it in monitor=."
        )
    return fresh - processes.keys(), processes


def _kind(variable: Variable, blank: Joint, trace: Trace) -> type:
    """Whole numbers cannot hold the NaN of a cell that nothing defines."""
    defined = find_owners(blank.program.statements)[variable] != NOBODY
    complete = (defined | blank.constants.fixed[variable]).all()
    return np.int64 if trace.nodes[variable.name].discrete and complete else float


def _warn_of_factors(blank: Joint, redrawn: set[Variable]) -> None:
    for term in blank.terms:
        factor = term.statement
        if isinstance(factor, Factor) and (names := [v.name for v in term.reads & redrawn]):
            part = "" if factor.censors is None else "the bounds of "
            _warn(
                f"{min(names)!r} is drawn afresh from its own distribution for this prediction, "
                f"which takes no account of {part}{factor.name!r}."
            )


def warn_of_unused_values(joint: Joint, new: Collection[str]) -> None:
    """New values of a covariate that has a distribution look like inputs, but are not used."""
    nodes, observed = joint.program.variables, observed_names(joint)
    replaced = [nodes[name] for name in new if name in nodes]
    for name in observed if replaced else ():
        node = nodes[name]
        given = any(each is node or _holds_values_of(each, node) for each in replaced)
        if given and (children := nx.descendants(named_graph(joint.program), name) & {*observed}):
            _warn(
                f"{name!r} has a distribution, so it is drawn again, and {min(children)!r} is "
                f"predicted from those draws. The new values of {name!r} are not used.",
                depth=5,
            )


def _holds_values_of(data: Variable, node: Variable) -> bool:
    if not data.constant or data.values is None or node.values is None:
        return False
    return np.array_equal(data.values, node.values, equal_nan=True)


def _warn(message: str, depth: int = 6) -> None:
    """`depth` counts the calls between here and the user's."""
    warnings.warn(message, GibbsGraphWarning, stacklevel=depth + 1)


def _groups_to_draw(blank: Joint, observed: Collection[str], fresh: set[str]) -> list[Group]:
    """A recursion through a node that is drawn again is run whole; of others, the formulas."""
    drawn, candidates = {*observed, *fresh}, []
    for group in blank.groups:
        if any(statement.name in drawn for statement in group.statements):
            candidates.append(group)
        elif any(isinstance(statement, Define) for statement in group.statements):
            candidates.append(_formulas_of(group))
    graph = nx.DiGraph()
    graph.add_nodes_from(observed)
    for statement in (statement for group in candidates for statement in group.statements):
        graph.add_edges_from((r.variable.name, statement.name) for r in input_reads(statement))
    needed = set(observed).union(*(nx.ancestors(graph, name) for name in observed))
    groups = [group for group in candidates if any(s.name in needed for s in group.statements)]
    for statement in (statement for group in groups for statement in group.statements):
        if isinstance(statement, Draw) and not statement.family.drawable:
            raise ModelError(
                f"{statement.name!r} cannot be predicted, because nothing can be drawn from its "
                f"family, {statement.family.name}. Give it a proper family with a quantile."
            )
    return groups


def _formulas_of(group: Group) -> Group:
    if group.order is None:
        return group
    kept = np.array([isinstance(statement, Define) for statement in group.statements])
    places, rows = group.order[kept[group.order[:, 0]]].T
    order = np.stack([(np.cumsum(kept) - 1)[places], rows], axis=1)
    return Group(tuple(s for s in group.statements if isinstance(s, Define)), order)

"""Which nodes a run keeps, and how they are labelled."""

from collections.abc import Mapping, Sequence

import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.errors import SettingsError, unknown_node
from gibbsgraph.graph.dag import observed_in
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.statements import Assignment, Define, Draw
from gibbsgraph.running.components import selected_axes
from gibbsgraph.running.stores import Column, Kept
from gibbsgraph.running.trace import NodeInfo

# What is kept without being asked for. It does not depend on the machine, so neither does a fit.
ALWAYS_KEPT = 1000  # elements of a node
LARGEST_KEPT = 100_000
KEPT_BYTES = 10**9  # between those sizes, nodes are kept while all the draws fit in this
_NAMED_IN_NOTE = 5


def monitor_names(joint: Joint, monitor: Sequence[str] | None) -> list[str] | None:
    variables = joint.program.variables
    for name in monitor or ():
        if name not in variables:
            raise unknown_node(name, variables)
        if variables[name].constant:
            raise SettingsError(f"{name!r} is data, so it has no draws. Leave it out of monitor.")
    return None if monitor is None else list(monitor)


def choose_kept(
    joint: Joint, nodes: Mapping[str, NodeInfo], names: Sequence[str] | None, draws: int
) -> Kept:
    """For a run of `draws` draws in all."""

    def column(name: str) -> Column:
        return Column(name, nodes[name].shape, nodes[name].discrete)

    if names is not None:
        return Kept(tuple(map(column, names)), ())
    changing = {s.variable for s in (*joint.unknowns, *joint.stored, *joint.outputs)}
    if joint.program.index_base == 0:  # a Python model names a constant to see it
        changing |= {s.variable for s in joint.program.statements if isinstance(s, Define)}
    candidates = [v for v in joint.program.variables.values() if v in changing]
    chosen = {variable for variable in candidates if variable.size <= ALWAYS_KEPT}
    room = KEPT_BYTES // (8 * draws) - sum(variable.size for variable in chosen)
    # Deterministic nodes come last, since their draws follow from the others'.
    for variable in sorted(
        candidates, key=lambda v: (nodes[v.name].role == "deterministic", v.size)
    ):
        if variable not in chosen and variable.size <= min(room, LARGEST_KEPT):
            chosen.add(variable)
            room -= variable.size
    return Kept(
        tuple(column(v.name) for v in candidates if v in chosen),
        tuple(Column(v.name, v.shape) for v in candidates if v not in chosen),
    )


def moments_note(kept: Kept) -> list[str]:
    names = [repr(column.name) for column in kept.moments]
    if len(names) > _NAMED_IN_NOTE:
        names[_NAMED_IN_NOTE:] = [f"{len(names) - _NAMED_IN_NOTE:,} more"]
    note = (
        f"To save memory, only the means and standard deviations of {', '.join(names)} were kept. "
        "To keep a large node's draws, name it in monitor= (--monitor)."
    )
    return [note] if names else []


def describe_nodes(joint: Joint) -> dict[str, NodeInfo]:
    nodes, observed = joint.program.variables, set(observed_in(joint.program))
    return {n: _describe(joint, v, n in observed) for n, v in nodes.items() if not v.constant}


def _describe(joint: Joint, variable: Variable, observed: bool) -> NodeInfo:
    own = [
        s for s in joint.program.statements if isinstance(s, Assignment) and s.variable is variable
    ]
    draws = [s for s in own if isinstance(s, Draw)]
    defined = np.zeros(variable.size, bool)
    for statement in own:
        defined[target_elements(statement)] = True
    fixed = joint.constants.fixed[variable]
    varying = defined.reshape(variable.shape) & ~fixed
    seen = bool(draws) and variable.values is not None and not np.isnan(variable.values).all()
    discrete = len(draws) == len(own) and all(draw.family.discrete for draw in draws)
    return NodeInfo(
        variable.shape,
        "imputed" if observed else "latent" if draws else "deterministic",
        bool(discrete and variable.interval.whole and (varying | fixed).all()),
        variable.dims,
        None if varying.all() else np.asarray(varying),
        selected_axes(joint, variable) if discrete and not seen else (),
    )

"""A mixture's structure: which axes of which nodes run over its components.

An axis one past a node's last stands for the pair (1 - value, value): a Bernoulli weight.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import TypeAlias

import networkx as nx

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import (
    ONE,
    ZERO,
    Apply,
    Const,
    Expr,
    Index,
    Reduce,
    Ref,
    Variable,
    is_op,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.distributions.discrete import BERNOULLI
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Define, Draw

Place: TypeAlias = tuple[Variable, int]
Axes: TypeAlias = tuple[int, ...]


def selected_axes(joint: Joint, labels: Variable) -> tuple[tuple[str, int], ...]:
    """The axes that run over the components which a discrete node picks, if it picks any."""
    count = labels.interval.high - labels.interval.low + 1
    found = [
        (ref.variable, axis)
        for term in joint.terms
        if labels in term.reads
        for ref in _refs([term.log_density])
        for axis, arg in enumerate(ref.args)
        if labels in arg.reads
        # Weights with a reference level have a parent that is shorter than they are.
        and not (term.statement.name == labels.name and ref.variable.shape[axis] < count)
    ]
    if not found and count == 2 and labels.size > 1:  # a single switch chooses between models
        found = _chosen(joint, labels)
    if not found:
        return ()
    found += _weights(joint.unknowns, labels)
    if len({_extent(place) for place in found}) == 1:
        written = written_places(joint, labels, _extent(found[0]))
        ordered = _read_in_order(joint, labels, found) - {variable for variable, _ in written}
        found = [place for place in found if place[0] not in ordered] + written
        found += _linked(joint, labels, found) if found else []
        derived = Symmetry(joint, [labels], found).derived
        found += [(variable, axis) for variable, axes in derived.items() for axis in axes or ()]
    return tuple(dict.fromkeys((variable.name, axis) for variable, axis in found))


def _refs(exprs: Iterable[Expr]) -> list[Ref]:
    nodes = (node for expr in exprs for node in expr.walk())
    return [node for node in nodes if isinstance(node, Ref) and not node.variable.constant]


def _extent(place: Place) -> int:
    return (*place[0].shape, 2)[place[1]]


def _shifted(expr: Expr) -> Variable | None:
    """The node z, if the expression is a number plus z; or less z, where z has two values."""
    while is_op(expr := build.split_offset(expr)[0], "checked"):
        expr = expr.args[0]
    sign, rest = build.split_number(expr)
    if not isinstance(rest, Ref):
        return None
    pair = rest.variable.interval.high - rest.variable.interval.low == 1
    return rest.variable if sign == 1 or (sign == -1 and pair) else None


def _chosen(joint: Joint, labels: Variable) -> list[Place]:
    """The axes of two places that a label chooses between, as in z * mu[1] + (1 - z) * mu[0]."""
    found, values = [], (labels.interval.low, labels.interval.high)
    for density in (term.log_density for term in joint.terms if labels in term.reads):
        own = [ref for ref in _refs([density]) if ref.variable is labels]
        no, yes = (_refs([substitute(density, dict.fromkeys(own, Const(v)))]) for v in values)
        for one, other in product([r for r in no if r not in yes], [r for r in yes if r not in no]):
            if one.reads == other.reads == {one.variable}:
                pairs = enumerate(zip(one.args, other.args, strict=True))
                found += [(one.variable, axis) for axis, pair in pairs if {*pair} == {ZERO, ONE}]
    return [place for place in found if _extent(place) == 2]


def _weights(statements: Iterable[object], labels: Variable) -> list[Place]:
    """The nodes w in labels ~ Bernoulli(w), or Bernoulli(1 - w)."""
    draws = [s for s in statements if isinstance(s, Draw) and s.variable is labels]
    chances = [draw.parameters[0] for draw in draws if draw.family is BERNOULLI]
    plain = [each for p in chances for each in (p, build.negated(p - 1)) if isinstance(each, Ref)]
    return [(p.variable, len(p.args)) for p in plain if not p.variable.constant]


def _linked(joint: Joint, labels: Variable, found: Sequence[Place]) -> list[Place]:
    """The axes that share a loop with a component's: that of m, in mu[k] ~ Normal(m[k], 1)."""
    latent = {draw.variable for draw in joint.unknowns} - {labels}
    latent = {variable for variable in latent if not joint.constants.fixed[variable].any()}
    count, graph = _extent(found[0]), nx.Graph()
    graph.add_nodes_from(found)
    relations = [[term.log_density] for term in joint.terms]
    relations += [[statement.cell, statement.value] for statement in joint.stored]
    for number, exprs in enumerate(relations):
        for ref in _refs(exprs):
            for axis, arg in enumerate(ref.args):
                place = ref.variable, axis
                whole = isinstance(arg, Index) and arg.extent == count == _extent(place)
                if whole and (ref.variable in latent or place in found):
                    graph.add_edge(place, (number, arg))
    reached = set().union(*(nx.node_connected_component(graph, place) for place in found))
    return [node for node in graph if node in reached and isinstance(node[0], Variable)]


def _aliases(joint: Joint, labels: Collection[Variable]) -> set[Variable]:
    """The labels, and the nodes that only renumber them, as in g[i] <- z[i] + 1."""
    return {*labels, *(s.variable for s in joint.outputs if _shifted(s.value) in labels)}


def _read_in_order(joint: Joint, labels: Variable, found: Sequence[Place]) -> set[Variable]:
    """Nodes that the labels seem to index, in formulas that do not treat the components alike.

    Stick-breaking reads v[z] and all the sticks before it, so reordering v would be wrong.
    """
    symmetry, nodes = Symmetry(joint, [labels], found), set()
    for term in (term for term in joint.terms if labels in term.reads):
        inputs = [expr for _, expr in term.statement.inputs()]
        for expr in [term.log_density] if term.statement.name == labels.name else inputs:
            if symmetry.indices(expr) is None:
                nodes |= {r.variable for r in _refs([expr]) if labels in map(_shifted, r.args)}
    return nodes


def written_places(joint: Joint, labels: Variable, count: int) -> list[Place]:
    """What the labels index or are drawn from as the user wrote it, before inlining."""
    statements, aliases = joint.program.statements, _aliases(joint, [labels])
    exprs = [expr for statement in statements for _, expr in statement.inputs()]
    exprs += [s.log_density for s in statements if isinstance(s, Draw) and s.variable is labels]
    found = [
        (ref.variable, axis)
        for ref in _refs(exprs)
        for axis, arg in enumerate(ref.args)
        if _shifted(arg) in aliases
    ]
    changing = {s.variable for s in (*joint.unknowns, *joint.outputs, *joint.stored)}
    places = found + _weights(statements, labels)
    return [place for place in places if place[0] in changing and _extent(place) == count]


class Symmetry:
    """Proves from its formula how a value responds when the components are put in a new order.

    `places` are the axes that are reordered, and `altered` nodes change in some other way.
    `derived` has each deterministic node that reads any of this, parents first: the axes along
    which it is reordered too, which are none if it stays the same; or None if it does neither.
    """

    def __init__(
        self,
        joint: Joint,
        labels: Collection[Variable],
        places: Iterable[Place],
        altered: Iterable[Variable] = (),
    ) -> None:
        self._aliases = _aliases(joint, labels)
        self._axes: dict[Variable, Axes | None] = {}
        for variable, axis in dict.fromkeys(places):
            self._axes[variable] = (*(self._axes.get(variable) or ()), axis)
        self._axes |= dict.fromkeys((*labels, *altered))
        self.derived: dict[Variable, Axes | None] = {}
        formulas: dict[Variable, list[Define]] = {}
        for statement in joint.program.statements:
            if isinstance(statement, Define) and statement.variable not in self._axes:
                formulas.setdefault(statement.variable, []).append(statement)
        drawn = {draw.variable for draw in joint.unknowns}
        for together in _parents_first(formulas):
            own = [statement for variable in together for statement in formulas[variable]]
            reads = set().union(*(statement.value.reads for statement in own))
            if reads.isdisjoint(self._axes):
                continue
            answers = {self._of_definition(statement) for statement in own}
            axes = answers.pop() if len(answers) == 1 else None
            if axes and not (reads.isdisjoint(together) and drawn.isdisjoint(together)):
                axes = None
            self.derived |= dict.fromkeys(together, axes)
            if axes != ():
                self._axes |= dict.fromkeys(together, axes)

    def _of_definition(self, define: Define) -> Axes | None:
        indices, cell = self.indices(define.value), define.cell
        if indices is None or not indices <= set(cell.args):
            return None
        axes = tuple(axis for axis, arg in enumerate(cell.args) if arg in indices)
        whole = all(
            index.extent == cell.variable.shape[cell.args.index(index)] for index in indices
        )
        return axes if whole else None

    def indices(self, expr: Expr) -> set[Index] | None:
        """The free indices along which the expression is reordered, if that is all that happens."""
        over = {
            arg
            for ref in _refs([expr])
            for axis, arg in enumerate(ref.args)
            if isinstance(arg, Index)
            and axis in (self._axes.get(ref.variable) or ())
            and arg.extent == ref.variable.shape[axis]
        }
        seen, waiting = {expr}, [expr]
        while waiting:
            node = waiting.pop()
            args = node.args
            if isinstance(node, Ref) and node.variable in self._axes:
                axes = self._axes[node.variable]
                if axes is None or len(args) in axes:
                    return None
                if any(
                    args[k] not in over and _shifted(args[k]) not in self._aliases for k in axes
                ):
                    return None
                args = tuple(arg for axis, arg in enumerate(args) if axis not in axes)
            elif _heeds_order(node, over):
                return None
            waiting += set(args) - seen
            seen.update(args)
        return {index for index in over if index in expr.free}


def _heeds_order(node: Expr, over: set[Index]) -> bool:
    """Whether it uses a component's number, or the components as a sequence or only in part."""
    if isinstance(node, Apply):
        return not over.isdisjoint(node.array.indices)
    if isinstance(node, Reduce):
        return node.index in over and node.count is not Const(node.index.extent)
    return node in over


def _parents_first(formulas: Mapping[Variable, list[Define]]) -> list[list[Variable]]:
    """The variables in order, with those of one recursion together."""
    variables, graph = list(formulas), nx.DiGraph()
    number = {variable: place for place, variable in enumerate(variables)}
    graph.add_nodes_from(number.values())
    for variable, statements in formulas.items():
        reads = {
            number[v] for statement in statements for v in statement.value.reads if v in number
        }
        graph.add_edges_from((read, number[variable]) for read in sorted(reads))
    merged = nx.condensation(graph)
    groups = [sorted(merged.nodes[node]["members"]) for node in nx.topological_sort(merged)]
    return [[variables[place] for place in group] for group in groups]

"""Finding the latent draws whose possible values depend on other unknowns.

If x is uniform on (2 z, 2 z + 1), then z cannot change while x stays where it is. This file says,
for each such parent and child, how firmly the child holds the parent in place.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from enum import IntEnum

import networkx as nx
import numpy as np

from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.build import split_number
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import Array, Expr, Index, Op, Reduce, Ref, Variable, is_op
from gibbsgraph.distributions.discrete import BERNOULLI, CATEGORICAL, as_array
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reads import input_reads
from gibbsgraph.ir.statements import Draw, End, Factor
from gibbsgraph.schedule.cells import listed_values
from gibbsgraph.schedule.demands import stepped
from gibbsgraph.schedule.spans import Spans

# Each two-valued child about halves the chance that a label is free to move.
FEW_CHILDREN = 4


class Grip(IntEnum):
    LOOSE = 0  # the support moves gradually, so that single steps follow it
    TIGHT = 1  # the supports share some values, which may be very unlikely
    LOCKED = 2  # the supports may share no value at all


@dataclass(frozen=True)
class Hold:
    """The values that `child` can take depend on `parent`."""

    parent: Variable
    child: Draw
    grip: Grip
    recursive: bool = False  # whether the parent's support depends on the child in turn


def jumping_variables(joint: Joint) -> set[Variable]:
    """The discrete unknowns, and the stored definitions that do not change gradually."""
    found = {draw.variable for draw in joint.unknowns if draw.family.discrete}
    while more := {s.variable for s in joint.stored if _jumps(s.value, found)} - found:
        found |= more
    return found


def _jumps(expr: Expr, jumping: Set[Variable]) -> set[Variable]:
    """The variables through which it can change by a jump."""
    return set(expr.reads & jumping) | {ref.variable for ref in stepped(expr)}


def find_holds(joint: Joint, draws: Sequence[Draw]) -> list[Hold]:
    jumping, spans = jumping_variables(joint), Spans(joint)
    listed = listed_values(joint.unknowns).keys()
    holds = [
        hold
        for draw in draws
        for hold in (*_by_ends(draw, jumping), *_by_zeros(draw, jumping, listed, spans))
    ]
    graph = nx.DiGraph([(hold.parent, hold.child.variable) for hold in holds])
    graph.add_edges_from((read, s.variable) for s in joint.stored for read in s.value.reads)
    # Along a recursion, values can leave one at a time from its far end.
    return [
        replace(hold, grip=Grip.LOOSE, recursive=True)
        if hold.grip < Grip.LOCKED and nx.has_path(graph, hold.child.variable, hold.parent)
        else hold
        for hold in holds
    ]


def _by_ends(draw: Draw, jumping: Set[Variable]) -> Iterator[Hold]:
    lower, upper = draw.family.support(draw.parameters)
    if draw.family.structure == "total":
        upper = draw.parameters[0]
    ends = [end for end in (lower, draw.lower, upper, draw.upper) if end.reads]
    both = all(end.reads for end in draw.ends)
    for parent in _in_order(ends):
        moved = [end for end in ends if parent in _jumps(end, jumping)]
        grip = Grip.LOCKED if both else Grip.TIGHT
        if not moved or (not both and draw.family.discrete and all(map(_steps_by_one, moved))):
            grip = Grip.LOOSE
        yield Hold(parent, draw, grip)


def _in_order(exprs: Sequence[Expr]) -> list[Variable]:
    refs = (node for expr in exprs for node in expr.walk() if isinstance(node, Ref))
    return list(dict.fromkeys(ref.variable for ref in refs if not ref.variable.constant))


def _steps_by_one(expr: Expr) -> bool:
    """Whether it is a sum or difference of counts."""
    number, rest = split_number(expr)
    if not expr.reads or abs(number) != 1:
        return not expr.reads
    if isinstance(rest, Ref):
        return not any(arg.reads for arg in rest.args)
    plain = is_op(rest, "add") or (isinstance(rest, Reduce) and rest.name == "sum")
    chosen = is_op(rest, "where") and not rest.args[0].reads
    return (plain or chosen) and all(map(_steps_by_one, rest.args))


def _by_zeros(
    draw: Draw, jumping: Set[Variable], listed: Set[Variable], spans: Spans
) -> Iterator[Hold]:
    """A rate or a probability that can be exactly 0 or 1 rules out some of a child's values."""
    logs: list[Expr] = []
    if draw.family is CATEGORICAL or draw.family.structure == "simplex":
        logs = [Op("log", (as_array(draw.parameters[0]).body,))]
    elif draw.family.discrete:
        weighed = [node.args for node in draw.log_density.walk() if is_op(node, "weigh")]
        logs = [log for count, log in weighed if draw.variable in count.reads]
    for part in logs:
        if not part.reads or _everywhere(spans.finite(part).sure):
            continue
        for parent in _in_order([part]):
            grip = Grip.LOCKED if is_certain(draw) else Grip.TIGHT
            if parent not in _jumps(part, jumping) or (
                grip is Grip.TIGHT and parent in listed and _is_small_table(draw, parent)
            ):
                grip = Grip.LOOSE
            yield Hold(parent, draw, grip)


def _everywhere(test: Expr) -> bool:
    indices = [node for node in test.walk() if isinstance(node, Index) and node in test.free]
    return bool(evaluate(test, indices).all())


def is_certain(draw: Draw) -> bool:
    """Whether its probabilities are all 0 or 1, so that it may be a function of its parents."""
    if "p" not in draw.family.parameters or not draw.family.discrete:
        return False
    p = draw.parameters[draw.family.parameters.index("p")]
    size = bounds(p.body if isinstance(p, Array) else p)
    return size.whole and size.high > 0 and (size.high == 1 or not isinstance(p, Array))


def _is_small_table(draw: Draw, parent: Variable) -> bool:
    """Whether `find_ties` sees its zeros, and each element of the parent has few children."""
    reads = [read for read in input_reads(draw) if read.variable is parent]
    if draw.family not in (BERNOULLI, CATEGORICAL) or any(read.random for read in reads):
        return False
    touched = np.logical_or.reduce([read.touched for read in reads])
    return bool(draw.rows <= FEW_CHILDREN * touched.sum())


def binding_tests(term: Term) -> list[Expr]:
    """The tests by which a constraint or an observation can confine one unknown given another."""
    statement = term.statement
    if isinstance(statement, Factor):
        cuts = [c.test for c in term.conditions]
        return cuts + [n.args[0] for n in term.log_density.walk() if _may_cut(n)]
    if not statement.variable.constant:
        return []
    if is_certain(statement):
        return [statement.parameters[statement.family.parameters.index("p")]]
    ends = [c.test for c in term.conditions if isinstance(c, End)]
    return ends if all(end.reads for end in statement.ends) else []


def _may_cut(node: Expr) -> bool:
    if is_op(node, "where"):
        return any(not arg.reads and bounds(arg).low == -np.inf for arg in node.args[1:])
    return is_op(node, "log") and bool(stepped(node)) and not bounds(node.args[0]).positive

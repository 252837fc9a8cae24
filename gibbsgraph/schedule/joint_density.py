"""Building a joint move of some draws: their coordinates, and the density that they share."""

from collections.abc import Sequence, Set
from dataclasses import replace

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import bounds
from gibbsgraph.algebra.derivatives import without_gradient
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.logarithms import accurate_test
from gibbsgraph.algebra.nodes import ZERO, Expr, Reduce, Variable, is_op
from gibbsgraph.algebra.rewrite import rebuild
from gibbsgraph.algebra.shifts import without_shift_slopes
from gibbsgraph.distributions.continuous import NORMAL
from gibbsgraph.distributions.family import Condition
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.ordering import Group
from gibbsgraph.graph.pieces import expand_log
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.graph.recursion import stored_groups
from gibbsgraph.ir.statements import Draw
from gibbsgraph.kernels import coordinates, directions, hamiltonian
from gibbsgraph.schedule.joint_updates import Directional, Hamiltonian, JointMove, Member
from gibbsgraph.schedule.metric_shape import metric_shape

_LONGEST_RESCALED_SERIES = 24  # rescaling ties every row of a series to every other
_POSITIVE_AT_A_BOUND = ("Uniform", "Flat", "Exponential", "Normal", "StudentT", "Cauchy", "Laplace")


def movable(draw: Draw) -> bool:
    return not draw.family.discrete and draw.family.structure == "free"


def size_of(joint: Joint, draws: Sequence[Draw]) -> int:
    return sum(int(joint.free(draw).sum()) for draw in draws)


def rough_variables(joint: Joint) -> set[Variable]:
    """Those with no useful gradient: they reach a jump, a bound that moves or a recursion."""
    found: set[Variable] = set()
    for term in joint.terms:
        statement = term.statement
        found |= without_gradient(term.log_density)
        harmless = set()
        if isinstance(statement, Draw):
            harmless = {condition.test for condition in statement.parameter_conditions}
            harmless |= set(map(accurate_test, harmless))
            if not any(end.reads for end in statement.ends):
                harmless |= {condition.test for condition in statement.value_conditions}
        found.update(*(c.test.reads for c in term.conditions if c.test not in harmless))
    for group in stored_groups(joint):
        found.update(*(expr.reads for s in group.statements for _, expr in s.inputs()))
    return found


def recursions_fed(joint: Joint, variables: Set[Variable]) -> list[Group]:
    stale, fed = set(variables), []
    for group in stored_groups(joint):
        if any(expr.reads & stale for s in group.statements for _, expr in s.inputs()):
            fed.append(group)
            stale.update(statement.variable for statement in group.statements)
    return fed


def joint_move(joint: Joint, draws: Sequence[Draw], gradient: bool, why: str) -> JointMove | None:
    """None if a Hamiltonian step's metric would cost too much."""
    members = [_member(joint, draw) for draw in joint.unknowns if draw in draws]
    moving = {draw.variable for draw in draws}
    recursions = recursions_fed(joint, moving)
    moving.update(s.variable for group in recursions for s in group.statements)
    terms = [term for term in joint.terms if term.reads & moving]
    if gradient:
        members = [_as_effect(joint, member, moving) for member in members]
    effects = {member.draw for member in members if member.effect}
    densities, supports, conditions = [], [], []
    for term in terms:
        part = moving_part(term.log_density, moving)
        if part is not ZERO and term.statement not in effects:
            densities.append((term.domain, without_shift_slopes(part) if gradient else part))
        own = _own_conditions(term, draws)
        for condition in term.conditions:
            rows = (term.domain + condition.indices, condition.test)
            if condition.test in own:
                supports += [rows] * own[condition.test]
            elif condition.test.reads & moving:
                conditions.append(rows)
    size = sum(member.size for member in members)
    move = Directional(
        members=members,
        densities=densities,
        supports=supports,
        conditions=conditions,
        recursions=recursions,
        work=_work(directions.direction_work(0 if gradient else size), 8),
        why=why,
    )
    if not gradient:
        return move
    shape = metric_shape(members, terms)
    if shape is None:
        return None
    # A sweep of slice steps costs a few gradients for each shared parameter.
    probes = int(shape.probes.max()) + 1
    vectors, matrices = hamiltonian.WORK_VECTORS * size, hamiltonian.WORK_MATRICES * shape.entries
    work = _work(hamiltonian.WORK_HEADER + vectors + matrices, max(16, min(2 * probes, 64)))
    assert work.values is not None
    work.values[hamiltonian.ENTRIES], work.values[hamiltonian.PROBES] = shape.entries, probes
    work.values[hamiltonian.FIRST_FULL_ROW] = shape.first_full_row
    return Hamiltonian(**vars(replace(move, work=work)), layout=shape.layout)


def _work(size: int, longest_period: int) -> Variable:
    values = np.zeros(size)
    values[[coordinates.SLICE_PERIOD, coordinates.LONGEST_PERIOD]] = 1, longest_period
    return Variable("tuning", (size,), values, "scratch")


def _own_conditions(term: Term, draws: Sequence[Draw]) -> dict[Expr, bool]:
    """The tests of a member's value, and whether its coordinates may fail them."""
    draw = term.statement
    if not isinstance(draw, Draw) or draw not in draws:
        return {}

    def may_fail(condition: Condition) -> bool:
        is_end = is_op(condition.test, "less_equal") and draw.cell in condition.test.args
        return not is_end or any(end.reads for end in draw.ends)

    return {condition.test: may_fail(condition) for condition in draw.value_conditions}


def _member(joint: Joint, draw: Draw) -> Member:
    free, indices = joint.free(draw), draw.domain + draw.block
    lower, upper = (
        np.full(int(free.sum()), hull) if end.reads else evaluate(end, indices)[free] * 1.0
        for end, hull in zip(
            draw.ends, (bounds(draw.ends[0]).low, bounds(draw.ends[1]).high), strict=True
        )
    )
    bends = draw.family.name in _POSITIVE_AT_A_BOUND and bool((lower > -np.inf).all())
    return Member(draw, target_elements(draw)[free], lower, upper, bends=bends)


def _as_effect(joint: Joint, member: Member, moving: Set[Variable]) -> Member:
    """Marked as an effect, if it is normal and its precision moves too."""
    draw = member.draw
    if draw.family is not NORMAL or draw.truncated or not draw.parameters[1].reads & moving:
        return member
    group = next(group for group in joint.groups if draw in group.statements)
    serial = group.order is not None
    if group.order is not None:
        in_order = len(group.statements) == 1 and (np.diff(group.order[:, 1]) > 0).all()
        if not in_order or member.size > _LONGEST_RESCALED_SERIES:
            return member
    densities = [term.log_density for term in joint.terms if term.statement is draw]
    return (
        replace(member, effect=True, serial=serial) if densities == [draw.log_density] else member
    )


def moving_part(expr: Expr, variables: Set[Variable], top: bool = True) -> Expr:
    """A log density less a constant. A nested sum keeps its data, and so stays recognisable."""

    def mentions(node: Expr) -> bool:
        return bool(node.reads & variables)

    if not mentions(expr):
        return ZERO
    args = list(expr.args)
    inside = [place for place, arg in enumerate(args) if mentions(arg)]
    if is_op(expr, "add"):
        return build.add(
            *(moving_part(arg, variables, False) if arg.reads or top else arg for arg in args)
        )
    if is_op(expr, "log") and (expanded := expand_log(args[0], mentions)) is not None:
        if is_op(args[0], "where") or any(is_op(arg, "exp") for arg in args[0].args):
            return moving_part(expanded, variables, False)
        return expr
    linear = (
        (is_op(expr, "multiply") and len(inside) == 1)
        or (is_op(expr, "weigh", "where") and 0 not in inside)
        or (isinstance(expr, Reduce) and expr.name == "sum")
    )
    if linear:
        for place in inside:
            args[place] = moving_part(args[place], variables, False)
    return rebuild(expr, args)

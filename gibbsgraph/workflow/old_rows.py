"""Which latent nodes belong to the rows of data that have been replaced.

The draws of such a node say nothing of the new rows. A parameter is another matter, even if its
prior is scaled by the data. The first axis of a data array is taken to run over its rows.
"""

from collections.abc import Iterator
from enum import IntEnum

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Apply, Array, Expr, Index, Reduce, Ref, Symbol, Variable
from gibbsgraph.distributions.multivariate import MULTIVARIATE_NORMAL
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.statements import Assignment, Define, Draw
from gibbsgraph.running.identity import array_digest


class Change(IntEnum):
    """How closely a value follows the replaced data."""

    NONE = 0
    SUMMARY = 1  # through one total over the rows, as mean(x) does
    SETTING = 2  # through a replaced number, or a total for each element, as a column's sd does
    ROWS = 3  # row by row


def _refs(program: Program) -> Iterator[Ref]:
    for statement in program.statements:
        for _, expr in statement.inputs():
            yield from (node for node in expr.walk() if isinstance(node, Ref))


def changed_data(old: Program, new: Program) -> set[Variable]:
    """The constant arrays of the new program that the old one lacks.

    They are compared by value, since a data block or a lookup table can stand between the user's
    names and the statements.
    """

    def constants(program: Program) -> dict[Variable, tuple[str, str]]:
        read = {ref.variable for ref in _refs(program) if ref.variable.constant}
        return {variable: (variable.name, array_digest(variable.values)) for variable in read}

    known = set(constants(old).values())
    return {variable for variable, key in constants(new).items() if key not in known}


def of_old_rows(old: Joint, new: Joint) -> tuple[set[str], set[str]]:
    """The random nodes that must be drawn again, and those of them that correlate the rows.

    Neither joint observes anything.
    """
    changed = changed_data(old.program, new.program)
    shapes = {draw.name: draw.variable.shape for draw in old.unknowns}
    resized = {d.variable for d in new.unknowns if shapes.get(d.name) != d.variable.shape}
    changes = {v: Change.ROWS if v.shape else Change.SETTING for v in changed | resized}
    needed = _change_needed(new)
    statements = [s for s in new.program.statements if isinstance(s, Assignment)]
    before = None
    while changes != before:
        before = dict(changes)
        for statement in statements:
            variable, inputs = statement.variable, [expr for _, expr in statement.inputs()]
            change = max(_change_of(expr, changes) for expr in inputs)
            if isinstance(statement, Define):
                change = min(change, Change.ROWS if variable.shape else Change.SETTING)
                changes[variable] = max(change, changes.get(variable, Change.NONE))
            elif variable.shape and change >= needed.get(variable, Change.ROWS):
                changes[variable] = Change.ROWS
        changes |= dict.fromkeys(_innovations(statements, changes), Change.ROWS)
    correlated = _innovations(statements, changes) | {
        s.variable for s in statements if _spans_rows(s, changes, shapes.get(s.name, ()))
    }
    fresh = {draw.name for draw in new.unknowns if draw.variable in changes}
    return fresh, fresh & {variable.name for variable in correlated}


def _spans_rows(
    statement: Assignment, changes: dict[Variable, Change], old_shape: tuple[int, ...]
) -> bool:
    """Whether it is a normal vector with a new length, or a covariance that follows the rows."""
    if not isinstance(statement, Draw) or statement.family is not MULTIVARIATE_NORMAL:
        return False
    resized = statement.rows == 1 and statement.block[0].extent not in old_shape
    return resized or _change_of(statement.parameters[1], changes) is Change.ROWS


def _change_of(expr: Expr, changes: dict[Variable, Change]) -> Change:
    done: dict[tuple[Expr, frozenset[Symbol]], Change] = {}

    def visit(node: Expr, summed: frozenset[Symbol]) -> Change:
        if (node, summed) not in done:
            inner = summed | {node.index} if isinstance(node, Reduce) else summed
            change = max((visit(arg, inner) for arg in node.args), default=Change.NONE)
            if isinstance(node, Ref):
                own = changes.get(node.variable, Change.NONE)
                totalled = own is Change.ROWS and node.args[0].free & summed
                change = max(change, Change.SUMMARY if totalled else own)
            elif isinstance(node, Reduce) and change and node.free and not summed:
                change = max(change, Change.SETTING)
            done[node, summed] = change
        return done[node, summed]

    return visit(expr, frozenset())


def _change_needed(joint: Joint) -> dict[Variable, Change]:
    """The least change in a node's prior that makes it new, judged by how other nodes read it.

    Any change renews a node with an element for each row, as in e[i]. One that rows look up, as
    in a[group[i]], survives a new summary. One that all rows share is not listed.
    """
    needed: dict[Variable, Change] = {}
    for statement in (*joint.unknowns, *joint.stored):
        for _, expr in statement.inputs():
            rows: set[Symbol] = set(statement.domain)
            if isinstance(expr, Array) and statement.block and statement.rows == 1:
                rows |= set(expr.indices)
            for ref in (node for node in expr.walk() if isinstance(node, Ref) and node.reads):
                for arg in ref.args if ref.variable is not statement.variable else ():
                    if arg.free & rows and not arg.reads:
                        direct = isinstance(build.split_offset(arg)[0], Index)
                        least = Change.SUMMARY if direct else Change.SETTING
                        needed[ref.variable] = min(least, needed.get(ref.variable, least))
    return needed


def _innovations(statements: list[Assignment], changes: dict[Variable, Change]) -> set[Variable]:
    """The nodes that a Cholesky factor of the new rows multiplies: e, in cholesky(K) @ e."""
    factors: set[Variable] = set()

    def is_factor(node: Expr) -> bool:
        if isinstance(node, Apply) and node.name == "cholesky":
            return _change_of(node.array, changes) is Change.ROWS
        return isinstance(node, Ref) and node.variable in factors

    found = set()
    for statement in statements:
        nodes = [node for _, expr in statement.inputs() for node in expr.walk()]
        if isinstance(statement, Define) and len(statement.domain) > 1:
            own = set(statement.domain)
            if any(is_factor(node) and own <= node.free for node in nodes):
                factors.add(statement.variable)
        for total in (node for node in nodes if isinstance(node, Reduce)):
            terms = [node for node in total.body.walk() if total.index in node.free]
            if any(map(is_factor, terms)):
                found |= {n.variable for n in terms if isinstance(n, Ref) and total.index in n.args}
    return found & {s.variable for s in statements if isinstance(s, Draw)}

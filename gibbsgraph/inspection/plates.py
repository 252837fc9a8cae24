"""Deriving with each child's plate whole, where the compiler splits it by what is observed."""

from dataclasses import replace

from gibbsgraph.conjugacy.conditional import Derivation
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.graph.inlining import Inliner
from gibbsgraph.graph.joint import Joint, density_term
from gibbsgraph.graph.unrolling import Facts
from gibbsgraph.ir.statements import Draw


def derive_for_reading(joint: Joint, draw: Draw) -> Derivation:
    """The compiler's conditional, with one sum over a child's observed and missing rows."""
    derivation, constants = derive(joint, draw), joint.constants
    children = {bundle.statement.name for bundle in derivation.bundles} - {draw.name}
    split = {
        unknown.name
        for unknown in joint.unknowns
        if unknown.name in children and constants.fixed[unknown.variable].any()
    }
    if not split:
        return derivation
    inliner = Inliner(joint.outputs, constants)
    facts = Facts([*joint.unknowns, *joint.stored], constants)
    wholes = [
        density_term(inliner.inline(constants.resolve_inputs(statement)), facts)
        for statement in joint.program.statements
        if isinstance(statement, Draw) and statement.name in split
    ]
    others = [
        term
        for term in joint.terms
        if not (isinstance(term.statement, Draw) and term.statement.name in split)
    ]
    whole = derive(replace(joint, terms=(*others, *wholes)), draw)
    return whole if _outcome(whole) == _outcome(derivation) else derivation


def _outcome(derivation: Derivation) -> tuple[object, ...]:
    match = derivation.match
    return derivation.rule, len(derivation.site.block), match and (match.family, match.truncated)

"""A jump of a change point that takes the levels on either side of it along.

Given levels that suit one mode, no value in another mode fits, however exactly it is drawn. So each
level is written as its centre plus some number of spreads, where both depend on the change point.
A Metropolis-Hastings step then moves the change point and keeps those numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from gibbsgraph.algebra.nodes import Expr
from gibbsgraph.conjugacy.derive import derive_cells
from gibbsgraph.conjugacy.totals import ChildLists
from gibbsgraph.distributions.continuous import BETA, GAMMA, NORMAL
from gibbsgraph.distributions.discrete import FINITE
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.recursion import fed_groups
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.discrete import names_of
from gibbsgraph.schedule.updates import Update

# The conditionals that a level may have, each with a value from which its centre is sought.
_FAMILIES = {"Normal": (NORMAL, 0.0), "Gamma": (GAMMA, 1.0), "Beta": (BETA, 0.5)}
_ROUNDS = 4  # of setting each level to its conditional mean, if they depend on each other
# Each scalar costs a pass over the rows. In a sweep, this many rows take some tens of microseconds.
_FREE_ROWS, _MOST_TRIES = 40_000, 8
_MOST_PASSES = 200  # for one try of each change point; a search of its range makes about 16


@dataclass(frozen=True)
class Level:
    """`centre` and `spread` are those of each cell's full conditional."""

    site: Site
    start: float
    centre: Expr
    spread: Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelJump(Update):
    kind = "jump"
    head: Draw
    levels: Sequence[Level]
    terms: Sequence[Term]
    rounds: int
    tries: int

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.head.name, *(level.site.name for level in self.levels)]))

    @property
    def details(self) -> tuple[str, ...]:
        names = names_of([level.site.draw for level in self.levels])
        return (
            f"A Metropolis-Hastings step proposes a new value of {self.head.name!r} from anywhere "
            f"in its range, and shifts {names} to suit it (tries a sweep: {self.tries}).",
        )


def level_jump(joint: Joint, head: Draw, others: Sequence[Draw]) -> LevelJump | None:
    """With those of the others whose conditionals have a name and depend on the head."""
    near = {v for term in joint.terms if head.variable in term.reads for v in term.reads}
    draws = [d for d in others if d.variable in near and d.rows * head.rows <= _MOST_PASSES]
    found = (_level(joint, draw) for draw in draws)
    levels = [level for level in found if level and head.variable in level.centre.reads]
    variables = {level.site.variable for level in levels}
    rounds = _ROUNDS if any(level.centre.reads & variables for level in levels) else 1
    passes = head.rows * (1 + rounds * sum(level.site.rows for level in levels))
    if not levels or passes > _MOST_PASSES or head.family is FINITE:
        return None
    terms = [term for term in joint.terms if term.reads & {head.variable, *variables}]
    rows = passes * max(term.statement.rows for term in terms)
    return LevelJump(
        head=head,
        levels=levels,
        terms=terms,
        rounds=rounds,
        tries=min(max(_FREE_ROWS // rows, 1), _MOST_TRIES),
        why="its modes may differ in other nodes as well",
    )


def _level(joint: Joint, draw: Draw) -> Level | None:
    if draw.family.discrete or draw.family.structure != "free":
        return None
    if fed_groups(joint, Site.rows_of(draw)):
        return None
    derivation = derive_cells(joint, draw)
    match, site = derivation.match, derivation.site
    if match is None or match.family not in _FAMILIES or match.power != 1 or match.finish:
        return None
    family, start = _FAMILIES[match.family]
    if tuple(match.parameters) != family.parameters:
        return None
    lists = ChildLists(site)
    parameters = [derivation.totals.gathered(p, lists) for p in match.parameters.values()]
    return Level(site, start, *family.typical(parameters))

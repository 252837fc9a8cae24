"""The pass that lets a label jump to a new value, and take the children that hold it along.

A jump is a Metropolis-Hastings step for one row of a draw, its head. The head gets a new value
from a symmetric proposal, and some other latent rows, its followers, are drawn from their priors,
parents first. The followers' own densities cancel against the proposal, so the step is accepted on
the other terms that read anything that changed. It runs beside the plain updates.

Where the data pin a follower far more tightly than its prior, a draw from the prior seldom fits.
Two values of the head then compete only if their supports meet near the data, so a second jump has
its followers take a short random step instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reach import Lists, Reach, lists_of
from gibbsgraph.graph.reads import find_reads
from gibbsgraph.ir.statements import Density, Draw
from gibbsgraph.schedule.demands import stepped
from gibbsgraph.schedule.discrete import frozen_warning, names_of
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.elimination import Elimination, StateList
from gibbsgraph.schedule.equalities import find_equalities
from gibbsgraph.schedule.lineage import Lineage, Matrix, spread
from gibbsgraph.schedule.moving_supports import FEW_CHILDREN, Grip, Hold, binding_tests, find_holds
from gibbsgraph.schedule.paths import PathDraw
from gibbsgraph.schedule.tables import Unsuited
from gibbsgraph.schedule.ties import Tie, find_ties
from gibbsgraph.schedule.updates import Update

# A sweep of jumps may visit this many rows, and as many again as some sweeps over the whole model.
_FREE_ROWS, _MOST_SWEEPS = 20_000, 10
# A small model repeats its jumps until they take about as long as the rest of a sweep's overhead.
_ROWS_WORTH_REPEATING, _MOST_TRIES = 400, 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Jump(Update):
    """For each of the head's `rows`, `reach` lists the followers and the terms that judge it."""

    kind = "jump"
    joint: Joint
    head: Draw
    rows: np.ndarray
    reach: Reach
    saved: Mapping[Variable, Lists]  # the elements to put back if the jump is refused
    tries: int
    walks: bool  # whether the followers take a random step, and are not drawn from their priors

    @property
    def followers(self) -> list[Draw]:
        places = np.unique(self.reach.order[self.reach.turns.entries, 0])
        return [s for place in places if isinstance(s := self.reach.statements[place], Draw)]

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(draw.name for draw in (self.head, *self.followers)))

    @property
    def details(self) -> tuple[str, ...]:
        followers = self.followers
        names = names_of(followers) if followers else ""
        along = (
            f"moves {names} a little" if self.walks else f"draws {names} from the prior given it"
        )
        along = f", and {along}" if followers else ""
        return (
            f"A Metropolis-Hastings step proposes a new value of {self.head.name!r} from anywhere "
            f"in its range{along}. It runs beside the other updates (tries a sweep: {self.tries}).",
        )


def swept_draws(draft: Draft) -> list[Draw]:
    """The unknowns that may move under the draft's density, whether or not they have updates yet.

    Those that shape auxiliary variables may move only with these integrated out.
    """
    names = {name for update in draft.sweep() if not update.auxiliary for name in update.nodes}
    waiting = {*draft.open, *(draw for block in draft.requested for draw in block)}
    return [draw for draw in draft.joint.unknowns if draw in waiting or draw.name in names]


def add_jumps(draft: Draft) -> None:
    joint, placed = draft.joint, draft.sweep()
    waiting = {*draft.open, *(draw for block in draft.requested for draw in block)}
    draws = swept_draws(draft)
    exact = [set(u.nodes) for u in placed if isinstance(u, Elimination | StateList | PathDraw)]
    holds = find_holds(joint, draws)
    firm = [
        hold
        for hold in holds
        if hold.grip > Grip.LOOSE and not any(_frees(nodes, hold, draws) for nodes in exact)
    ]
    sources = {source for equality in find_equalities(joint) for source in equality.sources}
    # A tie that got no joint move has been warned of.
    ties = find_ties(joint, draws) if firm or draft.warnings else []
    untied = [s for tie in ties if set(tie.draws) <= waiting for s in tie.sources]
    partners = _partners(joint, draws, sources, untied)
    if firm or partners:
        _Planner(draft, draws, holds, firm, partners, ties).run()


def _frees(nodes: set[str], hold: Hold, draws: Sequence[Draw]) -> bool:
    """Whether an exact joint draw of these nodes is enough.

    A child that must leap to other bounds may be held back by latent children of its own.
    """
    child = hold.child
    leaps = all(end.reads for end in child.ends) and any(
        draw.name not in nodes and child.variable in expr.reads
        for draw in draws
        for _, expr in draw.inputs()
    )
    return {hold.parent.name, child.name} <= nodes and not leaps


Partnership = tuple[Term, set[Variable], set[Variable]]


def _partners(
    joint: Joint, draws: Sequence[Draw], equalities: set[Density], untied: Sequence[Density]
) -> list[Partnership]:
    """Each term that confines some unknowns given others: its labels, and what they confine."""
    discrete = {draw.variable for draw in draws if draw.family.discrete}
    continuous = {draw.variable for draw in draws if not draw.family.discrete}
    found = []
    for term in joint.terms:
        if term.statement in untied and term.reads & discrete:
            found.append((term, discrete & term.reads, discrete & term.reads))
        elif term.statement not in equalities and term.reads & discrete:
            tests = [t for t in binding_tests(term) if t.reads & discrete and t.reads & continuous]
            if read := {variable for test in tests for variable in test.reads}:
                found.append((term, discrete & read, continuous & read))
    return found


def can_follow(joint: Joint, draw: Draw) -> bool:
    if any(term.statement is draw and term.tilted for term in joint.terms):
        return False
    return draw.family.drawable and draw.family.proper and bool(joint.free(draw).all())


class _Planner:
    def __init__(
        self,
        draft: Draft,
        draws: Sequence[Draw],
        holds: Sequence[Hold],
        firm: Sequence[Hold],
        partners: Sequence[Partnership],
        ties: Sequence[Tie],
    ) -> None:
        self.draft, self.joint, self.draws = draft, draft.joint, draws
        self.firm, self.partners, self.ties = firm, partners, ties
        self.lineage = lineage = Lineage(draft.joint)
        self.able = able = [draw for draw in draws if can_follow(draft.joint, draw)]
        self.near = lineage.edges(
            (hold.child, hold.parent) for hold in holds if hold.child in able and not hold.recursive
        )
        self.deep = lineage.edges((draw, None) for draw in able)
        self.holding = lineage.edges((hold.child, hold.parent) for hold in firm)
        self.beside = lineage.edges([])
        for partnership in partners:
            self.beside = self.beside + self._confined(*partnership)
        self.carried: list[set[Draw]] = []  # the followers of each jump that leaves none out

    def _confined(self, term: Term, labels: set[Variable], others: set[Variable]) -> Matrix:
        """From each label to the values that share a row of the term with it and few others."""
        tests = [(c.indices, c.test) for c in term.conditions] + [((), term.log_density)]
        reads = [
            type(read)(read.ref, term.domain, indices + read.inner, read.guard)
            for indices, test in tests
            for read in find_reads(test, term.domain + indices)
            if not read.random
        ]
        rows, count = np.arange(term.statement.rows), term.statement.rows
        first, second = (
            self.lineage.readers([r for r in reads if r.variable in among], rows, count)
            for among in (labels, others)
        )
        if first.sum(axis=0) @ second.sum(axis=0) > row_budget(self.joint):
            return self.lineage.edges([])
        pairs = (first @ second.T).tocoo()
        able = np.zeros(self.lineage.count, bool)
        for draw in self.able:
            able[self.lineage.turns[draw]] = True
        keep = able[pairs.col] & (np.bincount(pairs.col)[pairs.col] <= FEW_CHILDREN)
        keep &= pairs.row != pairs.col
        return self.lineage.matrix(pairs.row[keep], pairs.col[keep], pairs.shape)

    def run(self) -> None:
        steps = {ref.variable for s in self.joint.stored for ref in stepped(s.value)}
        held = {hold.parent for hold in self.firm}
        for statement in reversed(self.joint.stored):
            if statement.variable in held:
                held |= statement.value.reads
        doubts = {}
        for head in self.draws:
            if head.family.discrete or head.variable in held | steps:
                try:
                    self._plan(head)
                except Unsuited as reason:
                    doubts[head.variable] = str(reason)
        for hold in self.firm:
            if hold.grip is Grip.LOCKED:
                self._warn(hold, doubts.get(hold.parent, ""))

    def _plan(self, head: Draw) -> None:
        lineage, most = self.lineage, row_budget(self.joint)
        own = lineage.rows_of(head)
        beside = own @ self.beside
        near, whole = spread(own + beside, [self.near, lineage.definitions], most)
        rows = np.flatnonzero((near @ self.holding + beside).sum(axis=1))
        if not len(rows):
            return
        if head.block and head not in self.able:
            raise Unsuited(f"{head.name!r} cannot be drawn from its prior")
        children = {hold.child for hold in self.firm}
        held = [s for s in lineage.statements_in(near @ self.holding) if s in children]
        why = (
            f"its value moves the support of {names_of(held)}"
            if held
            else "a constraint ties it to other values"
        )
        near = near[rows]
        self._add(first := jump(lineage, head, rows, near, why), whole)
        locked = any(hold.grip is Grip.LOCKED and hold.child in held for hold in self.firm)
        real = not any(draw.family.discrete or draw.block for draw in first.followers)
        few = np.diff(first.reach.turns.starts).max() <= FEW_CHILDREN
        if (locked or not held) and real and few:
            self._add(jump(lineage, head, rows, near, why, walks=True), False)
        # A child's own children may hold it as firmly as a bound would, so they get a turn too.
        next_ones = near + near @ self.deep
        everyone, whole = spread(near, [self.deep, lineage.definitions], most)
        size = near.nnz
        for wider, complete in ((next_ones, False), (everyone, whole)):
            if size < wider.nnz <= most:
                size = wider.nnz
                try:
                    update = jump(lineage, head, rows, wider, why)
                except Unsuited:
                    return
                self._add(update, complete or (whole and size == everyone.nnz))

    def _add(self, update: Jump, complete: bool) -> None:
        self.draft.add([update.head], update)
        if complete:
            self.carried.append(set(update.followers))

    def _warn(self, hold: Hold, doubt: str) -> None:
        parents = [draw for draw in self.draws if draw.variable is hold.parent]
        if not parents and not any(s.variable is hold.parent for s in self.joint.stored):
            return
        if hold.child not in self.able:
            doubt = f"{hold.child.name!r} cannot be drawn from its prior"
        elif not any(hold.child in followers for followers in self.carried):
            doubt = doubt or "too many values depend on them"
        for tie in self.ties:
            carried = any(followers >= set(tie.sources) for followers in self.carried)
            if {hold.child, *parents} & set(tie.draws) and not carried:
                doubt = doubt or f"the density of {names_of(tie.sources)} ties them to others too"
        if doubt:
            tie = Tie([*parents, hold.child], [hold.child])
            text = frozen_warning(tie, f"no joint move is sure to reach every state, since {doubt}")
            self.draft.warnings += [text] * (text not in self.draft.warnings)


def _without_followers(rows: Matrix, own: Matrix) -> Matrix:
    """A follower's own row is its proposal's density too, and so cancels."""
    return rows > own


def row_budget(joint: Joint) -> int:
    rows = sum(s.rows for s in (*joint.stored, *(term.statement for term in joint.terms)))
    return _FREE_ROWS + _MOST_SWEEPS * rows


def jump(
    lineage: Lineage, head: Draw, rows: np.ndarray, moved: Matrix, why: str, walks: bool = False
) -> Jump:
    """`moved` has a line for each of these rows of the head, which holds it and its followers."""
    joint, most = lineage.joint, _MOST_SWEEPS * row_budget(lineage.joint)
    moved, whole = spread(moved, [lineage.definitions], most)
    # A vector has no symmetric proposal, so it is drawn from its prior like a follower.
    followers = moved if head.block else moved > lineage.rows_of(head)[rows]
    variables = dict.fromkeys(statement.variable for statement in lineage.statements_in(moved))
    judged = {}
    for term in joint.terms:
        if term.reads & variables.keys():
            readers = lineage.term_rows(term)
            if (
                not whole
                or moved.sum(axis=0) @ np.diff(readers.tocsr().indptr) > _MOST_SWEEPS * most
            ):
                raise Unsuited("too many values depend on them")
            judged[term] = moved @ readers
            if term.statement in lineage.turns and not walks:
                own = followers[:, lineage.turns[term.statement]]
                judged[term] = _without_followers(judged[term], own)
    term_rows = {term: lists_of(found) for term, found in judged.items() if found.nnz}
    cost = moved.nnz + sum(len(found.entries) for found in term_rows.values())
    return Jump(
        joint=joint,
        head=head,
        rows=rows,
        reach=Reach(lineage.statements, lineage.order, lists_of(followers), term_rows),
        saved={variable: lists_of(lineage.elements(moved, variable)) for variable in variables},
        tries=min(max(_ROWS_WORTH_REPEATING // cost, 1), _MOST_TRIES),
        walks=walks,
        why=why,
    )

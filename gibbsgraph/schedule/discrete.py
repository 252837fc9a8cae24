"""The passes that move discrete or tied values together."""

from collections.abc import Sequence
from contextlib import suppress

from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.statements import Draw, Statement
from gibbsgraph.schedule.cells import Cells, clauses, connected, listed_values
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.elimination import elimination, single_site_cost, state_list
from gibbsgraph.schedule.equalities import find_equalities
from gibbsgraph.schedule.paths import path_draw
from gibbsgraph.schedule.sum_moves import sum_moves
from gibbsgraph.schedule.tables import Unsuited, tabulate
from gibbsgraph.schedule.ties import Tie, find_ties
from gibbsgraph.schedule.updates import Update

# Budgets, in table entries that one draw reads.
_NEEDED = 20_000_000
_CHEAP = 5_000
_CHEAP_A_CELL = 200
_WORTH_IT = 4  # times the cost of a plain sweep
_MOST_OPTIONAL_CELLS = 20_000


def free_frozen_chains(draft: Draft) -> None:
    """Give a joint move to whatever could not move alone, or else warn of it."""
    chosen = [draw for draw in draft.joint.unknowns if draw.name in draft.options.updates]
    asked = [draw for block in draft.requested for draw in block]
    wanted = {*draft.open, *asked, *chosen}
    for tie in find_ties(draft.joint, [draw for draw in draft.joint.unknowns if draw in wanted]):
        blocks = [block for block in draft.requested if set(block) & set(tie.draws)]
        draws = list(dict.fromkeys([*tie.draws, *(draw for block in blocks for draw in block)]))
        try:
            if set(draws) & set(chosen):
                raise Unsuited("updates= asks for one of them to move alone")
            if not set(draws) <= {*draft.open, *(draw for block in blocks for draw in block)}:
                raise Unsuited("one of them is in another block")
            doubt = _cover(draft, tie, draws)
        except Unsuited as reason:
            doubt = f"no joint move is sure to reach every state, since {reason}"
        if doubt:
            draft.warnings.append(frozen_warning(tie, doubt))


def frozen_warning(tie: Tie, doubt: str) -> str:
    return (
        f"The chain may be frozen, or may miss part of the posterior. The density of "
        f"{names_of(tie.sources)} ties the values of {names_of(tie.draws)} together, and "
        f"{doubt}. Run several chains from different starting values and compare them, or "
        "write the tied values as functions of free ones."
    )


def names_of(statements: Sequence[Statement]) -> str:
    names = list(dict.fromkeys(repr(statement.name) for statement in statements))
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _cover(draft: Draft, tie: Tie, draws: list[Draw]) -> str:
    """Claim the draws for the best joint move. Gives why it may not be enough, if so."""
    why = (
        f"the density of {names_of(tie.sources)} ties their values, so they cannot move one by one"
    )
    if draft.options.optimize and set(draws) <= set(draft.open):
        for group in coupled_draws(draft.joint, draft.open):
            if set(draws) < set(group) and _claim_if_it_pays(draft, group, why):
                return ""
    cells, moves, equalities = Cells(draft.joint, draws), None, find_equalities(draft.joint)
    if len(draws) == len(tie.draws):
        with suppress(Unsuited):
            moves = sum_moves(cells, [e for e in equalities if e.certain], why)
    doubt = ""
    if moves:
        others = [source for source in tie.sources if source not in moves.kept]
        doubt = f"the density of {names_of(others)} is not a sum" if others else moves.doubt
    budget = _CHEAP + _CHEAP_A_CELL * cells.count if moves and not doubt else _NEEDED
    try:
        draft.claim(draws, exact_update(cells, budget, why))
    except Unsuited:
        if moves is None:
            with suppress(Unsuited):
                draft.add(draws, sum_moves(cells, equalities, why))
            raise
        draft.claim(draws, moves)
        return doubt and f"the moves that keep their sums may not be enough, since {doubt}"
    return ""


def exact_update(cells: Cells, budget: float = _NEEDED, why: str = "") -> Update:
    """A joint draw of all the cells, by the quickest method that suits them."""
    with suppress(Unsuited):
        tabulated = tabulate(cells)
        with suppress(Unsuited):
            if sum(len(each.cells) * each.width for each in tabulated.tables) <= 50 * budget:
                return path_draw(tabulated, why)
        return elimination(tabulated, budget, why)
    return state_list(cells, budget, why)


def draw_discrete_blocks(draft: Draft) -> None:
    """Draw as one the discrete blocks that were asked for, chains, and small networks."""
    for block in list(draft.requested):
        if block and all(draw.family.discrete for draw in block):
            try:
                draft.claim(
                    block, exact_update(Cells(draft.joint, block), _NEEDED, "it was asked for")
                )
            except Unsuited as reason:
                draft.refusals.append(str(reason))
    if not draft.options.optimize:
        return
    for group in coupled_draws(draft.joint, draft.open):
        variables = dict.fromkeys(draw.variable for draw in group)
        if len(variables) > 1 and _claim_if_it_pays(draft, group):
            continue
        for variable in variables:
            _claim_if_it_pays(draft, [draw for draw in group if draw.variable is variable])


def coupled_draws(joint: Joint, draws: Sequence[Draw]) -> list[list[Draw]]:
    """Groups of draws with listed values, linked by terms that read two of their elements."""
    values = listed_values(draws)
    listed = [draw for draw in draws if draw.variable in values]
    groups = [
        [
            draw
            for read in clause.reads
            for draw in listed
            if draw.variable is read.variable and read.touched.ravel()[target_elements(draw)].any()
        ]
        for clause in clauses(joint.terms, values.keys())
        if len(clause.refs) > 1
    ]
    return connected(groups, listed)


def _claim_if_it_pays(draft: Draft, draws: list[Draw], why: str = "") -> bool:
    cells = Cells(draft.joint, draws)
    with suppress(Unsuited):
        tabulated = tabulate(cells)
        if not tabulated.couplings or tabulated.may_leave_range:
            return False
        plain = single_site_cost(tabulated)
        with suppress(Unsuited):
            # A long chain gains far more in mixing than its matrices cost. A pair does not.
            path = path_draw(tabulated, why or "each state depends on its two neighbours alone")
            filled = sum(each.size for each in tabulated.tables)
            if cells.count > 2 * path.sequences and filled <= _CHEAP + 8 * _WORTH_IT * plain:
                draft.claim(draws, path)
                return True
        # An undirected graph keeps its colour classes.
        directed = all(isinstance(each.statement, Draw) for each in tabulated.couplings)
        if (directed or why) and cells.count <= _MOST_OPTIONAL_CELLS:
            why = why or "they depend on each other, and a joint draw costs little more"
            draft.claim(draws, elimination(tabulated, _CHEAP + _WORTH_IT * plain, why))
            return True
    return False

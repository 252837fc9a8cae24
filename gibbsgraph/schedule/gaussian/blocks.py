"""The pass that draws jointly Gaussian unknowns as blocks.

Costs are fixed figures, roughly in nanoseconds, so that no choice depends on a clock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.floors import reach_a_floor
from gibbsgraph.schedule.gaussian.compression import Compressed
from gibbsgraph.schedule.gaussian.interweaving import interweave
from gibbsgraph.schedule.gaussian.layout import Layout, dense_matrix
from gibbsgraph.schedule.gaussian.parts import Numbers, Part, TooDense, part_of
from gibbsgraph.schedule.gaussian.pattern import Pattern, edges_of, find_pattern
from gibbsgraph.schedule.gaussian.scalars import density_in, few_scalars, scalars_of
from gibbsgraph.schedule.gaussian.sets import SMALL, Candidates
from gibbsgraph.schedule.gaussian.updates import GaussianBlock, Scan
from gibbsgraph.schedule.plain import plain_update

# A factor may cost this much, and this much more for each coefficient that a plain sweep reads.
_FREE, _FOR_A_COEFFICIENT = 100_000, 150
_REQUESTED = 1e10
_COEFFICIENT, _PAIR, _CHANGING_ROW, _ELEMENT, _CALL = 1.0, 0.4, 20, 4, 300
_WEAK_TIE = 0.3  # the most that an element's correlations with the others may add up to
_TRIALS = 4  # densities in a slice step
_WELL_KNOWN = 2  # rows for each element, at which the block says little about their scale


@dataclass(frozen=True, eq=False)
class _Block:
    elements: dict[Variable, Numbers]
    parts: list[Part]
    pattern: Pattern
    tied: bool  # whether any two elements meet


def draw_gaussian_blocks(draft: Draft) -> None:
    for request in list(draft.requested):
        _take_request(draft, request)
    if not draft.options.optimize:
        return
    available, candidates = list(draft.open), Candidates(draft.joint, draft.open)
    collapsed: list[Draw] = []
    for variables in candidates.sets():
        for block, split in _affordable(candidates, variables):
            draws = [draw for v in block.elements for draw in candidates.draws[v]]
            moved = _to_collapse(draft, block, available)
            if moved or not (_barely_tied(block) or _drawn_whole(draft, draws)):
                why = "they are jointly Gaussian given the other unknowns"
                why += ", and a larger block would be too dense to factor" * split
                draft.claim(draws, _update(draft, block, moved, why))
                collapsed += moved
    for draw in collapsed:
        if draw in draft.open:  # it needs no joint move besides
            draft.claim([draw], plain_update(draft.joint, draw))
    interweave(draft, available)


def _barely_tied(block: _Block) -> bool:
    """Whether single draws mix about as well whatever the scales, as with centred covariates."""
    n = block.pattern.elements
    if not block.tied or n > SMALL or not all(part.steady for part in block.parts):
        return not block.tied
    for part in block.parts:
        matrix = np.abs(dense_matrix(part, block.pattern))
        roots = np.sqrt(np.diag(matrix))
        if (matrix > (np.eye(n) + _WEAK_TIE / n) * np.outer(roots, roots)).any():
            return False
    return True


def _drawn_whole(draft: Draft, draws: Sequence[Draw]) -> bool:
    """Whether the plain update draws each of many independent vectors at once already."""
    if len(draws) > 1 or not draws[0].block or draws[0].rows == 1:
        return False
    derivation = plain_update(draft.joint, draws[0]).derivation
    return bool(derivation.match and derivation.site.block and derivation.independent)


def _take_request(draft: Draft, draws: Sequence[Draw]) -> None:
    candidates, members = Candidates(draft.joint, draws), list[Variable]()
    for draw in draws:
        if draw not in candidates.draws.get(draw.variable, []):
            draft.refusals.append(f"{draw.name!r} is not an unbounded normal or flat node")
            return
    for variable in candidates.masks:
        if not candidates.joins(variable, members):
            others = " together with the others" * (variable in candidates.variables)
            draft.refusals.append(f"{variable.name!r} is not Gaussian{others}, at fixed indices")
            return
        members.append(variable)
    try:
        block = _block(candidates, members, _REQUESTED)
    except TooDense:
        draft.refusals.append("their Gaussian precision is too dense to factor")
        return
    moved = _to_collapse(draft, block, draft.open) if draft.options.optimize else []
    draft.claim(draws, _update(draft, block, moved, "it was asked for"))


def _block(candidates: Candidates, variables: Sequence[Variable], free: float) -> _Block:
    elements = {variable: np.flatnonzero(candidates.masks[variable]) for variable in variables}
    numbers, n = {}, 0
    for variable, found in elements.items():
        numbers[variable] = np.full(variable.size, -1)
        numbers[variable][found] = n + np.arange(len(found))
        n += len(found)
    parts = [part for p in candidates.products(variables) if (part := part_of(p, numbers))]
    rows, columns = edges_of(parts, n)
    budget = free + _FOR_A_COEFFICIENT * sum(part.size for part in parts)
    pattern = find_pattern(n, rows, columns, budget)
    if sum(map(_summing_cost, parts)) > budget:
        raise TooDense
    return _Block(elements, parts, pattern, len(rows) > 0)


def _affordable(
    candidates: Candidates, variables: Sequence[Variable], split: bool = False
) -> Iterator[tuple[_Block, bool]]:
    """The block, or its largest variable apart from the other large ones; the small join both."""
    try:
        yield _block(candidates, variables, _FREE), split
    except TooDense:
        largest = max(variables, key=candidates.sizes.__getitem__)
        apart = [v for v in variables if v is largest or candidates.sizes[v] <= SMALL]
        rest = [variable for variable in variables if variable is not largest]
        for some in (apart, rest):
            if len(some) < len(variables):
                for connected in candidates.connected(some):
                    yield from _affordable(candidates, connected, True)


def _summing_cost(part: Part) -> float:
    left, right = (len(side.tracks) for side in (part.left, part.right))
    pairs = len(part.pairs()) + (left * right / (1 + part.square) - len(part.pairs())) / 4
    return _COEFFICIENT * part.size + (0 if part.steady else _PAIR * pairs * part.rows)


def _to_collapse(draft: Draft, block: _Block, available: Sequence[Draw]) -> list[Draw]:
    """The scalars that the block's matrix depends on, unless the data pins them down anyway."""
    scales: set[Variable] = set()
    others: set[Variable] = set()
    for part in block.parts:
        if part.right.slots:
            others.update(*(column.expr.reads for column in part.matrix_columns))
            if _observed_rows(draft, part) < _WELL_KNOWN * block.pattern.elements:
                scales |= part.scale.reads
    wanted = [
        draw
        for some in (scales, others)
        for draw in available
        if draw.variable in some and draw.variable not in block.elements
    ]
    if not block.tied:  # then only a layer's own scale gains
        own = [
            p for p in block.parts if p.product.statement.name in {v.name for v in block.elements}
        ]
        layered = frozenset().union(*(part.reads | part.scale.reads for part in own))
        wanted = [
            draw for draw in wanted if draw.variable in layered and block.pattern.elements > 1
        ]
    return few_scalars(draft.joint, wanted)


def _observed_rows(draft: Draft, part: Part) -> int:
    statement = part.product.statement
    for term in draft.joint.terms:
        if term.statement is statement and isinstance(term, Compressed):
            return term.observations
    return statement.rows if isinstance(statement, Draw) and statement.variable.constant else 0


def _update(draft: Draft, block: _Block, moved: Sequence[Draw], why: str) -> GaussianBlock:
    moving, scan = {draw.variable for draw in moved}, None
    if moved:
        factor = _CALL + block.pattern.cost
        summed = sum(_summing_cost(part) for part in block.parts if part.reads & moving)
        trial = factor + summed * sum(draw.rows for draw in moved)
        sweep = factor + _ELEMENT * block.pattern.elements + sum(map(_summing_cost, block.parts))
        sweep += _CHANGING_ROW * sum(part.rows for part in block.parts if not part.steady)
        # If the other updates' squared step is r times an independent draw's, they need 2 / r - 1
        # sweeps for one such draw.
        enough = min(2 / (2 + _TRIALS * trial / sweep), 0.8)
        far = reach_a_floor(draft, moved)  # then the block's own state changes between trials
        density = density_in(draft.joint.terms, moving | (set(block.elements) if far else set()))
        scan = Scan(scalars_of(moved, moving), density, enough, far)
    layout = Layout(block.parts, block.pattern, moving)
    return GaussianBlock(elements=block.elements, layout=layout, scan=scan, why=why)

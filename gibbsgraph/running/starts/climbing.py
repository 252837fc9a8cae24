"""Moving each element of a draw uphill to a nearby peak of the terms that read it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always
from gibbsgraph.algebra.evaluate import Evaluator, shape_of
from gibbsgraph.algebra.nodes import ZERO, Array, Symbol, Variable, is_op
from gibbsgraph.algebra.rewrite import binders, substitute
from gibbsgraph.algebra.sums import conjuncts
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.reads import find_reads
from gibbsgraph.ir.statements import Draw
from gibbsgraph.running.starts.trial import Layout, State, Trial, Values
from gibbsgraph.running.starts.uses import MOST_ALONE

_STEPS = 30  # a step may double each time, so these cross nine orders of magnitude
_AT_PEAK, _ON_PLAIN = 0.05, 1e-6  # changes in log density below which an element stops
_IMPOSSIBLE = 1e12  # the cost of a broken demand, in log density


@dataclass(frozen=True)
class Team:
    """Elements of a draw that can climb at once, since no row of a term reads two of them."""

    draw: Draw
    members: Values  # flat places among the draw's elements
    rows: list[tuple[Term, Values, Values]]  # each row that reads a member, and that member


def find_teams(layout: Layout, draw: Draw, terms: Iterable[Term]) -> list[Team]:
    """None if the elements are many and are tangled together by the terms."""
    elements = layout.elements[draw]
    place_of = np.full(draw.variable.size, -1)
    place_of[elements.ravel()] = np.arange(elements.size)
    pairs = []
    for term in terms:
        reads = find_reads(term.log_density, term.domain, draw.variable)
        if any(read.random for read in reads):
            return []
        codes = [np.zeros(0, np.int64)]
        for rows, cells in (read.pairs() for read in reads):
            codes.append((rows * elements.size + place_of[cells])[place_of[cells] >= 0])
        if len(found := np.unique(np.concatenate(codes))):
            pairs.append((term, *np.divmod(found, elements.size)))
    places = np.arange(elements.size)
    columns = math.prod(elements.shape[-1:]) if elements.ndim > 1 else 1
    for count in dict.fromkeys((1, columns, elements.size)):  # all, by column, or one by one
        if pairs and count <= MOST_ALONE:
            teams = [
                Team(draw, places[k::count], [_share(*each, k, count) for each in pairs])
                for k in range(count)
            ]
            if all(np.diff(rows).all() for team in teams for _, rows, _ in team.rows):
                return teams
    return []


def _share(
    term: Term, rows: Values, places: Values, k: int, count: int
) -> tuple[Term, Values, Values]:
    own = places % count == k
    return term, rows[own], places[own] // count


class _Scorer:
    """Calling it sums a term's rows for each member, as one variable of the state changes.

    An impossible row scores less the further it is from possible, so that a climb can leave it.
    """

    def __init__(
        self, term: Term, variable: Variable, state: State, rows: Values, owners: Values
    ) -> None:
        self._state, self._owners = state, owners
        places = np.unravel_index(rows, shape_of(term.domain)) if term.domain else ()
        self._symbols: dict[Symbol, Values] = dict(zip(term.domain, places, strict=True))
        tests = [t for c in term.conditions if not c.indices for t in conjuncts(c.test)]
        score = term.log_density
        for test in (test for test in tests if variable in test.reads and not always(test)):
            gap = test.args[0] - test.args[1] if is_op(test, "less", "less_equal") else ZERO
            score = build.where(test, score, -_IMPOSSIBLE * (1 + build.call("log1p", gap)))
        # What the variable has no part in is worked out once.
        value, parts = Evaluator(dict(self._symbols), state), {}
        outer = set(term.domain).difference(*map(binders, score.walk()))
        for node in score.walk():
            for part in node.args if variable in node.reads else ():
                is_scalar = part.args and not isinstance(part, Array)
                if is_scalar and variable not in part.reads and part.free <= outer:
                    parts[part] = Symbol("part")
        self._symbols |= {s: np.broadcast_to(value(part), rows.shape) for part, s in parts.items()}
        self._score = substitute(score, parts)

    def __call__(self, going: Values) -> Values:
        live = np.flatnonzero(going[self._owners])
        symbols = {symbol: self._symbols[symbol][live] for symbol in self._score.free}
        scores = np.broadcast_to(Evaluator(symbols, self._state)(self._score), live.shape)
        scores = np.where(np.isfinite(scores), scores, -_IMPOSSIBLE)
        return np.bincount(self._owners[live], scores, len(going))


def climb(trial: Trial, team: Team, scatter: Values) -> Values:
    """Each member that finds a peak ends `scatter` of its widths from it. Gives a mask of those.

    The others stay where they were. The steps are Newton's, on three nearby values, which stop
    short on a steep slope and so seldom leave the basin that they start in.
    """
    draw, members, interval = team.draw, team.members, team.draw.variable.interval
    values, whole = trial.read(draw).copy(), draw.family.discrete

    scorers = [_Scorer(term, draw.variable, trial.state, *rest) for term, *rest in team.rows]

    def height(x: Values) -> Values:
        """Right only for the members that are still going."""
        values.reshape(-1)[members] = x
        trial.write(draw, values)
        return sum((scorer(going) for scorer in scorers), np.zeros(len(x)))

    def moved(x: Values, step: Values, share: float) -> Values:
        if whole:
            return np.asarray(np.clip(np.rint(x + step), interval.low, interval.high))
        return np.asarray(
            x + np.clip(step, share * (interval.low - x), share * (interval.high - x))
        )

    x = start = values.reshape(-1)[members]
    going = np.isnan(trial.kept(draw).reshape(-1)[members])
    level, gap = height(x), np.maximum(np.abs(x), 1) / 32
    peaked, width = np.zeros(len(x), bool), np.zeros(len(x))
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            if not going.any():
                break
            room = np.minimum(x - interval.low, interval.high - x)
            probe = np.ceil(gap) if whole else np.minimum(gap, room / 4)
            left, right = height(x - probe), height(x + probe)
            bend, rise = 2 * level - left - right, (right - left) / 2
            trusted = np.abs(rise) < 8 * bend * np.maximum(gap / probe, 1)
            step = np.where(
                trusted, probe * rise / bend, 8 * np.maximum(gap, probe) * np.sign(rise)
            )
            if whole:  # a count's peak may lie right beside impossible values
                step = np.where(np.abs(step) < 1, probe * np.sign(rise), step)
            goal = moved(x, np.nan_to_num(step), 0.75)
            gain = height(goal) - level
            better = going & (gain > 0)
            smooth = whole | (np.minimum(left, right) > -_IMPOSSIBLE / 2)
            is_top = np.where(better, gain < _AT_PEAK, np.maximum(left, right) < level + _AT_PEAK)
            arrived = going & trusted & smooth & is_top
            width = np.where(arrived, probe / np.sqrt(bend), width)
            arrived |= going & whole & (goal == x) & (rise != 0)  # at the end of its range
            gap = np.where(better, np.abs(goal - x), gap) / 4
            x, level = np.where(better, goal, x), np.where(better, level + gain, level)
            peaked |= arrived
            going &= ~arrived & (np.abs(rise) + np.abs(bend) > _ON_PLAIN)
    width = np.minimum(width, np.maximum(np.abs(x), 1))
    values.reshape(-1)[members] = np.where(peaked, moved(x, scatter * width, 0.5), start)
    trial.write(draw, values)
    return peaked

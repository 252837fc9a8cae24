"""The slots and rules that `kernels.narrowing` works on, gathered a plate at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.kernels import narrowing as code
from gibbsgraph.kernels.settling import settle_network

Values = NDArray[Any]

MOST_SLOTS = 20_000_000  # at about 200 bytes each, with their rules
_PASSES = 30  # in which the unknowns that were left without a value go first
_PATIENCE = 8  # passes that leave no fewer of them
_RANGES = {code.SINE: (-1, 1), code.NORMAL_CDF: (0, 1)}


class TooLarge(Exception):
    """A part of the network would take too much memory."""


class Network:
    """Methods take and give arrays of slot numbers, which broadcast together."""

    def __init__(self) -> None:
        self._count = 0
        # For each slot: its ends, its kind, its number of options, and its stage.
        self._facts = np.zeros((1024, 5))
        self._rules: list[Values] = []
        self._stages: list[Values] = []
        self._tables: list[Values] = []
        self._entries = 0
        self.slots(0.0, 0.0, code.WHOLE)  # slot 0 is the kernels' own
        self.true = self.constant(1.0)
        self._spare = self.slots(0.0, 0.0, code.WHOLE, options=np.zeros(1))

    def slots(
        self, low: Any, high: Any, kind: Any, stage: Any = 0, options: Values | None = None
    ) -> Values:
        """New slots. `stage` is an unknown's place in an order that has parents first."""
        count = 0 if options is None else len(options)
        shape = np.broadcast_shapes(*map(np.shape, (low, high, kind, stage)))
        first, last = self._count, self._count + int(np.prod(shape)) * (1 + count)
        if last > MOST_SLOTS:
            raise TooLarge
        if last > len(self._facts):
            self._facts = np.concatenate([self._facts[:first], np.zeros((2 * last - first, 5))])
        facts = self._facts[first:last].reshape(*shape, 1 + count, 5)
        for column, values in enumerate((low, high, kind, count, stage)):
            facts[..., 0, column] = values
        if options is not None:
            facts[..., 1:, :2] = options[:, None]
        self._count = last
        return np.arange(first, last, 1 + count).reshape(shape)

    def constant(self, values: Any) -> Values:
        """A value that is not a number may stand in a branch that is not taken."""
        values = np.asarray(values, float)
        low, high = np.fmax(values, -np.inf), np.fmin(values, np.inf)
        return self.slots(low, high, np.where(values == np.floor(values), code.WHOLE, code.REAL))

    def apply(self, operation: int, *arguments: Values) -> Values:
        """New slots for an operation's results."""
        whole: Any = operation in (code.FLOOR, code.LESS, code.NOT_LESS, code.EQUAL)
        if operation in (code.ADD, code.MULTIPLY, code.MAXIMUM, code.ABS, code.WHERE):
            whole = True
            for argument in arguments:
                whole = whole & (self._facts[argument, 2] == code.WHOLE)
        low, high = (0, 1) if code.LESS <= operation <= code.EQUAL else (-np.inf, np.inf)
        low, high = _RANGES.get(operation, (low, high))
        stage = self._stage(*arguments)
        result = self.slots(low, high, np.where(whole, code.WHOLE, code.REAL), stage)
        self._add(operation, result, arguments, stage)
        return result

    def equate(self, left: Values, right: Values) -> None:
        self._add(code.EQUAL, self.true, (left, right), self._stage(left, right))

    def listed_twin(self, slots: Values, options: Values) -> Values:
        """New slots that equal these, and that a table can read."""
        twins = self.slots(options[0], options[-1], code.WHOLE, self._stage(slots), options)
        self.equate(twins, slots)
        return twins

    def require(self, tests: Values) -> None:
        """Their values are 0 or 1, and must be 1."""
        self._facts[tests, 0] = np.minimum(self._facts[tests, 1], 1)

    def tabulate(self, cells: list[Values], allowed: Values) -> None:
        """`allowed` has a line for each row, over all combinations of the listed cells' options."""
        places = self._entries + np.arange(len(allowed)) * allowed.shape[1]
        self._tables.append(allowed.ravel())
        self._entries += allowed.size
        self._add(code.TABLE, places, (*cells, self._spare, self._spare)[:3], self._stage(*cells))

    def _stage(self, first: Values, *others: Values) -> Values:
        stage = self._facts[first, 4]
        for other in others:
            stage = np.maximum(stage, self._facts[other, 4])
        return np.asarray(stage)

    def _add(
        self, operation: int, result: Values, arguments: tuple[Values, ...], stage: Values
    ) -> None:
        rules = np.empty((*stage.shape, code.RULE_WORDS), np.int64)
        line: list[Any] = [operation, result, *arguments, self.true, self.true]
        for column, words in enumerate(line[: code.RULE_WORDS]):
            rules[..., column] = words
        self._rules.append(rules.reshape(-1, code.RULE_WORDS))
        self._stages.append(stage.ravel())

    def narrowed(self) -> Values | None:
        """Each slot's lower and upper end before any choice is made; None if a rule cannot hold."""
        ends, _, dropped = self._narrow()
        return None if dropped else ends.reshape(-1, code.END_WORDS)[:, :2] * [1, -1]

    def solve(self, turns: Values, wishes: Values) -> Values:
        """A value for each turn of `settle_network`; NaN where none was found."""
        ends, words, dropped = self._narrow()
        order, best, since = np.arange(len(turns)), np.full(len(turns), np.nan), 0
        for _ in range(1 if dropped else _PASSES):
            trial = ends.copy()
            ordered = turns[order].ravel(), wishes[order].ravel()
            settle_network(trial, *words, 0, *ordered, len(turns))
            low, minus_high = trial.reshape(-1, code.END_WORDS)[turns[:, 0], :2].T
            stuck, since = low != -minus_high, since + 1
            if stuck.sum() < np.isnan(best).sum():
                best, since = np.where(stuck, np.nan, low), 0
            if not stuck.any() or since > _PATIENCE:
                break
            order = order[np.argsort(~stuck[order], kind="stable")]
        return best

    def _narrow(self) -> tuple[Values, tuple[Values, Values, Values, Values], int]:
        """The narrowed ends, the kernel's other arrays, and how many rules cannot hold."""
        facts = self._facts[: self._count]
        ends = np.ascontiguousarray(facts[:, [0, 1, 0, 1]] * [1, -1, 1, -1])
        stages = np.concatenate([np.zeros(0), *self._stages])
        order = np.argsort(stages, kind="stable")
        rules = np.concatenate([np.zeros((0, code.RULE_WORDS), np.int64), *self._rules])[order]
        firsts = np.flatnonzero(np.diff(stages[order], prepend=-1, append=-1))

        tabled = rules[:, 0] == code.TABLE
        used = rules[:, 1:].copy()
        used[tabled, 0] = 0
        users, places = np.nonzero((facts[:, 0] < facts[:, 1])[used])
        used = used[users, places]
        rules[tabled, 1] += len(users)
        lists = np.concatenate([users[np.argsort(used, kind="stable")], *self._tables])

        slots = np.zeros((len(facts) + 1, code.SLOT_WORDS), np.int64)
        slots[1:-1, [code.KIND, code.OPTIONS]] = facts[1:, 2:4]
        slots[1:, code.FIRST_USE] = np.cumsum(np.bincount(used, minlength=len(facts)))
        slots[1:, [code.NEXT_WAITING, code.NEXT_CHANGED]] = -1
        flat, words = ends.ravel(), (slots.ravel(), rules.ravel(), lists, firsts)
        return flat, words, settle_network(flat, *words, len(firsts) - 1, firsts, flat, 0)

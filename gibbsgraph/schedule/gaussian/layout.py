"""Laying a block's tables out as its kernels read them. See `kernels.block_layout`."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Expr, Variable
from gibbsgraph.kernels import block_layout as at
from gibbsgraph.schedule.gaussian.parts import Column, Numbers, Part, Reals, Side
from gibbsgraph.schedule.gaussian.pattern import Pattern, edges_of


@dataclass
class _Pile:
    arrays: list[NDArray[Any]] = field(default_factory=list)
    size: int = 0

    def add(self, values: Any) -> int:
        self.arrays.append(np.ravel(values))
        self.size += self.arrays[-1].size
        return self.size - self.arrays[-1].size

    def joined(self, kind: type) -> NDArray[Any]:
        whole: NDArray[Any]
        whole = np.concatenate([np.zeros(0, kind), *self.arrays], dtype=kind, casting="unsafe")
        self.arrays.clear()
        return whole


class Layout:
    """`fills` are the changing columns, each with its place in the work.

    `moving` are the variables that change between one factor and the next within a sweep.
    """

    def __init__(self, parts: Sequence[Part], pattern: Pattern, moving: Set[Variable]) -> None:
        self.pattern, self.work = pattern, 0
        self.fills: list[tuple[Column, int]] = []
        self._numbers, self._reals = _Pile(), _Pile()
        self._places: dict[Any, int] = {}
        self._numbers.add(np.zeros(at.HEADER, np.int64))
        components: dict[tuple[Expr, bool, bool, int], list[Part]] = {}
        for part in parts:
            stage = at.EACH_TRIAL if part.reads & moving else at.EACH_SWEEP
            components.setdefault((part.scale, part.square, part.steady, stage), []).append(part)
        self.scales = [key[0] for key in components]
        self.stages = {key[3] for key in components}
        header = self._header(len(components))
        words = [self._component(some, key[3]) for key, some in components.items()]
        header[at.COMPONENT_LIST] = self._numbers.add(words)
        rows = self._square_rows(list(components.values()))
        header[at.SQUARE_ROWS], header[at.ROW_LIST] = len(rows), self._numbers.add(rows)
        self.numbers, self.reals = self._numbers.joined(np.int64), self._reals.joined(np.float64)
        self.numbers[: at.HEADER] = header

    def _reserve(self, count: int) -> int:
        self.work += count
        return self.work - count

    def _header(self, components: int) -> Numbers:
        pattern, header = self.pattern, np.zeros(at.HEADER, np.int64)
        n, add = pattern.elements, self._numbers.add
        header[at.ELEMENTS], header[at.SPARSE], header[at.BORDER] = (
            n,
            pattern.sparse,
            pattern.border,
        )
        header[at.ENTRIES], header[at.COMPONENTS] = len(pattern.rows), components
        header[at.COLUMN_START], header[at.ENTRY_ROW] = add(pattern.start), add(pattern.rows)
        header[at.ENTRY_COLUMN] = add(pattern.columns)
        by_row = np.argsort(pattern.rows, kind="stable")
        header[at.ROW_START] = add(np.searchsorted(pattern.rows[by_row], np.arange(n + 1)))
        header[at.ROW_ENTRY], header[at.ROW_COLUMN] = add(by_row), add(pattern.columns[by_row])
        for word in (at.STATE, at.INVERSE, at.ORIGINAL, at.STEP, at.SPARE):
            header[word] = self._reserve(n)
        header[at.SCALES], header[at.FAILED] = self._reserve(components), self._reserve(1)
        header[at.CHUNKS], header[at.GAIN] = self._reserve(at.CHUNK), self._reserve(1)
        header[at.VALUES] = values = self._reserve(pattern.values)
        header[at.TAIL], header[at.PANEL] = values + pattern.tail, values + pattern.panel
        return header

    def _column(self, column: Column, slots: int, rows: int) -> Numbers:
        """The place of each slot's values."""
        values, steps = column.values, rows * np.arange(slots)
        key: Any = column
        if values is not None and (values == values[0, 0]).all():
            key, values, steps = (float(values[0, 0]), rows), values[0], 0 * steps
        if key not in self._places and values is not None:
            self._places[key] = self._reals.add(values)
        elif key not in self._places:
            self._places[key] = self._reserve(slots * rows)
            self.fills.append((column, self._places[key]))
        return ~(self._places[key] + steps) if values is None else self._places[key] + steps

    def _coefficients(self, side: Side, rows: int) -> Numbers:
        places = [self._column(s.coefficients, len(s.elements), rows) for s in side.slots]
        return np.concatenate([np.zeros(0, np.int64), *places])

    def _track(self, numbers: Numbers, spare: int) -> tuple[int, int]:
        """A row that has no number has a coefficient of zero, so any number will do for it."""
        present = np.flatnonzero(numbers >= 0)
        if not len(present) or (numbers[present] == numbers[present[0]]).all():
            return at.SAME, int(numbers[present[0]]) if len(present) else spare
        if len(present) == len(numbers) and (np.diff(numbers) == 1).all():
            return at.RISING, int(numbers[0])
        return at.LISTED, self._numbers.add(np.where(numbers >= 0, numbers, spare))

    def _placed(self, elements: Numbers) -> Numbers:
        return np.where(elements >= 0, self.pattern.place[elements], -1)

    def _side(self, side: Side, rows: int, spare: int) -> int:
        words = [len(side.tracks), *self._column(side.offset, 1, rows)]
        for place, track in zip(self._coefficients(side, rows), side.tracks, strict=True):
            words += [place, *self._track(self._placed(track), spare)]
        return self._numbers.add(words)

    def _component(self, parts: Sequence[Part], stage: int) -> list[int]:
        tracks = [self._placed(t) for part in parts for side in part.sides for t in side.tracks]
        first, last = _span(tracks)
        pairs = [_Pairs(part, self.pattern) for part in parts]
        low, high = _span([found for each in pairs for found in (each.shared, *each.varying)])
        if parts[0].steady:
            sums = np.zeros(high - low)
            for each in pairs:
                each.add_to(sums, low)
            matrix = self._reals.add(sums)
        else:
            matrix = ~self._reserve(high - low + 1)  # the last word takes what belongs nowhere
        words = []
        for part, each in zip(parts, pairs, strict=True):
            sides = [self._side(side, part.rows, first) for side in part.sides]
            listed = np.zeros((0, at.PAIR_WORDS)) if part.steady else self._pairs(each, high)
            (weight,) = self._column(part.weight, 1, part.rows)
            words.append(
                [part.rows, weight, sides[0], sides[-1], len(listed), self._numbers.add(listed)]
            )
        gradient, listed_parts = self._reserve(last - first), self._numbers.add(words)
        square = int(parts[0].square)
        return [stage, square, matrix, low, high, gradient, first, last, len(parts), listed_parts]

    def _pairs(self, pairs: "_Pairs", spare: int) -> Numbers:
        part = pairs.part
        left, right = (self._coefficients(side, part.rows) for side in (part.left, part.right))
        words = [np.zeros((0, at.PAIR_WORDS), np.int64)]
        for copies in (1, 2):
            a, b = np.nonzero(pairs.shared_copies >= copies)
            slots = left[part.left.same[a]], right[part.right.same[b]]
            words.append(np.column_stack([*slots, np.full(len(a), at.SAME), pairs.shared[a, b]]))
        for (i, j), found, twice in zip(part.pairs(), pairs.varying, pairs.twice, strict=True):
            if twice.any():
                again = np.where(twice, found, spare)
                words.append(np.array([[left[i], right[j], *self._track(again, spare)]]))
            words.append(np.array([[left[i], right[j], *self._track(found, spare)]]))
        joined = np.concatenate(words)
        return joined[np.argsort(joined[:, 0], kind="stable")]

    def _square_rows(self, components: Sequence[Sequence[Part]]) -> Numbers:
        """By first element, so that rotating a row in ends soon."""
        codes, leads, n = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], self.pattern.elements
        for number, parts in enumerate(components):
            for which, part in enumerate(parts):
                if part.square:
                    lead = np.full(part.rows, n)
                    for track in part.left.tracks:
                        lead = np.minimum(lead, np.where(track >= 0, self.pattern.place[track], n))
                    leads.append(lead)
                    codes.append((number << 48) + (which << 32) + np.arange(part.rows))
        return np.concatenate(codes)[np.argsort(np.concatenate(leads), kind="stable")]


def _span(arrays: Sequence[Numbers]) -> tuple[int, int]:
    present = [some for array in arrays if len(some := array[array >= 0])]
    if not present:
        return 0, 0
    return min(int(some.min()) for some in present), max(int(some.max()) for some in present) + 1


class _Pairs:
    """Where each product of two slots goes. Of two slots with one element, it goes there twice."""

    def __init__(self, part: Part, pattern: Pattern) -> None:
        self.part, left, right = part, part.left, part.right
        a, b = np.broadcast_arrays(left.shared_elements[:, None], right.shared_elements)
        self.shared = pattern.position(a, b)
        self.shared_copies = (1 + (a == b)) * (self.shared >= 0)
        if part.square:
            self.shared_copies = np.triu(self.shared_copies, 1) + np.diag(np.diag(self.shared) >= 0)
        self.varying, self.twice = [], []
        for i, j in part.pairs():
            a, b = np.broadcast_arrays(left.tracks[i], right.tracks[j])
            self.varying.append(pattern.position(a, b))
            self.twice.append((a == b) & (a >= 0) & (i != j or not part.square))

    def add_to(self, sums: Reals, low: int) -> None:
        part = self.part
        if not part.right.slots:
            return
        assert part.weight.values is not None
        weight, left, right = part.weight.values[0], _values(part.left), _values(part.right)
        products = (left[part.left.same] * weight) @ right[part.right.same].T
        used = self.shared_copies > 0
        np.add.at(sums, self.shared[used] - low, (products * self.shared_copies)[used])
        for (i, j), found, twice in zip(part.pairs(), self.varying, self.twice, strict=True):
            used = found >= 0
            np.add.at(sums, found[used] - low, (weight * left[i] * right[j] * (1 + twice))[used])


def dense_matrix(part: Part, pattern: Pattern) -> Reals:
    """Of a steady part of a small block, without its scale."""
    sums, (a, b) = np.zeros(pattern.values), np.indices((pattern.elements,) * 2)
    _Pairs(part, pattern).add_to(sums, 0)
    meet = np.eye(pattern.elements, dtype=bool)
    meet[edges_of([part], pattern.elements)] = True
    meet |= meet.T
    matrix = np.zeros(meet.shape)
    matrix[meet] = sums[pattern.position(a[meet], b[meet])]
    return matrix


def _values(side: Side) -> Reals:
    return np.concatenate([np.asarray(slots.coefficients.values) for slots in side.slots])

"""Factoring a Gaussian block's precision, and drawing from it.

A sparse column holds its entries of L D, and the inverse of its pivot is kept beside it. The tail
holds a Cholesky factor.
"""

import math
from math import inf

import gibbsgraph.kernels.block_layout as at
from gibbsgraph.kernels.abi import Integers, Reals, Stream, kernel, shift, vector_kernel
from gibbsgraph.kernels.block_layout import reals_at
from gibbsgraph.kernels.dense import cholesky, solve_lower, solve_upper
from gibbsgraph.kernels.machine import bits_of, from_bits, out_of_line
from gibbsgraph.kernels.stream import fill_normal

# Shares of its diagonal entry at which a pivot has too few digits left, and has none.
DOUBTFUL, ROUNDING = 1e-9, 1e-13
_LARGEST_GAIN = 1e13  # beyond it, the gain's rounding would show in a marginal density


@kernel
def assemble_block(layout: Integers, fixed: Reals, work: Reals, squares: int) -> None:
    """Sum the scaled components. Unless `squares`, those count in the gradient only."""
    n, sparse, border = layout[at.ELEMENTS], layout[at.SPARSE], layout[at.BORDER]
    values, panel = shift(work, layout[at.VALUES]), shift(work, layout[at.PANEL])
    for i in range(layout[at.PANEL] - layout[at.VALUES] + (border + 1) * n):
        values[i] = 0.0
    for number in range(layout[at.COMPONENTS]):
        component = shift(layout, layout[at.COMPONENT_LIST] + at.COMPONENT_WORDS * number)
        scale = work[layout[at.SCALES] + number]
        if squares or not component[at.IS_SQUARE]:
            source = reals_at(fixed, work, component[at.MATRIX])
            target = shift(values, component[at.LOW])
            for i in range(component[at.HIGH] - component[at.LOW]):
                target[i] += scale * source[i]
        source = shift(work, component[at.GRADIENT])
        target = shift(panel, border * n + component[at.FIRST])
        for i in range(component[at.LAST] - component[at.FIRST]):
            target[i] += scale * source[i]
    if squares:
        original, tail = shift(work, layout[at.ORIGINAL]), shift(work, layout[at.TAIL])
        for j in range(sparse):
            original[j] = values[j]
        for j in range(sparse, n - border):
            original[j] = tail[(j - sparse) * (n - sparse + 1)]
        for j in range(n - border, n):
            original[j] = panel[(j - n + border) * n + j]


@kernel
def factor_diagonal(layout: Integers, work: Reals) -> float:
    """`factor_sparse`, where there are no entries."""
    pivots, inverse, bad = shift(work, layout[at.VALUES]), shift(work, layout[at.INVERSE]), 0
    for j in range(layout[at.SPARSE]):
        inverse[j] = 1.0 / pivots[j]
        bad += (not pivots[j] > 0.0) | (pivots[j] == inf)
    return 1.0 if bad == 0 else 0.0


@kernel
def factor_sparse(layout: Integers, work: Reals) -> float:
    """Left-looking. Gives the least share of its diagonal that a pivot kept."""
    n, sparse = layout[at.ELEMENTS], layout[at.SPARSE]
    pivots, inverse = shift(work, layout[at.VALUES]), shift(work, layout[at.INVERSE])
    entries, spread = shift(pivots, sparse), shift(work, layout[at.SPARE])
    original, tail = shift(work, layout[at.ORIGINAL]), shift(work, layout[at.TAIL])
    start, rows = shift(layout, layout[at.COLUMN_START]), shift(layout, layout[at.ENTRY_ROW])
    row_start, row_entry = shift(layout, layout[at.ROW_START]), shift(layout, layout[at.ROW_ENTRY])
    row_column, least = shift(layout, layout[at.ROW_COLUMN]), 1.0
    for j in range(n - layout[at.BORDER]):
        length = start[j + 1] - start[j] if j < sparse else -1
        pivot, scattered = pivots[j] if j < sparse else 0.0, False
        for turn in range(row_start[j], row_start[j + 1]):
            place, k = row_entry[turn], row_column[turn]
            pivot -= (entries[place] * entries[place]) * inverse[k]
            rest = start[k + 1] - place - 1
            if rest == 0:
                continue
            multiple, source = entries[place] * inverse[k], shift(entries, place + 1)
            if rest == length:  # the same pattern, as within a supernode
                target = shift(entries, start[j])
                for i in range(rest):
                    target[i] -= multiple * source[i]
            else:
                below, scattered = shift(rows, place + 1), True
                for i in range(rest):
                    spread[below[i]] -= multiple * source[i]
        if j >= sparse:
            spread[j] = pivot
            for i in range(j, n - layout[at.BORDER]):
                tail[(i - sparse) * (n - sparse) + j - sparse] += spread[i]
                spread[i] = 0.0
            continue
        if scattered:
            for place in range(start[j], start[j + 1]):
                entries[place] += spread[rows[place]]
                spread[rows[place]] = 0.0
        pivots[j], inverse[j] = pivot, 1.0 / pivot
        if not pivot > DOUBTFUL * original[j]:
            least = min(least, pivot / original[j] if abs(pivot) > 0.0 else 0.0)
            if not pivot > ROUNDING * original[j]:
                inverse[j] = 0.0
    return least


@vector_kernel
def reduce_border(layout: Integers, work: Reals, first_row: int, stop: int) -> None:
    """Eliminate the sparse elements from rows of the border, and move the rest to the tail."""
    n, sparse, border = layout[at.ELEMENTS], layout[at.SPARSE], layout[at.BORDER]
    panel, inverse = shift(work, layout[at.PANEL]), shift(work, layout[at.INVERSE])
    entries, rows = shift(work, layout[at.VALUES] + sparse), shift(layout, layout[at.ENTRY_ROW])
    columns = shift(layout, layout[at.ENTRY_COLUMN])
    scaled, linked = shift(work, layout[at.STEP]), n - border - sparse
    for number in range(first_row, stop):
        row, last = shift(panel, number * n), min(number + 1, border)
        for place in range(layout[at.ENTRIES]):
            row[rows[place]] -= (entries[place] * inverse[columns[place]]) * row[columns[place]]
        out = shift(work, layout[at.TAIL] + (linked + number) * (n - sparse))
        for j in range(linked + last):
            out[j] = row[sparse + j]
        for j in range(sparse):
            scaled[j] = row[j] * inverse[j]
        other = 0 if sparse else last
        while other + 4 <= last:  # Four rows at a time share their loads of the scaled one.
            above = shift(panel, other * n)
            first = second = third = fourth = 0.0
            for j in range(sparse):
                first += scaled[j] * above[j]
                second += scaled[j] * above[n + j]
                third += scaled[j] * above[2 * n + j]
                fourth += scaled[j] * above[3 * n + j]
            out[linked + other] -= first
            out[linked + other + 1] -= second
            out[linked + other + 2] -= third
            out[linked + other + 3] -= fourth
            other += 4
        for rest in range(other, last):
            above, total = shift(panel, rest * n), 0.0
            for j in range(sparse):
                total += scaled[j] * above[j]
            out[linked + rest] -= total


@kernel
def factor_tail(layout: Integers, work: Reals) -> float:
    """Gives the least share of its diagonal that a pivot kept."""
    size, tail = layout[at.ELEMENTS] - layout[at.SPARSE], shift(work, layout[at.TAIL])
    original, least = shift(work, layout[at.ORIGINAL] + layout[at.SPARSE]), 1.0
    if not cholesky(tail, size):
        return 0.0
    for j in range(size):
        least = min(least, tail[j * (size + 1)] * tail[j * (size + 1)] / original[j])
    return least


@vector_kernel
def _sum_of_logs(values: Reals, n: int) -> float:
    out_of_line()
    exponents, total = 0, 0.0
    for first in range(0, n, 1000):
        product, some = 1.0, shift(values, first)
        for i in range(min(1000, n - first)):
            bits = bits_of(some[i])
            exponents += bits >> 52
            product *= from_bits(bits & ((1 << 52) - 1) | (1023 << 52))
        total += math.log(product)
    return total + (exponents - 1023 * n) * math.log(2.0)


@vector_kernel
def integrate_block(layout: Integers, work: Reals, marginal: int) -> float:
    """Solve for the gradient, once the factor is made and the gradient's row is reduced.

    If `marginal`, it gives the log of the density's integral over the block, less the log density
    at the current state, up to a constant; or minus infinity where rounding would spoil that.
    """
    n, sparse, border = layout[at.ELEMENTS], layout[at.SPARSE], layout[at.BORDER]
    size, tail = n - sparse, shift(work, layout[at.TAIL])
    whitened = shift(tail, size * size)
    solve_lower(tail, size, whitened)
    if not marginal:
        return 0.0
    gain, scaled = 0.0, shift(work, layout[at.STEP])
    gradient = shift(work, layout[at.PANEL] + border * n)
    for j in range(sparse):
        gain += gradient[j] * scaled[j]
    for j in range(size):
        gain += whitened[j] * whitened[j]
        scaled[j] = tail[j * (size + 1)]
    work[layout[at.GAIN]] = gain
    logs = _sum_of_logs(shift(work, layout[at.VALUES]), sparse) + 2.0 * _sum_of_logs(scaled, size)
    return 0.5 * (gain - logs) if gain < _LARGEST_GAIN else -inf


@vector_kernel
def draw_block(rng: Stream, layout: Integers, work: Reals) -> int:
    """Move the state to a draw, after `integrate_block`. Gives 0 unless every element is finite."""
    n, sparse, border = layout[at.ELEMENTS], layout[at.SPARSE], layout[at.BORDER]
    size, tail, step = n - sparse, shift(work, layout[at.TAIL]), shift(work, layout[at.STEP])
    panel, inverse = shift(work, layout[at.PANEL]), shift(work, layout[at.INVERSE])
    fill_normal(rng, step, n)
    for j in range(size):
        step[sparse + j] += tail[size * size + j]
    solve_upper(tail, size, shift(step, sparse))
    pivots, gradient = shift(work, layout[at.VALUES]), shift(panel, border * n)
    for j in range(sparse):
        step[j] = step[j] * math.sqrt(pivots[j]) + gradient[j]
    for number in range(border):
        row, moved = shift(panel, number * n), step[n - border + number]
        for j in range(sparse):
            step[j] -= row[j] * moved
    if layout[at.ENTRIES]:
        entries, rows = shift(pivots, sparse), shift(layout, layout[at.ENTRY_ROW])
        start = shift(layout, layout[at.COLUMN_START])
        for j in range(sparse - 1, -1, -1):
            total, place = step[j], start[j]
            while place < start[j + 1]:
                total -= entries[place] * step[rows[place]]
                place += 1
            step[j] = total * inverse[j]
    else:
        for j in range(sparse):
            step[j] *= inverse[j]
    state, total = shift(work, layout[at.STATE]), 0.0
    for j in range(n):
        state[j] += step[j]
        total += abs(state[j])
    return 1 if total < inf else 0

"""Where a Gaussian block keeps its parts.

A block has a `layout` of whole numbers, `fixed` reals and each chain's `work`. The layout starts
with the header below, whose words are counts or places in one of the three.

Elements are numbered in the order of elimination: first the sparse ones, then those of a dense
tail. The last of these are the border, whose rows are stored whole. One array of values holds the
precision and then its factor, as
- the sparse elements' diagonal, and their entries by column;
- the tail, row-major, with one more row for the gradient;
- the border's rows, with one more for the gradient.
"""

from gibbsgraph.kernels.abi import Integers, Reals, inline_kernel, shift

ELEMENTS, SPARSE, BORDER, ENTRIES, COMPONENTS, SQUARE_ROWS = range(6)
# In the layout: the pattern by column and by row, the components, and the rows of the squares.
COLUMN_START, ENTRY_ROW, ENTRY_COLUMN, ROW_START, ROW_ENTRY, ROW_COLUMN = range(6, 12)
COMPONENT_LIST, ROW_LIST = range(12, 14)
# In the work.
STATE, SCALES, VALUES, TAIL, PANEL, INVERSE, ORIGINAL, STEP, SPARE, CHUNKS, FAILED = range(14, 25)
GAIN = 25  # twice what the log density gains from the state to the mean, in the last integral
HEADER = 26

# A component is the sum of the parts that share a scale. It covers a range of the values, and a
# range of the gradient.
STAGE, IS_SQUARE, MATRIX, LOW, HIGH, GRADIENT, FIRST, LAST, PARTS, PART_LIST = range(10)
COMPONENT_WORDS = 10
EACH_SWEEP, EACH_TRIAL = range(2)

# A part has rows of -weight * left * right, or of -weight * left² / 2. Each side is a count of
# slots, the place of its offsets, and for each slot the place of its coefficients and a track of
# elements. A pair is two places of coefficients and a track of values.
ROWS, WEIGHT, LEFT, RIGHT, PAIRS, PAIR_LIST = range(6)
PART_WORDS, SLOT_WORDS, PAIR_WORDS = 6, 3, 4

# A track gives a number for each row. It is one of these kinds, and then a number or a place.
SAME, RISING, LISTED = range(3)
CHUNK = 512


@inline_kernel
def reals_at(fixed: Reals, work: Reals, place: int) -> Reals:
    """A negative place is the complement of one in the work."""
    return shift(fixed, place) if place >= 0 else shift(work, ~place)


@inline_kernel
def on_track(layout: Integers, track: Integers, row: int) -> int:
    found: int = layout[track[1] + row] if track[0] == LISTED else track[1] + track[0] * row
    return found

"""R's factors: how R spells a value as a level, and the order in which it sorts levels."""

import string
from itertools import pairwise

import numpy as np

from gibbsgraph.files.cells import Array, to_text

MISSING = "nan"  # NA in a vector of text, spelled so that it reads as a missing number.
# Outside the C locale R sorts by Unicode's rules, which put ASCII characters in this order.
_DICTIONARY_ORDER = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$" + string.digits + string.ascii_lowercase


def as_text(values: Array, *, integer: bool = False) -> Array:
    """The values as R's as.character() spells them."""
    if values.dtype.kind != "f":
        return values
    distinct, places = np.unique(values, return_inverse=True)
    return to_text([_spell(number, integer) for number in distinct.tolist()])[places]


def _spell(number: float, integer: bool) -> str:
    """R keeps 15 digits, and uses an exponent only if that is shorter."""
    if not np.isfinite(number):
        return MISSING if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if integer or len(fixed) <= len(scientific) else scientific


def sorted_levels(values: Array, *, integer: bool) -> list[str] | None:
    """The levels that factor() finds. None if their order depends on the user's locale."""
    if values.dtype.kind == "f":
        numbers = np.unique(values[~np.isnan(values)])
        return list(dict.fromkeys(as_text(numbers, integer=integer).tolist()))
    levels = sorted(set(values.tolist()) - {MISSING})
    return levels if all(_first_in_a_dictionary(*pair) for pair in pairwise(levels)) else None


def _first_in_a_dictionary(first: str, second: str) -> bool:
    """Whether a text that comes first by character codes surely does so in a dictionary too."""
    for pair in zip(first.lower(), second.lower(), strict=False):
        if pair[0] != pair[1]:
            one, other = map(_DICTIONARY_ORDER.find, pair)
            return 0 <= one < other
    return len(first) < len(second)


def codes_of(cells: list[str], levels: list[str]) -> Array:
    """The place of each cell among the levels, from 1; NaN if it is not there."""
    codes = {level: code for code, level in enumerate(levels, 1)}
    return np.array([codes.get(cell, np.nan) for cell in cells], dtype=float)


def labels_of(codes: Array, levels: tuple[str, ...]) -> Array:
    """The inverse of `codes_of`."""
    return to_text([MISSING, *levels])[np.nan_to_num(codes).astype(np.int64)]

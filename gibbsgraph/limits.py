"""The stated limits. Past one, the user gets a quick refusal that names it."""

import math
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from gibbsgraph.errors import LimitError

MAX_ELEMENTS = 200_000_000  # of one array, and rows of one statement
MAX_TERMS = 2_000_000_000  # of one sum or product, over all the rows in which it differs
MAX_NESTING = 100  # of loops, brackets and calls in a model's text
MAX_AXES = 16
MAX_FILE_BYTES = 2**31
MAX_MODEL_BYTES = 2**22
MAX_CHAINS = 10_000
MAX_SWEEPS = 10**13  # of one chain: warmup + draws * thin
MAX_CACHE_BYTES = 2**29  # past this, the code that was used longest ago is deleted


def require_size(
    what: str, shape: Iterable[float], advice: str = "Check its sizes and loop bounds."
) -> None:
    """Refuse an array or a loop that is too large, before anything is allocated for it."""
    extents = [math.inf if extent > 1e300 else float(extent) for extent in shape]
    if len(extents) > MAX_AXES:
        raise LimitError(f"{what} has {len(extents)} dimensions; the limit is {MAX_AXES}.")
    size = max([math.prod(extents), *extents])
    if not size <= MAX_ELEMENTS:
        shown = f"{size:,.0f}" if size < 1e18 else "more than 10^18"
        raise LimitError(
            f"{what} would have {shown} elements; the limit is {MAX_ELEMENTS:,}. {advice}"
        )


def require_terms(name: str, extents: Iterable[int]) -> None:
    if (terms := math.prod(extents)) > MAX_TERMS:
        raise LimitError(
            f"A sum or product with {name!r} would have {terms:,} terms in all; the limit is "
            f"{MAX_TERMS:,}. Check the shapes that are broadcast together in it, and write a "
            "running total as a recursion, such as s[i] <- s[i - 1] + x[i], or a gg.Serial node."
        )


def require_model_file(path: str | os.PathLike[str]) -> None:
    """Refuse, unread, a file that must be too long whatever its encoding."""
    if os.path.isfile(path) and (size := os.path.getsize(path)) > 4 * MAX_MODEL_BYTES:
        raise LimitError(
            f"{os.fspath(path)} has {size:,} bytes; the limit for a model is {MAX_MODEL_BYTES:,} "
            "characters. Check that it is the model, and not the data."
        )


@contextmanager
def limited_memory() -> Iterator[None]:
    """The public functions' last guard, for an allocation that no check foresaw."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # they hold the arrays that did fit
        detail = f" ({error})" if str(error) else ""
        raise LimitError(
            f"This is past the limit of the memory available{detail}. Keep fewer draws with thin=, "
            "name fewer nodes in monitor=, or work on fewer rows at a time."
        ) from None


@contextmanager
def limited_nesting() -> Iterator[None]:
    """Expressions are walked by recursion, so Python's own limit bounds their depth."""
    try:
        yield
    except RecursionError:
        raise LimitError(
            f"The model's expressions are nested past the limit, which is at least {MAX_NESTING} "
            "levels. Write a long recursion as one serial node or one loop."
        ) from None

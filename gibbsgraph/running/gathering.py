"""Putting the chains' draws and moments together in a trace."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from gibbsgraph.running.saved import Manifest
from gibbsgraph.running.stores import Arrays
from gibbsgraph.running.trace import Moments, Review, Trace


class ChainSoFar(Protocol):
    sums: Arrays
    notes: list[str]
    failure: str | None
    review: Review | None

    @property
    def sweeps(self) -> int: ...

    @property
    def kept(self) -> int: ...

    @property
    def tallies(self) -> Counter[str]: ...


def gather(
    manifest: Manifest,
    draws: Arrays,
    chains: Sequence[ChainSoFar | None],
    count: int,
    notes: Iterable[str],
) -> Trace:
    """Of `count` draws a chain. Moments cannot be cut short: they are of all that a chain made."""
    description, moments = manifest.description, {}
    counts = [chain.kept if chain else 0 for chain in chains]
    for column in manifest.kept.moments:
        mean, variance = np.zeros((2, len(chains), *column.shape))
        for number, chain in enumerate(chains):
            if chain:
                mean[number] = chain.sums[column.name][0]
                variance[number] = chain.sums[column.name][1] / max(counts[number] - 1, 1)
        moments[column.name] = Moments(min(counts), mean, variance)
    tallies = sum((chain.tallies for chain in chains if chain), Counter[str]())
    told = [
        *description.notes,
        *(note for chain in chains if chain for note in chain.notes),
        *(text.replace("{count}", f"{total:,}") for text, total in sorted(tallies.items())),
        *notes,
    ]
    if moments and min(counts) > count:
        told.append(f"The running moments are of all {min(counts):,} saved draws a chain.")
    settings = dict(description.settings)
    if review := next((chain.review for chain in chains if chain and chain.review), None):
        settings["review"] = review
    return replace(
        description,
        draws=draws,
        moments=moments,
        settings=settings,
        notes=list(dict.fromkeys(told)),
    )

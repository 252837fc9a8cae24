"""What the user is told about modes, and about nodes that stick."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gibbsgraph.running.modes.state import StateReader
from gibbsgraph.running.modes.weighing import Mode

_NAMED_NODES, _NAMED_MODES, _NAMED_CHAINS = 3, 5, 8


class Place(NamedTuple):
    """A mode, and the chains that stayed in it."""

    mode: Mode
    chains: Sequence[int] = ()


def _joined(texts: Iterable[str]) -> str:
    *first, last = texts
    return f"{', '.join(first)} and {last}" if first else last


def chain_names(reader: StateReader, numbers: Sequence[int]) -> str:
    names = [str(number + reader.joint.program.index_base) for number in sorted(numbers)]
    if len(names) > _NAMED_CHAINS:
        names[_NAMED_CHAINS:] = [f"{len(names) - _NAMED_CHAINS:,} more"]
    return f"chain{'s' * (len(numbers) > 1)} {_joined(names)}"


def _sites(reader: StateReader, modes: Sequence[Mode]) -> list[str]:
    """Each mode in words, by the elements that best tell them apart, one of a node."""
    centres = np.array([np.median(mode.values, axis=0) for mode in modes])
    widths = np.mean([np.ptp(mode.values, axis=0) for mode in modes], axis=0)
    gaps = np.max([modes[0].ranges.gaps(mode.ranges) for mode in modes[1:]], axis=0)
    with np.errstate(all="ignore"):
        scores = np.where(np.ptp(centres, axis=0) > 0, gaps / widths, -np.inf)
    best = {v: span.start + int(scores[span].argmax()) for v, span in reader.spans.items()}
    ranked = sorted(best, key=lambda variable: -scores[best[variable]])[:_NAMED_NODES]
    labels = {
        best[v]: reader.joint.program.element_label(
            v, reader.telling[v][best[v] - reader.spans[v].start]
        )
        for v in ranked
        if v is ranked[0] or scores[best[v]] > 0
    }

    def figure(centre: np.ndarray, column: int) -> str:
        # Three digits, and more where the modes lie close together far from zero.
        size, distance = np.abs(centres[:, column]).max(), np.ptp(centres[:, column])
        digits = 3 + (int(np.log10(size / distance)) if size > distance > 0 else 0)
        return f"{float(f'{centre[column]:.{digits}g}'):.15g}"

    return [
        _joined(f"{label} near {figure(centre, column)}" for column, label in labels.items())
        + f" (log density {mode.height:,.1f})"
        for mode, centre in zip(modes, centres, strict=True)
    ]


def restart_note(reader: StateReader, sweep: int, traps: Mapping[int, tuple[Mode, Mode]]) -> str:
    """For each chain, the mode that it was in and a better one."""
    trap, better = _sites(reader, traps[min(traps)])
    several = len(traps) > 1
    first = chain_names(reader, [min(traps)]) if several else "it"
    return (
        f"{chain_names(reader, [*traps]).capitalize()} {'were' if several else 'was'} started "
        f"again in warm-up, from a mode of negligible weight. After {sweep:,} sweeps {first} still "
        f"had {trap}, where another start had reached {better}. No kept draw comes from before "
        "the restart."
    )


def leap_out_note(reader: StateReader, sweep: int, traps: Mapping[int, tuple[Mode, Mode]]) -> str:
    trap, better = _sites(reader, traps[min(traps)])
    return (
        f"After {sweep:,} sweeps of warm-up, {chain_names(reader, [*traps])} still sat in a mode "
        f"of negligible weight, with {trap}, where another start had reached {better}. Leaps to "
        "the better mode were proposed from then on. Check any starting values that you gave."
    )


def trapped_message(reader: StateReader, trap: Place, best: Place, held: bool) -> str:
    """`held` tells whether the user's starting values were kept in these chains."""
    low, high = _sites(reader, [trap.mode, best.mode])
    other = chain_names(reader, best.chains) if best.chains else "a trial start"
    advice = "Correct the starting values, or leave them out"
    if not held:
        advice = "Run a longer warm-up, or give starting values near the better mode"
    return (
        f"{chain_names(reader, trap.chains).capitalize()} stayed in a mode of far less weight, "
        f"with {low}, while {other} reached {high}. Warm-up could not mend that, so these draws "
        f"do not represent the posterior. {advice}."
    )


def _listing(reader: StateReader, places: Sequence[Place], with_chains: bool) -> str:
    shown = places[:_NAMED_MODES]
    texts = _sites(reader, [place.mode for place in shown])
    for k, place in enumerate(shown if with_chains else ()):
        who = chain_names(reader, place.chains) if place.chains else "only a trial start"
        texts[k] += f", in {who}"
    return "; ".join(texts) + "; and others" * (len(places) > len(shown))


def modes_message(reader: StateReader, places: Sequence[Place]) -> str:
    return (
        f"The posterior has at least {len(places)} separate modes that may be of comparable "
        f"weight: {_listing(reader, places, True)}. The chains seldom or never cross between "
        "them, so the draws' shares do not show the modes' weights, and summaries depend on where "
        "the chains started. Study each mode by itself, or rule some out with a constraint or a "
        "prior."
    )


def leaps_message(reader: StateReader, places: Sequence[Place]) -> str:
    return (
        f"The posterior has at least {len(places)} separate modes of comparable weight: "
        f"{_listing(reader, places, False)}. Every chain leaps between these by Metropolis steps, "
        "so the draws' shares estimate their weights. But a mean may lie between the modes, and "
        "there may be others that no start found. Look at fit.plot_density()."
    )


def stuck_message(elements: str) -> str:
    return (
        f"The chains are stuck at different values of {elements}, so these draws show where "
        "the chains settled, not the posterior. More draws are unlikely to help. Look for a "
        "constraint or a deterministic tie that stops a node from moving alone, or for "
        "separate modes."
    )


def frozen_message(elements: str) -> str:
    return (
        f"After warm-up, {elements} never moved from one value, though the data allow others. "
        "Every result is conditional on that value. Look for a constraint or a deterministic tie "
        "that stops a node from moving alone."
    )

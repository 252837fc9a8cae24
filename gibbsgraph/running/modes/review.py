"""The review after a run, of all that the chains moved, whether or not it was monitored."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from gibbsgraph.errors import SamplingError
from gibbsgraph.kernels import driver
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.modes.comparing import distinct, shows_in
from gibbsgraph.running.modes.state import Attend, group
from gibbsgraph.running.modes.sticking import Sticking
from gibbsgraph.running.modes.survey import MORE_MODES, Survey
from gibbsgraph.running.modes.weighing import look_at
from gibbsgraph.running.modes.wording import Place, leaps_message, modes_message, trapped_message
from gibbsgraph.running.trace import Review

# In fewer sweeps after warm-up, healthy chains too may stay apart, or stay still.
FEWEST_SWEEPS = 50
_ENOUGH_LEAPS = 10  # in each chain, for its shares of the modes to mean something
_MOST_GROUPS = 8  # that are weighed


def review(
    survey: Survey, chains: Sequence[Chain], kept: Collection[str], attend: Attend
) -> Review | None:
    """None if the run is too short to judge."""
    warmup = int(chains[0].control[driver.WARMUP])
    if min(chain.sweeps for chain in chains) - warmup < FEWEST_SWEEPS:
        return None
    messages, named = Sticking(survey.launcher, attend).findings(chains)
    if survey.launcher.reader.moving:
        with suppress(SamplingError):  # a copy of a chain went on, and failed
            messages += _leap_messages(survey, chains, kept, attend) or _mode_messages(
                survey, _places(survey, chains, attend), kept
            )
    return {"messages": messages, "stuck": named}


def _leap_messages(
    survey: Survey, chains: Sequence[Chain], kept: Collection[str], attend: Attend
) -> list[str]:
    """If the chains leapt at all between modes that matter."""
    leaps = [chain.leaps[driver.LEAPS_TAKEN] for chain in chains if chain.leaps is not None]
    if not any(leaps) or not (modes := survey.outcome(attend).modes):
        return []
    reader, (best, *others) = survey.launcher.reader, modes
    ranges = [reader.watched_ranges(chain) for chain in chains]
    places = [
        Place(mode, [k for k, each in enumerate(ranges) if not mode.ranges.apart(each)])
        for mode in (best, *others)
        if mode is best or (mode.rivals(best) and shows_in(reader, kept, best, mode))
    ]
    if len(places) == 1:
        return []
    freely = min(leaps) >= _ENOUGH_LEAPS and all(len(p.chains) == len(chains) for p in places)
    return [(leaps_message if freely else modes_message)(reader, places)]


def _places(survey: Survey, chains: Sequence[Chain], attend: Attend) -> list[Place]:
    """The modes that the chains stayed in, and those that only trial starts found."""
    reader = survey.launcher.reader
    ranges = [reader.watched_ranges(chain) for chain in chains]
    surveyed = any(chain.control[driver.SURVEYED] == MORE_MODES for chain in chains)
    unvisited = [
        Place(mode)
        for mode in (survey.outcome(attend).modes if surveyed else ())
        if all(mode.ranges.apart(each) for each in ranges)
    ]
    groups = group(ranges)[:_MOST_GROUPS]
    if len(groups) + len(unvisited) == 1:
        return []
    places = [Place(look_at(reader, chains[each[0]], attend), each) for each in groups] + unvisited
    merged = []
    for members in distinct(reader, [place.mode for place in places]):
        shown = next((places[k] for k in members if places[k].chains), places[members[0]])
        merged.append(Place(shown.mode, [chain for k in members for chain in places[k].chains]))
    return merged


def _mode_messages(survey: Survey, places: Sequence[Place], kept: Collection[str]) -> list[str]:
    if not places:
        return []
    reader, (best, *others) = survey.launcher.reader, places
    messages, rivals = [], [best]
    for place in others:
        if place.chains and best.mode.outweighs(place.mode):
            given = (values for k in place.chains for values in survey.launcher.givens[k].values())
            held = not all(np.isnan(values).all() for values in given)
            messages.append(trapped_message(reader, place, best, held))
        elif (place.chains or place.mode.rivals(best.mode)) and shows_in(
            reader, kept, best.mode, place.mode
        ):
            rivals.append(place)
    return messages + ([modes_message(reader, rivals)] if len(rivals) > 1 else [])

"""Modes next door: a label's next value, with the other nodes adapted to it.

A change point can be held in place by coefficients that fit only its present value. The next value
may weigh as much, but no chain steps there, and few starts fall there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.generate import generate
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.modes.launching import NEXT_DOOR, Launcher
from gibbsgraph.running.modes.state import Attend, advance
from gibbsgraph.schedule.updates import Schedule

_MOST_ELEMENTS = 4  # of one node; more are the labels of a plate, whose combinations are too many
_HELD_SWEEPS = 50  # in which the other nodes adapt, even where they move one at a time


class Label(NamedTuple):
    """One value of one element."""

    variable: Variable
    place: int
    value: float


class Neighbours:
    def __init__(self, launcher: Launcher, attend: Attend) -> None:
        self._launcher, self._reader, self._attend = launcher, launcher.reader, attend
        self._labels = [
            variable
            for variable, places in self._reader.moving.items()
            if variable in self._reader.discrete and len(places) <= _MOST_ELEMENTS
        ]
        self._holding: dict[Variable, Machine] = {}

    def of(self, chain: Chain, rugged: bool) -> Iterator[Label]:
        """The values just outside each label's range.

        A label that moves is trusted to go everywhere, unless the posterior is known to be rugged.
        """
        for variable in self._labels:
            ranges, interval = chain.ranges[:, self._reader.columns[variable]], variable.interval
            for place, low, high in zip(self._reader.moving[variable], *ranges, strict=True):
                for value in (low - 1, high + 1) if rugged or low == high else ():
                    if interval.whole and interval.low <= value <= interval.high:
                        yield Label(variable, int(place), float(value))

    def start(self, chain: Chain, label: Label, number: int) -> Chain:
        """From the chain's state with this label. A StartError says that there is no such state."""
        reader, variable = self._reader, label.variable
        given = {each: np.full(each.shape, np.nan) for each in reader.moving}
        for each, places in reader.moving.items():
            given[each].reshape(-1)[places] = chain.state[each.name].reshape(-1)[places]
        given[variable].reshape(-1)[label.place] = label.value
        start = self._launcher.start(given, number, NEXT_DOOR)
        if variable not in reader.discrete:  # it is at a peak already
            return start
        return self.adapted(start, variable)

    def adapted(self, start: Chain, variable: Variable) -> Chain:
        """A new chain, from where the other nodes get to while this one is held still."""
        reader = self._reader
        if variable not in self._holding:
            others = [
                update for update in reader.schedule.sweep if variable.name not in update.nodes
            ]
            self._holding[variable] = Machine(
                generate(reader.joint, Schedule(reader.joint, others))
            )
        held = Chain(self._holding[variable], start.rng, start.state, warmup=_HELD_SWEEPS)
        advance(held, _HELD_SWEEPS, self._attend)
        return self._launcher.chain_at(held.state, held.rng, start.number)

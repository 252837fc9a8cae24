"""Starting the chains of a run, and the trial chains that are compared with them."""

from collections.abc import Mapping, Sequence

import numpy as np

from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.inits import Given
from gibbsgraph.running.modes.state import StateReader, Values
from gibbsgraph.running.settings import Settings
from gibbsgraph.running.starts.starting import Starter

# The parts of a start's seed: its two uses, and its purposes. A chain's first start has no purpose.
_START, _STREAM, TAKING_OVER, AGAIN, TRIAL, PROBE, FAR, NEXT_DOOR = range(8)

SETTLING_SWEEPS = 200  # most chains have found their mode by then
_FEWEST_SWEEPS = 40  # a shorter survey could not tell a trap from a climb
# A linear hierarchy seldom traps a chain that starts unaided, and a pause costs as much as a few
# hundred of its quickest sweeps. So it then takes this much warm-up, over all chains, to have one.
_SWEEPS_FOR_A_PAUSE = 2000


class Launcher:
    """Of one run. `sweep` is where its chains pause for the survey, or 0 if there is none."""

    def __init__(
        self,
        reader: StateReader,
        machine: Machine,
        starter: Starter,
        settings: Settings,
        givens: Sequence[Given],
    ) -> None:
        self.reader, self.machine, self.starter = reader, machine, starter
        self.settings, self.givens = settings, givens
        sweep = min(settings.warmup // 2, max(SETTLING_SWEEPS, settings.warmup // 5))
        at_risk = any(givens) or settings.chains * settings.warmup >= _SWEEPS_FOR_A_PAUSE
        worthwhile = reader.trials_can_help or (settings.chains > 1 and at_risk)
        self.sweep = sweep if reader.moving and worthwhile and sweep >= _FEWEST_SWEEPS else 0

    def start(self, given: Given, number: int, *purpose: int) -> Chain:
        """A chain's start and stream depend on the seed, its number and its purpose alone."""
        settings = self.settings
        start, stream = (
            np.random.SeedSequence(settings.seed, spawn_key=(number, *purpose, use))
            for use in (_START, _STREAM)
        )
        # Trials are numbered after the chains, and are spread out together with them.
        among = (number, settings.seed) if purpose in ((), (TRIAL,)) else ()
        state = self.starter.start(np.random.default_rng(start), given, *among)
        named = {variable.name: values for variable, values in state.items()}
        return self.chain_at(named, new_stream(stream), number)

    def chain_at(self, values: Mapping[str, Values], stream: Values, number: int) -> Chain:
        settings = self.settings
        chain = Chain(self.machine, stream, values, settings.warmup, settings.thin, number)
        if self.sweep:
            chain.watch_from(self.sweep // 2)
        return chain

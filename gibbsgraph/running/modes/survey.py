"""The survey early in warm-up, which starts trapped chains again and looks for other modes.

All the chains pause at one sweep. If they, and a few trial starts, have moved over ranges that
overlap, nothing more is done. Otherwise their modes are weighed. The outcome follows from the
seed alone, so a resumed run can always work it out again.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from gibbsgraph.errors import SamplingError, StartError
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.native import driver
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.inits import Given
from gibbsgraph.running.lane import Lane
from gibbsgraph.running.modes.comparing import distinct
from gibbsgraph.running.modes.leaps import start_leaping
from gibbsgraph.running.modes.state import Attend, StateReader, advance, group
from gibbsgraph.running.modes.weighing import NEGLIGIBLE, SPREADS, Mode, heights, look_at
from gibbsgraph.running.modes.wording import restart_note
from gibbsgraph.running.settings import Settings
from gibbsgraph.running.starts.starting import Starter

# A chain's SURVEYED word.
PENDING, ONE_MODE, MORE_MODES = range(3)
# The parts of a start's seed: its two uses, and its purposes. A chain's first start has no purpose.
_START, _STREAM, TAKING_OVER, AGAIN, TRIAL, PROBE = range(6)

SETTLING_SWEEPS = 200  # most chains have found their mode by then
_FEWEST_SWEEPS = 40  # a shorter survey could not tell a trap from a climb
# The trials of a small model may take this many sweeps times `density_work`.
_TRIAL_WORK = 400_000
# Spread evenly, so many starts in all reach a mode that draws an eighth of them.
_STARTS_OF_A_SMALL_MODEL = 8
_FEWEST_TRIALS = 4
# In a larger model a trial is cut short unless it does better than the chains. With its start it
# then costs about as much as the survey's sweeps, and the trials get a share of the warm-up. A lone
# chain has nothing else to be compared with, so it always gets some.
_SHORT_TRIAL, _TRIALS_SHARE, _TRIALS_OF_A_LONE_CHAIN = 0.25, 0.1, 2
# Restarts that fail in a row before they are given up, in a small model and in a large one.
_SMALL_ATTEMPTS, _LARGE_ATTEMPTS = 16, 4
# Draws, and sweeps between them: enough to be sure that a mode holds a chain, and for its shape.
_LONG_LOOK = 200, 3


def survey_sweep(warmup: int) -> int:
    """Where the chains pause; 0 if the warm-up is too short."""
    sweep = min(warmup // 2, max(SETTLING_SWEEPS, warmup // 5))
    return sweep if sweep >= _FEWEST_SWEEPS else 0


@dataclass
class Outcome:
    restarted: dict[int, Chain] = field(default_factory=dict)
    note: str = ""
    modes: list[Mode] = field(default_factory=list)  # if there are several; the heaviest first


class Survey:
    """Of one run."""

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
        self.sweep = survey_sweep(settings.warmup) if reader.moving else 0
        if settings.chains == 1 and not reader.trials_can_help:
            self.sweep = 0
        self._outcome: Outcome | None = None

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
        chain = Chain(
            self.machine, new_stream(stream), named, settings.warmup, settings.thin, number
        )
        if self.sweep:
            chain.watch_from(self.sweep // 2)
        return chain

    def is_pending(self, lane: Lane) -> bool:
        return self.sweep > 0 and lane.chain.control[driver.SURVEYED] == PENDING

    def conclude(self, lanes: Sequence[Lane], attend: Attend) -> None:
        """Of the lanes that have paused for it. If `attend` raises, they are left as they were."""
        outcome = self.outcome(attend, [lane.chain for lane in lanes])
        for lane in lanes:
            chain = lane.chain
            if chain.number in outcome.restarted:
                chain.memory[:] = outcome.restarted[chain.number].memory
                lane.notes.append(outcome.note)
            chain.control[driver.SURVEYED] = MORE_MODES if outcome.modes else ONE_MODE
            start_leaping(self.reader, chain, outcome.modes)
        outcome.restarted.clear()

    def outcome(self, attend: Attend, paused: Sequence[Chain] = ()) -> Outcome:
        """A chain that has gone on already, in an earlier call, is run again from its start."""
        if self._outcome is None:
            at_hand = {chain.number: chain for chain in paused}
            chains = [
                at_hand.get(number) or self.start(given, number)
                for number, given in enumerate(self.givens)
            ]
            for chain in chains:
                advance(chain, self.sweep, attend)
            self._outcome = _Search(self, chains, attend).run()
        return self._outcome


class _Search:
    def __init__(self, survey: Survey, chains: list[Chain], attend: Attend) -> None:
        self.survey, self.reader, self.chains, self.attend = survey, survey.reader, chains, attend
        self.affordable = _TRIAL_WORK // (max(1, self.reader.work) * survey.sweep)
        self.small = self.affordable >= _FEWEST_TRIALS
        self.trials: list[Chain] = []
        self._modes: dict[Chain, Mode] = {}

    def run(self) -> Outcome:
        self.trials = list(self._trial_starts())
        if len(self._leaders()) == 1 or not (self.small or self._heights_differ()):
            return Outcome()
        outcome = Outcome()
        try:
            self._restart_trapped(outcome)
            outcome.modes = self._several_modes()
        except SamplingError:
            pass  # a copy of a chain failed, as the chain itself soon will
        return outcome

    def _trial_starts(self) -> Iterator[Chain]:
        """They take none of the user's values, which may be what traps the chains."""
        if not self.reader.trials_can_help:
            return
        sweep, chains = self.survey.sweep, len(self.chains)
        count = min(self.affordable, max(_FEWEST_TRIALS, _STARTS_OF_A_SMALL_MODEL - chains))
        if not self.small:
            count = int(_TRIALS_SHARE * chains * self.survey.settings.warmup / sweep)
            count = min(_FEWEST_TRIALS, count) if chains > 1 else _TRIALS_OF_A_LONE_CHAIN
            sweep = int(_SHORT_TRIAL * sweep)
        for number in range(chains, chains + count):
            try:
                trial = self.survey.start({}, number, TRIAL)
                trial.watch_from(sweep // 2)
                advance(trial, sweep, self.attend)
                if self.small or self._is_promising(trial):
                    trial.watch_from(self.survey.sweep // 2)
                    advance(trial, self.survey.sweep, self.attend)
                    yield trial
            except StartError:
                return  # the model needs the user's values
            except SamplingError:
                continue

    def _is_promising(self, trial: Chain) -> bool:
        ranges = self.reader.watched_ranges
        if not all(ranges(trial).apart(ranges(chain)) for chain in self.chains):
            return False
        return self._height(trial) > self._height(self.chains[0]) + NEGLIGIBLE

    def _leaders(self) -> list[Chain]:
        """One chain or trial of each group whose ranges overlap."""
        everyone = [*self.chains, *self.trials]
        groups = group([self.reader.watched_ranges(chain) for chain in everyone])
        return [everyone[members[0]] for members in groups]

    def _height(self, chain: Chain) -> float:
        return float(heights(self.reader.joint, self.reader.draws(chain, 1, 1, self.attend))[0])

    def _heights_differ(self) -> bool:
        """One state of each is enough to rule a restart out, and is cheaper than weighing."""
        found = [self._height(chain) for chain in self._leaders()]
        return max(found) - min(found) > NEGLIGIBLE + SPREADS * self.reader.least_spread

    def _mode(self, chain: Chain) -> Mode:
        if chain not in self._modes:
            self._modes[chain] = look_at(self.reader, chain, self.attend)
        return self._modes[chain]

    def _better(self, chain: Chain) -> Mode | None:
        """The heaviest mode that is far above the chain's."""
        above = [m for m in map(self._mode, self._leaders()) if m.far_above(self._mode(chain))]
        return max(above, key=lambda mode: mode.weight, default=None)

    def _restart_trapped(self, outcome: Outcome) -> None:
        """A new start may find a better mode still, and so show that other chains are trapped."""
        traps: dict[int, tuple[Mode, Mode]] = {}
        attempts = _SMALL_ATTEMPTS if self.small else _LARGE_ATTEMPTS
        tried, failures = [0] * len(self.chains), 0
        while failures < attempts:
            trapped = [
                (number, better)
                for number, chain in enumerate(self.chains)
                if tried[number] < attempts and self.reader.leaves_room(self.survey.givens[number])
                if (better := self._better(chain))
            ]
            if not trapped:
                break
            number, better = min(trapped, key=lambda pair: tried[pair[0]])
            old, tried[number], failures = self.chains[number], tried[number] + 1, failures + 1
            if new := self._rescue(number, tried[number]):
                traps[number], failures = (self._mode(old), better), 0
                self.chains[number] = outcome.restarted[number] = new
        if traps:
            outcome.note = restart_note(self.reader, self.survey.sweep, traps)

    def _rescue(self, number: int, attempt: int) -> Chain | None:
        """A start of its own that does far better: a new one, or a trial that no chain has."""
        given, old = self.survey.givens[number], self._mode(self.chains[number])

        def is_better(chain: Chain) -> bool:
            return self._mode(chain).far_above(old) and not self._better(chain)

        with suppress(StartError, SamplingError):
            new = self.survey.start(given, number, AGAIN, attempt)
            advance(new, self.survey.sweep, self.attend)
            if is_better(new):
                return new
        if all(np.isnan(values).all() for values in given.values()):
            for trial in filter(is_better, self.trials):
                self.trials.remove(trial)
                return trial
        return None

    def _several_modes(self) -> list[Mode]:
        """Those that hold a chain or have some weight, if there is more than one."""
        leaders = self._leaders()
        best = max(map(self._mode, leaders), key=lambda mode: mode.weight)
        leaders = [c for c in leaders if c in self.chains or not best.outweighs(self._mode(c))]
        if len(leaders) == 1:
            return []
        if self.small:
            modes = [look_at(self.reader, chain, self.attend, *_LONG_LOOK) for chain in leaders]
        else:
            modes = list(map(self._mode, leaders))
        modes = [modes[members[0]] for members in distinct(self.reader, modes)]
        return modes if len(modes) > 1 else []

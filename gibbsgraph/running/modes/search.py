"""The survey's work: trial starts, restarts of trapped chains, and the modes that remain.

If the chains and a few trial starts have moved over ranges that overlap, nothing more is done.
Otherwise their modes are weighed.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from heapq import nlargest
from itertools import islice
from operator import attrgetter

import numpy as np

from gibbsgraph.errors import SamplingError, StartError
from gibbsgraph.kernels import driver
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.inits import Given
from gibbsgraph.running.modes.comparing import distinct
from gibbsgraph.running.modes.launching import AGAIN, FAR, TRIAL, Launcher
from gibbsgraph.running.modes.neighbours import Label, Neighbours
from gibbsgraph.running.modes.peaks import other_peaks
from gibbsgraph.running.modes.plateaus import curve_arguments, far_from, is_saturated
from gibbsgraph.running.modes.state import Attend, Values, advance, group
from gibbsgraph.running.modes.weighing import NEGLIGIBLE, SPREADS, Mode, heights, look_at
from gibbsgraph.running.modes.wording import restart_note

# The trials of a small model may take this many sweeps times `density_work`.
_TRIAL_WORK = 400_000
# Spread evenly, so many starts in all reach a mode that draws an eighth of them.
_STARTS_OF_A_SMALL_MODEL = 8
_FEWEST_TRIALS = 4
# If fewer starts than this reach the best mode, a better one may well have been missed. A small
# model then gets further trials, which start far out and run several times as long.
_CONFIRMING_STARTS, _FURTHER_TRIALS, _LONG_TRIAL = 3, 24, 3
_NEXT_DOOR_TRIALS = 40  # enough to climb a label's range for some way, and to look about at the top
_PEAK_ROUNDS = 3  # each moves one scalar, so these can correct a curve in three respects
# In a larger model a trial is cut short unless it does better than the chains. With its start it
# then costs about as much as the survey's sweeps, and the trials get a share of the warm-up. A lone
# chain has nothing else to be compared with, so it always gets some.
_SHORT_TRIAL, _TRIALS_SHARE, _TRIALS_OF_A_LONE_CHAIN = 0.25, 0.1, 2
# Restarts that fail in a row before they are given up, in a small model and in a large one.
_SMALL_ATTEMPTS, _LARGE_ATTEMPTS = 16, 4
# Draws, and sweeps between them: enough to be sure that a mode holds a chain, and for its shape.
_LONG_LOOK = 200, 3
_MOST_MODES = 8  # that get such a look, or that a chain is compared with


@dataclass
class Outcome:
    restarted: dict[int, Chain] = field(default_factory=dict)
    note: str = ""
    # The chains that could not be restarted, each with its mode and a far better one.
    trapped: dict[int, tuple[Mode, Mode]] = field(default_factory=dict)
    modes: list[Mode] = field(default_factory=list)  # if there are several; the heaviest first


class Search:
    def __init__(self, launcher: Launcher, chains: list[Chain], attend: Attend) -> None:
        self.launcher, self.reader = launcher, launcher.reader
        self.chains, self.attend = chains, attend
        self.affordable = _TRIAL_WORK // (max(1, self.reader.work) * launcher.sweep)
        self.small = self.affordable >= _FEWEST_TRIALS
        self.trials: list[Chain] = []
        self._modes: dict[Chain, Mode] = {}
        self._heaviest: list[Mode] = []
        self._taken: set[Chain] = set()  # trials that no chain may take over
        self._first_start: dict[str, Values] = {}  # of a trial
        self._far_trials = 0
        self._neighbours, self._tried_labels = Neighbours(launcher, attend), set[Label]()

    def run(self) -> Outcome:
        self.trials, outcome = list(self._first_trials()), Outcome()
        with suppress(SamplingError):  # a copy of a chain failed, as the chain itself soon will
            if self.small and self.trials:
                self._search_further()
                self._search_peaks()
            self._search_next_door()
            if len(self._leaders()) > 1 and (self.small or self._heights_differ()):
                self._restart_trapped(outcome)
                outcome.modes = self._several_modes()
        return outcome

    def _first_trials(self) -> Iterator[Chain]:
        """They take none of the user's values, which may be what traps the chains."""
        sweeps, chains = self.launcher.sweep, len(self.chains)
        count = min(self.affordable, max(_FEWEST_TRIALS, _STARTS_OF_A_SMALL_MODEL - chains))
        if not self.small:
            count = int(_TRIALS_SHARE * chains * self.launcher.settings.warmup / sweeps)
            count = min(_FEWEST_TRIALS, count) if chains > 1 else _TRIALS_OF_A_LONE_CHAIN
            sweeps = int(_SHORT_TRIAL * sweeps)
        with suppress(StartError):  # the model needs the user's values
            for number in range(chains, chains + count * self.reader.trials_can_help):
                trial = self._trial({}, number, TRIAL, sweeps)
                if trial and (self.small or self._is_promising(trial)):
                    yield trial

    def _trial(self, given: Given, number: int, purpose: int, sweeps: int) -> Chain | None:
        trial = self.launcher.start(given, number, purpose)
        self._first_start = self._first_start or {n: x.copy() for n, x in trial.state.items()}
        return self._settled(trial, sweeps)

    def _settled(self, trial: Chain, sweeps: int) -> Chain | None:
        trial.control[driver.WARMUP] = max(self.launcher.settings.warmup, 2 * sweeps)
        trial.watch_from(sweeps // 2)
        try:
            advance(trial, sweeps, self.attend)
        except SamplingError:
            return None
        return trial

    def _add_far_trial(self) -> None:
        self._far_trials = number = self._far_trials + 1
        seed = np.random.SeedSequence(self.launcher.settings.seed, spawn_key=(number, FAR))
        given = far_from(self.reader.joint, self._first_start, np.random.default_rng(seed))
        with suppress(StartError, SamplingError):
            if trial := self._trial(given, number, FAR, _LONG_TRIAL * self.launcher.sweep):
                self._mode(trial)  # so far out, it may yet fail
                self.trials.append(trial)

    def _search_further(self) -> None:
        arguments = curve_arguments(self.reader.joint)

        @cache
        def on_plateau(chain: Chain) -> bool:
            state = self.reader.draws(chain, 1, 1, self.attend) if arguments else {}
            return any(is_saturated(argument, state) for argument in arguments)

        while self._far_trials < _FURTHER_TRIALS:
            starts = [*self.chains, *self.trials]
            if len(self._leaders()) > 1:
                best = max(map(self._mode, starts), key=lambda mode: mode.weight)
                starts = [chain for chain in starts if self._mode(chain).rivals(best)]
            confirming = (chain for chain in starts if not on_plateau(chain))
            if len(list(islice(confirming, _CONFIRMING_STARTS))) == _CONFIRMING_STARTS:
                return
            self._add_far_trial()

    def _search_next_door(self) -> None:
        """Outwards from each mode that has some weight, the heaviest first."""
        while self.small and self.trials and len(self._tried_labels) < _NEXT_DOOR_TRIALS:
            rugged = len(self._leaders()) > 1
            untried = [
                (chain, label)
                for chain in (*self.chains, *self.trials)
                for label in self._neighbours.of(chain, rugged)
                if label not in self._tried_labels and not self._better(chain)
            ]
            if not untried:
                return
            chain, label = max(untried, key=lambda pair: self._mode(pair[0]).weight)
            self._try_label(chain, label)

    def _search_peaks(self) -> None:
        """From the heaviest mode, and again from any far better one that this finds."""
        for _ in range(_PEAK_ROUNDS):
            best = max(self._leaders(), key=lambda chain: self._mode(chain).weight)
            for label in other_peaks(self.reader, self.reader.draws(best, 1, 1, self.attend)):
                self._try_label(best, label)
            if not self._better(best):
                return

    def _try_label(self, chain: Chain, label: Label) -> None:
        self._tried_labels.add(label)
        with suppress(StartError, SamplingError):
            trial = self._neighbours.start(chain, label, len(self._tried_labels))
            if self._settled(trial, self.launcher.sweep):
                self._mode(trial)
                self.trials.append(trial)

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
            mode = self._modes[chain] = look_at(self.reader, chain, self.attend)
            if math.isfinite(mode.weight):
                self._heaviest = nlargest(
                    _MOST_MODES, [*self._heaviest, mode], attrgetter("weight")
                )
        return self._modes[chain]

    def _better(self, chain: Chain) -> Mode | None:
        """The heaviest mode so far that is far above the chain's."""
        own = self._mode(chain)
        return next((mode for mode in self._heaviest if mode.far_above(own)), None)

    def _restart_trapped(self, outcome: Outcome) -> None:
        """A new start may find a better mode still, and so show that other chains are trapped."""
        traps: dict[int, tuple[Mode, Mode]] = {}
        attempts = _SMALL_ATTEMPTS if self.small else _LARGE_ATTEMPTS
        for chain in (*self.chains, *self.trials):
            self._mode(chain)
        tried, failures = [0] * len(self.chains), 0
        while failures < attempts:
            self._search_next_door()  # of any better mode that the last restart found
            trapped = [
                (number, better)
                for number, chain in enumerate(self.chains)
                if tried[number] < attempts
                and self.reader.leaves_room(self.launcher.givens[number])
                if (better := self._better(chain))
            ]
            if not trapped:
                break
            number, better = min(trapped, key=lambda pair: tried[pair[0]])
            old, tried[number], failures = self.chains[number], tried[number] + 1, failures + 1
            if new := self._rescue(number, tried[number]):
                traps[number], failures = (self._mode(old), better), 0
                self.chains[number] = outcome.restarted[number] = new
                outcome.note = restart_note(self.reader, self.launcher.sweep, traps)
        for number, chain in enumerate(self.chains):
            if mode := self._better(chain):
                outcome.trapped[number] = self._mode(chain), mode

    def _rescue(self, number: int, attempt: int) -> Chain | None:
        """A start of its own that does far better: a new one, or a trial that no chain has."""
        given, old = self.launcher.givens[number], self._mode(self.chains[number])

        def is_better(chain: Chain) -> bool:
            gains = chain not in self._taken and self._mode(chain).far_above(old)
            return gains and not self._better(chain)

        with suppress(StartError, SamplingError):
            new = self.launcher.start(given, number, AGAIN, attempt)
            advance(new, self.launcher.sweep, self.attend)
            if is_better(new):
                return new
            if self._mode(new) in self._heaviest[:1]:  # the user may have to hear of this one
                self.trials.append(new)
                self._taken.add(new)
        if all(np.isnan(values).all() for values in given.values()):
            if self._far_trials and not any(map(is_better, self.trials)):
                self._add_far_trial()
            for trial in filter(is_better, self.trials):
                self._taken.add(trial)
                # It has had another warm-up than a chain's, so only its values are taken.
                new = self.launcher.chain_at(trial.state, trial.rng, number)
                advance(new, self.launcher.sweep, self.attend)
                return new if is_better(new) else None
        return None

    def _several_modes(self) -> list[Mode]:
        """Those that hold a chain or have some weight, if there is more than one."""
        starts = sorted([*self.chains, *self.trials], key=lambda chain: -self._mode(chain).weight)
        best = self._mode(starts[0])
        starts = [c for c in starts if c in self.chains or not best.outweighs(self._mode(c))]
        groups = group([self._mode(chain).ranges for chain in starts])
        leaders = [starts[members[0]] for members in groups[:_MOST_MODES]]
        if len(leaders) == 1:
            return []
        if self.small:
            modes = [look_at(self.reader, chain, self.attend, *_LONG_LOOK) for chain in leaders]
        elif any(map(self._better, self.chains)):
            modes = list(map(self._mode, leaders))
        else:
            return []  # a large model may only be slow to mix, which the review can tell better
        modes = [modes[members[0]] for members in distinct(self.reader, modes)]
        return modes if len(modes) > 1 else []

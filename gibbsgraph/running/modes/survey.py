"""The survey early in warm-up, which starts trapped chains again and looks for other modes.

All the chains pause for it at one sweep. Its outcome follows from the seed alone, so a resumed run
can always work it out again.
"""

from collections.abc import Sequence

from gibbsgraph.kernels import driver
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.lane import Lane
from gibbsgraph.running.modes.launching import Launcher
from gibbsgraph.running.modes.leaps import start_leaping
from gibbsgraph.running.modes.search import Outcome, Search
from gibbsgraph.running.modes.state import Attend, advance
from gibbsgraph.running.modes.wording import leap_out_note

# A chain's SURVEYED word.
PENDING, ONE_MODE, MORE_MODES = range(3)


class Survey:
    def __init__(self, launcher: Launcher) -> None:
        self.launcher = launcher
        self._outcome: Outcome | None = None

    def is_pending(self, lane: Lane) -> bool:
        return self.launcher.sweep > 0 and lane.chain.control[driver.SURVEYED] == PENDING

    def conclude(self, lanes: Sequence[Lane], attend: Attend) -> None:
        """Of the lanes that have paused for it. If `attend` raises, they are left as they were."""
        reader, outcome = self.launcher.reader, self.outcome(attend, [lane.chain for lane in lanes])
        for lane in lanes:
            chain = lane.chain
            if chain.number in outcome.restarted:
                chain.memory[:] = outcome.restarted[chain.number].memory
                lane.notes.append(outcome.note)
            chain.control[driver.SURVEYED] = MORE_MODES if outcome.modes else ONE_MODE
            start_leaping(reader, chain, outcome.modes)
            if chain.is_leaping and chain.number in outcome.trapped:
                lane.notes.append(leap_out_note(reader, self.launcher.sweep, outcome.trapped))
        outcome.restarted.clear()

    def outcome(self, attend: Attend, paused: Sequence[Chain] = ()) -> Outcome:
        """A chain that has gone on already, in an earlier call, is run again from its start."""
        if self._outcome is None:
            launcher, at_hand = self.launcher, {chain.number: chain for chain in paused}
            chains = [
                at_hand.get(number) or launcher.start(given, number)
                for number, given in enumerate(launcher.givens)
            ]
            for chain in chains:
                advance(chain, launcher.sweep, attend)
            self._outcome = Search(launcher, chains, attend).run()
        return self._outcome

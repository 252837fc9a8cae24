"""A chain on its way through a run, a turn at a time."""

import time
from collections import Counter

from gibbsgraph.errors import SamplingError
from gibbsgraph.kernels.driver import AS_INTEGERS, AS_MOMENTS, AS_REALS
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.stores import Arrays
from gibbsgraph.running.trace import Review

TURN_SECONDS = 0.05


class Lane:
    """A chain with its running moments, which is to go on until it has done `last` sweeps.

    The clock sets only the length of a turn, which has no bearing on the draws.
    """

    def __init__(self, chain: Chain, sums: Arrays, last: int) -> None:
        self.chain, self.sums, self.last = chain, sums, last
        self.failure: str | None = None
        self.cause: BaseException | None = None  # what a user's own update raised
        self.notes: list[str] = []
        self.earlier_tallies = Counter[str]()  # of the chain that this one took over from
        self.review: Review | None = None
        self.platform = ""  # of the machine that took its last turn
        self.turn = 1  # sweeps

    @property
    def sweeps(self) -> int:
        return self.chain.sweeps

    @property
    def kept(self) -> int:
        return self.chain.kept

    @property
    def tallies(self) -> Counter[str]:
        return self.earlier_tallies + self.chain.tallies

    @property
    def done(self) -> bool:
        return self.failure is not None or self.sweeps >= self.last or self.chain.stopped

    def aim(self, block: Arrays) -> None:
        """Send the next draws to the start of these arrays."""
        records = [
            (name, array, AS_INTEGERS if array.dtype.kind == "i" else AS_REALS)
            for name, array in block.items()
        ]
        records += [(name, array, AS_MOMENTS) for name, array in self.sums.items()]
        self.chain.keep(records, self.kept)

    def take_turn(self, full: int) -> None:
        """Stop, at the latest, once `full` draws are kept in all."""
        chain, before, began = self.chain, self.sweeps, time.perf_counter()
        try:
            chain.run_to(min(before + self.turn, self.last, chain.sweeps_for(full)))
        except SamplingError as error:
            self.failure, self.cause = str(error), error.__cause__
        rate = (self.sweeps - before) / max(time.perf_counter() - began, 1e-6)
        self.turn = max(1, min(64 * self.turn, int(rate * TURN_SECONDS)))
